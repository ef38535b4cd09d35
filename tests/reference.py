"""The slow, obvious way: mask the rows and call scipy. The oracle for every fast path."""

import itertools
import math
import warnings
from fractions import Fraction

import numpy as np
from scipy import ndimage, stats


def windows(resolution):
    """Yield (alpha, beta, lower quantile, upper quantile) for every window."""
    for width in range(resolution, 0, -2):
        for low in range(resolution - width + 1):
            ends = Fraction(low, resolution), Fraction(low + width, resolution)
            yield (2 * low + width) / (2 * resolution), width / resolution, *ends


def members(s, lower, upper):
    ascending = np.sort(s[~np.isnan(s)])
    if not len(ascending):
        return np.zeros(len(s), bool)
    last = len(ascending) - 1
    return (s >= ascending[math.ceil(last * lower)]) & (s <= ascending[math.floor(last * upper)])


def correlation(rows, method="pearson", min_size=5):
    """Return r, p and n of the first two columns; the others are the given variables."""
    if method in ("pearson", "spearman"):
        rows = rows[:, :2]
    rows = rows[~np.isnan(rows).any(axis=1)]
    n = len(rows)
    if n < min_size or not np.ptp(rows[:, :2], axis=0).all():
        return np.nan, np.nan, n
    rows = rows[:, np.ptp(rows, axis=0) > 0]
    if method in ("pearson", "spearman"):
        test = stats.pearsonr if method == "pearson" else stats.spearmanr
        with warnings.catch_warnings(action="ignore"):
            return *test(*(rows - (method == "pearson") * rows[0]).T), n
    matrix = np.corrcoef(rows - rows[0], rowvar=False)
    if method == "shrinkage":
        weight = shrinkage(rows)
        matrix = (1 - weight) * matrix + weight * np.eye(len(matrix))
    elif n <= rows.shape[1]:
        return np.nan, np.nan, n
    inverse = np.linalg.inv(matrix)
    r, dof = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1]), n - rows.shape[1]
    p = 2 * stats.t.sf(abs(r) * np.sqrt(dof / (1 - r * r)), dof) if method == "partial" else np.nan
    return r, p, n


def shrinkage(rows):
    z = stats.zscore(rows, ddof=1)
    products = (z[:, :, None] * z[:, None, :])[:, ~np.eye(z.shape[1], dtype=bool)]
    m, q = products.mean(axis=0), (products**2).mean(axis=0)
    return np.clip((q - m**2).sum() / ((len(z) - 1) * (m**2).sum()), 0, 1)


def triangle(s, rows, resolution, method="pearson", min_size=5):
    """Return r, p and n as a (3, alpha, beta) array."""
    found = {
        (alpha, beta): correlation(rows[members(s, lower, upper)], method, min_size)
        for alpha, beta, lower, upper in windows(resolution)
    }
    alphas, betas = (sorted(set(axis)) for axis in zip(*found, strict=True))
    cells = [[found.get((a, b), (np.nan, np.nan, 0)) for b in betas] for a in alphas]
    return np.moveaxis(np.array(cells, float), -1, 0)


def leave_one_out(rows, method="pearson"):
    return np.array([correlation(np.delete(rows, k, 0), method, 3)[0] for k in range(len(rows))])


def jackknife_error(rows, method="pearson"):
    return np.sqrt((len(rows) - 1) * np.arctanh(leave_one_out(rows, method)).var())


def largest_area(significant, windows):
    labels, _ = ndimage.label(significant)
    return np.bincount(labels[labels > 0], minlength=1).max() / windows


def contributions(rows, r):
    x, y = stats.zscore(rows).T
    return x * y - r * (x * x + y * y) / 2


def sparse_z(parts, rows):
    """Test one window's rows against zero, or two against each other, if few carry them."""

    def few(part):
        at_limit = max(
            (part == end(rows, axis=0)).mean(axis=0).max() for end in (np.nanmin, np.nanmax)
        )
        products = contributions(part, 0)
        return at_limit > 0.5 or abs(products).sum() ** 2 / (products**2).sum() < len(part) / 5

    if not any(map(few, parts)):
        return np.inf
    r, n = np.array([(np.corrcoef(part.T)[0, 1], len(part)) for part in parts]).T
    null = np.average(r, weights=n) if len(parts) == 2 else 0
    variance = sum((contributions(part, null) ** 2).sum() / len(part) ** 2 for part in parts)
    return abs(r[0] - r[1:].sum()) / np.sqrt(variance)


def combined_two_sided(z, weights, bend):
    p = 1 / np.nansum(np.array(weights) / np.sum(weights) / (2 * stats.norm.sf(np.abs(z))))
    return min(1, p * (1 + bend * p))


def p_change(s, rows, resolution):
    """Compare each window at an end with every other of its width, and check the strongest."""
    complete = ~np.isnan(rows).any(axis=1)
    masks = {(lower, upper): members(s, lower, upper) for *_, lower, upper in windows(resolution)}
    compared = [
        (masks[a], masks[b], a[0] == 0 and b[1] == 1)
        for a, b in itertools.combinations(masks, 2)
        if a[1] - a[0] == b[1] - b[0] and (a[0] == 0 or b[1] == 1)
        if (masks[a] & masks[b]).sum() <= 1
    ]
    outer = sum(is_outer for *_, is_outer in compared)
    weights = [1 / (outer if is_outer else len(compared) - outer) for *_, is_outer in compared]
    parts = [[rows[mask & complete] for mask in both] for *both, _ in compared]
    r, _, n = np.moveaxis([[correlation(part) for part in both] for both in parts], -1, 0)
    apart = np.arctanh(r[:, 0]) - np.arctanh(r[:, 1])
    z = abs(apart) / np.sqrt((1 / (n - 3)).sum(axis=1))

    centred = (rows - np.nanmean(rows, axis=0))[complete]
    x, y = (centred / np.sqrt((centred**2).mean(axis=0))).T
    whole = np.mean(x * y)
    spread = max(1, np.var(x * y - whole * (x * x + y * y) / 2) / (1 - whole**2) ** 2)
    if (p := combined_two_sided(z / np.sqrt(spread), weights, 10)) > 0.05:
        return p
    peak = np.nanargmax(z)
    by_jackknife = abs(apart[peak]) / np.hypot(*map(jackknife_error, parts[peak]))
    half = apart[peak] / 2
    by_likelihood = z[peak] * np.sqrt(2 * np.log(np.cosh(half)) / spread) / abs(half)
    careful = min(by_jackknife, by_likelihood, sparse_z(parts[peak], rows), z[peak])
    return combined_two_sided(z * careful / z[peak], weights, 10)


def p_opposing(s, rows, resolution):
    """Follow the four steps of the opposing test."""
    masks = [members(s, lower, upper) for *_, lower, upper in windows(resolution)]
    masks = [mask & ~np.isnan(rows).any(axis=1) for mask in masks]
    r, _, n = np.array([correlation(rows[mask]) for mask in masks]).T
    z = np.arctanh(r) * np.sqrt(np.maximum(n - 3, 0))

    def combined(z):
        return min(1, len(z) / np.nansum(1 / stats.norm.sf(z)))

    if max(combined(z), combined(-z)) > 0.05:
        return max(combined(z), combined(-z))
    checked = []
    for sign in (1, -1):
        peak = np.nanargmax(sign * z)
        inside = rows[masks[peak]]
        by_jackknife = np.arctanh(r[peak]) / jackknife_error(inside)
        by_rank = np.arctanh(correlation(inside, "spearman")[0]) * np.sqrt(n[peak] - 3)
        by_likelihood = sign * np.sqrt(-(n[peak] - 3) * np.log(1 - r[peak] ** 2))
        by_few = sign * sparse_z([inside], rows)
        careful = np.array([by_jackknife, by_rank, by_likelihood, by_few])
        factor = np.clip(min(careful / z[peak]), 0, 1)
        checked.append(combined(sign * z * factor))
    return max(checked)
