"""`Matrix`: measurements that stay sparse or on disk, with their labels and provenance."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.caching import cached
from mcax.errors import listed, notify
from mcax.io.names import numbered
from mcax.io.provenance import numeric_columns, provenance, with_provenance
from mcax.io.tables.stores import InMemory
from mcax.io.tables.table import SideBySide, Table


@dataclass(frozen=True, repr=False)
class Matrix:
    """What goes from a reader through the steps of preparation to an analysis.

    Like a DataFrame, it has a length, an `index` and `columns`, and gives a column by its name.

    Attributes
    ----------
    values
        Observations x variables, read in blocks.
    variables
        The names of the columns of `values`.
    annotations
        All other columns, such as labels and bookkeeping, indexed by the observations' labels.
    record
        The provenance.
    order
        The names of all columns, as the table had them.
    """

    values: Table
    variables: list[Any]
    annotations: pd.DataFrame
    record: dict[str, Any]
    order: list[Any]

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        """Split a table into its measurements and the rest."""
        return cls.around(table).split()

    @classmethod
    def around(cls, table: pd.DataFrame) -> Self:
        """Wrap a table whole, as annotations, so that nothing is copied or converted."""
        return cls(Table.of(np.empty((len(table), 0))), [], table, provenance(table), list(table))

    def __len__(self) -> int:
        return len(self.annotations)

    def __getitem__(self, name: Any) -> pd.Series:
        if name not in self.places:
            return self.annotations[name]
        values = self.values.keep_columns([self.places[name]]).dense(self.values.dtype)
        return pd.Series(values[:, 0], self.index, name=name)

    def __repr__(self) -> str:
        steps = ", ".join(step["step"] for step in self.record["preparation"]) or "nothing"
        return (
            f"<{len(self):,} observations x {len(self.measured):,} variables, read in blocks, "
            f"after {steps}: {listed(self.measured, 4)}>"
        )

    @property
    def index(self) -> pd.Index:
        """The observations' labels."""
        return self.annotations.index

    @cached
    def columns(self) -> pd.Index:
        """The names of all columns, in order."""
        present = {*self.variables, *self.annotations.columns}
        return pd.Index([name for name in self.order if name in present], dtype=object)

    @cached
    def places(self) -> dict[Any, int]:
        """Each variable's column in `values`."""
        return {name: place for place, name in enumerate(self.variables)}

    @property
    def measured(self) -> list[Any]:
        """The columns that are analysed by default, in order."""
        numeric = set(numeric_columns(self.annotations)) - set(self.record["bookkeeping"])
        return [name for name in self.columns if name in self.places or name in numeric]

    def keep_variables(self, names: Iterable[Any]) -> Self:
        """Return the matrix with only those of its variables that are named, in their order."""
        places = sorted({self.places[name] for name in names if name in self.places})
        if len(places) == len(self.variables):
            return self
        variables = [self.variables[place] for place in places]
        return replace(self, values=self.values.keep_columns(places), variables=variables)

    def keep_observations(self, keep: NDArray[np.bool_]) -> Self:
        """Return the matrix with only the observations that a mask marks."""
        values = self.values.keep_rows(keep)
        return replace(self, values=values, annotations=self.annotations.loc[keep])

    def set_aside(self, names: Iterable[Any]) -> Self:
        """Return the matrix with the named variables turned into bookkeeping."""
        aside = self.keep_variables(names)
        moved = pd.DataFrame(aside.values.dense(self.values.dtype), self.index, aside.variables)
        return replace(
            self.keep_variables(set(self.variables) - set(aside.variables)),
            annotations=pd.concat([self.annotations, moved], axis=1),
            record=self.record | {"bookkeeping": self.record["bookkeeping"] + aside.variables},
        )

    def as_variables(self, names: Iterable[Any]) -> Self:
        """Return the matrix with the named numeric annotations among its variables."""
        numeric = set(numeric_columns(self.annotations))
        moved = [name for name in names if name in numeric]
        if not moved:
            return self
        more = self.annotations[moved].to_numpy(float, na_value=np.nan)
        # A large table stays in its store, and the new columns are read beside it.
        if self.values.stays_lazy:
            values = Table.of(SideBySide(self.values, more))
        else:
            values = Table.of(np.hstack([self.values.dense(), more]) if self.variables else more)
        variables = [*self.variables, *moved]
        bookkeeping = [name for name in self.record["bookkeeping"] if name not in moved]
        record = self.record | {"bookkeeping": bookkeeping}
        annotations = self.annotations.drop(columns=moved)
        return replace(
            self, values=values, variables=variables, annotations=annotations, record=record
        )

    def split(self) -> Self:
        """Return the matrix with its measurements in `values`, where `around` leaves none."""
        if self.variables:
            return self
        variables = self.measured
        values = InMemory(self.annotations[variables].to_numpy(dtype=float, na_value=np.nan))
        annotations = self.annotations.drop(columns=variables)
        return replace(self, values=Table.of(values), variables=variables, annotations=annotations)

    def with_labels(self, labels: pd.DataFrame) -> Self:
        """Return the matrix with more columns, row for row. Those of numbers are bookkeeping."""
        present = list(map(str, self.columns))
        names = numbered([*present, *map(str, labels)])[len(present) :]
        changed = [new for old, new in zip(labels, names, strict=True) if new != str(old)]
        if changed:
            notify(f"The table has such columns already, so the new ones are {listed(changed)}.")
        labels = labels.set_axis(names, axis=1).set_axis(self.index)
        annotations = pd.concat([self.annotations, labels], axis=1)
        record = self.record | {"bookkeeping": self.record["bookkeeping"] + numeric_columns(labels)}
        order = list(dict.fromkeys([*self.columns, *names]))
        return replace(self, annotations=annotations, record=record, order=order)

    def to_table(self) -> pd.DataFrame:
        """Return it as a dense DataFrame, whose measurements are a copy."""
        values = self.values.dense(self.values.dtype)
        table = pd.DataFrame(values, columns=self.variables, copy=False)
        if len(self.annotations.columns):
            table = pd.concat([table, self.annotations.reset_index(drop=True)], axis=1)
        if self.columns.tolist() != list(table):  # Reordering copies every value.
            table = table[self.columns.tolist()]
        table.index = self.index
        return with_provenance(table, self.record)
