"""The application under uvicorn."""

import gc
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from service.api.app import create_app
from service.api.dependencies import Backend
from service.settings import Settings

log = logging.getLogger(__name__)

# No page may frame the dashboard to have its buttons clicked, and no browser may take a reply for a page.
_HEADERS = [("X-Frame-Options", "SAMEORIGIN"), ("X-Content-Type-Options", "nosniff")]
_KEEP_ALIVE_SECONDS = 75  # longer than proxies and clients keep idle connections, so that they close them first
_SHUTDOWN_SECONDS = 3


def run_api(settings: Settings, listener: socket.socket, stopping: threading.Event) -> None:
    app = create_app(settings)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        ws="none",
        server_header=False,
        headers=_HEADERS,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    gc.freeze()  # a full collection would otherwise walk every imported module while requests wait
    _Server(config, app.state.backend, stopping).run([listener])


class _Server(uvicorn.Server):
    """Stops when the supervisor does, and ends its streams rather than waiting for them."""

    def __init__(self, config: uvicorn.Config, backend: Backend, stopping: threading.Event) -> None:
        super().__init__(config)
        self._backend = backend
        self._stopping = stopping

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The supervisor handles signals."""
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        for listener in sockets or []:
            host, port, *_ = listener.getsockname()
            log.info("serving on http://%s:%d", f"[{host}]" if ":" in host else host, port)

    async def on_tick(self, counter: int) -> bool:
        if self._stopping.is_set():
            self._backend.notifier.close()
        return self._stopping.is_set() or await super().on_tick(counter)
