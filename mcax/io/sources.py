"""From sources to one table, in two stages: read each file, then correct, join and label them.

`mcax.data` looks at the files in between, and may add to the options of the second stage.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from mcax.errors import InputError, listed, unknown_name
from mcax.files import expand_patterns
from mcax.io import spillover
from mcax.io.channels import not_markers, raw_twin
from mcax.io.column_names import roles_by_names
from mcax.io.combining import combine, file_labels, renamed, short_labels
from mcax.io.features import GENES, with_one_kind
from mcax.io.formats import h5ad, read_file
from mcax.io.formats.h5ad import is_anndata, read_anndata
from mcax.io.formats.wells import NO_CT
from mcax.io.labels import notify_of_cases
from mcax.io.matrix import Matrix
from mcax.io.metadata import labels_from_sheet
from mcax.io.name_patterns import labels_from_files, labels_from_names
from mcax.io.names import numbered, repeated
from mcax.io.other_tables import column_in_pandas
from mcax.io.provenance import (
    TECHNICAL,
    Role,
    numeric_columns,
    provenance,
    with_provenance,
    with_roles,
)
from mcax.io.source import ReadOptions, Source, option
from mcax.io.spillover_tables import read_spillover
from mcax.limits import as_names

Loaded: TypeAlias = pd.DataFrame | Matrix
_MOST_LABELS = 1000  # A column with more holds names, and not groups.
# The options that this module applies, and which therefore suit every format.
_CHOOSING_OPTIONS = ("bookkeeping", "markers_only", "features", "keep_no_ct")
_NAMING_OPTIONS = ("metadata", "from_names", "from_file_names", "rename")


@dataclass(frozen=True)
class Files:
    """Each source, with its table as it was read. No matrix is made dense."""

    sources: list[Source]
    parts: list[Loaded]

    @classmethod
    def read(
        cls, given: Any, options: ReadOptions, asked: Iterable[str] = (), prefers: str = GENES
    ) -> Self:
        """Read paths, an AnnData or a DataFrame. `asked` are the names that the user gave."""
        names = frozenset([*asked, *(options.bookkeeping or ())])
        if is_anndata(given) or isinstance(given, pd.DataFrame):
            kind = "AnnData" if is_anndata(given) else "DataFrame"
            source = Source(Path(kind), options, {"format": kind}, asked=names, prefers=prefers)
            sources, parts = [source], [_read_object(given, source)]
        else:
            paths = _paths(given)
            # The maps of several files have nothing to do with each other.
            options = replace(options, embedding=options.embedding and len(paths) == 1)
            sources = [Source(path, options, asked=names, prefers=prefers) for path in paths]
            parts = list(map(read_file, sources))
        _check_options_applied(options, sources)
        labels = file_labels([source.path for source in sources])
        shortened = short_labels(labels)
        for source, part, full, short in zip(sources, parts, labels, shortened, strict=True):
            source.label = short
            source.observations = len(part)
            if short != full:
                source.facts |= {"label": short, "full_label": full}
            if "channels" in source.facts:
                source.facts["spillover"] = spillover.state_of(part, source)
        if options.rename:
            parts = _with_new_names(parts, sources, options.rename)
        return cls(sources, list(map(with_one_kind, parts, sources)))

    def joined(self, options: ReadOptions, *, compensate_unused: bool = False) -> Loaded:
        """Return the files as one table, which uses up their parts.

        With `compensate_unused`, each file is compensated if its own matrix is still to be applied.
        """
        # 1. Correct each file, and stack them.
        given = None if isinstance(options.compensate, bool) else read_spillover(options.compensate)
        parts = list(self.parts)
        for place, source in enumerate(self.sources):
            is_due = compensate_unused and source.facts.get("spillover") == spillover.UNUSED
            if is_due or given or (options.compensate and "channels" in source.facts):
                parts[place] = spillover.compensated(_as_table(parts[place]), given, source)
            if source.facts["format"].startswith("Biomark") and not options.keep_no_ct:
                parts[place] = _as_table(parts[place]).replace(NO_CT, np.nan)
            if options.markers_only:
                parts[place] = _named_for_stains(parts[place], source)
        file_names = [source.label for source in self.sources]
        loaded = parts[0] if len(parts) == 1 else combine(parts, file_names)

        # 2. Add labels from names and from a sheet.
        if options.from_names is not None:
            loaded = _with_labels(loaded, labels_from_names(loaded.index, options.from_names))
        before = set(loaded.columns)
        if options.from_file_names is not None:
            loaded = _with_labels(loaded, labels_from_files(self.sources, options.from_file_names))
        if options.bookkeeping is not None:
            loaded = _with_bookkeeping(loaded, options.bookkeeping)
        understood: dict[str, Any] = {}
        if options.metadata is not None:
            labels, matched = labels_from_sheet(options.metadata, as_matrix(loaded), self.sources)
            understood["metadata"] = matched
            loaded = _with_labels(loaded, labels)
        added = [name for name in loaded.columns if name not in before]
        if added:
            understood["added"] = added
        for name, column in as_matrix(loaded).annotations.select_dtypes(exclude="number").items():
            distinct = column.dropna().astype(str).unique()
            if len(distinct) <= _MOST_LABELS:
                notify_of_cases(name, distinct)

        # 3. Choose the markers, and record how the table was read.
        files = [{"name": source.name, **source.facts} for source in self.sources]
        if options.markers_only:
            loaded = _with_markers_only(loaded, files)
        understood |= {"files": files, "options": options.given()}
        return recording(loaded, source=understood | {"variables": len(variables_of(loaded))})


def read_as_it_is(given: Any, options: ReadOptions, asked: Iterable[str] = ()) -> Loaded:
    """Read a source, and prepare nothing. `asked` are the names that the user gave."""
    return Files.read(given, options, asked).joined(options)


def variables_of(loaded: Loaded) -> list[Any]:
    """Return the names of the measurements."""
    return as_matrix(loaded).measured


def as_matrix(loaded: Loaded) -> Matrix:
    """Return a table as a `Matrix`, without a copy. A DataFrame is wrapped whole."""
    return loaded if isinstance(loaded, Matrix) else Matrix.around(loaded)


def recording(loaded: Loaded, **changes: Any) -> Loaded:
    """Return a table that the caller owns, with some entries of its record changed."""
    if isinstance(loaded, Matrix):
        return replace(loaded, record=loaded.record | changes)
    return with_provenance(loaded, provenance(loaded), **changes)


def set_aside(loaded: Loaded, roles: Mapping[str, Role]) -> Loaded:
    """Return a table that the caller owns, in which some columns have roles other than variable."""
    if isinstance(loaded, Matrix) and loaded.variables:
        loaded = loaded.set_aside(roles)
    matrix = as_matrix(loaded)
    numeric = set(numeric_columns(matrix.annotations))
    bookkeeping = [*matrix.record["bookkeeping"], *(name for name in roles if name in numeric)]
    record = with_roles(matrix.record, dict(roles))
    return recording(loaded, **record | {"bookkeeping": list(dict.fromkeys(bookkeeping))})


def variable_names(variables: Any, data: Any, *, raw: bool = False) -> list[str] | None:
    """Return the option `variables` as names. It may be a mask, as ``var.highly_variable`` is."""
    if variables is None:
        return None
    variables = column_in_pandas(variables)
    genes = (data.raw if raw and data.raw is not None else data).var if is_anndata(data) else None
    # A single name that is no gene may be a column of var, such as "highly_variable".
    if genes is not None and isinstance(variables, str) and variables not in genes.index:
        variables = genes.get(variables, data.var.get(variables, variables))
    types = set(map(type, variables)) if isinstance(variables, list) else set()
    is_list_of_bools = types in ({bool}, {np.bool_})
    if not is_list_of_bools and not pd.api.types.is_bool_dtype(getattr(variables, "dtype", float)):
        return as_names(variables)
    mask = pd.Series(variables).fillna(False).to_numpy(bool)
    names = getattr(data, "columns", []) if genes is None else genes.index
    if isinstance(variables, pd.Series) and not isinstance(variables.index, pd.RangeIndex):
        names = variables.index
    if len(names) != len(mask):
        raise InputError(
            f"variables is a mask of {len(mask):,}, for {len(names):,} named variables. Give a "
            "Series that is indexed by their names, or the names."
        )
    return list(compress(numbered(list(map(str, names))), mask))


def _as_table(loaded: Loaded) -> pd.DataFrame:
    return loaded.to_table() if isinstance(loaded, Matrix) else loaded


def _read_object(given: Any, source: Source) -> Loaded:
    """Read an AnnData or a DataFrame that is already in memory."""
    if is_anndata(given):
        source.honoured = h5ad.FORMAT.options
        return read_anndata(given, source)
    table = given.rename(columns=str).copy()
    repeats = repeated(table.columns)
    if repeats:
        raise InputError(f"More than one column is called {listed(repeats)}. Rename them.")
    known = provenance(table).get("roles", {})  # A table that mcax made has been looked at.
    roles = {name: role for name, role in roles_by_names(table).items() if name not in known}
    return set_aside(table, roles)


def _with_new_names(
    parts: list[Loaded], sources: list[Source], names: Mapping[str, str]
) -> list[Loaded]:
    """Rename columns in each file that has them. An FCS channel is known by $PnN too."""
    known, renamed_parts = set[str](), []
    for part, source in zip(parts, sources, strict=True):
        columns = {channel: name for name, channel in source.facts.get("channels", {}).items()}
        columns |= {name: name for name in part.columns}
        known |= set(columns)
        changes = {columns[old]: new for old, new in names.items() if old in columns}
        clashes = repeated(changes.get(name, name) for name in part.columns)
        if clashes:
            raise source.error(f"after renaming, two columns would be called {listed(clashes)}.")
        for key in {"channels", "shared_stains"} & set(source.facts):
            source.facts[key] = {changes.get(k, k): v for k, v in source.facts[key].items()}
        renamed_parts.append(renamed(part, changes))
    # A replay may ask for the names of a panel that is not among these files.
    asked = [name for name in names if name not in sources[0].asked]
    _check_known(asked, sorted(known), "column to rename called")
    return renamed_parts


def _with_labels(loaded: Loaded, labels: pd.DataFrame) -> Loaded:
    matrix = as_matrix(loaded).with_labels(labels)
    if isinstance(loaded, Matrix):
        return matrix
    return with_provenance(matrix.annotations, matrix.record)


def _named_for_stains(part: Loaded, source: Source) -> Loaded:
    """Name compensated channels for their stains, which only their raw twins also have."""
    channels, stains = (source.facts.get(key, {}) for key in ("channels", "shared_stains"))
    twins = {name: stains[name] for name in stains if raw_twin(channels[name]) in channels.values()}
    taken = {*repeated(twins.values()), *part.columns}
    names = {old: new for old, new in twins.items() if new not in taken and old not in source.asked}
    if not names or isinstance(part, Matrix):
        return part
    source.facts["channels"] = {names.get(name, name): channels[name] for name in channels}
    return part.rename(columns=names)


def _with_bookkeeping(loaded: Loaded, names: list[str]) -> Loaded:
    if isinstance(loaded, Matrix):
        _check_known(names, loaded.order, "column")
        return loaded.set_aside(names)
    _check_known(names, numeric_columns(loaded), "numeric column")
    return recording(loaded, bookkeeping=names)


def _with_markers_only(loaded: Loaded, files: list[Any]) -> Loaded:
    """Set aside scatter, dyes and the other variables that are no markers."""
    variables = variables_of(loaded)
    others = not_markers(variables, files)
    if len(others) == len(variables):
        remedy = f"Leave out {option('markers_only')}."
        raise InputError(f"None of {listed(others)} is a marker. {remedy}")
    return set_aside(loaded, {name: Role(TECHNICAL, what) for name, what in others.items()})


def _paths(given: Any) -> list[Path]:
    """Return the paths of one or several files, with patterns and ``~`` expanded."""
    # An open file is iterable too, but must be refused as what it is.
    several = isinstance(given, Iterable) and not isinstance(given, str | pd.DataFrame)
    paths = list(given) if several and not hasattr(given, "read") else [given]
    if not paths:
        raise InputError("There is no file to read: the list of paths is empty.")
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"Cannot read a {type(path).__name__}: give a path, several paths, or one table."
            )
    paths = expand_patterns(map(os.fspath, paths))
    return [Path(os.path.expanduser(path)) for path in paths]  # noqa: PTH111 (never raises)


def _check_options_applied(options: ReadOptions, sources: Sequence[Source]) -> None:
    """Refuse an option that none of the files' formats has any use for."""
    formats = dict.fromkeys(source.facts["format"] for source in sources)
    honoured = {*_CHOOSING_OPTIONS, *_NAMING_OPTIONS}.union(*(file.honoured for file in sources))
    if options.compensate is not True:  # Any table can take a matrix. Only FCS files hold one.
        honoured.add("compensate")
    for name in options.given():
        if name not in honoured:
            raise sources[0].error(
                f"{option(name)} does not apply to its format, {listed(formats)}. Leave it out."
            )


def _check_known(names: Iterable[str], known: Sequence[Any], kind: str) -> None:
    on_offer = set(known)
    for name in names:
        if name not in on_offer:
            raise unknown_name(name, known, kind)


def with_variables(loaded: Any, variables: list[str]) -> Any:
    """Keep the named variables of a table or a `Matrix`, and all labels and bookkeeping."""
    if isinstance(loaded, Matrix):
        _check_known(variables, loaded.order, "variable")
        return loaded.keep_variables(variables)
    _check_known(variables, list(loaded), "variable")
    unwanted = set(variables_of(loaded)) - set(variables)
    return with_provenance(loaded.drop(columns=list(unwanted)), provenance(loaded))
