"""PuLP and linopy models: read as they are, refused by name, and given their results back."""

import subprocess
import sys

import linopy
import numpy as np
import pandas as pd
import pulp
import pytest
import xarray as xr

import cutplane
from cutplane import adapters
from cutplane.adapters import ModelError, readers
from tests.support.cases import solved
from tests.support.loaded_duals import solved_job
from tests.support.two_stage_models import seeded_case

PLANTS, YEARS = pd.Index(["York", "Leeds"], name="plant"), pd.Index([2030, 2040], name="year")


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as connected:
        yield connected


@pytest.mark.parametrize("package", ["pulp", "linopy"])
@pytest.mark.parametrize(
    ("seed", "integer", "whole"), [(2, False, False), (7, False, False), (4, True, False), (5, True, True)]
)
def test_seeded_models_match_the_whole_model(package, seed, integer, whole):
    solved(seeded_case(package, seed, integer, whole))


def test_a_model_of_another_kind_is_told_the_five_and_none_is_imported():
    script = (
        "import sys; from cutplane import adapters\n"
        "try: adapters.problem(object())\n"
        "except adapters.ModelError as error: print(error, sys.modules.keys() & {'pulp', 'linopy'})"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert all(name in said for name in ("Pyomo", "highspy", "cvxpy", "pulp.LpProblem", "linopy.Model", "set()"))


def pulp_plants(name="cap", plants=("York", "Leeds")):
    """Its optimum is 3 × (4 − cap_York) + 5 × (6 − cap_Leeds) + 1."""
    model = pulp.LpProblem("plants")
    cap, short = (model.add_variable_dicts(each, list(plants), 0) for each in (name, "short"))
    model += 3 * short["York"] + 5 * short["Leeds"] + 1
    model += cap["York"] + short["York"] >= 4, "need_York"
    model += cap["Leeds"] + short["Leeds"] >= 6
    return model, cap


def linopy_plants():
    """The same, but for the constant."""
    model = linopy.Model()
    cap, short = (model.add_variables(0, coords=[PLANTS], name=each) for each in ("cap", "short"))
    model.add_constraints(cap + short >= pd.Series([4, 6], PLANTS), name="need")
    model.add_objective((pd.Series([3, 5], PLANTS) * short).sum())
    return model, cap


def value_at(problem, model, linking, x):
    return adapters.recourse(problem, model, linking)(x)["components"][0]["value"]


def test_pulp_variables_are_given_by_name_in_a_list_or_as_their_dict():
    model, cap = pulp_plants()
    problem = {"names": ["other", "cap_York", "cap_Leeds"]}
    for linking in ("cap", cap, [cap], list(cap.values()), pulp_plants()[1], lambda _: cap):
        assert value_at(problem, model, linking, [9, 1, 2]) == pytest.approx(30)
    numbered = pulp.LpProblem("numbered")
    x = numbered.add_variable_dicts("x", range(11))
    numbered += pulp.lpSum((index + 1) * x[index] for index in x)
    assert adapters.problem(numbered, x)["names"] == adapters.problem(numbered)["names"] == [f"x_{k}" for k in x]
    assert value_at({"names": ["a", *(f"x_{k}" for k in x)]}, numbered, x, np.eye(12)[11]) == pytest.approx(11)


def test_the_alphabetical_order_of_pulps_variables_never_decides_which_is_which():
    model, cap = pulp_plants("own")
    problem = {"names": ["cap[York]", "cap[Leeds]"]}
    assert value_at(problem, model, "own", [1, 2]) == value_at(problem, model, {"cap": "own"}, [1, 2]) == 30
    assert value_at({"dimension": 2}, model, list(cap.values()), [1, 2]) == 30
    with pytest.raises(ModelError, match="PuLP keeps no order of own_Leeds and own_York"):
        adapters.recourse({"dimension": 2}, model, "own")
    with pytest.raises(ModelError, match="has own_York where the problem has cap_Leeds"):
        adapters.recourse(adapters.problem(pulp_plants()[0], "cap"), model, list(cap.values()))
    model += model.add_variable("own_used_York") <= cap["York"]
    with pytest.raises(ModelError, match="'own' may or may not stand for both own_York and own_used_York"):
        adapters.problem(model, "own")


def test_a_pulp_model_is_read_as_it_now_stands_and_is_not_changed():
    model, cap = pulp_plants()
    model.get_constraint_by_name("need_York").changeRHS(7)
    cap["York"].varValue = 2
    cap["York"].fixValue()
    assert value_at({"names": ["cap_York", "cap_Leeds"]}, model, cap, [1, 2]) == pytest.approx(39)
    assert (cap["York"].varValue, cap["Leeds"].varValue) == (2, None)
    assert [row["name"] for row in adapters.problem(model)["constraints"]] == ["need_York", "_C1"]
    model.objective = None
    model.solve(pulp.HiGHS(msg=False))
    assert "__dummy" not in adapters.problem(model)["names"]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda model, cap: model.sos1.update(one={cap["York"]: 1, cap["Leeds"]: 2}), "SOS constraint on cap_York"),
        (lambda model, cap: setattr(cap["York"], "cat", "integer"), "cap_York has the category 'integer'"),
        (lambda model, cap: model.add(model.add_variable("cap_York") <= 1), "2 variables are called 'cap_York'"),
        (lambda model, cap: setattr(model, "sense", "max"), "sense is 'max'"),
        (lambda model, cap: setattr(model.constraints()[0], "value", lambda: 7.0), "need_York can't be read"),
    ],
)
def test_what_pulp_holds_beyond_a_linear_model_is_refused(change, said):
    model, cap = pulp_plants()
    change(model, cap)
    with pytest.raises(ModelError, match=said):
        adapters.problem(model)


def test_linopy_variables_are_given_by_name_whole_or_in_part():
    model, cap = linopy_plants()
    problem = {"names": ["cap[Leeds]", "cap[York]"]}
    parts = [cap.sel(plant=["York"]), cap.at["Leeds"]]
    for linking in ("cap", cap, parts, ["cap[York]", "cap[Leeds]"], linopy_plants()[1]):
        assert value_at(problem, model, linking, [2, 1]) == pytest.approx(29)
    cap.fix(0)
    assert value_at(problem, model, cap, [2, 1]) == pytest.approx(29)
    assert model.status == "initialized" and "solution" not in cap.data


@pytest.mark.filterwarnings("ignore::linopy.LinopySemanticsWarning")
@pytest.mark.parametrize("frozen", [False, True])
def test_masks_scaling_and_frozen_constraints_mean_what_they_do_in_linopy(client, frozen):
    model = linopy.Model()
    exists = xr.DataArray([[True, True], [False, True]], [PLANTS, YEARS])
    upper = xr.DataArray([[4, 5], [6, 7]], [YEARS, PLANTS])
    make = model.add_variables(0, upper, coords=[PLANTS, YEARS], name="make", mask=exists, scaling=10)
    model.add_constraints(make.sum("plant") <= pd.Series([3, 9], YEARS), name="market", scaling=0.1, freeze=frozen)
    model.add_constraints(make >= 1, name="least", freeze=frozen)
    model.add_constraints(make.sum("year") <= 1, name="off", mask=pd.Series(False, PLANTS), freeze=frozen)
    model.add_objective((xr.DataArray([[2, 3], [9, 5]], [PLANTS, YEARS]) * make).sum(), sense="max")
    problem = adapters.problem(model)
    assert problem["names"] == ["make[York,2030]", "make[York,2040]", "make[Leeds,2040]"]
    assert readers.read(model).program.label_of("make[York,2040]") == ("make", ("York", 2040), ("plant", "year"))
    adapters.load(solved_job(client, problem), model)
    loaded, duals, objective = make.solution.copy(), model.dual.copy(), model.objective.value
    model.solve("highs", io_api="direct", output_flag=False)
    xr.testing.assert_allclose(loaded, make.solution, atol=1e-4)
    xr.testing.assert_allclose(duals, model.dual, atol=1e-4)
    assert objective == pytest.approx(model.objective.value, rel=1e-5) and objective > 40


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (
            lambda model, _: model.add_sos_constraints(model.add_variables(0, 1, [YEARS], "z"), 1, "year"),
            "z has an SOS",
        ),
        (lambda model, _: model.add_variables(1, 5, name="z", semi_continuous=True), "z is semi-continuous"),
        (
            lambda model, cap: model.add_indicator_constraints(
                model.add_variables(binary=True), 1, cap.sum() <= 1, name="if"
            ),
            "if is an indicator constraint",
        ),
        (lambda model, cap: np.put(cap.upper.values, 1, np.nan), r"cap\[Leeds\] has a bound that is not a number"),
        (lambda model, _: np.put(model.constraints["need"].rhs.values, 0, np.nan), r"need\[York\] has a right side"),
        (lambda model, _: model.variables.remove("cap"), "need holds a variable that is not in the model"),
        (lambda model, _: model.add_variables(coords=[pd.Index([1, "1"], name="k")], name="z"), r"called 'z\[1\]'"),
    ],
)
def test_what_linopy_holds_beyond_a_plain_model_is_refused(change, said):
    model, cap = linopy_plants()
    change(model, cap)
    with pytest.raises(ModelError, match=said):
        adapters.problem(model)


def test_integer_subproblems_and_their_solutions_loaded_back(client):
    """A truck carries 4 and costs 3, and a depot, which costs 2, takes 5 of the 9."""
    first = pulp.LpProblem("both")
    depot, trucks = first.add_variable("depot", cat="Binary"), first.add_variable("trucks", 0, cat="Integer")
    first += 2 * depot + 3 * trucks
    first += 5 * depot + 4 * trucks >= 9.5
    second = linopy.Model()
    opened, used = second.add_variables(binary=True, name="depot"), second.add_variables(0, integer=True, name="trucks")
    second.add_constraints(5 * opened + 4 * used >= 9.5)
    second.add_objective(2 * opened + 3 * used)
    for model in (first, second):
        problem, oracle = adapters.decompose(model, "depot")
        job = client.solve(problem, oracle)
        adapters.load(job, model)
        adapters.load(oracle.solutions(job.x)[0], model)
    assert (depot.varValue, trucks.varValue, pulp.value(first.objective)) == pytest.approx((1, 2, 8))
    assert (float(opened.solution), float(used.solution), second.objective.value) == pytest.approx((1, 2, 8))
    assert first.constraints()[0].pi is None and not second.dual


def test_pricing_keeps_the_integers_and_the_names():
    first = pulp.LpProblem("knapsack")
    take = first.add_variable_dicts("take", list(PLANTS), 0, cat="Integer")
    first += 3 * take["York"] + 4 * take["Leeds"] <= 10
    second = linopy.Model()
    taken = second.add_variables(0, coords=[PLANTS], name="take", integer=True)
    second.add_constraints((pd.Series([3, 4], PLANTS) * taken).sum() <= 10)
    for model, names in ((first, ["take_York", "take_Leeds"]), (second, ["take[York]", "take[Leeds]"])):
        assert adapters.pricing({"names": names}, model)([2, 3])["tag"] == dict(zip(names, [2, 1], strict=True))


def test_linking_constraints_are_given_by_name_or_as_they_are():
    first, cap = pulp_plants()
    first += cap["York"] + cap["Leeds"] <= 7, "total"
    second, own = linopy_plants()
    total = second.add_constraints(own.sum() <= 7, name="total")
    for model, given in ((first, "total"), (first, first.constraints()[-1]), (second, "total"), (second, [total])):
        problem, blocks = adapters.dantzig_wolfe(model, given)
        assert [row["name"] for row in problem["constraints"]] == ["total"] and len(blocks) == 2
        with pytest.raises(ModelError, match="'other' is not one of the model's constraints"):
            adapters.dantzig_wolfe(model, "other")
