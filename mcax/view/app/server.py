"""Serving the app: on loopback unless told otherwise, with every file from this machine."""

import errno
import logging
import socket
import traceback
from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Any

import panel as pn

from mcax.errors import FileError, notify
from mcax.limits import check_integer

LOOPBACK = "127.0.0.1"


def serve(
    new_page: Callable[[], Any],
    *,
    title: str | None = None,
    port: int = 0,
    address: str | None = None,
    open: bool = True,  # noqa: A002  (panel's name for it)
    **options: Any,
) -> Any:
    """Print the app's address and serve it until interrupted. `options` are `panel.serve`'s."""
    address = address or LOOPBACK
    port, bound = _free_port(address, port)
    host = f"[{address}]" if ":" in address else address
    # Bokeh refuses a websocket from a page whose address is not among these.
    origins = [f"{name}:{port}" for name in (host, "localhost", LOOPBACK)]
    if not bound.is_loopback:
        notify(f"Anyone who can reach {address} can read this run: the app has no password.")
        host = socket.gethostname() if bound.is_unspecified else host
        origins.append(f"*:{port}" if bound.is_unspecified else f"{host}:{port}")
    logging.getLogger("tornado.application").addFilter(is_worth_logging)
    pn.extension("tabulator")
    new_page()  # So that the first page waits for no index or compiler, and a fault shows here.
    threaded = bool(options.get("threaded"))
    options = {"websocket_origin": origins, "verbose": False, "start": threaded} | options
    server = pn.serve(
        lambda: new_page(),  # noqa: PLW0108  (panel calls only a plain function for each reader)
        port=port,
        address=address,
        title=title or "mcax",
        show=open,
        **options,
    )
    print(f"Browse at http://{host}:{port}/  (Ctrl-C stops it)", flush=True)
    if threaded:
        return server
    if server.io_loop.asyncio_loop.is_running():  # A notebook's loop, which serves it from now on.
        server.start()
    else:
        server.run_until_shutdown()
    return server


def is_worth_logging(record: logging.LogRecord) -> bool:
    """Drop the traceback of bokeh asking a closed page for its session, which harms nothing."""
    error = record.exc_info[1] if record.exc_info else None
    if not isinstance(error, AssertionError) or not error.__traceback__:
        return True
    last = traceback.extract_tb(error.__traceback__)[-1]
    return (Path(last.filename).name, last.name) != ("connection.py", "session")


def _free_port(address: str, port: int) -> tuple[int, IPv4Address | IPv6Address]:
    """Check that a port is free, or find one for 0. Also return the IP address of `address`."""
    check_integer("port", port, 0, 65535)
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        with socket.create_server((address, port), family=family) as trial:
            host, port = trial.getsockname()[:2]
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise FileError(
                f"Port {port} is taken, perhaps by another mcax browse. Choose another with "
                "--port, or any free one with --port 0."
            ) from error
        raise FileError(
            f"Cannot listen on {address!r}, port {port}: {error.strerror}. "
            "Check --address and --port."
        ) from error
    return port, ip_address(host)
