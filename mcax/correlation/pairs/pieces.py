"""Divide pairs into *pieces* that need few variables each, so that a task can hold their values."""

import math

import numpy as np

from mcax.kernels import Array

# Up to so many pairs to a variable, most of a square of variables would be empty. A judgement: it
# trades the slower packing, pair by pair, against reading variables that few pairs need.
_FEW_PARTNERS = 8


def is_scattered(pairs: int, variables: int) -> bool:
    """Tell whether pairs have few to a variable, so that small pieces cost no more than large."""
    return pairs <= _FEW_PARTNERS * variables


def variables_of(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Return the variables that some pairs need, and each pair's two places among those."""
    needed = np.zeros(max(first.max(initial=-1), second.max(initial=-1)) + 1, bool)
    needed[first] = needed[second] = True
    if needed.all():
        return np.arange(len(needed)), first, second
    place = np.cumsum(needed) - 1
    return np.flatnonzero(needed), place[first], place[second]


def pieces_of(
    first: Array, second: Array, most_variables: int, most_pairs: int | None = None
) -> list[Array]:
    """Return the ascending positions of each piece's pairs.

    >>> [piece.tolist() for piece in pieces_of(np.zeros(5, int), np.arange(1, 6), 3)]
    [[0, 1], [2, 3], [4]]
    """
    needed, first, second = variables_of(first, second)
    most_pairs = most_pairs or len(first)
    if len(needed) <= most_variables and len(first) <= most_pairs:
        return [np.arange(len(first))]
    if is_scattered(len(first), len(needed)):
        return _packed(first, second, most_variables, most_pairs)
    # A square has the most pairs for its variables, each of which costs work of its own.
    longest_side = min(most_variables // 2, math.isqrt(most_pairs))
    squares_across = math.ceil(len(needed) / longest_side)
    side = math.ceil(len(needed) / squares_across)  # Evened out, so that the last is no sliver.
    square = first // side * squares_across + second // side
    order = np.argsort(square, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(square[order])) + 1)


def _packed(first: Array, second: Array, most_variables: int, most_pairs: int) -> list[Array]:
    """Return pieces by greedy packing: fill one until a pair does not fit, then start the next."""
    # In the order of each pair's less common variable, which then need be in only one piece.
    partners = np.bincount(np.concatenate([first, second]))
    order = np.argsort(np.where(partners[first] < partners[second], first, second), kind="stable")
    starts = [0]
    held: set[int] = set()
    for place, pair in enumerate(zip(first[order].tolist(), second[order].tolist(), strict=True)):
        n_new = sum(variable not in held for variable in pair)
        if len(held) + n_new > most_variables or place - starts[-1] == most_pairs:
            starts.append(place)
            held.clear()
        held.update(pair)
    return [np.sort(piece) for piece in np.split(order, starts[1:])]
