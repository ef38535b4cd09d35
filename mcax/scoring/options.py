"""The options of scoring, checked once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mcax.errors import InputError
from mcax.limits import check_integer, check_number, check_probability

FULL_TABLE = 2_000_000
"""The most rows that a score table may have."""
THRESHOLDS = ("level", "fdr", "min_r")
"""The options that decide a triple's scores. `top` only decides which rows are kept."""


@dataclass(frozen=True)
class ScoreOptions:
    """See `mcax.score`."""

    level: float = 0.05
    fdr: float = 0.05
    min_r: float = 0.1
    top: int | None = None
    seed: int = 0
    rank_by: str | Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        check_probability("level", self.level)
        check_probability("fdr", self.fdr)
        check_number("min_r", self.min_r, 0, 1)
        check_integer("seed", self.seed, 0)
        if self.top is not None:
            check_integer("top", self.top, 1, FULL_TABLE)
        if not (self.rank_by is None or callable(self.rank_by) or self.by_rewiring):
            raise InputError(
                f"rank_by must be 'rewiring' or a function of r, p and n, not {self.rank_by!r}."
            )

    @property
    def by_rewiring(self) -> bool:
        """Whether the table is ordered by `p_rewiring`."""
        return isinstance(self.rank_by, str) and self.rank_by == "rewiring"

    @property
    def candidate_level(self) -> float:
        """The greatest p-value that is checked against the observations."""
        return max(self.fdr, 0.05)

    def recorded(self) -> dict[str, Any]:
        """Return the thresholds as plain numbers, for attributes."""
        numbers: dict[str, Any] = {
            "level": float(self.level),
            "fdr": float(self.fdr),
            "min_r": float(self.min_r),
        }
        numbers |= {"top": self.top and int(self.top), "seed": int(self.seed)}
        return numbers | ({"rank_by": "rewiring"} if self.by_rewiring else {})
