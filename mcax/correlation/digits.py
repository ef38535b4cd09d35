"""Write the ends of a range briefly, yet so that they select the very same observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np
import pandas as pd

from mcax.io.labels import label_text
from mcax.kernels import Array

_LEAST_DIGITS = 3  # Significant digits: enough to read, even where fewer would select the same.
_MOST_DIGITS = 17  # So many tell any two float64 apart.


@dataclass(frozen=True, eq=False)
class Ruler:
    """How the values of one sorting variable are written: as numbers, quantiles or names."""

    values: Array
    within: str = ""
    """The groups in which the values are quantiles, in words."""
    names: Mapping[float, str] = field(default_factory=dict)
    """For ordered categories, what each value stands for."""

    def range(self, least: float, most: float) -> str:
        """Write a range, closed at both ends."""
        return self.ranges(np.array([least], float), np.array([most], float))[0]

    def ranges(self, least: Array, most: Array) -> list[str]:
        """Write many ranges."""
        if not self.names:
            return [text + self._unit for text in range_texts(self.values, least, most)]
        texts = []
        for low, high in zip(least, most, strict=True):
            inside = [name for value, name in self.names.items() if low <= value <= high]
            ends = dict.fromkeys(inside[:1] + inside[-1:])  # A lone category is named once.
            texts.append(" to ".join(ends) or "nowhere")
        return texts

    def cut(self, most: float) -> str:
        """Write the cut above the value `most`."""
        if np.isnan(most):
            return ""
        return self.names[most] if self.names else cut_text(self.values, most) + self._unit

    @property
    def _unit(self) -> str:
        return f" (quantile within {self.within})" if self.within else ""


def ruler_for(values: Array, within: str, labels: Array | None) -> Ruler:
    """Return a sorting variable's ruler. `labels` are those of a label column of the same name."""
    if within or labels is None:
        return Ruler(values, within)
    named = pd.DataFrame({"value": values, "name": labels})[labels != ""].dropna()
    named = named.drop_duplicates().sort_values("value")
    names = dict(zip(named.value, named.name, strict=True))
    # Names are of no use if a value has several, or if they only spell out the numbers.
    is_plain = len(names) < len(named) or all(label_text(v) == name for v, name in names.items())
    return Ruler(values, names={} if is_plain else names)


def within_text(attrs: Mapping[Any, Any]) -> str:
    """Name the groups that a result looks within, from its attributes; empty if there are none."""
    return " and ".join(map(str, np.atleast_1d(attrs.get("within", []))))


def range_text(values: Array, least: float, most: float) -> str:
    """Write a range of a sorting variable's `values`, closed at both ends.

    >>> values = np.array([0.11111, 0.52341, 0.52349, 964.3521, 964.3987])
    >>> range_text(values, 0.52349, 964.3521), range_text(values, 0.11111, 0.11111)
    ('0.52349 to 964.36', '0.111 to 0.112')
    """
    if np.isnan(least):
        return "nowhere"
    lower, upper = _round_outwards(values, least, ROUND_FLOOR), cut_text(values, most)
    return lower if lower == upper else f"{lower} to {upper}"


def range_texts(values: Array, least: Array, most: Array) -> list[str]:
    """Write many ranges of one variable. Only the two values next to each decide its digits."""
    padded = np.pad(np.sort(values[~np.isnan(values)]), 1, constant_values=(-np.inf, np.inf))
    below = padded.searchsorted(least) - 1
    above = padded.searchsorted(most, "right")
    neighbours = padded.take(np.column_stack([below, above]), mode="clip")
    return list(map(range_text, neighbours, least.tolist(), most.tolist()))


def cut_text(values: Array, most: float) -> str:
    """Write the cut above `most`: the same observations are at most the number that is written.

    >>> cut_text(np.array([0.0, 12345.678, 12351.0]), 12345.678), cut_text(np.zeros(1), 0.0)
    ('12350', '0')
    """
    return "" if np.isnan(most) else _round_outwards(values, most, ROUND_CEILING)


def _round_outwards(values: Array, end: float, rounding: str) -> str:
    """Round an end outwards, to the fewest digits that take in no further value."""
    exact = Decimal(repr(float(end)))
    for digits in range(_LEAST_DIGITS, _MOST_DIGITS + 1):
        rounded = float(Context(digits, rounding).plus(exact))
        beyond = (values < end) & (values >= rounded) | (values > end) & (values <= rounded)
        if not beyond.any():
            break
    return repr(rounded + 0.0).removesuffix(".0")  # Adding zero turns -0.0 into 0.0.
