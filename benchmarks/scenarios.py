"""Two-stage programs with many scenarios, through a real service.

python -m benchmarks.scenarios release [CORE_FILE …]    # `cutplane submit`, beside the release 3b6d880
python -m benchmarks.scenarios highs CORE_FILE …        # 100 scenarios, beside HiGHS on the whole LP
python -m benchmarks.scenarios newsvendor               # `decompose` on 2,000 tiny blocks, beside them in one piece

`release` draws 1,000 scenarios from each file, and adds a generated plan with 2,000. For one core, use `taskset -c 0`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import highspy
import numpy as np
import psutil
from scipy import sparse

import cutplane
from benchmarks.attempts import table
from benchmarks.real_sizes import timed
from benchmarks.two_stage import CapacityPlan
from cutplane import adapters, smps
from cutplane.adapters.highs import LinearProgram, new_highs, pass_program
from tests.support.shell import ROOT

RELEASE = "3b6d880"
MOST_SECONDS = 10.0  # for HiGHS
SUBMIT = """
import subprocess, sys, time, cutplane
with cutplane.Client.temporary() as client:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "cutplane", "submit", *sys.argv[1:], "--json", "--url", client.url])
    print(time.perf_counter() - started)
"""


def submitted(source, *arguments):
    """The job and the command's seconds, with both the command and its service from this source tree."""
    command, environment = (
        [sys.executable, "-c", SUBMIT, *map(str, arguments)],
        os.environ | {"PYTHONPATH": str(source)},
    )
    job, seconds = subprocess.run(
        command, cwd=source, env=environment, capture_output=True, check=True
    ).stdout.splitlines()
    return json.loads(job), float(seconds)


def beside_release(*files):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        problems = {f"{Path(file).stem}, 1,000": (Path(file).resolve(), "--sample", 1000) for file in files}
        problems["Capacity plan, 2,000"] = (CapacityPlan(50, 100, 2000).write_smps(folder),)
        rows = []
        for name, arguments in problems.items():
            (old, before), (new, after) = (submitted(source, *arguments) for source in (folder, ROOT))
            assert old["status"] == new["status"] == "optimal" and np.isclose(old["objective"], new["objective"], 2e-6)
            rows.append([name, f"{before:.1f}", f"{after:.1f}", f"{before / after:.1f}"])
    print(table(["Problem and scenarios", f"{RELEASE}, s", "Now, s", "Ratio"], rows))


def whole_program(program):
    core, scenarios = program._core, program.oracle()._scenarios.scenarios
    model, n, m, subs = core.model, core.first_columns, core.first_rows, [each.subproblem for each in scenarios]
    first = sparse.csc_array((model.values, (model.rows, model.columns)), (len(model.row_lower), len(model.cost)))
    second = [sparse.vstack([sub.T for sub in subs]), sparse.block_diag([sub.W for sub in subs])]
    bounds = (
        np.concatenate([getattr(model, name)[:count], *(getattr(sub, name) for sub in subs)])
        for name, count in (("row_lower", m), ("row_upper", m), ("lower", n), ("upper", n))
    )
    cost = np.concatenate([model.cost[:n], *(each.factor * each.subproblem.q for each in scenarios)])
    return LinearProgram(cost, sparse.block_array([[first[:m, :n], None], second], format="csc"), *bounds)


def beside_highs(*files):
    rows = []
    with cutplane.Client.temporary() as client:
        client.solve(*newsvendor(1))  # so that the service has started its processes
        for file in files:
            program = smps.read(file, sample=100)
            whole, oracle = whole_program(program), program.oracle()
            job, seconds = timed(lambda: client.solve(program.problem, oracle))  # noqa: B023
            rows.append([Path(file).stem, f"{job.oracle_calls}", f"{seconds:.1f}"])
            for method in ("simplex", "ipm"):
                pass_program(highs := new_highs({"solver": method, "time_limit": MOST_SECONDS}), whole)
                _, seconds = timed(highs.run)
                is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
                assert not is_solved or np.isclose(highs.getObjectiveValue(), job.objective, 2e-6)
                rows[-1].append(f"{seconds:.1f}" if is_solved else f"> {MOST_SECONDS:.0f}")
    print(table(["Problem", "Calls", "Whole job, s", "HiGHS simplex, s", "HiGHS interior, s"], rows))


def newsvendor(count, in_one_piece=False):
    """Order x at 1 each, and sell at 2 each up to the demand."""
    demands, model = np.random.default_rng(0).uniform(50, 150, count), highspy.Highs()
    rows = sparse.hstack([-np.ones((count, 1)), sparse.eye_array(count)], format="csc")
    sides, bounds = (np.full(count, -np.inf), np.zeros(count)), (np.zeros(count + 1), np.r_[200, demands])
    model.silent()
    pass_program(model, LinearProgram(np.r_[1, np.full(count, -2 / count)], rows, *sides, *bounds))
    if not in_one_piece:
        return adapters.decompose(model, [0])
    problem = adapters.problem(model, [0])
    return problem, adapters.recourse(problem, model, [0], linking_cost="repeated")


def processor_seconds():
    """Of this process, and of the service that it started."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def beside_one_piece(repeats=5):
    with cutplane.Client.temporary() as client:
        client.solve(*newsvendor(1))
        time.sleep(1)
        for name, in_one_piece in (("In one piece", True), ("Decomposed", False)):
            before = processor_seconds()
            for _ in range(repeats):
                job = client.solve(*newsvendor(2000, in_one_piece))
            print(f"{name}: {job.objective:.6f}, {(processor_seconds() - before) / repeats:.2f} processor seconds")


if __name__ == "__main__":
    {"release": beside_release, "highs": beside_highs, "newsvendor": beside_one_piece}[sys.argv[1]](*sys.argv[2:])
