"""The statistics of a cut, against their definitions."""

import numpy as np
import pytest
from scipy.special import multigammaln

from mcax.kernels.cuts import cut_statistics
from tests.tables import tangled

NOISE = 0.2


def scatter(rows):
    return (len(rows) - 1) * np.atleast_2d(np.cov(rows.T))


def evidence(rows, prior, weight):
    """The normal-inverse-Wishart marginal likelihood, but for terms that cancel."""
    (n, width), dof = rows.shape, weight + rows.shape[1] + 1
    before = prior + NOISE * weight * np.eye(width)
    after = before + scatter(rows) + NOISE * n * np.eye(width)
    return (
        multigammaln((dof + n) / 2, width)
        - multigammaln(dof / 2, width)
        + dof / 2 * np.linalg.slogdet(before)[1]
        - (dof + n) / 2 * np.linalg.slogdet(after)[1]
        - width / 2 * np.log(n + 1)
    )


def residuals(rows, given):
    design = np.column_stack([np.ones(len(rows)), rows[:, :given]])
    return rows[:, given:] - design @ np.linalg.lstsq(design, rows[:, given:])[0]


def statistics(rows, given, m):
    n, weight, sides = len(rows), 2 * rows.shape[1], (rows[:m], rows[m:])
    prior = scatter(rows) / n * weight

    def conditional(part):
        return evidence(part, prior, weight) - evidence(
            part[:, :given], prior[:given, :given], weight
        )

    def damped(part):
        products = scatter(residuals(part, given))
        norm = np.sqrt(1.2 / (np.diag(products) + 0.2 * len(part)))
        return (products * np.outer(norm, norm))[np.triu_indices(len(norm), 1)]

    low, high = map(damped, sides)
    common = (m * low + (n - m) * high) / n
    change = (low - high) / np.maximum(1 - common**2, 0.02)
    squares = change**2 / (1 / (m - given - 3) + 1 / (n - m - given - 3))
    return [
        sum(map(conditional, sides)) - conditional(rows),
        np.maximum(squares - 4, 0).sum(),
        squares.max(),
    ]


@pytest.mark.parametrize("given", [1, 3])
def test_the_statistics_are_the_definitions(given):
    values = tangled(300, 9).to_numpy(copy=True)
    values[150:, [5, 7]] += 60
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    columns, cuts = np.array([2, 0, 5, 1, 8, 7, 4][3 - given :]), np.array([20, 150, 211])
    order = np.argsort(values[:, 5])
    expected = [statistics(values[order][:, columns], given, m) for m in cuts]
    assert np.all(np.array(expected)[1] > 0)
    np.testing.assert_allclose(
        cut_statistics(values, order, columns, given, cuts).T, expected, atol=1e-6
    )
