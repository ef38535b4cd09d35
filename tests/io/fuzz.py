"""Damage FCS files and matrices at random, and read them under a cap on memory.

    python -m tests.io.fuzz SEED COUNT

Each must give a table or an error that names it. Anything else ends the program, and the file is
left in the folder that is printed first.
"""

import re
import resource
import shutil
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import psutil

from mcax.errors import McaxError
from mcax.io import read
from tests.io.samples import counts_anndata

CASES = Path(__file__).with_name("cases")
SPARE_BYTES = 2**30
NUMBERS = [b"", b"0", b"-1", b"1", b"7", b"33", b"1e9", b"9" * 8, b"9" * 20, b"nan", b"1,5", b"x"]


def sound_files(folder):
    adata, _ = counts_anndata()
    adata.write_h5ad(folder / "counts.h5ad")
    with h5py.File(folder / "counts.h5", "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"matrix/{name}"] = getattr(adata.X, name)
        file["matrix/shape"] = adata.shape[::-1]
        file["matrix/barcodes"] = list(adata.obs_names)
        file["matrix/features/name"] = list(adata.var_names)
    patterns = ("fcs*", "mtx*", "*.loom", "*.h5ad", "*.h5mu")
    cases = [path for pattern in patterns for path in sorted(CASES.glob(pattern))]
    return [*sorted(folder.iterdir()), *cases]


def damage_bytes(path, rng):
    content = path.read_bytes()
    for _ in range(rng.integers(1, 4)):
        numbers = list(re.finditer(rb"\d+", content))
        offset, kind = rng.integers(len(content) + 1), rng.integers(6)
        if kind < 3 and numbers:
            old, new = numbers[rng.integers(len(numbers))], NUMBERS[rng.integers(len(NUMBERS))]
            new = new.rjust(len(old[0]))[: len(old[0])] if kind else new
            content = content[: old.start()] + new + content[old.end() :]
        else:
            piece, skipped = rng.bytes(rng.integers(3)), rng.choice([1, 2, 40, 10**6])
            content = content[:offset] + piece + content[offset + skipped :]
    path.write_bytes(content)


def damage_parts(path, rng):
    """Spoil what an HDF5 file holds. To survive a spoilt container is the HDF5 library's job."""
    with h5py.File(path, "a") as file:
        names = []
        file.visit(names.append)
        name = rng.choice(names)
        part = file[name]
        kind = rng.integers(7)
        if kind == 0 and part.attrs:
            part.attrs[rng.choice(list(part.attrs))] = [-1, "x", [2**40, 2**40]][rng.integers(3)]
        elif kind < 4 and getattr(part, "size", 0) and part.dtype.kind in "iuf":
            part[rng.integers(len(part)) if part.ndim else ()] = rng.choice([-1, 0, 100, 2**31 - 1])
        else:
            attributes, shape = dict(part.attrs), getattr(part, "shape", (3,))
            del file[name]
            if kind > 4:
                shapes = [(), (0,), (2**36,), (2**20, 2**20), shape, shape[::-1]]
                chosen = shapes[rng.integers(len(shapes))]
                file.create_dataset(name, chosen, rng.choice(["f8", "i4", "S3", "c8"]))
                file[name].attrs.update(attributes)


def main(seed, count):
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", category=UserWarning)
    folder = Path(tempfile.mkdtemp())
    print(folder, flush=True)
    sound, rng, outcomes = sound_files(folder), np.random.default_rng(seed), Counter()
    for path in sound:
        read(path)  # Every library is loaded before the cap is set.
    cap = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for number in range(count):
        original, path = sound[rng.integers(len(sound))], folder / f"damaged{number}"
        (shutil.copytree if original.is_dir() else shutil.copyfile)(original, path)
        if path.is_dir():
            damage_bytes(rng.choice(sorted(path.rglob("*.*"))), rng)
        elif not h5py.is_hdf5(path):
            damage_bytes(path, rng)
        elif rng.random() < 0.1:
            path.write_bytes(path.read_bytes()[: rng.integers(5000)])
        else:
            damage_parts(path, rng)
        options = {"compensate": True} if original.suffix == ".lmd" and rng.random() < 0.3 else {}
        try:
            table = read(path, **options)
        except McaxError as error:
            assert path.name in str(error), error  # noqa: PT017
            outcomes["errors"] += 1
        else:
            assert table.size
            assert table.columns.is_unique
            outcomes["tables"] += 1
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    shutil.rmtree(folder)
    print(outcomes["tables"], "tables and", outcomes["errors"], "errors")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
