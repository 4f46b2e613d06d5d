import os
from pathlib import Path

import pytest

from tests.support.oracles import DISC_PROBLEM, server_process
from tests.support.programs import require

SCRIPT = Path(__file__).parents[2] / "examples" / "node" / "oracle.mjs"
SECRET = "whsec_c2VjcmV0IGZvciB0ZXN0cw=="


@pytest.fixture(scope="module")
def url():
    with server_process(require("node"), SCRIPT, "0", env=os.environ | {"ORACLE_SECRET": SECRET}) as line:
        yield line.split()[-1]


def test_the_protocol_needs_no_kit(service, url):
    ball = {"kind": "separation", "url": f"{url}/ball", "context": {"radius": 0.5}, "secret": SECRET}
    distance = {"kind": "subgradient", "url": f"{url}/distance", "batch": 4, "secret": SECRET}
    job = service.solve({"problem": {"dimension": 4, "lower": -2, "upper": 2}, "oracles": [ball, distance]})
    assert job["status"] == "optimal", job["message"]
    assert job["objective"] == pytest.approx(4 - 0.5 * 4**0.5, rel=1e-5)


def test_it_refuses_another_secret(service, url):
    ball = {"kind": "separation", "url": f"{url}/ball", "secret": "whsec_b3RoZXI="}
    job = service.solve({"problem": {"dimension": 2}, "oracles": [ball]})
    assert job["status"] == "failed"
    assert "bad signature" in job["message"]


def test_it_takes_calls_from_a_queue(service):
    variables = os.environ | {"CUTPLANE_URL": service.url}
    with server_process(require("node"), SCRIPT, "work", "ball", "node", env=variables):
        ball = {"kind": "separation", "queue": "node", "context": {"radius": 0.5}}
        solved = service.solve({"problem": DISC_PROBLEM, "oracles": [ball]})
        mistaken = service.solve({"problem": DISC_PROBLEM, "oracles": [ball | {"kind": "projection"}]})
    assert (solved["status"], solved["objective"]) == ("optimal", pytest.approx(0.5 * 2**0.5, rel=1e-5))
    assert mistaken["status"] == "failed" and "point" in mistaken["message"]
