"""Refuse to make a matrix dense when it would not fit."""

from mcax.errors import size_text
from mcax.limits import check_memory


def check_room(shape: tuple[int, int], itemsize: int) -> None:
    """Raise unless a dense matrix, and one working copy of it, fit in memory."""
    size = shape[0] * shape[1] * itemsize
    check_memory(
        2 * size,
        f"As a dense table, {shape[0]:,} observations x {shape[1]:,} variables need "
        f"{size_text(size)}. Working on it",
        "Choose genes with --variables (variables= in Python), --most-variable or --most-detected.",
    )
