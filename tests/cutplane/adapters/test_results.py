"""Labels, `evaluate` and tables, against costs that can be worked out by hand."""

import csv
import sys

import pandas as pd
import pyomo.environ as pyo
import pytest

import cutplane
from cutplane import adapters
from cutplane.adapters import ModelError, Subproblem

PROBLEM = {"names": ["a", "b"], "objective": [1, 2], "constant": 7, "lower": 0, "upper": 9}


def shortage(demand, sense="minimize", **fields):
    return Subproblem([5 if sense == "minimize" else -5], [[1, 3]], [[1]], demand, sense=sense, **fields)


def whole_model(demands, most=None):
    m = pyo.ConcreteModel()
    m.plant, m.case = pyo.Set(initialize=["Leeds", "York"]), pyo.Set(initialize=list(demands))
    m.size = pyo.Var(m.plant, bounds=(0, 9))
    m.buy = pyo.Var(m.plant, m.case, bounds=(0, most))
    m.meet = pyo.Constraint(m.case, rule=lambda m, s: sum(m.size[p] + m.buy[p, s] for p in m.plant) >= demands[s])
    m.cost = pyo.Objective(
        expr=sum(m.size.values()) + sum(2 * m.buy["Leeds", s] + 3 * m.buy["York", s] for s in m.case)
    )
    return m


def test_a_job_has_its_labels_and_is_a_plan(service):
    models = {"low": shortage(4), ("high", 2030): shortage(10), "": shortage(1), "x" * 300: shortage(1)}
    oracle = adapters.recourse(PROBLEM, models, probabilities=0.25)
    with cutplane.Client(service.url) as client:
        job = client.solve(PROBLEM, oracle)
        [entry] = client._get(f"/v1/jobs/{job.id}/request")["oracles"]
    assert entry["labels"] == ["low", "high,2030", '""', "x" * 200]
    assert [each["label"] for each in oracle.evaluate(job)] == list(models)
    assert dict(adapters.tables(job, oracle).stages.rows)["total"] == pytest.approx(job.objective)

    reordered = adapters.recourse({"names": ["b", "a"]}, Subproblem([5], [[3, 1]], [[1]], 50))
    expected = pytest.approx(5 * (50 - job.x[0] - 3 * job.x[1]))
    for plan in (job, job.values, pd.Series(job.values), job.x[::-1]):
        assert reordered.evaluate(plan) == [{"label": 0, "probability": 1, "cost": expected}]
    assert reordered.labels is None


def test_a_cost_is_exact_and_in_its_own_models_sense():
    models = [shortage(4.5, integer=True), shortage(6, "maximize"), shortage(9, upper=1)]
    oracle = adapters.recourse(PROBLEM, iter(models), labels="abc", weights={"c": 1, "b": 2, "a": 3})
    assert [each["cost"] for each in oracle.evaluate([1, 1])] == [5, -10, None]
    tables = adapters.tables([1, 1], oracle)
    assert tables.costs.rows == [("a", 3, 5, 15), ("b", 2, -10, 20), ("c", 1, None, None)]
    assert tables.stages.rows == [("first", 10), ("recourse", None), ("total", None)]
    assert oracle.split(2)[1].labels == ["b", "c"]
    with pytest.raises(ModelError, match="subproblem c has no solution"):
        oracle.solutions({"a": 1, "b": 1})


@pytest.mark.parametrize(
    ("plan", "message"),
    [({"a": 1}, "no value for b"), ({"a": 1, "b": 1, "c": 1}, "has 'c'"), ([1], "got 1"), ([1, None], "finite")],
)
def test_a_wrong_plan(plan, message):
    with pytest.raises(ModelError, match=message):
        adapters.recourse(PROBLEM, shortage(4)).evaluate(plan)


@pytest.mark.parametrize("labels", ["a", "abc", "aa"])
def test_wrong_labels(labels):
    with pytest.raises(ModelError, match="label"):
        adapters.recourse(PROBLEM, [shortage(4), shortage(5)], labels=labels, weights=1)


def test_each_block_of_a_group_is_evaluated():
    demands = {f"day {day}": day % 8 for day in range(120)}
    _, oracle = adapters.decompose(whole_model(demands, most=2), "size")
    assert oracle.components < 120
    assert oracle.labels[0].startswith("day 0 to day ")
    by_demand = [0, 0, 0, 2, 4, 7, 10, None]
    for plan, costs in (([1, 1], by_demand), ([2, 1], [0, *by_demand])):
        found = {each["label"]: each["cost"] for each in oracle.evaluate(plan)}
        assert found == pytest.approx({day: costs[demand] for day, demand in demands.items()})


def test_indices_are_columns():
    _, oracle = adapters.decompose(whole_model({2030: 5, 2040: 8}), "size")
    tables = adapters.tables({"size[York]": 1, "size[Leeds]": 2}, oracle)
    assert tables.plan["size"].to_pandas().set_index("plant")["value"].to_dict() == {"Leeds": 2, "York": 1}
    frame = tables.decisions.to_pandas()
    assert list(frame) == ["scenario", "variable", "plant", "case", "value"]
    assert frame.groupby("scenario")["value"].sum().to_dict() == {2030: 2, 2040: 5}
    with pytest.raises(KeyError, match="there are size"):
        tables.plan["sise"]


def test_variables_with_different_indices_share_a_table():
    m = pyo.ConcreteModel()
    m.value = pyo.Set(initialize=[2030])
    m.flow, m.loan = pyo.Var(m.value, m.value), pyo.Var()
    m.cost = pyo.Objective(expr=m.loan + m.flow[2030, 2030])
    plan = adapters.tables({"flow[2030,2030]": 1, "loan": 2}, model=m).plan
    assert plan.to_pandas().to_csv(index=False).split() == [
        "variable,value_2,value_3,value",
        "flow,2030,2030,1.0",
        "loan,,,2.0",
    ]


def test_names_stay_text_and_pandas_is_optional(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    names = ["=1+1", "007", " x", "'a", 'é,"b"\n']
    tables = adapters.tables(dict.fromkeys(names, -1.5))
    tables.to_csv(tmp_path)
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))
    assert rows[1:] == [[name, -1.5] for name in ["'=1+1", "'007", "' x", "''a", names[-1]]]
    with pytest.raises(ModuleNotFoundError, match="pip install pandas"):
        tables.plan.to_pandas()
    with pytest.raises(ModelError, match="give their oracle"):
        print(tables.costs)
