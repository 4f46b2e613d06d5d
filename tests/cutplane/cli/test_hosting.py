"""`cutplane submit --dec`, on a model whose optimum is plain to see."""

import json
import re
import threading

import pytest
from typer.testing import CliRunner

from cutplane import Client, dec
from cutplane.cli import app

# Each machine makes at most 2 whole units, or 2.5 if relaxed. `power` is in both blocks, and `bought` is in none.
MODEL = """Minimize
 cost: a1 + a2 + 3 power + 10 bought + 100
Subject To
 first: 2 a1 - 5 power <= 0
 second: 2 a2 - 5 power <= 0
 demand: a1 + a2 + bought >= 5
Binaries
 power
Generals
 a1 a2
End
"""


@pytest.fixture
def cutplane(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.lp").write_text(MODEL)
    (tmp_path / "model.dec").write_text("NBLOCKS\n2\nBLOCK 1\nfirst\nBLOCK 2\nsecond\nMASTERCONSS\ndemand\n")
    return lambda words, input=None: CliRunner().invoke(app, [*words.split(), "--url", service.url], input=input)


def test_the_plan_is_in_the_models_variables(cutplane, tmp_path):
    command = f"submit model.lp --dec model.dec --idempotency-key {tmp_path.name}"
    done = cutplane(f"{command} --json")
    job = json.loads(done.stdout)
    assert (done.exit_code, job["objective"]) == (0, pytest.approx(117))
    assert dict(zip(job["names"], job["x"], strict=True)) == pytest.approx({"a1": 2, "a2": 2, "power": 1, "bought": 1})
    assert re.search(r"in no block.*bought\n.*in several blocks.*power\n", done.stderr)

    again = cutplane(command).stdout
    assert job["id"] in again
    assert re.findall(r"(\S+) += ", again) == ["a1", "a2", "power", "bought"]


def test_the_plan_as_a_table(cutplane, tmp_path):
    assert cutplane("submit model.lp --dec model.dec --tables out/new").exit_code == 0
    header, *rows = (tmp_path / "out/new/plan.csv").read_text("utf-8-sig").splitlines()
    assert header == '"variable","value"'
    assert {row.split(",")[0]: float(row.split(",")[1]) for row in rows} == pytest.approx(
        {'"a1"': 2, '"a2"': 2, '"power"': 1, '"bought"': 1}
    )
    assert "needs a folder" in cutplane("submit model.lp --dec model.dec --tables model.lp/out").stderr


def test_a_taker_prices_only_the_model_that_it_has(cutplane, service, tmp_path):
    until, taker = threading.Event(), dec.taker("model.lp", "model.dec")
    command = "submit model.lp --dec model.dec --queue machines --wait --json"
    with Client(service.url) as client:
        thread = threading.Thread(target=client.work, args=[taker], kwargs={"queue": "machines", "until": until})
        thread.start()
        try:
            relaxed = cutplane(f"{command} --relax-integers")
            (tmp_path / "model.lp").write_text(MODEL.replace("2 a1", "3 a1"))
            changed = cutplane(command)
        finally:
            until.set()
            thread.join()
    assert "cutplane oracle work model.lp --dec model.dec --queue machines" in relaxed.stderr
    assert json.loads(relaxed.stdout)["objective"] == pytest.approx(108)
    assert "not those that the job was submitted from" in json.loads(changed.stdout)["message"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("submit - --dec model.dec", "--dec applies only with an MPS or LP file"),
        ("submit - --linear model.lp --dec model.dec", "the job's `problem` must come from the model alone"),
        ("submit model.lp --dec model.dec --oracle separation=queue:q", "--oracle applies only without --dec"),
        ("submit model.lp --dec other.dec", "can't read other.dec"),
        ("oracle work model.lp --queue q", "with its blocks in --dec FILE"),
        ("oracle work model.lp --dec model.lp --queue q", "model.lp, line 8: power comes before any heading"),
    ],
)
def test_mistakes_are_named(cutplane, words, message):
    done = cutplane(words, input='{"problem": {"lower": 1}}')
    assert done.exit_code == 2
    assert message in done.stderr
