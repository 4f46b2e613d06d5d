"""One job's solver can be stopped or can fail without harm to the others. benchmarks/isolation.py has the timings."""

import os
import signal
from contextlib import suppress

import pytest

from tests.support.greedy import accept, long_lp, memory_hog
from tests.support.jobs import Gate, assert_solved, assert_sound, egg, egg_job, repeats, statuses
from tests.support.oracles import bowl, serving
from tests.support.service import Service, eventually, processes

CAP = 200 * 2**20


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), max_job_memory_bytes=CAP) as running:
        yield running


@pytest.fixture(scope="module")
def lp():
    with serving(accept) as oracle:
        yield long_lp(oracle.url, size=8000)


def start_long_step(service, lp):
    """The job's id and its solver's process, once its clocks have been seen to move during the step."""
    job_id = service.submit(lp)
    job = eventually(lambda: (job := service.job(job_id))["solver_seconds"] > 0.3 and job)
    assert job["elapsed_seconds"] >= job["solver_seconds"] and job["oracle_calls"] == 0
    return job_id, eventually(service.busy_solver)


def assert_undisturbed(service, job_id):
    assert_solved(service.finish(job_id))
    assert_sound(events := list(service.events(job_id)))
    assert statuses(events) == ["queued", "running", "optimal"]


@pytest.mark.parametrize("way", ["pause", "cancel", "delete"])
def test_stopping_a_job_kills_its_step_and_spares_a_neighbours_call(service, lp, way):
    with serving(gate := Gate(4)) as oracle:
        neighbour = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        job_id, solver = start_long_step(service, lp)
        assert service.solver_pids() == [solver]  # so the neighbour's solver dies with it
        service.api.delete(f"/v1/jobs/{job_id}") if way == "delete" else service.control(job_id, way)
        eventually(lambda: not service.solver_pids(), 15)
        gate.open()
        assert_undisturbed(service, neighbour)
    assert repeats(oracle) == []


def test_max_seconds_ends_a_step_and_counts_it(service, lp):
    job = service.solve(lp | {"stop": {"max_seconds": 1}})
    assert (job["status"], job["oracle_calls"]) == ("limit_reached", 0) and "max_seconds" in job["message"]
    assert 0 < job["solver_seconds"] <= job["elapsed_seconds"]
    assert not service.busy_solver()


def test_old_and_new_jobs_finish_beside_a_long_step(service, lp):
    with serving(gate := Gate(4)) as oracle:
        ids = [service.submit(egg_job(oracle.url))]
        oracle.wait_for_call(4)
        job_id, solver = start_long_step(service, lp)
        ids += [service.submit(egg_job(oracle.url)) for _ in range(3)]
        gate.open()
        for small in ids:
            assert_undisturbed(service, small)
        assert service.busy_solver() == solver and service.job(job_id)["oracle_calls"] == 0
        service.control(job_id, "cancel")
        eventually(lambda: solver not in service.members())
    assert repeats(oracle) == []


def test_a_job_with_slow_steps_leaves_the_process_that_it_shared(service):
    with serving(gate := Gate(2), held := Gate(6, handler=bowl)) as oracle:
        neighbour = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(2)
        [shared] = service.solver_pids()
        problem = {"dimension": 10_000, "lower": -1, "upper": 1}
        job_id = service.submit(egg_job(oracle.urls[1], {"kind": "subgradient"}, problem=problem, method="kelley"))
        oracle.wait_for_call(6)
        assert len(service.solver_pids()) == 2 and shared in service.solver_pids()
        service.control(job_id, "cancel")
        held.open()
        gate.open()
        assert_undisturbed(service, neighbour)
    assert repeats(oracle) == []


def test_jobs_past_the_memory_cap_fail_alone_and_say_so(service):
    with serving(gate := Gate(4), accept) as oracle:
        neighbour = service.submit(egg_job(oracle.url))
        oracle.wait_for_call(4)
        for hog in map(service.finish, [service.submit(memory_hog(oracle.urls[1])) for _ in range(2)]):
            assert hog["status"] == "failed"
            assert f"{CAP:,} bytes" in hog["message"] and "CUTPLANE_MAX_JOB_MEMORY_BYTES" in hog["message"]
        gate.open()
        assert_undisturbed(service, neighbour)
    assert repeats(oracle) == []


def test_only_deaths_during_its_own_step_count_against_a_job(service, lp):
    def kill_solvers():
        for pid in service.solver_pids():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def kills_before_answering(query):
        if query["call"] <= 8:
            kill_solvers()
        return egg(query)

    with serving(kills_before_answering) as oracle:
        assert_undisturbed(service, service.submit(egg_job(oracle.url)))
    assert repeats(oracle) == []

    job_id = service.submit(lp)
    eventually(lambda: kill_solvers() or service.job(job_id)["done"])
    job = service.job(job_id)
    assert job["status"] == "failed" and "solver crashed" in job["message"]


def test_a_step_does_not_outlive_its_worker(service, lp):
    job_id, solver = start_long_step(service, lp)
    os.kill(service.pid_running(job_id), signal.SIGKILL)
    eventually(lambda: solver not in service.members(), 15)
    service.control(job_id, "cancel")


def test_a_worker_that_loses_its_fork_server_is_replaced(service):
    [fork_server] = eventually(lambda: [p.pid for p in processes() if p.parent in service.worker_pids()])
    os.kill(fork_server, signal.SIGKILL)
    with serving(egg) as oracle:
        assert_solved(service.solve(egg_job(oracle.url)))
