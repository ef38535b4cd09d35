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
from mcax.gates.growth import SAMPLE, TASKS_PER_SPLIT, Growth
from mcax.gates.populations import Populations
from mcax.gates.rules import Rules
from mcax.gates.search_columns import SearchColumns, marker_of
from mcax.io.spillover import UNUSED
from mcax.limits import check_integer, check_number
from mcax.preparation.evidence import LOGARITHMIC, Evidence
from mcax.scheduling.execution import progress_bar

MOST_POPULATIONS, LEVEL, RULES = 8, 0.05, Rules()
_LEAST_SIZE, _LEAST_SHARE = 15, 0.01


def search(
    result: xr.Dataset,
    max_populations: int = MOST_POPULATIONS,
    min_size: int | None = None,
    level: float = LEVEL,
    seed: int = 0,
    progress: bool = True,
    rules: Rules = RULES,
) -> Populations:
    """Return the populations of a result. The options are those of `mcax.discover`."""
    inputs = without_cubes(checked(result))
    max_populations = check_integer("max_populations", max_populations, 1, 64)
    check_number("level", level, LEAST_P, 1)
    count, seed = inputs.sizes["obs"], check_integer("seed", seed, 0)
    if min_size is None:
        min_size = max(_LEAST_SIZE, int(_LEAST_SHARE * count))
    min_size = check_integer("min_size", min_size, 5)
    if method_of(inputs.attrs).has_own_p:
        notify("Gates are described by Pearson's correlation, and not by your function.")
        inputs = inputs.assign_attrs(method="pearson")

    found = SearchColumns.of(
        as_pearson(inputs) if method_of(inputs.attrs).from_counts else inputs, seed
    )
    with progress_bar((max_populations - 1) * TASKS_PER_SPLIT, progress) as bar:
        growth = Growth(
            found, lambda name: marker_of(inputs, name), min_size, level, seed, bar, rules
        )
        root = growth.tree(max_populations)
    notes = [*_doubts(inputs, found), *found.notes]
    if len(found.rows) > SAMPLE:
        notes.append(
            f"Each search used at most {SAMPLE:,} random observations. All {count:,} are labelled."
        )
    if len(root.leaves) == max_populations > 1:
        notes.append(
            f"It stopped at {max_populations} populations (max_populations). There may be more."
        )
    cut = [parent.split.marker.name for parent in root.parents if parent.split]
    return Populations(inputs, root, [*found.variables, *cut], growth.p_whole, notes)


def _doubts(inputs: xr.Dataset, found: SearchColumns) -> Iterator[str]:
    """Yield what is amiss with the values. A figure may be read without the notices of its run."""
    record = json.loads(inputs.attrs.get("provenance", "{}"))
    some = pd.DataFrame(found.take(found.rows[:SAMPLE])[:, found.compared.any(axis=0)])
    is_transformed = any(step["step"] in LOGARITHMIC for step in record.get("preparation", ()))
    if (
        not is_transformed
        and not method_of(inputs.attrs).from_counts
        and Evidence.of(some).has_long_tails
    ):
        yield "The values look raw, and their long tails hide valleys: see --assay."
    if any(f.get("spillover") == UNUSED for f in record.get("source", {}).get("files", ())):
        yield "The file's spillover is not compensated: see --assay."
