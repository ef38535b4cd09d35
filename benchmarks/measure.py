"""What every benchmark shares: a stopwatch, a memory gauge and Markdown tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

SHARED = Path(os.environ.get("MCAX_TEST_FILES") or Path(__file__).resolve().parents[2] / "shared")
DATA = SHARED / "data"
"""The real files. Rows that need them are left out where they are absent."""


def best_times(*works: Callable[[], object], repeat: int = 3, burst: int = 1) -> list[float]:
    """Return each work's least time in seconds. They take turns, so that all meet the same load.

    A turn is `burst` runs in a row: a virtual machine is slow to hand back memory that lay idle.
    """
    best = [float("inf")] * len(works)
    for _ in range(repeat):
        for index, work in enumerate(works):
            for _ in range(burst):
                start = time.perf_counter()
                work()
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def in_fresh_process(code: str) -> tuple[float, float]:
    """Run Python code in a new process, and return its seconds and its peak memory in MB."""
    peak = "\nprint(next(l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l))"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code + peak], check=True, stdout=subprocess.PIPE, text=True
    )
    return time.perf_counter() - start, int(done.stdout.split()[-1]) * 1024 / 1e6


def peak_of(pid: int) -> float:
    """Return the peak memory of a running process, in MB."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if "VmHWM" in line) * 1024 / 1e6


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def sections(tables: dict[str, str]) -> str:
    """Return tables under their headings."""
    return "\n\n".join(f"### {title}\n\n{text}" for title, text in tables.items())
