"""The rewiring test, the slow way: a mask for each run, and a vector of weights for each contrast."""

from itertools import pairwise

import numpy as np
from scipy import stats

from mcax.kernels.inference.ranges import ranges_of
from tests.reference import combined_two_sided


def without(y, *terms):
    design = np.column_stack([np.ones(len(y)), *terms])
    return y - design @ np.linalg.lstsq(design, y)[0]


def local_residuals(s, x, edges):
    runs = [np.arange(*ends)[~np.isnan(x[slice(*ends)])] for ends in pairwise(edges)]
    places = [s[slice(*ends)].mean() for ends in pairwise(edges)]
    means, last = [x[rows].mean() for rows in runs], len(runs) - 1
    slopes, out = np.diff(means) / np.diff(places), np.full(len(x), np.nan)
    for k, rows in enumerate(runs):
        t, y = s[rows] - places[k], without(x[rows])
        if np.ptp(t) and np.ptp(y):
            around = slopes[np.clip(k, 1, last - 1) - 1 :][:2]
            slope = min(around, key=abs) * (around.prod() > 0)
            a, b = runs[max(k - 1, 0)], runs[min(k + 1, last)]
            jumps = stats.ttest_ind(x[a], x[b]).statistic ** 2 > 16
            steps = [without(y, t > cut) for cut in np.unique(t)[:-1]]
            step, curve = min(steps, key=lambda e: e @ e), without(y, t, t * t)
            line = y - slope * t
            line_squares = y @ y - slope * (
                2 * y @ t - slope * np.sum((s[edges[k] : edges[k + 1]] - places[k]) ** 2)
            )
            if k in (0, last) and curve @ curve < 0.6 * (y @ y):
                y = curve
            elif jumps and (line_squares - step @ step) * (len(y) - 2) > 2 * (step @ step):
                y = step
            else:
                y = without(line)
        out[rows] = y * np.sqrt(len(y) / (len(y) - 1))
    return out


def even_spread(x, cuts):
    parts = [x[a:b][~np.isnan(x[a:b])] for a, b in pairwise(cuts)]
    sizes = abs(np.concatenate(parts))
    between = sum(len(part) * (abs(part).mean() - sizes.mean()) ** 2 for part in parts)
    if stats.chi2.sf(between / sizes.var(), len(parts) - 1) >= 1e-4:
        return x
    floor = 0.02 * np.mean(sizes**2)
    own = [max(np.mean(part**2), floor) if part.any() else np.nan for part in parts]
    return x / np.repeat(np.sqrt(own), np.diff(cuts))


def p_rewiring(s, rows, first=0, second=1, method="pearson"):
    order = np.argsort(s)
    s, rows = s[order], rows[order]
    ranges = ranges_of(s)
    if method == "spearman":
        rows = stats.norm.ppf(stats.rankdata(rows, axis=0) / (len(rows) + 1))
    rows = np.column_stack(
        [even_spread(local_residuals(s, x, ranges.runs), ranges.cuts) for x in rows.T]
    )
    both = rows[:, [first, second]]
    if method == "partial":
        others = np.delete(rows, [first, second], axis=1)
        both = np.column_stack([without(column, others) for column in both.T])
    kept = ~np.isnan(both).any(axis=1)
    x, y = (both[kept] / np.sqrt(np.mean(both[kept] ** 2, axis=0))).T
    u = stats.zscore(x * y - np.mean(x * y) * (x * x + y * y) / 2)
    segment = np.repeat(np.arange(len(ranges.cuts) - 1), np.diff(ranges.cuts))[kept]

    def z_of(weights, deviations):
        w = weights - weights.mean()
        w = w / np.linalg.norm(w)
        return w @ u / np.sqrt(max(1, w**2 @ deviations**2))

    z = [z_of(trend[segment], u) for trend in ranges.trends]
    for low, high in zip(ranges.low, ranges.high, strict=True):
        inside = (segment >= low) & (segment < high)
        z.append(z_of(inside * 1.0, without(u, inside)) if 0 < inside.mean() < 1 else np.nan)
    independent = 1 - (len(ranges.runs) - 1) / len(s)
    return combined_two_sided(np.array(z) * np.sqrt(independent), ranges.weight, 4)
