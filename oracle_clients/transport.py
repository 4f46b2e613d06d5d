"""One kept-alive HTTP connection to one server. It follows no redirect and knows no proxy."""

import ssl
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import httpcore
import httpx
import orjson

from oracle_clients.errors import BadReply
from oracle_clients.policy import AddressPolicy
from oracle_clients.sockets import Deadline, Stream, connect

MAX_REPLY_BYTES = 64 * 2**20
SUCCESS = (200, 201)
# The body of a refusal only adds detail to a message, so it gets little room and time.
REFUSAL_BYTES, REFUSAL_SECONDS = 2**16, 2.0

_CUT_SHORT = "the connection closed before the reply was complete"
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_PIECE_BYTES = 4096  # zlib copies what follows a member, so it is given little at a time

Headers = list[tuple[bytes, bytes]]
CaFile = str | Path | None


class Response(NamedTuple):
    status: int
    headers: dict[bytes, bytes]
    body: bytes


class Transport:
    def __init__(
        self,
        url: httpx.URL,
        policy: AddressPolicy,
        deadline: Deadline,
        ca_file: CaFile,
        max_reply_bytes: int,
        before_retry: Callable[[], None],
    ) -> None:
        self._origin = httpcore.Origin(url.raw_scheme, url.raw_host, url.port or (443 if url.scheme == "https" else 80))
        self._policy, self._deadline, self._ca_file = policy, deadline, ca_file
        self._max_reply_bytes, self._before_retry = max_reply_bytes, before_retry
        self._open: tuple[httpcore.HTTP11Connection, Stream] | None = None

    def request(self, method: bytes, target: bytes, headers: Headers, body: bytes = b"") -> Response:
        """Send one request. Raises OSError when the network fails, and BadReply when the server does."""
        url = httpcore.URL(scheme=self._origin.scheme, host=self._origin.host, port=self._origin.port, target=target)
        length = [(b"content-length", b"%d" % len(body))] if body else []
        request = httpcore.Request(method, url, headers=headers + length, content=body)
        if self._open and self._open[0].is_idle() and not self._open[0].has_expired():
            connection, stream = self._open
            bytes_before = stream.bytes_read
            try:
                return self._exchange(connection, stream, request)
            except (ConnectionError, ssl.SSLError):
                # With nothing read, the server most likely closed the idle connection just as we used it.
                if stream.bytes_read > bytes_before:
                    raise
            if body:  # a poll asks for no new work, so nobody need allow its repeat
                self._before_retry()
        self.close()
        self._open = self._connect()
        return self._exchange(*self._open, request)

    def close(self) -> None:
        if self._open:
            self._open[0].close()
            self._open = None

    def _connect(self) -> tuple[httpcore.HTTP11Connection, Stream]:
        host = self._origin.host.decode()
        stream = connect(host, self._origin.port, self._policy, self._deadline)
        try:
            if self._origin.scheme == b"https":
                stream.secure(_trust(self._ca_file), host.removesuffix("."))
        except BaseException:
            stream.close()
            raise
        return httpcore.HTTP11Connection(self._origin, stream), stream

    def _exchange(self, connection: httpcore.HTTP11Connection, stream: Stream, request: httpcore.Request) -> Response:
        self._deadline.commit()
        try:
            response = connection.handle_request(request)
            try:
                return self._read(response)
            finally:
                response.close()
        except httpcore.RemoteProtocolError:
            if stream.ended:
                raise ConnectionError(_CUT_SHORT) from None
            raise BadReply("the reply is not HTTP; check the URL's scheme and port") from None

    def _read(self, response: httpcore.Response) -> Response:
        headers = {name.lower(): value for name, value in response.headers}
        if response.status in SUCCESS:
            body = _read_body(response, headers, self._max_reply_bytes)
            if not headers.keys() & {b"content-length", b"transfer-encoding"} and _is_unfinished_json(body):
                raise ConnectionError(_CUT_SHORT)
            return Response(response.status, headers, body)
        self._deadline.shorten(REFUSAL_SECONDS)
        body = b""
        with suppress(BadReply, OSError, httpcore.RemoteProtocolError):
            body = _read_body(response, headers, REFUSAL_BYTES)
        return Response(response.status, headers, body)


def _read_body(response: httpcore.Response, headers: dict[bytes, bytes], limit: int) -> bytes:
    too_large = f"the reply is larger than the limit of {limit:,} bytes; send sparse vectors, or fewer cuts"
    declared = headers.get(b"content-length", b"")
    if declared.isdigit() and int(declared) > limit:
        raise BadReply(too_large)
    chunks, size = [], 0
    for chunk in response.iter_stream():
        chunks.append(chunk)
        size += len(chunk)
        if size > limit:
            raise BadReply(too_large)
    body = b"".join(chunks)
    if headers.get(b"content-encoding", b"").lower() not in (b"", b"identity"):
        body = _decompress(body, limit + 1)
    if len(body) > limit:
        raise BadReply(too_large)
    return body


def _is_unfinished_json(body: bytes) -> bool:
    """When a reply ends by closing the connection, only its content can show that some of it is missing."""
    try:
        orjson.loads(body.decode(errors="ignore"))  # the cut may be inside a character
    except orjson.JSONDecodeError as error:
        return not body.strip() or "unexpected end of data" in error.msg
    return False


def _decompress(body: bytes, most: int) -> bytes:
    """Up to `most` bytes of a zlib stream, or of a gzip file, which may have several members."""
    plain, position = bytearray(), 0
    while position == 0 or body.startswith(_GZIP_MAGIC, position):
        member = zlib.decompressobj(zlib.MAX_WBITS | 32)
        while not member.eof:
            piece = body[position : position + _GZIP_PIECE_BYTES]
            if not piece or len(plain) >= most:
                return bytes(plain)
            try:
                plain += member.decompress(piece, most - len(plain))
            except zlib.error:
                raise BadReply("the reply has a Content-Encoding, but is not valid gzip") from None
            position += len(piece) - len(member.unused_data)
    return bytes(plain)


@cache
def _trust(ca_file: CaFile) -> ssl.SSLContext:
    """The public authorities, the system's, and a private one. Loading them is slow, so jobs share the result."""
    context = httpcore.default_ssl_context()
    if ca_file:
        context.load_verify_locations(ca_file)
    return context
