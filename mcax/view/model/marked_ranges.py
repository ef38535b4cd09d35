"""Gates: the ranges of a sorting variable that a view marks, be they peaks or compartments."""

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

_PEAKS = {"pos": ("I", style.POSITIVE), "neg": ("II", style.NEGATIVE)}
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")


class Gate(NamedTuple):
    """Some observations, with the words and colour that mark them."""

    mark: str
    colour: str
    quantiles: list[tuple[float, float]]
    """Its range; or the two that lie outside a range."""
    where: str
    """The same in the sorting variable's units."""
    mask: Array
    r: float
    p: float
    n: int

    @property
    def finding(self) -> str:
        """Its correlation, p-value and size, as far as they are known."""
        parts = [f"r = {self.r:+.2f}"] if not np.isnan(self.r) else []
        parts += [f"p {style.probability(self.p)}"] if not np.isnan(self.p) else []
        return ", ".join([*parts, f"n = {self.n:,}"])


def window_gate(triple: Triple, alpha: float, beta: float, mark: str, colour: str) -> Gate:
    """Return the window nearest to a point of the MCA plot."""
    betas, resolution = triple.windows["beta"].values, triple.result.attrs["resolution"]
    beta = float(betas[np.abs(betas - beta).argmin()])
    inside = np.clip(alpha, beta / 2, 1 - beta / 2)
    window = triple.windows.sel(alpha=inside, beta=beta, method="nearest")
    edges = (window["alpha"].item() + side * beta / 2 for side in (-1, 1))
    lower, upper = (round(edge * resolution) / resolution for edge in edges)
    least, most, r, p, n = (window[name].item() for name in ("lower", "upper", "r", "p", "n"))
    along = triple.values["sort"].to_numpy()
    where = f"{style.shortened(triple.sort)} {triple.ruler.range(least, most)}"
    return Gate(mark, colour, [(lower, upper)], where, (along >= least) & (along <= most), r, p, n)


def marked_gates(triple: Triple, level: float | None, found: Range | None = None) -> list[Gate]:
    """Return the ranges that show a triple best. They share no observation.

    They are its `finding`, or the range that is `found` for it, and the rest. Without one they are
    each sign's most significant window, if it passes the cut-off. Where those overlap, the narrower
    stays, beside the other sign's best window outside it, or else beside the rest.
    """
    if found := found or triple.finding:
        return _range_and_rest(triple, found.least, found.most)
    if (row := triple.row) is None:
        return []
    gates = []
    for sign, look in _PEAKS.items():
        if not np.isnan(lower := row[f"{sign}_lower"]):
            upper = row[f"{sign}_upper"]
            gates.append(window_gate(triple, (lower + upper) / 2, upper - lower, *look))
    gates = [gate for gate in gates if level is None or gate.p < level]
    if len(gates) == 2 and (gates[0].mask & gates[1].mask).any():
        wider = int(gates[1].n > gates[0].n)
        gates[wider] = _outside(triple, gates[1 - wider], gates[wider], level)
    return [gate for gate in gates if gate.n]


def _outside(triple: Triple, kept: Gate, replaced: Gate, level: float | None) -> Gate:
    """Return the best window of one gate's sign that lies outside another; or else all the rest."""
    windows, along = triple.windows, triple.values["sort"].to_numpy()[kept.mask]
    apart = (windows["upper"] < along.min()) | (windows["lower"] > along.max())
    p = windows["p"].where(apart & (windows["r"] * replaced.r > 0)).values
    if not (p < (level or np.inf)).any():
        return _range_and_rest(triple, along.min(), along.max())[1]
    alpha, beta = np.unravel_index(np.nanargmin(p), p.shape)
    place = windows["alpha"].values[alpha], windows["beta"].values[beta]
    return window_gate(triple, *place, replaced.mark, replaced.colour)


def _range_and_rest(triple: Triple, least: float, most: float) -> list[Gate]:
    """Return a range of values, and all observations outside it."""
    along = triple.values["sort"].to_numpy()
    inside = subpopulation(triple.alone, triple.sort, least, most, by="value")
    rest = replace(inside, complement=True, mask=~inside.mask & ~np.isnan(along))
    return [
        _compartment_gate(triple, one, mark, colour)
        for one, mark, colour in zip(
            (inside, rest), ("I", "rest"), style.COMPARTMENTS, strict=False
        )
    ]


def compartment_gates(triple: Triple, compartments: Any) -> list[Gate]:
    """Return the user's quantile ranges and subpopulations: by their names, or numbered."""
    if isinstance(compartments, Subpopulation) or _is_range(compartments):
        compartments = [compartments]
    if isinstance(compartments, str) or not isinstance(compartments, Iterable):
        raise _not_a_compartment(compartments)
    if not isinstance(compartments, Mapping):
        compartments = {numeral(index): one for index, one in enumerate(compartments)}
    return [
        _compartment_gate(triple, one, str(mark), colour)
        for (mark, one), colour in zip(compartments.items(), cycle(style.COMPARTMENTS))
    ]


def numeral(index: int) -> str:
    """Return the paper's mark for a compartment, counting from 0.

    >>> numeral(2), numeral(10)
    ('III', '11')
    """
    return _NUMERALS[index] if index < len(_NUMERALS) else str(index + 1)


def _compartment_gate(triple: Triple, given: Any, mark: str, colour: str) -> Gate:
    if _is_range(given):
        given = subpopulation(triple.alone, triple.sort, *given)
    if not isinstance(given, Subpopulation):
        raise _not_a_compartment(given)
    if given.sort != triple.sort or len(given.mask) != len(triple.values):
        raise InputError(
            f"The compartment {given.name!r} is not a range of {triple.sort!r} in this result, "
            "so it has no place on this plot."
        )
    along = triple.values["sort"].to_numpy()
    quantiles, bounded = [(given.lower, given.upper)], given.mask
    if given.complement:
        quantiles = [(a, b) for a, b in ((0.0, given.lower), (given.upper, 1.0)) if a < b]
        bounded = ~given.mask & ~np.isnan(along)
    ends = (along[bounded].min(), along[bounded].max()) if bounded.any() else (np.nan, np.nan)
    where = (
        f"{style.shortened(triple.sort)} {'outside ' * given.complement}{triple.ruler.range(*ends)}"
    )
    try:
        # Asked anew, so as to correlate this pair only.
        found = subpopulation(
            triple.alone,
            triple.sort,
            *(ends if bounded.any() else (None, None)),
            by="value",
            complement=given.complement and bool(bounded.any()),
        ).correlations.iloc[0]
        r, p, n = found["r"], found["p"], int(found["n"])
    except InputError:  # An archive does not hold a user's function.
        r, p, n = np.nan, np.nan, int(given.mask[triple.usable].sum())
    return Gate(mark, colour, quantiles, where, given.mask, r, p, n)


def _is_range(given: Any) -> bool:
    sized = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    return sized and all(end is None or isinstance(end, Real) for end in given)


def _not_a_compartment(given: Any) -> InputError:
    return InputError(
        "A compartment is a range of quantiles, such as (0, 0.3), or what mcax.subpopulation "
        f"returns, not {str(given)[:60]!r}."
    )
