"""`report`: a run's findings as one page that needs nothing else."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mcax.correlation.checking import checked
from mcax.limits import check_integer
from mcax.scoring.summary import FLAGS
from mcax.view import style
from mcax.view.model import guide, ranking, tree_summary
from mcax.view.model.labellings import ObservationViews, marker_words
from mcax.view.model.marked_ranges import marked_gates
from mcax.view.model.triples import Triple, triple_of
from mcax.view.report import finding, input_section
from mcax.view.report.rendering import Pictures, check_name, table_of, write_page
from mcax.view.static.plots import triple_figure
from mcax.view.static.trees import tree_figure

_MOST_PLOTS, _SORTS, _LISTED, _CHECKED = 500, 12, 50, 200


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
    populations, verdict = tree_summary.populations_for(result, gating)
    cells, triples = ObservationViews(result, populations), list(_best(result, scores, top))
    checks = input_section.variable_checks(result)
    pictures, record = Pictures.for_a_page(top + 2), input_section.record_of(result)
    write_page(
        path,
        "page",
        title=title or input_section.called(record) or "Multiresolution Correlation Analysis",
        subject=input_section.subject(result),
        sentences=finding.sentences(cells, verdict, scores, triples[0]),
        picture=pictures.add(finding.picture(cells, triples[0], level)),
        verdicts=ranking.verdict_sentences(result, scores),
        old_news=finding.look_within(result, scores),
        populations=_populations(cells, pictures),
        counts=finding.qualifications(result, scores),
        flags=FLAGS,
        patterns=ranking.PATTERN_MEANINGS,
        sorts=table_of(ranking.ranked_sorts(result, scores, _SORTS)),
        triples=[_drawn(triple, level, cells, pictures) for triple in triples],
        listed=table_of(ranking.readable(scores.head(max(top, _LISTED)))),
        meanings=ranking.MEANINGS,
        check=list(input_section.check_lines(result, checks)),
        variables=table_of(checks.head(_CHECKED).rename_axis("variable").reset_index()),
        unlisted=max(len(checks) - _CHECKED, 0),
        facts=list(input_section.facts(result, scores.attrs)),
        guide=guide,
    )
    return Path(path).expanduser()


def _populations(cells: ObservationViews, pictures: Pictures) -> dict[str, Any] | None:
    if not cells.populations or not cells.by_population:
        return None
    labels, leaves = cells.best_labelling, cells.populations.root.leaves
    rows = [
        {
            "leaf": leaf,
            "colour": colour,
            "shares": labels.make_up(leaf.rows) if labels else [],
            "markers": marker_words(cells.markers(leaf.rows), most=3),
        }
        for leaf, colour in zip(leaves, cells.by_population.colours[: len(leaves)], strict=True)
    ]
    return {
        "rows": rows,
        "label": labels and labels.title,
        "tree": pictures.add(tree_figure(cells.populations)),
    }


def _best(result: xr.Dataset, scores: pd.DataFrame, top: int) -> Iterator[Triple]:
    if scores.empty:
        yield from (triple_of(result, *n, stored=False) for n in ranking.unranked(result, top))
    for row in scores.head(top).to_dict("records"):
        yield triple_of(result, row["sort"], row["x"], row["y"], known=row)


def _drawn(
    triple: Triple, level: float | None, cells: ObservationViews, pictures: Pictures
) -> dict[str, Any]:
    gates, labels = marked_gates(triple, level), cells.best_labelling
    figure = triple_figure(triple, gates, level, style.colour_map(style.CMAP), titled=False)
    return {
        "triple": triple,
        "notes": [triple.verdict(), triple.change(), *triple.cautions()],
        "gates": [(gate, labels.make_up(gate.mask) if labels else []) for gate in gates],
        "label": labels and labels.title,
        "picture": pictures.add(figure),
    }
