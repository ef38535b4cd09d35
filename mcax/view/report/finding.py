"""The report's first screen: the finding in two sentences and a picture, and what qualifies it."""

import json

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mcax.archive.queries import why_not_tested
from mcax.correlation.methods import method_of
from mcax.scoring.job import count_triples
from mcax.scoring.score_columns import has_rewiring
from mcax.scoring.summary import FLAGS, ONLY_TRENDS, counts_text, flags_of
from mcax.sensitivity import messages
from mcax.view import style
from mcax.view.model import tree_summary
from mcax.view.model.labellings import ObservationViews
from mcax.view.model.marked_ranges import marked_gates
from mcax.view.model.triples import Triple
from mcax.view.static.figures import legend, literal, new_figure
from mcax.view.static.plots import triple_figure
from mcax.view.static.scatter import draw_map, label_keys


def sentences(
    cells: ObservationViews, verdict: str, scores: pd.DataFrame, best: Triple
) -> list[str]:
    """Return a sentence on the populations, if any were looked for, and one on the best triple."""
    if cells.populations and (gate := tree_summary.first_gate(cells.populations)):
        verdict = f"{verdict.removesuffix('.')}; t{gate[1:]}"
    result = cells.result
    if not scores.attrs.get("tested") and scores.empty:
        own = method_of(result.attrs).has_own_p and count_triples(result)
        why = "the function gives no p-values" if own else "each sorts by one of its own pair"
        return [verdict, f"No triple was scored: {why}, so the first are drawn."]
    if scores.empty:
        return [verdict, "No triple is listed, so the first of the run are drawn, unranked."]
    if not (flags := [flag for flag in FLAGS if flags_of(scores.head(1))[flag].item()]):
        nearest = "the coloured patches of those that came nearest are not evidence"
        return [verdict, f"No triple here is flagged: {nearest} of a subpopulation."]
    where = best.change() or f"its sign differs along {best.sort}."
    stands = bool(best.ranked and pd.notna(flag := best.ranked.get("stands")) and flag)
    kind = "pair that stands" if stands else f"{flags[0]} pair"
    return [verdict, f"The surest {kind} is {best.x} and {best.y}: {where}"]


def picture(cells: ObservationViews, best: Triple, level: float | None) -> Figure:
    """Draw the populations on their map, if there is one, beside the best triple."""
    labels = cells.by_population or cells.best_labelling
    gates, cmap = marked_gates(best, level), style.colour_map(style.CMAP)
    if not cells.map or not labels:
        return triple_figure(best, gates, level, cmap)
    figure = new_figure(10.5, 4.3)
    on_map, *axes = figure.subplots(1, 3, width_ratios=(1, 1.1, 1))
    draw_map(on_map, cells.map, labels)
    literal(
        on_map.set_title(
            f"By {labels.title}\n{on_map.get_title()}".strip(), fontsize=9, color=style.INK
        )
    )
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "columnspacing": 0.8}
    columns = 4 if labels is cells.by_population else 2
    legend(on_map, label_keys(labels), ncols=columns, handletextpad=0.1, **below)
    return triple_figure(best, gates, level, cmap, ax=axes)


def qualifications(result: xr.Dataset, scores: pd.DataFrame) -> list[str]:
    """Return the counts of flags, and what a reader must know of them."""
    if scores.empty and not scores.attrs.get("tested"):
        return []
    said = [counts_text(scores.attrs)] if "tested" in scores.attrs else []
    if not has_rewiring(scores):
        said.append(why_not_tested(scores, result.attrs))
    elif trends := int((scores.opposing & ~scores.rewired.astype(bool)).sum()):
        said.append(f"Of the opposing triples, {trends:,} are not rewired: {ONLY_TRENDS}")
    if len(scores) != scores.attrs.get("triples"):
        said.append(f"This page covers {len(scores):,} of the triples.")
    return said


def look_within(result: xr.Dataset, scores: pd.DataFrame) -> tuple[str, str] | None:
    """Return the warning that findings restate some labels, and how to look inside those."""
    if not (news := messages.labels_behind(scores, result.indexes["sort"])):
        return None
    record = json.loads(result.attrs.get("provenance", "{}"))
    if "flags" in record:
        inputs = [file["name"] for file in record["source"]["files"]]
        return str(news), news.command(inputs, record["flags"], "within.zarr")
    columns = [*np.atleast_1d(result.attrs.get("within", [])).tolist(), *news.columns]
    command = news.command(["..."], [], "within.zarr")
    return str(news), f"mcax.correlate(..., within={columns!r}), or {command}"
