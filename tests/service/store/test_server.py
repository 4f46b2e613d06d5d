"""Which servers are refused at start."""

import asyncio
import socketserver
from contextlib import contextmanager

import hiredis
import pytest
from redis import ResponseError

from service.settings import StartupError
from service.store import server, statistics
from service.store.jobs import Jobs
from service.store.requests import StoredRequest
from tests.support.jobs import assert_solved, egg, egg_job
from tests.support.oracles import serving
from tests.support.programs import require
from tests.support.service import RedisServer, Service, free_port
from tests.support.tcp import serving_tcp


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path, require("redis-server")) as running:
        yield running


def url_for(redis, rules):
    redis.client.execute_command("ACL", "SETUSER", "app", "on", ">hush", *rules.split())
    return redis.url.replace("//", "//app:hush@")


def with_connection(url, act):
    async def connect_and_act():
        async with server.connect_async(url) as connection:
            return await act(connection)

    return asyncio.run(connect_and_act())


@contextmanager
def old_server(version):
    """No package has one, so this answers INFO as it would, and knows no other command."""

    class Connection(socketserver.BaseRequestHandler):
        def handle(self):
            commands, info = hiredis.Reader(), f"redis_version:{version}\r\n".encode()
            while data := self.request.recv(4096):
                commands.feed(data)
                while command := commands.gets():
                    known = command == [b"INFO"]
                    self.request.sendall(b"$%d\r\n%s\r\n" % (len(info), info) if known else b"-ERR unknown\r\n")

    with serving_tcp(Connection) as port:
        yield f"redis://127.0.0.1:{port}"


@pytest.mark.parametrize("version", ["5.0.14", "6.0.16"])
def test_an_old_server_is_refused(version):
    with old_server(version) as url, pytest.raises(StartupError, match=f"version {version}, and Cutplane needs 6.2"):
        server.check(url)


def test_cluster_mode_is_refused_with_or_without_info(tmp_path):
    with RedisServer(tmp_path, require("redis-server"), cluster_enabled="yes", cluster_port=free_port()) as node:
        for url in (node.url, url_for(node, "~* &* +@all -info")):
            with pytest.raises(StartupError, match="cluster mode"):
                server.check(url)


@pytest.mark.parametrize("rules", ["~* +@all", "~* &cutplane:status +@all", "~* &* +@all -@scripting", "~a &* +@all"])
def test_a_narrow_acl_is_refused(redis, rules):
    with pytest.raises(StartupError, match="ACL") as refusal:
        server.check(url_for(redis, rules))
    assert "hush" not in str(refusal.value)


def test_a_submission_that_may_not_be_announced_is_not_stored(redis):
    with pytest.raises(ResponseError):
        with_connection(
            url_for(redis, "~* +@all"), lambda connection: Jobs(connection, "a", 1, b"{}").create(StoredRequest.of({}))
        )
    assert redis.client.keys() == []


def test_the_advised_acl_is_enough_though_it_denies_info(redis, tmp_path):
    url = url_for(redis, "~cutplane:* &* +@all -@dangerous")
    with Service(tmp_path, redis_url=url) as service, serving(egg) as oracle:
        assert_solved(service.solve(egg_job(oracle.url)))
        assert "cutplane_redis_up 1.0" in service.api.get("/metrics").text and "denies INFO" in service.log
    assert with_connection(url, statistics.read).redis_bytes is None
