"""Checks that an option is within its range, and that a job fits the machine."""

import math
from numbers import Integral, Real
from pathlib import Path

from mcax.errors import InputError, size_text

_SURELY_FREE = 1e7
# psutil reports the host's memory, of which a container or a cluster job has only a part.
_JOB_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_integer(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return a whole number from `least` to `most`, and refuse anything else.

    >>> check_integer("top", 0, 1)
    Traceback (most recent call last):
    mcax.errors.InputError: top must be a whole number of at least 1, not 0.
    """
    if not isinstance(value, Integral) or not _within(value, least, most):
        raise InputError(f"{name} must be a whole number {_range(least, most)}, not {value!r}.")
    return int(value)


def check_number(name: str, value: object, least: float, most: float = math.inf) -> None:
    """Refuse anything but a finite number from `least` to `most`."""
    if not _within(value, least, most):
        raise InputError(f"{name} must be a number {_range(least, most)}, not {value!r}.")


def check_probability(name: str, value: object) -> None:
    """Refuse anything but a number above 0 and at most 1."""
    if not _within(value, 0, 1) or value == 0:
        raise InputError(f"{name} must be a number above 0 and at most 1, not {value!r}.")


def check_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more bytes of memory than are free."""
    if needed < _SURELY_FREE:
        return
    import psutil

    limits = [path.read_text().strip() for path in map(Path, _JOB_LIMITS) if path.is_file()]
    free = min([psutil.virtual_memory().available, *map(int, filter(str.isdecimal, limits))])
    if needed > free:
        raise InputError(
            f"{job} would need about {size_text(needed)} of memory, "
            f"and {size_text(free)} is free. {remedy}"
        )


def _within(value: object, least: float, most: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return math.isfinite(value) and least <= float(value) <= most


def _range(least: float, most: float) -> str:
    return f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
