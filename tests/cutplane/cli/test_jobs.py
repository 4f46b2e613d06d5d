import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from cutplane import Job
from cutplane.cli import app, display
from cutplane.cli.waiting import describe_calls
from cutplane.examples import disc
from cutplane.models import WaitingCall
from tests.support import oracles
from tests.support.service import eventually, free_port
from tests.support.shell import background, environment, read_until


@pytest.fixture
def cutplane(service):
    def run(*words, input=None):
        result = CliRunner().invoke(app, list(map(str, words)), input=input, env={"CUTPLANE_URL": service.url})
        assert result.exception is None or isinstance(result.exception, SystemExit), result.exc_info
        return result

    return run


@pytest.fixture(scope="module")
def server():
    with oracles.serving(oracles.disc, lambda query: oracles.hang, lambda query: {"nonsense": 1}) as running:
        yield running


def job(url, **fields):
    return json.dumps(disc.generate().job([url]) | fields)


def test_submit_status_list_certificate_and_verify(cutplane, server):
    job_id = cutplane("submit", "-", input=job(server.url, name="red \x1b[31m [bold]\nname")).stdout.strip()
    assert json.loads(cutplane("status", job_id, "--wait", "--json").stdout)["objective"] == pytest.approx(2**0.5, 1e-5)
    for shown in (cutplane("status", job_id).stdout, cutplane("list", "--status", "optimal").stdout):
        assert job_id in shown
        assert r"red \x1b[31m [bold]\nname" in shown
    assert [listed["id"] for listed in json.loads(cutplane("list", "--json", "--limit", 1).stdout)["jobs"]] == [job_id]

    certificate = cutplane("certificate", job_id).stdout
    assert cutplane("verify", "-", input=certificate.encode("utf-16")).exit_code == 0
    tampered = cutplane("verify", "-", "--json", input=json.dumps(json.loads(certificate) | {"bound": 1.41}))
    assert (tampered.exit_code, json.loads(tampered.stdout)["holds"]) == (1, False)
    assert cutplane("verify", "-", input=certificate[:-9]).exit_code == 2


def test_watching_in_a_pipe_gives_a_plain_line_for_each_event(cutplane, server):
    lines = cutplane("submit", "-", "--watch", "--json", input=job(server.url)).stdout.splitlines()
    *events, final = map(json.loads, lines)
    assert (events[-1]["status"], events[-2]["gap"]) == ("optimal", final["gap"])
    watched = cutplane("status", final["id"], "--watch").stdout
    assert "\x1b" not in watched
    assert watched.splitlines()[1 + len(events)].startswith("job ")


def test_watching_on_a_terminal_keeps_one_line_current(service, server, tmp_path):
    (tmp_path / "job.json").write_text(job(server.url))
    screen, terminal = pty.openpty()
    command = ["cutplane", "submit", tmp_path / "job.json", "--watch", "--url", service.url]
    with background(command, stdout=terminal, stderr=subprocess.DEVNULL, env=environment(TERM="xterm")) as process:
        os.close(terminal)
        output = b""
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                output += chunk
        assert process.wait(90) == 0
    os.close(screen)
    assert b"\x1b[2K" in output
    assert b"1.41421" in output


def test_pause_cancel_and_resume(cutplane, server, tmp_path):
    job_id = json.loads(cutplane("submit", "-", "--json", input=job(server.urls[1])).stdout)["id"]
    assert "paused" in cutplane("pause", job_id).stdout
    assert cutplane("status", job_id, "--wait").exit_code == 6
    assert json.loads(cutplane("cancel", job_id, "--json").stdout)["status"] == "cancelled"
    (tmp_path / "changes.yaml").write_text(f"oracles:\n  - url: {server.url}\n")
    resumed = cutplane("resume", job_id, tmp_path / "changes.yaml", "--method", "kelley", "--wait")
    assert resumed.exit_code == 0
    assert "by kelley" in resumed.stdout


def test_exit_codes_tell_outcomes_and_errors_apart(cutplane, server):
    def code(body, *options):
        return cutplane("submit", "-", *options, input=body).exit_code

    assert code(job(server.url, problem={"dimension": 2, "lower": 1, "upper": 2}), "--wait") == 3
    assert code(job(server.url, stop={"max_oracle_calls": 2}), "--wait") == 5
    assert code(job(server.urls[2]), "--wait") == 7
    assert code(job(server.url), "--dry-run") == 0
    assert code(job(server.url), "--url", f"http://127.0.0.1:{free_port()}") == 8
    assert cutplane("status", "missing").exit_code == 1
    assert cutplane("submit", "missing.json").exit_code == 2
    misspelt = cutplane("submit", "-", input=job(server.url, metod="auto"))
    assert (misspelt.exit_code, misspelt.stdout) == (2, "")
    assert "did you mean 'method'" in misspelt.stderr


def test_a_linear_file_and_an_oracle_make_a_job(cutplane, server, tmp_path):
    (tmp_path / "model.lp").write_text("Maximize\n x + y\nSubject To\n cap: y <= 0.6\nEnd\n")
    (tmp_path / "job.yaml").write_text(f"oracles: [{{kind: separation, url: '{server.url}'}}]\nproblem: {{radius: 2}}")
    alone = ["submit", tmp_path / "model.lp", "--oracle", f"separation={server.url}"]
    for words in (alone, ["submit", tmp_path / "job.yaml", "--linear", tmp_path / "model.lp"]):
        result = cutplane(*words, "--wait", "--json")
        assert json.loads(result.stdout)["x"] == pytest.approx([0.8, 0.6], abs=1e-4)
        assert "order x, y" in result.stderr


def test_integers_are_kept_by_a_flag_and_the_solution_is_shown_by_name(cutplane, server, tmp_path):
    (tmp_path / "model.lp").write_text("Maximize\n 2 x + y\nSubject To\n cap: x + y <= 1.25\nGeneral\n x\nEnd\n")
    words = ["submit", tmp_path / "model.lp", "--oracle", f"separation={server.url}", "--watch"]
    relaxed, kept = cutplane(*words), cutplane(*words, "--keep-integers")
    assert "--keep-integers" in relaxed.stderr
    assert float(re.search(r"x = (\S+)", relaxed.stdout)[1]) == pytest.approx((5 + 7**0.5) / 8, abs=1e-3)
    assert re.search(r"\nx +x = 1\n +y = ", kept.stdout)
    assert "applies only with" in cutplane("submit", "-", "--keep-integers", input=job(server.url)).stderr


def test_a_long_solution_shows_the_variables_that_are_not_zero():
    names, x = [f"open[{k}]\x1b" for k in range(100)], [k % 2 for k in range(100)]
    shown = display.describe(Job(id="1", status="optimal", done=True, names=names, x=x, created_at=0, updated_at=0))
    assert re.findall(r"open\[(\d+)]\\x1b += 1", shown) == [str(k) for k in range(1, 60, 2)]
    assert "20 more that are not 0" in shown
    assert "50 variables are 0" in shown


def test_a_prefix_stands_for_an_id_and_delete_removes_jobs(cutplane):
    by_initial, body = {}, job("unused", oracles=[{"kind": "separation", "queue": "prefixes"}])
    while True:  # among 17 ids, two begin alike
        second = cutplane("submit", "-", input=body).stdout.strip()
        if (first := by_initial.setdefault(second[0], second)) != second:
            break
    ambiguous = cutplane("cancel", first[0])
    assert ambiguous.exit_code == 2
    assert first in ambiguous.stderr and second in ambiguous.stderr
    assert json.loads(cutplane("pause", first[:12].upper(), "--json").stdout)["id"] == first

    assert "at least 4 characters" in cutplane("delete", first[:3]).stderr
    assert cutplane("delete", first, "missing").exit_code == 1
    assert cutplane("status", first[:12]).exit_code == 0
    deleted = cutplane("delete", second[:12], *by_initial.values())
    assert deleted.stdout.split()[2::3] == [second, *by_initial.values()]
    assert cutplane("status", first).exit_code == 1


def test_the_audit_is_set_in_a_file_and_changed_in_a_resume(cutplane, server, service):
    def audit():
        return service.api.get(f"/v1/jobs/{job_id}/request").json()["audit"]

    job_id = json.loads(cutplane("submit", "-", "--wait", "--json", input=job(server.url, audit=False)).stdout)["id"]
    assert audit() is False
    assert cutplane("resume", job_id, "--wait").exit_code == 0 and audit() is False
    assert cutplane("resume", job_id, "-", "--wait", input="audit: true").exit_code == 0 and audit() is True
    assert "audit: must be true or false" in cutplane("submit", "-", input=job(server.url, audit="no")).stderr


@pytest.mark.parametrize(("reach", "shown"), [(None, False), (2.5e6, True), (1e40, False)])
def test_status_shows_a_reach_that_matters(reach, shown):
    state = Job(id="1", status="optimal", done=True, reach=reach, created_at=0, updated_at=0)
    assert ("up to 2.5e+06 in size" in display.describe(state)) == ("reach" in display.describe(state)) == shown


def test_watch_and_status_say_what_the_job_waits_for(cutplane, service):
    closed = f"http://127.0.0.1:{free_port()}/"
    job_id = cutplane("submit", "-", "--oracle", "separation=queue:nobody", input=job(closed)).stdout.strip()
    with background(["cutplane", "status", job_id, "--watch", "--url", service.url], stdout=subprocess.PIPE) as watch:
        assert re.search(r"waiting: oracle 0, call 1, \d+ s, attempt \d", read_until(watch.stdout, "refused"))
    assert "connection refused" in cutplane("status", job_id).stdout
    cutplane("pause", job_id)
    cutplane("resume", job_id, "-", input="oracles: [{queue: nobody}, {}]")
    eventually(lambda: "no taker yet on the queue nobody" in cutplane("status", job_id).stdout)
    assert "waiting " not in cutplane("cancel", job_id).stdout


def test_a_missing_argument_is_named(cutplane):
    assert "Missing argument" in cutplane("submit").output


def test_a_lone_constraint_as_r_writes_it_is_added_to_the_models_rows(cutplane, service, server, tmp_path):
    (tmp_path / "model.lp").write_text("Maximize\n x + y\nSubject To\n y <= 0.25\nEnd\n")
    own = {
        "problem": {"constraints": {"a": [1, 0], "upper": [0.5]}},
        "oracles": {"kind": "separation", "url": server.url},
    }
    done = cutplane("submit", "-", "--linear", tmp_path / "model.lp", "--wait", "--json", input=json.dumps(own))
    assert json.loads(done.stdout)["x"] == pytest.approx([0.5, 0.25], abs=1e-5)


def test_a_job_that_no_worker_can_run_says_so():
    entry = WaitingCall(oracle="", call=0, since="2026-01-01T00:00:00Z", attempts=0, last_error="it needs quorum")
    assert describe_calls([entry]) == ["for a worker: it needs quorum"]
