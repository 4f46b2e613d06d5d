import subprocess

import pytest

from tests.support.oracles import server_process
from tests.support.programs import require
from tests.support.service import free_port
from tests.support.shell import ROOT


def test_the_oracles_compile_and_solve_a_job(service, tmp_path):
    flags = subprocess.check_output([require("pkg-config"), "--cflags", "--libs", "cpp-httplib"], text=True).split()
    program = tmp_path / "oracle"
    subprocess.run([require("g++"), "-std=c++17", ROOT / "examples/cpp/oracle.cpp", "-o", program, *flags], check=True)
    with server_process(program, str(free_port())) as line:
        url = line.split()[-1]
        ball = {"kind": "separation", "url": f"{url}/ball", "context": {"radius": 0.5}}
        distance = {"kind": "subgradient", "url": f"{url}/distance"}
        job = service.solve({"problem": {"dimension": 4, "lower": -2, "upper": 2}, "oracles": [ball, distance]})
        mistaken = service.solve({"problem": {"dimension": 4}, "oracles": [ball | {"context": {"radius": "wide"}}]})
    assert (job["status"], job["objective"]) == ("optimal", pytest.approx(4 - 0.5 * 4**0.5, rel=1e-5)), job["message"]
    assert mistaken["status"] == "failed" and "must be number" in mistaken["message"]
