"""`read`: any source as a DataFrame, through the same stages as `load`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from mcax.data import stages
from mcax.data.assays.advice import advise_on_reading
from mcax.data.cells import FOR_ALL_TRIPLES
from mcax.data.request import Request
from mcax.data.steps import take_steps
from mcax.errors import InputError
from mcax.io.formats.h5ad import is_anndata
from mcax.io.matrix import Matrix
from mcax.io.other_tables import as_known_type
from mcax.io.sources import variable_names
from mcax.preparation.selection import VARIANCE


def read(
    source: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | Any,
    *,
    assay: str | None = None,
    without: str | Iterable[str] | None = None,
    keep_poor: bool = False,
    variables: str | Iterable[str] | None = None,
    features: str | None = None,
    metadata: str | os.PathLike[str] | pd.DataFrame | None = None,
    from_names: str | None = None,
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
    compensate: bool | str | os.PathLike[str] | pd.DataFrame = False,
    layer: str | None = None,
    raw: bool = False,
    gene_names: str | None = None,
    long: Sequence[str] | None = None,
    dataset: int | None = None,
    markers_only: bool = False,
    embedding: bool = False,
    roles: Any = None,
    rename: Mapping[str, str] | None = None,
    from_file_names: str | None = None,
    keep_no_ct: bool = False,
) -> pd.DataFrame:
    r"""Read a table of observations x variables.

    The format is known by its content: delimited text, a workbook, Parquet, a qPCR export, FCS,
    h5ad, h5mu, the zarr of either, loom, or a 10x or other mtx matrix. An ordinary file needs no
    options; each overrides one guess. `load` does the same, and keeps a large matrix lazy.

    Parameters
    ----------
    source
        A path, several paths, an AnnData, a DataFrame, or what `mcax.preparation` made of one.
        Several files are stacked, and the column ``source`` tells them apart.
    assay
        ``"qpcr"``, ``"flow"``, ``"cytof"``, ``"umi"``, ``"adt"``, ``"imaging"``, or ``"auto"`` to
        have it recognised. Raw values are then prepared as is usual for it, poor observations are
        left out, and a notice says what was done. Analyse counts with ``method="counts"``. By
        default nothing is transformed.
    without
        Steps of the assay to leave out, as its notice names them, such as ``"compensate"``.
    keep_poor
        Keep the failed wells, shallow cells or saturated events that the assay leaves out.
    variables
        The variables to keep. A sparse matrix is made dense only after this choice. Where a file
        has both symbols and identifiers, a gene may be named by either, and is then called so.
    features
        The kind to analyse where a file has several: ``"genes"`` (the default), ``"antibodies"``,
        ``"guides"``, ``"peaks"``, ``"all"``, or a modality's name. The others become bookkeeping.
    metadata
        More labels: a sample sheet with a column of file names, or a table with one of cell names.
        A path or a DataFrame.
    from_names
        A pattern that cuts labels from the observations' names, such as ``"{stage} *"``.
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
        True compensates an FCS file with its own spillover matrix. The path of a CSV, or a
        DataFrame, gives another, with a row for each dye.
    layer, raw
        Read this layer of an AnnData or a loom file, or the ``raw`` matrix, in place of ``X``.
    gene_names
        The column that names all genes, such as ``"feature_name"`` of an AnnData's ``var``.
    long
        For a table with a row for each value, its columns of observations, variables and values.
    dataset
        Which data set of an FCS or LMD file to read, counted from 1.
    markers_only
        Make bookkeeping of the columns that are no markers, such as scatter, shape and DNA dyes.
    embedding
        Also read an AnnData's UMAP or t-SNE, as two bookkeeping columns, for the app and the
        report to draw the cells on. `load` and `correlate` do so by themselves.
    roles
        The roles of some columns, as `load` takes them.
    rename
        New names for columns, as ``{"FL1-A": "CD4"}``, in each file that has them. An FCS channel
        may be named by its stain or its detector.
    from_file_names
        A pattern that cuts labels from the files' names, such as ``"{donor}_{treatment}"``.
    keep_no_ct
        Keep the 999 of a Biomark export, so that only its failed calls are missing.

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
    options = dict(locals())  # Each parameter is an option of `load` of the same name.
    source = as_known_type(options.pop("source"))
    options["variables"] = variable_names(variables, source, raw=raw)
    # A DataFrame cannot leave the choice of genes to its analysis, so an assay makes it here.
    request = Request.of(
        **options, most_genes=FOR_ALL_TRIPLES, variability=VARIANCE, makes_cells=False
    )
    table, steps = stages.plan_steps(stages.opened(source, request), request)
    table = take_steps(table, steps, request.also)
    if assay is None:
        table = advise_on_reading(table)
    return table.to_table() if isinstance(table, Matrix) else table


def from_anndata(
    adata: Any,
    *,
    variables: str | Iterable[str] | None = None,
    layer: str | None = None,
    raw: bool = False,
) -> pd.DataFrame:
    """Return the cells x genes of an AnnData object, with its ``obs`` columns beside them.

    `read` does the same. This stays for programs that import it from ``mcax.io``.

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
    adata = as_known_type(adata)
    if not is_anndata(adata):
        raise InputError(f"Expected an AnnData object, not {type(adata).__name__}.")
    return read(adata, variables=variables, layer=layer, raw=raw)
