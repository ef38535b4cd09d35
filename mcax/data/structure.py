"""Columns that their values give away: among genes or markers, they behave like neither.

Each of `RULES` is tried on a sample of the rows, and then confirmed on all of them. They hold only
where an assay says that the other columns are measurements of one kind.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.caching import cached
from mcax.io.provenance import ID, LABEL, ORDER, TECHNICAL, Role
from mcax.io.spillover import LARGEST_LOGARITHM
from mcax.preparation.evidence import is_fraction

Values = NDArray[np.float64]
_LEAST_ROWS = 20  # Fewer values fall into any pattern by chance.
_LEAST_GROUP, _MOST_CODES, _LEAST_ROWS_FOR_CODES = 5, 20, 50
_RUNS, _RUN, _MOST_SAMPLED = 20, 100, 2**22
_MOST = 0.75  # The share of the columns that makes a table one of counts, or of logarithms.
_WIDE, _MANY_GENES = 500, 20
_MOST_OF_ANOTHER_SCALE = 20  # More are a second kind of measurement, and no annotation.


@dataclass(frozen=True, eq=False)
class _Company:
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
        run = int(np.clip(_MOST_SAMPLED // (_RUNS * len(variables)), 10, _RUN))
        starts = np.linspace(0, max(len(table) - run, 0), _RUNS).astype(int)
        places = np.unique(starts[:, None] + np.arange(min(run, len(table))))
        rows = table.iloc[places] if len(table) > _RUNS * run else table
        return cls(rows[variables].to_numpy(float, na_value=np.nan), rows, variables, labels)

    @cached
    def groups(self) -> list[NDArray[np.intp]]:
        """Each label column that parts the rows into images or samples, as codes."""
        codes = (pd.factorize(self.rows[name].astype(str))[0] for name in self.labels)
        return [one for one in codes if 1 <= one.max() < len(one) / _LEAST_GROUP]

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
        return bool(is_count.sum() >= max(_MOST * is_count.size, 3))

    @cached
    def distinct(self) -> float:
        """How many different values a typical variable has."""
        steps = (np.diff(np.sort(self.varying, axis=0), axis=0) > 0).sum(axis=0)
        return float(np.median(steps) + 1) if len(steps) else 1.0

    @cached
    def largest_logarithm(self) -> float:
        """The greatest value of those variables that could be logarithms, if most could."""
        tops = np.fmax.reduce(self.varying)
        small = tops[tops <= LARGEST_LOGARITHM]
        if len(small) < max(_MOST * len(tops), 3) or self.are_counts:
            return np.inf
        # Linear values of dim and bright genes leave no gap between the two.
        has_gap = not ((tops > small.max()) & (tops <= 1.5 * small.max())).any()
        return float(small.max()) if has_gap else np.inf

    @cached
    def total(self) -> Values:
        """Each row's sum over all variables."""
        return self._over_variables(np.nan_to_num)

    @cached
    def detected(self) -> Values:
        """How many of each row's variables are above zero."""
        return self._over_variables(lambda values: values > 0)

    def _over_variables(self, term: Callable[[Values], NDArray[np.generic]]) -> Values:
        sums = np.zeros(len(self.rows))
        for start in range(0, len(self.variables), _WIDE):  # So that no second table is made.
            some = self.rows[self.variables[start : start + _WIDE]]
            sums += term(some.to_numpy(float, na_value=np.nan)).sum(axis=1)
        return sums


def _is_whole(values: Values) -> bool:
    return bool((values == np.floor(values)).all() and np.isfinite(values).all())


def _numbers_the_cells(values: Values, company: _Company) -> bool:
    """Tell whole numbers that rise from row to row, or nearly fill a range without a repeat."""
    if not _is_whole(values):
        return False
    steps = np.diff(values)
    # A table may be sorted by a marker, but a marker rises in larger steps.
    if (steps > 0).mean() >= 0.9 and np.median(steps) <= 20:
        return True
    if len(np.unique(values)) < _LEAST_ROWS:
        return False
    for codes in (np.zeros(len(values), np.intp), *company.groups):
        largest = np.bincount(codes).max()
        if largest < _LEAST_ROWS or np.ptp(values) > 2 * largest:
            continue
        # As one complex number, a group and a value are quick to sort.
        if len(np.unique(codes + 1j * values)) == len(values):
            return True
    return False


def _describes_the_file(values: Values, company: _Company) -> bool:
    """Tell one value throughout, unless it is the floor or the ceiling of undetected genes."""
    if values[0] == 0 or not (values == values[0]).all():
        return False
    least, most = company.ends
    varies = least < most
    return max((least[varies] == values[0]).sum(), (most[varies] == values[0]).sum()) < 2


def _describes_a_group(values: Values, company: _Company) -> bool:
    if not np.fmin.reduce(values) < np.fmax.reduce(values):
        return False
    for codes in company.groups:
        one_of_each = np.empty(codes.max() + 1)
        one_of_each[codes] = values
        if np.array_equal(one_of_each[codes], values, equal_nan=True):
            return True
    return False


def _holds_steps(values: Values, company: _Company) -> bool:
    """Tell a few round values, none of them rare, where a measurement would tail off."""
    levels, sizes = np.unique(values[~np.isnan(values)], return_counts=True)
    if not 2 <= len(levels) <= _MOST_CODES or len(values) < _LEAST_ROWS_FOR_CODES:
        return False
    if sizes.min() < _LEAST_GROUP or (levels != levels.round(2)).any():
        return False
    if company.are_counts:  # A gene that is seldom counted has 0, 1, 2 and so on.
        return not np.array_equal(levels, np.arange(len(levels)))
    return company.distinct >= 10 * len(levels)


def _is_no_count(values: Values, company: _Company) -> bool:
    """Tell mostly fractions, or any negative value. A rare gene's estimated count is mostly 0."""
    present = values[~np.isnan(values)]
    if not company.are_counts or not len(present):
        return False
    return bool(is_fraction(present).mean() > 0.5 or present.min() < 0)


def _is_no_logarithm(values: Values, company: _Company) -> bool:
    return bool(np.fmax.reduce(values) > max(LARGEST_LOGARITHM, 2 * company.largest_logarithm))


def _counts_the_detected(values: Values, company: _Company) -> bool:
    """Tell the number of variables above zero, but for itself and any total."""
    if not company.are_counts or len(company.variables) < _MANY_GENES:
        return False
    return bool(np.ptp(values) > 0 and np.ptp(company.detected - values) == 0)


def _is_a_total(values: Values, company: _Company) -> bool:
    """Tell the sum of the others. One that only exceeds it may be haemoglobin, or insulin."""
    others = company.total - values
    has_others = len(company.variables) > 3 and others.any()
    return bool(has_others and np.allclose(values, others, rtol=1e-4))


class Rule(NamedTuple):
    """A test of one column's values, and the role that it shows."""

    holds: Callable[[Values, _Company], bool]
    role: Role


RULES = (
    Rule(_numbers_the_cells, Role(ID, "it numbers the rows, or those of each image")),
    Rule(_describes_the_file, Role(TECHNICAL, "it has one value in the whole file")),
    Rule(_describes_a_group, Role(LABEL, "it has one value in each image or sample")),
    Rule(_holds_steps, Role(LABEL, "it has a few round values, as the steps of a design do")),
    Rule(_is_no_count, Role(ORDER, "it holds fractions or negative values, among counts")),
    Rule(_is_no_logarithm, Role(ORDER, "it runs far beyond the logarithms beside it")),
    Rule(_counts_the_detected, Role(TECHNICAL, "it counts the variables that are detected")),
    Rule(_is_a_total, Role(TECHNICAL, "it is the total of the other variables")),
)
"""In this order: a sum is taken over the columns that the earlier rules have left."""
# A cytometer stores some channels as whole numbers or logarithms, and others not.
_OF_ONE_SCALE = (_is_no_count, _is_no_logarithm)


def roles_by_values(table: pd.DataFrame, variables: list[str], *, is_fcs: bool) -> dict[str, Role]:
    """Return those of a table's `variables` that are none.

    >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(2, (30, 4)), columns=list("abcd"))
    >>> table = counts.assign(size=counts.sum(axis=1), t=np.linspace(0, 1, 30))
    >>> found = roles_by_values(table, list(table), is_fcs=False)
    >>> {name: role.role for name, role in found.items()}
    {'t': 'order', 'size': 'technical'}
    """
    found: dict[str, Role] = {}
    if len(table) < _LEAST_ROWS or not variables:
        return found
    labels = table.columns.difference(variables, sort=False).tolist()
    some = _Company.sampled(table, variables, labels)
    with np.errstate(invalid="ignore"):  # Infinite values are refused later, by their names.
        for rule in RULES:
            if is_fcs and rule.holds in _OF_ONE_SCALE:
                continue
            whole = _Company(some.sample, table, some.variables, labels)
            names = [
                name
                for name, values in _candidates(some)
                if rule.holds(values, some)
                and rule.holds(table[name].to_numpy(float, na_value=np.nan), whole)
            ]
            if rule.holds in _OF_ONE_SCALE and len(names) > _MOST_OF_ANOTHER_SCALE:
                continue
            # If nearly nothing would be left, the table is not what the rule takes it for.
            if names and len(some.variables) - len(names) >= 2:
                found |= dict.fromkeys(names, rule.role)
                some = _Company.sampled(table, [n for n in variables if n not in found], labels)
    return found


def _candidates(company: _Company) -> list[tuple[str, Values]]:
    """Return the sampled columns worth a look. Of thousands, one of nearly all zeros is a gene."""
    columns = zip(company.variables, company.sample.T, strict=True)
    if len(company.variables) <= _WIDE:
        return list(columns)
    is_rare = (company.sample == 0).mean(axis=0) > _MOST
    return [column for column, rare in zip(columns, is_rare, strict=True) if not rare]
