"""Backups, power cuts and full disks."""

import os
import shutil
import signal
import subprocess
from types import SimpleNamespace

import pytest
from redis import Redis
from typer.testing import CliRunner

from cutplane.cli import app
from service.embedded import EmbeddedRedis
from service.settings import StartupError
from tests.support.jobs import Gate, assert_solved, egg_job, repeats
from tests.support.oracles import serving
from tests.support.programs import require
from tests.support.service import RedisServer, Service, eventually


def cutplane(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def test_a_backup_of_a_running_service_restores_a_half_run_job(service, tmp_path):
    with serving(gate := Gate(4)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        service.control(job_id, "pause")
        assert cutplane("backup", backup := tmp_path / "jobs.rdb", "--data-dir", service.data_dir).exit_code == 0
        assert backup.stat().st_mode & 0o077 == 0
        assert service.api.delete(f"/v1/jobs/{job_id}").is_success
        gate.open()
        assert cutplane("restore", backup, "--data-dir", tmp_path / "data").exit_code == 0
        with Service(tmp_path) as restored:
            restored.control(job_id, "resume")
            assert_solved(restored.finish(job_id))
    assert repeats(oracle) == [4]


def test_an_external_servers_snapshot_restores_under_appendonly(tmp_path):
    program, backup = require("redis-server"), tmp_path / "jobs.rdb"
    with RedisServer(tmp_path / "old", program, repl_diskless_sync_delay=0) as old:
        old.client.set("before", 1)
        subprocess.run([require("redis-cli"), "-u", old.url, "--rdb", backup], check=True, capture_output=True)
    assert cutplane("restore", backup, "--data-dir", tmp_path / "new").exit_code == 0
    with RedisServer(tmp_path / "new", program) as new:
        new.client.set("after", 2)
        new.kill()
        assert new.start().client.mget("before", "after") == [b"1", b"2"]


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


@pytest.mark.parametrize("partial_write", [b"", b"*1\r\n$5\r\nMULTI\r\n*3\r\n$3\r\nSET\r\n$4\r\nkept\r\n$90\r\nlo"])
def test_zeros_left_by_a_power_cut_are_cut_off_and_kept(tmp_path, caplog, partial_write):
    with EmbeddedRedis(tmp_path) as embedded, Redis.from_url(embedded.url) as redis:
        redis.set("kept", "whole")
    [file] = tmp_path.glob("appendonlydir/*.incr.aof")
    file.write_bytes(damaged := file.read_bytes() + partial_write + bytes(1_500_000))
    with EmbeddedRedis(tmp_path) as embedded, Redis.from_url(embedded.url) as redis:
        assert redis.get("kept") == b"whole"
    [copy] = tmp_path.glob("*.damaged-*")
    assert copy.read_bytes() == damaged and "cut 1500000 zero bytes" in caplog.text and copy.name in caplog.text


def test_a_full_disk_is_named_and_outlasted(tmp_path, caplog, monkeypatch):
    """Only root can make a small disk, so the server is killed here, and the disk is said to be full."""

    def kill_and_await_restart():
        with Redis.from_url(embedded.url) as redis:
            os.kill(redis.info()["process_id"], signal.SIGKILL)
        lines = len(caplog.messages)
        eventually(lambda: embedded.restart_if_dead() or len(caplog.messages) > lines)
        eventually(embedded._responds)

    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    with EmbeddedRedis(tmp_path) as embedded:
        kill_and_await_restart()
    assert "out of space, with 0 bytes free" in caplog.text

    next(tmp_path.glob("appendonlydir/*.manifest")).write_text("unreadable")
    with pytest.raises(StartupError, match="out of space"), EmbeddedRedis(tmp_path):
        pass
