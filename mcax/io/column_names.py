"""Which numeric columns describe the observations, and do not measure them.

Such *bookkeeping* is read, and can be named, but is neither prepared nor analysed by default.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcax.io.names import has_known_gene, squashed
from mcax.io.provenance import numeric_columns

# All but the last are matched against a name as `squashed` writes it.
_NUMBERED = "(id|index|no|nr|num|number)"
_IDENTIFIER = re.compile(
    rf"id|(event|cell|object|obj|entity|spot|well|row)({_NUMBERED}|label)|event|cell|well"
    r"|fov(id)?|imagenumber|(orig(inal)?|global)(cell|event)?id"
)
_DESIGN = re.compile(
    r"(pseudo)?time(point|stamp)?|stage|index|row|unnamed\d+|(event|cell)length|eventcount(er)?"
    rf"|(sample|file|batch|plate|replicate|roi|slide|tile){_NUMBERED}?"
    rf"|(group|condition|donor|patient|subject|image|region|population|mask){_NUMBERED}"
    r"|numberobjectnumber|ncount(rna|adt|sct)|nfeature(rna|adt|sct)|n(genes|counts|umis?)"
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
_OF_OBJECTS = re.compile(
    r"bbox-\d|(Parent|Metadata|Location)_.+|.*_(First|Second)ClosestObjectNumber.*"
)
_ROW_NAMES = ("v1", "x", "x1", "1", "n", "no", "nr", "number", "label", "obs", "rowname", "")
_LEAST_TO_NUMBER = 20  # Fewer whole numbers may well differ by chance.


def is_bookkeeping(name: str) -> bool:
    """Tell whether a name alone shows that its column describes, and does not measure.

    >>> [is_bookkeeping(name) for name in ("Time", "UMAP_42_X", "FlowSOM_cluster", "Id2")]
    [True, True, True, False]
    """
    plain = squashed(name)
    patterns = (_IDENTIFIER, _DESIGN, _CLUSTER, _MAP, _POSITION)
    return any(kind.fullmatch(plain) for kind in patterns) or bool(_OF_OBJECTS.fullmatch(name))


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


def bookkeeping_in(table: pd.DataFrame) -> list[str]:
    """Return the numeric columns that are bookkeeping: by their names, and by their company."""
    names = numeric_columns(table)
    found = set(filter(is_bookkeeping, names))
    # X and Y may be anything, and PC5 is a dye. Beside known genes or markers, they are axes.
    if has_known_gene(names):
        if {"x", "y"} <= {name.lower() for name in names}:
            found |= {name for name in names if name.lower() in ("x", "y", "z")}
        components = {n: match[2] for n in names if (match := _COMPONENT.fullmatch(squashed(n)))}
        if {"1", "2"} <= set(components.values()):
            found |= set(components)
    if names and "V2" not in names and squashed(names[0]) in _ROW_NAMES:
        values = table[names[0]].to_numpy(float, na_value=np.nan)
        if _LEAST_TO_NUMBER <= len(values) == len(np.unique(values[values == np.floor(values)])):
            found.add(names[0])
    if found == set(names):  # A table of nothing but axes or positions is about those.
        found = {
            name for name in found if not (is_position(name) or _MAP.fullmatch(squashed(name)))
        }
    return [name for name in names if name in found]
