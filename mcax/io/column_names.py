"""Infer a column's role from its name.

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

# The patterns down to `_RULES` are matched against a name as `squashed` writes it.
_NUMBERED = "(id|index|no|nr|num|number)"
# Numbers of cells or images: "Cell ID", "ObjectNumber", "fov".
_IDENTIFIER = re.compile(
    rf"id|(event|cell|object|obj|entity|spot|well|row)({_NUMBERED}|label)|event|cell|well"
    r"|fov(id)?|imagenumber|(orig(inal)?|global)(cell|event)?id"
)
_ROW_NUMBER = re.compile(r"index|row|unnamed\d+|eventcount(er)?|numberobjectnumber")
_TIME = re.compile(r"(pseudo)?time(point|stamp)?|stage")
# "batch", "Sample_ID", "donor no". A bare "group" or "mask" may be a measurement.
_GROUP = re.compile(
    rf"(sample|file|batch|plate|replicate|roi|slide|tile){_NUMBERED}?"
    rf"|(group|condition|donor|patient|subject|image|region|population|mask){_NUMBERED}"
)
# From mass cytometers, Seurat and scanpy: "Event_length", "nCount_RNA", "pct_counts_mt".
_QUALITY = re.compile(
    r"(event|cell)length|ncount(rna|adt|sct)|nfeature(rna|adt|sct)|n(genes|counts|umis?)"
    r"|(total|transcript)counts|ngenesbycounts|(percent|pct(counts)?)(mt|mito|ribo)"
)
# "seurat_clusters", "leiden_0.5", "RNA_snn_res.0.8".
_CLUSTER = re.compile(
    r".*cluster(s|ing|id|label|number)?k?\d*|(leiden|louvain|r?phenograph|flowsom|kmeans).*"
    r"|.*snnres\d+|som(id|node)"
)
# An axis of an embedding: "UMAP_1", "bh_tSNE2", "PHATE x".
_MAP = re.compile(r"(.*(umap|tsne|visne|optsne|trimap|pacmap|diffmap)|x?phate).*[\dxyz]")
_COMPONENT = re.compile(r"x?(pca?|harmony)(\d+)")
# A word and an axis, either way round ("CenterX_global_px", "X_centroid"), a bounding box
# ("min_x"), or a Visium spot's place ("array_row", "pxl_col_in_fullres").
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
# The rest are matched against a name as it is: the gene Bid is no ID, and Mscore no score.
# From scikit-image and CellProfiler: "bbox-0", "Parent_Nuclei", "Metadata_Well".
_SEGMENTATION_RECORD = re.compile(
    r"bbox-\d|(Parent|Metadata|Location)_.+|.*_(First|Second)ClosestObjectNumber.*"
)
# "dpt_pseudotime", "latent_time".
_PSEUDOTIME = re.compile(r"(?i).*(pseudo[ _.]?time|latent[ _.]time).*|dpt([ _.].*)?")
_SCORE = re.compile(r".*([ _.][Ss]|[a-z]S)core\d*")  # "G2M.Score", "StressScore1".
# "core_id", "RegionID", "TMA Row".
_REGION = re.compile(r"(?i:.*[ _.]id)|.*[a-z]I[Dd]|(?i:TMA[ _.](sector|row|column|field))")
# "Detection probability", "Total Cells".
_FIGURE = re.compile(r"(?i)(.*[ _.])?(confidence|probability)|total[ _.]cells|cell[ _.]density.*")
_BESIDE_MEASUREMENTS = {
    _PSEUDOTIME: Role(ORDER, "named like a pseudotime"),
    _SCORE: Role(ORDER, "named like a score"),
    _REGION: Role(LABEL, "named like the number of a sample or a region"),
    _FIGURE: Role(TECHNICAL, "named like a figure of the segmentation"),
    re.compile(r"(?i)distance[ _.](from|to)[ _.].*"): Role(ORDER, "named like a distance"),
}
# What R, spreadsheets and people call a first column of row numbers.
_ROW_NAMES = ("v1", "x", "x1", "1", "n", "no", "nr", "number", "label", "obs", "rowname", "")
_MIN_NUMBERED_ROWS = 20  # Fewer whole numbers may well differ by chance.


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
    if _SEGMENTATION_RECORD.fullmatch(name):
        return Role(TECHNICAL, "named like a record of the segmentation")
    rules = _BESIDE_MEASUREMENTS if beside_measurements else {}
    return next((role for pattern, role in rules.items() if pattern.fullmatch(name)), None)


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
    axes = {squashed(name): name for name in names if is_position(name) or name in tuple("xyXY")}
    for plain in sorted(axes, key=lambda plain: "local" in plain or "fov" in plain):
        for first_axis, second_axis in (("x", "y"), ("row", "col"), ("0", "1")):
            for match in re.finditer(first_axis, plain):
                twin = plain[: match.start()] + second_axis + plain[match.end() :]
                if twin in axes:
                    return [axes[plain], axes[twin]]
    return []


def roles_by_names(table: pd.DataFrame) -> dict[str, Role]:
    """Return the roles of numeric columns that are no variables, judging all names together."""
    names = numeric_columns(table)
    roles = {name: role for name in names if (role := role_by_name(name))}
    # X and Y may be anything, and PC5 is a dye. Beside known genes or markers, they are axes.
    if has_known_gene(names):
        if {"x", "y"} <= {name.lower() for name in names}:
            axes = [name for name in names if name.lower() in ("x", "y", "z")]
            roles |= dict.fromkeys(axes, Role(POSITION, "an axis beside genes or markers"))
        components = {n: match[2] for n in names if (match := _COMPONENT.fullmatch(squashed(n)))}
        if {"1", "2"} <= set(components.values()):
            roles |= dict.fromkeys(components, Role(ORDER, "named like a principal component"))
    # Beside V2, a V1 is only the first of some columns without names.
    if names and "V2" not in names and squashed(names[0]) in _ROW_NAMES:
        values = table[names[0]].to_numpy(float, na_value=np.nan)
        if _MIN_NUMBERED_ROWS <= len(values) == len(np.unique(values[values == np.floor(values)])):
            roles[names[0]] = Role(ID, "the first column, with another number in each row")
    if len(roles) == len(names):  # A table of nothing but axes or positions is about those.
        axes = [name for name in roles if is_position(name) or _MAP.fullmatch(squashed(name))]
        roles = {name: role for name, role in roles.items() if name not in axes}
    return {name: roles[name] for name in names if name in roles}
