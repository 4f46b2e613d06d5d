"""Labels, tables, risk and intervals for SMPS programs, in Python and from the command."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import cutplane
from cutplane import adapters, smps
from cutplane.cli import app
from tests.support.smps_files import STOCK, STOCK_OPTIMUM, save

NAMED = """\
STOCH         STOCK
SCENARIOS     DISCRETE
 SC LOW       ROOT      0.25       LATER
    RIGHT     DEMAND    2.0
 SC USUAL     ROOT      0.5        LATER
    RIGHT     DEMAND    4.0
 SC 1E6       ROOT      0.25       LATER
    RIGHT     DEMAND    6.0
ENDATA
"""
THREE_STAGES = {
    "cor": STOCK["cor"].replace("COLUMNS", " G  END\nCOLUMNS").replace("RHS\n", "    LAST COST 1.0 END 1.0\nRHS\n"),
    "tim": STOCK["tim"].replace("ENDATA", "    LAST END THIRD\nENDATA"),
    "sto": STOCK["sto"].replace("ENDATA", "    RIGHT END 1.0 THIRD 0.5\n    RIGHT END 3.0 THIRD 0.5\nENDATA"),
}


@pytest.fixture
def command(service):
    return lambda *words: CliRunner().invoke(app, [*map(str, words), "--url", service.url])


def test_scenarios_keep_their_names_in_every_share(tmp_path):
    program = smps.read(save(tmp_path, sto=NAMED))
    assert program.oracle().evaluate({"EARLY": 3})[1] == {"label": "USUAL", "probability": 0.5, "cost": 3}
    assert [each["labels"] for each in program.job("q", shares=2)["oracles"]] == [["LOW"], ["USUAL", "1E6"]]
    assert "labels" not in smps.read(save(tmp_path)).job("q")["oracles"][0]


def test_the_command_writes_tables_with_the_job_files_costs(command, tmp_path):
    (tmp_path / "job.yaml").write_text("problem: {constant: 10}")
    done = command("submit", tmp_path / "job.yaml", "--smps", save(tmp_path, sto=NAMED), "--tables", tmp_path, "--json")
    costs, stages = (pd.read_csv(tmp_path / f"{name}.csv", index_col=0)["cost"] for name in ("costs", "stages"))
    assert costs.to_dict() == pytest.approx({"LOW": 0, "USUAL": 0, "'1E6": 6}, abs=1e-3)
    assert stages.to_dict() == pytest.approx({"first": 14, "recourse": 1.5, "total": 15.5}, abs=1e-3)

    job = json.loads(done.stdout)
    assert command("status", job["id"], "--csv").stdout.split() == ['"variable","value"', f'"EARLY",{job["x"][0]}']
    assert command("status", job["id"], "--csv", "--json").exit_code == 2


def test_a_job_with_no_plan_has_no_tables(command, tmp_path):
    (tmp_path / "job.yaml").write_text("problem: {lower: 11}")
    done = command("submit", tmp_path / "job.yaml", "--smps", save(tmp_path), "--tables", tmp_path / "out", "--json")
    assert (done.exit_code, (tmp_path / "out").exists()) == (3, False)
    shown = command("status", json.loads(done.stdout)["id"], "--csv")
    assert (shown.exit_code, shown.stdout) == (1, "")


def test_a_trees_nodes_are_a_column_and_it_has_no_risk_or_intervals(command, tmp_path):
    path = save(tmp_path, THREE_STAGES)
    last = adapters.tables([4], smps.read(path).oracle()).decisions["LAST"]
    assert (last.columns, last.rows[:2]) == (["scenario", "node", "value"], [("1", "1.1", 1), ("1", "1.2", 3)])
    with pytest.raises(adapters.ModelError, match="`risk` needs two stages"):
        smps.read(path).oracle(risk=adapters.CVaR(0.5))
    refused = command("submit", path, "--sample", 4, "--intervals")
    assert "intervals need two stages" in refused.stderr
    assert "Submitted" not in refused.stderr


def test_risk(service, tmp_path):
    program = smps.read(save(tmp_path))
    oracle = program.oracle(risk=adapters.CVaR(0.75, weight=0.5))
    assert oracle.version != program.oracle().version
    with cutplane.Client(service.url) as client:
        assert client.solve(program.problem, oracle).objective == pytest.approx(6, abs=1e-4)


def test_intervals_from_the_command(command, tmp_path):
    words = "submit", save(tmp_path), "--intervals"
    found = json.loads(command(*words, "--sample", 100, "--seed", 1, "--json").stdout)["intervals"]
    assert 5.3 < found["cost"][0] < STOCK_OPTIMUM < found["cost"][1] < 5.7
    assert 5.2 < found["optimum"][0] < STOCK_OPTIMUM < found["optimum"][1]
    assert "applies only with --sample" in command(*words).stderr
    assert "no oracles but" in command(*words, "--sample", 9, "--oracle", "separation=queue:q").stderr
