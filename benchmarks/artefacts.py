"""Tables in which no relation changes, but for three planted pairs, seen through an artefact."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from mcax import preparation

GENES, SORTS = 18, ["g0", "g1", "g2", "g3"]
PLANTED = {("g0", f"g{k}", f"g{k + 1}") for k in range(GENES - 6, GENES, 2)}
FAMILIES = {
    "qPCR": "floor",
    "CyTOF": "floor",
    "flow": "floor",
    "size": "size",
    "types": "types",
    "types, with a floor": "types",
    "doublets": "types",
    "time series": "dependence",
    "tissue": "dependence",
    "repeated rows": "dependence",
}
"""Each family, with the rival that ought to be named."""
_MIXTURES = ("types", "types, with a floor", "doublets")
_REPEATS, _MEMORY, _PIXELS, _BLUR = 5, 0.9, 200, 4


class Case(NamedTuple):
    """One table of a family."""

    table: pd.DataFrame
    kind: np.ndarray
    """Each cell's true type, which is not in the table."""


def case(family: str, seed: int, size: int = 3000, flip: float = 0.0) -> Case:
    """Return a prepared table. The `PLANTED` pairs have r = -flip at low g0, and +flip at high."""
    random = np.random.default_rng(seed)
    position = random.random((size, 2))
    noise = _noise(family, position, random)
    if family in _MIXTURES:
        latent = noise[:, :GENES].copy()
    else:
        loadings = random.normal(size=(3, GENES)) * [[1.5], [1], [0.7]]
        loadings *= np.sqrt(0.7) / np.linalg.norm(loadings, axis=0)
        latent = noise[:, GENES:] @ loadings + np.sqrt(0.3) * noise[:, :GENES]
    if flip:
        r, own = np.where(latent[:, :1] > 0, flip, -flip), noise[:, GENES - 6 : GENES].copy()
        own[:, 1::2] = r * own[:, ::2] + np.sqrt(1 - r**2) * own[:, 1::2]
        latent[:, -6:] = own if family in _MIXTURES else 0.5 * latent[:, :1] + np.sqrt(0.75) * own
    kind = random.choice(4, size, p=random.dirichlet([8] * 4)) * (family in _MIXTURES)
    if family in _MIXTURES:
        latent += 1.5 * random.normal(size=(4, GENES))[kind]
    table = _measured(family, latent, random)
    if family == "tissue":
        table[["X_centroid", "Y_centroid"]] = 1000 * position
    return Case(table, kind)


def spread(seed: int, size: int = 3000, channels: int = 10) -> pd.DataFrame:
    """Return one population of four bright markers, whose spilled photons widen the other channels.

    It is compensated, and on the scale of arcsinh(x / 150), but has no record of that.
    """
    random = np.random.default_rng(seed)
    light = np.exp(random.normal(random.uniform(7.5, 9.5, channels), 0.5, (size, channels)))
    light[:, 4:] = 0
    spills = random.random((channels, channels)) < 0.4
    shares = np.where(np.eye(channels), 1, spills * random.uniform(0, 0.4, spills.shape))
    mean = light @ shares
    seen = mean + random.normal(size=mean.shape) * np.sqrt(30 * mean + 40**2)
    return pd.DataFrame(np.arcsinh(seen @ np.linalg.inv(shares) / 150)).add_prefix("g")


def _noise(family: str, position: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return standard normal (cell, gene or factor) values, which neighbours may share."""
    size, columns = len(position), GENES + 3
    noise = random.normal(size=(size, columns))
    if family == "time series":
        return lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], noise, axis=0)
    if family == "repeated rows":
        return noise[np.arange(size) // _REPEATS]
    if family == "tissue":
        fields = gaussian_filter(
            random.normal(size=(_PIXELS, _PIXELS, columns)), (_BLUR, _BLUR, 0), mode="wrap"
        )
        shared = fields[tuple((_PIXELS * position).astype(int).T)] / fields.std()
        return np.sqrt(0.8) * shared + np.sqrt(0.2) * noise
    return noise


def _measured(family: str, latent: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    def named(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values.astype(float), columns=[f"g{k}" for k in range(GENES)])

    level = random.uniform(-0.5, 1, GENES)
    if family == "CyTOF":
        return preparation.arcsinh(
            named(random.poisson(np.exp(1.3 * latent + 1 + 1.5 * level))), cofactor=5
        )
    if family == "flow":
        light = np.exp(1.2 * latent + 5 + 1.5 * level) + 80 * random.normal(size=latent.shape)
        return preparation.arcsinh(named(light), cofactor=150)
    if family in ("qPCR", "types, with a floor"):
        latent = 3 * np.maximum(latent + level, 0)
    if family == "size":
        latent = np.exp(0.4 * random.normal(size=(len(latent), 1))) * (5 + latent)
    if family == "doublets":
        two = np.flatnonzero(random.random(len(latent)) < 0.08)
        latent[two] = np.logaddexp(latent[two], latent[random.integers(len(latent), size=len(two))])
    return named(latent)
