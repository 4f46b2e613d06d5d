"""A wheel built from the files that the Docker image gets, installed outside the checkout.

It borrows this environment's dependencies, so that the test needs no network.
"""

import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx
import pytest

import cutplane
from cutplane.examples import disc
from tests.support.service import processes
from tests.support.shell import ROOT, background, environment, read_until


@pytest.fixture
def installed(tmp_path):
    source, home = tmp_path / "source", tmp_path / "environment"
    source.mkdir()
    for line in re.findall(r"^COPY ([^-].*) \S+$", (ROOT / "docker/Dockerfile").read_text(), re.MULTILINE):
        for name in line.split():
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)

    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python"]
    subprocess.run([*pip, "install", "--no-deps", "--no-index", "--no-compile", *source.glob("dist/*.whl")], check=True)
    [packages] = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.rmtree(source)

    where = [home / "bin/python", "-c", "import service; print(service.__file__)"]
    assert Path(subprocess.check_output(where, cwd=tmp_path, env=environment(), text=True)).is_relative_to(home)
    return home / "bin/cutplane"


def test_the_installed_demo_solves_serves_every_route_and_cleans_up(installed, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    for name in ("service", "solvers", "oracle_clients"):  # the user's own, which are not in the way
        (scratch / f"{name}.py").write_text("raise SystemExit('imported by mistake')")
    own_files = set(scratch.iterdir())
    options = {"cwd": scratch, "env": environment(TMPDIR=str(scratch)), "stdout": subprocess.PIPE}
    with background([installed, "demo", "--keep", "--port", "0"], **options) as demo:
        output = read_until(demo.stdout, "Ctrl-C")
        assert re.search(r"status +optimal", output)
        assert "Proved" in output
        with httpx.Client(base_url=re.search(r"dashboard is at (\S+)", output)[1], trust_env=False, timeout=90) as api:
            visit_the_dashboard(api)
            visit_every_route(api)

        [service] = [pid for pid, parent, _, _ in processes() if parent == demo.pid]
        demo.send_signal(signal.SIGINT)
        assert demo.wait(90) == 0
    assert not [pid for pid, _, group, _ in processes() if group == service]
    assert set(scratch.iterdir()) == own_files


def visit_the_dashboard(api):
    static = ROOT / "service/dashboard/static"
    assert api.get("/").content == (static / "index.html").read_bytes()
    for file in filter(Path.is_file, static.rglob("*")):
        assert api.get(f"/static/{file.relative_to(static)}").content == file.read_bytes(), file


def visit_every_route(api):
    paths = api.get("/openapi.json").json()["paths"]
    unvisited = {(method.upper(), path) for path in paths for method in paths[path]}

    def visit(method, path, job_id="", **options):
        unvisited.discard((method, path))
        reply = api.request(method, path.format(job_id=job_id, queue="wheel", call=1), **options)
        assert reply.is_success, f"{method} {path}: {reply.text}"
        return reply

    example = disc.generate()
    with cutplane.hosted(*example.oracles) as [url]:
        # This oracle never answers, so the job is surely active when it is stopped.
        held = cutplane.oracle("separation")(try_later)
        with cutplane.hosted(held) as urls:
            job_id = visit("POST", "/v1/jobs", json=example.job(urls)).json()["id"]
            assert visit("POST", "/v1/jobs/{job_id}/pause", job_id).json()["status"] == "paused"
            assert visit("POST", "/v1/jobs/{job_id}/cancel", job_id).json()["status"] == "cancelled"
        visit("POST", "/v1/jobs/{job_id}/resume", job_id, json={"oracles": [{"url": url}]})
        job = visit("GET", "/v1/jobs/{job_id}", job_id, params={"wait": 80}).json()
    assert job["objective"] == pytest.approx(example.optimum, abs=1e-5)
    assert cutplane.verify(visit("GET", "/v1/jobs/{job_id}/certificate", job_id).json())
    visit("POST", "/v1/jobs/{job_id}/token", job_id)
    with api.stream("GET", "/v1/events") as endless:
        assert any(job_id in line for line in endless.iter_lines())
    unvisited.remove(("GET", "/v1/events"))
    visit("POST", "/v1/events/token")
    for method, path in sorted(unvisited):
        if method == "GET":
            assert visit(method, path, job_id).content
    visit("DELETE", "/v1/jobs/{job_id}", job_id)

    visit("POST", "/v1/jobs", json=example.job() | {"oracles": [{"kind": "separation", "queue": "wheel"}]})
    visit("POST", "/v1/queues/{queue}/token")
    call = visit("POST", "/v1/queues/{queue}/take", params={"wait": 80}).json()
    visit("POST", "/v1/jobs/{job_id}/calls/{call}/renew", call["job_id"])
    visit("POST", "/v1/jobs/{job_id}/calls/{call}/error", call["job_id"], json={"message": "not today"})
    visit("PUT", "/v1/jobs/{job_id}/calls/{call}", call["job_id"], json={"feasible": True})
    assert not unvisited


def try_later(x):
    raise cutplane.TryLater
