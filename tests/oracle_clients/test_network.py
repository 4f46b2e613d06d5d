"""Client certificates and the proxy. Every name leads to a loopback server of the test's own."""

import base64
import http.client
import select
import socket
import socketserver
import ssl
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest
import trustme

from cutplane.models import Oracle
from oracle_clients import AddressPolicy, Forbidden, Network, OracleClient, Unavailable
from service.settings import Settings
from tests.support.jobs import assert_solved, egg, egg_job
from tests.support.oracles import disc, serving
from tests.support.service import Service
from tests.support.tcp import serving_tcp

LOOPBACK = AddressPolicy(True, resolver=lambda host: ["127.0.0.1"])
LOGIN = "Basic " + base64.b64encode(b"ann:hush/1").decode()


@contextmanager
def proxy():
    """Yields its URL, with the login that it needs, and the request lines that it got."""

    class Tunnel(socketserver.StreamRequestHandler):
        def handle(self):
            lines.append(line := self.rfile.readline().decode().removesuffix(" HTTP/1.1\r\n"))
            if http.client.parse_headers(self.rfile)["proxy-authorization"] != LOGIN:
                return self.wfile.write(b"HTTP/1.1 407 Log in\r\nContent-Length: 0\r\n\r\n")
            port = int(line.rpartition(":")[2])
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as oracle:
                self.wfile.write(b"HTTP/1.1 200 Connected\r\n\r\n")
                other = {oracle: self.request, self.request: oracle}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(2**16):
                    other[ready].sendall(data)

    lines = []
    with serving_tcp(Tunnel) as port:
        yield f"http://ann:hush%2F1@127.0.0.1:{port}", lines


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """An authority, and the certificates of a server and of a client that it signed."""
    folder, authority = tmp_path_factory.mktemp("certificates"), trustme.CA()
    client = authority.issue_cert("worker.test")
    for name, pem in {
        "ca": authority.cert_pem,
        "server": authority.issue_cert("oracle.test", "127.0.0.1").private_key_and_cert_chain_pem,
        "cert": client.cert_chain_pems[0],
        "key": client.private_key_pem,
        "both": client.private_key_and_cert_chain_pem,
        "stranger": trustme.CA().issue_cert("worker.test").private_key_and_cert_chain_pem,
    }.items():
        pem.write_to_path(folder / name)
    return folder


def server_tls(files, verify_mode=ssl.CERT_NONE):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=files / "ca")
    tls.load_cert_chain(files / "server")
    tls.verify_mode = verify_mode
    return tls


@contextmanager
def asked_twice(url, network, policy=LOOPBACK):
    oracle, replies = Oracle(kind="separation", url=url, patience_seconds=0), {}
    with closing(OracleClient(oracle, "disc", 2, "job", policy, network=network)) as client:
        client.ask([(number, {"x": np.zeros(2)}) for number in (1, 2)], replies.__setitem__)
        assert replies == {1: {"feasible": True}, 2: {"feasible": True}}
        yield


def refusal(url, network, policy=LOOPBACK, error=Unavailable):
    with pytest.raises(error) as caught, asked_twice(url, network, policy):
        pass
    assert "hush" not in str(caught.value)
    return str(caught.value)


def test_an_oracle_can_demand_a_client_certificate(files):
    with serving(disc, tls=server_tls(files, ssl.CERT_REQUIRED)) as server:
        for certificate in ([files / "cert", files / "key"], [files / "both"]):
            with asked_twice(server.url, Network(files / "ca", *certificate)):
                assert server.connections[-1].getpeercert()["subjectAltName"] == (("DNS", "worker.test"),)
        for certificate in (None, files / "stranger"):
            assert "CUTPLANE_CLIENT_CERT_FILE" in refusal(server.url, Network(files / "ca", certificate))


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_the_proxy_is_given_the_checked_address_and_the_oracle_its_name(files, scheme):
    with proxy() as (url, lines), serving(disc, tls=server_tls(files) if scheme == "https" else None) as server:
        network = Network(files / "ca", proxy=url)
        with asked_twice(f"{scheme}://oracle.test:{server.port}/0", network):
            assert lines == [f"CONNECT 127.0.0.1:{server.port}"]
        assert server.requests[0].headers["host"] == f"oracle.test:{server.port}"
        assert "proxy-authorization" not in server.requests[0].headers
        if scheme == "https":
            assert "is not trusted" in refusal(f"https://other.test:{server.port}/0", network)


def test_an_ipv6_address_is_bracketed_for_the_proxy():
    with (
        proxy() as (url, lines),
        serving(disc) as server,
        asked_twice(f"http://[::1]:{server.port}/0", Network(proxy=url)),
    ):
        assert lines == [f"CONNECT [::1]:{server.port}"]


def test_the_proxy_is_not_asked_for_a_forbidden_address():
    with proxy() as (url, lines), serving(disc) as server:
        strict = AddressPolicy(False, resolver=lambda host: ["127.0.0.1"])
        assert "private address" in refusal(
            f"http://oracle.test:{server.port}/0", Network(proxy=url), strict, Forbidden
        )
    assert lines == server.connections == []


@pytest.mark.parametrize("entry", ["*.test", "127.0.0.0/8"])
def test_an_unproxied_oracle_is_called_directly(entry):
    with proxy() as (url, lines), serving(disc) as server:  # noqa: SIM117
        with asked_twice(f"http://oracle.test:{server.port}/0", Network(proxy=url, unproxied=(entry,))):
            assert lines == []


def test_a_failure_at_the_proxy_is_named_and_never_bypassed():
    with proxy() as (url, _), serving(disc) as server, socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        assert "the proxy answered HTTP 407" in refusal(server.url, Network(proxy=url.replace("ann", "bob")))
        closed_port = unlistening.getsockname()[1]
        assert "the proxy can't be reached" in refusal(server.url, Network(proxy=f"http://127.0.0.1:{closed_port}"))
        assert "the proxy hung up" in refusal(f"http://127.0.0.1:{closed_port}/", Network(proxy=url))
    assert server.connections == []


@pytest.mark.parametrize("proxied", [False, True])
def test_an_idle_connection_is_probed(proxied):
    with proxy() as (url, _), serving(disc) as server, asked_twice(server.url, Network(proxy=url if proxied else "")):
        port = int(url.rpartition(":")[2]) if proxied else server.port
        [ours] = [each for each in psutil.Process().net_connections() if each.raddr and each.raddr.port == port]
        with socket.fromfd(ours.fd, ours.family, ours.type) as connection:
            assert connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL) == 60


def test_the_doctor_reads_the_variables_as_a_worker_does(monkeypatch, files):
    variables = {"oracle_proxy": "http://proxy.test:3128", "unproxied_oracles": "a.test, 10.0.0.0/8,"}
    for name, value in (variables | {"client_cert_file": files / "both"}).items():
        monkeypatch.setenv(f"CUTPLANE_{name.upper()}", str(value))
    assert Network.from_environment(None) == replace(Settings().network, client_cert_file=str(files / "both"))


def test_a_service_solves_through_its_proxy_with_its_certificate(tmp_path, files):
    certificates = {"ca_file": files / "ca", "client_cert_file": files / "cert", "client_key_file": files / "key"}
    with (
        proxy() as (url, lines),
        serving(egg, tls=server_tls(files, ssl.CERT_REQUIRED)) as server,
        Service(tmp_path, oracle_proxy=url, **certificates) as service,
    ):
        assert_solved(service.solve(egg_job(server.url)))
    assert lines == [f"CONNECT 127.0.0.1:{server.port}"]
    assert "hush" not in service.log
