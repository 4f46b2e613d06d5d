import json
import os
import sys

import httpx
import pytest
from typer.testing import CliRunner

from cutplane.cli import app
from tests.support.oracles import DISC_PROBLEM, bowl, disc, server_process, serving

MODULE = """
import cutplane

@cutplane.oracle("subgradient")
def norm(x):
    return x @ x, 2 * x

def plain(x):
    return 0
"""


def run(*arguments, **options):
    return CliRunner().invoke(app, ["oracle", *map(str, arguments)], **options)


def test_serves_a_function_that_then_passes_the_check(tmp_path):
    (tmp_path / "team.py").write_text(MODULE)
    secret = {"CUTPLANE_ORACLE_SECRET": "whsec_c2VjcmV0"}
    command = (sys.executable, "-m", "cutplane", "oracle", "serve", "team:norm", "--port", "0")
    with server_process(*command, cwd=tmp_path, env=os.environ | secret) as line:
        url = line.split()[-1]
        assert httpx.get(url.removesuffix("norm"), trust_env=False).json() == {"kind": "subgradient"}
        flags = ("check", url, "--kind", "subgradient", "--dimension", 2, "--lower", "[0, null]", "--batch", 3)
        signed, unsigned, maximised = run(*flags, env=secret), run(*flags), run(*flags, "--maximize", env=secret)
    assert (signed.exit_code, unsigned.exit_code, maximised.exit_code) == (0, 1, 1)
    assert "No fault found" in signed.output
    assert "bad signature" in unsigned.output
    assert "Fault: flipped sign" in maximised.output


@pytest.mark.parametrize(
    ("file", "target", "words"),
    [
        ("first.py", "first:plain", "Decorate the function"),
        ("second.py", "second.py:nrom", "Its oracles are: norm"),
        ("third.py", "absent:norm", "Can't find 'absent'"),
        ("typer.py", "typer:norm", "Rename typer.py"),
    ],
)
def test_serve_explains_a_wrong_target(tmp_path, monkeypatch, file, target, words):
    (tmp_path / file).write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    result = run("serve", target, "--port", 0)
    assert result.exit_code == 2
    assert words in result.output


def test_serve_explains_a_busy_port():
    with serving(disc) as server:
        result = run("serve", "cutplane.examples.disc", "--port", server.port)
    assert result.exit_code == 2
    assert "another --port" in result.output


def test_checks_each_oracle_of_a_job_file(tmp_path):
    with serving(disc, bowl) as server:
        oracles = [{"kind": "separation", "url": server.urls[0]}, {"kind": "subgradient", "url": server.urls[1]}]
        (tmp_path / "job.json").write_text(json.dumps({"problem": DISC_PROBLEM, "oracles": oracles}))
        result = run("check", tmp_path / "job.json", "--json", "--calls", 30)
    assert result.exit_code == 1
    assert [report["passed"] for report in json.loads(result.stdout)] == [True, False]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["http://oracle.test/"], "give --kind and --dimension"),
        (["http://oracle.test/", "--kind", "seperation", "--dimension", 2], "did you mean 'separation'"),
        (["http://oracle.test/", "--lower", "low"], "--lower must be a number"),
        (["oracle.test:9000", "--kind", "separation"], "starts with http://"),
        (["absent.json"], "can't read absent.json"),
    ],
)
def test_check_explains_wrong_usage(arguments, words):
    result = run("check", *arguments)
    assert result.exit_code == 2
    assert words in result.output


def test_check_takes_a_job_whose_variables_go_by_name(tmp_path):
    problem = {"names": ["x", "y"], "objective": {"x": 1}, "lower": -2, "upper": 2}
    with serving(disc) as oracle:
        job = {"problem": problem, "oracles": {"kind": "separation", "url": oracle.url}}
        (tmp_path / "job.json").write_text(json.dumps(job))
        assert run("check", tmp_path / "job.json", "--calls", 5).exit_code == 0
