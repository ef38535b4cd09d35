"""The points of any scatter: a sample of many, on scales that suit them, with ties parted."""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.view import style
from mcax.view.model.ties import jittered

MOST_POINTS = 20_000
"""A scatter of more observations draws a sample of so many, and says so."""


class Points(NamedTuple):
    """Where to draw some observations."""

    rows: Array
    """Their positions in the table."""
    x: Array
    y: Array
    scales: list[str]
    note: str
    """Says if they are a sample, or jittered."""

    @property
    def size(self) -> float:
        """A marker's width in points."""
        return float(np.clip(14 / max(len(self.rows), 1) ** 0.22, 1.8, 5.0))

    def shuffled(self) -> "Points":
        """Return them in a random order, so that no label is always drawn over another."""
        order = np.random.default_rng(0).permutation(len(self.rows))
        return self._replace(rows=self.rows[order], x=self.x[order], y=self.y[order])


def opacity(count: int) -> float:
    """Return the opacity of so many markers: the more the fainter, so that their density shows."""
    return float(np.clip(15 / max(count, 1) ** 0.45, 0.25, 0.75))


def points_of(
    values: Array, scale: str, seed: int = 0, most: int = MOST_POINTS, always: int | None = None
) -> Points:
    """Return the scatter of (observation, 2) values. A sample has the row `always` too."""
    random, notes = np.random.default_rng(seed), []
    rows = usable = np.flatnonzero(np.isfinite(values).all(axis=1))
    if len(usable) > most:
        rows = np.union1d(
            random.choice(usable, most, replace=False), [] if always is None else [always]
        ).astype(int)
        notes.append(f"a random {most:,} of {len(usable):,} observations")
    scales = [style.axis_scale(column, scale) for column in values[usable].T]
    x, y = (
        jittered(column, own, random) for column, own in zip(values[rows].T, scales, strict=True)
    )
    if not np.array_equal([x, y], values[rows].T):
        notes.append("tied values are jittered")
    return Points(rows, x, y, scales, "\n".join(notes))
