"""The report of a comparison: one page that needs nothing else."""

import os

from mcax.comparison.pair_details import Comparison
from mcax.sensitivity import messages
from mcax.view.model import comparison_text
from mcax.view.report import input_section
from mcax.view.report.rendering import PictureBudget, check_name, table_of, write_page
from mcax.view.static.comparisons import comparison_figure

# What keeps the page short: the most pairs drawn and listed, and the most groups with a column.
_MOST_DRAWN = 12
_MOST_LISTED = 50
_MOST_GROUPS = 12


def report_comparison(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    """Write the headline, the best pairs with their figures, and what was analysed."""
    check_name(path)
    table, record = comparison.found, comparison.inputs.matrix.record
    best = comparison.best(_MOST_LISTED)
    titles = {f"r_{group}": f"r in {group}" for group in table.attrs["groups"][:_MOST_GROUPS]}
    listed = best[["x", "y", "q", *titles]].rename(columns=titles)
    budget = PictureBudget(_MOST_DRAWN)
    pictures = [
        budget.encode(comparison_figure(comparison, best.iloc[[index]], titled=False))
        for index in range(min(len(best), _MOST_DRAWN))
    ]
    by = " and ".join(table.attrs["by"])
    summary = table.attrs.get("summary")
    write_page(
        path,
        "comparison",
        title=f"{input_section.file_names(record) or 'Pairs'}, by {by}",
        sentences=[comparison_text.headline(table), summary, comparison_text.unit(table)],
        pictures=pictures,
        has_replicates=comparison.design is not None,
        listed=table_of(listed.assign(verdict=messages.short(best))),
        facts=[
            *input_section.recipe_facts(record),
            ("Method", table.attrs["method"]),
            ("Adjusted for", ", ".join(comparison.inputs.covariates) or "nothing"),
            ("Within", ", ".join(table.attrs.get("within", ())) or "nothing"),
        ],
    )
