"""Does code of our own earn its place? What a library would add to the time of a whole job."""

import tempfile
from functools import partial

import dask
import numpy as np
import pandas as pd
import zarr
from scipy import ndimage, special

import mcax
from benchmarks import draws
from benchmarks.measure import best_times, table
from benchmarks.whole_job import saved
from mcax.archive.storage import arrays
from mcax.archive.storage.location import Location
from mcax.kernels.inference.contrasts import contrasts_of
from mcax.kernels.inference.fisher import roots, transformed
from mcax.kernels.inference.harmonic_mean import sign_evidence
from mcax.kernels.inference.regions import largest_regions
from mcax.kernels.windows import Windows, windows_of


def labelled_regions(signs: np.ndarray, windows: Windows) -> np.ndarray:
    """Do what `largest_regions` does, with one call of scipy for each sign."""
    cells, touching = windows.laid_out(signs.T, 0), np.zeros((3, 3, 3), bool)
    touching[1] = ndimage.generate_binary_structure(2, 1)
    areas = []
    for sign in (1, -1):
        labels, _ = ndimage.label(cells == sign, touching)
        sizes = np.bincount(labels.ravel())
        sizes[0] = 0
        areas.append(sizes[labels].max(axis=(1, 2)))
    return np.array(areas) / len(windows.of_cell)


def harmonic_means(r: np.ndarray, dof: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the log p of `sign_evidence`, with scipy's functions."""
    z = np.arctanh(r) * np.sqrt(dof - 1).astype(np.float32)
    tails = (special.log_ndtr(-sign * z) for sign in (1, -1))
    return np.minimum([-special.logsumexp(-tail, 0, share[:, None]) for tail in tails], 0)


def rivals(data: pd.DataFrame, folder: str) -> dict[tuple[str, str], tuple[partial, partial]]:
    """Return our way and the library's, each for one sorting variable's chunk."""
    cube = mcax.correlate(data).r[:1].variable.compute()
    windows = windows_of(np.arange(len(data)), 40)
    r, dof = windows.collect(cube.values[0]), windows.size[:, None] - 2.0
    signs = (np.sign(r) * (np.abs(r) * np.sqrt(dof) > 1.96)).astype(np.int8)
    share, place = contrasts_of(windows).share, Location.of(folder)
    arrays.create_cube(place, cube, 64, -(-cube.shape[1] // 64) * 64)
    array = zarr.open_array(folder)
    return {
        ("regions", "`scipy.ndimage.label`"): (
            partial(largest_regions, signs, windows),
            partial(labelled_regions, signs, windows),
        ),
        ("one test's normal tails", "`scipy.special`"): (
            lambda: sign_evidence(transformed(r, roots(dof)), dof, share, np.ones((2, r.shape[1]))),
            partial(harmonic_means, r, dof, share),
        ),
        ("writing a shard", "zarr"): (
            partial(
                arrays.write_shard, place, array.metadata.to_dict(), np.s_[0:1, 0:1], cube.values
            ),
            partial(array.__setitem__, 0, cube.values[0]),
        ),
    }


def run(quick: bool) -> str:
    data, rows = draws.noise(*((200, 4) if quick else (4000, 48))), []
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=1):
        (whole,) = best_times(partial(saved, data), repeat=1 if quick else 3)
        for names, works in rivals(data, folder).items():
            own, library = best_times(*works, repeat=1 if quick else 9)
            added = (library - own) * data.shape[1] / whole
            rows.append([*names, f"{library / own:.1f}x", f"{added:.0%}"])
    return table(["work", "library", "its time over ours", "added to the job"], rows)
