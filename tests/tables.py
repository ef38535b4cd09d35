"""Small seeded tables that several test modules share."""

import dask
import numpy as np
import pandas as pd

from benchmarks.draws import noise, plant
from mcax.kernels.estimators import METHODS

__all__ = ["ON_VALUES", "forbid_compute", "noise", "plant", "planted", "tangled"]

ON_VALUES = [name for name, method in METHODS.items() if not method.from_counts]
"""The methods that take any numbers. tests/test_counts.py has the other."""


def planted(size=300, variables=6, seed=0):
    """Noise in which (g0; g1, g2) is opposing."""
    table = noise(size, variables, seed)
    plant(table, "g0", "g1", "g2")
    return table


def tangled(size=200, variables=10, seed=0, gaps=0.0):
    """Two groups with their own means and correlations, and some ties: many triples change."""
    random = np.random.default_rng(seed)
    groups = [
        random.normal(size=(size // 2, variables)) @ random.normal(size=(variables, variables))
        + random.normal(size=variables) * 3
        for _ in range(2)
    ]
    values = np.concatenate(groups).round(1)
    values[random.random(values.shape) < gaps] = np.nan
    return pd.DataFrame(values, columns=[f"g{k}" for k in range(variables)])


def forbid_compute():
    def scheduler(*_, **__):
        raise AssertionError("dask was asked to compute")

    return dask.config.set(scheduler=scheduler)
