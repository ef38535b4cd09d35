"""The rewiring test, the slow way: a fit for each run, and a weight vector for each contrast."""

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
            if line_squares >= y @ y:
                line, line_squares = y, y @ y
            if k in (0, last) and (y @ y - curve @ curve) / 2 > 7 * (curve @ curve) / (len(y) - 3):
                y = curve
            elif jumps and (line_squares - step @ step) * (len(y) - 2) > 2 * (step @ step):
                y = step
            else:
                y = without(line)
        out[rows] = y * np.sqrt(len(y) / (len(y) - 1))
    return out


def levene_terms(x, cuts):
    """Return each segment's values, its excess of |x|, and that sum's own and pooled variance."""
    parts = [x[a:b][~np.isnan(x[a:b])] for a, b in pairwise(cuts)]
    size, lean = np.nanmean(abs(x)), np.nanmean(np.sign(x))
    observed = np.array([((abs(part) - lean * part - size) ** 2).sum() for part in parts])
    n = np.array([len(part) for part in parts])
    return (
        parts,
        np.array([(abs(part) - size).sum() for part in parts]),
        observed,
        n * observed.sum() / n.sum(),
    )


def even_spread(x, cuts, scores):
    parts, excess, observed, pooled = levene_terms(x, cuts)
    n = [len(part) for part in parts]
    w = scores - np.average(scores, weights=n)
    if abs(w @ excess) > 2 * np.sqrt(max(w**2 @ observed, w**2 @ pooled)):
        slope = w @ excess / (w**2 @ n) / np.nanmean(abs(x))
        x = x * np.repeat(np.exp(-slope * w), np.diff(cuts))
    parts, excess, observed, pooled = levene_terms(x, cuts)
    if stats.chi2.sf(np.sum(excess**2 / np.maximum(observed, pooled)), len(parts) - 1) >= 1e-4:
        return x
    floor = 0.02 * np.nanmean(x**2)
    variances = [max(np.mean(part**2), floor) if part.any() else np.nan for part in parts]
    return x / np.repeat(np.sqrt(variances), np.diff(cuts))


def p_rewiring(s, rows, first=0, second=1, method="pearson"):
    order = np.argsort(s)
    s, rows = s[order], rows[order]
    ranges = ranges_of(s)
    if method == "spearman":
        rows = stats.norm.ppf(stats.rankdata(rows, axis=0) / (len(rows) + 1))
    rows = np.column_stack(
        [
            even_spread(local_residuals(s, x, ranges.runs), ranges.cuts, ranges.trends[1])
            for x in rows.T
        ]
    )
    both = rows[:, [first, second]]
    if method == "partial":
        others = np.delete(rows, [first, second], axis=1)
        both = np.column_stack([without(column, others) for column in both.T])
    kept = ~np.isnan(both).any(axis=1)
    x, y = (both[kept] / np.sqrt(np.mean(both[kept] ** 2, axis=0))).T
    u = stats.zscore(x * y - np.mean(x * y) * (x * x + y * y) / 2)
    segment = np.repeat(np.arange(len(ranges.cuts) - 1), np.diff(ranges.cuts))[kept]

    def z_of(weights, squares):
        w = weights - weights.mean()
        w = w / np.linalg.norm(w)
        return w @ u / np.sqrt(max(1, w**2 @ squares))

    z = [z_of(trend[segment], u**2) for trend in ranges.trends]
    for low, high in zip(ranges.low, ranges.high, strict=True):
        inside = (segment >= low) & (segment < high)
        if inside.all() or not inside.any():
            z.append(np.nan)
            continue
        means = [u[side].sum() ** 2 / (side.sum() + 10) / side.sum() for side in (inside, ~inside)]
        z.append(z_of(inside * 1.0, u**2 - np.where(inside, *means)))
    independent = 1 - (len(ranges.runs) - 1) / len(s)
    return combined_two_sided(
        np.array(z) * np.sqrt(independent), ranges.weight, 4 * max(0, 1 - 500 / len(s))
    )
