"""Reading one HTTP response, with llhttp. It is told to forgive the slips of a server that was written by hand."""

import re
from collections.abc import Callable, Iterator

import httptools

from oracle_clients.errors import BadReply

MOST_FRAMING_BYTES = 2**17  # of a head, or between two pieces of a body
CUT_SHORT = "the connection closed before the reply was complete"

_NOT_HTTP = "the reply is not HTTP; check the URL's scheme and port"
_END_OF_HEAD = re.compile(rb"\n\r?\n")
_LENGTH_LINE = re.compile(rb"^content-length:(.*)\n", re.IGNORECASE | re.MULTILINE)


class IncomingResponse:
    """Its head is read at once, and its body on demand. `read` returns the next bytes, or none at the end."""

    def __init__(self, read: Callable[[], bytes]) -> None:
        self._read = read
        self._unparsed = b""
        self.status = 0
        while self.status < 200:  # an interim response, such as 100 Continue, comes before the real one
            self._message = _Message()
            self._message.parse(_with_one_length(self._read_head()))
            self.status = self._message.parser.get_status_code()
        self.headers = self._message.headers.copy()  # without any trailers

    @property
    def ends_by_closing(self) -> bool:
        return b"content-length" not in self.headers and b"transfer-encoding" not in self.headers

    @property
    def leaves_connection_usable(self) -> bool:
        return self._message.is_complete and self._message.keeps_alive and not self._unparsed

    def body(self) -> Iterator[bytes]:
        message, framing = self._message, 0
        while not message.is_complete:
            data, self._unparsed = self._unparsed or self._read(), b""
            if not data and self.ends_by_closing:
                return
            if not data:
                raise ConnectionError(CUT_SHORT)
            piece = message.parse(data)
            framing = 0 if piece else framing + len(data)
            if framing > MOST_FRAMING_BYTES:
                raise BadReply(_NOT_HTTP)
            yield piece

    def _read_head(self) -> bytes:
        received, searched = bytearray(self._unparsed), 0
        while not (end := _END_OF_HEAD.search(received, searched)):
            if len(received) > MOST_FRAMING_BYTES or not b"HTTP/".startswith(received[:5]):
                raise BadReply(_NOT_HTTP)
            if not (data := self._read()):
                raise ConnectionError(CUT_SHORT)
            searched = max(0, len(received) - 2)  # the blank line may have begun already
            received += data
        self._unparsed = bytes(received[end.end() :])
        return bytes(received[: end.end()])


class _Message:
    """What the parser has found. It calls the methods whose names begin with `on_`."""

    def __init__(self) -> None:
        self.headers: dict[bytes, bytes] = {}
        self.keeps_alive = False
        self.is_complete = False
        self._pieces: list[bytes] = []
        self.parser = httptools.HttpResponseParser(self)
        self.parser.set_dangerous_leniencies(  # dangerous in a proxy, whose peers might read the same bytes otherwise
            lenient_headers=True,
            lenient_chunked_length=True,
            lenient_version=True,
            lenient_optional_cr_before_lf=True,
            lenient_spaces_after_chunk_size=True,
        )

    def parse(self, data: bytes) -> bytes:
        """The part of the body that is in `data`."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade:
            raise BadReply(_NOT_HTTP) from None
        except httptools.HttpParserError:
            if not self.is_complete:
                raise BadReply(_NOT_HTTP) from None
            self.keeps_alive = False  # the response is whole, and the fault is in what follows
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)

    def on_message_begin(self) -> None:
        if self.is_complete:
            raise BadReply("more follows the response")  # which stops the parser

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers[name.lower()] = value.strip()

    def on_body(self, piece: bytes) -> None:
        self._pieces.append(piece)

    def on_message_complete(self) -> None:
        self.is_complete = True
        self.keeps_alive = self.parser.should_keep_alive()


def _with_one_length(head: bytes) -> bytes:
    """RFC 9110 lets a recipient accept the same Content-Length twice, but llhttp has no setting for that."""
    lengths = [length.strip() for line in _LENGTH_LINE.findall(head) for length in line.split(b",")]
    if len(lengths) < 2 or len(set(lengths)) > 1:
        return head
    return _LENGTH_LINE.sub(b"", head).replace(b"\n", b"\ncontent-length: %b\r\n" % lengths[0], 1)
