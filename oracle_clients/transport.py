"""Requests to one server through httpx, on a connection that is kept. No redirect is followed."""

import ssl
from collections.abc import Callable
from contextlib import closing, suppress
from functools import cached_property
from typing import Any, NamedTuple

import httpcore
import httpx

from oracle_clients.bodies import is_unfinished_json, read_body
from oracle_clients.connections import Connector
from oracle_clients.deadline import Deadline
from oracle_clients.errors import BadReply
from oracle_clients.heads import NOT_HTTP
from oracle_clients.network import Network
from oracle_clients.policy import AddressPolicy

MAX_REPLY_BYTES = 64 * 2**20
SUCCESS = (200, 201)
# The body of a refusal only adds detail to a message, so it gets little room and time.
_REFUSAL_BYTES, _REFUSAL_SECONDS = 2**16, 2.0
_CUT_SHORT = "the connection closed before the reply was complete"

Headers = list[tuple[bytes, bytes]]


class Response(NamedTuple):
    status: int
    headers: dict[bytes, bytes]
    body: bytes


class Transport:
    """Each has a pool of its own, so a connection serves only the name and the policy that it was checked for."""

    def __init__(
        self,
        url: httpx.URL,
        policy: AddressPolicy,
        network: Network,
        deadline: Deadline,
        max_reply_bytes: int,
        before_retry: Callable[[], None],
    ) -> None:
        self._url, self._network, self._deadline = url, network, deadline
        self._max_reply_bytes, self._before_retry = max_reply_bytes, before_retry
        self._connector = Connector(policy, network, deadline)

    @cached_property
    def _http(self) -> "_HttpTransport":
        """Made for the first request, since certificates are slow to load, and may fail to."""
        return _HttpTransport(self._connector, self._network.tls() if self._url.scheme == "https" else None)

    def request(self, method: str, target: bytes, headers: Headers, body: bytes = b"") -> Response:
        """Raises OSError when the network fails, and BadReply when the server does. `target` is percent-encoded."""
        request = httpx.Request(method, self._url, headers=headers, content=body, extensions={"target": target})
        kept = self._connector.latest
        try:
            return self._exchange(request)
        except (ConnectionError, ssl.SSLError):
            # With nothing read, the server most likely closed the idle connection just as we used it.
            if kept is None or kept is not self._connector.latest or kept.has_replied:
                raise
        if body:  # a poll asks for no new work, so nobody need allow its repeat
            self._before_retry()
        return self._exchange(request)

    def close(self) -> None:
        if self._connector.latest:
            self._http.close()

    def _exchange(self, request: httpx.Request) -> Response:
        try:
            with closing(self._http.handle_request(request)) as response:
                body = self._body_of(response)
        except httpx.RemoteProtocolError:
            raise (ConnectionError(_CUT_SHORT) if self._has_ended() else BadReply(NOT_HTTP)) from None
        if self._http.has_surplus():  # which would be taken for the next response
            self.close()
        return Response(response.status_code, {name.lower(): value for name, value in response.headers.raw}, body)

    def _body_of(self, response: httpx.Response) -> bytes:
        if response.status_code in SUCCESS:
            body = read_body(response, self._max_reply_bytes)
            if self._has_ended() and is_unfinished_json(body):
                raise ConnectionError(_CUT_SHORT)
            return body
        self._deadline.shorten(_REFUSAL_SECONDS)
        with suppress(BadReply, OSError, httpx.RemoteProtocolError):
            return read_body(response, _REFUSAL_BYTES)
        return b""

    def _has_ended(self) -> bool:
        return self._connector.latest is not None and self._connector.latest.has_ended


class _HttpTransport(httpx.HTTPTransport):
    """The two things that httpx has no public way to do."""

    def __init__(self, connector: Connector, tls: ssl.SSLContext | None) -> None:
        self._pool = httpcore.ConnectionPool(ssl_context=tls, network_backend=connector)

    def has_surplus(self) -> bool:
        """Whether bytes have been read beyond the end of the last response."""
        connections: list[Any] = self._pool.connections
        return any(kept._connection._h11_state.trailing_data[0] for kept in connections)
