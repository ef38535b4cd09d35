"""Antibody counts, as of CITE-seq: logarithms, and no library size.

A few bright antibodies make up most of a cell's total, so dividing by it would make every other
antibody depend on the cell's type.
"""

import re

from mcax.data.assays.interface import Assay
from mcax.data.assays.quality import Poor, detected_in, few_detected
from mcax.io.features import ANTIBODIES
from mcax.io.matrix import Matrix
from mcax.preparation.evidence import Evidence

_ANTIBODY = re.compile(r"(?i)((anti|hu|ms)[-_. ]?)*(CD\d+|HLA|Ig[ADGM]|TCR).*|.*-[ACGT]{15}")
_LARGEST_PANEL = 400


def _sign(evidence: Evidence) -> str:
    if any(file.get("features") == ANTIBODIES for file in evidence.files):
        return "features that are antibodies"
    names = evidence.variables
    if not evidence.are_counts or len(names) > _LARGEST_PANEL:
        return ""
    # Every cell has some background of every antibody, while most of a gene's counts are zero.
    is_panel = 2 * sum(_ANTIBODY.fullmatch(name) is not None for name in names) > len(names)
    return "counts with the names of antibodies" * bool(is_panel and evidence.present.mean() > 3)


def _empty_droplets(matrix: Matrix) -> Poor:
    """Mark those that lack the background. A low total may only lack the bright markers."""
    return few_detected(detected_in(matrix), len(matrix.variables), "empty droplets")


ASSAY = Assay(
    "adt", "antibody counts", _sign, lambda _: {"log1p": True}, _empty_droplets, features=ANTIBODIES
)
