import base64
import gzip
import hmac
import http.client
import json
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from email.utils import formatdate

import numpy as np
import pytest
import trustme

from cutplane.models import Oracle
from oracle_clients import (
    AddressPolicy,
    BadReply,
    Forbidden,
    Interrupted,
    Network,
    OracleClient,
    PendingCall,
    Unavailable,
)
from tests.support.oracles import Http, Tickets, disc, drip, endless, failing, hang, reset, serving

OUTSIDE = {"x": np.array([2.0, 0.0])}
REJECTED = {"feasible": False, "cuts": [{"a": [1, 0], "b": 1}]}
LOCAL = AddressPolicy(allow_private=True)


def client_for(url, policy=LOCAL, ca_file=None, **settings):
    oracle = Oracle(kind="separation", url=url, **settings)
    return closing(OracleClient(oracle, "disc", 2, "job", policy, network=Network(ca_file), max_reply_bytes=2**20))


def ask(client, *numbers):
    replies = {}
    client.ask([(number, OUTSIDE) for number in numbers], replies.__setitem__)
    return replies


def ask_once(url, **settings):
    with client_for(url, **settings) as client:
        return ask(client, 1)[1]


def failure(error, response, **settings):
    """The message when the oracle always responds like this."""
    with serving(lambda query: response) as server, pytest.raises(error) as caught:
        ask_once(server.url, **settings)
    assert str(caught.value).startswith("oracle 'disc', call 1")
    assert error is Unavailable or server.calls == [1]
    return str(caught.value)


def test_calls_share_one_connection_and_carry_the_jobs_fields():
    with serving(disc) as server, client_for(server.url, context={"k": 1}, headers={"X-Team": "blue"}) as client:
        assert ask(client, 1, 2) == {1: REJECTED, 2: REJECTED}
    assert server.queries[1] == {"job_id": "job", "call": 2, "context": {"k": 1}, "x": [2, 0]}
    assert server.requests[1].headers["x-team"] == "blue"
    assert len(server.connections) == 1


def test_numbers_travel_exactly_in_a_large_strided_vector():
    x = np.random.default_rng(0).normal(size=400_000)[::2]
    with serving(lambda query: {"feasible": True}) as server, client_for(server.url) as client:
        client.ask([(1, {"x": x})], lambda *answer: None)
    assert server.queries[0]["x"] == x.tolist()


def test_a_batch_is_cut_to_the_oracles_size():
    with serving(disc) as server, client_for(server.url, batch=2) as client:
        assert ask(client, 1, 2, 3) == dict.fromkeys((1, 2, 3), REJECTED)
    bodies = [json.loads(request.body) for request in server.requests]
    assert [[query["call"] for query in body["queries"]] for body in bodies] == [[1, 2], [3]]


def test_a_bad_answer_in_a_batch_loses_no_good_one():
    replies = {}
    with serving(failing(disc, {}, call=2)) as server, client_for(server.url, batch=3) as client:  # noqa: SIM117
        with pytest.raises(BadReply, match="call 2: `feasible`"):
            client.ask([(number, OUTSIDE) for number in (1, 2, 3)], replies.__setitem__)
    assert list(replies) == [1, 3]


@pytest.mark.parametrize("body", [b'{"feasible": true}', b'{"answers": []}'])
def test_a_batch_needs_one_answer_a_query(body):
    assert "`answers`" in failure(BadReply, Http(body=body), batch=2)


def truncated(connection):
    Http(body=b'{"feasible": tr', headers={"Content-Length": 18, "Connection": "close"})(connection)


@pytest.mark.parametrize("fault", [Http(408), Http(429), Http(500), Http(503), reset, truncated, hang, drip])
def test_a_passing_fault_is_retried_with_the_same_call(fault):
    with serving(failing(disc, fault, call=1, times=1)) as server:
        assert ask_once(server.url, timeout_seconds=0.3 if fault in (hang, drip) else 60) == REJECTED
    assert len(server.requests) >= 2
    assert len({request.body for request in server.requests}) == 1


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(Http(500, b'{"feasible": true}'), "HTTP 500"), (reset, "connection"), (hang, "timed out"), (drip, "timed out")],
)
def test_patience_runs_out_with_the_cause(fault, cause):
    timeout = 0.1 if cause == "timed out" else 60
    assert cause in failure(Unavailable, fault, timeout_seconds=timeout, patience_seconds=0.1)


def test_a_closed_port_is_unavailable():
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        with pytest.raises(Unavailable, match="is the oracle running"):
            ask_once(f"http://127.0.0.1:{unlistening.getsockname()[1]}/", patience_seconds=0)


def test_waits_for_retry_after():
    times = []
    handler = failing(disc, Http(429, headers={"Retry-After": "1"}), call=1, times=1)
    with serving(lambda query: times.append(time.monotonic()) or handler(query)) as server:
        ask_once(server.url)
    assert times[1] - times[0] >= 1


@pytest.mark.parametrize("when", ["3600", "1e999", formatdate(2**32, usegmt=True)])
def test_a_retry_after_beyond_our_patience_is_not_waited_for(when):
    assert "Retry-After" in failure(Unavailable, Http(503, headers={"Retry-After": when}))


@pytest.mark.parametrize("closes_early", [True, False])
def test_a_stale_connection_costs_no_patience(closes_early):
    handler = failing(disc, reset, call=2, times=0 if closes_early else 1)
    with serving(handler) as server, client_for(server.url, patience_seconds=0) as client:
        ask(client, 1)
        if closes_early:
            server.drop_connections()
        assert ask(client, 2) == {2: REJECTED}


@pytest.mark.parametrize(
    ("response", "words"),
    [
        (Http(404, b"<h1>Lost</h1>\n\x1b[0m"), "HTTP 404 Not Found: <h1>Lost</h1> [0m (check the URL's path)"),
        (Http(422, b'{"detail": "KeyError: 3"}'), "KeyError: 3"),
        (Http(307, headers={"Location": "/0"}), "redirects are not followed"),
        (Http(202, b'{"feasible": true}'), "HTTP 202"),
        (Http(body=b""), "empty"),
        (Http(body=b"<html>Sign in</html>"), "It begins: <html>Sign in"),
        (Http(body=b'{"error": "out of licences"}'), "The oracle said: out of licences"),
        (Http(body=b'{"feasible": false, "cuts": [{"a": [NaN, 0], "b": 1}]}'), "`cuts[0].a[0]`"),
        (Http(body=b"[" * 10**5), "nested"),
        (Http(body=b"{}", headers={"Content-Encoding": "br"}), "gzip"),
        (lambda connection: connection.wfile.write(b"SSH-2.0\r\n\r\n"), "not HTTP"),
        (Http(headers={"Content-Length": "9" * 5000}), "not HTTP"),
        (endless, "larger than the limit"),
        (Http(headers={"Content-Length": 10**12}), "larger than the limit"),
        (Http(body=gzip.compress(b" " * 2**22), headers={"Content-Encoding": "gzip"}), "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_reply_is_explained_and_not_retried(response, words):
    assert words in failure(BadReply, response)


@pytest.mark.parametrize(
    "response",
    [
        Http(body=gzip.compress(b'{"feasible": true}'), headers={"Content-Encoding": "gzip"}),
        Http(body='{"feasible": true}'.encode("utf-8-sig")),
        Http(body='{"feasible": true}'.encode("utf-16")),
        Http(201, b'{"feasible": true, "seconds": NaN}', {"Connection": "close"}),
    ],
)
def test_reads_replies_as_servers_send_them(response):
    with serving(lambda query: response) as server, client_for(server.url, patience_seconds=0) as client:
        assert ask(client, 1, 2) == {1: {"feasible": True}, 2: {"feasible": True}}


def test_the_request_line_is_percent_encoded_for_a_url_and_for_a_ticket():
    tickets = Tickets(disc)
    tickets.poll = lambda ticket: Http(body=b'{"feasible": true}')
    accepted = Http(202, headers={"Location": "/0/a ticket?at last"})
    with serving(tickets, lambda query: accepted) as server:
        assert ask_once(server.urls[1] + "/é x?y z") == {"feasible": True}
    assert [request.path for request in server.requests] == ["/1/%C3%A9%20x?y%20z", "/0/a%20ticket?at%20last"]


@pytest.mark.parametrize("fault", [hang, drip, Http(503, headers={"Retry-After": "500"})])
def test_interrupt_ends_any_wait(fault):
    with serving(lambda query: fault) as server, client_for(server.url, patience_seconds=600) as client:
        asking = ThreadPoolExecutor().submit(ask, client, 1)
        server.wait_for_call(1)
        client.interrupt()
        assert isinstance(asking.exception(timeout=30), Interrupted)
        with pytest.raises(Interrupted):
            ask(client, 2)
    assert server.calls == [1]


@pytest.mark.parametrize("fault", [Http(503), reset], ids=["after a wait", "on a stale connection"])
def test_the_caller_can_forbid_a_retry(fault):
    def forbid():
        raise LookupError

    with serving(failing(disc, fault, call=2)) as server:
        client = OracleClient(Oracle(kind="separation", url=server.url), "disc", 2, "job", LOCAL, before_retry=forbid)
        with closing(client), pytest.raises(LookupError):
            ask(client, 1, 2)
    assert server.calls == [1, 2]


@pytest.mark.parametrize(("scheme", "context"), [("https", ""), ("http", "x" * 2**24)], ids=["handshake", "sending"])
def test_a_server_that_never_reads_is_left_at_the_deadline_or_an_interrupt(scheme, context):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"
        with client_for(url, context=context) as client:
            asking = ThreadPoolExecutor().submit(ask, client, 1)
            with listener.accept()[0] as connection:
                connection.recv(1)
                client.interrupt()
                assert isinstance(asking.exception(timeout=30), Interrupted)
                connection.settimeout(30)
                while connection.recv(2**20):  # until the client's side is closed
                    pass
        with pytest.raises(Unavailable, match="timed out"):
            ask_once(url, context=context, timeout_seconds=0.2, patience_seconds=0)


def test_a_dripped_head_ends_at_the_deadline():
    def drip_head(connection):
        connection.connection.sendall(b"HTTP/1.1 200 OK\r\nNote: ")
        while not connection.server.closing.wait(0.01):
            connection.connection.sendall(b"x")

    assert "timed out" in failure(Unavailable, drip_head, timeout_seconds=0.2, patience_seconds=0)


def test_a_large_reply_can_be_read_by_another_client():
    large, replies = [], {}
    oracle = Oracle(kind="separation", url="http://unused.test/")
    with (
        serving(lambda query: REJECTED | {"note": "x" * 2**20 * query["call"]}) as server,
        closing(OracleClient(Oracle(kind="separation", url=server.url), "disc", 2, "job", LOCAL)) as client,
    ):
        for number in (0, 1):
            client.ask_together([(number, OUTSIDE)], replies.__setitem__, PendingCall(), large.append)
    assert (list(replies), len(large)) == ([0], 1)
    OracleClient(oracle, "disc", 2, "job", LOCAL).read([(1, OUTSIDE)], large[0], replies.__setitem__)
    assert replies == {0: REJECTED, 1: REJECTED}


def test_a_caller_can_leave_a_call_between_polls():
    with serving(Tickets(disc, held=True)) as server, client_for(server.url) as client:
        call, before = PendingCall(on_wait=client.stop_polling), time.time()
        with pytest.raises(Interrupted):
            client.ask_together([(1, OUTSIDE)], print, call)
    assert call.ticket and call.next_poll > before
    assert [request.method for request in server.requests] == ["POST"]


def test_interrupt_ends_a_look_up():
    looking, released = threading.Event(), threading.Event()
    policy = AddressPolicy(True, resolver=lambda host: looking.set() or (released.wait() and []))
    with client_for("http://oracle.test/", policy) as client:
        asking = ThreadPoolExecutor().submit(ask, client, 1)
        assert looking.wait(30)
        client.interrupt()
        assert isinstance(asking.exception(timeout=30), Interrupted)
    released.set()


def test_connects_to_the_address_that_was_checked_and_ignores_proxies(monkeypatch):
    with serving(disc) as server, serving(disc) as proxy:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.port}")
        url, looked_up = f"http://oracle.test:{server.port}/0", []
        policy = AddressPolicy(True, resolver=lambda host: looked_up.append(host) or ["127.0.0.1"])
        assert ask_once(url, policy=policy) == REJECTED
        with pytest.raises(Forbidden, match=r"call 1: oracle\.test is a loopback or private address"):
            ask_once(url, policy=AddressPolicy(False, resolver=lambda host: ["127.0.0.1"]))
    assert (looked_up, len(server.connections), proxy.connections) == (["oracle.test"], 1, [])
    assert server.requests[0].headers["host"] == f"oracle.test:{server.port}"


def certificate_for(host, directory):
    """A server's TLS context, and the file of the authority that signed it."""
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(host).configure_cert(tls)
    authority.cert_pem.write_to_path(directory / "ca.pem")
    return tls, directory / "ca.pem"


def test_https_needs_a_trusted_certificate_for_the_host(tmp_path):
    tls, ca_file = certificate_for("oracle.test", tmp_path)
    policy = AddressPolicy(True, resolver=lambda host: ["127.0.0.1"])
    with serving(disc, tls=tls) as server:
        url = f"https://oracle.test:{server.port}/0"
        with client_for(url, policy, ca_file) as client:
            assert ask(client, 1, 2) == {1: REJECTED, 2: REJECTED}
        assert len(server.connections) == 1
        for address, trusted in ((url, None), (server.url, ca_file)):
            with pytest.raises(Unavailable, match=r"certificate .* is not trusted"):
                ask_once(address, policy=policy, ca_file=trusted, patience_seconds=0)


@pytest.mark.parametrize(("secret", "key"), [("whsec_a2V5IGJ5dGVz", b"key bytes"), ("schlüssel", "schlüssel".encode())])
def test_calls_are_signed_and_a_retry_keeps_its_id(secret, key):
    with serving(failing(disc, Http(503), call=1, times=1)) as server, client_for(server.url, secret=secret) as client:
        ask(client, 1, 2)
    for request in server.requests:
        signed = "{webhook-id}.{webhook-timestamp}.".format(**request.headers).encode() + request.body
        digest = base64.b64encode(hmac.digest(key, signed, "sha256")).decode()
        assert request.headers["webhook-signature"] == f"v1,{digest}"
    assert [request.headers["webhook-id"] for request in server.requests] == ["job-1", "job-1", "job-2"]


@pytest.mark.parametrize("status", [200, 401, 500])
def test_no_message_repeats_a_credential(status):
    def echo(connection):
        said = f"{connection.path} hush-token hush/1 hush-secret {connection.headers}"
        Http(status, json.dumps({"error": said}).encode() if status != 500 else said.encode())(connection)

    settings = {"headers": {"X-Key": "Bearer hush-token"}, "secret": "hush-secret", "patience_seconds": 0}
    with serving(lambda query: echo) as server, pytest.raises((BadReply, Unavailable)) as caught:
        ask_once(server.url.replace("//", "//ann:hush%2F1@") + "?key=hush-query", **settings)
    basic = base64.b64encode(b"ann:hush/1").decode()
    assert server.requests[0].headers["authorization"] == f"Basic {basic}"
    assert "[hidden]" in str(caught.value)
    assert "hush" not in str(caught.value)
    assert basic not in str(caught.value)


def test_a_decline_in_a_batch_is_an_answer_without_its_credentials():
    with (
        serving(failing(disc, {"declined": "hush-token has no licence"}, call=2)) as server,
        client_for(server.url, batch=2, headers={"X-Key": "hush-token"}) as client,
    ):
        assert ask(client, 1, 2) == {1: REJECTED, 2: {"declined": "[hidden] has no licence"}}


@pytest.mark.parametrize("infinity", [b"Infinity", b"-Infinity", b"1e999", b"null", b'"inf"'])
@pytest.mark.parametrize("protocol", [{}, {"protocol": "umbridge", "model": "forward"}], ids=["native", "umbridge"])
def test_every_spelling_of_infinity_is_a_decline(infinity, protocol):
    native, umbridge = b'"value": %s, "subgradient": [0, NaN]', b'"inputSizes": [2], "output": [[%s]]'
    body = b'{"support": {"Gradient": true}, %s}' % ((umbridge if protocol else native) % infinity)
    with serving(lambda query: Http(body=body)) as server:
        oracle = Oracle(kind="subgradient", url=server.url, **protocol)
        with closing(OracleClient(oracle, "log", 2, "job", LOCAL)) as client:
            reply = ask(client, 1)[1]
    assert reply["infinite"] is True and reply["declined"].startswith("`value` is infinite")


def ending_by_closing(body, headers=b""):
    def respond(connection):
        connection.wfile.write(b"HTTP/1.0 200 OK\r\n" + headers + b"\r\n" + body)
        connection.close_connection = True

    return respond


WHOLE = json.dumps(REJECTED | {"note": "é"}, ensure_ascii=False).encode()


@pytest.mark.parametrize(
    "cut_short",
    [
        *(ending_by_closing(WHOLE[:length]) for length in (0, 5, 16, 40, -3, -1)),
        ending_by_closing(gzip.compress(WHOLE)[:-20], b"Content-Encoding: gzip\r\n"),
    ],
)
def test_a_reply_cut_short_by_closing_is_retried(cut_short):
    whole = ending_by_closing(json.dumps(REJECTED).encode())
    with serving(failing(lambda query: whole, cut_short, call=1, times=1)) as server:
        assert ask_once(server.url) == REJECTED
    assert server.calls == [1, 1]


@pytest.mark.parametrize("body", [b"<html>Sign in", b"{'feasible': True}"])
def test_a_wrong_reply_that_ends_by_closing_is_not_retried(body):
    assert "expected a JSON reply" in failure(BadReply, ending_by_closing(body))


def test_every_member_of_a_gzip_reply_is_read_and_counts_towards_the_limit():
    def zipped(*members):
        return Http(body=b"".join(map(gzip.compress, members)), headers={"Content-Encoding": "gzip"})

    text = json.dumps(REJECTED).encode()
    with serving(lambda query: zipped(text[:9], b"", text[9:])) as server:
        assert ask_once(server.url) == REJECTED
    assert "larger than the limit" in failure(BadReply, zipped(text, *[b" " * 2**19] * 2))


@pytest.mark.parametrize("status", [401, 413])
def test_a_refusal_before_the_body_is_read_is_reported_over_tls(tmp_path, status):
    def refuse_early():
        with tls.wrap_socket(listener.accept()[0], server_side=True) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # closing drops what is unsent
            connection.recv(1024)
            connection.sendall(b"HTTP/1.1 %d No\r\nContent-Length: 0\r\n\r\n" % status)

    tls, ca = certificate_for("127.0.0.1", tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=refuse_early, daemon=True).start()
        url = f"https://127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(BadReply, match=f"HTTP {status}"):
            ask_once(url, ca_file=ca, context="x" * 2**24, patience_seconds=0)


def test_a_tls_server_that_pauses_gets_the_whole_request_and_keeps_its_connection(tmp_path):
    def answer_slowly():
        connection = listener.accept()[0]
        time.sleep(0.2)
        with tls.wrap_socket(connection, server_side=True) as secured, secured.makefile("rb") as incoming:
            for _ in range(2):
                incoming.readline()
                length = int(http.client.parse_headers(incoming)["content-length"])
                time.sleep(0.2)
                contexts.append(json.loads(incoming.read(length))["context"])
                time.sleep(0.2)
                secured.sendall(b'HTTP/1.1 200 OK\r\nContent-Length: 18\r\n\r\n{"feasible": true}')

    tls, ca = certificate_for("127.0.0.1", tmp_path)
    context, contexts = np.random.default_rng(0).bytes(2**23).hex(), []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer_slowly, daemon=True).start()
        url = f"https://127.0.0.1:{listener.getsockname()[1]}"
        with client_for(url, ca_file=ca, context=context, patience_seconds=0, timeout_seconds=30) as client:
            assert ask(client, 1, 2) == {1: {"feasible": True}, 2: {"feasible": True}}
    assert [received == context for received in contexts] == [True, True]
