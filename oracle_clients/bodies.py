"""Read a response's body, up to a limit that holds both before and after decompression."""

import zlib

import httpx
import orjson

from oracle_clients.errors import BadReply

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_PIECE_BYTES = 4096  # zlib copies what follows a member, so it is given little at a time


def read_body(response: httpx.Response, limit: int) -> bytes:
    too_large = f"the reply is larger than the limit of {limit:,} bytes; send sparse vectors, or fewer cuts"
    if int(response.headers.get("content-length", 0)) > limit:
        raise BadReply(too_large)
    chunks, size = [], 0
    for chunk in response.iter_raw():  # httpx's own decompression has no limit
        chunks.append(chunk)
        size += len(chunk)
        if size > limit:
            raise BadReply(too_large)
    body = b"".join(chunks)
    if response.headers.get("content-encoding", "").lower() not in ("", "identity"):
        body = _decompress(body, limit + 1)
    if len(body) > limit:
        raise BadReply(too_large)
    return body


def is_unfinished_json(body: bytes) -> bool:
    """When a reply ends by closing the connection, only its content can show that some of it is missing."""
    if body.rstrip().endswith(b"}") and body.count(b"{") == body.count(b"}"):
        return False  # which spares a whole reply, perhaps a huge one, from being parsed twice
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
