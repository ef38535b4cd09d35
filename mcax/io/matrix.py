"""A table whose measurements stay sparse, or on disk, until they are needed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import FileError, size_text
from mcax.io.provenance import measured_columns, provenance, with_provenance
from mcax.limits import check_memory

_CHOOSE_GENES = (
    "Choose genes with --variables (variables= in Python), --most-variable or --most-detected."
)


@dataclass(frozen=True)
class Matrix:
    """Measurements, and everything else that is known of the observations.

    Attributes
    ----------
    values
        Observations x variables: a NumPy array, a SciPy CSR array or an HDF5 dataset.
    variables
        The names of the columns of `values`.
    annotations
        Labels and bookkeeping, indexed by the observations' labels.
    record
        The provenance.
    order
        The names of all columns, as the table had them.
    """

    values: Any
    variables: list[Any]
    annotations: pd.DataFrame
    record: dict[str, Any]
    order: list[Any]

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        """Split a table into its measurements and the rest."""
        variables = measured_columns(table)
        values = table[variables].to_numpy(dtype=float, na_value=np.nan)
        return cls(values, variables, table.drop(columns=variables), provenance(table), list(table))

    @property
    def is_sparse(self) -> bool:
        """Whether `values` holds only what is not zero."""
        return hasattr(self.values, "toarray")

    def dense(self) -> NDArray[Any]:
        """Return the measurements as an array, if memory allows."""
        if isinstance(self.values, np.ndarray):
            return self.values
        if not self.is_sparse:
            return self._read(slice(None), len(self.variables))
        check_room(self.values.shape, self.values.dtype.itemsize)
        return self.values.toarray()

    def keep_variables(self, names: Iterable[Any]) -> Self:
        """Return the matrix with only those of its variables that are named, in their order."""
        wanted = set(names)
        places = [place for place, name in enumerate(self.variables) if name in wanted]
        if len(places) == len(self.variables):
            return self
        variables = [self.variables[place] for place in places]
        in_memory = self.is_sparse or isinstance(self.values, np.ndarray)
        values = self.values[:, places] if in_memory else self._read(places, len(places))
        return replace(self, values=values, variables=variables)

    def keep_observations(self, keep: NDArray[np.bool_]) -> Self:
        """Return the matrix with only the observations that a mask marks."""
        values = self.values if self.is_sparse else self.dense()
        return replace(self, values=values[keep], annotations=self.annotations.loc[keep])

    def set_aside(self, names: Iterable[Any]) -> Self:
        """Return the matrix with the named variables turned into bookkeeping."""
        aside = self.keep_variables(names)
        moved = pd.DataFrame(aside.dense(), self.annotations.index, aside.variables, copy=True)
        return replace(
            self.keep_variables(set(self.variables) - set(aside.variables)),
            annotations=pd.concat([self.annotations, moved], axis=1),
            record=self.record | {"bookkeeping": self.record["bookkeeping"] + aside.variables},
        )

    def to_table(self) -> pd.DataFrame:
        """Return the dense table, which shares no memory with the matrix."""
        shared = isinstance(self.values, np.ndarray)
        table = pd.DataFrame(self.dense(), columns=self.variables, copy=shared)
        if len(self.annotations.columns):
            table = pd.concat([table, self.annotations.reset_index(drop=True)], axis=1)
        if (order := [name for name in self.order if name in table.columns]) != list(table):
            table = table[order]
        table.index = self.annotations.index
        return with_provenance(table, self.record)

    def _read(self, places: list[int] | slice, count: int) -> NDArray[Any]:
        """Fetch some columns of a matrix that is on disk."""
        check_room((len(self.annotations), count), self.values.dtype.itemsize)
        try:
            return np.asarray(self.values[:, places])
        except OSError as error:
            name = self.values.file.filename
            raise FileError(f"Cannot read {name}: it is damaged ({error}).") from error


def check_room(shape: tuple[int, int], itemsize: int, remedy: str = _CHOOSE_GENES) -> None:
    """Raise unless a dense matrix, and one working copy of it, fit in memory."""
    size = shape[0] * shape[1] * itemsize
    check_memory(
        2 * size,
        f"As a dense table, {shape[0]:,} observations x {shape[1]:,} variables need "
        f"{size_text(size)}. Working on it",
        remedy,
    )
