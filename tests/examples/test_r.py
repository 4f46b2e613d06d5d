import json
import subprocess
from contextlib import suppress

import httpx
import numpy as np
import pytest

import cutplane
from tests.support.programs import require
from tests.support.service import eventually, free_port
from tests.support.shell import ROOT, background

# jsonlite at its defaults, and then with auto_unbox.
JOBS = """
job <- list(
  name = NULL,
  problem = list(
    dimension = 2, sense = "maximize", objective = matrix(c(1, 1)), lower = -2, upper = c(2, Inf),
    constraints = list(list(a = list(indices = 0, values = 1), lower = -Inf, upper = 0.3))
  ),
  oracles = list(list(kind = "separation", url = "URL/ball", context = list(radius = jsonlite::unbox(0.5)))),
  stop = list(max_seconds = Inf)
)
for (unboxed in c(FALSE, TRUE)) writeLines(jsonlite::toJSON(job, auto_unbox = unboxed))
writeLines(jsonlite::toJSON(unname(coef(lm(dist ~ speed, cars))), digits = NA))
"""


@pytest.fixture(scope="module")
def url():
    def listening():
        assert process.poll() is None, "is plumber installed?"
        with suppress(httpx.TransportError):
            return httpx.get(address, trust_env=False)

    port = free_port()
    address = f"http://127.0.0.1:{port}"
    with background([require("Rscript"), ROOT / "examples/r/oracle.R", str(port)]) as process:
        eventually(listening)
        yield address


@pytest.fixture(scope="module")
def written_by_r(url):
    lines = subprocess.check_output([require("Rscript"), "-"], input=JOBS.replace("URL", url), text=True).splitlines()
    return [json.loads(line) for line in lines]


def test_a_job_and_its_oracle_are_both_in_r(service, written_by_r):
    jobs = [service.solve(job) for job in written_by_r[:2]]
    for job in jobs:
        assert (job["status"], job["objective"]) == ("optimal", pytest.approx(0.3 + 0.4, abs=1e-5)), job["message"]
    boxed, unboxed = (service.api.get(f"/v1/jobs/{job['id']}/request").json() for job in jobs)
    assert boxed == unboxed and boxed["problem"]["lower"] == -2


def test_matrices_serve_as_numbers_and_vectors(service, url, written_by_r):
    problem = {"dimension": 2, "lower": -50, "upper": 50}
    oracle = {"kind": "subgradient", "url": f"{url}/squares"}
    assert cutplane.check(problem, oracle, calls=20).findings == []
    job = service.solve({"problem": problem, "oracles": [oracle], "stop": {"relative_gap": 1e-8}})
    assert job["status"] == "optimal", job["message"]
    assert job["x"] == pytest.approx(written_by_r[2], abs=0.01)
    reply = service.api.get(f"/v1/jobs/{job['id']}/calls").json()["calls"][0]["reply"]
    assert np.shape(reply["value"]) == () and np.shape(reply["subgradient"]) == (2,)


def test_an_error_in_r_reaches_the_job(service, url):
    job = service.solve({"problem": {"dimension": 3}, "oracles": [{"kind": "subgradient", "url": f"{url}/squares"}]})
    assert job["status"] == "failed" and "non-conformable" in job["message"]
