import os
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
