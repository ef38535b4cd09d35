"""The method `counts`, one gene, one pair and one cell at a time, in float64.

It is given mcax's division of the cells into pieces and runs, which other tests check, and shares
none of its arithmetic. It knows no jumps, so it suits genes whose means are steady.
"""

from itertools import pairwise

import numpy as np
from scipy import stats


def parts(bounds):
    return [np.arange(start, stop) for start, stop in pairwise(bounds)]


def lower_quantile(values, share):
    return np.quantile(values, share, method="lower")


def scores(x, depth, pieces, runs):
    """Return one gene's score, information and signal."""
    m, typical = np.empty(len(x)), np.empty(len(x))
    for cells in parts(pieces):
        m[cells] = np.maximum(depth[cells] * x[cells].sum() / depth[cells].sum(), 1e-6)
        typical[cells] = depth[cells].mean()
    phi = 0.5
    for _ in range(2):
        w = (1 + phi * m) ** -2
        phi = np.clip(np.sum(w * ((x - m) ** 2 - m)) / np.sum(w * m * m), 0.01, 100)
    even = m * np.minimum(lower_quantile(typical, 0.025) / typical, 1)
    tau = np.minimum(even, np.clip(lower_quantile(even, 1 / 3), 1e-3, 1))

    def moments(expected):
        """Of f, summed over the negative binomial's counts."""
        k = np.arange(400)[:, None]
        chance = stats.nbinom.pmf(k, 1 / phi, 1 / (1 + phi * expected))
        missed = (1 - tau / expected) ** k
        mean = (chance * missed).sum(axis=0)
        return 1 - mean, (chance * missed**2).sum(axis=0) - mean**2

    def mean_at(level):
        return 1 - (1 + phi * tau * level) ** (-1 / phi)

    slope, (mean, variance) = (mean_at(1.0001) - mean_at(0.9999)) / 0.0002, moments(m)
    weight = slope / moments(even)[1]
    for cells in parts(pieces):
        weight[cells] *= np.sum((weight * slope)[cells]) / np.sum((weight**2 * variance)[cells])
    f, a = 1 - (1 - tau / m) ** x, np.empty(len(x))
    for cells in parts(runs):
        w, total = weight[cells], np.sum((weight * mean)[cells])
        a[cells] = w * (f[cells] - mean[cells] * np.sum(w * f[cells]) / total)
        a[cells] /= np.sqrt(1 - w * mean[cells] / total)
    noise = (1 - tau / m) ** (2 * x) - (1 - 2 * tau / m) ** x
    return a, weight * slope, a * a - weight**2 * noise


def window(x, y, cells):
    """Return r and p of two genes' `scores` in some cells; NaN where r cannot be told."""
    (ax, bx, qx), (ay, by, qy) = ([values[cells] for values in gene] for gene in (x, y))
    if any(q.sum() <= 2 * np.sqrt(np.sum(q * q)) for q in (qx, qy)):
        return np.nan, np.nan
    spreads = np.sqrt(qx.sum() / np.sum(bx**2) * qy.sum() / np.sum(by**2))
    r, error = np.sum(ax * ay) / np.sum(bx * by) / spreads, 1 / np.sqrt(np.sum(bx * by)) / spreads
    if error > 0.25 or abs(r) > (1.2 if error <= 0.1 else 1):
        return np.nan, np.nan
    z = np.sum(ax * ay) / np.sqrt(max(np.sum(bx * by), np.sum((ax * ay) ** 2)))
    return np.clip(r, -1, 1), 2 * stats.t.sf(abs(z), 10_001)


def contributions(x, y):
    """Return each cell's size and contribution; the second also with its sum taken out."""
    (ax, bx, qx), (ay, by, qy) = x, y
    vx, vy = (max(q.sum() / np.sum(b * b), np.sum(b * b) ** -0.5) for b, q in ((bx, qx), (by, qy)))
    size = bx * by
    u = ax * ay - np.sum(ax * ay) / size.sum() * (qx / vx * by / bx + qy / vy * bx / by) / 2
    return size, u, u - size * u.sum() / size.sum()


def rewiring_p(size, u, centred, ranges, runs):
    """Test the `contributions` of cells in their sorted order."""
    segment, n = np.repeat(np.arange(len(ranges.cuts) - 1), np.diff(ranges.cuts)), len(u)
    inside = [(segment >= a) & (segment < b) for a, b in zip(ranges.low, ranges.high, strict=True)]
    p = []
    for w in [*ranges.trends[:, segment], *inside]:
        own = w - np.average(w, weights=size)
        model = np.sum(own**2 * size) * max(1, np.sum(u * u) / size.sum())
        z = np.sum(own * centred) / np.sqrt(max(model, np.sum(own**2 * u * u)))
        p.append(2 * stats.norm.sf(abs(z) * np.sqrt(1 - runs / n)))
    combined = 1 / np.sum(ranges.weight / np.array(p))
    return min(1, combined * (1 + 4 * max(0, 1 - 500 / n) * combined))


def compare_p(size, u, centred, group, runs):
    """Test whether the `contributions` differ between groups."""
    masks, usual = [group == name for name in np.unique(group)], max(1, np.sum(u * u) / size.sum())
    estimates = np.array([centred[cells].sum() / size[cells].sum() for cells in masks])
    weights = [size[c].sum() ** 2 / max(np.sum(u[c] ** 2), usual * size[c].sum()) for c in masks]
    q = np.sum(weights * (estimates - np.average(estimates, weights=weights)) ** 2)
    return stats.chi2.sf(q * (1 - runs / len(u)), len(masks) - 1)
