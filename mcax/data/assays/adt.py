"""Antibody counts, as of CITE-seq: logarithms, and no library size.

A few bright antibodies make up most of a cell's total, so dividing by it would make every other
antibody depend on the cell's type.
"""

import re

from mcax.data.assays.assay_record import Assay
from mcax.data.assays.quality import Poor, detected_in, few_detected
from mcax.io.features import ANTIBODIES
from mcax.io.matrix import Matrix
from mcax.preparation.evidence import Evidence

# A marker's name, perhaps after "anti-" or a species; or any name with a tag's barcode.
_ANTIBODY = re.compile(r"(?i)((anti|hu|ms)[-_. ]?)*(CD\d+|HLA|Ig[ADGM]|TCR).*|.*-[ACGT]{15}")
_PHOSPHORYLATED = re.compile(r"p[-_.]?[A-Z]\w+")
_LARGEST_PANEL = 400  # Panels of antibodies have a few hundred at most.
_MOST_METALS = 64  # A mass cytometer has fewer usable channels.
_MANY_ZEROS = 0.2  # Sequenced tags have a background, so more zeros point to ions.


def _share_of_antibodies(names: list[str]) -> float:
    """Return the share of some names that are those of antibodies."""
    matches = (_ANTIBODY.fullmatch(name) or _PHOSPHORYLATED.fullmatch(name) for name in names)
    return sum(map(bool, matches)) / max(len(names), 1)


def may_be_ions(evidence: Evidence) -> bool:
    """Tell a small panel of antibodies with many zeros, as a mass cytometer counts them too."""
    is_small = 0 < len(evidence.variables) <= _MOST_METALS and len(evidence.present) > 0
    if not (is_small and evidence.are_counts and _share_of_antibodies(evidence.variables) > 1 / 3):
        return False
    return bool((evidence.present == 0).mean() > _MANY_ZEROS)


def _sign(evidence: Evidence) -> str:
    if any(file.get("features") == ANTIBODIES for file in evidence.files):
        return "features that are antibodies"
    names = evidence.variables
    if not evidence.are_counts or len(names) > _LARGEST_PANEL:
        return ""
    # Every cell has some background of every antibody, while most of a gene's counts are zero.
    is_panel = _share_of_antibodies(names) > 0.5 and evidence.present.mean() > 3
    return "counts with the names of antibodies" if is_panel and not may_be_ions(evidence) else ""


def _empty_droplets(matrix: Matrix) -> Poor:
    """Mark those that lack the background. A low total may only lack the bright markers."""
    return few_detected(detected_in(matrix), len(matrix.variables), "empty droplets")


ASSAY = Assay(
    "adt", "antibody counts", _sign, lambda _: {"log1p": True}, _empty_droplets, features=ANTIBODIES
)
