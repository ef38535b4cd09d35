"""Real servers for the tests, all on loopback."""

import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serving(module, *arguments, port=None):
    """Run ``python -m module``, and wait until it listens on `port`."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", module, *arguments], **quiet) as process:
        try:
            deadline = time.monotonic() + 120
            while port is not None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                assert process.poll() is None, f"{module} stopped"
                assert time.monotonic() < deadline, f"{module} does not listen"
                time.sleep(0.1)
            yield process
        finally:
            process.kill()


@contextmanager
def dask_cluster(workers):
    """Start a scheduler and workers with dask's own commands; yield its address and theirs."""
    port = free_port()
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        stack.enter_context(serving("dask", "scheduler", "--port", str(port), *loopback, port=port))
        worker = ["dask", "worker", address, "--nthreads", "1", "--no-nanny", *loopback]
        yield address, [stack.enter_context(serving(*worker)) for _ in range(workers)]
