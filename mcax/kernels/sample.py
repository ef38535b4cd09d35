"""What the kernels pass to each other."""

from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class Sample(NamedTuple):
    """Observations in the order of one sorting variable, and windows of that order.

    Window `w` holds ``values[order[start[w]:stop[w]]]``. Neighbours that share a start,
    with ascending stops, share their work.
    """

    values: Array
    """(observations, variables) float64, row-major, scaled by `headroom`."""
    order: Array
    start: Array
    stop: Array
    gaps: bool
    """Whether `values` may hold NaN in the rows of `order`."""
    min_size: int


class Tile(NamedTuple):
    """The correlations of some pairs. Pairs lie side by side, so that loops vectorise over them."""

    pairs: Array
    """Positions in the list of pairs that was asked for."""
    room: Array
    """(windows + 1, at least as many lanes as `pairs`) float32, row-major; one row is spare.

    Room with spare lanes is used again for the next tile.
    """

    @property
    def r(self) -> Array:
        """The rows of the windows."""
        return self.room[:-1]
