"""Expected values come from h11, an independent parser. Released oracles may rely on what it accepts."""

import random
from itertools import chain, repeat

import h11
import pytest

from oracle_clients import BadReply
from oracle_clients.responses import IncomingResponse

OK = b"HTTP/1.1 200 OK\r\n"
SIZED = b"Content-Length: 4\r\n\r\ntrue"
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n1\r\nt\r\n3\r\nrue\r\n0\r\n\r\n"
RESPONSES = {
    "plain": OK + SIZED,
    "no reason": b"HTTP/1.1 200\r\n" + SIZED,
    "bare line feeds": (OK + SIZED).replace(b"\r", b""),
    "bare line feeds, no reason": b"HTTP/1.1 200\nContent-Length: 4\n\ntrue",
    "odd version": b"HTTP/1.2 200 OK\r\n" + SIZED,
    "spaces around a length": OK + b"content-LENGTH:\t 4 \t\r\n\r\ntrue",
    "length twice": OK + b"Content-Length: 4\r\n" + SIZED,
    "length as a list": OK + b"Content-Length: 4, 4\r\n\r\ntrue",
    "folded header": OK + b"Note: one\r\n two\r\n" + SIZED,
    "empty header": OK + b"Note:\r\n" + SIZED,
    "odd bytes in a header": OK + b"Note: \x01\xe9\x7f\r\n" + SIZED,
    "many headers": OK + b"Note: one\r\n" * 500 + SIZED,
    "an offer to upgrade": OK + b"Upgrade: h2c\r\nConnection: Upgrade\r\n" + SIZED,
    "interim responses": b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 102 Processing\r\nNote: one\r\n\r\n" + OK + SIZED,
    "chunked": OK + CHUNKED,
    "chunked, in capitals": OK + CHUNKED.replace(b"chunked", b"Chunked "),
    "chunked, with a length": OK + b"Content-Length: 9\r\n" + CHUNKED,
    "chunked, then a length": OK + CHUNKED.replace(b"chunked", b"chunked\r\nContent-Length: 9"),
    "chunk extension": OK + CHUNKED.replace(b"3\r", b"3;note=one\r"),
    "space after a chunk's size": OK + CHUNKED.replace(b"3\r", b"003 \r"),
    "trailer": OK + CHUNKED.replace(b"0\r\n", b"0\r\nLocation: /trailer\r\n"),
    "ends by closing": b"HTTP/1.0 200 OK\r\n\r\ntrue",
    "closes after its length": OK + b"Connection: close\r\n" + SIZED,
    "a line feed too many": OK + SIZED + b"\n",
    "junk after its length": OK + SIZED + b"junk",
    "another response after it": OK + SIZED + b"HTTP/1.1 408 Timeout\r\n" + SIZED,
    "ticket": b"HTTP/1.1 202 Accepted\r\nLocation:  /tickets/1 \r\nContent-Length: 0\r\n\r\n",
    "no content": b"HTTP/1.1 204 No Content\r\n\r\n",
}


def incoming(pieces):
    return IncomingResponse(chain(pieces, repeat(b"")).__next__)


def read(pieces):
    response = incoming(pieces)
    body = b"".join(response.body())
    return response.status, response.headers.get(b"location"), body


def read_by_h11(data):
    client = h11.Connection(h11.CLIENT)
    client.send(h11.Request(method="GET", target="/", headers=[("Host", "oracle")]))
    client.receive_data(data)
    client.receive_data(b"")
    events = []
    while not isinstance(event := client.next_event(), h11.EndOfMessage):
        events.append(event)
    (head,) = [event for event in events if isinstance(event, h11.Response)]
    body = b"".join(event.data for event in events if isinstance(event, h11.Data))
    return head.status_code, dict(head.headers).get(b"location"), body


@pytest.mark.parametrize("name", RESPONSES)
def test_reads_what_h11_reads_however_it_is_split(name):
    data, rng = RESPONSES[name], random.Random(0)
    splits = [[], range(1, len(data)), *(sorted(rng.sample(range(1, len(data)), 3)) for _ in range(30))]
    for cuts in splits:
        pieces = [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
        assert read(pieces) == read_by_h11(data), pieces


@pytest.mark.parametrize("data", [OK + SIZED, OK + CHUNKED])
def test_a_response_that_is_cut_anywhere_is_a_connection_error(data):
    for length in range(len(data)):
        with pytest.raises(ConnectionError):
            read([data[:length]])


@pytest.mark.parametrize(
    ("name", "usable"),
    [
        ("plain", True),
        ("chunked", True),
        ("ticket", True),
        ("interim responses", True),
        ("ends by closing", False),
        ("closes after its length", False),
        ("junk after its length", False),
        ("another response after it", False),
    ],
)
def test_a_connection_is_used_again_only_after_a_clean_end(name, usable):
    response = incoming([RESPONSES[name]])
    list(response.body())
    assert response.leaves_connection_usable == usable


@pytest.mark.parametrize(
    "pieces",
    [
        [b"\x15\x03\x01\x00\x02\x02\x46"],
        [OK + b"Content-Length: 5\r\n" + SIZED],
        [OK + CHUNKED.replace(b"3\r", b"three\r")],
        [b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\nConnection: Upgrade\r\n\r\n"],
        chain([OK], repeat(b"Note: one\r\n" * 100)),
        chain([OK + CHUNKED.removesuffix(b"\r\n")], repeat(b"Note: one\r\n" * 100)),
    ],
    ids=["TLS", "two lengths", "bad chunk", "upgrade", "endless head", "endless trailers"],
)
def test_what_is_not_http_is_a_bad_reply(pieces):
    with pytest.raises(BadReply, match="not HTTP"):
        read(pieces)
