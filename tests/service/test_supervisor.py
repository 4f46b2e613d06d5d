"""`cutplane serve` as a whole: starting, stopping, being killed, and refusing to start."""

import os
import signal
import socket
from contextlib import suppress

import httpx
import pytest
import trustme

from tests.support.jobs import Gate, assert_solved, assert_sound, egg, egg_job, repeats, statuses
from tests.support.oracles import serving
from tests.support.programs import require
from tests.support.service import PATIENCE, Command, RedisServer, Service, eventually, free_port


def refusal(directory, verb="serve", **settings):
    command = Command(verb, directory, **{"port": free_port(), "data_dir": directory / "data"} | settings)
    command.launch()
    try:
        assert command.process.wait(PATIENCE) != 0
    finally:
        command.__exit__()
    assert "Traceback" not in command.log
    return command.log


def test_a_job_and_its_reader_survive_two_kills(tmp_path):
    def read_up_to_the_kill(kill):
        with suppress(httpx.TransportError):
            stream = service.events(job_id, after=len(events))
            events.append(next(stream))
            kill()
            for event in stream:
                events.append(event)

    def kill_all_but_redis_and_workers():
        service.process.kill()
        eventually(lambda: ["valkey" in command for command in service.members().values()] == [True])

    events = []
    # The lease is no help here. The path is awkward, and too long for a socket.
    directory = tmp_path / ('a folder\'s "long" näme ' * 4)
    with Service(directory, lease_seconds=3600, drain_seconds=0) as service, serving(gate := Gate(4, 9)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        for call, kill in ((4, service.kill), (9, kill_all_but_redis_and_workers)):
            oracle.wait_for_call(call)
            read_up_to_the_kill(kill)
            gate.open(call)
            service.start()
        events += service.events(job_id, after=len(events))
        job = service.job(job_id)
        assert events == list(service.events(job_id))
    assert_solved(job)
    assert_sound(events)
    assert repeats(oracle) == [4, 9] and job["oracle_calls"] == len(oracle.calls) - 2


def test_dead_children_are_replaced_and_ctrl_c_stops_everything(tmp_path):
    with Service(tmp_path, retention_seconds=1, drain_seconds=0) as service, serving(gate := Gate(4, 9), egg) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        for child in set(service.members()) - {service.process.pid}:
            os.kill(child, signal.SIGKILL)
        gate.open(4)
        oracle.wait_for_call(9)

        finished = service.submit(egg_job(oracle.urls[1], stop={"max_oracle_calls": 1}))
        eventually(lambda: service.api.get(f"/v1/jobs/{finished}").status_code == 404)

        stream = service.events(job_id)
        first_event = next(stream)
        service.signal(signal.SIGINT)
        assert statuses([first_event, *stream])[:2] == ["queued", "running"]  # closed properly, not cut off
        assert service.process.wait(PATIENCE) == 0
        assert not service.members()
    assert "handing over 1 jobs" in service.log and "Traceback" not in service.log
    assert all(path.stat().st_mode & 0o077 == 0 for path in service.data_dir.rglob("*.aof"))


def test_a_second_service_on_one_directory_is_refused(service, tmp_path):
    assert "already in use" in refusal(tmp_path, data_dir=service.data_dir)
    assert service.api.get("/readyz").is_success


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in refusal(tmp_path, port=taken.getsockname()[1])


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"host": "0.0.0.0"}, "CUTPLANE_API_KEYS"),
        ({"workers": "many"}, "CUTPLANE_WORKERS"),
        ({"verb": "worker"}, "--redis-url"),
        ({"replicas": 1}, "CUTPLANE_REDIS_URL"),
        ({"client_cert_file": __file__}, "must be PEM"),
        ({"client_key_file": __file__}, "CUTPLANE_CLIENT_CERT_FILE"),
    ],
)
def test_a_bad_setting_says_how_to_mend_it(tmp_path, settings, advice):
    assert advice in refusal(tmp_path, **settings)


def test_redis_behind_tls_and_a_password(tmp_path):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    tls = {"tls_port": port, "tls_cert_file": pem, "tls_key_file": pem, "tls_auth_clients": "no"}
    with RedisServer(tmp_path, require("redis-server"), requirepass="pass/word", **tls), serving(egg) as oracle:
        url = f"rediss://:pass%2Fword@127.0.0.1:{port}/2?ssl_ca_certs={ca}"
        with Service(tmp_path, redis_url=url) as service:
            assert_solved(service.solve(egg_job(oracle.url)))
            assert not any("pass%2Fword" in text for text in [service.log, *service.members().values()])
        complaint = refusal(tmp_path, redis_url=url.replace("pass%2Fword", "mistaken"))
        assert "password" in complaint and "mistaken" not in complaint
