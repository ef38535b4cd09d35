"""`Cells`: a prepared table that knows its columns' roles, its recipe and its usual analysis."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mcax import preparation
from mcax.data.assays.choosing import check_not_scaled, most_variable_text
from mcax.data.plan import CHOOSING
from mcax.data.recipe import Recipe
from mcax.data.roles import roles_of
from mcax.errors import listed, notify
from mcax.files import printable
from mcax.io.matrix import Matrix
from mcax.io.provenance import ROLES, VARIABLE
from mcax.preparation.evidence import Evidence

# How many genes are analysed unless some are named. A laptop scores either in seconds.
FOR_ALL_TRIPLES = 50
FOR_ALL_PAIRS = 500


class _Default(str):
    """A default that can be told from the same text as an argument."""


PEARSON: str = _Default("pearson")
"""The default of `method`. `Cells` may have another."""


@dataclass(frozen=True, repr=False)
class Cells(Matrix):
    """Observations x variables, ready for any analysis. Made by `load`.

    ``len(cells)`` counts the observations, and ``cells[name]`` is a column. A matrix that is sparse
    or on disk stays so until `to_pandas` is called.
    """

    @property
    def roles(self) -> pd.DataFrame:
        """Each column's ``role``, and the ``reason`` for it. `load` takes it back, corrected."""
        roles = roles_of(self)
        names = pd.Index(list(roles), dtype=object, name="column")
        return pd.DataFrame(list(roles.values()), names, ["role", "reason"])

    @property
    def recipe(self) -> Recipe:
        """All that was done. It can be saved, and `load` does it again to another file."""
        return Recipe.of(self.record, self.measured)

    @property
    def programs(self) -> pd.DataFrame:
        """Each ``program`` with each ``gene`` of it. It has no rows unless `load` made some."""
        return pd.DataFrame(self.record.get("programs", []), columns=["program", "gene"])

    def to_pandas(self) -> pd.DataFrame:
        """Return the prepared values as a new, dense DataFrame, with the other columns beside."""
        return self.to_table()

    def __repr__(self) -> str:
        return f"<{len(self):,} observations: {roles_text(self)}>"


def roles_text(matrix: Matrix) -> str:
    """Say in a line which columns have which role."""
    names: dict[str, list[str]] = {role: [] for role in ROLES}
    for name, (role, _) in roles_of(matrix).items():
        names[role].append(name)
    variables = names.pop(VARIABLE)
    parts = [f"{len(variables):,} variables ({listed(variables, 3)})"]
    parts += [f"{role}: {listed(columns, 3)}" for role, columns in names.items() if columns]
    return printable("; ".join(parts))


def method_for(data: Any, method: Any) -> Any:
    """Return the option `method`; or, if none was given, that of the cells' recipe."""
    if not isinstance(method, _Default):
        return method
    return data.record.get("method", str(method)) if isinstance(data, Cells) else str(method)


def with_usual_genes(matrix: Matrix, count: int) -> tuple[Matrix, list[str]]:
    """Choose the `count` most variable genes, if `load` left that choice to the analysis.

    Returns the matrix with the choice in its record, and the genes that were not chosen. Those stay
    in the matrix, so that any of them can still be sorted by.
    """
    variability = matrix.record.get("variability")
    chosen = any(step["step"] in CHOOSING for step in matrix.record["preparation"])
    if chosen or not (isinstance(matrix, Cells) and variability) or len(matrix.measured) <= count:
        return matrix, []
    check_not_scaled(Evidence.of(matrix))
    best = preparation.most_variable(matrix, count=count, variability=variability)
    notify(most_variable_text(len(matrix.measured), count))
    left_out = [name for name in matrix.measured if name not in best.places]
    return replace(matrix, record=best.record), left_out
