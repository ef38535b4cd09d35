"""Real servers for the tests, all on loopback."""

import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serving(module, *arguments, port=None, prefix=(), cwd=None):
    """Run ``python -m module``, and wait until it listens on `port`.

    `prefix` are the words that run it on another host. Python looks for modules in `cwd` first.
    """
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [*prefix, sys.executable, "-m", module, *arguments], cwd=cwd, **quiet
    ) as process:
        try:
            deadline = time.monotonic() + 120
            while port is not None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                assert process.poll() is None, f"{module} stopped"
                assert time.monotonic() < deadline, f"{module} does not listen"
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def dask_worker(address, *more, cwd=None):
    return serving(
        "dask", "worker", address, "--nthreads", "1", "--no-nanny", *LOOPBACK, *more, cwd=cwd
    )


@contextmanager
def dask_cluster(workers, cwd=None):
    """Start a scheduler and workers with dask's own commands; yield its address and theirs."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        stack.enter_context(
            serving("dask", "scheduler", "--port", str(port), *LOOPBACK, port=port, cwd=cwd)
        )
        yield address, [stack.enter_context(dask_worker(address)) for _ in range(workers)]


@contextmanager
def faulty_proxy(endpoint, fault):
    """Yield the address of a server in front of `endpoint`, another of the tests' own.

    ``fault(request, forward)`` may change the request's headers, and returns None to pass it on,
    or an S3 error's status and code.
    """

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))

            @cache  # A fault may look at the answer, and then pass it on.
            def forward():
                with closing(HTTPConnection(endpoint.removeprefix("http://"))) as upstream:
                    headers = {k: v for k, v in self.headers.items() if k.lower() != "expect"}
                    upstream.request(self.command, self.path, body, headers)
                    reply = upstream.getresponse()
                    return reply.status, reply.getheaders(), reply.read()

            if error := fault(self, forward):
                status, code = error
                content = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()
                headers = [("Content-Length", len(content))]
            else:
                status, headers, content = forward()
            self.send_response_only(status)
            for name, value in dict(headers, Connection="close").items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else content)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer  # noqa: N815

    with _on_loopback(Handler) as address:
        yield address


@contextmanager
def web_server(folder, refusal=lambda _: None):
    """Yield the address of Python's own server of a folder, which ignores range requests.

    ``refusal(file)`` returns the status with which to refuse a request, or None.
    """

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            if status := refusal(Path(self.translate_path(self.path))):
                return self.send_error(status)
            return super().send_head()

        def log_message(self, *_):
            pass

    with _on_loopback(partial(Handler, directory=folder)) as address:
        yield address


@contextmanager
def _on_loopback(handler):
    class Server(ThreadingHTTPServer):
        request_queue_size = 64  # Past it, a connection waits a second to be tried again.

    with Server(("127.0.0.1", 0), handler) as server:
        # By default it looks for a shutdown only twice a second.
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def served(archive, *flags, notes=False):
    """Run `mcax browse`, and give its address. With `notes`, it may print notices."""
    command = [sys.executable, "-m", "mcax", "browse", archive, "--port", "0", "--no-open", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as server:
        try:
            yield server.stdout.readline().split()[2]
        finally:
            server.send_signal(signal.SIGTERM)
            complaints = server.communicate()[1]
    expected = ("roles: ", "note: ") if notes else ("roles: ",)
    assert not [line for line in complaints.splitlines() if not line.startswith(expected)]
