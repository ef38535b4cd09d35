"""The chunk files of a zarr array: which a read touches, and which are absent without good reason.

Zarr writes no file for a chunk of zeros, so it reads a file that was lost as zeros too.
"""

import itertools
from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from mcax.io.tables.stores import Places

Position = tuple[int, ...]
"""A file's place in the grid of an array's files."""
_MANY_VALUES = 100  # Where so many are expected, to find none is no accident.
# These bound the time that the check takes.
_MOST_EXAMINED = 16  # Absent chunks.
_SAMPLE_SIDE = 1024  # Rows and columns of each of their neighbours.


def keys_read(array: Any, *selection: slice | Places) -> list[str]:
    """Return the files that hold an outer selection, relative to the array's folder."""
    along: list[Any] = []
    for part, length, step in zip(selection, array.shape, _file_shape(array), strict=True):
        if isinstance(part, slice):
            start, stop, _ = part.indices(length)
            along.append(range(start // step, -(-stop // step)))
        else:
            along.append(np.unique(part // step).tolist())
    return [array.metadata.encode_chunk_key(position) for position in itertools.product(*along)]


def absent_chunks(array: Any, files: Container[str], folder: str = "") -> dict[Position, str]:
    """Return the keys of the array in `folder` that are not among `files`, by their position."""
    key_of = array.metadata.encode_chunk_key
    keys = ((position, folder + key_of(position)) for position in np.ndindex(_grid(array)))
    return {position: key for position, key in keys if key not in files}


def size_of(array: Any, position: Position) -> int:
    """Return how many values a file holds. Those at the array's far edges hold fewer."""
    sides = zip(position, _file_shape(array), array.shape, strict=True)
    return int(np.prod([min(step, length - index * step) for index, step, length in sides]))


def implausibly_absent(matrix: Any, files: Container[str]) -> str | None:
    """Return a file that a dense matrix lacks, and that is unlikely to have been all zeros.

    That is one which would hold `_MANY_VALUES` other values if it were like its emptiest stored
    neighbour. Variables may well be zero in every observation, though: that is believed if it
    spans several files, or if the neighbour is mostly zeros too.
    """
    absent = absent_chunks(matrix, files)
    n_rows, n_columns = _grid(matrix)
    if len(absent) == n_rows * n_columns:  # No neighbour is left to compare with.
        return next(iter(absent.values()), None)
    absent_in_column = np.bincount([column for _, column in absent], minlength=n_columns)
    is_empty_column = absent_in_column == n_rows

    def stored_neighbours(row: int, column: int) -> list[Position]:
        around = ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1))
        inside = [(i, j) for i, j in around if 0 <= i < n_rows and 0 <= j < n_columns]
        return [position for position in inside if position not in absent]

    suspects = [position for position in absent if n_rows == 1 or not is_empty_column[position[1]]]
    suspects = [position for position in suspects if stored_neighbours(*position)]
    for position in spread(suspects, _MOST_EXAMINED):
        density = min(_density(matrix, neighbour) for neighbour in stored_neighbours(*position))
        if is_empty_column[position[1]] and density < 0.5:
            continue
        if density * size_of(matrix, position) >= _MANY_VALUES:
            return absent[position]
    return None


def spread(items: Sequence[Any], most: int) -> Sequence[Any]:
    """Return at most so many items, evenly spaced."""
    return items[:: len(items) // most + 1]


def _density(matrix: Any, position: Position) -> float:
    """Return the share of a chunk's values that differ from what an absent chunk is read as."""
    sides = zip(position, _file_shape(matrix), strict=True)
    corner = tuple(slice(i * step, i * step + min(step, _SAMPLE_SIDE)) for i, step in sides)
    is_fill = np.isclose(matrix[corner], matrix.fill_value or 0, atol=0, equal_nan=True)
    return float(1 - is_fill.mean())


def _file_shape(array: Any) -> tuple[int, ...]:
    return array.shards or array.chunks


def _grid(array: Any) -> tuple[int, ...]:
    """Return how many files the array has along each axis."""
    sides = zip(array.shape, _file_shape(array), strict=True)
    return tuple(-(-length // max(step, 1)) for length, step in sides)
