"""The ranges of a sorting variable that a view marks on the MCA plot and in the scatter.

A marked range is the range of a finding, a window, or one of the user's *compartments* (the
paper's word). It may also be everything outside a range.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import cycle
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mcax.correlation.rows import Range
from mcax.correlation.subpopulations import Subpopulation, subpopulation
from mcax.errors import InputError
from mcax.kernels import Array
from mcax.view import style
from mcax.view.model.triples import Triple

# The prefix of a peak window's score columns, with its mark and colour.
_PEAKS = {"pos": ("I", style.POSITIVE), "neg": ("II", style.NEGATIVE)}
# The paper's marks for compartments. Any further ones get Arabic numbers.
_NUMERALS = dict(enumerate(("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X"), 1))


class MarkedRange(NamedTuple):
    """The observations in a range, their correlation, and the mark and colour that show them."""

    mark: str
    colour: str
    quantiles: list[tuple[float, float]]
    """The range's ends. Everything outside a range may take two stretches."""
    where: str
    """The same in words and in the sorting variable's units, such as ``Z 0.1 to 2``."""
    mask: Array
    """For each of the triple's observations, whether it is inside."""
    r: float
    p: float
    n: int

    @property
    def statistics(self) -> str:
        """Its r, p and n as text, without those that are unknown."""
        r = "" if np.isnan(self.r) else f"r = {self.r:+.2f}, "
        p = "" if np.isnan(self.p) else f"p {style.probability(self.p)}, "
        return f"{r}{p}n = {self.n:,}"


def nearest_window(
    triple: Triple, alpha: float, beta: float, mark: str = "I", colour: str = style.CHOSEN
) -> MarkedRange:
    """Return the window nearest to a point of the MCA plot: `alpha` across, and `beta` up."""
    widths = triple.windows["beta"].values
    width = float(widths[np.abs(widths - beta).argmin()])
    # A point beside the triangle takes the window at that end of its row.
    centre = np.clip(alpha, width / 2, 1 - width / 2)
    window = triple.windows.sel(alpha=centre, beta=width, method="nearest")
    centre, least, most, r, p, n = (
        window[name].item() for name in ("alpha", "lower", "upper", "r", "p", "n")
    )
    # Rounding puts the ends exactly on the grid, so that a link finds this window again.
    resolution = triple.result.attrs["resolution"]
    lower = round((centre - width / 2) * resolution) / resolution
    upper = round((centre + width / 2) * resolution) / resolution
    where = f"{style.shortened(triple.sort)} {triple.ruler.range(least, most)}"
    mask = (triple.sort_values >= least) & (triple.sort_values <= most)
    return MarkedRange(mark, colour, [(lower, upper)], where, mask, r, p, n)


def default_ranges(
    triple: Triple, level: float | None, finding: Range | None = None
) -> list[MarkedRange]:
    """Return the ranges to mark if the user names none. They share no observation.

    They are the range of the `finding` (by default, the triple's), and the rest. Without one they
    are the *peaks*: the most significant window of each sign, if its p-value is below `level`.
    """
    finding = finding or triple.finding
    if finding:
        return _range_and_rest(triple, finding.least, finding.most)
    if triple.row is None:
        return []
    peaks = []
    for sign, (mark, colour) in _PEAKS.items():
        lower, upper = triple.row[f"{sign}_lower"], triple.row[f"{sign}_upper"]
        if not np.isnan(lower):
            peaks.append(nearest_window(triple, (lower + upper) / 2, upper - lower, mark, colour))
    peaks = [peak for peak in peaks if level is None or peak.p < level]
    # The narrower of two overlapping peaks says more about where the pair differs, so it stays.
    if len(peaks) == 2 and (peaks[0].mask & peaks[1].mask).any():
        narrower, wider = (0, 1) if peaks[1].n > peaks[0].n else (1, 0)
        peaks[wider] = _peak_outside(triple, peaks[narrower], peaks[wider], level)
    return [peak for peak in peaks if peak.n]


def _peak_outside(
    triple: Triple, kept: MarkedRange, replaced: MarkedRange, level: float | None
) -> MarkedRange:
    """Return the best window with the sign of `replaced` outside `kept`, or else all the rest."""
    windows = triple.windows
    least, most = value_range(triple, kept.mask)
    is_outside = (windows["upper"] < least) | (windows["lower"] > most)
    p = windows["p"].where(is_outside & (windows["r"] * replaced.r > 0)).values
    if not (p < (level or np.inf)).any():
        return _range_and_rest(triple, least, most)[1]
    across, up = np.unravel_index(np.nanargmin(p), p.shape)
    alpha, beta = windows["alpha"].values[across], windows["beta"].values[up]
    return nearest_window(triple, alpha, beta, replaced.mark, replaced.colour)


def _range_and_rest(triple: Triple, least: float, most: float) -> list[MarkedRange]:
    """Return a range of the sorting variable's values, and all observations outside it."""
    inside = subpopulation(triple.alone, triple.sort, least, most, by="value")
    rest = replace(inside, complement=True, mask=~inside.mask & ~np.isnan(triple.sort_values))
    return compartment_ranges(triple, {"I": inside, "rest": rest})


def value_range(triple: Triple, mask: Array) -> tuple[float, float]:
    """Return the sorting variable's least and greatest value in a mask; NaN if it is empty."""
    values = triple.sort_values[mask]
    return (values.min(), values.max()) if len(values) else (np.nan, np.nan)


def compartment_ranges(triple: Triple, compartments: Any) -> list[MarkedRange]:
    """Return the ranges of `plot`'s `compartments`, marked by a dict's keys or else numbered."""
    if isinstance(compartments, Subpopulation) or _is_pair_of_quantiles(compartments):
        compartments = [compartments]
    if isinstance(compartments, str) or not isinstance(compartments, Iterable):
        raise _not_a_compartment(compartments)
    if not isinstance(compartments, Mapping):
        compartments = {_NUMERALS.get(n, n): given for n, given in enumerate(compartments, 1)}
    return [
        _compartment_range(triple, given, str(mark), colour)
        for (mark, given), colour in zip(compartments.items(), cycle(style.COMPARTMENTS))
    ]


def _compartment_range(triple: Triple, given: Any, mark: str, colour: str) -> MarkedRange:
    """Check one compartment, and correlate the triple's pair in it."""
    if _is_pair_of_quantiles(given):
        given = subpopulation(triple.alone, triple.sort, *given)
    if not isinstance(given, Subpopulation):
        raise _not_a_compartment(given)
    if given.sort != triple.sort or len(given.mask) != len(triple.values):
        raise InputError(
            f"The compartment {given.name!r} is not a range of {triple.sort!r} in this result, "
            "so it has no place on this plot."
        )
    quantiles = [(given.lower, given.upper)]
    between_ends = given.mask
    if given.complement:
        stretches = (0.0, given.lower), (given.upper, 1.0)
        quantiles = [(lower, upper) for lower, upper in stretches if lower < upper]
        between_ends = ~given.mask & ~np.isnan(triple.sort_values)
    ends = value_range(triple, between_ends)
    side = "outside " if given.complement else ""
    where = f"{style.shortened(triple.sort)} {side}{triple.ruler.range(*ends)}"
    try:
        # The user's subpopulation would correlate every pair of its result, so make one of this.
        if between_ends.any():
            part = subpopulation(
                triple.alone, triple.sort, *ends, by="value", complement=given.complement
            )
        else:
            part = subpopulation(triple.alone, triple.sort, None, None, by="value")
        r, p, n = part.correlations.iloc[0][["r", "p", "n"]]
    except InputError:  # The method was the user's function, which an archive does not hold.
        r, p, n = np.nan, np.nan, given.mask[triple.complete_rows].sum()
    return MarkedRange(mark, colour, quantiles, where, given.mask, r, p, int(n))


def _is_pair_of_quantiles(given: Any) -> bool:
    is_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    return is_pair and all(end is None or isinstance(end, Real) for end in given)


def _not_a_compartment(given: Any) -> InputError:
    return InputError(
        "A compartment is a range of quantiles, such as (0, 0.3), or what mcax.subpopulation "
        f"returns, not {str(given)[:60]!r}."
    )
