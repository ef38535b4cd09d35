"""Which edges of correlation networks are drawn, and where their variables stand on a circle."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import leaves_list, linkage

from mcax.kernels import Array

# Defaults, chosen by eye. More edges than this cannot be followed in a small panel.
MOST_EDGES = 15
# With thousands of observations nearly every pair is significant, so an edge needs a size too.
LEAST_R = 0.2


def strongest_edges(
    pairs: pd.DataFrame, level: float, least_r: float = LEAST_R, most: int = MOST_EDGES
) -> pd.DataFrame:
    """Return the rows of a table of x, y, r and p to draw. The strongest is last, to lie on top."""
    edges = pairs[(pairs.p < level) & (pairs.r.abs() >= least_r)]
    return edges.iloc[np.argsort(-edges.r.abs().to_numpy(), kind="stable")[:most][::-1]]


def pairs_among(pairs: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return the pairs whose x and y are both among some variables."""
    return pairs[pairs.x.isin(names) & pairs.y.isin(names)]


def connected_variables(networks: Sequence[pd.DataFrame], most: int) -> list[str]:
    """Return the variables of each network's strongest edge, then of its second, and so on."""
    edges_by_rank = pd.concat(edges.iloc[::-1].reset_index(drop=True) for edges in networks)
    names: list[str] = []
    for pair in edges_by_rank.sort_index(kind="stable")[["x", "y"]].to_numpy():
        with_pair = list(dict.fromkeys([*names, *pair]))
        if len(with_pair) <= most:  # Both ends or neither, so that each variable has an edge.
            names = with_pair
    return names


def clustered_order(networks: Sequence[pd.DataFrame], names: list[str]) -> list[str]:
    """Order variables so that those joined in any network are neighbours.

    This is the optimal leaf order of an average-linkage clustering on 1 - |r| / max |r|.
    """
    if len(names) <= 3:  # On a circle, all are neighbours anyway.
        return names
    strength = np.zeros((len(names), len(names)))
    edges = pairs_among(pd.concat(networks), names)
    positions = pd.Index(names).get_indexer
    np.maximum.at(strength, (positions(edges.x), positions(edges.y)), edges.r.abs())
    condensed = np.maximum(strength, strength.T)[np.triu_indices(len(names), 1)]
    tree = linkage(1 - condensed / (condensed.max() or 1), "average", optimal_ordering=True)
    return [names[leaf] for leaf in leaves_list(tree)]


def circle(count: int) -> Array:
    """Return (variable, 2) positions on the unit circle, clockwise from the top.

    >>> circle(2).round().tolist()
    [[0.0, 1.0], [0.0, -1.0]]
    """
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def chord(start: Array, end: Array) -> Array:
    """Return the (point, 2) line of an edge: a quadratic Bézier curve that bends inward."""
    t = np.linspace(0, 1, 17)[:, None]
    # The longer the edge, the nearer the centre it passes, clear of the variables in between.
    control = (start + end) / 2 * max(0.0, 0.75 - 0.4 * float(np.linalg.norm(end - start)))
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end


def edge_widths(r: Array, limit: float) -> Array:
    """Return the widths of edges in points: from 0.5 at r = 0 to 3 at the colour scale's end."""
    return 0.5 + 2.5 * np.minimum(np.abs(r) / limit, 1)
