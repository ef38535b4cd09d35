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


def in_the_same_mix(table, pair):
    """Each group's values, centred in each `kind`, and scaled to give a kind one share of all.

    With them comes each group's size over Kish's effective size.
    """
    sizes = table.groupby(["group", "kind"]).size().unstack() - 1
    share = sizes.apply(stats.hmean) / sizes.apply(stats.hmean).sum()
    parts, weights = ({group: [] for group in sizes.index} for _ in range(2))
    for (group, kind), rows in table.groupby(["group", "kind"])[pair]:
        own_share = sizes.loc[group, kind] / sizes.loc[group].sum()
        parts[group].append((rows - rows.mean()) * np.sqrt(share[kind] / own_share))
        weights[group] += [share[kind] / own_share] * len(rows)
    effects = [1 + stats.variation(w) ** 2 for w in weights.values()]
    return [np.vstack(some) for some in parts.values()], np.array(effects)


def p_equal(parts, effects=1, means=1):
    """`parts` holds each group's (observation, 2) values. So many `means` were taken from each."""
    r, n = np.array([(np.corrcoef(part.T)[0, 1], len(part) - means) for part in parts]).T
    spreads = [
        np.mean(contributions(part, part_r) ** 2) / (1 - part_r**2) ** 2
        for part, part_r in zip(parts, r, strict=True)
    ]
    n, spreads = n / effects, np.divide(spreads, effects)
    normal = all(looks_normal([part[:, k] for part in parts]) for k in (0, 1))
    if normal and np.average(spreads, weights=n) <= 1 + 2.5 * np.sqrt(8 / n.sum()):
        estimates, weights = np.arctanh(r), n - 1.5
    else:
        common = np.average(r, weights=n)
        variances = (
            np.array([np.mean(contributions(part, common) ** 2) for part in parts]) / effects
        )
        floor = max(np.average(variances, weights=n), (1 - common**2) ** 2)
        estimates, weights = r, n / np.maximum(variances, floor)
    return cochran(estimates, weights)


def p_equal_with_gaps(parts):
    """For skewed values. Each variable comes centred on all its rows, and not only the pair's."""
    r, n = np.array([(np.corrcoef(part.T)[0, 1], len(part) - 1) for part in parts]).T
    scaled = [(part / np.sqrt((part**2).mean(axis=0))).T for part in parts]
    common = np.average([np.mean(x * y) for x, y in scaled], weights=n)
    variances = np.array([np.mean((x * y - common * (x * x + y * y) / 2) ** 2) for x, y in scaled])
    return cochran(
        r, n / np.maximum(variances, max(np.average(variances, weights=n), (1 - common**2) ** 2))
    )


def cochran(estimates, weights):
    squares = (estimates - np.average(estimates, weights=weights)) ** 2
    return stats.chi2.sf((weights * squares / (1 + squares / 6)).sum(), len(estimates) - 1)
