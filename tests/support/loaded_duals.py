"""The duals that a job loads into a model, beside those that the package's own solve with HiGHS leaves there."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pulp
import pyomo.environ as pyo

import cutplane
from cutplane import adapters
from tests.support.two_stage_models import ALL_WRITERS, draw, for_package, whole_stage

PACKAGES = ["pyomo", "cvxpy", "pulp", "linopy"]


def model_with_duals(package, seed):
    """A whole model with unique duals, and how many rows its first stage has. Some of those hold one variable."""
    two, rng = for_package(package, draw(2 * seed + 1)), np.random.default_rng(seed)
    x, size = two.scenarios[0].center[: two.size], two.size
    several = rng.normal(size=(rng.integers(1, size + 1), size))
    single = np.eye(size)[rng.integers(size, size=size + 1)] * rng.normal(0, 3, (size + 1, 1))
    matrix = np.r_[several, single]
    kind = rng.choice(["≥", "≤", "range"], len(matrix)).astype(object)
    if size > 1 and rng.random() < 0.5:
        kind[rng.choice([0, -1])] = "="
    below, above = rng.uniform(0.05, 1, (2, len(matrix))) * (kind != "=")
    lower, upper = np.where(kind == "≤", -np.inf, matrix @ x - below), np.where(kind == "≥", np.inf, matrix @ x + above)
    two.first = replace(two.first, matrix=matrix, row_lower=lower, row_upper=upper)
    model = ALL_WRITERS[package](whole_stage(two), size)
    if package == "pyomo":
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model, len(matrix) + (package != "pyomo") * np.sum(kind == "range")


def solved_job(client, problem):
    """A job needs an oracle, so this one has a function that is zero."""
    zero = cutplane.oracle("subgradient")(lambda x: (0.0, np.zeros(len(x))))
    return client.solve(problem, zero)


def solve_alone(package, model):
    if package == "pyomo":
        pyo.SolverFactory("appsi_highs").solve(model)
    elif package == "cvxpy":
        model.solve(cp.HIGHS)
    elif package == "linopy":
        model.solve("highs", io_api="direct", output_flag=False)
    else:
        model.solve(pulp.HiGHS(msg=False))
        for constraint in model.constraints():  # this interface, unlike PuLP's default, minimises the negative
            constraint.pi *= model.sense


def duals_in(package, model):
    """NaN where there is none."""
    if package == "pyomo":
        duals = [model.dual.get(each) for each in model.component_data_objects(pyo.Constraint)]
    elif package == "cvxpy":
        duals = [np.broadcast_to(np.array(each.dual_value, float), each.shape) for each in model.constraints]
    elif package == "linopy":
        duals = [each.dual.values for _, each in model.constraints.items()]
    else:
        duals = [each.pi for each in model.constraints()]
    return np.concatenate([np.array(each, float).ravel() for each in duals])


def compared(client, package, seed):
    """The job's problem, and both sets of duals for the first stage. Every row of that must have got one."""
    model, first_rows = model_with_duals(package, seed)
    solve_alone(package, model)
    own = duals_in(package, model)
    problem, oracle = adapters.decompose(model, "x")
    adapters.load(client.solve(problem, oracle, progress=False), model)
    loaded = duals_in(package, model)
    is_loaded = ~np.isnan(loaded)
    assert is_loaded.sum() >= first_rows, loaded
    return problem, loaded[is_loaded], own[is_loaded]
