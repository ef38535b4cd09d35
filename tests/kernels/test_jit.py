import os
import resource
import subprocess
import sys

import pytest

LOOP = """
from mcax.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize("has_cache_folder", [True, False])
def test_kernels_run_where_their_folder_cannot_be_written(tmp_path, has_cache_folder):
    (tmp_path / "loop.py").write_text(LOOP)
    (blocked := tmp_path / "__pycache__").touch()  # A file in the folder's place stops root too.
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
