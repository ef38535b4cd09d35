"""The rules that turn the checks' z into a verdict: whether a finding stands, and else why not.

Every z is first corrected for the search among ranges. A check's *share* is its z over the
finding's. Then:

1. A finding whose z is under 3 is weak.
2. It fails a check that leaves a z under 3, or too small a share. It stands if it fails none.
3. Several checks often fail for one artefact: clusters can mimic a detection limit or a size, but
   not the other way round. So the first check of `_RULES` that fails clearly is named. If none
   does, it is the failed check with the least share.

The rules are mcax's own. Their thresholds were chosen on simulated artefacts, and
`benchmarks/explaining.py` measures them on other seeds.
"""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from mcax.kernels import Array
from mcax.sensitivity.checks import SensitivityChecks
from mcax.sensitivity.confounders import shares_a_size
from mcax.sensitivity.verdict_columns import CHECKS, WEAK, share_column, typed

RANGES = 40
"""The ranges of a sorting variable overlap: their greatest z is about that of so many tests."""
_LEAST_Z = 3.0  # A two-sided p of 0.003.
_HALF = 0.5  # A check that takes most of the z has found most of the cause.
_FAR_LESS = 0.35  # By how much the types' share must lie under the blocks' to overrule them.
_NEARLY = 0.05  # Of labels that leave shares this close, the one with fewest groups is named.

# A finding fails a check below the first share, and fails it clearly below the second. The rows go
# from the most specific confounder to the least.
_RULES = {
    "label": (_HALF, _HALF),
    # A cluster-robust variance lowers every z, so this check tests significance, not the share.
    # It and the next take little from findings of other kinds, so a smaller loss is clear.
    "dependence": (0, 0.75),
    "floor": (_HALF, 0.75),
    "size": (_HALF, _HALF),
    "types": (_HALF, _HALF),
    "few cells": (_HALF, _HALF),
}


def verdicts_of(checks: SensitivityChecks, tries: int, index: pd.Index) -> pd.DataFrame:
    """Return the columns of `VERDICT`, for findings that were each the best of some `tries`."""
    raw_z, by_check, by_label, within_label = checks.run()
    has_size = shares_a_size(checks.sample.standardised)
    if has_size:
        # A size can mask a finding too, so a weak one is judged by its z without the size. The two
        # checks that keep the size in the values gain as much.
        is_weak = _sidak_corrected(raw_z, tries) < _LEAST_Z
        gain = np.where(is_weak, np.fmax(by_check["size"] / raw_z.clip(1), 1), 1)
        raw_z = raw_z * gain
        by_check[["dependence", "few cells"]] *= gain[:, None]

    z = _sidak_corrected(raw_z, tries)
    z_left = pd.DataFrame(_sidak_corrected(by_check.to_numpy(), tries), columns=by_check.columns)
    z_by_label = _sidak_corrected(by_label.to_numpy(), tries)
    label, z_left["label"] = _least_label(z_by_label, by_label.columns, z)
    shares = z_left.div(z.clip(1e-3), axis=0)
    cause = _failed_check(z_left, shares, has_size)
    stands = (z >= _LEAST_Z) & (cause == "")

    # A label column may have the name of a check.
    label_name = np.where(np.isin(label, [*CHECKS, WEAK]), label + " (label)", label)
    explained_by = np.select([z < _LEAST_Z, cause == "label"], [WEAK, label_name], cause)
    between, z_within = _least_label(within_label.to_numpy(), within_label.columns, z)
    is_gone_within = stands & (z_within < np.maximum(_LEAST_Z, _HALF * z))
    columns = {share_column(check): shares[check] for check in _RULES}
    columns |= {"stands": stands, "explained_by": explained_by, "z": z, "label": label}
    columns["between"] = np.where(is_gone_within, between, "")
    columns["agreement"] = np.full(len(z), np.nan)
    return typed(columns, index)


def _failed_check(z_left: pd.DataFrame, shares: pd.DataFrame, has_size: bool) -> Array:
    """Return the check that is named for each finding, or "", from (finding, check) tables."""
    rules = pd.DataFrame(_RULES, ["fails_below", "clear_below"])[shares.columns]
    fails = (z_left < _LEAST_Z) | (shares < rules.loc["fails_below"])
    is_clear = fails & (shares < rules.loc["clear_below"])
    # In a file that is ordered by cell type, blocks of rows are types.
    is_clear["dependence"] &= ~(shares["types"] < shares["dependence"] - _FAR_LESS)
    precedence = list(_RULES)
    if not has_size:  # The variables' mean then only mirrors the types, so those come first.
        precedence.remove("size")
        precedence.insert(precedence.index("types") + 1, "size")
    first_clear = is_clear[precedence].idxmax(axis=1)
    least_share = shares.where(fails, np.inf).idxmin(axis=1)
    return np.select([is_clear.any(axis=1), fails.any(axis=1)], [first_clear, least_share], "")


def _sidak_corrected(z: Array, tries: int) -> Array:
    """Return the z whose p-value is ``1 - (1 - p)^tries``: that of the greatest of some tries.

    >>> _sidak_corrected(np.array([2.0, 4.0, 50.0]), 40).round(1).tolist()
    [0.2, 3.0, 49.9]
    """
    log_p = np.minimum(np.log(2) + log_ndtr(-z), 0)
    with np.errstate(divide="ignore"):
        exact = np.log(-np.expm1(tries * np.log1p(-np.exp(log_p))))
    # A tiny p would underflow there, and for it Bonferroni's p * tries is the same.
    return np.abs(ndtri_exp(np.where(log_p > -20, exact, log_p + np.log(tries)) - np.log(2)))


def _least_label(z_left: Array, names: pd.Index, z: Array) -> tuple[Array, Array]:
    """Return the first label with nearly the least (finding, label) `z_left`, and that value."""
    if names.empty:
        return np.full(len(z), "", object), np.full(len(z), np.nan)
    first = (z_left <= (z_left.min(axis=1) + _NEARLY * z)[:, None]).argmax(axis=1)
    return names.to_numpy(object)[first], z_left[np.arange(len(z)), first]
