"""Refuse to make a matrix dense when it would not fit."""

from pathlib import Path

from mcax.errors import InputError, size_text

# psutil reports the host's memory, of which a container or a cluster job has only a part.
_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_room(shape: tuple[int, int], itemsize: int) -> None:
    """Raise unless a dense matrix, and one working copy of it, fit in memory."""
    size, room = shape[0] * shape[1] * itemsize, _available()
    if 2 * size > room:
        raise InputError(
            f"As a dense table, {shape[0]:,} observations x {shape[1]:,} variables need "
            f"{size_text(size)} of memory, and as much again to work on; {size_text(room)} is "
            "free. Choose genes with --variables (variables= in Python), --most-variable or "
            "--most-detected."
        )


def _available() -> int:
    import psutil

    limits = [path.read_text().strip() for path in map(Path, _LIMITS) if path.is_file()]
    return min([psutil.virtual_memory().available, *map(int, filter(str.isdecimal, limits))])
