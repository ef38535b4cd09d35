"""Conditions on observations, such as ``CD3 > 2 and cell_type == 'T'``.

A part of a condition is true (1), false (0) or, for an observation with a gap, unknown (0.5). Then
`and` is the least, `or` the greatest and `not` one minus it (Kleene's three-valued logic, as in
SQL), and a gap passes neither a comparison nor its opposite.
"""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import InputError, unknown_name
from mcax.expressions import Expression, is_syntax
from mcax.io.labels import as_seen, coded, is_ordered, notify_of_cases

_UNKNOWN = 0.5
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


class Limit(NamedTuple):
    """One comparison of a column with a number."""

    column: str
    value: float
    is_lower: bool
    """Whether the column must be greater."""
    parts_above: bool
    """Whether the value itself counts with the lesser values, as for ``>`` and ``<=``."""

    def gap_in(self, values: NDArray[np.float64]) -> list[float | None]:
        """Return the nearest values below and above it; None for a side that has none."""
        values = values[np.isfinite(values)]
        is_below = values <= self.value if self.parts_above else values < self.value
        sides = (values[is_below], np.max), (values[~is_below], np.min)
        return [float(nearest(side)) if len(side) else None for side, nearest in sides]


class Condition(Expression):
    """A condition, parsed. `series` supplies each column that `names` lists.

    `aliases` gives the labels that other spellings stand for.

    >>> table = pd.DataFrame({"CD3": [1, 3, None], "type": ["T", "T", "B"]})
    >>> Condition("not CD3 < 2 and type in ('T', 'B')", table, table.get).values().tolist()
    [False, True, False]
    """

    allowed = (
        "Compare columns (in `backticks` if need be) with numbers or 'quoted labels', using "
        "== != < <= > >= and in (...). Join these with and, or and not; missing(name) finds gaps."
    )

    def __init__(
        self,
        text: str,
        names: Collection[str],
        series: Callable[[str], pd.Series],
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"A condition is text, such as 'CD3 > 2', not {str(text)[:60]!r}.")
        super().__init__(text, "a condition", names, self._numbers)
        self.series = series
        self.aliases = aliases or {}
        self.remarks: list[str] = []
        """A sentence on each label that it names and no observation has."""

    @property
    def is_constant(self) -> bool:
        """Whether it is only ``True`` and ``False``, as is the gate of a single population."""
        return set(re.findall(r"[^\s()]+", self.source)) <= {"True", "False", "and", "or", "not"}

    def holds(self, observations: int) -> NDArray[np.bool_]:
        """Tell which observations meet it."""
        return np.full(observations, self.values())

    def limits(self) -> list[Limit]:
        """Return it as limits that are joined by `and`; none if it is anything else."""
        whole, limits = self.parsed(), []
        is_and = isinstance(whole, ast.BoolOp) and isinstance(whole.op, ast.And)
        for part in whole.values if is_and else [whole]:  # type: ignore[attr-defined]
            if isinstance(part, ast.Compare):  # A chain, such as 1 < x < 2, is several limits.
                limits += [self._limit(*comparison) for comparison in _unchained(part)]
            elif not (isinstance(part, ast.Constant) and part.value is True):
                return []
        return [limit for limit in limits if limit] if all(limits) else []

    def _limit(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Limit | None:
        """Return a comparison as a limit; None unless it orders a column and a number."""
        if not isinstance(operator, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
            return None
        column_is_left = isinstance(left, ast.Name)
        column, number = (left, right) if column_is_left else (right, left)
        try:
            name, value = self.found[getattr(column, "id", "")], float(ast.literal_eval(number))
        except (KeyError, ValueError, TypeError):
            return None
        is_lower = isinstance(operator, ast.Gt | ast.GtE) == column_is_left
        return Limit(name, value, is_lower, is_lower == isinstance(operator, ast.Lt | ast.Gt))

    def may_be_bare(self, name: str) -> bool:
        """Tell whether a column is meant by its name even without backticks. In ``x > 2``, no."""
        return bool(name) and not is_syntax(name)

    def answer(self, whole: ast.expr) -> Any:
        """Return whether each observation meets the condition."""
        return self._truth(whole) == 1

    def _truth(self, node: ast.expr) -> Any:
        """Return 1, 0 or `_UNKNOWN` for each observation, or one of them for all."""
        match node:
            case ast.Constant(bool(truth)):
                return np.float64(truth)
            case ast.BoolOp(operator, parts):
                truths = np.broadcast_arrays(*map(self._truth, parts))
                return (np.min if isinstance(operator, ast.And) else np.max)(truths, axis=0)
            case ast.UnaryOp(ast.Not(), operand):
                return 1 - self._truth(operand)
            case ast.Compare():
                links = [self._compared(*comparison) for comparison in _unchained(node)]
                return np.min(np.broadcast_arrays(*links), axis=0)
            case ast.Call(ast.Name("missing"), [argument], []):
                labels = self._labels(argument)
                gaps = np.isnan(self.number(argument)) if labels is None else coded(labels)[0] < 0
                return gaps.astype(float)
            case ast.Name(name) if name in self.found:  # A column of yes or no, on its own.
                codes, words = coded(self.series(self.found[name]))
                if {word.lower() for word in words} <= {"true", "false", "1", "0"}:
                    is_true = [word.lower() in ("true", "1") for word in words]
                    return np.array([*is_true, _UNKNOWN])[codes]  # A gap has the code -1.
        self.number(node)  # It may have a more exact complaint.
        raise self.refusal(f"{self.spelled(node)!r} is neither true nor false")

    def _compared(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Any:
        """Return the truth of one comparison, of labels or of numbers."""
        if isinstance(operator, ast.In | ast.NotIn):
            choices = getattr(right, "elts", [right])  # ('T') is no tuple, but is meant as one.
            if not choices:
                raise self.refusal("the list after `in` is empty")
            truth = np.max([self._compared(ast.Eq(), left, choice) for choice in choices], axis=0)
            return truth if isinstance(operator, ast.In) else 1 - truth
        if type(operator) not in _COMPARISONS:
            raise self.refusal("`is` is not allowed")
        ordering = not isinstance(operator, ast.Eq | ast.NotEq)
        left_labels, right_labels = self._labels(left), self._labels(right)
        if left_labels is not None:
            a, b = self._as_codes(left_labels, right, ordering)
        elif right_labels is not None:
            b, a = self._as_codes(right_labels, left, ordering)
        else:
            a, b = self._amount(left), self._amount(right)
        return np.where(np.isnan(a) | np.isnan(b), _UNKNOWN, _COMPARISONS[type(operator)](a, b))

    def _as_codes(self, labels: pd.Series, other: ast.expr, ordering: bool) -> tuple[Any, Any]:
        """Return a label column, and what it is compared with, as numbers on one scale."""
        if ordering and not is_ordered(labels):
            raise self.refusal(f"the labels of {labels.name!r} have no order")
        codes, names = coded(labels)
        if ordering:  # A category that no observation has still has its place.
            codes, names = labels.cat.codes.to_numpy(), list(map(as_seen, labels.cat.categories))
        codes = np.where(codes < 0, np.nan, codes)
        other_labels = self._labels(other)
        if other_labels is not None:
            other_codes, other_names = coded(other_labels)
            return codes, np.append(pd.Index(names).get_indexer(other_names), np.nan)[other_codes]
        if not isinstance(other, ast.Constant | ast.UnaryOp):
            raise self.refusal(
                f"{labels.name!r} holds labels, so put {self.spelled(other)!r} in quotes"
            )
        wanted = as_seen(other.value if isinstance(other, ast.Constant) else self.number(other))
        if isinstance(getattr(other, "value", None), bool):  # R and Excel write TRUE.
            wanted = next((name for name in names if name.lower() == wanted.lower()), wanted)
        if wanted not in names:
            wanted = self.aliases.get(wanted, wanted)
        if wanted in names:
            notify_of_cases(labels.name, [n for n in names if n.casefold() == wanted.casefold()])
            return codes, names.index(wanted)
        error = unknown_name(wanted, names, f"{labels.name} called")
        if ordering:
            raise error
        # An unknown label is merely unequal to all: this table may lack what another has.
        self.remarks.append(str(error))
        return codes, -1

    def _amount(self, node: ast.expr) -> Any:
        """Return the values of some arithmetic. A numeric code may be quoted, as a label is."""
        if isinstance(node, ast.Constant) and isinstance(node.value, str | bool):
            try:
                return float(node.value)
            except ValueError:
                raise self.refusal(
                    f"the label {node.value!r} is not compared with a column of labels"
                ) from None
        return self.number(node)

    def _labels(self, node: ast.expr) -> pd.Series | None:
        """Return the column that a part names, if it holds labels."""
        if not (isinstance(node, ast.Name) and node.id in self.found):
            return None
        column = self.series(self.found[node.id])
        if isinstance(column.dtype, pd.CategoricalDtype) and not is_ordered(column):
            return None if column.cat.categories.dtype.kind in "iuf" else column
        return None if column.dtype.kind in "iuf" else column

    def _numbers(self, name: str) -> NDArray[np.float64]:
        try:
            return self.series(name).astype(float).to_numpy()
        except (TypeError, ValueError):
            raise self.refusal(f"{name!r} holds labels, not numbers") from None


def _unchained(node: ast.Compare) -> Iterator[tuple[ast.cmpop, ast.expr, ast.expr]]:
    """Yield the operator and the two sides of each comparison in a chain."""
    return zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
