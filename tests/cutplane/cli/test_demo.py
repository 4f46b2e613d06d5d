import re
import socket
import subprocess

from tests.support.service import eventually, processes
from tests.support.shell import background, environment, read_until


def test_the_demo_closes_its_bounds_and_leaves_nothing(tmp_path):
    variables = environment(TMPDIR=str(tmp_path), CUTPLANE_REDIS_URL="not for the demo", CUTPLANE_API_KEYS="nor this")
    done = subprocess.run(
        ["cutplane", "demo"], cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0, done.stdout + done.stderr
    gaps = [float(gap) for gap in re.findall(r"^ +\d+ +\S+ +\S+ +(\d\S*) +\S+$", done.stdout, re.MULTILINE)]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < 1e-5 < 1e-2 < gaps[0]
    assert "Proved" in done.stdout
    assert not list(tmp_path.iterdir())


def test_a_killed_demo_leaves_nothing_either(tmp_path):
    with background(["cutplane", "demo"], env=environment(TMPDIR=str(tmp_path)), stdout=subprocess.PIPE) as demo:
        read_until(demo.stdout, "Starting")
        eventually(lambda: list(tmp_path.glob("cutplane-demo-*")))
        [service] = [pid for pid, parent, _, _ in processes() if parent == demo.pid]
    eventually(lambda: not [pid for pid, _, group, _ in processes() if group == service])
    assert not list(tmp_path.iterdir())


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = ["cutplane", "demo", "--port", str(taken.getsockname()[1])]
        done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=180)
    assert done.returncode == 1
    assert f"port {command[-1]}" in done.stderr
