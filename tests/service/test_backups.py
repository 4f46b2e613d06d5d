"""Set OTHER_REDIS_SERVER to the path of another version's redis-server, to move data to and from that one too."""

import os
import subprocess
from pathlib import Path

import pytest
from redis import Redis
from typer.testing import CliRunner

from cutplane.cli import app
from service.embedded import EmbeddedRedis
from tests.support.jobs import Gate, assert_solved, egg_job, repeats
from tests.support.oracles import serving
from tests.support.programs import require
from tests.support.service import RedisServer, Service

# Each holds what `fill` stores. They were written by the released `cutplane backup`, and by `redis-cli --rdb`.
SAVED = [Path(__file__).with_name(name) for name in ("backup-valkey-9.rdb", "backup-redis-7.4.rdb")]
EXTERNAL = ["redis-server", *filter(None, [os.environ.get("OTHER_REDIS_SERVER")])]
YEAR_3000 = 32_503_680_000


def cutplane(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def fill(redis):
    """Every type, in both its compact and its large encoding."""
    redis.set("cutplane:text", bytes(range(256)) * 400, exat=YEAR_3000)
    for size in (3, 600):
        redis.hset(f"cutplane:hash{size}", mapping={k: f"\r\n{k}" for k in range(size)})
        redis.rpush(f"cutplane:list{size}", *range(size))
        redis.sadd(f"cutplane:set{size}", *(f"m{k}" for k in range(size)))
        redis.zadd(f"cutplane:zset{size}", {k: k / 7 for k in range(size)})
    for k in range(1, 5):
        redis.xadd("cutplane:stream", {"k": k}, id=f"{k}-0")
    redis.xgroup_create("cutplane:stream", "workers", id=0)
    redis.xreadgroup("workers", "one", {"cutplane:stream": ">"}, count=2)
    redis.xdel("cutplane:stream", "4-0")


def contents(redis):
    def stream(key):
        pending = redis.xpending(key, "workers")
        last = redis.xinfo_stream(key)["last-generated-id"], redis.xinfo_groups(key)[0]["last-delivered-id"]
        return redis.xrange(key), pending, last

    readers = {
        b"string": redis.get,
        b"hash": redis.hgetall,
        b"list": lambda key: redis.lrange(key, 0, -1),
        b"set": redis.smembers,
        b"zset": lambda key: redis.zrange(key, 0, -1, withscores=True),
        b"stream": stream,
    }
    return {key: (readers[redis.type(key)](key), redis.expiretime(key)) for key in redis.scan_iter()}


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with EmbeddedRedis(tmp_path_factory.mktemp("filled")) as embedded, Redis.from_url(embedded.url) as redis:
        fill(redis)
        return contents(redis)


def assert_restores_everywhere(backup, expected, folder):
    for number, program in enumerate([None, *map(require, EXTERNAL)]):
        assert cutplane("restore", backup, "--data-dir", folder / str(number)).exit_code == 0
        with RedisServer(folder / str(number), program) as server:
            server.client.set("later", 1)
            server.kill()
            assert server.start().client.delete("later") and contents(server.client) == expected


@pytest.mark.parametrize("backup", SAVED, ids=lambda path: path.stem)
def test_a_saved_backup_restores_to_every_server(backup, filled, tmp_path):
    assert_restores_everywhere(backup, filled, tmp_path)


@pytest.mark.parametrize("program", EXTERNAL)
def test_an_external_servers_backup_restores_to_every_server(program, tmp_path):
    with RedisServer(tmp_path / "old", require(program), repl_diskless_sync_delay=0) as old:
        fill(old.client)
        old.client.set("cutplane:large", os.urandom(3_000_000))
        expected = contents(old.client)
        command = [require("redis-cli"), "-u", old.url, "--rdb", tmp_path / "jobs.rdb"]
        subprocess.run(command, check=True, capture_output=True)
    assert_restores_everywhere(tmp_path / "jobs.rdb", expected, tmp_path)


def test_the_restored_file_can_be_sent_to_another_database_of_a_running_server(filled, tmp_path):
    result = cutplane("restore", SAVED[0], "--data-dir", tmp_path / "data", "--swap-database", 2)
    assert "end CUTPLANE_REDIS_URL with /2" in result.output
    [commands] = tmp_path.glob("data/appendonlydir/*.aof")
    assert commands.stat().st_mode & 0o077 == 0
    with RedisServer(tmp_path / "hosted", require("redis-server")) as hosted, commands.open() as file:
        subprocess.run([require("redis-cli"), "-u", hosted.url, "--pipe"], stdin=file, check=True, capture_output=True)
        with Redis.from_url(f"{hosted.url}/2") as redis:
            assert contents(redis) == filled


def test_a_backup_of_a_running_service_moves_a_half_run_job_to_an_external_redis(service, tmp_path):
    with serving(gate := Gate(4)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        service.control(job_id, "pause")
        assert cutplane("backup", backup := tmp_path / "jobs.rdb", "--data-dir", service.data_dir).exit_code == 0
        assert backup.stat().st_mode & 0o077 == 0
        assert service.api.delete(f"/v1/jobs/{job_id}").is_success
        gate.open()
        assert cutplane("restore", backup, "--data-dir", tmp_path / "data").exit_code == 0
        redis = RedisServer(tmp_path / "data", require(EXTERNAL[-1]))
        with redis, Service(tmp_path / "new", redis_url=redis.url) as restored:
            restored.control(job_id, "resume")
            assert_solved(restored.finish(job_id))
    assert repeats(oracle) == [4]


def test_mistakes_in_backing_up_and_restoring_change_nothing(service, tmp_path):
    (text := tmp_path / "notes.txt").write_text("not a backup")
    (backup := tmp_path / "jobs.rdb").write_bytes(b"REDIS0010")
    for words, advice in [
        (["backup", backup, "--data-dir", tmp_path / "absent"], "check --data-dir"),
        (["backup", tmp_path / "absent" / "jobs.rdb", "--data-dir", service.data_dir], "No such file"),
        (["restore", text, "--data-dir", tmp_path / "data"], "not a backup"),
        (["restore", backup, "--data-dir", service.data_dir], "already holds data"),
    ]:
        result = cutplane(*words)
        assert result.exit_code == 1 and advice in result.output, result.output
    assert sorted(tmp_path.iterdir()) == [backup, text] and backup.read_bytes() == b"REDIS0010"


def test_a_damaged_backup_is_not_reported_as_restored(tmp_path):
    whole = SAVED[0].read_bytes()
    for damaged in (whole[:-100], whole.replace(b"cutplane:list3", b"cutplane:list4")):
        (tmp_path / "jobs.rdb").write_bytes(damaged)
        result = cutplane("restore", tmp_path / "jobs.rdb", "--data-dir", tmp_path / "data")
        assert result.exit_code == 1 and "could not be loaded" in result.output
        assert not list((tmp_path / "data").iterdir())
