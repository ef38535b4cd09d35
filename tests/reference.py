"""The slow, obvious way: mask the rows and call scipy. The oracle for every fast path."""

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
        factor = np.clip(min(np.array([by_jackknife, by_rank, by_likelihood]) / z[peak]), 0, 1)
        checked.append(combined(sign * z * factor))
    return max(checked)
