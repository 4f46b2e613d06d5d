"""Integer variables, names and the pricing replies, through a real service."""

import numpy as np
import pytest

import cutplane
from cutplane.examples import cutting_stock, facilities
from tests.support.facilities import whole_mip
from tests.support.greedy import accept
from tests.support.oracles import serving
from tests.support.service import Service, eventually


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as connected:
        yield connected


def test_facility_location_streams_true_bounds(client):
    instance = facilities.random_instance(8, 20, seed=0)
    example, best = facilities.from_instance(instance), whole_mip(instance).fun
    names = [f"site {index}" for index in range(8)]
    job = client.solve(example.problem | {"names": names}, *example.oracles)
    assert (job.status, job.certified, job.objective) == ("optimal", False, pytest.approx(best, rel=2e-6))
    assert list(job.values) == names and set(job.x) == {0, 1}
    for event in client.history(job.id):
        assert (event.lower_bound or 0) <= best * (1 + 1e-9) and (event.upper_bound or np.inf) >= best * (1 - 2e-6)
    proof = client.certificate(job.id)
    assert proof["problem"]["names"] == names and proof["bound"] < job.lower_bound and cutplane.verify(proof)


def test_rays_come_back_in_the_combination(client):
    example = cutting_stock.generate()
    job = client.solve(example.problem, *example.oracles)
    patterns = [share for share in job.combination if share.ray]
    assert job.status == "optimal" and sum(share.weight for share in patterns) == pytest.approx(job.values["rolls"])
    assert cutplane.verify(client.certificate(job.id))


def test_a_long_mip_solve_can_be_paused(service):
    """Equations over few binaries with large coefficients make a market split, which takes HiGHS very long."""
    rows = np.random.default_rng(0).integers(0, 100, (6, 50))
    constraints = [{"a": row, "lower": row.sum() // 2, "upper": row.sum() // 2} for row in rows]
    problem = {"dimension": 50, "lower": 0, "upper": 1, "integer": True, "constraints": constraints}
    with serving(accept) as oracle:
        job_id = service.submit({"problem": problem, "oracles": [{"kind": "separation", "url": oracle.url}]})
        eventually(lambda: service.job(job_id)["solver_seconds"] > 0.5 and service.busy_solver())
        service.control(job_id, "pause")
        eventually(lambda: not service.busy_solver(), 15)
    job = service.job(job_id)
    assert (job["status"], job["x"], job["oracle_calls"]) == ("paused", None, 1)


@pytest.mark.parametrize(
    ("problem", "kind", "field", "advice"),
    [
        ({"integer": True}, "projection", "problem.integer", "is projection"),
        ({"integer": [2]}, "separation", "problem.integer[0]", "out of range"),
        ({"integer": [True, False]}, "separation", "problem.integer", "indices"),
        ({"integer": "all"}, "separation", "problem.integer", "true for all"),
        ({"names": ["a", "a"]}, "separation", "problem.names[1]", "its own name"),
        ({"names": ["a"]}, "separation", "problem.names", "one entry a variable"),
        ({"names": ["a", "b"], "lower": [0, 2], "upper": 1}, "separation", "problem.lower[1]", "of 'b'"),
    ],
)
def test_a_mistake_is_refused_with_how_to_mend_it(service, problem, kind, field, advice):
    job = {"problem": {"dimension": 2} | problem, "oracles": [{"kind": kind, "queue": "nobody"}]}
    reply = service.api.post("/v1/jobs", json=job)
    [error] = reply.json()["errors"]
    assert (reply.status_code, error["field"]) == (422, field) and advice in error["message"]
