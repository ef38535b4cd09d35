"""Rules that tell a column's role from its values: it behaves like no gene or marker.

Each of `RULES` is tried on a sample of the rows, and then confirmed on all of them. They hold only
where an assay says that the other columns are measurements of one kind.

The rules are mcax's own, and their thresholds are judgements. A looser one would set real genes
aside, and a stricter one would let a row number or a batch be correlated like a gene.
`tests/data/cases` has tables whose columns are easily mistaken.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.caching import cached
from mcax.io.provenance import ID, LABEL, ORDER, TECHNICAL, Role
from mcax.io.spillover import LARGEST_LOGARITHM
from mcax.preparation.evidence import is_fraction

Values = NDArray[np.float64]
_LEAST_ROWS = 20  # Fewer values fall into any pattern by chance.
_LEAST_GROUP_SIZE = 5  # The rows that an image, a sample or a level of a design has at least.
_MOST_CODES = 20  # A design has no more doses or days.
_LEAST_ROWS_FOR_CODES = 50  # In fewer rows, a gene's counts may have just a few values too.
_RUNS = 20  # The sample is so many runs of neighbouring rows.
_MOST_SAMPLED = 2**22  # Its values, which take 32 MB. Each run has from 10 to 100 rows.
_MAJORITY = 0.75  # The share of the columns that makes a table one of counts, or of logarithms.
_WIDE = 500  # More columns are a transcriptome's, and are read and tried sparingly.
_MANY_GENES = 20  # Among fewer, a gene could equal the number of detected ones by chance.
_MOST_OF_ANOTHER_SCALE = 20  # More are a second kind of measurement, and no annotation.


@dataclass(frozen=True, eq=False)
class _Context:
    """What a column is compared with: a sample of all variables, and the rows being looked at."""

    sample: Values
    """(sampled row, variable)"""
    rows: pd.DataFrame
    """Those rows, in all columns."""
    variables: list[str]
    labels: list[str]

    @classmethod
    def sampled(cls, table: pd.DataFrame, variables: list[str], labels: list[str]) -> Self:
        """Take runs of rows from all over a table, so that a running number still runs."""
        run = int(np.clip(_MOST_SAMPLED // (_RUNS * len(variables)), 10, 100))
        starts = np.linspace(0, max(len(table) - run, 0), _RUNS).astype(int)
        places = np.unique(starts[:, None] + np.arange(min(run, len(table))))
        rows = table.iloc[places] if len(table) > _RUNS * run else table
        return cls(rows[variables].to_numpy(float, na_value=np.nan), rows, variables, labels)

    @cached
    def groups(self) -> list[NDArray[np.intp]]:
        """Each label column that parts the rows into images or samples, as codes."""
        labels = (pd.factorize(self.rows[name].astype(str))[0] for name in self.labels)
        return [codes for codes in labels if 1 <= codes.max() < len(codes) / _LEAST_GROUP_SIZE]

    @cached
    def ends(self) -> tuple[Values, Values]:
        """Each variable's least and greatest value."""
        return np.fmin.reduce(self.sample), np.fmax.reduce(self.sample)

    @cached
    def varying(self) -> Values:
        """The sample without its constant variables, which say nothing of its kind."""
        least, most = self.ends
        return self.sample[:, least < most]

    @cached
    def are_counts(self) -> bool:
        """Whether most variables are whole numbers from 0 on."""
        is_count = ~(is_fraction(self.varying) | (self.varying < 0)).any(axis=0)
        return bool(is_count.sum() >= max(_MAJORITY * is_count.size, 3))

    @cached
    def distinct(self) -> float:
        """How many different values a typical variable has."""
        steps = (np.diff(np.sort(self.varying, axis=0), axis=0) > 0).sum(axis=0)
        return float(np.median(steps) + 1) if len(steps) else 1.0

    @cached
    def largest_logarithm(self) -> float:
        """The greatest value of those variables that could be logarithms, if most could."""
        maxima = np.fmax.reduce(self.varying)
        small = maxima[maxima <= LARGEST_LOGARITHM]
        if len(small) < max(_MAJORITY * len(maxima), 3) or self.are_counts:
            return np.inf
        # Linear values of dim and bright genes leave no gap between the two.
        has_gap = not ((maxima > small.max()) & (maxima <= 1.5 * small.max())).any()
        return float(small.max()) if has_gap else np.inf

    @cached
    def total(self) -> Values:
        """Each row's sum over all variables."""
        return self._over_variables(np.nan_to_num)

    @cached
    def detected(self) -> Values:
        """How many of each row's variables are above zero."""
        return self._over_variables(lambda values: values > 0)

    def _over_variables(self, term: Callable[[Values], NDArray[np.float64 | np.bool_]]) -> Values:
        sums = np.zeros(len(self.rows))
        for start in range(0, len(self.variables), _WIDE):  # So that no second table is made.
            columns = self.rows[self.variables[start : start + _WIDE]]
            sums += term(columns.to_numpy(float, na_value=np.nan)).sum(axis=1)
        return sums


def _is_row_number(values: Values, context: _Context) -> bool:
    """Tell whole numbers that rise from row to row, or nearly fill a range without a repeat."""
    if not (np.isfinite(values).all() and (values == np.floor(values)).all()):
        return False
    steps = np.diff(values)
    # Numbers may start again in each image, and skip the cells that were filtered out. A table may
    # also be sorted by a marker, but a marker rises in larger steps.
    if (steps > 0).mean() >= 0.9 and np.median(steps) <= 20:
        return True
    if len(np.unique(values)) < _LEAST_ROWS:
        return False
    # Shuffled numbers: in the whole table or in each group, they fill half of their range or more.
    for codes in (np.zeros(len(values), np.intp), *context.groups):
        largest = np.bincount(codes).max()
        if largest < _LEAST_ROWS or np.ptp(values) > 2 * largest:
            continue
        # As one complex number, a group and a value are quick to sort.
        if len(np.unique(codes + 1j * values)) == len(values):
            return True
    return False


def _is_constant(values: Values, context: _Context) -> bool:
    """Tell one value throughout, unless it is 0 or the detection limit of undetected genes."""
    if values[0] == 0 or not (values == values[0]).all():
        return False
    least, most = context.ends
    varies = least < most
    # It is a detection limit if two other variables end at the same value.
    return max((least[varies] == values[0]).sum(), (most[varies] == values[0]).sum()) < 2


def _is_constant_in_groups(values: Values, context: _Context) -> bool:
    """Tell a column that varies, but has one value in each group of some label."""
    if not np.fmin.reduce(values) < np.fmax.reduce(values):
        return False
    for codes in context.groups:
        group_value = np.empty(codes.max() + 1)
        group_value[codes] = values
        if np.array_equal(group_value[codes], values, equal_nan=True):
            return True
    return False


def _has_design_levels(values: Values, context: _Context) -> bool:
    """Tell a few round values, none of them rare, where a measurement would tail off."""
    levels, sizes = np.unique(values[~np.isnan(values)], return_counts=True)
    if not 2 <= len(levels) <= _MOST_CODES or len(values) < _LEAST_ROWS_FOR_CODES:
        return False
    if sizes.min() < _LEAST_GROUP_SIZE or (levels != levels.round(2)).any():
        return False
    if context.are_counts:  # A gene that is seldom counted has 0, 1, 2 and so on.
        return not np.array_equal(levels, np.arange(len(levels)))
    # Among continuous measurements, it must have far fewer values than they do.
    return context.distinct >= 10 * len(levels)


def _is_no_count(values: Values, context: _Context) -> bool:
    """Tell mostly fractions, or any negative value. A rare gene's estimated count is mostly 0."""
    present = values[~np.isnan(values)]
    if not context.are_counts or not len(present):
        return False
    return bool(is_fraction(present).mean() > 0.5 or present.min() < 0)


def _is_no_logarithm(values: Values, context: _Context) -> bool:
    """Tell a column that reaches over twice as high as any of the logarithms beside it."""
    return bool(np.fmax.reduce(values) > max(LARGEST_LOGARITHM, 2 * context.largest_logarithm))


def _is_detected_count(values: Values, context: _Context) -> bool:
    """Tell the number of variables above zero, but for itself and any total."""
    if not context.are_counts or len(context.variables) < _MANY_GENES:
        return False
    return bool(np.ptp(values) > 0 and np.ptp(context.detected - values) == 0)


def _is_a_total(values: Values, context: _Context) -> bool:
    """Tell the sum of the others. One that only exceeds it may be haemoglobin, or insulin."""
    others = context.total - values
    has_others = len(context.variables) > 3 and others.any()
    return bool(has_others and np.allclose(values, others, rtol=1e-4))


RULES: dict[Callable[[Values, _Context], bool], Role] = {
    _is_row_number: Role(ID, "it numbers the rows, or those of each image"),
    _is_constant: Role(TECHNICAL, "it has one value in the whole file"),
    _is_constant_in_groups: Role(LABEL, "it has one value in each image or sample"),
    _has_design_levels: Role(LABEL, "it has a few round values, as the steps of a design do"),
    _is_no_count: Role(ORDER, "it holds fractions or negative values, among counts"),
    _is_no_logarithm: Role(ORDER, "it runs far beyond the logarithms beside it"),
    _is_detected_count: Role(TECHNICAL, "it counts the variables that are detected"),
    _is_a_total: Role(TECHNICAL, "it is the total of the other variables"),
}
"""Each test of a column's (row,) values, and the role that it shows.

The order matters: a sum is taken over the columns that the earlier rules have left.
"""
# A cytometer stores some channels as whole numbers or logarithms, and others not.
_OF_ONE_SCALE = (_is_no_count, _is_no_logarithm)


def roles_by_values(table: pd.DataFrame, variables: list[str], *, is_fcs: bool) -> dict[str, Role]:
    """Return the roles of those of a table's `variables` that are no measurements.

    >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(2, (30, 4)), columns=list("abcd"))
    >>> table = counts.assign(size=counts.sum(axis=1), t=np.linspace(0, 1, 30))
    >>> found = roles_by_values(table, list(table), is_fcs=False)
    >>> {name: role.role for name, role in found.items()}
    {'t': 'order', 'size': 'technical'}
    """
    roles: dict[str, Role] = {}
    if len(table) < _LEAST_ROWS or not variables:
        return roles
    labels = table.columns.difference(variables, sort=False).tolist()
    sampled = _Context.sampled(table, variables, labels)
    with np.errstate(invalid="ignore"):  # Infinite values are refused later, by their names.
        for holds, role in RULES.items():
            if is_fcs and holds in _OF_ONE_SCALE:
                continue
            whole = _Context(sampled.sample, table, sampled.variables, labels)
            suspects = [name for name, values in _candidates(sampled) if holds(values, sampled)]
            names = [n for n in suspects if holds(table[n].to_numpy(float, na_value=np.nan), whole)]
            if holds in _OF_ONE_SCALE and len(names) > _MOST_OF_ANOTHER_SCALE:
                continue
            # If nearly nothing would be left, the table is not what the rule takes it for.
            if names and len(sampled.variables) - len(names) >= 2:
                roles |= dict.fromkeys(names, role)
                sampled = _Context.sampled(table, [n for n in variables if n not in roles], labels)
    return roles


def _candidates(context: _Context) -> list[tuple[str, Values]]:
    """Return the sampled columns worth a look. Of thousands, one of nearly all zeros is a gene."""
    columns = zip(context.variables, context.sample.T, strict=True)
    if len(context.variables) <= _WIDE:
        return list(columns)
    is_rare = (context.sample == 0).mean(axis=0) > _MAJORITY
    return [column for column, rare in zip(columns, is_rare, strict=True) if not rare]
