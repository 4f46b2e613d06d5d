import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import cutplane
from cutplane.arrays import to_json
from cutplane.examples import disc
from cutplane.kit.hosting import running
from tests.support import oracles
from tests.support.service import Service, free_port

DISC = disc.generate()


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as connected:
        yield connected


@cutplane.oracle("subgradient")
def distance(x):
    return np.abs(x - 1).sum(), np.sign(x - 1)


def test_importing_the_package_loads_nothing_heavy_and_every_public_name_exists():
    script = "import cutplane, sys; print(*{'numpy', 'pydantic', 'httpx', 'scipy'} & set(sys.modules), end='')"
    assert subprocess.check_output([sys.executable, "-c", script]) == b""
    assert [getattr(cutplane, name).__name__ for name in cutplane.__all__] == cutplane.__all__


@pytest.mark.parametrize("form", [np.array, list, sparse.csc_matrix, sparse.coo_array])
def test_matrices_become_sparse_rows(form):
    assert cutplane.constraints(form([[0, 2, 0], [1, 0, -1]]), np.array([-np.inf, 3]), 4) == [
        {"a": {"indices": [1], "values": [2]}, "lower": None, "upper": 4},
        {"a": {"indices": [0, 2], "values": [1, -1]}, "lower": 3, "upper": 4},
    ]
    with pytest.raises(ValueError, match="2 rows"):
        cutplane.constraints(form([[0, 2, 0], [1, 0, -1]]), upper=[1, 2, 3])


def test_dense_constraints_need_no_scipy():
    script = "import sys; sys.modules['scipy'] = None; import cutplane; print(cutplane.constraints([0, 2], 1)[0]['a'])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "{'indices': [1], 'values': [2.0]}\n"


def test_sparse_vectors_of_every_shape_are_written_alike():
    column = sparse.coo_matrix(([1, 2], ([2, 2], [0, 0])), shape=(4, 1))
    for vector in (column, column.T.tocsr(), sparse.coo_array(np.array([0, 0, 3, 0]))):
        assert json.loads(to_json(vector)) == {"indices": [2], "values": [3]}
    with pytest.raises(TypeError, match=r"cutplane\.constraints"):
        to_json(sparse.eye_array(2))


def test_solve_hosts_a_local_function_under_sparse_constraints(client):
    matrix = sparse.random_array((3, 6), density=0.7, rng=0)
    rows = cutplane.constraints(matrix, upper=np.float32(0.5))
    problem = {"dimension": np.int64(6), "lower": np.zeros(6), "upper": np.inf, "constraints": rows}
    events = []
    job = client.solve(problem, distance, name="local", on_event=events.append)

    assert (job.status, job.name) == ("optimal", "local")
    assert job.objective == pytest.approx(6 + linprog(-np.ones(6), matrix, [0.5] * 3, bounds=(0, 1)).fun, abs=1e-5)
    assert [event for event in events if isinstance(event, cutplane.BoundsEvent)] == client.history(job.id)
    assert cutplane.verify(client.certificate(job.id))


def test_solve_mixes_local_and_remote_oracles(client):
    with oracles.serving(oracles.disc) as remote:
        local = {"function": distance, "variables": range(1), "weight": 2}
        job = client.solve(
            {"dimension": 2, "lower": [-2, 0.6], "upper": 2}, local, {"kind": "separation", "url": remote.url}
        )
    assert job.objective == pytest.approx(2 * (1 - 0.8), abs=1e-5)


def test_an_interrupted_solve_cancels_its_job(client):
    @cutplane.oracle("separation")
    def busy(x):
        raise cutplane.TryLater

    def interrupt(event):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"client\.resume"):
        client.solve(DISC.problem, busy, name="interrupted", on_event=interrupt)
    assert "interrupted" in [job.name for job in client.jobs("cancelled")]
    light = next(job for job in client.jobs(["paused", "cancelled"], light=True) if job.name == "interrupted")
    assert light.x is None and next(client.follow([light.id])).job_id == light.id


@pytest.mark.parametrize("upper", [np.nan, -np.inf])
def test_a_senseless_bound_is_refused_and_not_dropped(client, upper):
    job = DISC.job(["http://127.0.0.1/"])
    client.validate(job)
    job["problem"]["upper"] = np.array([1, upper])
    with pytest.raises(cutplane.ServiceError) as refusal:
        client.validate(job)
    assert (refusal.value.status_code, refusal.value.errors[0]["field"]) == (422, "problem.upper[1]")


def test_wait_pause_resume_and_delete(client):
    with oracles.serving(lambda query: oracles.hang, oracles.disc) as server:
        job = client.submit(DISC.job(server.urls[:1]), idempotency_key="once")
        assert client.submit(DISC.job(server.urls[:1]), idempotency_key="once").id == job.id
        with pytest.raises(TimeoutError):
            client.wait(job.id, timeout=0.1)
        assert client.pause(job.id).status == "paused"
        client.resume(job.id, method="kelley", oracles=[{"url": server.urls[1]}])
        assert (client.wait(job.id).status, client.get(job.id).method) == ("optimal", "kelley")
    with pytest.raises(ValueError, match="a job's id"):
        client.delete("..")
    client.delete(job)
    with pytest.raises(cutplane.ServiceError, match="no such job"):
        client.get(job.id)


def test_events_and_listings_survive_the_death_of_a_service_with_keys(tmp_path):
    released = threading.Event()

    def held_at_call_two(query):
        return oracles.disc(query) if query["call"] < 2 or released.is_set() else oracles.hang

    with (
        Service(tmp_path, lease_seconds=1, api_keys="a-long-enough-key") as service,
        oracles.serving(held_at_call_two) as server,
        cutplane.Client(service.url, "a-long-enough-key", patience=90) as client,
    ):
        job = client.submit(DISC.job(server.urls))
        server.wait_for_call(2)
        stream = client.events(job.id)
        first = next(stream)
        service.kill()
        released.set()
        service.launch()
        events = [first, *stream]
        assert events == list(client.events(job.id))
        assert events[-1].status == "optimal"

        more = [client.submit(DISC.job(server.urls) | {"stop": {"max_oracle_calls": 1}}).id for _ in range(51)]
        assert [listed.id for listed in client.jobs()] == [*reversed(more), job.id]
        with pytest.raises(cutplane.ServiceError) as refusal, cutplane.Client(service.url) as stranger:
            stranger.get(job.id)
        assert refusal.value.status_code == 401


def test_a_message_with_unicode_line_breaks_stays_one_event(client):
    @cutplane.oracle("separation")
    def broken(x):
        raise ValueError("one\u2028two\x85three")

    events = []
    job = client.solve(DISC.problem, broken, on_event=events.append)
    assert "three" in job.message
    assert events[-1].message == job.message


def test_a_wrong_address_fails_at_once_with_advice():
    with (
        pytest.raises(cutplane.ServiceUnavailable, match="cutplane serve"),
        cutplane.Client(f"127.0.0.1:{free_port()}") as client,
    ):
        client.get("any")
    with (
        running(cutplane.oracle_app({})) as url,
        cutplane.Client(url) as client,
        pytest.raises(cutplane.ServiceError, match="is that the address of Cutplane"),
    ):
        list(client.events("any"))
