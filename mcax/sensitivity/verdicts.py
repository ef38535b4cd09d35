"""From the evidence that the rivals leave to whether a finding stands, and what explains it.

A z is first corrected for the search among ranges. A finding stands if every rival leaves at least
half of it, and at least 3. Blocks as the units take from a true finding as much as from a false
one, so they need only leave 3.

Several rivals often explain one artefact: clusters can mimic a floor or a size, but not the other
way round. So the one that is named is the most specific of those that take half.
"""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from mcax.kernels import Array
from mcax.sensitivity.checks import SensitivityChecks
from mcax.sensitivity.confounders import shares_a_size
from mcax.sensitivity.verdict_columns import CHECKS, WEAK, share_of, typed

LEAST_Z, LEAST_SHARE = 3.0, 0.5
RANGES = 40
"""The ranges of a sorting variable overlap: their greatest z is about that of so many."""
_SPECIFIC = ["dependence", "floor"]  # They take little from a finding that is not of their kind,
_CLEAR, _FAR_LESS = 0.75, 0.35  # so a share below the first is enough to name them.
_NEARLY = 0.05  # Of labels that leave shares this close, the one with fewest groups is named.


def corrected(z: Array, tries: int) -> Array:
    """Return the z whose p-value is that of the greatest of some `tries` (Sidak's correction).

    >>> corrected(np.array([2.0, 4.0, 50.0]), 40).round(1).tolist()
    [0.2, 3.0, 49.9]
    """
    log_p = np.minimum(np.log(2) + log_ndtr(-z), 0)
    with np.errstate(divide="ignore"):
        exact = np.log(-np.expm1(tries * np.log1p(-np.exp(log_p))))
    return np.abs(ndtri_exp(np.where(log_p > -20, exact, log_p + np.log(tries)) - np.log(2)))


def verdicts_of(trials: SensitivityChecks, tries: int, index: pd.Index) -> pd.DataFrame:
    """Return the columns of `VERDICT`, for findings that were each the best of some `tries`."""
    raw, has_size = trials.evidence(), shares_a_size(trials.sample.standardised)
    gain = np.ones(len(index))
    if has_size:  # It can mask a finding too, which is then judged by its z without it.
        is_weak = corrected(raw.z, tries) < LEAST_Z
        gain[is_weak] = np.fmax(raw.rivals["size"] / raw.z.clip(1), 1)[is_weak]
        raw.rivals[["dependence", "few cells"]] *= gain[:, None]
    z = corrected(raw.z * gain, tries)
    left = pd.DataFrame(corrected(raw.rivals.to_numpy(), tries), columns=raw.rivals.columns)
    by_label = corrected(raw.labels.to_numpy(), tries)
    label, left["label"] = _least(by_label, raw.labels.columns, _NEARLY * z)

    shares = left.div(z.clip(1e-3), axis=0)
    clear = shares < LEAST_SHARE
    explains = clear | (left < LEAST_Z)
    explains["dependence"] = left["dependence"] < LEAST_Z
    clear[_SPECIFIC] = explains[_SPECIFIC] & (shares[_SPECIFIC] < _CLEAR)
    # In a file that is ordered by cell type, blocks of rows are types.
    clear["dependence"] &= ~(shares["types"] < shares["dependence"] - _FAR_LESS)
    middle = ["size", "types"] if has_size else ["types", "size"]
    clear = clear[["label", "dependence", "floor", *middle, "few cells"]]
    best = clear.idxmax(axis=1).where(
        clear.any(axis=1), shares.where(explains, np.inf).idxmin(axis=1)
    )
    stands = (z >= LEAST_Z) & ~explains.any(axis=1).to_numpy()
    # A label may be called as a rival is.
    distinct = np.where(np.isin(label, [*CHECKS, WEAK]), label + " (label)", label)
    named = np.select([stands, z < LEAST_Z, best == "label"], ["", WEAK, distinct], best)

    inside = raw.inside.to_numpy()
    between, remains = _least(inside, raw.inside.columns, _NEARLY * z)
    is_gone = stands & (remains < np.maximum(LEAST_Z, LEAST_SHARE * z))
    rows = {share_of(name): shares[name] for name in (*CHECKS, "label")}
    rows |= {"stands": stands, "explained_by": named, "z": z, "label": label}
    rows |= {"between": np.where(is_gone, between, ""), "agreement": np.full(len(z), np.nan)}
    return typed(rows, index)


def _least(z: Array, names: pd.Index, slack: Array) -> tuple[Array, Array]:
    """Return, for (finding, label) values, the first label that is nearly the least, and its z."""
    if not len(names):
        return np.full(len(z), "", object), np.full(len(z), np.nan)
    at = (z <= (z.min(axis=1) + slack)[:, None]).argmax(axis=1)
    return names.to_numpy(object)[at], z[np.arange(len(z)), at]
