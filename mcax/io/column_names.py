"""What a column's name says of its role.

`_RULES` holds for every table, so that a time or a position is no variable even where nothing is
known of the assay. `_BESIDE_MEASUREMENTS` would be rash in a table of anything, and holds only once
the variables are known to be genes or markers.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcax.io.names import has_known_gene, squashed
from mcax.io.provenance import ID, LABEL, ORDER, POSITION, TECHNICAL, Role, numeric_columns

# These are matched against a name as `squashed` writes it.
_NUMBERED = "(id|index|no|nr|num|number)"
_IDENTIFIER = re.compile(
    rf"id|(event|cell|object|obj|entity|spot|well|row)({_NUMBERED}|label)|event|cell|well"
    r"|fov(id)?|imagenumber|(orig(inal)?|global)(cell|event)?id"
)
_ROW_NUMBER = re.compile(r"index|row|unnamed\d+|eventcount(er)?|numberobjectnumber")
_TIME = re.compile(r"(pseudo)?time(point|stamp)?|stage")
_GROUP = re.compile(
    rf"(sample|file|batch|plate|replicate|roi|slide|tile){_NUMBERED}?"
    rf"|(group|condition|donor|patient|subject|image|region|population|mask){_NUMBERED}"
)
_QUALITY = re.compile(
    r"(event|cell)length|ncount(rna|adt|sct)|nfeature(rna|adt|sct)|n(genes|counts|umis?)"
    r"|(total|transcript)counts|ngenesbycounts|(percent|pct(counts)?)(mt|mito|ribo)"
)
_CLUSTER = re.compile(
    r".*cluster(s|ing|id|label|number)?k?\d*|(leiden|louvain|r?phenograph|flowsom|kmeans).*"
    r"|.*snnres\d+|som(id|node)"
)
_MAP = re.compile(r"(.*(umap|tsne|visne|optsne|trimap|pacmap|diffmap)|x?phate).*[\dxyz]")
_COMPONENT = re.compile(r"x?(pca?|harmony)(\d+)")
_POSITION = re.compile(
    r".*(centroid|center|centre|position|pos|coord(inate)?|location|spatial|global|local)[xyz]"
    r"(global|local)?(px|um|μm|mm)?|(cell|nucleus)?[xyz](centroid|center|centre|position|pos"
    r"|coord(inate)?|location|global|local|slide|fov|min|max|px|um|μm|mm|tile)+"
    r"|(min|max)[xy]|(centroid|spatial)\d|.*boundingbox(min|max)imum[xyz]"
    r"|array(row|col)|image(row|col)|pxl(row|col)infullres"
)
_RULES = {
    _IDENTIFIER: Role(ID, "named like the number of a cell or an image"),
    _ROW_NUMBER: Role(ID, "named like the number of a row"),
    _TIME: Role(ORDER, "named like a time"),
    _GROUP: Role(LABEL, "named like a sample or a batch"),
    _CLUSTER: Role(LABEL, "named like a cluster"),
    _QUALITY: Role(TECHNICAL, "named like a measure of quality"),
    _MAP: Role(TECHNICAL, "named like the axis of a map"),
    _POSITION: Role(POSITION, "named like a position"),
}
# These are matched against a name as it is: the gene Bid is no ID, and Mscore no score.
_OF_OBJECTS = re.compile(
    r"bbox-\d|(Parent|Metadata|Location)_.+|.*_(First|Second)ClosestObjectNumber.*"
)
_BESIDE_MEASUREMENTS = {
    re.compile(r"(?i).*(pseudo[ _.]?time|latent[ _.]time).*|dpt([ _.].*)?"): Role(
        ORDER, "named like a pseudotime"
    ),
    re.compile(r".*([ _.][Ss]|[a-z]S)core\d*"): Role(ORDER, "named like a score"),
    re.compile(r"(?i:.*[ _.]id)|.*[a-z]I[Dd]|(?i:TMA[ _.](sector|row|column|field))"): Role(
        LABEL, "named like the number of a sample or a region"
    ),
    re.compile(r"(?i)(.*[ _.])?(confidence|probability)|total[ _.]cells|cell[ _.]density.*"): Role(
        TECHNICAL, "named like a figure of the segmentation"
    ),
    re.compile(r"(?i)distance[ _.](from|to)[ _.].*"): Role(ORDER, "named like a distance"),
}
_ROW_NAMES = ("v1", "x", "x1", "1", "n", "no", "nr", "number", "label", "obs", "rowname", "")
_LEAST_TO_NUMBER = 20  # Fewer whole numbers may well differ by chance.


def role_by_name(name: str, *, beside_measurements: bool = False) -> Role | None:
    """Return the role that a name alone shows, if the column describes and does not measure.

    >>> [role_by_name(name).role for name in ("Time", "UMAP_42_X", "FlowSOM_cluster")]
    ['order', 'technical', 'label']
    >>> role_by_name("Id2", beside_measurements=True)
    """
    plain = squashed(name)
    for pattern, role in _RULES.items():
        if pattern.fullmatch(plain):
            return role
    if _OF_OBJECTS.fullmatch(name):
        return Role(TECHNICAL, "named like a record of the segmentation")
    for pattern, role in _BESIDE_MEASUREMENTS.items() if beside_measurements else ():
        if pattern.fullmatch(name):
            return role
    return None


def is_identifier(name: str) -> bool:
    """Tell whether a column's name says that it numbers the cells, or their images."""
    return _IDENTIFIER.fullmatch(squashed(name)) is not None


def is_position(name: str) -> bool:
    """Tell whether a column's name says that it holds a cell's place in an image.

    >>> [is_position(name) for name in ("X_centroid", "Centroid Y µm", "Location_Center_X", "Max")]
    [True, True, True, False]
    """
    return _POSITION.fullmatch(squashed(name)) is not None


def position_columns(names: Iterable[str]) -> list[str]:
    """Return two columns that are the axes of a tissue, or none. Those of the slide come first.

    >>> position_columns(["CenterX_local_px", "CenterX_global_px", "CenterY_global_px", "Area"])
    ['CenterX_global_px', 'CenterY_global_px']
    """
    found = {squashed(name): name for name in names if is_position(name) or name in tuple("xyXY")}
    for plain in sorted(found, key=lambda plain: "local" in plain or "fov" in plain):
        for old, new in (("x", "y"), ("row", "col"), ("0", "1")):
            for match in re.finditer(old, plain):
                if (twin := plain[: match.start()] + new + plain[match.end() :]) in found:
                    return [found[plain], found[twin]]
    return []


def roles_by_names(table: pd.DataFrame) -> dict[str, Role]:
    """Return the numeric columns that are no variables: by their names, and by their company."""
    names = numeric_columns(table)
    found = {name: role for name in names if (role := role_by_name(name))}
    # X and Y may be anything, and PC5 is a dye. Beside known genes or markers, they are axes.
    if has_known_gene(names):
        if {"x", "y"} <= {name.lower() for name in names}:
            axes = [name for name in names if name.lower() in ("x", "y", "z")]
            found |= dict.fromkeys(axes, Role(POSITION, "an axis beside genes or markers"))
        components = {n: match[2] for n in names if (match := _COMPONENT.fullmatch(squashed(n)))}
        if {"1", "2"} <= set(components.values()):
            found |= dict.fromkeys(components, Role(ORDER, "named like a principal component"))
    if names and "V2" not in names and squashed(names[0]) in _ROW_NAMES:
        values = table[names[0]].to_numpy(float, na_value=np.nan)
        if _LEAST_TO_NUMBER <= len(values) == len(np.unique(values[values == np.floor(values)])):
            found[names[0]] = Role(ID, "the first column, with another number in each row")
    if len(found) == len(names):  # A table of nothing but axes or positions is about those.
        axes = [name for name in found if is_position(name) or _MAP.fullmatch(squashed(name))]
        found = {name: role for name, role in found.items() if name not in axes}
    return {name: found[name] for name in names if name in found}
