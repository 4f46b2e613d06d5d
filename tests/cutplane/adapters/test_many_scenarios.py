"""Many subproblems: asked for in part, grouped, and shared among threads, processes and a cluster's workers."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import sparse
from scipy.optimize import linprog

import cutplane
from cutplane import adapters
from cutplane.adapters import linear, shares
from cutplane.adapters.highs import UNBOUNDED, LinearProgram, pass_program
from cutplane.examples.benders import random_capacity_plan
from tests.support.service import eventually
from tests.support.shell import ROOT
from tests.support.smps_files import save

COUNT = 40
COST, SCENARIOS = random_capacity_plan(3, 4, COUNT, 0)
PROBLEM = {"dimension": 3, "objective": COST, "lower": 0}


def recourse(**options):
    subproblems = [adapters.Subproblem(each.q, each.T, each.W, row_lower=each.h) for each in SCENARIOS]
    return adapters.recourse(PROBLEM, subproblems, probabilities=1 / COUNT, **options)


def optimum():
    rows = np.c_[np.vstack([each.T for each in SCENARIOS]), np.kron(np.eye(COUNT), SCENARIOS[0].W)]
    costs = np.concatenate([COST, *(each.q / COUNT for each in SCENARIOS)])
    return linprog(costs, A_ub=-rows, b_ub=-np.concatenate([each.h for each in SCENARIOS])).fun


def values(reply):
    return [part["value"] for part in reply["components"]]


@pytest.fixture
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, scheduler_kwargs={"dashboard": False}, **options) as local, Client(local) as client:
        yield client


@pytest.mark.parametrize("way", ["alone", "threads", "processes"])
def test_some_terms_are_those_of_the_whole(way, monkeypatch):
    if way == "threads":
        monkeypatch.setattr(shares, "_WORTH_THREADS", 0)
        monkeypatch.setattr(shares, "_cores", lambda: 3)
    oracle, x = recourse(processes=2 * (way == "processes")), [30, 30, 30]
    every = [each.probability * linprog(each.q, -each.W, each.T @ x - each.h).fun for each in SCENARIOS]
    assert oracle.components == COUNT and values(oracle(x)) == pytest.approx(every)
    for asked in ([1, 2], [0, 13, 39], [38]):
        assert values(oracle.answer({"x": x, "components": asked})) == pytest.approx([every[k] for k in asked])
    assert oracle([0, 0, 0])["feasible"] is False


def test_solve_states_the_number_of_terms(service):
    with cutplane.Client(service.url) as client:
        job = client.solve(PROBLEM, recourse())
    assert job.status == "optimal" and job.objective == pytest.approx(optimum(), rel=2e-6)
    assert service.api.get(f"/v1/jobs/{job.id}/request").json()["oracles"][0]["components"] == COUNT


def test_tiny_blocks_are_solved_in_groups_and_reported_apart():
    count, model = 300, highspy.Highs()
    demands = np.arange(1.0, count + 1)
    rows = sparse.hstack([-np.ones((count, 1)), sparse.eye_array(count)], format="csc")
    sides, bounds = (np.full(count, -np.inf), np.zeros(count)), (np.zeros(count + 1), np.r_[400, demands])
    model.silent()
    pass_program(model, LinearProgram(np.r_[1, np.full(count, -2.0)], rows, *sides, *bounds))
    _, oracle = adapters.decompose(model, [0])
    assert oracle.components < 32 and sum(values(oracle([100]))) == pytest.approx(-2 * np.minimum(demands, 100).sum())
    assert [list(block.values()) for block in oracle.solutions([100])] == [[min(each, 100)] for each in demands]


def test_a_claim_of_unboundedness_needs_a_ray(monkeypatch):
    def oracle(cost):
        return adapters.recourse({"dimension": 1}, adapters.Subproblem([cost], [[-1]], [[1]], row_lower=0))

    with pytest.raises(adapters.ModelError, match="unbounded"):
        oracle(-1)([1])
    solve, claims = linear.WarmSolver.solve, [UNBOUNDED]

    def mistaken_once(*arguments, **options):
        found = solve(*arguments, **options)
        return found._replace(status=claims.pop()) if claims else found

    monkeypatch.setattr(linear.WarmSolver, "solve", mistaken_once)
    assert values(oracle(2)([3])) == pytest.approx([6], abs=1e-6)


def test_a_cluster_outlives_a_worker_that_is_killed_in_a_round(service, cluster, tmp_path):
    def hold_the_third_call(folder):
        solve, calls = shares.Scenarios.__call__, []

        def counting(*arguments):
            calls.append(None)
            if len(calls) == 3:
                Path(folder, str(os.getpid())).touch()
                time.sleep(60)
            return solve(*arguments)

        shares.Scenarios.__call__ = counting

    victim, pid = next(iter(cluster.run(os.getpid).items()))
    cluster.run(hold_the_third_call, tmp_path, workers=[victim])
    oracle = recourse(cluster=cluster)
    with cutplane.Client(service.url) as client, ThreadPoolExecutor() as threads:
        solving = threads.submit(client.solve, PROBLEM, oracle)
        eventually((tmp_path / str(pid)).exists)
        os.kill(pid, signal.SIGKILL)
        job = solving.result()
    assert job.status == "optimal" and job.objective == pytest.approx(optimum(), rel=2e-6)


def test_each_share_stays_on_its_worker_and_the_command_takes_a_cluster(service, cluster, tmp_path):
    oracle = recourse(cluster=cluster)
    homes = []
    for size in (30, 31, 32):
        oracle([size] * 3)
        homes.append(sorted(map(tuple, cluster.who_has(oracle.function._shares).values())))
    assert homes[0] == homes[-1] == [(worker,) for worker in sorted(cluster.nthreads())]

    options = ["--cluster", cluster.scheduler.address, "--url", service.url, "--json"]
    printed = subprocess.check_output([sys.executable, "-m", "cutplane", "submit", save(tmp_path), *options], cwd=ROOT)
    assert cutplane.Job.model_validate_json(printed).status == "optimal"


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cluster": "tcp://host:8786"}, "distributed.Client"), ({"cluster": 1, "processes": 2}, "not both")],
)
def test_what_is_no_cluster_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        recourse(**options)
