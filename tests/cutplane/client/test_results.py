"""What a caller sees of a job: its summary, its progress and its duals."""

import os
import pty
import subprocess
import sys

import numpy as np
import pytest

import cutplane

PROBLEM = {
    "names": [f"make[{index}]" for index in range(60)],
    "lower": 0,
    "upper": 10,
    "constraints": [
        {"a": {"make[0]": 1, "make[1]": 1}, "upper": 4, "name": "labour"},
        {"a": {"make[2]": 1}, "upper": 9},
    ],
}
WANTED = np.append([3.0, 3.0, 1.0], np.full(57, -1.0))
WAITING = """
import sys, cutplane
cutplane.Client(sys.argv[1]).solve({"dimension": 1}, cutplane.oracle("subgradient")(lambda x: (x @ x, 2 * x)))
"""


@cutplane.oracle("subgradient")
def miss(x):
    return abs(x - WANTED).sum(), np.sign(x - WANTED)


@pytest.fixture(scope="module")
def client(service):
    with cutplane.Client(service.url) as client:
        yield client


@pytest.fixture(scope="module")
def job(client):
    return client.solve(PROBLEM, miss, stop={"relative_gap": 1e-7})


def test_a_printed_job_is_short_and_shows_the_values_that_are_not_0(job):
    lines = str(job).splitlines()
    assert len(lines) <= 12 and max(map(len, lines)) <= 100
    assert "optimal" in lines[1] and "make[2] = " in str(job) and "57 variables are 0" in str(job)


def test_duals_go_by_name_or_else_by_index(job):
    assert job.dual_values == pytest.approx({"labour": -1, 1: 0}, abs=1e-5)


def test_a_job_stands_for_its_id_and_for_its_point(client, job):
    assert client.get(job) == client.wait(job) == job
    again = client.solve(PROBLEM | {"start": job}, miss, stop={"max_oracle_calls": 1})
    assert next(client.calls(again))["query"]["x"] == job.x and again.duals is None
    assert client.resume(again, miss, stop={}).status == client.solve(PROBLEM, miss, warm_start=job).status == "optimal"


def test_progress_shows_in_a_terminal_and_not_in_a_pipe(service):
    command = [sys.executable, "-c", WAITING, service.url]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    ours, theirs = pty.openpty()
    subprocess.run(command, stderr=theirs, check=True)
    shown = os.read(ours, 65536).decode()
    os.close(ours), os.close(theirs)
    assert " calls, " in shown and "bounds" in shown and "\n" not in shown
