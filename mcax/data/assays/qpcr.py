"""Single-cell qPCR. A Ct counts cycles, so high means little; from the detection limit on, none."""

import numpy as np
from numpy.typing import NDArray

from mcax.data.assays.interface import Assay, Settings
from mcax.data.assays.quality import Poor, few_detected
from mcax.io.formats.wells import NO_CT
from mcax.io.matrix import Matrix
from mcax.io.names import has_known_gene
from mcax.preparation.evidence import Evidence

_MOST_CYCLES = 50
_DETECTED = 0.995  # The share of measured Ct values that lie below the limit, at least.


def detection_limit(cts: NDArray[np.float64]) -> float:
    """Return the Ct at which measured values end: a whole cycle, or the limit that was filled in.

    >>> detection_limit(np.r_[np.linspace(10, 26.5, 100), [40] * 30, 999])
    27.0
    """
    cts = cts[cts <= _MOST_CYCLES]
    filled_in = _ceiling(cts) or _MOST_CYCLES
    if not len(measured := cts[cts < filled_in]):
        return float(filled_in)
    return float(min(np.floor(np.quantile(measured, _DETECTED)) + 1, filled_in))


def has_sentinels(values: NDArray[np.float64]) -> bool:
    """Tell whether 999 marks failures. Among values in the hundreds, it is just a number."""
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
    if ceiling := _ceiling(values):
        return f"values like Ct, which pile up at {ceiling:g}"
    return "values like Ct, and the names of genes" * has_known_gene(evidence.variables)


def _transformation(evidence: Evidence) -> str:
    values = evidence.present[evidence.present != NO_CT]
    if evidence.has_format("Biomark", "qPCR") and not evidence.steps:
        return ""
    if evidence.steps or (values <= 2).mean() > 0.02:
        return "already converted, since no Ct is near or below zero"
    return ""


def _recipe(evidence: Evidence) -> Settings:
    return {"ct_to_expression": True, "detection_limit": detection_limit(evidence.present)}


def _failed_wells(matrix: Matrix) -> Poor:
    cts = matrix.values.dense()
    return few_detected((cts < detection_limit(cts)).sum(axis=1), cts.shape[1], "failed wells")


def _are_cts(values: NDArray[np.float64]) -> bool:
    if len(values) < 10:
        return False
    return bool(((values > 2) & (values <= _MOST_CYCLES)).mean() > 0.98 and np.median(values) > 10)


def _ceiling(values: NDArray[np.float64]) -> float | None:
    """Return the value at which the top of the data piles up: a detection limit filled in."""
    if not len(values):
        return None
    top = np.quantile(values, 0.99, method="lower")
    return float(top) if (values == top).sum() > max(2, 0.02 * len(values)) else None


ASSAY = Assay(
    "qpcr",
    "qPCR",
    _sign,
    _recipe,
    _failed_wells,
    floor=lambda steps: 0.0 if "ct_to_expression" in steps else steps.get("undetected"),
    transformation=_transformation,
)
