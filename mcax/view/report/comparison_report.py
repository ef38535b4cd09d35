"""The report of a comparison: one page that needs nothing else."""

import os

from mcax.comparison.pair_details import Comparison
from mcax.sensitivity import messages
from mcax.view.model import comparison_text
from mcax.view.report import input_section
from mcax.view.report.rendering import Pictures, check_name, table_of, write_page
from mcax.view.static.comparisons import comparison_figure

_DRAWN, _LISTED, _GROUPS = 12, 50, 12


def report_comparison(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    """Write the headline, the best pairs with their figures, and what was analysed."""
    check_name(path)
    found, record = comparison.found, comparison.inputs.matrix.record
    best, pictures = comparison.best(_LISTED), Pictures.for_a_page(_DRAWN)
    columns = ["x", "y", "q", *(f"r_{group}" for group in found.attrs["groups"][:_GROUPS])]
    listed = best[columns].rename(columns=lambda name: name.replace("r_", "r in ", 1))
    figures = (
        comparison_figure(comparison, best.iloc[[at]], titled=False)
        for at in range(len(best[:_DRAWN]))
    )
    facts = [*input_section.origin(record), ("Method", found.attrs["method"])]
    facts += [("Adjusted for", ", ".join(comparison.inputs.covariates) or "nothing")]
    facts += [("Within", ", ".join(found.attrs.get("within", ())) or "nothing")]
    write_page(
        path,
        "comparison",
        title=f"{input_section.called(record) or 'Pairs'}, by {' and '.join(found.attrs['by'])}",
        sentences=[
            comparison_text.headline(found),
            found.attrs.get("summary"),
            comparison_text.unit(found),
        ],
        pictures=list(map(pictures.add, figures)),
        has_replicates=comparison.design is not None,
        listed=table_of(listed.assign(verdict=messages.short(best))),
        facts=facts,
    )
