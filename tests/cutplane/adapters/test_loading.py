"""What goes back into a model: a point in any form, and the duals with each package's own signs."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pulp
import pyomo.environ as pyo
import pytest

import cutplane
from cutplane import adapters
from cutplane.adapters import readers
from tests.support.loaded_duals import PACKAGES, compared, duals_in, solve_alone, solved_job


@pytest.fixture
def client(service):
    with cutplane.Client(service.url) as connected:
        yield connected


@pytest.mark.parametrize("package", PACKAGES)
@pytest.mark.parametrize(("seed", "sense"), [(1, "minimize"), (3, "maximize")])
def test_the_first_stages_duals_are_the_packages_own(client, package, seed, sense):
    problem, loaded, own = compared(client, package, seed)
    assert problem["sense"] == sense and np.count_nonzero(own) > 3
    assert loaded == pytest.approx(own, abs=1e-3)


def plants():
    model = pyo.ConcreteModel()
    model.plant, model.year = pyo.Set(initialize=["York", "Leeds"]), pyo.RangeSet(2030, 2030)
    model.make = pyo.Var(model.plant, model.year, bounds=(0, 9))
    york, leeds = model.make.values()
    model.loose = pyo.Constraint(expr=york <= 4.0001)
    model.limit = pyo.Constraint(expr=-2 * york >= -8)
    model.add_component("total" * 50, pyo.Constraint(expr=york + leeds <= 7))
    model.profit = pyo.Objective(expr=5 * york + 2 * leeds, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def test_a_constraint_that_became_a_bound_or_has_a_long_name_gets_its_dual(client):
    model = plants()
    job = solved_job(client, adapters.problem(model))
    adapters.load(job, model)
    assert duals_in("pyomo", model) == pytest.approx([0, -1.5, 2], abs=1e-4)
    adapters.load(solved_job(client, adapters.problem(model) | {"integer": True}), model)
    assert not model.dual
    model.del_component(model.dual)
    adapters.load(job, model)
    assert model.component("dual") is None


def test_a_subproblems_constraint_does_not_get_the_dual_of_its_namesake(client):
    x = cp.Variable(2, name="x")
    first = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [cp.sum(x) <= 4, x >= 0])
    other = cp.Problem(cp.Maximize(x[0]), [x[0] - x[1] <= 4, cp.Variable() <= x[0]])
    job = solved_job(client, adapters.problem(first))
    adapters.load(job, other)
    assert [each.dual_value for each in other.constraints] == [None, None]


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_cvxpy_matrices_labels_and_every_linear_kind_of_constraint(client, sense):
    rng = np.random.default_rng(0)
    x = cp.Variable((2, 3), name="x", bounds=[-9, 9])
    constraints = [
        (x <= rng.uniform(1, 2, (2, 3))).set_label("most"),
        (cp.sum(x, axis=1) == [1, 2]).set_label("total"),
        cp.NonNeg(x + rng.uniform(1, 2, (2, 3))),
        cp.Zero(x[0, 0] - 2 * x[1, 1]),
    ]
    model = cp.Problem(sense(cp.sum(cp.multiply(rng.normal(size=(2, 3)), x))), constraints)
    job = solved_job(client, adapters.problem(model))
    adapters.load(job, model)
    loaded = duals_in("cvxpy", model)
    solve_alone("cvxpy", model)
    assert job.constraint_names == ["total[0]", "total[1]", "constraint3"]
    assert loaded == pytest.approx(duals_in("cvxpy", model), abs=1e-4)


def test_a_pulp_maximisation_has_the_signs_of_pulps_default_solver(client):
    model = pulp.LpProblem("profit", pulp.LpMaximize)
    x, y = (model.add_variable(name, 0) for name in "xy")
    model += 3 * x + y
    model += x + y <= 4
    model += x - y >= 1
    adapters.load(solved_job(client, adapters.problem(model)), model)
    assert [(row.pi, row.slack) for row in model.constraints()] == [
        pytest.approx(each, abs=1e-4) for each in [(3, 0), (0, -3)]
    ]


@pytest.mark.parametrize("point", [[1, 2], np.array([1, 2]), pd.Series({"make[Leeds,2030]": 2, "make[York,2030]": 1})])
def test_a_point_is_a_vector_or_goes_by_name(point):
    adapters.load(point, model := plants())
    assert [each.value for each in model.make.values()] == [1, 2]
    with pytest.raises(adapters.ModelError, match=r"has 2 variables, but the solution has the shape \(3,\)"):
        adapters.load([1, 2, 3], model)


def test_a_variables_indices_are_kept_with_their_sets_names():
    model = plants()
    model.site = pyo.Block(model.plant, rule=lambda site, _: setattr(site, "y", pyo.Var([7])))
    label_of = readers.read(model).program.label_of
    assert label_of("make[Leeds,2030]") == ("make", ("Leeds", 2030), ("plant", "year"))
    assert label_of("site[York].y[7]") == ("site.y", ("York", 7), ("plant", None))
    assert label_of("flow(0, 1)") == ("flow", (0, 1), (None, None))
    named = pulp.LpProblem("named")
    make = named.add_variable_dicts("unit_make", (["York", "Leeds"], [2030]))
    ship = named.add_variable_dicts("ship", [("York", 1)])
    named += make["York"][2030] + make["Leeds"][2030] + ship["York", 1]
    program = readers.read(named).program
    labels = [program.label_of(name)[:2] for name in program.names]
    assert labels == [("ship", ("York", 1)), ("unit_make", ("Leeds", 2030)), ("unit_make", ("York", 2030))]
