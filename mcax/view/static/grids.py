"""`plot_grid`: many small MCA plots on one colour scale."""

import math
import warnings
from collections.abc import Sequence

import xarray as xr
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from mcax.archive.stored_scores import stored_scores
from mcax.correlation.checking import checked
from mcax.correlation.digits import within_text
from mcax.correlation.one_triple import select, sort_position
from mcax.errors import InputError, Notice
from mcax.limits import check_integer
from mcax.scoring.job import count_triples
from mcax.scoring.score import score
from mcax.view import style
from mcax.view.model.ranking import first_triples
from mcax.view.model.triples import Triple, triple_of
from mcax.view.static.figures import legend, literal, new_figure
from mcax.view.static.triangle import blank_keys, draw_triangle

MOST_PLOTS = 400  # Twenty by twenty, which is a poster already.
# In inches: the least side of one plot, and the four margins.
_SIDE, _LEFT, _RIGHT, _TOP, _BOTTOM = 1.35, 0.75, 1.3, 0.85, 0.55


def plot_grid(
    result: xr.Dataset,
    sort: str | None = None,
    *,
    pair: Sequence[str] | None = None,
    level: float | None = 0.05,
    cmap: str | Colormap = style.CMAP,
    top: int = 64,
) -> Figure:
    """Draw every pair under one sorting variable, or one pair under every sorting variable.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`.
    sort
        The one sorting variable. Give either this or `pair`.
    pair
        The one pair, as ``(x, y)``.
    level
        Windows whose p-value is not below it are white. None colours them all.
    cmap
        A matplotlib colour map, on one scale for all the plots.
    top
        The most plots to draw. If there are more triples, the best are drawn, best first.

    Returns
    -------
    matplotlib.figure.Figure
        A small MCA plot for each triple whose sorting variable is not x or y. Save it with its
        own ``savefig``, and not with pyplot's.

    Examples
    --------
    >>> import mcax
    >>> result = mcax.correlate(mcax.simulate(), sort=["Z", "X*Y"])
    >>> mcax.plot_grid(result, pair=("X", "Y")).get_suptitle()
    'X and Y, under each sorting variable'
    """
    style.check_level(level)
    check_integer("top", top, 1, MOST_PLOTS)
    result = checked(result)
    colours = style.colour_map(cmap)
    part, title = _part_and_title(result, sort, pair)
    names, note = _triples_to_draw(result, part, top)
    triples = [triple_of(result, *triple) for triple in names]
    level = level if any(triple.has_p for triple in triples) else None
    limit = max(style.colour_limit(triple.windows["r"]) for triple in triples)
    if style.removed(part.attrs):
        note = f"{note} Residuals, after removing {style.removed(part.attrs)}.".strip()

    columns = math.ceil(math.sqrt(len(triples)))
    rows = math.ceil(len(triples) / columns)
    side = max(_SIDE, 4.4 / columns)  # A few plots grow, to be as wide as the title.
    width, height = _LEFT + side * columns + _RIGHT, _TOP + side * rows + _BOTTOM
    figure = new_figure(width, height, "none")  # Solving a layout takes seconds for so many Axes.
    roof = 1 - _TOP / height
    figure.subplots_adjust(_LEFT / width, _BOTTOM / height, 1 - _RIGHT / width, roof, 0.2, 0.35)
    for index, triple in enumerate(triples):
        ax = figure.add_subplot(rows, columns, index + 1)
        mesh = draw_triangle(ax, triple, level, colours, limit)
        literal(ax.set_title(_caption(triple, pair is None), fontsize=8, pad=2))
        # Only the lowest plot of each column, and the first of each row, has ticks.
        ax.set_xticks([0.2, 0.5, 0.8] if index + columns >= len(triples) else [])
        ax.set_yticks([0.5, 1] if index % columns == 0 else [])
        ax.tick_params(labelsize=7, length=2, pad=1)

    literal(figure.suptitle(f"{title}\n{note}".strip(), y=1 - 0.12 / height, fontsize=10))
    within = f" within each {within_text(part.attrs)}" if within_text(part.attrs) else ""
    sort_label = f"quantile of the sorting variable{within}"
    literal(figure.supxlabel(sort_label, y=0.1 / height, fontsize=9))
    figure.supylabel(style.SIZE_LABEL, x=0.1 / width, fontsize=9)
    bar = figure.add_axes((1 - 1.05 / width, roof - 1.5 / height, 0.14 / width, 1.5 / height))
    figure.colorbar(mesh, cax=bar).ax.tick_params(labelsize=7)
    literal(bar.set_ylabel(style.statistic(part.attrs), fontsize=8))
    keys = blank_keys(triples, level)
    if keys:
        legend(bar, keys, loc="upper left", bbox_to_anchor=(-0.8, -0.04), handlelength=1)
    return figure


def _part_and_title(
    result: xr.Dataset, sort: str | None, pair: Sequence[str] | None
) -> tuple[xr.Dataset, str]:
    """Return the result cut to the one sorting variable or pair, and the grid's title."""
    if (sort is None) == (pair is None):
        raise InputError("A grid needs either one sorting variable (sort) or one pair (pair).")
    if sort is not None:
        title = f"Pairs sorted by {style.shortened(str(sort))}"
        return result.isel(sort=[sort_position(result, sort)]), title
    if isinstance(pair, str) and pair in result.indexes["pair"]:  # A label such as "a~b".
        pair = [result[name].sel(pair=pair).item() for name in "xy"]
    if isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2:
        raise InputError(f"pair must be two names, as ('Nanog', 'Sox2'), not {pair!r}.")
    label = select(result, result.indexes["sort"][0], *pair)["pair"].item()
    x, y = (style.shortened(str(name)) for name in pair)
    return result.sel(pair=[label]), f"{x} and {y}, under each sorting variable"


def _triples_to_draw(
    result: xr.Dataset, part: xr.Dataset, top: int
) -> tuple[list[tuple[str, str, str]], str]:
    """Return at most `top` triples of a part of a result, and a note if some were left out."""
    count = count_triples(part)
    if count:
        names = first_triples(part, top)
    else:  # Every sorting variable is in the pair, so draw those.
        pairs = list(zip(part["x"].values, part["y"].values, strict=True))
        names = [(sort, x, y) for sort in part.indexes["sort"] for x, y in pairs]
        count = len(names)
    if count <= top:
        return names, ""
    scores = stored_scores(result, part)
    if (scores is None or len(scores) < top) and triple_of(part, *names[0]).has_p:
        # Only the order is used, so notices about flags do not apply.
        with warnings.catch_warnings(action="ignore", category=Notice):
            scores = score(part, top=top, progress=False)
    if scores is None or scores.empty:
        return names[:top], f"The first {top} of {count:,}."
    best = scores.head(top)[["sort", "x", "y"]].itertuples(index=False, name=None)
    return list(best), f"The best {top} of {count:,}."


def _caption(triple: Triple, names_pair: bool) -> str:
    pair = f"{style.shortened(triple.x, 11)}, {style.shortened(triple.y, 11)}"
    caption = pair if names_pair else style.shortened(triple.sort, 22)
    return f"{caption}\n(circular)" if triple.circular else caption
