"""How much sooner several takers finish a job than one: each is a `cutplane oracle work` whose function sleeps.

python -m benchmarks.takers [--oracles 32] [--seconds 0.5] [--takers 1 8]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import numpy as np

import cutplane
from tests.support.service import Service
from tests.support.shell import ROOT, background


@cutplane.oracle("subgradient")
def scenario(x, context):
    time.sleep(context["seconds"])
    return abs(x[0] - context["demand"]), np.sign(x - context["demand"])


def measure(service, takers, oracles, seconds):
    queue = f"scenarios-{takers}"
    command = [sys.executable, "-m", "service", "oracle", "work", "benchmarks.takers:scenario"]
    entries = [
        {"kind": "subgradient", "queue": queue, "context": {"demand": demand, "seconds": seconds}}
        for demand in np.linspace(0, 1, oracles) ** 2
    ]
    with ExitStack() as stack:
        for _ in range(takers):
            taker = background([*command, "--queue", queue, "--url", service.url], cwd=ROOT, stdout=subprocess.PIPE)
            stack.enter_context(taker).stdout.readline()
        started = time.perf_counter()
        job_id = service.submit({"problem": {"dimension": 1, "lower": -1, "upper": 2}, "oracles": entries})
        with cutplane.Client(service.url) as client:
            job = client.wait(job_id)
        assert job.status == "optimal", job
        return job.oracle_calls, time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--oracles", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=0.5, help="how long each call sleeps")
    parser.add_argument("--takers", type=int, nargs="+", default=[1, 8])
    options = parser.parse_args()
    print("| takers | calls | seconds | speed-up |\n" + "| --- " * 4 + "|")
    with tempfile.TemporaryDirectory() as directory, Service(directory) as service:
        first = None
        for takers in options.takers:
            calls, seconds = measure(service, takers, options.oracles, options.seconds)
            first = first or seconds
            print(f"| {takers} | {calls} | {seconds:.1f} | {first / seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
