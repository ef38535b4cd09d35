"""`load`: any source as `Cells`."""

from typing import Any

from mcax.data import stages
from mcax.data.assays.advice import advise_on_reading, advise_on_sentinels
from mcax.data.cells import Cells
from mcax.data.request import Request
from mcax.data.steps import take_steps
from mcax.errors import InputError, notify
from mcax.io.matrix import Matrix
from mcax.io.other_tables import as_known_type
from mcax.io.sources import as_matrix, variable_names


def load(
    source: Any,
    assay: str | None = "auto",
    roles: Any = None,
    where: str | list[str] | None = None,
    programs: Any = None,
    *,
    recipe: Any = None,
    gates: Any = None,
    variables: Any = None,
    also: Any = None,
    batches: Any = None,
    method: str | None = None,
    most_genes: int | None = None,
    variability: str = "dispersion",
    **options: Any,
) -> Cells:
    """Read any source, give each column a role, and prepare the variables as their assay needs.

    Notices say what was done. A matrix that is sparse or on disk stays so.

    Parameters
    ----------
    source
        A path, several paths, an AnnData, a DataFrame, or `Cells`.
    assay
        ``"qpcr"``, ``"flow"``, ``"cytof"``, ``"umi"``, ``"adt"`` or ``"imaging"``. ``"auto"``
        recognises it, takes values that are not raw as they are, and stops where it cannot tell.
        With None nothing is transformed, and only names decide the roles.
    roles
        Corrections: a mapping from columns to ``"variable"``, ``"label"``, ``"order"``,
        ``"position"``, ``"technical"`` or ``"id"``; or the path of a CSV of names and roles.
    where
        A condition, or several, that the observations must meet once they are prepared.
    programs
        Reserved for gene programs. None and False make none.
    recipe
        The ``recipe`` of other cells or of gates, or the path of a saved one. It is followed in
        place of the assay, and a source that it does not fit is refused.
    gates
        What `load_gates` or `discover` returns. It adds the label ``population``.
    variables
        The variables to keep, as names or a mask. Library sizes are still of all.
    also
        Other names that an analysis will use. They survive any choice of variables, and may be a
        gene's identifier or a column of ``obsm``, such as ``"X_pca[0]"``.
    batches
        Columns that are labels if they hold a few whole numbers, and otherwise stay variables.
    method
        The method that `correlate` and `compare` take by default. For UMIs it is ``"counts"``.
    most_genes
        Of more genes than this, an assay keeps the most variable. By default it keeps all, and an
        analysis that is given no variables takes 50, or 500 with ``sort`` and in `compare`.
    variability
        How genes are ranked: ``"dispersion"`` or ``"variance"``, as in `preparation.most_variable`.
    **options
        Any option of `read`; and any step of `mcax.preparation` or option of one, as in
        ``log1p=True``, ``cofactor=150``, ``most_variable=200`` or ``ordered={"day": [...]}``. A
        step replaces that of the assay which does the same job.

    Returns
    -------
    Cells
        Every function that takes a table takes it.

    Examples
    --------
    >>> import mcax
    >>> table = mcax.simulate(size=100).assign(Time=range(200))
    >>> cells = mcax.load(table, assay=None, roles={"Z": "order"}, where="Time < 50")
    >>> len(cells), cells.roles.role.to_dict()
    (50, {'X': 'variable', 'Y': 'variable', 'Z': 'order', 'model': 'label', 'Time': 'order'})
    """
    if programs is not None and programs is not False:
        raise InputError("This release makes no gene programs. Leave out programs.")
    source = as_known_type(source)
    options.setdefault("embedding", True)  # The app and the report draw on an AnnData's UMAP.
    request = Request.of(
        assay=assay, roles=roles, where=where, recipe=recipe, gates=gates, also=also,
        variables=variable_names(variables, source, raw=bool(options.get("raw"))), batches=batches,
        method=method, most_genes=most_genes, variability=variability, **options,
    )  # fmt: skip
    is_new = not isinstance(source, Matrix)
    if not is_new and not isinstance(source, Cells):
        source = _without_defaults(source)
    opening = stages.opened(source, request)
    metadata_notice = as_matrix(opening.table).record["source"].get("metadata") if is_new else None
    if metadata_notice:
        notify(metadata_notice)
    table, steps = stages.plan_steps(opening, request)
    advise_on_sentinels(table)
    matrix = as_matrix(take_steps(table, steps, request.also))
    return Cells(matrix.values, matrix.variables, matrix.annotations, matrix.record, matrix.order)


def as_read(source: Any, **options: Any) -> Matrix:
    """Return a source as `load` has it just before the first step, for ``mcax info``."""
    request = Request.of(**{"embedding": True} | options)
    table, _ = stages.plan_steps(stages.opened(source, request), request)
    if request.assay is None:
        advise_on_reading(table)
    return as_matrix(table).split()


def _without_defaults(matrix: Matrix) -> Matrix:
    """Return a result's table without what `load` once chose for that result's analysis."""
    record = {k: v for k, v in matrix.record.items() if k not in ("method", "variability")}
    return Matrix(matrix.values, matrix.variables, matrix.annotations, record, matrix.order)
