"""A request that waits for a call, and that another thread can end."""

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol


class Send(Protocol):
    def __call__(self, method: str, path: str, **options: Any) -> Any:
        """Make one request to the service. Returns its JSON, if any, or raises ServiceError."""


class LongPoll:
    """`send` must have a connection to itself, which `close` closes.

    Closing alone would not end a request in progress, and the service would hand its next call to nobody.
    """

    def __init__(self, send: Send, close: Callable[[], None]) -> None:
        self._send, self.close = send, close
        self._socket: socket.socket | None = None
        self._hung_up = False

    def post(self, path: str, seconds: float) -> Any:
        return self._send("POST", path, params={"wait": seconds}, extensions={"trace": self._note_socket})

    def hang_up(self) -> None:
        """Only our side of the connection, so that a call which is already on its way still arrives."""
        self._hung_up = True
        if self._socket:
            with suppress(OSError):
                socket.socket.shutdown(self._socket, socket.SHUT_WR)  # a TLS socket's own method would stop decrypting

    def _note_socket(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith((".connect_tcp.complete", ".start_tls.complete")):
            self._socket = details["return_value"].get_extra_info("socket")
            if self._hung_up:
                self.hang_up()
