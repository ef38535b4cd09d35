"""A binary tree of gates, and each gate as a condition that `preparation.where` takes.

A `Branch` is a population. Its `Split` cuts a `Marker` and gives it two children, each of which
has one more of the `Bounds` that make up its gate.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array

LEVEL, WIRING, GIVEN = "level", "wiring", "given"
"""The kinds of split. A given one is read from a file, and was not tested."""
UNSTABLE = 0.5
"""A split is marked as unstable below this stability: most half-samples lack it."""


class Marker(NamedTuple):
    """A sorting variable that a gate uses."""

    name: str
    spelled: str
    """As it stands in a condition."""
    categories: Mapping[float, str] = {}
    """The label that each value stands for, if it only numbers labels."""

    @property
    def is_expression(self) -> bool:
        """Whether it is arithmetic on columns, unless a column has that name."""
        return self.spelled == f"({self.name})"


class Split(NamedTuple):
    """One cut of a population in two."""

    marker: Marker
    cut: float
    """Values up to this are below."""
    gap: tuple[float, float]
    """The nearest observed values below and above the cut."""
    missing_below: bool | None
    """Where the observations that lack the marker go; None if there were none."""
    p: float = math.nan
    kind: str = GIVEN
    stability: float = math.nan
    pair: tuple[str, str] | None = None
    """The pair on which a wiring cut rests."""


class Bounds(NamedTuple):
    """The values of one marker that a gate lets through: above `low`, and up to `high`."""

    marker: Marker
    low: float = -math.inf
    high: float = math.inf
    missing: bool = True
    """Whether it also lets through the observations that lack the marker."""

    def __str__(self) -> str:
        name, low, high = self.marker.spelled, number_text(self.low), number_text(self.high)
        if self.marker.categories:
            labels = ", ".join(map(_quoted, self._labels))
            text = f"{name} == {labels}" if len(self._labels) == 1 else f"{name} in ({labels})"
        elif math.isinf(self.high):
            text = f"{name} > {low}"
        else:
            text = f"{name} <= {high}" if math.isinf(self.low) else f"{low} < {name} <= {high}"
        return f"({text} or missing({name}))" if self.missing else text

    @property
    def sign(self) -> str:
        """The marker as a cytometrist writes it: ``CD4+``, ``CD4-``, or ``CD4mid`` between cuts."""
        if self._labels:
            return f"{self.marker.name}={'/'.join(self._labels)}"
        sign = "+" if math.isinf(self.high) else "-" if math.isinf(self.low) else "mid"
        return (self.marker.spelled if self.marker.is_expression else self.marker.name) + sign

    @property
    def _labels(self) -> list[str]:
        labels = self.marker.categories
        return [labels[code] for code in labels if self.low < code <= self.high]


@dataclass(eq=False)
class Branch:
    """A population, and the two that it is split into, if any."""

    rows: Array = field(repr=False)
    """Its observations' positions in the table, ascending."""
    steps: tuple[Bounds, ...] = ()
    """The side of each cut that leads to it."""
    split: Split | None = None
    children: tuple["Branch", ...] = ()
    name: str = "all"

    @property
    def bounds(self) -> dict[str, Bounds]:
        """The values of each marker that all its steps let through."""
        merged: dict[str, Bounds] = {}
        for step in self.steps:
            earlier = merged.get(step.marker.name, step)
            low, high = max(earlier.low, step.low), min(earlier.high, step.high)
            missing = earlier.missing and step.missing
            merged[step.marker.name] = Bounds(step.marker, low, high, missing)
        return merged

    @property
    def gate(self) -> str:
        """The condition that selects it."""
        return " and ".join(map(str, self.bounds.values())) or "True"

    @property
    def phenotype(self) -> str:
        """Its side of each marker, as in ``CD3+ CD4+ CD45RA-``."""
        return " ".join(bounds.sign for bounds in self.bounds.values())

    def attach(self, split: Split) -> None:
        """Give it two children without observations."""
        below = Bounds(split.marker, high=split.cut, missing=split.missing_below is True)
        above = Bounds(split.marker, low=split.cut, missing=split.missing_below is False)
        self.split = split
        self.children = tuple(Branch(self.rows[:0], (*self.steps, side)) for side in (below, above))

    def divide(self, split: Split, marker_values: Array) -> None:
        """Give it two children, and share out its observations by a whole column's values."""
        self.attach(split)
        values = marker_values[self.rows]
        is_below = np.where(np.isnan(values), bool(split.missing_below), values <= split.cut)
        self.children[0].rows = self.rows[is_below]
        self.children[1].rows = self.rows[~is_below]

    def walk(self) -> Iterator["Branch"]:
        """Yield it and all below it, each parent before its children."""
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def leaves(self) -> list["Branch"]:
        """The populations that are not split, from the lowest side to the highest."""
        return [branch for branch in self.walk() if not branch.children]

    @property
    def parents(self) -> list["Branch"]:
        """The populations that are split."""
        return [branch for branch in self.walk() if branch.children]

    @property
    def marker_names(self) -> list[str]:
        """The markers that are cut at it or below it, once for each cut."""
        return [branch.split.marker.name for branch in self.walk() if branch.split]

    def parent_of(self, child: "Branch") -> "Branch":
        """Return the parent of one of its descendants."""
        return next(parent for parent in self.parents if child in parent.children)

    def give_names(self) -> None:
        """Call the leaves P1, P2 ..., and a parent by its leaves, as in P2-P4."""
        for number, leaf in enumerate(self.leaves, 1):
            leaf.name = f"P{number}"
        for parent in self.parents[1:]:  # The root stays "all".
            parent.name = f"{parent.leaves[0].name}-{parent.leaves[-1].name}"


def shortest_cut(below: float, above: float) -> float:
    """Return the shortest number from `below` up to, but not, `above`; near the middle if it can.

    >>> shortest_cut(964.35, 1012.8), shortest_cut(2.0, 3.0), shortest_cut(0.5231, 0.5238)
    (1000.0, 2.0, 0.5234)
    """
    if below <= 0 < above:
        return 0.0
    # In decimal, since binary floats cannot be rounded to a number of digits exactly.
    middle = Decimal(repr(float(below / 2 + above / 2)))  # Halved first, or the sum may overflow.
    lowest = Decimal(repr(float(below)))
    for digits in range(1, 18):  # 17 digits tell any two floats apart.
        for start, rounding in ((middle, ROUND_HALF_EVEN), (lowest, ROUND_CEILING)):
            cut = float(Context(digits, rounding).plus(start))
            if below <= cut < above:
                return cut
    return below


def number_text(value: float) -> str:
    """Write a number exactly, without needless digits."""
    return repr(float(value) + 0.0).removesuffix(".0")  # Adding 0.0 turns -0.0 into 0.0.


def _quoted(label: str) -> str:
    return "'" + label.replace("\\", "\\\\").replace("'", "\\'") + "'"
