"""Run an oracle app on a socket."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from starlette.types import ASGIApp

from cutplane.kit.app import OracleApp
from cutplane.kit.functions import LocalOracle
from cutplane.kit.pyomo_lock import lending_turn

if TYPE_CHECKING:
    import uvicorn


@contextmanager
def hosted(*oracles: LocalOracle, secret: str | None = None) -> Iterator[list[str]]:
    """Serve the oracles on a free loopback port, in a thread, and yield their URLs in order."""
    paths = {f"/{index}": oracle for index, oracle in enumerate(oracles)}
    app = OracleApp(paths, secret)
    with lending_turn(), running(app) as url:
        try:
            yield [url + path for path in paths]
        finally:
            app.calls.close()


@contextmanager
def running(app: ASGIApp) -> Iterator[str]:
    """Serve any app on a free loopback port, in a thread, and yield its URL."""
    with listen("127.0.0.1", 0) as listener:
        server = server_for(app)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        # The server closes the socket that it is given, so it gets a copy. Early callers wait in the backlog.
        thread = threading.Thread(target=server.run, args=([listener.dup()],), name="oracle-server", daemon=True)
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()


def listen(host: str, port: int) -> socket.socket:
    listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    # Connections inherit this. Without it, a reply's body waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def server_for(app: ASGIApp) -> "uvicorn.Server":
    import uvicorn  # Slow to load, and not needed by those who mount the app.

    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        date_header=False,
        timeout_keep_alive=120,
        timeout_graceful_shutdown=1,
    )
    return uvicorn.Server(config)
