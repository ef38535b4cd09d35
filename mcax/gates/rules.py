"""What counts as a difference that matters. ``python -m benchmarks discovery`` sweeps each rule."""

from typing import NamedTuple


class Rules(NamedTuple):
    """The thresholds that decide whether, and where, a population is cut."""

    depth: float = 0.25
    """A marker's valley lies at least this share below the lower of its two peaks."""
    cloud_depth: float = 0.4
    """The same between two clouds. Their axis is fitted to part them, so it must do better."""
    agreement: float = 0.7
    """The least correlation between a gate's sides and the two clouds that it stands for."""
    step: float = 0.65
    """The least step in another variable's mean, in standard deviations."""
    wiring: float = 0.25
    """The least difference in a pair's correlation between the sides of a wiring cut."""
    stability: float = 0.2
    """A cut that fewer half-samples find again is dropped."""
    noise: float = 0.2
    """This share of the whole table's variance is added, so that flat variables count little."""
