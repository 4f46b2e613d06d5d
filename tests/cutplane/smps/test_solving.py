import json
import re
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import cutplane
from cutplane import smps
from cutplane.cli import app
from tests.support.shell import ROOT, background, environment, read_until
from tests.support.smps_files import STOCK, STOCK_OPTIMUM, RandomProgram, save

CUTPLANE = [sys.executable, "-m", "cutplane"]


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as connected:
        yield connected


@pytest.fixture
def submit(service):
    return lambda *words: CliRunner().invoke(app, ["submit", *map(str, words), "--url", service.url])


@pytest.fixture
def in_a_shell(service):
    return {"env": environment(CUTPLANE_URL=service.url, PYTHONPATH=str(ROOT)), "stdout": subprocess.PIPE}


@pytest.mark.parametrize("section", ["INDEP", "BLOCKS", "SCENARIOS"])
@pytest.mark.parametrize("seed", range(5))
def test_random_programs_agree_with_the_whole_model(client, tmp_path, section, seed):
    written = RandomProgram(seed, section)
    program = smps.read(save(tmp_path, written.texts()))
    job, optimum = client.solve(program.problem, program.oracle()), written.optimum()
    if optimum is None:
        assert job.status == "infeasible"
    else:
        assert (job.status, job.objective) == ("optimal", pytest.approx(optimum, rel=1e-5, abs=1e-5))
        assert job.lower_bound - 1e-6 <= optimum <= job.upper_bound + 1e-6


def test_submit_solves_the_scenarios_here_and_shows_names(submit, tmp_path):
    result = submit(save(tmp_path), "--processes", 2)
    assert result.exit_code == 0, result.output
    assert float(re.search(r"EARLY = (\S+)", result.stdout)[1]) == pytest.approx(4, abs=1e-4)
    assert "3 scenarios" in result.stderr


def test_a_job_file_adds_its_own_fields(submit, tmp_path):
    (tmp_path / "job.yaml").write_text("name: small\nproblem: {upper: 2}")
    job = json.loads(submit(tmp_path / "job.yaml", "--smps", save(tmp_path), "--json").stdout)
    assert (job["name"], job["objective"]) == ("small", pytest.approx(2 + 3 * 2, abs=1e-5))
    (tmp_path / "job.yaml").write_text("problem: {sense: maximize}")
    assert "problem.sense comes from" in submit(tmp_path / "job.yaml", "--smps", save(tmp_path)).stderr


def test_integers_are_kept_unless_relaxed(submit, tmp_path):
    core = STOCK["cor"].replace("ROOM      10.0", "ROOM      3.5").replace("ENDATA", "BOUNDS\n UI B EARLY 9\nENDATA")
    path = save(tmp_path, cor=core)
    assert json.loads(submit(path, "--json").stdout)["x"] == [3]
    assert json.loads(submit(path, "--json", "--relax-integers").stdout)["x"] == pytest.approx([3.5], abs=1e-4)


def test_a_taker_elsewhere_learns_the_sample_from_the_job_and_refuses_other_files(submit, client, in_a_shell, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    copy = save(tmp_path / "elsewhere", {suffix: text.replace("\n", "\r\n") for suffix, text in STOCK.items()})
    with background([*CUTPLANE, "oracle", "work", copy, "--queue", "stock", "--processes", "2"], **in_a_shell):
        queued = ("--queue", "stock", "--shares", 2, "--wait", "--json")
        assert json.loads(submit(save(tmp_path), *queued).stdout)["objective"] == pytest.approx(STOCK_OPTIMUM, abs=1e-5)

        sample = smps.read(save(tmp_path), sample=7, seed=3)
        expected = client.solve(sample.problem, sample.oracle()).objective
        assert expected != pytest.approx(STOCK_OPTIMUM, abs=1e-2)
        sampled = json.loads(submit(save(tmp_path), "--sample", 7, "--seed", 3, *queued).stdout)
        assert sampled["objective"] == pytest.approx(expected, abs=1e-4)

        edited = json.loads(submit(save(tmp_path, sto=STOCK["sto"].replace("6.0", "7.0")), *queued).stdout)
        assert edited["status"] == "failed"
        assert "not those that the job was submitted from" in edited["message"]


def test_an_interrupted_submit_says_how_to_go_on(client, in_a_shell, tmp_path):
    # This queue has no taker yet, so the job can't end before the interruption.
    words = ["submit", save(tmp_path), "--oracle", "separation=queue:held", "--watch"]
    with background([*CUTPLANE, *words], stderr=subprocess.STDOUT, **in_a_shell) as submitting:
        job_id = re.search(r"Submitted job (\w+)", read_until(submitting.stdout, "status: "))[1]
        submitting.send_signal(signal.SIGINT)
        advice = read_until(submitting.stdout, "until you run").rpartition("cutplane ")[2].split()
        assert submitting.wait(90) == 130
    with (
        background([*CUTPLANE, *advice], **in_a_shell),
        cutplane.hosted(cutplane.oracle("separation")(lambda x: None)) as [url],
    ):
        client.pause(job_id)
        client.resume(job_id, oracles=[{}, {"url": url}])
        assert client.wait(job_id, timeout=90).objective == pytest.approx(STOCK_OPTIMUM, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--seed", 1], "--seed applies only with --sample"),
        (["--shares", 2], "--shares applies only with --queue"),
        (["--queue", "q", "--processes", 2], "give it to each `cutplane oracle work`"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(submit, tmp_path, options, words):
    result = submit(save(tmp_path), *options)
    assert result.exit_code == 2
    assert words in result.stderr


def test_the_guide_runs_as_written(service, tmp_path, monkeypatch, capsys):
    guide = (ROOT / "docs/guides/smps.md").read_text()
    for name, text in re.findall(r"^```text\n\* (\S+)\n(.*?)^```", guide, re.MULTILINE | re.DOTALL):
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CUTPLANE_URL", service.url)
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", guide, re.MULTILINE | re.DOTALL))
    exec(code, {})
    printed = capsys.readouterr().out.splitlines()
    assert printed == re.findall(r"^ *print\(.*  # (.*)", code, re.MULTILINE)
    assert printed[0] == f"optimal {STOCK_OPTIMUM} 4.0"
