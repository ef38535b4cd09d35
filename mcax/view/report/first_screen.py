"""The report's first screen: the finding in two sentences and a picture, and what qualifies it."""

from collections.abc import Iterator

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
from mcax.view.model.annotations import Annotations
from mcax.view.model.marked_ranges import default_ranges
from mcax.view.model.points import points_of
from mcax.view.model.triples import Triple
from mcax.view.static.figures import legend, literal, new_figure
from mcax.view.static.plots import triple_figure
from mcax.view.static.scatter import draw_all, label_keys


def populations_sentence(annotations: Annotations, headline: str) -> str:
    """Add the first gate, if there is one, to the headline on the populations."""
    first_gate = tree_summary.first_gate(annotations.populations) if annotations.populations else ""
    return f"{headline} {first_gate}".strip()


def best_triple_sentence(result: xr.Dataset, scores: pd.DataFrame, best: Triple) -> str:
    """Say what the best triple shows, or why the triples that are drawn are no findings."""
    if scores.empty and not scores.attrs.get("tested"):
        lacks_p = method_of(result.attrs).has_own_p and count_triples(result)
        why = "the function gives no p-values" if lacks_p else "each is sorted by its own x or y"
        return f"No triple was scored: {why}, so the first are drawn."
    if scores.empty:
        return "No triple is listed, so the first of the run are drawn, unranked."
    flags = [flag for flag in FLAGS if flags_of(scores.head(1))[flag].item()]
    if not flags:
        return "No triple here is flagged. The nearest are drawn, but their colours may be noise."
    stands = best.ranked.get("stands") if best.ranked else None
    kind = "pair that stands" if pd.notna(stands) and stands else f"{flags[0]} pair"
    where = best.range_sentences() or f"its sign differs along {best.sort}."
    return f"The surest {kind} is {best.x} and {best.y}: {where}"


def picture(annotations: Annotations, best: Triple, level: float | None) -> Figure:
    """Draw the populations on their map, if there is one, beside the best triple."""
    labels = annotations.by_population or annotations.best_labelling
    ranges = default_ranges(best, level)
    plane = annotations.map
    if not plane or not labels:
        return triple_figure(best, ranges, level)
    figure = new_figure(10.5, 4.3)
    map_ax, *triple_axes = figure.subplots(1, 3, width_ratios=(1, 1.1, 1))
    points = points_of(plane.values, plane.scale).shuffled()
    draw_all(map_ax, points, labels, [style.shortened(name) for name in plane.names])
    if not plane.has_units:
        map_ax.set(xticks=[], yticks=[])
    literal(map_ax.set_title(f"By {labels.title}\n{points.note}".strip(), size=9, color=style.INK))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "columnspacing": 0.8}
    columns = 4 if labels is annotations.by_population else 2  # Populations have short names.
    legend(map_ax, label_keys(labels), ncols=columns, handletextpad=0.1, **below)
    return triple_figure(best, ranges, level, ax=triple_axes)


def flag_counts(result: xr.Dataset, scores: pd.DataFrame) -> Iterator[str]:
    """Yield the counts of flags, and what a reader must know of them."""
    if scores.empty and not scores.attrs.get("tested"):
        return
    if "tested" in scores.attrs:
        yield counts_text(scores.attrs)
    if has_rewiring(scores):
        only_trends = int((scores.opposing & ~scores.rewired.astype(bool)).sum())
        if only_trends:
            yield f"Of the opposing triples, {only_trends:,} are not rewired: {ONLY_TRENDS}"
    else:
        yield why_not_tested(scores, result.attrs)
    if len(scores) != scores.attrs.get("triples"):
        yield f"This page covers {len(scores):,} of the triples."


def within_advice(result: xr.Dataset, scores: pd.DataFrame) -> tuple[str, str] | None:
    """If labels explain many findings, return a warning and the command that looks within them."""
    labels = messages.labels_behind(scores, result.indexes["sort"])
    if not labels:
        return None
    record = tree_summary.record_of(result)
    if "flags" in record:  # The run came from the command line, so the whole command is known.
        inputs = [file["name"] for file in record["source"]["files"]]
        return str(labels), labels.command(inputs, record["flags"], "within.zarr")
    columns = [*np.atleast_1d(result.attrs.get("within", [])).tolist(), *labels.columns]
    command = labels.command(["..."], [], "within.zarr")
    return str(labels), f"mcax.correlate(..., within={columns!r}), or {command}"
