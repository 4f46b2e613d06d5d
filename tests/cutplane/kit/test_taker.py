"""The kit's taker, as a command and from Python, against a real service."""

import signal
import socket
import socketserver
import threading
import time
import uuid
from contextlib import contextmanager, suppress

import numpy as np
import pytest

import cutplane
from cutplane.examples import disc
from tests.support.jobs import assert_solved, egg_job
from tests.support.service import Service, eventually
from tests.support.shell import read_until
from tests.support.takers import KitEgg, working
from tests.support.tcp import serving_tcp

DISC = disc.generate()


@pytest.fixture
def queue():
    return uuid.uuid4().hex


def disc_job(queue, **oracle):
    return {"problem": DISC.problem, "oracles": [{"kind": "separation", "queue": queue, **oracle}]}


def test_an_answer_is_held_while_api_worker_and_redis_are_dead(tmp_path):
    kit = KitEgg(tmp_path, 3, 5)
    with Service(tmp_path, api_keys="the-key") as service, cutplane.Client(service.url, "the-key") as client:
        service.api.headers["Authorization"] = "Bearer the-key"
        token = client.queue_token("eggs")
        with kit.command("work", "--queue", "eggs", "--url", service.url, CUTPLANE_API_KEY=token) as (taker, _):
            job_id = service.submit(egg_job(None, {"queue": "eggs"}))
            kit.await_call(3)
            service.kill()
            kit.release(3)
            read_until(taker.stderr, "Waiting for the service")
            service.start()
            kit.await_call(5)
            taker.terminate()
            read_until(taker.stderr, "Stopping")
            kit.release(5)
            assert taker.wait() == 0
        with kit.command("work", "--queue", "eggs", "--url", service.url, CUTPLANE_API_KEY="wrong") as (taker, _):
            assert taker.wait() == 1 and "--api-key" in taker.stderr.read()
        with kit.command("work", "--queue", "eggs", "--url", service.url, CUTPLANE_API_KEY=token):
            assert_solved(job := service.finish(job_id))
    assert kit.computed == list(range(1, job["oracle_calls"] + 1))


def test_a_taker_keeps_its_call_past_the_lease_and_loses_only_that_if_killed(service, queue, tmp_path):
    kit, options = KitEgg(tmp_path, 3), ("work", "--queue", queue, "--url", service.url)
    job_id = service.submit(egg_job(None, {"queue": queue, "timeout_seconds": 2}))
    with kit.command(*options) as (first, _):
        kit.await_call(3)
        with kit.command(*options):
            time.sleep(2.2)
            assert kit.computed == [1, 2, 3]
            first.kill()
            first.wait()
            kit.release(3)
            assert_solved(service.finish(job_id))
    assert kit.repeats == [3]


def test_a_second_signal_gives_the_call_back(service, queue, tmp_path):
    kit = KitEgg(tmp_path, 1)
    service.submit(egg_job(None, {"queue": queue}))
    with kit.command("work", "--queue", queue, "--url", service.url) as (taker, _):
        kit.await_call(1)
        taker.send_signal(signal.SIGINT)
        read_until(taker.stderr, "Stopping")
        taker.send_signal(signal.SIGINT)
        assert taker.wait() == 130
    assert service.api.post(f"/v1/queues/{queue}/take").json()["call"] == 1


def test_a_taker_that_has_stopped_takes_nothing(service, queue):
    with working(service, queue, *DISC.oracles):
        assert service.solve(disc_job(queue))["status"] == "optimal"
    job_id = service.submit(disc_job(queue))
    eventually(lambda: service.job(job_id)["waiting_for"])
    assert service.api.post(f"/v1/queues/{queue}/take?wait=5").json()["job_id"] == job_id


@pytest.mark.parametrize(
    ("function", "kind", "words"),
    [
        (lambda x: {}["plant 7"], "separation", "KeyError: 'plant 7' (test_taker.py, line"),
        (lambda x: (np.ones(3), 0), "separation", "cuts[0].a: expected length 2"),
        (lambda x: True, "membership", "its taker's function has the kind membership"),
    ],
)
def test_a_fault_fails_the_job_with_its_cause(service, queue, function, kind, words):
    with working(service, queue, cutplane.oracle(kind)(function)):
        job = service.solve(disc_job(queue))
    assert job["status"] == "failed" and words in job["message"]


def test_several_oracles_answer_by_name_and_may_put_a_call_off(service, queue):
    tries = []

    @cutplane.oracle("separation")
    def busy(x):
        tries.append(x)
        if len(tries) <= 10:
            raise cutplane.TryLater(seconds=0)
        return DISC.oracles[0](x)

    with working(service, queue, *DISC.oracles, busy):
        job, unnamed = service.solve(disc_job(queue, name="busy")), service.solve(disc_job(queue))
    assert (job["status"], job["oracle_calls"]) == ("optimal", len(tries) - 10)
    assert "only the oracles disc, busy" in unnamed["message"]


def test_solve_uses_a_queue_only_when_the_service_cannot_call_back(service, tmp_path):
    @cutplane.oracle("evaluation")
    def distance(x, context):
        return (x[0] - context) ** 2

    def solve(url):
        entries = [{"function": distance, "context": 0.5, "variables": [0]}, *DISC.oracles]
        with cutplane.Client(url) as client:
            job = client.solve({"dimension": 2, "lower": -2, "upper": 2}, *entries, stop={"absolute_gap": 1e-3})
        assert job.status == "optimal" and job.objective == pytest.approx(0, abs=1e-3)
        return job.id

    assert "url" in service.api.get(f"/v1/jobs/{solve(service.url)}/request").json()["oracles"][0]
    with Service(tmp_path, allow_private_oracles=False) as closed:
        assert "queue" in closed.api.get(f"/v1/jobs/{solve(closed.url)}/request").json()["oracles"][0]
    with tunnel(service.settings["port"]) as url:
        assert "queue" in service.api.get(f"/v1/jobs/{solve(url)}/request").json()["oracles"][0]


@contextmanager
def tunnel(port):
    """Forward a loopback port, as `ssh -L` and Docker do."""

    def pump(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as onward:
                threading.Thread(target=pump, args=(self.request, onward), daemon=True).start()
                pump(onward, self.request)

    with serving_tcp(Forward) as own_port:
        yield f"http://127.0.0.1:{own_port}"
