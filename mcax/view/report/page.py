"""`report`: a run's findings as one page that needs nothing else."""

import base64
import json
import os
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mcax import __version__
from mcax.analysis.checking import checked
from mcax.analysis.methods import method_of
from mcax.analysis.selection import within_text
from mcax.archive.queries import why_not_tested
from mcax.errors import InputError
from mcax.files import replacing
from mcax.limits import check_integer
from mcax.scoring.graph import count_triples
from mcax.scoring.known_labels import old_news
from mcax.scoring.summary import ONLY_TRENDS, summarise
from mcax.scoring.table import PATTERNS, has_rewiring
from mcax.view import style
from mcax.view.model import guide, ranking
from mcax.view.model.gates import peak_gates
from mcax.view.model.triples import Triple, triple_of
from mcax.view.static.figures import rendered
from mcax.view.static.plots import triple_figure

_MOST_PLOTS, _CUTS, _LISTED, _NAMED = 500, 12, 50, 60
_PICTURE_BYTES = 280_000  # Twelve of them, in base 64, stay under 5 MB.


def report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    scores: pd.DataFrame | None = None,
    top: int = 12,
    level: float | None = 0.05,
    title: str | None = None,
) -> Path:
    """Write one self-contained HTML page: the method, the summary and the best triples.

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

    Returns
    -------
    pathlib.Path
        The page. It holds no script, and asks nothing of the internet.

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
        source = files("mcax.view.report").joinpath("page.html.jinja").read_text(encoding="utf-8")
        page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
            title=title or "Multiresolution Correlation Analysis",
            headline=_headline(result, scores),
            old_news=_old_news(result, scores),
            facts=list(_facts(result, scores.attrs)),
            patterns=_patterns(scores),
            cuts=_cuts(result, scores),
            findings=[_finding(triple, level) for triple in _best(result, scores, top)],
            listed=ranking.readable(scores.head(max(top, _LISTED))).to_numpy().tolist(),
            meanings=ranking.MEANINGS,
            guide=guide,
            style=style,
            version=__version__,
        )
        temporary.write_text(page, encoding="utf-8")
    return Path(path).expanduser()


def _headline(result: xr.Dataset, scores: pd.DataFrame) -> list[str]:
    counts = scores.attrs
    if not counts.get("tested") and scores.empty:
        own = method_of(result.attrs).has_own_p and count_triples(result)
        why = "the function gives no p-values" if own else "each sorts by one of its own pair"
        return [f"No triple was scored: {why}. The first are drawn below."]
    said = []
    if "tested" in counts:
        rewired = ""
        if "rewired" in counts:
            rewired = (
                f"{counts['rewired']:,} are rewired: x and y are related differently in some "
                "range, beyond what their own trends do. In all, "
            )
        said.append(
            f"Of {counts['tested']:,} triples tested, {rewired}{counts['opposing']:,} have a "
            f"correlation that is positive in one range and negative in another, and in "
            f"{counts['changing']:,} it changes along the sorting variable, at a false discovery "
            f"rate of {counts['fdr']:g}."
        )
    rewired_here = scores.rewired.astype(bool) if has_rewiring(scores) else False
    if not has_rewiring(scores):
        said.append(why_not_tested(result.attrs))
    elif trends := int((scores.opposing & ~rewired_here).sum()):
        said.append(f"Of the opposing triples, {trends:,} are not rewired: {ONLY_TRENDS}")
    if len(scores) != counts.get("triples"):
        said.append(f"This page covers {len(scores):,} of the triples.")
    if scores.empty:
        said.append("The first triples of the run are drawn below, unranked.")
    elif not (scores.pattern.isin(ranking.FLAGGED) | rewired_here).any():
        said.append(
            "No triple here is flagged. Those that came nearest are drawn below: their coloured "
            "patches are not evidence of a subpopulation."
        )
    return said


def _old_news(result: xr.Dataset, scores: pd.DataFrame) -> tuple[str, str] | None:
    """Return the warning that the best cuts restate some labels, and how to look inside those."""
    if not (news := old_news(result, scores)):
        return None
    record = json.loads(result.attrs.get("provenance", "{}"))
    if "flags" in record:
        inputs = [file["name"] for file in record["source"]["files"]]
        return str(news), news.command(inputs, record["flags"], "within.zarr")
    columns = [*np.atleast_1d(result.attrs.get("within", [])).tolist(), *news.columns]
    return str(
        news
    ), f"mcax.correlate(..., within={columns!r}), or {news.command(['...'], [], 'within.zarr')}"


def _facts(result: xr.Dataset, options: Mapping[Any, Any]) -> Iterator[tuple[str, str]]:
    attrs = result.attrs
    record = json.loads(attrs.get("provenance", "{}"))
    source = record.get("source", {})
    if names := [file["name"] for file in source.get("files", [])]:
        yield "Files", _names(names)
    if source.get("options"):
        yield "Read with", _settings(source["options"])
    for number, step in enumerate(record.get("preparation", []), 1):
        settings = _settings({key: value for key, value in step.items() if key != "step"})
        yield f"Preparation {number}", f"{step['step']}: {settings}".removesuffix(": ")
    yield "Observations", f"{attrs['observation_count']:,}"
    for label, name in (("Variables", "column"), ("Sorting variables", "sort")):
        yield label, f"{result.sizes[name]:,}: {_names(result.indexes[name])}"
    yield "Pairs", f"{result.sizes['pair']:,}"
    yield "Method", style.statistic(attrs)
    if within := within_text(attrs):
        yield "Within", f"each {within}: ranges and cuts are quantiles within the group"
    yield "Removed first", style.removed(attrs, "the sorting variable") or "nothing"
    yield "Windows", f"resolution {attrs['resolution']}, at least {attrs['min_size']} observations"
    if used := {key: options[key] for key in ("level", "fdr", "min_r") if key in options}:
        yield "Scoring", _settings(used)
    yield "Computed by", f"mcax {attrs.get('mcax_version', __version__)}"


def _names(names: Any) -> str:
    rest = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(map(str, names[:_NAMED])) + rest


def _settings(options: Mapping[str, Any]) -> str:
    return "; ".join(
        f"{key} = {_names(value) if isinstance(value, list) else value}"
        for key, value in options.items()
        if value is not None
    )


def _patterns(scores: pd.DataFrame) -> list[tuple[str, str, str]]:
    counts = scores.pattern.value_counts()
    return [(name, f"{counts.get(name, 0):,}", meaning) for name, meaning in PATTERNS.items()]


def _cuts(result: xr.Dataset, scores: pd.DataFrame) -> list[tuple[str, ...]]:
    return [
        (sort, ranking.cut(result, sort, split, value), f"{triples:,}", f"{opposing:,}", pairs)
        for sort, split, value, triples, opposing, pairs in summarise(scores).head(_CUTS).to_numpy()
    ]


def _best(result: xr.Dataset, scores: pd.DataFrame, top: int) -> Iterator[Triple]:
    if scores.empty:
        yield from (triple_of(result, *n, stored=False) for n in ranking.unranked(result, top))
    for row in scores.head(top).to_dict("records"):
        yield triple_of(result, row["sort"], row["x"], row["y"], known=row)


def _finding(triple: Triple, level: float | None) -> dict[str, Any]:
    gates = peak_gates(triple, level)
    figure = triple_figure(triple, gates, level, style.colour_map(style.CMAP), titled=False)
    return {
        "triple": triple,
        "notes": [triple.verdict(), triple.change(), *triple.cautions()],
        "gates": gates,
        "picture": base64.b64encode(_picture(figure)).decode(),
    }


def _picture(figure: Figure) -> bytes:
    """Return an SVG whose words stay text, in any script, and whose cells and points are pixels."""
    for ax in figure.axes:
        for marks in ax.collections:
            marks.set_rasterized(True)
    for dpi in (180, 120, 80, 50):
        if len(picture := rendered(figure, "svg", dpi)) <= _PICTURE_BYTES:
            break
    return picture
