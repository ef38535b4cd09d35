"""The effect sizes that a cut must reach.

With enough observations any difference is significant, so a p-value alone would split every
population. These values are judgements, made with the tables of `docs/validation.md` in view.
``python -m benchmarks discovery`` varies each in turn.
"""

from typing import NamedTuple


class Rules(NamedTuple):
    """The thresholds that decide whether, and where, a population is cut."""

    depth: float = 0.25
    """The least depth of a marker's valley, as a share of the lower of its two peaks."""
    cloud_depth: float = 0.4
    """The same along Fisher's discriminant. That is fitted to part the sides, so it needs more."""
    agreement: float = 0.7
    """The least phi coefficient between a cut's sides and the two clouds that it stands for."""
    step: float = 0.65
    """The least discontinuity in another variable's mean, in standard deviations."""
    wiring: float = 0.25
    """The least difference in a pair's correlation between the sides of a wiring cut."""
    stability: float = 0.2
    """The least share of half-samples that must have the same cut."""
    noise: float = 0.2
    """The share of the whole table's variance that is added, so that flat variables weigh less."""
