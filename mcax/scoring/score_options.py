"""The options of scoring, checked once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mcax.errors import InputError, listed, unknown_name
from mcax.limits import as_names, check_integer, check_number, check_probability

FULL_TABLE = 2_000_000
"""The most rows that a score table may have."""
ALL_TESTS = ("rewiring", "opposing", "change")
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
    tests: Any = None
    """Becomes a tuple of names, in the order of `ALL_TESTS`."""

    def __post_init__(self) -> None:
        asked = ALL_TESTS if self.tests is None else as_names(self.tests)
        for name in asked:
            if name not in ALL_TESTS:
                raise unknown_name(name, ALL_TESTS, "test")
        if not asked:
            raise InputError(f"tests must name at least one of {listed(ALL_TESTS)}.")
        object.__setattr__(self, "tests", tuple(name for name in ALL_TESTS if name in asked))
        if self.by_rewiring and "rewiring" not in self.tests:
            raise InputError("To rank by rewiring, add it to the tests. Or leave out rank_by.")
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
        if self.rank_by is None:
            return bool(self.tests == ("rewiring",))
        return isinstance(self.rank_by, str) and self.rank_by == "rewiring"

    @property
    def ranking(self) -> list[str]:
        """The tests by whose least p-value the table is ordered; none if a function orders it."""
        if callable(self.rank_by):
            return []
        return ["rewiring"] if self.by_rewiring else [n for n in self.tests if n != "rewiring"]

    @property
    def candidate_level(self) -> float:
        """The greatest p-value that is checked against the observations, or passes screening."""
        # No greater p can be flagged. One below 0.05 may be read as significant, whatever `fdr`.
        return max(self.fdr, 0.05)

    def recorded(self) -> dict[str, Any]:
        """Return the thresholds as plain numbers, for attributes."""
        attrs: dict[str, Any] = {name: float(getattr(self, name)) for name in THRESHOLDS}
        attrs |= {"top": self.top and int(self.top), "seed": int(self.seed)}
        # These enter an archive's identity. Left out at their defaults, older archives still match.
        if self.tests != ALL_TESTS:
            attrs["tests"] = list(self.tests)
        if self.by_rewiring:
            attrs["rank_by"] = "rewiring"
        return attrs
