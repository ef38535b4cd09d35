"""Helpers of the tests of `mcax.load`."""

import warnings

import numpy as np

import mcax
from tests.io.samples import fcs_bytes


def noting(function, *arguments, **options):
    """Return what a call returns, and all of its notices as one text."""
    with warnings.catch_warnings(record=True, action="always", category=mcax.Notice) as notices:
        return function(*arguments, **options), " ".join(str(one.message) for one in notices)


def load(source, *arguments, **options):
    return noting(mcax.load, source, *arguments, **options)[0]


def variables_of(cells):
    return cells.roles.index[cells.roles.role == "variable"].tolist()


def write_fcs(path, values, channels, **keywords):
    """`channels` has each one's $PnN, or all of its keywords."""
    channels = [one if isinstance(one, dict) else {"N": one} for one in channels]
    events = np.asarray(values, "<f4")
    path.write_bytes(fcs_bytes(events.tobytes(), channels, events=len(events), **keywords))
    return path
