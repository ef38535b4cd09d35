"""The search for gates from end to end: check the options, grow the tree, and note its limits."""

import json
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from mcax.correlation.checking import checked
from mcax.correlation.count_options import as_pearson
from mcax.correlation.lazy_graph import without_cubes
from mcax.correlation.methods import method_of
from mcax.errors import notify
from mcax.gates.copula_test import LEAST_P
from mcax.gates.growth import SAMPLE_SIZE, TASKS_PER_SPLIT, Growth
from mcax.gates.population_sample import MIN_SIDE
from mcax.gates.populations import Populations
from mcax.gates.rules import Rules
from mcax.gates.search_columns import SearchColumns
from mcax.io.spillover import UNUSED
from mcax.limits import check_integer, check_number
from mcax.preparation.evidence import LOGARITHMIC, Evidence
from mcax.scheduling.execution import progress_bar

MAX_POPULATIONS = 8  # By default, a tree stays small enough to be read on one page.
DEFAULT_LEVEL = 0.05  # The conventional family-wise error rate, here for the whole tree.
DEFAULT_RULES = Rules()
# The default `min_size` is the larger of these. Lower ones find rare types, but also debris.
_MIN_SIZE = 15
_MIN_SHARE = 0.01


def search(
    result: xr.Dataset,
    max_populations: int = MAX_POPULATIONS,
    min_size: int | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    progress: bool = True,
    rules: Rules = DEFAULT_RULES,
) -> Populations:
    """Return the populations of a result. The options are those of `mcax.discover`."""
    inputs = without_cubes(checked(result))
    n_obs = inputs.sizes["obs"]
    max_populations = check_integer("max_populations", max_populations, 1, 64)
    check_number("level", level, LEAST_P, 1)
    seed = check_integer("seed", seed, 0)
    if min_size is None:
        min_size = max(_MIN_SIZE, int(_MIN_SHARE * n_obs))
    min_size = check_integer("min_size", min_size, MIN_SIDE)
    method = method_of(inputs.attrs)
    if method.has_own_p:
        notify("Gates are described by Pearson's correlation, and not by your function.")
        inputs = inputs.assign_attrs(method="pearson")

    # A gate cuts observed values, so counts are searched as they are, without a latent model.
    columns = SearchColumns.of(as_pearson(inputs) if method.from_counts else inputs, seed)
    with progress_bar((max_populations - 1) * TASKS_PER_SPLIT, progress) as bar:
        growth = Growth(columns, min_size, level, seed, bar, rules)
        root = growth.tree(max_populations)

    notes = [*_preparation_notes(inputs, columns), *columns.notes]
    if len(columns.rows) > SAMPLE_SIZE:
        notes.append(
            f"Each search used at most {SAMPLE_SIZE:,} random observations. "
            f"All {n_obs:,} are labelled."
        )
    if len(root.leaves) == max_populations > 1:
        notes.append(
            f"It stopped at {max_populations} populations (max_populations). There may be more."
        )
    variables = [*columns.panel.variables, *root.marker_names]
    return Populations(inputs, root, variables, growth.p_whole, notes)


def _preparation_notes(inputs: xr.Dataset, columns: SearchColumns) -> Iterator[str]:
    """Yield notes on raw or uncompensated values, since a figure is read without its notices."""
    record = json.loads(inputs.attrs.get("provenance", "{}"))
    is_logged = any(step["step"] in LOGARITHMIC for step in record.get("preparation", ()))
    if not is_logged and not method_of(inputs.attrs).from_counts:
        values = columns.take(columns.rows[:SAMPLE_SIZE])[:, columns.panel.is_variable]
        if Evidence.of(pd.DataFrame(values)).has_long_tails:
            yield "The values look raw, and their long tails hide valleys: see --assay."
    if any(file.get("spillover") == UNUSED for file in record.get("source", {}).get("files", ())):
        yield "The file's spillover is not compensated: see --assay."
