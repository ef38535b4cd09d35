"""The evidence that one pair differs between some observations and the rest, the slow way."""

import numpy as np
import pandas as pd
from scipy import stats


def contributions(x, y):
    x, y = x / np.sqrt(np.mean(x * x)), y / np.sqrt(np.mean(y * y))
    return x * y - np.mean(x * y) * (x * x + y * y) / 2


def in_groups(table, pair, by="group"):
    """The contributions, with each variable standardised in each group."""
    return contributions(*table.groupby(by)[pair].transform(stats.zscore).to_numpy().T)


def z_of(u, inside):
    u, w = u - u.mean(), inside - inside.mean()
    return abs(w @ u) / np.sqrt(max(np.sum((w * u) ** 2), (w @ w) * np.mean(u * u)))


def strongest(u, ranges):
    """The greatest z of some masks, and that mask."""
    return max(((z_of(u, inside), inside) for inside in ranges), key=lambda both: both[0])


def without_three(u, ranges):
    inside = strongest(u, ranges)[1]
    kept = np.argsort(np.abs((inside - inside.mean()) * u))[:-3]
    return strongest(u[kept], [mask[kept] for mask in ranges])[0]


def with_blocks(u, ranges, blocks):
    z, inside = strongest(u, ranges)
    terms = (inside - inside.mean()) * (u - pd.Series(u).groupby(inside).transform("mean"))
    return z / np.sqrt(max(1, np.sum(terms.groupby(blocks).sum() ** 2) / np.sum(terms**2)))


def corrected(z, tries):
    return stats.norm.isf(stats.binom.sf(0, tries, 2 * stats.norm.sf(z)) / 2)
