"""Responses as servers written by hand send them. Released oracles may rely on each of these being read."""

import random
import socket
import socketserver
import time
from contextlib import closing, contextmanager, suppress
from itertools import chain, repeat

import httpx
import pytest

from oracle_clients import AddressPolicy, BadReply, Network
from oracle_clients.deadline import Deadline
from oracle_clients.heads import with_mended_heads
from oracle_clients.transport import Transport
from tests.support.tcp import serving_tcp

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
    "a NUL after its length": OK + SIZED + b"\0",
    "a blank line first": b"\r\n" + OK + SIZED,
    "indented first header": OK + b" Note: one\r\n" + SIZED,
    "space before a colon": OK + SIZED.replace(b":", b" :"),
    "control characters in a header": OK + b"Note:\r a\0b\vc\fd\r\n" + SIZED,
    "a long header": OK + b"Note: " + b"x" * 120_000 + b"\r\n" + SIZED,
    "chunked twice": OK + b"Transfer-Encoding: chunked\r\nNote: one\r\n" + CHUNKED,
    "chunked, in a list": OK + CHUNKED.replace(b"chunked", b"identity, chunked"),
}


@contextmanager
def responding(pieces, *, closes=False):
    """Yields a function that makes a request, and what the server got in one read of each, by connection."""

    class Connection(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connections.append(requests := [])
            with suppress(OSError):
                while request := self.request.recv(4096):
                    requests.append(request)
                    for piece in pieces:
                        self.request.sendall(piece)
                        time.sleep(0.001)
                    if closes:
                        return

    def post():
        deadline.start(30)
        return transport.request("POST", b"/", [], b"{}")

    connections, deadline = [], Deadline()
    with serving_tcp(Connection) as port:
        url = httpx.URL(f"http://127.0.0.1:{port}")
        with closing(Transport(url, AddressPolicy(True), Network(), deadline, 2**20, lambda: None)) as transport:
            yield post, connections


def cut(data, places):
    return [data[start:end] for start, end in zip([0, *places], [*places, None], strict=True)]


@pytest.mark.parametrize("name", RESPONSES)
def test_each_call_is_sent_once_and_whole_and_gets_its_reply(name):
    data = RESPONSES[name]
    for pieces in ([data], cut(data, sorted(random.Random(0).sample(range(1, len(OK + SIZED) - 4), 3)))):
        with responding(pieces, closes="clos" in name) as (post, connections):
            responses = [post(), post()]
        assert [(response.status, response.body) for response in responses] == [(200, b"true")] * 2
        assert b"location" not in responses[0].headers
        assert [request.endswith(b"\r\n\r\n{}") for request in chain(*connections)] == [True, True]


@pytest.mark.parametrize("name", [name for name in RESPONSES if name != "a long header"])
def test_a_head_is_mended_alike_however_it_is_split(name):
    data = RESPONSES[name]
    assert b"".join(with_mended_heads(iter(cut(data, range(1, len(data)))))) == b"".join(
        with_mended_heads(iter([data]))
    )


def test_a_response_may_have_no_body():
    with responding([b"HTTP/1.1 202 Accepted\r\nLocation:  /tickets/1 \r\nContent-Length: 0\r\n\r\n"]) as (post, _):
        assert post().headers[b"location"] == b"/tickets/1"
    with responding([b"HTTP/1.1 204 No Content\r\n\r\n"]) as (post, _):
        assert post() == (204, {}, b"")


@pytest.mark.parametrize("data", [OK + SIZED, OK + CHUNKED])
def test_a_response_that_is_cut_anywhere_is_a_connection_error(data):
    with responding(pieces := [], closes=True) as (post, _):
        for length in range(len(data)):
            pieces[:] = [data[:length]]
            with pytest.raises(ConnectionError):
                post()


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("plain", 1),
        ("chunked", 1),
        ("interim responses", 1),
        ("closes after its length", 2),
        ("junk after its length", 2),
        ("another response after it", 2),
    ],
)
def test_a_connection_is_used_again_only_after_a_clean_end(name, count):
    with responding([RESPONSES[name]]) as (post, connections):
        assert post() == post()
    assert len(connections) == count


@pytest.mark.parametrize(
    "pieces",
    [
        [b"\x15\x03\x01\x00\x02\x02\x46"],
        [OK + b"Content-Length: 5\r\n" + SIZED],
        [OK + CHUNKED.replace(b"3\r", b"three\r")],
        [b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\nConnection: Upgrade\r\n\r\n"],
        chain([OK], repeat(b"Note: one\r\n" * 1000)),
        chain([OK + CHUNKED.removesuffix(b"\r\n")], repeat(b"Note: one\r\n" * 1000)),
    ],
    ids=["TLS", "two lengths", "bad chunk", "upgrade", "endless head", "endless trailers"],
)
def test_what_is_not_http_is_a_bad_reply(pieces):
    with responding(pieces) as (post, _), pytest.raises(BadReply, match="not HTTP"):
        post()
