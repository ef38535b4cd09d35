"""Which edges of some networks are drawn, and where their variables stand."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import leaves_list, linkage

from mcax.kernels import Array

MOST_EDGES, LEAST_R = 15, 0.2


def strongest(
    pairs: pd.DataFrame, level: float, least: float = LEAST_R, most: int = MOST_EDGES
) -> pd.DataFrame:
    """Return the rows of a table of x, y, r and p that are edges, the strongest last."""
    edges = pairs[(pairs.p < level) & (pairs.r.abs() >= least)]
    return edges.iloc[np.argsort(-edges.r.abs().to_numpy(), kind="stable")[:most][::-1]]


def among(pairs: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return the pairs whose x and y both have one of some names."""
    return pairs[pairs.x.isin(names) & pairs.y.isin(names)]


def connected(networks: Sequence[pd.DataFrame], most: int) -> list[str]:
    """Return the variables of each network's strongest edge, then of its second, and so on."""
    turns = pd.concat(edges.iloc[::-1].reset_index(drop=True) for edges in networks)
    names: dict[str, None] = {}
    for pair in turns.sort_index(kind="stable")[["x", "y"]].to_numpy():
        if len(more := names | dict.fromkeys(pair)) <= most:
            names = more
    return list(names)


def arranged(networks: Sequence[pd.DataFrame], names: list[str]) -> list[str]:
    """Return variables in an order in which those that are joined, in any network, are together."""
    if len(names) <= 3:
        return names
    joined, index = np.zeros((len(names), len(names))), pd.Index(names)
    for edges in (among(edges, names) for edges in networks):
        np.maximum.at(
            joined, (index.get_indexer(edges.x), index.get_indexer(edges.y)), edges.r.abs()
        )
    joined = np.maximum(joined, joined.T)[np.triu_indices(len(names), 1)]
    tree = linkage(1 - joined / (joined.max() or 1), "average", optimal_ordering=True)
    return [names[place] for place in leaves_list(tree)]


def circle(count: int) -> Array:
    """Return the places of a network's variables: on the unit circle, clockwise from the top.

    >>> circle(2).round().tolist()
    [[0.0, 1.0], [0.0, -1.0]]
    """
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def chord(start: Array, end: Array) -> Array:
    """Return the (point, 2) line of an edge. It bends inward, clear of the variables between."""
    along = np.linspace(0, 1, 17)[:, None]
    bend = (start + end) / 2 * max(0.0, 0.75 - 0.4 * float(np.linalg.norm(end - start)))
    return (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end


def edge_widths(r: Array, limit: float) -> Array:
    """Return the widths of edges, in points."""
    return 0.5 + 2.5 * np.minimum(np.abs(r) / limit, 1)
