"""Kill `mcax run` at random moments; the same command must then give an identical archive."""

import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import mcax
from benchmarks import draws
from benchmarks.measure import table

KINDS = {"full": [], "scores only": ["--scores-only"], "replacing": ["--overwrite"]}


def contents(archive: Path) -> dict[str, bytes]:
    """Return every file of an archive but its empty lock."""
    files = (file for file in archive.rglob("*") if file.is_file() and file.name != ".mcax-lock")
    return {file.relative_to(archive).as_posix(): file.read_bytes() for file in files}


def started(command: list[str], archive: Path) -> subprocess.Popen:
    """Start a run, and return once it has begun to write."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while not (archive / ".mcax").exists() and process.poll() is None:
        time.sleep(0.001)
    return process


def state_of(archive: Path) -> str:
    """Open all of an archive, and tell by its size which run it holds."""
    try:
        opened = mcax.open_archive(archive).compute()
    except mcax.ArchiveError as error:
        if "unfinished" not in str(error):
            raise
        return "unfinished"
    return "old" if opened.sizes["column"] == 3 else "new"


def trials(kind: str, kills: int, folder: Path, variables: int = 24) -> Counter:
    """Return how often each state was left, and how many resumed archives were `identical`."""
    source, archive, old = folder / "cells.csv", folder / "run.zarr", folder / "old.zarr"
    draws.noise(500, variables).to_csv(source, index=False)
    mcax.save_archive(mcax.correlate(draws.noise(50, 3)), old)
    command = [sys.executable, "-m", "mcax", "run", str(source), "-o", str(archive), *KINDS[kind]]

    def begin() -> subprocess.Popen:
        shutil.rmtree(archive, ignore_errors=True)
        if kind == "replacing":
            shutil.copytree(old, archive)
        return started(command, archive)

    with begin() as process:
        start = time.perf_counter()
        while (archive / ".mcax").exists() and process.poll() is None:
            time.sleep(0.001)
        duration = time.perf_counter() - start
    expected, outcomes = contents(archive), Counter()
    for number, moment in enumerate(np.random.default_rng(0).uniform(0, duration, kills)):
        with begin() as process:
            time.sleep(moment)
            process.send_signal(signal.SIGINT if number % 5 == 4 else signal.SIGKILL)
        outcomes[state_of(archive)] += 1
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        outcomes["identical"] += contents(archive) == expected
    return outcomes


def run(quick: bool) -> str:
    rows, states = [], ("unfinished", "old", "new", "identical")
    for kind, kills in {"full": 1}.items() if quick else zip(KINDS, (50, 20, 30), strict=True):
        with tempfile.TemporaryDirectory() as folder:
            outcomes = trials(kind, kills, Path(folder))
        rows.append([kind, kills, *(outcomes[state] for state in states)])
    header = ["left unfinished", "left the old archive", "left the new", "identical once resumed"]
    return table(["run", "kills", *header], rows)
