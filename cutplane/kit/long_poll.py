"""A request that waits for a call, and that another thread can end."""

import socket
from contextlib import suppress
from typing import Any

from cutplane.connection import Connection


class LongPoll:
    """It uses a connection of its own, so that it knows which socket to shut down.

    Closing alone would not end a request in progress, and the service would hand its next call to nobody.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection.copy()
        self._socket: socket.socket | None = None
        self._hung_up = False

    def post(self, path: str, seconds: float) -> Any:
        return self._connection.send("POST", path, params={"wait": seconds}, extensions={"trace": self._note_socket})

    def close(self) -> None:
        self._connection.close()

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
