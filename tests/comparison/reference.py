"""`compare` for one pair, the slow way."""

import numpy as np
from scipy import stats

from tests.reference import contributions


def looks_normal(columns):
    """Jarque and Bera's test of one variable, in all groups together and in each."""
    n = np.array([len(v) for v in columns])
    third, fourth = (np.array([(stats.zscore(v) ** k).sum() for v in columns]) for k in (3, 4))
    terms = np.column_stack([n, third, fourth - 3 * n * (n - 1) / (n + 1)])
    together, *alone = ((b * b / 6 + c * c / 24) / a for a, b, c in [terms.sum(axis=0), *terms])
    return together < 12 and max(alone) < 30 * np.sqrt(max(1, len(columns) / 5))


def p_equal(parts):
    """`parts` holds each group's (observation, 2) values."""
    r, n = np.array([(np.corrcoef(part.T)[0, 1], len(part) - 1) for part in parts]).T
    spreads = [
        np.mean(contributions(part, own) ** 2) / (1 - own**2) ** 2
        for part, own in zip(parts, r, strict=True)
    ]
    normal = all(looks_normal([part[:, k] for part in parts]) for k in (0, 1))
    if normal and np.average(spreads, weights=n) <= 1 + 2.5 * np.sqrt(8 / n.sum()):
        estimates, weights = np.arctanh(r), n - 1.5
    else:
        common = np.average(r, weights=n)
        own = np.array([np.mean(contributions(part, common) ** 2) for part in parts])
        floor = max(np.average(own, weights=n), (1 - common**2) ** 2)
        estimates, weights = r, n / np.maximum(own, floor)
    return cochran(estimates, weights)


def p_equal_with_gaps(parts):
    """For skewed values. Each variable comes centred on all its rows, and not only the pair's."""
    r, n = np.array([(np.corrcoef(part.T)[0, 1], len(part) - 1) for part in parts]).T
    scaled = [(part / np.sqrt((part**2).mean(axis=0))).T for part in parts]
    common = np.average([np.mean(x * y) for x, y in scaled], weights=n)
    own = np.array([np.mean((x * y - common * (x * x + y * y) / 2) ** 2) for x, y in scaled])
    return cochran(r, n / np.maximum(own, max(np.average(own, weights=n), (1 - common**2) ** 2)))


def cochran(estimates, weights):
    squares = (estimates - np.average(estimates, weights=weights)) ** 2
    return stats.chi2.sf((weights * squares / (1 + squares / 6)).sum(), len(estimates) - 1)
