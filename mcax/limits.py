"""Checks that an option is within its range, and that a job fits the machine."""

import math
import sys
from collections.abc import Iterable, Iterator
from numbers import Integral, Real
from pathlib import Path
from typing import cast

from mcax.errors import InputError, size_text

_SURELY_FREE = 1e7  # Bytes. Asking the system costs more than so small a job could risk.
# For each version of Linux's control groups: its folder, and its files for the limit and the use.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def as_names(names: object) -> list[str]:
    """Return an option that takes one name or several as a list of text. Repeats are kept.

    >>> as_names("Nanog"), as_names([999, "low"])
    (['Nanog'], ['999', 'low'])
    """
    if hasattr(names, "dims"):  # The items of a DataArray are DataArrays.
        names = names.values.tolist()  # type: ignore[attr-defined]
    several = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return [str(name) for name in several]


def check_integer(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return a whole number from `least` to `most`, and refuse anything else.

    >>> check_integer("top", 0, 1)
    Traceback (most recent call last):
    mcax.errors.InputError: top must be a whole number of at least 1, not 0.
    """
    if not isinstance(value, Integral) or not _is_between(value, least, most):
        raise InputError(
            f"{name} must be a whole number {_range_text(least, most)}, not {value!r}."
        )
    return int(value)


def check_number(name: str, value: object, least: float, most: float = math.inf) -> None:
    """Refuse anything but a finite number from `least` to `most`."""
    if not _is_between(value, least, most):
        raise InputError(f"{name} must be a number {_range_text(least, most)}, not {value!r}.")


def check_probability(name: str, value: object) -> None:
    """Refuse anything but a number above 0 and at most 1."""
    if not _is_between(value, 0, 1) or value == 0:
        raise InputError(f"{name} must be a number above 0 and at most 1, not {value!r}.")


def check_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more bytes of memory than are free."""
    if needed < _SURELY_FREE:
        return
    free = free_memory()
    if needed > free:
        raise InputError(
            f"{job} would need about {size_text(needed)} of memory, "
            f"and {size_text(free)} is free. {remedy}"
        )


def free_memory(root: Path = Path("/")) -> int:
    """Return the bytes that this process may still take: of the machine, its job and its ulimit."""
    import psutil

    free = [psutil.virtual_memory().available, *_free_in_cgroups(root)]
    process = psutil.Process()
    if hasattr(process, "rlimit"):  # Not on macOS or Windows.
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                free.append(limit - taken)
    return max(0, min(free))


def _free_in_cgroups(root: Path) -> Iterator[int]:
    """Yield what each group above this process has left. SLURM limits the job, and not its step."""
    paths: dict[str, str] = {}
    for line in _text_of(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)  # Version 2 names no controller.
        paths |= dict.fromkeys(controllers.split(","), path)
    for controller, (mount, limit_file, usage_file) in _CGROUPS.items():
        group = Path(paths.get(controller, "").lstrip("/"))
        for folder in (root / mount / level for level in (group, *group.parents)):
            limit = _text_of(folder / limit_file)
            if limit.isdecimal():  # It is "max" where there is none.
                stats = dict(map(str.split, _text_of(folder / "memory.stat").splitlines()))
                # Cached files count as used, but are given up on demand.
                kinds = ("active_file", "inactive_file")
                cached = sum(int(stats.get(f"total_{kind}", stats.get(kind, 0))) for kind in kinds)
                yield int(limit) - max(0, int(_text_of(folder / usage_file) or 0) - cached)


def _text_of(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _is_between(value: object, least: float, most: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    # The first test refuses NaN, infinity, and whole numbers too large for `float`.
    return bool(abs(cast(float, value)) <= sys.float_info.max) and least <= float(value) <= most


def _range_text(least: float, most: float) -> str:
    return f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
