"""Models that are easily taken for others. Each gives its own optimum, or is refused by the part's name."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from scipy.sparse import csc_array

from cutplane import adapters, smps
from cutplane.adapters import ModelError, Subproblem
from cutplane.adapters.highs import OPTIMAL, LinearProgram, WarmSolver
from cutplane.errors import DocumentError
from tests.support.cases import solved
from tests.support.shell import ROOT
from tests.support.smps_files import STOCK, save
from tests.support.two_stage_models import case_of

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:cutplane")  # cvxpy's own, about FiniteSet


def solves_to(optimum, problem, oracle):
    solved(case_of(problem, oracle, optimum))


def best_cost(model):
    """By one call to the pricing oracle."""
    problem = adapters.problem(model)
    reply = adapters.pricing(problem, model)(np.negative(problem["objective"]))
    assert "bound" not in reply
    return sum(
        cost * reply["tag"].get(name, 0) for name, cost in zip(problem["names"], problem["objective"], strict=True)
    )


@pytest.mark.parametrize(
    ("cost", "constraint", "part"),
    [
        (cp.sum, lambda x: cp.norm1(x) <= 3, "norm1"),
        (cp.sum_squares, lambda x: x <= 3, "quad_over_lin"),
        (cp.sum, lambda x: cp.SOC(x[0], x[1:]), "SOC"),
        (cp.sum, lambda x: cp.FiniteSet(x, [1, 5]), "FiniteSet"),
    ],
)
def test_a_first_stage_that_is_not_linear_is_refused(cost, constraint, part):
    x = cp.Variable(2, name="x")
    for variables in (x, None):
        with pytest.raises(ModelError, match=f"must be linear, and `{part}"):
            adapters.problem(cp.Problem(cp.Minimize(cost(x)), [constraint(x)]), variables)


def test_such_terms_are_left_only_to_subproblems_that_have_them():
    def scenario(demand, square=1):
        x, y = cp.Variable(bounds=[0, 9], name="x"), cp.Variable(nonneg=True, name="y")
        return cp.Problem(cp.Minimize(4 * y + (cp.square(x) if square else 0)), [x + y >= demand])

    problem = adapters.problem(scenario(5), "x")
    solves_to(4 + 4 * 4, problem, adapters.recourse(problem, [scenario(5), scenario(7)], "x", probabilities=0.5))
    with pytest.raises(ModelError, match="which no subproblem has"):
        adapters.recourse(problem, scenario(5, square=0), "x")


def test_a_first_stage_alone_keeps_its_constant_and_is_refused_a_square():
    model = pyo.ConcreteModel()
    model.x, model.built = pyo.Var(), pyo.Var()
    model.built.fix(2)
    model.cost = pyo.Objective(expr=model.x + 3 * model.built + 1)
    assert adapters.problem(model, "x")["constant"] == 7
    model.cost.expr += model.x**2
    with pytest.raises(ModelError, match="the quadratic cost of x"):
        adapters.problem(model, "x")


def test_a_finite_set_is_not_its_hull():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    model = cp.Problem(cp.Minimize(0), [cp.FiniteSet(y, [1, 5]), y >= x, x >= 2])
    assert adapters.pricing({"dimension": 1}, model, y)([-1])["tag"]["y"] == pytest.approx(5)
    assert adapters.recourse({"dimension": 1}, model, x).solutions([2]) == [{"y": pytest.approx(5)}]


def test_a_linking_parameter_that_is_no_argument_is_refused():
    p, y = cp.Parameter(nonneg=True, value=1, name="p"), cp.Variable(name="y")
    with pytest.raises(ModelError, match=r"p can't vary where `minimize huber"):
        adapters.recourse({"dimension": 1}, cp.Problem(cp.Minimize(cp.huber(y, p)), [y >= 3 + p]), p)
    hidden = cp.CallbackParam(lambda: 2 * p.value + 9, name="twice")
    with pytest.raises(ModelError, match=r"`twice <= y` can't be read"):
        adapters.recourse({"dimension": 1}, cp.Problem(cp.Minimize(y + p), [y >= hidden]), p)


def newsvendor(price=1, available=10, fix=None):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, available)), pyo.Var(bounds=(0, None))
    model.met = pyo.Constraint(expr=model.x + model.y >= 10)
    model.cost = pyo.Objective(expr=price * model.x + 3 * model.y)
    if fix is not None:
        model.x.fix(fix)
    return model


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("scenarios", "optimum"),
    [
        ([{"price": 4}, {"price": 0}], 20),
        ([{"price": 4}, {"price": 1}], 25),
        ([{"available": 8}, {"available": 0}], 30),
        ([{}, {"fix": 2}], 26),
    ],
)
def test_the_order_of_scenarios_does_not_matter(scenarios, optimum, order):
    models = [newsvendor(**data) for data in scenarios[::order]]
    problem = adapters.problem(models[0], "x")
    solves_to(optimum, problem, adapters.recourse(problem, models, "x", probabilities=0.5, linking_cost="repeated"))


def test_a_trial_value_is_ignored_but_not_the_bounds_around_it():
    problem = {"names": ["x"], "dimension": 1, "lower": 0, "upper": 10}
    solves_to(8 + 3 * 2, problem, adapters.recourse(problem, newsvendor(available=8, fix=2), "x"))
    with pytest.raises(ModelError, match="both bounds of the linking variable x are 0"):
        adapters.recourse(problem, newsvendor(available=0), "x")


def test_variables_that_are_matched_in_order_must_have_one_order():
    def scenario(plants):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(plants)
        model.cost = pyo.Objective(expr=model.x["gas"])
        return model

    with pytest.raises(ModelError, match="in different places"):
        adapters.recourse({"dimension": 2}, [scenario(["gas", "oil"]), scenario(["oil", "gas"])], "x", weights=1)


@pytest.mark.parametrize(
    ("tie", "message"),
    [
        (lambda m: [block.met.set_value(block.y >= m.spare - m.x) for block in m.stage.values()], "both hold spare"),
        (lambda m: m.add_component("tie", pyo.Constraint(expr=m.stage[1].y == m.stage[2].y)), "constraint tie"),
        (lambda m: m.stage[2].cost.deactivate(), r"stage\[2\] has no active objective"),
    ],
)
def test_blocks_that_the_model_around_them_ties_together_are_refused(tie, message):
    model = pyo.ConcreteModel()
    model.x, model.spare, model.stage = pyo.Var(), pyo.Var(), pyo.Block([1, 2])
    for demand, block in model.stage.items():
        block.y = pyo.Var(bounds=(0, None))
        block.met = pyo.Constraint(expr=block.y >= demand - model.x)
        block.cost = pyo.Objective(expr=block.y)
    model.total = pyo.Objective(expr=model.x + model.stage[1].y + model.stage[2].y)
    adapters.recourse({"dimension": 1}, model.stage, model.x, weights=1)
    tie(model)
    with pytest.raises(ModelError, match=message):
        adapters.recourse({"dimension": 1}, model.stage, model.x, weights=1)


@pytest.mark.parametrize("size", [1, 1e11 / 3])
def test_a_row_of_fixed_variables_may_be_off_by_rounding(size):
    model = newsvendor()
    model.share = pyo.Var([1, 2, 3], initialize=lambda _, index: index / 10 * size)
    model.share.fix()
    model.adds_up = pyo.Constraint(expr=model.share[1] + model.share[2] == model.share[3])
    solves_to(10, *adapters.decompose(model, "x"))
    problem = {"dimension": 1, "lower": 0, "upper": 10}
    solves_to(10, problem, adapters.recourse(problem, model, "x"))
    model.share[3].fix(size)
    solves_to("infeasible", problem, adapters.recourse(problem, model, "x"))


CHEAP = {"dimension": 1, "objective": [3], "lower": 0, "upper": 10}


@pytest.mark.parametrize("unit", [1e-9, 1e-12, 1e9, 1e16])
def test_a_variable_may_be_in_any_unit(unit):
    solves_to(5, CHEAP, oracle := adapters.recourse(CHEAP, Subproblem(unit, [[1]], [[unit]], row_lower=5)))
    assert oracle.solutions([0]) == [{"y[0]": pytest.approx(5 / unit)}]
    x, y = cp.Variable(name="x", bounds=[0, 10]), cp.Variable(name="y", nonneg=True)
    assert best_cost(cp.Problem(cp.Minimize(3 * x + unit * y), [x + unit * y >= 5])) == pytest.approx(5)
    curved = cp.Problem(cp.Minimize(cp.square(unit * y)), [x + unit * y >= 5])
    solves_to(3 * 3.5 + 1.5**2, CHEAP, adapters.recourse(CHEAP, curved, x))


def test_bytes_in_an_smps_file(tmp_path):
    core = STOCK["cor"].replace("3.0        DEMAND    1.0", "3e-9       DEMAND    1e-9")
    program = smps.read(save(tmp_path, cor=core))
    solves_to(5.5, program.problem, program.oracle())


def test_a_random_side_that_is_infinite_in_the_core_file_is_refused(tmp_path):
    with pytest.raises(DocumentError, match="DEMAND"):
        smps.read(save(tmp_path, cor=STOCK["cor"].replace("DEMAND    3.0", "DEMAND    -1e30"))).oracle()


@pytest.mark.parametrize("seed", range(30))
def test_entries_that_are_only_rounding_change_nothing_even_if_they_are_most(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 12, 2)
    exact = rng.uniform(0.2, 3, (rows, columns + 3)) * (rng.random((rows, columns + 3)) < 0.3)
    exact[np.arange(rows), rng.integers(columns, size=rows)] = 1
    noise = [1e-16 * rng.normal(size=exact.shape), np.exp(-rng.uniform(0, 200, exact.shape))][seed % 2]
    W, T, side = np.split(np.where(exact == 0, noise, exact), [columns, columns + 2], axis=1)
    cost, x, upper = rng.uniform(0.5, 3, columns), rng.uniform(-1, 1, 2), [1000, np.inf, 1e10][seed % 3]
    expected = linprog(cost, A_ub=-W, b_ub=T @ x - side[:, 0]).fun
    [component] = adapters.recourse({"dimension": 2}, Subproblem(cost, T, W, side, upper=upper))(x)["components"]
    assert component["value"] == pytest.approx(expected, abs=1e-6)


def test_an_entry_that_highs_drops_and_that_counts_is_an_error():
    sides = np.array([5.0]), np.array([np.inf]), np.array([0, 1e13]), np.array([np.inf, 1e13])
    with pytest.raises(ModelError, match="row 0 has a coefficient that is too small"):
        WarmSolver({}).solve(None, LinearProgram(np.ones(2), csc_array([[1, 1e-13]]), *sides), (OPTIMAL,))


def lot_sizing(demands, big):
    make, stock = (cp.Variable(len(demands), nonneg=True, name=name) for name in ("make", "stock"))
    set_up = cp.Variable(len(demands), boolean=True, name="set_up")
    balance = stock == np.tril(np.ones((len(demands),) * 2)) @ (make - demands)
    return cp.Problem(cp.Minimize(10 * cp.sum(set_up) + cp.sum(stock)), [balance, make <= big * set_up])


@pytest.mark.parametrize("big", [1e3, 1e7, 1e12])
def test_a_big_m_lets_nothing_through(big):
    assert best_cost(lot_sizing([1, 4, 8, 5, 3], big)) == pytest.approx(35)


def test_a_big_m_that_no_bound_can_shrink_is_branched_on():
    """One job of length 4 comes before the other, of length 3, or after it. Any start is as good as the next."""
    start, first = cp.Variable(2, name="start"), cp.Variable(boolean=True, name="first")
    order = [start[0] + 4 <= start[1] + 1e8 * (1 - first), start[1] + 3 <= start[0] + 1e8 * first]
    span = cp.Variable(name="span")
    assert best_cost(
        cp.Problem(cp.Minimize(span), [*order, cp.diff(start) <= span, -span <= cp.diff(start)])
    ) == pytest.approx(3)


def test_huge_bounds_count_only_where_they_bind():
    v = cp.Variable(3, integer=True, bounds=[0, np.array([1e10, 17, 1e10])], name="v")
    assert best_cost(cp.Problem(cp.Minimize(v @ [40, 6, 500]), [v @ [30, -3, 3000] == 39324])) == 6952
    assert best_cost(cp.Problem(cp.Minimize(v @ [-1, 1, 1]))) == -1e10
    [component] = adapters.recourse(CHEAP, Subproblem(-1, [[1]], [[1]], row_lower=0, upper=1e10))([1])["components"]
    assert component["value"] == -1e10


def test_a_script_may_end_while_highs_is_at_work():
    script = """
import sys, threading, time
import highspy, numpy as np
from cutplane import adapters

class SlowToEnd:  # so that the solve returns while Python is ending
    def __del__(self, sleep=time.sleep):
        sleep(1)

weights, highs = np.random.default_rng(0).integers(1, 99, (5, 40)), highspy.Highs()
highs.silent()
x = highs.addBinaries(40)
highs.addConstrs((row * x).sum() == float(row.sum() // 2) for row in weights)
oracle = adapters.pricing({"dimension": 40}, highs, options={"time_limit": 0.9})
sys.modules["slow"] = SlowToEnd()
threading.Thread(target=oracle.answer, args=[{"direction": weights[0]}], daemon=True).start()
time.sleep(0.3)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=ROOT)
    assert (ended.returncode, ended.stderr) == (0, b"")
