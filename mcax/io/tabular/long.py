"""Long tables, which have a row for each value: recognise them, and pivot them to wide ones."""

import re
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from mcax.errors import listed
from mcax.io.column_names import role_by_name
from mcax.io.genes import holds_ids
from mcax.io.matrix import Matrix
from mcax.io.names import has_known_gene, numbered, squashed
from mcax.io.provenance import provenance
from mcax.io.source import Source, option
from mcax.io.tables.table import Table, check_room
from mcax.io.tabular.fields import Fields
from mcax.io.tabular.orientation import names_observations, names_variables

# Titles of a column of values, after `squashed`: "count", "Normalized Expression", "Ct Mean".
_VALUE = re.compile(
    r"(raw|norm|normali[sz]ed|log2?|mean|median|rel|relative|delta|d{1,2})*(values?|counts?|umis?"
    r"|reads|expr|expression|level|abundance|intensity|signal|c[tqp]|[tc]pm|[fr]pkm|mfi|npx|rq"
    r"|conc|concentration|measurement)(values?|counts?|level|mean|sd)?"
)
_NAMES_OF_VARIABLES = ("target", "targetname", "detector", "channel", "analyte", "name", "key")
_MOST_COLUMNS = 40  # A table with more has its variables across the top.


def refuse_if_long(fields: Fields, source: Source) -> None:
    """Raise if two columns of labels say whose value, and of what, each row holds."""
    if len(fields.names) > _MOST_COLUMNS or source.options.variables_in:
        return
    places = range(len(fields.names))
    numeric = [f for f in places if not fields.is_text(f) and not _is_key(fields.names[f])]
    values = [f for f in numeric if _VALUE.fullmatch(squashed(fields.names[f]))]
    # Beside the values there may be their errors or thresholds, but not a panel of variables.
    most = 2 * len(values) + 1 if values or len(fields.names) <= 4 else 0
    if not 0 < len(numeric) <= most or has_known_gene(fields.names[field] for field in numeric):
        return
    rows = fields.words.shape[1]
    codes = {field: _encoded(fields.text(field)) for field in places if field not in numeric}
    # A key's labels repeat, but are not all the same.
    keys = [field for field in codes if 1 < len(codes[field].dictionary) < rows]
    # Some thousands of labels are enough to meet a well-known gene.
    of_genes = {key for key in keys if has_known_gene(codes[key].dictionary[:5000].to_pylist())}
    of_variables = [key for key in keys if key in of_genes or _names_variables(fields.names[key])]

    def combinations(first: int, second: int) -> int:
        both = np.asarray(codes[first].indices, np.int64) * rows + np.asarray(codes[second].indices)
        return len(np.unique(both))

    gene_keys = of_variables or (keys[::-1] if len(numeric) == 1 else [])
    pairs = [(cell, gene) for gene in gene_keys for cell in keys if cell != gene]
    counts = {pair: combinations(*pair) for pair in pairs}
    for (cell, gene), count in sorted(counts.items(), key=lambda item: -item[1]):
        # Two keys are crossed if neither follows from the other, as a donor does from a cell.
        crossed = count > max(len(codes[cell].dictionary), len(codes[gene].dictionary))
        named = bool(of_variables and values and names_observations(fields.names[cell]))
        if crossed and (count == rows or named):
            three = [fields.names[field] for field in (cell, gene, (values or numeric)[0])]
            raise source.error(
                f"it is a long table, with a row for each {three[0]!r} and {three[1]!r}. Name its "
                "columns of observations, variables and values, probably with "
                f"{option('long', tuple(three))}."
            )


def widened(fields: Fields, source: Source) -> pd.DataFrame | Matrix:
    """Return observations x variables from the three columns that the option `long` names."""
    for name in source.options.long:
        source.check_column(name, fields.names)
    cell, gene, value = map(fields.names.index, source.options.long)
    words = np.flatnonzero(fields.words[value])
    if len(words):
        raise source.error(
            f"{fields.names[value]!r} should hold the values, but has the word "
            f"{fields.text(value)[words[0]].as_py()!r} at {fields.place(value, words[0])}. Name "
            f"the values last, and the words that mean missing with {option('missing')}."
        )
    text = {f: pd.Series(np.asarray(fields.text(f), object), dtype=object) for f in (cell, gene)}
    text = {field: as_spelled_first(column, source) for field, column in text.items()}
    for field, column in text.items():
        empty = np.flatnonzero(column == "")
        if len(empty):
            raise source.error(f"{fields.place(field, empty[0])} has no {fields.names[field]!r}.")

    # A column that never differs within an observation is a label of it.
    keys = {fields.names[cell]: text[cell]}
    observation = pd.factorize(text[cell])[0]
    first = np.unique(observation, return_index=True)[1][observation]
    named = [field for field, name in enumerate(fields.names) if name]
    for field in (field for field in named if field not in (cell, gene, value)):
        column = np.asarray(fields.text(field), object)
        if (column == column[first]).all() and not np.isfinite(fields.numbers[field]).all():
            keys[fields.names[field]] = pd.Series(column, dtype=object).where(column != "")
    numbers = fields.numbers[value]
    # Programs that count leave the zeros out.
    present = numbers[np.isfinite(numbers)]
    counts_only = bool(len(present) and ((present >= 1) & (present % 1 == 0)).all())
    table, repeats = averaged(pd.DataFrame(keys), text[gene], numbers, zeros=counts_only)
    source.facts["long"] = list(source.options.long)
    if repeats.max() > 1:
        source.notify(
            f"up to {repeats.max()} rows have the same {listed(source.options.long[:2])}, and "
            "their values are averaged."
        )
    absent = text[cell].nunique() * text[gene].nunique() - len(repeats)
    if absent:
        meaning = "0, as these are counts without zeros" if counts_only else "missing"
        source.notify(f"{absent:,} values have no row, and are read as {meaning}.")
    return table


def as_spelled_first(names: pd.Series, source: Source) -> pd.Series:
    """Unify names that look the same (Unicode NFKC), and warn of any that nearly do."""
    first: dict[str, str] = {}
    spelled = {name: first.setdefault(normalize("NFKC", name), name) for name in names.unique()}
    alike = pd.Series(list(first.values()), [seen.casefold().rstrip(".") for seen in first], object)
    doubtful = alike[alike.index.duplicated(keep=False)].sort_index()
    if len(doubtful):
        source.notify(f"{listed(doubtful, 4)} are nearly the same names, and are kept apart.")
    return names.map(spelled).astype(object) if len(first) < len(spelled) else names


def averaged(
    observations: pd.DataFrame, variables: pd.Series, values: NDArray[Any], *, zeros: bool = False
) -> tuple[pd.DataFrame | Matrix, NDArray[np.intp]]:
    """Return the mean value of each observation and variable, both in the order of their first row.

    Parameters
    ----------
    observations
        For each value, its observation's name and then its labels. Together they tell one apart.
    variables, values
        For each value, its variable's name and itself. Missing values are left out of a mean.
    zeros
        Whether a value that has no row is 0, in a sparse matrix. Otherwise it is missing.

    Returns
    -------
    table, counts
        The wide table, and the number of rows of each value that has any.
    """
    from scipy import sparse

    rows = observations.groupby(list(observations), sort=False, dropna=False).ngroup().to_numpy()
    columns, names = pd.factorize(variables)
    flat_places = rows.astype(np.int64) * len(names) + columns
    means = pd.Series(values).groupby(flat_places).agg(["mean", "size"])
    places = np.divmod(means.index.to_numpy(), len(names))
    first_rows = np.unique(rows, return_index=True)[1]
    labels = observations.iloc[first_rows].set_index(observations.columns[0])
    order = numbered([*names, *labels.columns])
    labels = labels.set_axis(order[len(names) :], axis=1)
    shape = len(labels), len(names)
    if zeros:
        wide = sparse.csr_array((means["mean"].to_numpy(), places), shape)
    else:
        check_room(shape, 8, "Are these the right columns?")
        wide = np.full(shape, np.nan)
        wide[places] = means["mean"]
    matrix = Matrix(Table.of(wide), order[: len(names)], labels, provenance(labels), order)
    return matrix if zeros else matrix.to_table(), means["size"].to_numpy()


def _encoded(text: Any) -> Any:
    """Return a column as Arrow's codes (`indices`) and distinct values (`dictionary`)."""
    codes = pc.dictionary_encode(text)
    return codes.combine_chunks() if hasattr(codes, "chunks") else codes


def _names_variables(column: str) -> bool:
    return names_variables(column) or squashed(column) in _NAMES_OF_VARIABLES


def _is_key(column: str) -> bool:
    """Tell whether numbers under this name stand for things, and measure nothing."""
    describes = role_by_name(column) is not None
    return not column or describes or holds_ids(column) or names_observations(column)
