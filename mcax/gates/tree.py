"""A tree of gates, and each gate as text that `preparation.where` takes."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array

LEVEL, WIRING, GIVEN = "level", "wiring", "given"
"""The kinds of split. The last is read from a file, and was not tested."""
UNSTABLE = 0.5
"""A split whose stability is lower is marked."""


class Marker(NamedTuple):
    """A sorting variable that a gate uses."""

    name: str
    spelled: str
    """As it stands in a condition."""
    categories: Mapping[float, str] = {}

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
    """The values next to the cut."""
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

    def __str__(self) -> str:
        name, low, high = self.marker.spelled, number_text(self.low), number_text(self.high)
        if names := self.marker.categories:
            labels = [_quoted(names[value]) for value in names if self.low < value <= self.high]
            text = (
                f"{name} == {labels[0]}" if len(labels) == 1 else f"{name} in ({', '.join(labels)})"
            )
        elif math.isinf(self.high):
            text = f"{name} > {low}"
        else:
            text = f"{name} <= {high}" if math.isinf(self.low) else f"{low} < {name} <= {high}"
        return f"({text} or missing({name}))" if self.missing else text

    @property
    def sign(self) -> str:
        """The marker as a cytometrist writes it: ``CD4+``, ``CD4-``, or ``CD4mid`` between cuts."""
        marker = self.marker
        if labels := [one for at, one in marker.categories.items() if self.low < at <= self.high]:
            return f"{marker.name}={'/'.join(labels)}"
        sign = "+" if math.isinf(self.high) else "-" if math.isinf(self.low) else "mid"
        return (marker.spelled if marker.is_expression else marker.name) + sign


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
            old = merged.get(step.marker.name, step)
            ends = max(old.low, step.low), min(old.high, step.high)
            merged[step.marker.name] = Bounds(step.marker, *ends, old.missing and step.missing)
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
        sides = (
            Bounds(split.marker, high=split.cut, missing=split.missing_below is True),
            Bounds(split.marker, low=split.cut, missing=split.missing_below is False),
        )
        self.split = split
        self.children = tuple(Branch(self.rows[:0], (*self.steps, side)) for side in sides)

    def divide(self, split: Split, values: Array) -> None:
        """Give it two children, by a marker's values in the whole table."""
        self.attach(split)
        own = values[self.rows]
        below = (own <= split.cut) | (np.isnan(own) & bool(split.missing_below))
        for child, inside in zip(self.children, (below, ~below), strict=True):
            child.rows = self.rows[inside]

    def copy(self, changed: Callable[[Split], Split], into: "Branch | None" = None) -> "Branch":
        """Return the tree without observations, and with each split `changed`."""
        copy = into or Branch(self.rows[:0])
        copy.name = self.name
        if self.split:
            copy.attach(changed(self.split))
            for child, own in zip(self.children, copy.children, strict=True):
                child.copy(changed, own)
        return copy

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

    def parent_of(self, child: "Branch") -> "Branch":
        """Return the population below it, or itself, that is split into `child` and another."""
        return next(parent for parent in self.parents if child in parent.children)

    def give_names(self) -> None:
        """Call the leaves P1, P2 ..., and a parent by its leaves, as in P2-P4."""
        for number, leaf in enumerate(self.leaves, 1):
            leaf.name = f"P{number}"
        for parent in self.parents[1:]:
            parent.name = f"{parent.leaves[0].name}-{parent.leaves[-1].name}"


def shortest_cut(below: float, above: float) -> float:
    """Return the shortest number from `below` up to, but not, `above`; near the middle if it can.

    >>> shortest_cut(964.35, 1012.8), shortest_cut(2.0, 3.0), shortest_cut(0.5231, 0.5238)
    (1000.0, 2.0, 0.5234)
    """
    if below <= 0 < above:
        return 0.0
    middle, least = (Decimal(repr(float(value))) for value in (below / 2 + above / 2, below))
    for digits in range(1, 18):
        for start, rounding in ((middle, ROUND_HALF_EVEN), (least, ROUND_CEILING)):
            if below <= (cut := float(Context(digits, rounding).plus(start))) < above:
                return cut
    return below


def number_text(value: float) -> str:
    """Write a number exactly, without needless digits."""
    return repr(float(value) + 0.0).removesuffix(".0")


def _quoted(label: str) -> str:
    return "'" + label.replace("\\", "\\\\").replace("'", "\\'") + "'"
