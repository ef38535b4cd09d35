"""`report`: a run's findings as one page that needs nothing else."""

import base64
import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from mcax import __version__
from mcax.analysis.checking import checked
from mcax.errors import InputError
from mcax.files import replacing
from mcax.limits import check_integer
from mcax.scoring.summary import FLAGS
from mcax.view import style
from mcax.view.model import guide, ranking, trees
from mcax.view.model.cells import Cells, marker_words
from mcax.view.model.gates import peak_gates
from mcax.view.model.triples import Triple, triple_of
from mcax.view.report import finding, inputs
from mcax.view.static.figures import rendered
from mcax.view.static.plots import triple_figure
from mcax.view.static.trees import tree_figure

_MOST_PLOTS, _SORTS, _LISTED, _CHECKED = 500, 12, 50, 200
_PAGE_BYTES, _TOP = 4_500_000, 12  # What the pictures of a default page may take, in base 64.
_WRITTEN: dict[str, Callable[[float], str]] = {
    "q": lambda q: style.probability(q).removeprefix("= "),
    "skew": "{:.1f}".format,
}
_WRITTEN |= dict.fromkeys(("r all", "r in", "r out"), style.signed)
_WRITTEN |= dict.fromkeys(("detected", "gaps"), style.percent)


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
        The page's heading.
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
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's name must end in .html, not {str(path)!r}.")
    with replacing(path) as temporary:
        scores = ranking.scores_for(result, scores)
        populations, verdict = trees.populations_for(result, gating)
        cells, triples = Cells(result, populations), list(_best(result, scores, top))
        checks = inputs.variable_checks(result)
        pictures = _Pictures(max(top, _TOP) + 2, _PAGE_BYTES * (max(top, _TOP) + 2) // (_TOP + 2))
        script = _own_file("sorting.js")
        template = jinja2.Template(
            _own_file("page.html.jinja"), autoescape=True, undefined=jinja2.StrictUndefined
        )
        page = template.render(
            title=title or "Multiresolution Correlation Analysis",
            sentences=finding.sentences(cells, verdict, scores, triples[0]),
            picture=pictures.add(finding.picture(cells, triples[0], level)),
            verdicts=ranking.verdict_sentences(result, scores),
            old_news=finding.look_within(result, scores),
            populations=_populations(cells, pictures),
            counts=finding.qualifications(result, scores),
            flags=FLAGS,
            patterns=ranking.PATTERN_MEANINGS,
            sorts=_table(ranking.ranked_sorts(result, scores, _SORTS)),
            triples=[_drawn(triple, level, cells, pictures) for triple in triples],
            listed=_table(ranking.readable(scores.head(max(top, _LISTED)))),
            meanings=ranking.MEANINGS,
            check=list(inputs.check_lines(result, checks)),
            variables=_table(checks.head(_CHECKED).rename_axis("variable").reset_index()),
            unlisted=max(len(checks) - _CHECKED, 0),
            facts=list(inputs.facts(result, scores.attrs)),
            guide=guide,
            style=style,
            script=script,
            digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            version=__version__,
        )
        temporary.write_text(page, encoding="utf-8")
    return Path(path).expanduser()


@dataclass
class _Pictures:
    """Shares out the bytes that are left among the pictures that are left."""

    count: int
    size: int

    def add(self, figure: Figure) -> str:
        """Return an SVG in base 64. Its words stay text; its cells and points are pixels."""
        for ax in figure.axes:
            for marks in ax.collections:
                if not isinstance(marks, ContourSet):  # Matplotlib 3.10 cannot, and would warn.
                    marks.set_rasterized(True)
        for dpi in (180, 120, 80, 50):
            picture = base64.b64encode(rendered(figure, "svg", dpi)).decode()
            if len(picture) <= self.size / self.count:
                break
        self.count, self.size = self.count - 1, self.size - len(picture)
        return picture


def _own_file(name: str) -> str:
    return files("mcax.view.report").joinpath(name).read_text(encoding="utf-8")


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    """Return a table for the template. A cell is its text, and its number if it has one."""

    def cell(name: str, value: Any) -> tuple[str, float | None]:
        if isinstance(value, str) or pd.isna(value):
            return (value if isinstance(value, str) else ""), None
        return _WRITTEN.get(name, "{:,}".format)(value), value

    rows = [list(map(cell, frame.columns, row)) for row in frame.itertuples(index=False)]
    return {
        "columns": [(name, kind.kind in "if") for name, kind in frame.dtypes.items()],
        "rows": rows,
    }


def _populations(cells: Cells, pictures: _Pictures) -> dict[str, Any] | None:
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
        for leaf, colour in zip(leaves, cells.by_population.colours, strict=True)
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
    triple: Triple, level: float | None, cells: Cells, pictures: _Pictures
) -> dict[str, Any]:
    gates, labels = peak_gates(triple, level), cells.best_labelling
    figure = triple_figure(triple, gates, level, style.colour_map(style.CMAP), titled=False)
    return {
        "triple": triple,
        "notes": [triple.verdict(), triple.change(), *triple.cautions()],
        "gates": [(gate, labels.make_up(gate.mask) if labels else []) for gate in gates],
        "label": labels and labels.title,
        "picture": pictures.add(figure),
    }
