"""Power cuts and full disks."""

import os
import shutil
import signal
from types import SimpleNamespace

import pytest
from redis import Redis

from service.embedded import EmbeddedRedis
from service.settings import StartupError
from tests.support.service import eventually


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
