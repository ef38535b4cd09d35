"""Read any source into a table: the public functions."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mcax.errors import FileError, InputError, McaxError, listed, unknown_name
from mcax.io.channels import not_markers
from mcax.io.combining import combine
from mcax.io.formats import h5ad, read_file
from mcax.io.formats.h5ad import is_anndata, read_anndata
from mcax.io.hints import hint_at_ct
from mcax.io.matrix import Matrix
from mcax.io.names import numbered
from mcax.io.other_tables import column_in_pandas, familiar
from mcax.io.provenance import measured_columns, numeric_columns, provenance, with_provenance
from mcax.io.source import ReadOptions, Source, option
from mcax.limits import as_names


def read(
    source: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | Any,
    *,
    variables: str | Iterable[str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    footer: int | None = None,
    variables_in: Literal["columns", "rows"] | None = None,
    index: str | None = None,
    labels: str | Iterable[str] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    bookkeeping: str | Iterable[str] | None = None,
    number_repeats: bool = False,
    keep_failed: bool = False,
    compensate: bool = False,
    layer: str | None = None,
    raw: bool = False,
    gene_names: str | None = None,
    long: Sequence[str] | None = None,
    dataset: int | None = None,
    markers_only: bool = False,
    embedding: bool = False,
) -> pd.DataFrame:
    r"""Read a table of observations x variables.

    The format is known by its content: delimited text, a workbook, Parquet, a qPCR export, FCS,
    h5ad, AnnData's zarr, loom, or a 10x or other mtx matrix. An ordinary file needs no options;
    each overrides one guess.

    Parameters
    ----------
    source
        A path, several paths, an AnnData object, or what `mcax.preparation` made of one. Several
        files are stacked, and the column ``source`` tells them apart.
    variables
        The variables to keep. A sparse matrix is made dense only after this choice. Where a file
        has both symbols and identifiers, a gene may be named by either, and is then called so.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    separator
        The character between cells, or ``"tab"``, ``"comma"``, ``"semicolon"`` or ``"space"``.
    decimal
        The decimal mark, which settles what ``1,234`` and ``1.234`` mean.
    sheet
        A workbook's sheet: its name, or its number counted from 1.
    header
        The line that holds the names, counted from 1; 0 if there is none.
    footer
        How many rows at the end to leave out.
    variables_in
        Whether the file has its variables in ``"columns"`` or in ``"rows"``.
    index
        The column that labels the rows: the observations, or the genes where these are in rows.
    labels
        Columns to keep as text, whatever they hold.
    missing
        More words or numbers that mean missing, such as ``999``.
    bookkeeping
        The numeric columns that are not analysed or prepared by default, in place of those that
        are recognised, such as ``Time``. An AnnData's ``obs`` columns always are.
    number_repeats
        Call repeated names ``a``, ``a#2``, ... in place of refusing them.
    keep_failed
        Keep the Ct values of a Biomark export whose call is Fail.
    compensate
        Compensate an FCS file with its own spillover matrix.
    layer, raw
        Read this layer of an AnnData or a loom file, or the ``raw`` matrix, in place of ``X``.
    gene_names
        The column that names all genes, such as ``"feature_name"`` of an AnnData's ``var``.
    long
        For a table with a row for each value, its columns of observations, variables and values.
    dataset
        Which data set of an FCS or LMD file to read, counted from 1.
    markers_only
        Make bookkeeping of a cytometer's channels that are no markers, such as scatter.
    embedding
        Also read an AnnData's UMAP or t-SNE, as two bookkeeping columns, for the app and the
        report to draw the cells on. `correlate` and the commands do so by themselves.

    Returns
    -------
    pandas.DataFrame
        Observations x variables, indexed by the observations' labels. Numbers have NaN for
        missing, and label columns stay as text. ``attrs["mcax"]`` records what was understood.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plate.csv")
    ...     _ = path.write_text("Plate 1\n\ncell;Nanog;Sox2\nA1;1,5;n.d.\nA2;2,25;3\n")
    ...     table = read(path)
    >>> table.to_dict("index")
    {'A1': {'Nanog': 1.5, 'Sox2': nan}, 'A2': {'Nanog': 2.25, 'Sox2': 3.0}}
    """
    options = ReadOptions(
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        sheet=sheet,
        header=header,
        footer=footer,
        variables_in=variables_in,
        index=index,
        labels=labels,
        missing=missing,
        bookkeeping=bookkeeping,
        number_repeats=number_repeats,
        keep_failed=keep_failed,
        compensate=compensate,
        layer=layer,
        raw=raw,
        gene_names=gene_names,
        long=long,
        dataset=dataset,
        markers_only=markers_only,
        embedding=embedding,
    )
    source = familiar(source)
    names = variable_names(variables, source, raw=raw)
    loaded = load(source, options, names or ())
    if isinstance(loaded, pd.DataFrame):
        hint_at_ct(loaded)
    if names is not None:
        loaded = with_variables(loaded, names)
    return loaded.to_table() if isinstance(loaded, Matrix) else loaded


def from_anndata(
    adata: Any,
    *,
    variables: str | Iterable[str] | None = None,
    layer: str | None = None,
    raw: bool = False,
) -> pd.DataFrame:
    """Return the cells x genes of an AnnData object, with its ``obs`` columns beside them.

    Parameters
    ----------
    adata
        The object, in memory or backed by a file. It is not changed.
    variables
        The genes to keep; all by default. Names of ``obs`` columns may be among them.
    layer, raw
        Read this layer, or the ``raw`` matrix, in place of ``X``.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``obs_names``. Numeric ``obs`` columns are bookkeeping, and others are text.
    """
    if not is_anndata(adata := familiar(adata)):
        raise InputError(f"Expected an AnnData object, not {type(adata).__name__}.")
    return read(adata, variables=variables, layer=layer, raw=raw)


def variable_names(variables: Any, data: Any, *, raw: bool = False) -> list[str] | None:
    """Return the option `variables` as names. It may be a mask, as ``var.highly_variable`` is."""
    if variables is None:
        return None
    variables = column_in_pandas(variables)
    genes = (data.raw if raw and data.raw is not None else data).var if is_anndata(data) else None
    if genes is not None and isinstance(variables, str) and variables not in genes.index:
        variables = genes.get(variables, data.var.get(variables, variables))
    is_list = isinstance(variables, list) and {type(one) for one in variables} in (
        {bool},
        {np.bool_},
    )
    if not is_list and not pd.api.types.is_bool_dtype(getattr(variables, "dtype", float)):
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


def load(given: Any, options: ReadOptions, asked: Iterable[str] = ()) -> pd.DataFrame | Matrix:
    """Read a source without making any matrix dense. `asked` are the names that the user gave."""
    names = frozenset([*asked, *(options.bookkeeping or ())])
    loaded: pd.DataFrame | Matrix
    if isinstance(given, Matrix):  # What a step of preparation made of an AnnData or a path.
        if options.given():
            raise InputError(f"This table is already read. Leave out {listed(options.given())}.")
        return given
    if is_anndata(given):
        facts = {"format": "AnnData"}
        sources = [Source(Path("AnnData"), options, facts, h5ad.FORMAT.options, asked=names)]
        loaded = read_anndata(given, sources[0])
    else:
        paths = _paths(given)
        # The maps of several files have nothing to do with each other.
        options = replace(options, embedding=options.embedding and len(paths) == 1)
        sources = [Source(path, options, asked=names) for path in paths]
        parts = [_read_file(source) for source in sources]
        loaded = parts[0] if len(parts) == 1 else combine(parts, [s.path for s in sources])
    _check_options_applied(options, sources)
    if options.bookkeeping is not None:
        loaded = _with_bookkeeping(loaded, options.bookkeeping)

    files = [{"name": source.name, **source.facts} for source in sources]
    if options.markers_only:
        loaded = _with_markers_only(loaded, files)
    understood: dict[str, Any] = {"files": files, "options": options.given()}
    if isinstance(loaded, Matrix):
        understood |= {"variables": len(loaded.variables)}
        return replace(loaded, record=loaded.record | {"source": understood})
    understood |= {"variables": len(measured_columns(loaded))}
    return with_provenance(loaded, provenance(loaded), source=understood)


def _with_bookkeeping(loaded: pd.DataFrame | Matrix, names: list[str]) -> pd.DataFrame | Matrix:
    if isinstance(loaded, Matrix):
        _check_known(names, loaded.order, "column")
        return loaded.set_aside(names)
    _check_known(names, numeric_columns(loaded), "numeric column")
    return with_provenance(loaded, provenance(loaded), bookkeeping=names)


def _with_markers_only(loaded: pd.DataFrame | Matrix, files: list[Any]) -> pd.DataFrame | Matrix:
    variables = loaded.variables if isinstance(loaded, Matrix) else measured_columns(loaded)
    others = not_markers(variables, files)
    if len(others) == len(variables):
        raise InputError(
            f"None of {listed(others)} is a marker. Leave out {option('markers_only')}."
        )
    if isinstance(loaded, Matrix):
        return loaded.set_aside(others)
    return _with_bookkeeping(loaded, provenance(loaded)["bookkeeping"] + others)


def _paths(given: Any) -> list[Path]:
    several = isinstance(given, Iterable) and not isinstance(given, str | pd.DataFrame)
    paths = list(given) if several and not hasattr(given, "read") else [given]
    if not paths:
        raise InputError("There is no file to read: the list of paths is empty.")
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"Cannot read a {type(path).__name__}: give a path, several paths, or one AnnData."
            )
    return [Path(os.path.expanduser(path)) for path in paths]  # noqa: PTH111 (never raises)


def _read_file(source: Source) -> pd.DataFrame | Matrix:
    try:
        if source.path.is_file():
            source.facts["bytes"] = source.path.stat().st_size
        return read_file(source)
    except McaxError:
        raise
    except FileNotFoundError:
        raise FileError(f"Cannot read {source.path}: there is no such file.") from None
    except OSError as error:
        raise FileError(f"Cannot read {source.path}: {error.strerror or error}.") from error


def _check_options_applied(options: ReadOptions, sources: Sequence[Source]) -> None:
    formats = dict.fromkeys(source.facts["format"] for source in sources)
    honoured = {
        "bookkeeping",
        "markers_only",
        *(name for source in sources for name in source.honoured),
    }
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
    unwanted = set(measured_columns(loaded)) - set(variables)
    return with_provenance(loaded.drop(columns=list(unwanted)), provenance(loaded))
