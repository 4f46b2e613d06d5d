"""One kept-alive HTTP connection to one server. It follows no redirect and knows no proxy."""

import ssl
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import certifi
import httpx
import orjson

from oracle_clients.errors import BadReply
from oracle_clients.policy import AddressPolicy
from oracle_clients.responses import CUT_SHORT, IncomingResponse
from oracle_clients.sockets import Deadline, Stream, connect

MAX_REPLY_BYTES = 64 * 2**20
SUCCESS = (200, 201)
# The body of a refusal only adds detail to a message, so it gets little room and time.
REFUSAL_BYTES, REFUSAL_SECONDS = 2**16, 2.0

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
        self._host = url.raw_host.decode()
        self._is_secure = url.scheme == "https"
        self._port = url.port or (443 if self._is_secure else 80)
        self._policy, self._deadline, self._ca_file = policy, deadline, ca_file
        self._max_reply_bytes, self._before_retry = max_reply_bytes, before_retry
        self._stream: Stream | None = None

    def request(self, method: bytes, target: bytes, headers: Headers, body: bytes = b"") -> Response:
        """Send one request. Raises OSError when the network fails, and BadReply when the server does.

        The target must be percent-encoded, and the headers as the `Oracle` model allows them.
        """
        length = [(b"content-length", b"%d" % len(body))] if body else []
        lines = [b"%b %b HTTP/1.1" % (method, target), *map(b": ".join, headers + length)]
        request = b"\r\n".join([*lines, b"", body])
        if (stream := self._stream) and stream.is_idle():
            bytes_before = stream.bytes_read
            try:
                return self._exchange(stream, request)
            except (ConnectionError, ssl.SSLError):
                # With nothing read, the server most likely closed the idle connection just as we used it.
                if stream.bytes_read > bytes_before:
                    raise
            if body:  # a poll asks for no new work, so nobody need allow its repeat
                self._before_retry()
        self.close()
        self._stream = self._connect()
        return self._exchange(self._stream, request)

    def close(self) -> None:
        if self._stream:
            self._stream.close()
            self._stream = None

    def _connect(self) -> Stream:
        stream = connect(self._host, self._port, self._policy, self._deadline)
        try:
            if self._is_secure:
                stream.secure(_trust(self._ca_file), self._host.removesuffix("."))
        except BaseException:
            stream.close()
            raise
        return stream

    def _exchange(self, stream: Stream, request: bytes) -> Response:
        self._deadline.commit()
        response = None
        try:
            stream.write(request)
            response = IncomingResponse(stream.read)
            return Response(response.status, response.headers, self._body_of(response))
        finally:
            if not (response and response.leaves_connection_usable):
                self.close()

    def _body_of(self, response: IncomingResponse) -> bytes:
        if response.status in SUCCESS:
            body = _read_body(response, self._max_reply_bytes)
            if response.ends_by_closing and _is_unfinished_json(body):
                raise ConnectionError(CUT_SHORT)
            return body
        self._deadline.shorten(REFUSAL_SECONDS)
        with suppress(BadReply, OSError):
            return _read_body(response, REFUSAL_BYTES)
        return b""


def _read_body(response: IncomingResponse, limit: int) -> bytes:
    too_large = f"the reply is larger than the limit of {limit:,} bytes; send sparse vectors, or fewer cuts"
    declared = response.headers.get(b"content-length", b"")
    if declared.isdigit() and int(declared) > limit:
        raise BadReply(too_large)
    chunks, size = [], 0
    for chunk in response.body():
        chunks.append(chunk)
        size += len(chunk)
        if size > limit:
            raise BadReply(too_large)
    body = b"".join(chunks)
    if response.headers.get(b"content-encoding", b"").lower() not in (b"", b"identity"):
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
    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())
    if ca_file:
        context.load_verify_locations(ca_file)
    return context
