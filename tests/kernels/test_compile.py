import ctypes
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.kernels.blas import integer_of

LOOP = """
from mcax.kernels.compile import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


NUMBAS = {
    "tested": "",
    "newer": "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))\n",
    "less a class": "import numba.core.registry; del numba.core.registry.CPUDispatcher\n",
}


@pytest.mark.parametrize("numba", ["tested", "newer"])
@pytest.mark.parametrize("has_cache_folder", [True, False])
def test_kernels_run_where_their_folder_cannot_be_written(tmp_path, has_cache_folder, numba):
    (tmp_path / "loop.py").write_text(NUMBAS[numba] + LOOP)
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # A file in the folder's place stops root too.
    home = str(tmp_path / "cache" if has_cache_folder else blocked)
    env = {**os.environ, "XDG_CACHE_HOME": home, "HOME": home, "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, tmp_path / "loop.py"]
    printed = [subprocess.check_output(command, env=env, text=True) for _ in range(2)]
    assert printed == ["42 0\n", f"42 {int(has_cache_folder)}\n"]


def test_a_full_disk_or_a_spoilt_cache_only_costs_time(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(most_bytes=resource.RLIM_INFINITY):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, resource.RLIM_INFINITY))

        command = [sys.executable, "-B", tmp_path / "loop.py"]
        return subprocess.check_output(command, env=env, text=True, preexec_fn=limit)

    assert [run(0), run(2000), run(), run()] == ["42 0\n"] * 3 + ["42 1\n"]
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:50])
    assert [run(), run()] == ["42 0\n", "42 1\n"]


def test_code_that_was_filed_under_other_types_is_not_run(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP.replace("double(21)", "double(1.25), double(21)"))
    command = [sys.executable, "-B", tmp_path / "loop.py"]
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert subprocess.check_output(command, env=env, text=True) == "2.5 42 0\n"
    for_floats, for_integers = sorted((tmp_path / "cache").rglob("*double*.nbc"))
    shutil.copy(for_integers, for_floats)
    printed = [subprocess.check_output(command, env=env, text=True) for _ in range(2)]
    assert printed == ["2.5 42 1\n", "2.5 42 2\n"]


@pytest.mark.parametrize("numba", ["tested", "newer"])
def test_an_edit_of_a_called_kernel_is_noticed(tmp_path, numba):
    package = Path(mcax.__file__).parent
    shutil.copytree(package, tmp_path / "mcax", ignore=shutil.ignore_patterns("__pycache__"))
    kernels, head = tmp_path / "mcax/kernels", "from mcax.kernels.compile import kernel\n"
    (kernels / "outer.py").write_text(
        f"{head}from mcax.kernels.inner import inner\nouter = kernel(lambda: inner())"
    )
    code = "from mcax.kernels.outer import outer as f; print(f(), sum(f.stats.cache_hits.values()))"
    printed = []
    for value in (1, 1, 2):
        (kernels / "inner.py").write_text(f"{head}inner = kernel(lambda: {value})")
        command = [sys.executable, "-B", "-c", NUMBAS[numba] + code]
        printed.append(subprocess.check_output(command, cwd=tmp_path, text=True))
    assert printed == ["1 0\n", "1 1\n", "2 0\n"]


SCORE_ALL = """
import mcax, pandas as pd
from benchmarks.count_tables import flips
from tests.tables import ON_VALUES, planted

table = planted(60, 4)
results = [mcax.correlate(table, sort="g0", resolution=4, method=name) for name in ON_VALUES]
counts, few = flips(0, 2, size=300), ["g0", "g1", "g2"]
results.append(mcax.correlate(counts, sort="t", variables=few, resolution=4, method="counts"))
results.append(mcax.correlate(table.mask(table > 1.5), sort="g0", resolution=4))
answer = pd.concat([mcax.score(result) for result in results], ignore_index=True)
"""

# Plain njit takes a minute for all kernels. These few have each of the four decorators, calls
# between kernels, a named tuple as an argument, and BLAS in both precisions and LAPACK.
CALL_SOME = """
import numpy as np, pandas as pd
from mcax.kernels.compile import kernel, scalar_kernel
from mcax.kernels.blas import invert_upper
from mcax.kernels.estimators.counting import varying
from mcax.kernels.moments import segment_grams, sum_of
from mcax.kernels.ranks import rank_codes, rank_correlation
from mcax.kernels.windows import Sample

values = np.random.default_rng(0).normal(size=(20, 3))
cuts = np.array([0, 1, 20])
grams, rough_grams = np.empty((3, 2, 3)), np.empty((3, 2, 3), np.float32)
segment_grams(values, cuts, 0, 0, grams)
segment_grams(values.astype(np.float32), cuts, 0, 0, rough_grams)
varies = varying(Sample(values, np.arange(20), cuts[:-1], cuts[1:], False, 3))
x, y, _ = rank_codes(values.T)
rho = rank_correlation(x, y, np.empty(21, np.int32), np.empty((2, 20)))

@scalar_kernel
def reciprocal(number):
    return 1 / number

@kernel
def invert(matrix):
    return invert_upper(matrix, len(matrix)), reciprocal(0.0 * sum_of(matrix[0]))

inverse = values.T @ values
outcome = invert(inverse)
parts = [grams, rough_grams, varies, rho, outcome, np.triu(inverse)]
answer = pd.DataFrame(np.concatenate(parts, axis=None))
"""


def answer_in_subprocess(code, folder, **variables):
    script = folder / "script.py"
    script.write_text(f"{code}answer.to_pickle({str(folder / 'answer')!r})")
    env = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2]), **variables}
    subprocess.run([sys.executable, "-W", "error::RuntimeWarning", script], env=env, check=True)
    return pd.read_pickle(folder / "answer")


def answer_here(code):
    names = {}
    exec(code, names)
    return names["answer"]


def test_kernels_give_the_same_scores_as_plain_python(tmp_path):
    plain = answer_in_subprocess(SCORE_ALL, tmp_path, NUMBA_DISABLE_JIT="1")
    pd.testing.assert_frame_equal(plain, answer_here(SCORE_ALL), rtol=1e-3)


@pytest.mark.slow
def test_kernels_give_the_same_answers_under_plain_njit(tmp_path):
    untuned = "from mcax.kernels.compile import tuning; assert tuning() is None\n"
    code = NUMBAS["less a class"] + untuned + CALL_SOME
    plain = answer_in_subprocess(code, tmp_path, NUMBA_DISABLE_JIT="0")
    pd.testing.assert_frame_equal(plain, answer_here(CALL_SOME), rtol=1e-5)


@pytest.mark.parametrize("kind", [np.int32, np.int64, np.int16])
def test_the_width_of_lapacks_integers_is_measured(kind):
    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(np.ctypeslib.as_ctypes_type(kind))] * 3)
    def ilaver(major, minor, patch):
        major[0], minor[0], patch[0] = 3, 12, 0

    address = ctypes.cast(ilaver, ctypes.c_void_p).value
    if kind is np.int16:
        with pytest.raises(mcax.McaxError, match="integers have 2 bytes"):
            integer_of(address)
    else:
        assert integer_of(address) is kind
