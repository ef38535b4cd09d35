"""The points of any scatter: sampled if they are many, on suitable scales, with ties jittered."""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.view import style
from mcax.view.model.ties import jittered

# Further points would only cover each other and swell the file, so a scatter draws a sample.
MOST_POINTS = 20_000


class Points(NamedTuple):
    """Where to draw some observations."""

    rows: Array
    """Their positions in the table."""
    x: Array
    y: Array
    scales: list[str]
    """``"linear"`` or ``"log"``, for each axis."""
    note: str
    """Tells the reader if they are a sample, or jittered."""

    @property
    def size(self) -> float:
        """A dot's width in points: the more dots, the smaller. The curve was fitted by eye."""
        return float(np.clip(14 / max(len(self.rows), 1) ** 0.22, 1.8, 5.0))

    def shuffled(self) -> "Points":
        """Return them in a random order, so that no label is always drawn over another."""
        order = np.random.default_rng(0).permutation(len(self.rows))
        return self._replace(rows=self.rows[order], x=self.x[order], y=self.y[order])


def opacity(count: int) -> float:
    """Return the opacity of so many dots: the more, the fainter, so that their density shows."""
    return float(np.clip(15 / max(count, 1) ** 0.45, 0.25, 0.75))


def points_of(
    values: Array, scale: str, seed: int = 0, most: int = MOST_POINTS, outlier: int | None = None
) -> Points:
    """Return the scatter of (observation, 2) values. A sample always has the `outlier`'s row."""
    random = np.random.default_rng(seed)
    notes = []
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    # Before sampling, so that the axes do not depend on the seed.
    scales = [style.axis_scale(column, scale) for column in values[rows].T]
    if len(rows) > most:
        notes.append(f"a random {most:,} of {len(rows):,} observations")
        sample = random.choice(rows, most, replace=False)
        rows = np.union1d(sample, [] if outlier is None else [outlier]).astype(int)
    x = jittered(values[rows, 0], scales[0], random)
    y = jittered(values[rows, 1], scales[1], random)
    if not np.array_equal([x, y], values[rows].T):
        notes.append("tied values are jittered")
    return Points(rows, x, y, scales, "\n".join(notes))
