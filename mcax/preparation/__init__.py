"""Prepare a table for analysis. Nothing is transformed unless one of these is called.

Each function returns a new table, leaves labels and bookkeeping columns as they are, and adds
itself to the table's record, which an archive keeps.

Given an AnnData or its path in place of a DataFrame, a function returns a lazy table, which stays
sparse and on disk. The other functions, `mcax.correlate` and `mcax.compare` take that, and
`mcax.read` makes a DataFrame of it.
"""

from mcax.preparation.ct_values import ct_to_expression, delta_ct, housekeeping
from mcax.preparation.observations import log_depth, ordered, where
from mcax.preparation.scaling import arcsinh, library_size, log1p
from mcax.preparation.selection import (
    drop_incomplete,
    drop_observations,
    most_detected,
    most_variable,
)

__all__ = [
    "arcsinh",
    "ct_to_expression",
    "delta_ct",
    "drop_incomplete",
    "drop_observations",
    "housekeeping",
    "library_size",
    "log1p",
    "log_depth",
    "most_detected",
    "most_variable",
    "ordered",
    "where",
]
