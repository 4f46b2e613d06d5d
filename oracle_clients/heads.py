"""Mend the head of a response, where it has a slip that h11 refuses and that oracles are allowed."""

import re
from collections.abc import Iterator

from oracle_clients.errors import BadReply

NOT_HTTP = "the reply is not HTTP; check the URL's scheme and port"

_MOST_BYTES = 2**17
_END = re.compile(rb"\n\r?\n")
_INTERIM = re.compile(rb"\S+ 1")
_MENDS = [
    (re.compile(slip, re.IGNORECASE | re.DOTALL), mended)
    for slip, mended in {
        rb"[\0\v\f]|(?<=[: ])\r(?!\n)": rb" ",
        rb"\A([^\n]*\n)[ \t]+": rb"\1",  # an indented first header
        rb"(\n[\w-]+)[ \t]+:": rb"\1:",
        rb"(\ntransfer-encoding:)[^\n]*,": rb"\1",  # only the last coding says where the body ends
        rb"\ntransfer-encoding:[^\n]*+(?=.*?\ntransfer-encoding:)": rb"",
    }.items()
]


def with_mended_heads(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """The bytes of one response. An interim head, such as 100 Continue, may come before the real one."""
    head, received = _next_head(pieces, b"")
    while _INTERIM.match(head):
        yield head
        head, received = _next_head(pieces, received)
    yield head + received
    yield from pieces


def _next_head(pieces: Iterator[bytes], received: bytes) -> tuple[bytes, bytes]:
    """The mended head, and what was read beyond it. Both are empty if the pieces end first."""
    searched = 0
    while not (end := _END.search(received := received.lstrip(b"\r\n"), searched)):
        if len(received) > _MOST_BYTES or not b"HTTP/".startswith(received[:5]):
            raise BadReply(NOT_HTTP)
        if not (piece := next(pieces, b"")):
            return b"", b""
        searched = max(0, len(received) - 2)  # the blank line may have begun already
        received += piece
    head = received[: end.end()]
    for slip, mended in _MENDS:
        head = slip.sub(mended, head)
    return head, received[end.end() :]
