"""Which of the kit's calls may overlap, in threads and in processes."""

import gc
import importlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from cutplane.kit import hosted, oracle
from tests.support.service import PATIENCE, eventually, processes
from tests.support.shell import background, environment, read_until

PYOMO = """
import cutplane

def scenario(demand):
    @cutplane.oracle("subgradient", processes=PROCESSES)
    def recourse(x):
        import pyomo.environ as pyo
        from pyomo.contrib.solver.solvers.highs import Highs

        model = pyo.ConcreteModel()
        model.bought = pyo.Var(bounds=(0, None))
        model.met = pyo.Constraint(expr=model.bought >= demand - x[0])
        model.cost = pyo.Objective(expr=model.bought)
        duals = Highs().solve(model).solution_loader.get_duals()
        return pyo.value(model.cost), [-duals[model.met]]

    return recourse

problem = {"dimension": 1, "objective": [1.5], "lower": 0, "upper": 10}
job = cutplane.Client().solve(problem, *map(scenario, (2, 4, 6)))
print(job.status, round(job.objective, 4))
"""
HOUR = """
import time, cutplane

@cutplane.oracle("subgradient", processes=PROCESSES)
def hour(x):
    print("computing", flush=True)
    time.sleep(3600)

cutplane.Client().solve({"dimension": 1, "lower": 0, "upper": 1}, hour, name="an hour")
"""


def post_all(urls, body):
    with ThreadPoolExecutor(len(urls)) as threads:
        return list(threads.map(lambda url: httpx.post(url, json=body, trust_env=False, timeout=PATIENCE), urls))


def script(folder, text, service, count):
    (folder / "script.py").write_text(text.replace("PROCESSES", str(count)))
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return background([sys.executable, "script.py"], cwd=folder, env=environment(CUTPLANE_URL=service.url), **streams)


def test_one_function_never_overlaps_itself_however_it_is_served():
    class Model:
        inside = threading.Lock()

        def value(self, x):
            assert self.inside.acquire(blocking=False)
            time.sleep(0.05)
            self.inside.release()
            return 0

    model = Model()
    once = oracle("evaluation")(model.value)
    with hosted(once, once, oracle("evaluation")(model.value)) as urls, hosted(once) as more:
        assert [reply.json() for reply in post_all(urls + more, {"x": [1]})] == [{"value": 0}] * 4


def test_different_functions_overlap_unless_pyomo_is_loaded(monkeypatch):
    monkeypatch.delitem(sys.modules, "pyomo", raising=False)
    both = threading.Barrier(2, timeout=PATIENCE)
    with hosted(*(oracle("evaluation")(lambda x: both.wait()) for _ in range(2))) as urls:
        assert {reply.json()["value"] for reply in post_all(urls, {"x": [1]})} == {0, 1}


def test_processes_share_a_batch_outlive_a_crash_and_end_with_their_server():
    @oracle("evaluation", processes=2)
    def where(x):
        if x[0] == 1:
            os._exit(7)
        return {0: os.getpid()}[x[0]]

    with hosted(where) as urls:
        [both] = post_all(urls, {"queries": [{"x": [0]}] * 2})
        pids = {int(answer["value"]) for answer in both.json()["answers"]}
        assert len(pids - {os.getpid()}) == 2
        assert "KeyError" in post_all(urls, {"x": [2]})[0].json()["detail"]
        assert "exit code 7" in post_all(urls, {"x": [1]})[0].json()["detail"]
        assert post_all(urls, {"queries": [{"x": [0]}] * 2})[0].is_success
    eventually(lambda: (gc.collect(), not pids & {process.pid for process in processes()})[1])


def test_a_function_that_cannot_be_sent_to_a_process_says_how_to_mend_that():
    lock = threading.Lock()
    with hosted(oracle("evaluation", processes=1)(lambda x: lock.locked())) as urls:
        assert "top level of a module" in post_all(urls, {"x": [0]})[0].json()["detail"]
    with pytest.raises(ValueError, match="threads or processes, not both"):
        oracle("evaluation", threads=2, processes=2)


def test_a_modules_function_is_imported_by_its_process_with_data_that_cannot_be_pickled(tmp_path, monkeypatch):
    module = "import cutplane, threading\nlock = threading.Lock()\n"
    module += "@cutplane.oracle('evaluation', processes=1)\ndef locked(x):\n    return int(lock.locked())\n"
    (tmp_path / "with_a_lock.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    with hosted(importlib.import_module("with_a_lock").locked) as urls:
        assert post_all(urls, {"x": [0]})[0].json() == {"value": 0}


@pytest.mark.parametrize("count", [0, 1], ids=["unaided", "in processes"])
def test_three_pyomo_oracles_under_one_solve(service, tmp_path, count):
    with script(tmp_path, PYOMO, service, count) as process:
        output, errors = process.communicate(timeout=PATIENCE)
    assert (output, errors) == ("optimal 8.0\n", "")


@pytest.mark.parametrize("count", [0, 1], ids=["in a thread", "in a process"])
def test_ctrl_c_leaves_solve_in_the_middle_of_a_call(service, tmp_path, count):
    with script(tmp_path, HOUR, service, count) as process:
        read_until(process.stdout, "computing")
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=PATIENCE)  # which ends only once its children have too
    assert errors.count("Traceback") == 1 and "KeyboardInterrupt\nTo continue the job" in errors
    assert service.api.get("/v1/jobs").json()["jobs"][0]["status"] == "cancelled"
