"""httpx's own connections, but only to addresses that the policy has checked, and under one deadline."""

import base64
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Self, TypeVar

import httpcore
import httpx

from oracle_clients.deadline import Deadline
from oracle_clients.heads import with_mended_heads
from oracle_clients.network import Network
from oracle_clients.policy import AddressPolicy

# How long one of a host's several addresses may keep us from trying the next.
_FALLBACK_SECONDS = 3.0
_SMALL_REQUEST_BYTES = 2**13  # so few fit in a socket's buffer, and are sent without waiting
# Firewalls forget a connection that stays silent while an oracle thinks for minutes.
_KEEP_ALIVE = [(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)] + [
    (socket.IPPROTO_TCP, getattr(socket, name), 60)
    for name in ("TCP_KEEPIDLE", "TCP_KEEPALIVE", "TCP_KEEPINTVL")
    if hasattr(socket, name)
]

T = TypeVar("T")


class Connector(httpcore.NetworkBackend):
    def __init__(self, policy: AddressPolicy, network: Network, deadline: Deadline) -> None:
        self._policy, self._network, self._deadline = policy, network, deadline
        self.latest: Connection | None = None

    def connect_tcp(self, host: str, port: int, *_: Any, **__: Any) -> "Connection":
        """Connect to the very addresses that were checked, so that DNS gets no second chance to answer."""
        self.latest = None
        *earlier, last = self._deadline.run(partial(self._policy.addresses, host))
        for address in earlier:
            with suppress(OSError):
                self.latest = self._reach(host, address, port, _FALLBACK_SECONDS)
                return self.latest
        self.latest = self._reach(host, last, port, None)
        return self.latest

    def _reach(self, host: str, address: str, port: int, seconds: float | None) -> "Connection":
        if (proxy := self._network.proxy_for(host, address)) is None:
            return self._connect(address, port, seconds)
        try:
            connection = self._connect(proxy.url.raw_host.decode(), proxy.url.port or 80, seconds)
        except OSError as error:
            raise OSError(f"the proxy can't be reached ({error.strerror or 'timed out'})") from None
        connection.tunnel(proxy, f"[{address}]:{port}" if ":" in address else f"{address}:{port}", seconds)
        return connection

    def _connect(self, address: str, port: int, seconds: float | None) -> "Connection":
        connect = partial(httpcore.SyncBackend().connect_tcp, address, port, seconds, socket_options=_KEEP_ALIVE)
        with _os_errors():
            return Connection(self._deadline.run(connect), self._deadline)


class Connection(httpcore.NetworkStream):
    """It raises OSError when the network fails, and ignores httpx's time-outs."""

    def __init__(self, stream: httpcore.NetworkStream, deadline: Deadline) -> None:
        self._stream, self._deadline = stream, deadline
        self._request: list[bytes] = []
        self._response: Iterator[bytes] = iter(())
        self.has_replied = False  # to the last request, with so much as a byte
        self.has_ended = False

    def tunnel(self, proxy: httpx.Proxy, target: str, seconds: float | None) -> None:
        """httpx's own tunnel goes to a name, which the proxy would look up again."""
        url = httpcore.URL(scheme=b"http", host=proxy.url.raw_host, port=proxy.url.port, target=target)
        headers = {"host": target}
        if proxy.raw_auth:
            headers["proxy-authorization"] = f"Basic {base64.b64encode(b':'.join(proxy.raw_auth)).decode()}"
        options = {"timeout": {"read": seconds}}
        request = httpcore.Request("CONNECT", url, headers=list(headers.items()), extensions=options)
        to_proxy = httpcore.HTTP11Connection(url.origin, self._stream)
        try:
            status = self._run(partial(to_proxy.handle_request, request)).status
        except httpcore.RemoteProtocolError:
            raise OSError("the proxy hung up, or does not speak HTTP") from None
        if not httpx.codes.is_success(status):
            self.close()
            raise OSError(f"the proxy answered HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip())

    def start_tls(self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: Any = None) -> Self:
        name = (server_hostname or "").removesuffix(".")
        self._stream = self._run(partial(self._stream.start_tls, ssl_context, name))
        return self

    def write(self, buffer: bytes, timeout: Any = None) -> None:
        """The head and the body go out together, since a server written by hand may read only once."""
        self._request.append(buffer)

    def read(self, max_bytes: int, timeout: Any = None) -> bytes:
        if self._request:
            request, self._request, self.has_replied = b"".join(self._request), [], False
            self._send(request)
            self._response = with_mended_heads(self._receive(max_bytes))
        return next(self._response, b"")

    def get_extra_info(self, info: str) -> Any:
        return self._stream.get_extra_info(info)

    def close(self) -> None:
        self._stream.close()

    def _send(self, request: bytes) -> None:
        self._deadline.commit()
        # A server may refuse a large body and hang up; its reason is still there to read.
        with suppress(ConnectionError, ssl.SSLEOFError, ssl.SSLSyscallError, ssl.SSLZeroReturnError), _os_errors():
            if len(request) <= _SMALL_REQUEST_BYTES:
                self._stream.write(request, self._deadline.next_slice())
            else:  # as a view, or what remains would be copied after each part
                self._run(partial(self._stream.write, memoryview(request)))  # type: ignore[arg-type]

    def _receive(self, max_bytes: int) -> Iterator[bytes]:
        while not self.has_ended:
            seconds = self._deadline.next_slice()
            try:
                with _os_errors():
                    piece = self._stream.read(max_bytes, seconds)
            except TimeoutError as error:
                if error.errno:  # not the end of our slice: the system has given up on the connection
                    raise
            else:
                self.has_replied |= bool(piece)
                self.has_ended = not piece
                yield piece

    def _run(self, operation: Callable[[], T]) -> T:
        """The deadline ends the operation by shutting the socket down, through a copy that TLS can't take over."""

        def abort() -> None:
            with suppress(OSError):
                copy.shutdown(socket.SHUT_RDWR)

        with socket.socket(fileno=socket.dup(self.get_extra_info("socket").fileno())) as copy, _os_errors():
            return self._deadline.run(operation, abort)


@contextmanager
def _os_errors() -> Iterator[None]:
    """The system's errors say more than the ones that httpcore wraps them in."""
    try:
        yield
    except (httpcore.NetworkError, httpcore.TimeoutException) as error:
        raise error.args[0] from None
