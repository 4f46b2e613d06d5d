"""The configurations in docs/guides/deploy.md, taken from the page itself."""

import re
import subprocess

import pytest

from service.backups import restore
from service.settings import Settings
from service.store import server
from tests.support.jobs import egg_job
from tests.support.nginx import GUIDE, behind_nginx
from tests.support.programs import require
from tests.support.service import RedisServer


def test_nginx_passes_the_largest_answer_that_the_service_takes(service, tmp_path):
    job_id = service.submit(egg_job(None, {"queue": "proxied"}))
    with behind_nginx(service, tmp_path) as proxied:
        call = proxied.post("/v1/queues/proxied/take", params={"wait": 60}).json()["call"]
        answer = b'{"feasible": true}'.ljust(Settings.model_fields["max_reply_bytes"].default)
        assert proxied.put(f"/v1/jobs/{job_id}/calls/{call}", content=answer).status_code == 204
    service.api.delete(f"/v1/jobs/{job_id}")


def test_each_redis_user_can_do_its_work(tmp_path, caplog):
    with RedisServer(tmp_path / "redis", require("redis-server"), repl_diskless_sync_delay=0) as redis:
        redis.client.set("cutplane:kept", 1)
        for rules in re.findall(r"^user (.*)", GUIDE, re.MULTILINE):
            redis.client.execute_command("ACL", "SETUSER", *rules.split())
        server.check(f"redis://cutplane:PASSWORD@127.0.0.1:{redis.port}")
        assert not caplog.messages

        url = re.search(r"^redis-cli -u (\S+)@\S+ --rdb", GUIDE, re.MULTILINE)[1] + f"@127.0.0.1:{redis.port}"
        command = [require("redis-cli"), "-u", url, "--rdb", tmp_path / "jobs.rdb"]
        subprocess.run(command, check=True, capture_output=True)
    assert restore(tmp_path / "jobs.rdb", tmp_path / "restored") == [0]


@pytest.mark.parametrize(
    "change", [{"appendonly": "no"}, {"appendfsync": "everysec"}, {"maxmemory-policy": "volatile-lru"}], ids=str
)
def test_any_departure_from_the_advised_redis_configuration_is_logged(tmp_path, caplog, change):
    advised = dict(re.findall(r"^(append\w+|maxmemory-policy) (\w+)$", GUIDE, re.MULTILINE))
    with RedisServer(tmp_path, **advised | change) as redis:
        server.check(redis.url)
    [warning], [name] = caplog.messages, change
    assert name in warning and advised[name] in warning
