"""Read a list of genes or cells: one name a line or a table, with or without header and quotes."""

import csv
import re
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Self

import pandas as pd

from mcax.io.content import unpacked
from mcax.io.genes import holds_ids, holds_symbols
from mcax.io.names import numbered, squashed
from mcax.io.source import Source
from mcax.io.tabular.decoding import to_utf8
from mcax.io.tabular.values import MISSING_LABELS

# Titles of a column of cells, after `squashed`: "barcode", "cell_id", "bc_wells".
_CELL_COLUMN = re.compile(r"(cell)?barcodes?|bcwells|cells?(ids?|names?)?|obsnames")
# What R and pandas call a column that has no name: "x", "V1", "Unnamed: 0".
_UNNAMED = re.compile(r"|x|0|v1|id|index|value|unnamed0|rownames.*|colnames.*")


@dataclass(frozen=True)
class NameList:
    """The cells of a list's lines. Its matrix tells whether the first line is a header."""

    name: str
    rows: list[list[str]]

    @classmethod
    def read(cls, path: Path, source: Source) -> Self:
        """Split a file into lines, and these by the separator that all of them have."""
        content = to_utf8(unpacked(path, source), replace(source, path=path, facts={}))
        lines = [line.strip(" ") for line in content.decode().split("\n") if line.strip()]
        # The first line may be a header, with fewer separators than the rest.
        sample = lines[1:200] or lines
        separator = next((mark for mark in "\t,;" if all(mark in line for line in sample)), "\t")
        # Names may hold spaces, so those part only quoted cells, or an ID or a number from a name.
        if separator == "\t" and all(re.match(r'"[^"]*" "|(ENS\S+|\d+) \S+$', s) for s in sample):
            separator = " "
        try:
            if b'"' in content:  # Line by line, so that a stray quote swallows no other line.
                rows = [next(csv.reader([line], delimiter=separator)) for line in lines]
            else:
                rows = [line.split(separator) for line in lines]
        except csv.Error as error:
            raise source.error(f"{path.name} is not a list of names ({error}).") from error
        return cls(path.name, rows)

    @property
    def lengths(self) -> list[int]:
        """How many names it may hold, the likelier count first."""
        if len(self.rows) < 2:
            return [len(self.rows)]
        first = [squashed(cell) for cell in self.rows[0]]
        if any(_CELL_COLUMN.fullmatch(c) or holds_symbols(c) or holds_ids(c) for c in first):
            return [len(self.rows) - 1]
        # R's write.table leaves out the cell above the row names.
        may_be_header = _UNNAMED.fullmatch(first[0]) or len(first) == len(self.rows[1]) - 1
        return [len(self.rows) - 1, len(self.rows)] if may_be_header else [len(self.rows)]

    @property
    def is_cell_rangers(self) -> bool:
        """Whether it has identifiers and symbols without a header, as 10x's own list does."""
        return self.lengths == [len(self.rows)] and len(self.rows[0]) > 1

    def genes(self, count: int, symbols: Self | None) -> pd.DataFrame:
        """Return what is known of the genes, indexed by their symbols where they have any."""
        table = self._table(count, ("gene_id", "gene_name", "feature_type"))
        if symbols and len(symbols.rows) == count:
            table["gene_name"] = [row[0] for row in symbols.rows]
        names = table.iloc[:, 0]
        for column in filter(holds_symbols, table.columns):
            # In a list without symbols, the second column is a kind of feature or a position.
            if 2 * table[column].nunique() > count and not table[column].str.isdecimal().all():
                names = table[column].where(~table[column].isin(MISSING_LABELS), names)
                break
        return table.set_axis(pd.Index(names.to_numpy(object)))

    def cells(self, count: int) -> pd.DataFrame:
        """Return the cells' labels and numbers, if the list names any, indexed by barcode."""
        table = self._table(count, ("barcode",))
        naming = [column for column in table if _CELL_COLUMN.fullmatch(squashed(column))]
        column = next((name for name in naming if table[name].is_unique), table.columns[0])
        barcodes = pd.Index(table.pop(column).to_numpy(object), name="barcode")
        if count == len(self.rows):
            return pd.DataFrame(index=barcodes)
        labels = {name: _with_numbers(table[name]) for name in table}
        return pd.DataFrame(labels, table.index).set_axis(barcodes)

    def _table(self, count: int, usual: tuple[str, ...]) -> pd.DataFrame:
        """Return the last `count` lines as text, under their header or else the `usual` names."""
        body = zip_longest(*self.rows[len(self.rows) - count :], fillvalue="")
        columns = {place: list(map(str.strip, cells)) for place, cells in enumerate(body)}
        table = pd.DataFrame(columns or {0: []}, dtype=object)
        header = [cell.strip() for cell in self.rows[0]] if count < len(self.rows) else []
        if len(header) == table.shape[1] - 1 > 0:
            header = ["", *header]
        # R and pandas may write the rows' numbers first.
        numbers = [str(number) for number in range(count + 1)]
        if table.shape[1] > 1 and table[0].tolist() in (numbers[1:], numbers[:-1]):
            table, header = table.iloc[:, 1:], header[1:]
        named = [name for name in header if not _UNNAMED.fullmatch(squashed(name))]
        if all(re.fullmatch(r"V?\d", name) for name in named):
            header = list(usual)
        names = [*header, *(f"V{place + 1}" for place in range(len(header), table.shape[1]))]
        return table.set_axis(numbered([name or "V1" for name in names[: table.shape[1]]]), axis=1)


def _with_numbers(column: pd.Series) -> pd.Series:
    """Return a column as numbers if all of it is, and with its gaps marked."""
    column = column.where(~column.isin(MISSING_LABELS))
    try:
        return column.astype(float)
    except ValueError:
        return column
