"""`report`: a run's findings as one page that needs nothing else."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mcax.correlation.checking import checked
from mcax.limits import check_integer
from mcax.scoring.summary import FLAGS
from mcax.view import style
from mcax.view.model import guide, ranking, tree_summary
from mcax.view.model.annotations import Annotations, Labelling
from mcax.view.model.marked_ranges import default_ranges
from mcax.view.model.triples import Triple, triple_of
from mcax.view.report import first_screen, input_section
from mcax.view.report.rendering import PictureBudget, check_name, table_of, write_page
from mcax.view.static.plots import triple_figure
from mcax.view.static.trees import tree_figure

_MOST_PLOTS = 500  # The page grows by up to a third of a megabyte with each.
# The rows of the page's tables: enough to choose from, and few enough to print.
_MOST_SORTS = 12
_MOST_TRIPLES = 50
_MOST_VARIABLES = 200


def report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    scores: pd.DataFrame | None = None,
    top: int = 12,
    level: float | None = 0.05,
    title: str | None = None,
    gating: Any = True,
) -> Path:
    """Write one self-contained HTML page: the finding, the populations and the best triples.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`.
    path
        The file to write, ending in ``.html``.
    scores
        The triples to report, best first, as from `score` or `query`. By default they are the
        archive's, or the result is scored.
    top
        How many triples to draw. The default keeps the page under 5 MB.
    level
        Windows whose p-value is not below it are white. None colours them all.
    title
        The page's heading; by default, the names of the input files.
    gating
        The populations to show, from `discover`. True searches for them with its defaults, and
        False shows triples only.

    Returns
    -------
    pathlib.Path
        The page. It asks nothing of the internet, and its one script only sorts tables.

    Examples
    --------
    >>> import mcax
    >>> page = mcax.report(mcax.correlate(mcax.simulate(), sort="Z"), "report.html")
    >>> "X and Y, sorted by Z" in page.read_text(encoding="utf-8")
    True
    """
    result = checked(result)
    style.check_level(level)
    check_integer("top", top, 1, _MOST_PLOTS)
    check_name(path)
    scores = ranking.scores_for(result, scores)
    populations, headline = tree_summary.populations_for(result, gating)
    annotations = Annotations(result, populations)
    labels = annotations.best_labelling
    triples = _best_triples(result, scores, top)
    statistics = input_section.variable_statistics(result)
    files = input_section.file_names(tree_summary.record_of(result))
    budget = PictureBudget(top + 2)  # With the first screen's picture, and the tree.
    profiles = list(annotations.profiles())
    write_page(
        path,
        "page",
        title=title or files or "Multiresolution Correlation Analysis",
        subject=input_section.subject(result),
        verdicts=ranking.verdict_sentences(result, scores),
        populations_sentence=first_screen.populations_sentence(annotations, headline),
        triple_sentence=first_screen.best_triple_sentence(result, scores, triples[0]),
        picture=budget.encode(first_screen.picture(annotations, triples[0], level)),
        within_advice=first_screen.within_advice(result, scores),
        profiles=profiles,
        label=labels and labels.title,
        tree=budget.encode(tree_figure(populations)) if populations and profiles else None,
        counts=list(first_screen.flag_counts(result, scores)),
        flags=FLAGS,
        patterns=ranking.PATTERN_MEANINGS,
        sorts=table_of(ranking.ranked_sorts(result, scores, _MOST_SORTS)),
        articles=[_article(triple, level, labels, budget) for triple in triples],
        listed=table_of(ranking.readable(scores.head(max(top, _MOST_TRIPLES)))),
        meanings=ranking.MEANINGS,
        quality=list(input_section.quality_facts(result, statistics)),
        variables=table_of(statistics.head(_MOST_VARIABLES).rename_axis("variable").reset_index()),
        unlisted=max(len(statistics) - _MOST_VARIABLES, 0),
        facts=list(input_section.run_facts(result, scores.attrs)),
        guide=guide,
    )
    return Path(path).expanduser()


def _best_triples(result: xr.Dataset, scores: pd.DataFrame, top: int) -> list[Triple]:
    if scores.empty:
        first = ranking.first_triples(result, top)
        return [triple_of(result, *names, use_stored=False) for names in first]
    rows = scores.head(top).to_dict("records")
    return [triple_of(result, row["sort"], row["x"], row["y"], given_row=row) for row in rows]


def _article(
    triple: Triple, level: float | None, labels: Labelling | None, budget: PictureBudget
) -> dict[str, Any]:
    """Return what the page shows of one triple. Each marked range comes with its make-up."""
    ranges = default_ranges(triple, level)
    return {
        "triple": triple,
        "notes": [triple.test_sentences(), triple.range_sentences(), *triple.cautions()],
        "ranges": [(marked, labels.make_up(marked.mask) if labels else []) for marked in ranges],
        "picture": budget.encode(triple_figure(triple, ranges, level, titled=False)),
    }
