"""Cells segmented from images: counts of transcripts, as of MERSCOPE, or intensities of stains."""

import re

from mcax.data.assays import umi
from mcax.data.assays.assay_record import Assay, Settings
from mcax.data.assays.quality import Poor, empty, shallow
from mcax.io.channels import not_markers
from mcax.io.column_names import is_position
from mcax.io.matrix import Matrix
from mcax.preparation.evidence import Evidence
from mcax.preparation.step import totals

# Fields of view, CellProfiler's numbering, and control probes.
_IMAGE_COLUMN = re.compile(r"fov|ImageNumber|ObjectNumber|(NegPrb|NegControl|(?i:blank)[-_.]).*")


def _are_transcripts(evidence: Evidence) -> bool:
    """Tell counts from intensities, which may be whole too but have under 2% of zeros."""
    return evidence.are_counts and bool((evidence.present == 0).sum() > len(evidence.present) / 50)


def _sign(evidence: Evidence) -> str:
    if evidence.has_format("FCS"):
        return ""
    signs = [name for name in evidence.others if is_position(name) or _IMAGE_COLUMN.fullmatch(name)]
    return f"the column {signs[0]!r}" if signs else ""


def _recipe(evidence: Evidence) -> Settings:
    if _are_transcripts(evidence):
        return dict(umi.RECIPE)
    return {"arcsinh": True, "cofactor": "auto"}


def _poor(matrix: Matrix) -> Poor:
    if not _are_transcripts(Evidence.of(matrix)):
        return empty(matrix)
    shapes = not_markers(matrix.variables, [])
    return shallow(totals(matrix.keep_variables(set(matrix.variables) - set(shapes))))


ASSAY = Assay(
    "imaging",
    "imaging",
    sign=_sign,
    recipe=_recipe,
    poor=_poor,
    floor=lambda steps: 0.0 if "log1p" in steps else None,
    markers_only=True,
    chooses_variables=_are_transcripts,
)
