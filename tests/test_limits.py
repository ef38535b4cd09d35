import subprocess
import sys

import pytest

from mcax.limits import free_memory

SLURM = {
    "version 2": {
        "proc/self/cgroup": "0::/slurm/job_7/step_0\n",
        "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n",
        "sys/fs/cgroup/slurm/job_7/memory.max": "9000\n",
        "sys/fs/cgroup/slurm/job_7/memory.current": "5000\n",
        "sys/fs/cgroup/slurm/job_7/memory.stat": "active_file 1000\ninactive_file 2000\n",
        "sys/fs/cgroup/slurm/job_8/memory.max": "1\n",
    },
    "version 1": {
        "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
        "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": "9000\n",
        "sys/fs/cgroup/memory/slurm/job_7/memory.usage_in_bytes": "5000\n",
        "sys/fs/cgroup/memory/slurm/job_7/memory.stat": "total_inactive_file 3000\n",
    },
    "a container": {
        "proc/self/cgroup": "0::/not/mounted/here\n",
        "sys/fs/cgroup/memory.max": "7000\n",
    },
}


@pytest.mark.parametrize("machine", SLURM)
def test_the_limit_of_a_job_is_found_above_the_process(machine, tmp_path):
    for name, text in SLURM[machine].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert free_memory(tmp_path) == 7000


@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_ulimit_counts(limit):
    code = (
        f"import resource; resource.setrlimit(resource.{limit}, (10**9, 10**9)); "
        "from mcax.limits import check_memory; "
        "check_memory(1e8, '', ''); check_memory(1e9, 'It', '')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "InputError: It would need about 1 GB of memory" in done.stderr
