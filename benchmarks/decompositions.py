"""Models with .dec files through a real service, as `cutplane submit --dec` solves them, beside HiGHS on the whole MIP.

python -m benchmarks.decompositions MODEL DEC [MODEL DEC ...]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import highspy
import numpy as np

from benchmarks.attempts import table
from benchmarks.real_sizes import timed
from tests.support.service import Service
from tests.support.shell import environment

MOST_SECONDS = 120
TOLERANCE = 1e-6


def by_cutplane(url, model, dec):
    command = [sys.executable, "-m", "cutplane", "submit", "-", "--linear", model, "--dec", dec, "--json", "--url", url]
    job = json.dumps({"stop": {"max_seconds": MOST_SECONDS}})
    done = subprocess.run(command, input=job, text=True, capture_output=True, env=environment())
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def by_highs(model):
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-6, "time_limit": MOST_SECONDS}.items():
        highs.setOptionValue(name, value)
    highs.readModel(model)
    highs.run()
    return highs


def check_plan(highs, job):
    """HiGHS must find the same cost with every variable fixed to the plan."""
    lp, plan = highs.getLp(), dict(zip(job["names"], job["x"], strict=True))
    x = np.array([plan[name] for name in lp.col_names_])
    assert (x >= np.array(lp.col_lower_) - TOLERANCE).all() and (x <= np.array(lp.col_upper_) + TOLERANCE).all()
    lp.col_lower_ = lp.col_upper_ = x
    fixed = highspy.Highs()
    fixed.silent()
    fixed.passModel(lp)
    fixed.run()
    assert fixed.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert np.isclose(fixed.getObjectiveValue(), job["objective"], rtol=TOLERANCE)


def compared(url, model, dec):
    job, seconds = timed(lambda: by_cutplane(url, model, dec))
    highs, whole_seconds = timed(lambda: by_highs(model))
    info, sign = highs.getInfo(), highs.getObjectiveSense()[1].value
    plan, bound = job["objective"], job["lower_bound" if sign > 0 else "upper_bound"]
    if plan is not None:
        check_plan(highs, job)
    if bound is not None:
        assert sign * (bound - info.objective_function_value) <= TOLERANCE * (1 + abs(bound))
    ours = [f"`{job['status']}`", plan, bound, f"{job['oracle_calls']:,}", f"{seconds:.1f}"]
    theirs = [info.objective_function_value, info.mip_dual_bound, f"{whole_seconds:.1f}"]
    return [Path(model).stem, *(f"{cell:.7g}" if isinstance(cell, float) else cell or "none" for cell in ours + theirs)]


def main(files):
    if not files or len(files) % 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        rows = [compared(service.url, *pair) for pair in zip(files[::2], files[1::2], strict=True)]
    print(table(["Model", "Status", "Plan", "Bound", "Calls", "Seconds", "HiGHS: plan", "Bound", "Seconds"], rows))


if __name__ == "__main__":
    main(sys.argv[1:])
