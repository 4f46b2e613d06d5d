"""How each package's models are read and linked, and what is refused."""

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from cutplane import adapters
from cutplane.adapters import ModelError
from tests.support.cases import plain

PROBLEM = {"dimension": 2, "names": ["x[a]", "x[b]"]}


def shortage(x=None, demand=10):
    """Pay 2 for each unit by which x[a] + 3 x[b] falls short of the demand."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["b", "a"]) if x is None else x
    model.y = pyo.Var(bounds=(0, None))
    model.met = pyo.Constraint(expr=model.y >= demand - model.x["a"] - 3 * model.x["b"])
    model.cost = pyo.Objective(expr=2 * model.y)
    return model


def linearisation(model, linking="x", problem=PROBLEM, **options):
    [component] = adapters.recourse(problem, model, linking, **options)([1, 2])["components"]
    return pytest.approx([component["value"], *component["subgradient"]], abs=1e-6)


AT_1_2 = [6, -2, -6]


@pytest.mark.parametrize(
    "linking",
    [
        "x",
        ["x[b]", "x[a]"],
        lambda model: model.x,
        shortage().x,
        {"x": "x"},
        {1: "x[b]", "x[a]": "x[a]"},
    ],
    ids=["name", "names", "function", "namesake", "family", "keys"],
)
def test_ways_to_point_at_pyomo_variables(linking):
    assert linearisation(shortage(), linking) == AT_1_2


def test_without_names_the_order_decides():
    model = shortage()
    assert linearisation(model, [model.x["a"], model.x["b"]], {"dimension": 2}) == AT_1_2


def test_a_job_that_maximises_gets_a_cost_as_a_loss():
    assert linearisation(shortage(), problem=PROBLEM | {"sense": "maximize"}) == [-6, 2, 6]


def test_a_fixed_pyomo_variable_links_and_stays_fixed():
    model = shortage()
    model.x.fix(7)
    assert linearisation(model) == AT_1_2
    assert model.x["a"].fixed and model.x["a"].value == 7


def test_a_mutable_pyomo_parameter_links_in_sides_and_bounds():
    model = shortage(pyo.Param(["a", "b"], mutable=True, initialize=0))
    assert linearisation(model) == AT_1_2
    model.spare = pyo.Var(bounds=(0, 2 * model.x["a"]))
    model.cost.expr -= model.spare
    assert linearisation(model) == [4, -4, -6]


def test_pyomo_blocks_may_use_the_first_stages_own_variables():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a", "b"])
    model.scenario = pyo.Block([10, 20])
    for demand, block in model.scenario.items():
        block.y = pyo.Var(bounds=(0, None))
        block.met = pyo.Constraint(expr=block.y >= demand - model.x["a"] - 3 * model.x["b"])
        block.cost = pyo.Objective(expr=2 * block.y)
    oracle = adapters.recourse(PROBLEM, model.scenario, model.x, probabilities={20: 0.25, 10: 0.75})
    assert [component["value"] for component in oracle([1, 2])["components"]] == [0.75 * 6, 0.25 * 26]
    for solution in oracle.solutions([1, 2]):
        adapters.load(solution, model)
    assert [block.y.value for block in model.scenario.values()] == [3, 13]


def test_a_generator_may_change_one_model():
    demand = cp.Parameter()
    x = cp.Parameter(2)
    model = cp.Problem(cp.Minimize(2 * cp.pos(demand - x[0] - 3 * x[1])))

    def scenarios():
        for demand.value in (10, 20):
            yield model

    oracle = adapters.recourse({"dimension": 2}, scenarios(), x, weights=1)
    assert [component["value"] for component in oracle([1, 2])["components"]] == [6, 26]
    with pytest.raises(ModelError, match="the same model is given twice"):
        adapters.recourse({"dimension": 2}, list(scenarios()), x, weights=1)


def test_a_cvxpy_matrix_links_row_by_row_and_its_sign_still_proves_convexity():
    x = cp.Variable((2, 2), nonneg=True, name="x")
    model = cp.Problem(cp.Minimize(cp.square(x[0, 1] + cp.abs(x[1, 1]))))
    oracle = adapters.recourse({"dimension": 4}, model, "x")
    [component] = oracle([5, 1, 7, 2])["components"]
    assert [component["value"], *component["subgradient"]] == pytest.approx([9, 0, 6, 0, 6], abs=1e-5)
    assert "cuts" in oracle([5, -1, 7, 2])


@pytest.mark.parametrize("point_at", [lambda x: x, lambda x: [0, 1], lambda x: "own", lambda x: [x[0], "own1"]])
def test_ways_to_point_at_highspy_variables(point_at):
    highs = highspy.Highs()
    x = highs.addVariables(2, lb=4, ub=4, name_prefix="own")  # held at a trial value
    y = highs.addVariable(obj=2)
    highs.addConstr(y >= 10 - x[0] - 3 * x[1])
    assert linearisation(highs, point_at(x)) == AT_1_2


def test_another_highspy_models_variable_is_found_by_name_and_never_by_index():
    first, second = highspy.Highs(), highspy.Highs()
    x, unnamed = first.addVariables(2, name_prefix="x"), first.addVariable()
    y, own = second.addVariable(obj=2), second.addVariables(2, name_prefix="x")
    second.addConstr(y >= 10 - own[0] - 3 * own[1])
    assert linearisation(second, x) == AT_1_2
    with pytest.raises(ModelError, match="belongs to another model"):
        linearisation(second, [x[0], unnamed])


def test_values_are_not_loaded_into_cvxpy_variables_that_share_a_name():
    with pytest.raises(ModelError, match="several variables are called 'y'"):
        adapters.load({"y": 1.0}, cp.Problem(cp.Minimize(cp.Variable(name="y") + cp.Variable(name="y"))))


def test_a_linking_variables_bounds_become_cuts():
    model = shortage()
    model.x["b"].setub(1.5)
    [cut] = plain(adapters.recourse(PROBLEM, model, "x")([1, 2]))["cuts"]
    assert (cut["a"], cut["b"]) == ([0, 1], 1.5)


def test_a_linking_variables_cost():
    model = shortage()
    model.cost.expr += 5 * model.x["a"]
    priced = PROBLEM | {"objective": [4, 0]}
    assert linearisation(model) == [11, 3, -6]
    assert linearisation(model, problem=priced, linking_cost="extra") == [11, 3, -6]
    with pytest.raises(ModelError, match=r"the cost of x\[a\] differs"):
        linearisation(model, problem=priced, linking_cost="repeated")


def test_an_integer_linking_variable_is_asked_at_fractions():
    model = shortage(pyo.Var(["a", "b"], domain=pyo.Integers))
    oracle = adapters.recourse(PROBLEM | {"integer": True}, model, "x")
    assert oracle([0.5, 2])["components"][0]["value"] == 7


def added(name, make):
    return lambda model: model.add_component(name, make(model))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.x["a"], "domain", pyo.Binary), r"x\[a\] is integer here, but not in the problem"),
        (lambda m: m.cost.set_value(m.y * m.x["a"]), "not convex in all the variables"),
        (lambda m: m.cost.set_value(-(m.y**2)), "quadratic terms in y are not convex"),
        (lambda m: m.cost.set_value(pyo.exp(m.y)), "neither linear nor quadratic"),
        (added("c", lambda m: pyo.Constraint(expr=m.y * m.x["a"] <= 1)), "the constraint c is not linear"),
        (added("c", lambda m: pyo.Constraint(expr=m.x["a"] == 1)), r"a constraint fixes the linking variable x\[a\]"),
        (added("s", lambda m: pyo.SOSConstraint(var=m.x, sos=1)), "active SOSConstraint"),
        (added("o", lambda m: pyo.Objective(expr=m.y)), "cost and o are both active"),
        (lambda m: m.met.deactivate(), "no subproblem's constraints or objective hold a linking variable"),
    ],
)
def test_pyomo_models_that_would_give_wrong_cuts_are_refused(change, message):
    model = shortage()
    change(model)
    with pytest.raises(ModelError, match=message):
        linearisation(model)


@pytest.mark.parametrize(
    ("linking", "message"),
    [
        (None, "say which of its variables"),
        ("z", "no variable 'z'"),
        ("x[a]", r"x\[b\] is also a variable of the problem"),
        (["x", "y"], "y is not among the problem's names"),
        (["x", "x[a]"], "given twice"),
        ("y", "1 linking variables and the problem has 2"),
        ({"z": "x"}, "the key 'z' of `linking` names 0"),
    ],
)
def test_wrong_linking_variables_are_refused(linking, message):
    with pytest.raises(ModelError, match=message):
        linearisation(shortage(), linking)


def test_cvxpy_models_that_would_give_wrong_cuts_are_refused():
    x, y, whole = cp.Parameter(2, name="x"), cp.Variable(2, name="y"), cp.Variable(integer=True, name="k")
    with pytest.raises(ModelError, match=r"can't show that `minimize x @ y` is convex"):
        linearisation(cp.Problem(cp.Minimize(x @ y), [y >= 0]))
    with pytest.raises(ModelError, match="k is an integer variable in a quadratic or conic subproblem"):
        linearisation(cp.Problem(cp.Minimize(cp.square(whole)), [whole >= x]))
    with pytest.raises(ModelError, match="the parameter d has no value"):
        linearisation(cp.Problem(cp.Minimize(cp.sum(y)), [y >= x + cp.Parameter(name="d")]))
    with pytest.raises(ModelError, match="a job's problem must be linear"):
        adapters.problem(cp.Problem(cp.Minimize(cp.norm1(y))))


def test_what_is_not_a_problem_or_a_model_is_refused():
    with pytest.raises(ModelError, match="the first argument must be the job's problem"):
        adapters.recourse(shortage(), shortage(), "x")
    with pytest.raises(ModelError, match=r"expected a Pyomo model, a highspy\.Highs, a cvxpy\.Problem, a pulp"):
        adapters.problem("model.lp")
    with pytest.raises(ModelError, match="abstract"):
        adapters.problem(pyo.AbstractModel())


def first_stage_in_pyomo():
    model = pyo.ConcreteModel()
    model.build = pyo.Var(domain=pyo.Binary)
    model.size = pyo.Var(bounds=(0, None))
    model.limit = pyo.Constraint(expr=2 * model.size <= 16)
    model.needs = pyo.Constraint(expr=model.size - 9 * model.build <= 0)
    model.profit = pyo.Objective(expr=-5 * model.build + model.size + 3, sense=pyo.maximize)
    return model, lambda: model.size.value


def first_stage_in_highspy():
    highs = highspy.Highs()
    build, size = highs.addBinary(name="build"), highs.addVariable(name="size")
    highs.addConstrs(2 * size <= 16, size - 9 * build <= 0)
    highs.setObjective(-5 * build + size + 3, highspy.ObjSense.kMaximize)
    return highs, lambda: highs.val(size)


def first_stage_in_cvxpy():
    build, size = cp.Variable(boolean=True, name="build"), cp.Variable(nonneg=True, name="size")
    return cp.Problem(cp.Maximize(-5 * build + size + 3), [2 * size <= 16, size - 9 * build <= 0]), lambda: size.value


@pytest.mark.parametrize("build", [first_stage_in_pyomo, first_stage_in_highspy, first_stage_in_cvxpy])
def test_a_first_stage_becomes_a_problem_and_takes_values_back(build):
    model, size = build()
    problem = adapters.problem(model)
    name = {first_stage_in_pyomo: "needs", first_stage_in_cvxpy: "constraint1"}.get(build)
    assert problem["constraints"][0].pop("name", None) == name
    assert problem == {
        "dimension": 2,
        "names": ["build", "size"],
        "integer": [0],
        "sense": "maximize",
        "objective": [-5, 1],
        "constant": 3,
        "lower": [0, 0],
        "upper": [1, 8],
        "constraints": [{"a": {"indices": [0, 1], "values": [-9, 1]}, "lower": None, "upper": 0}],
    }
    adapters.load({"build": 1.0, "size": 7.5}, model)
    assert size() == 7.5
    with pytest.raises(ModelError, match="none of the solution's names"):
        adapters.load({"other": 1.0}, model)


def test_some_entries_of_a_cvxpy_variable_may_be_integer():
    x = cp.Variable((2, 2), integer=(np.array([0]), np.array([1])), name="x")
    problem = adapters.problem(cp.Problem(cp.Minimize(cp.sum(x))))
    assert [problem["names"][index] for index in problem["integer"]] == ["x[0,1]"]


def test_a_row_on_one_integer_variable_keeps_its_last_whole_value():
    model = pyo.ConcreteModel()
    model.count = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.room = pyo.Constraint(expr=0.1 * model.count <= 0.3)
    assert adapters.problem(model)["upper"] == [3]
