"""Single-cell qPCR. A Ct counts cycles, so high means little; from the detection limit on, none."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.data.assays.assay_record import Assay, Settings
from mcax.data.assays.quality import Poor, few_detected
from mcax.io.formats.wells import NO_CT
from mcax.io.matrix import Matrix
from mcax.io.names import has_known_gene
from mcax.preparation.evidence import Evidence

_MOST_CYCLES = 50  # Runs usually have 30 to 45 cycles, so a larger number is no Ct.
_LEAST_GAPPY = 8  # With fewer genes that have gaps, those could follow the means by chance.
_REFERENCE = re.compile(r"actb|b-?actin|gapdh|b2m|ubc|ppia|eef1a1|18s|rn18s", re.IGNORECASE)
_DETECTED = 0.995  # The share of measured Ct values that lie below the limit, at least.


def detection_limit(cts: NDArray[np.float64]) -> float:
    """Return the Ct at which measured values end: a whole cycle, or the limit that was filled in.

    >>> detection_limit(np.r_[np.linspace(10, 26.5, 100), [40] * 30, 999])
    27.0
    """
    cts = cts[cts <= _MOST_CYCLES]
    filled_in = _ceiling(cts) or _MOST_CYCLES
    measured = cts[cts < filled_in]
    if not len(measured):
        return float(filled_in)
    return float(min(np.floor(np.quantile(measured, _DETECTED)) + 1, filled_in))


def has_sentinels(values: NDArray[np.float64]) -> bool:
    """Tell whether 999 marks failures. Among values in the hundreds, it is just a number."""
    # A marker stands alone: it is ten times commoner than all values within threefold of it.
    neighbours = ((values > NO_CT / 3) & (values < NO_CT * 3) & (values != NO_CT)).sum()
    return bool((values == NO_CT).sum() > 10 * neighbours)


def _sign(evidence: Evidence) -> str:
    if evidence.has_format("Biomark", "qPCR"):
        return "a qPCR instrument's export"
    values = evidence.present[evidence.present != NO_CT]
    if evidence.has_format("FCS") or evidence.are_counts or not _are_cts(values):
        return ""
    if has_sentinels(evidence.present):
        return f"values like Ct, and {NO_CT} for failed reactions"
    ceiling = _ceiling(values)
    if ceiling:
        return f"values like Ct, which pile up at {ceiling:g}"
    if has_known_gene(evidence.variables) and _high_means_little(evidence):
        return "values like Ct, which are high for genes that are scarce"
    return ""


def _high_means_little(evidence: Evidence) -> bool:
    """Tell Ct from log2 intensities: reference genes are the lowest, or the highest have gaps."""
    values = pd.DataFrame(evidence.values)
    means, gaps = values.mean(), values.isna().mean()
    if len(evidence.variables) == len(means):  # Or else only some of them are in the sample.
        references = means[[bool(_REFERENCE.fullmatch(name)) for name in evidence.variables]]
        # Far below the typical gene: by three cycles, and by a standard deviation of the genes.
        if len(references) and references.mean() < means.median() - 2 * max(1.5, means.std() / 2):
            return True
    has_gaps = (gaps > 0).sum() >= _LEAST_GAPPY and gaps.nunique() > 1 and means.nunique() > 1
    return bool(has_gaps and means.corr(gaps, "spearman") > 0.5)


def _doubt(evidence: Evidence) -> str:
    if evidence.has_format("FCS") or evidence.are_counts or not _are_cts(evidence.present):
        return ""
    return "These may be Ct values (qpcr), or log2 intensities that are ready as they are"


def _transformation(evidence: Evidence) -> str:
    values = evidence.present[evidence.present != NO_CT]
    if evidence.has_format("Biomark", "qPCR") and not evidence.steps:
        return ""
    # The 2% allow for a few spurious reactions.
    if evidence.steps or (values <= 2).sum() > 0.02 * len(values):
        return "already converted, since no Ct is near or below zero"
    return ""


def _recipe(evidence: Evidence) -> Settings:
    steps = {"ct_to_expression": True, "detection_limit": detection_limit(evidence.present)}
    # Where 999 marks what is undetected, a gap is a failed call, which says nothing of the gene.
    return steps | {"keep_missing": True} if keeps_no_ct(evidence.files) else steps


def keeps_no_ct(files: list[dict[str, Any]]) -> bool:
    """Tell whether all of some files tell a reaction without a Ct from one that failed."""
    return all(file["format"].startswith("Biomark") for file in files)


def _failed_wells(matrix: Matrix) -> Poor:
    cts = matrix.values.dense()
    return few_detected((cts < detection_limit(cts)).sum(axis=1), cts.shape[1], "failed wells")


def _are_cts(values: NDArray[np.float64]) -> bool:
    """Tell whether nearly all values could be cycles, and most are late, as single cells' are."""
    if len(values) < 10:
        return False
    return bool(((values > 2) & (values <= _MOST_CYCLES)).mean() > 0.98 and np.median(values) > 10)


def _ceiling(values: NDArray[np.float64]) -> float | None:
    """Return the value at which the top of the data piles up: a detection limit filled in."""
    if not len(values):
        return None
    # Not the maximum, since a few values may lie beyond the limit.
    top = np.quantile(values, 0.99, method="lower")
    return float(top) if (values == top).sum() > max(2, 0.02 * len(values)) else None


ASSAY = Assay(
    "qpcr",
    "qPCR",
    sign=_sign,
    recipe=_recipe,
    poor=_failed_wells,
    floor=lambda steps: 0.0 if "ct_to_expression" in steps else steps.get("undetected"),
    transformation=_transformation,
    doubt=_doubt,
)
