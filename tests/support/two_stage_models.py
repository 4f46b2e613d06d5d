"""Seeded two-stage problems, written in each modelling package, with the optimum of the whole model.

A draw is a minimisation. Each stage is then written in a sense of its own, with its objective negated to match.
"""

from dataclasses import dataclass, replace
from operator import eq, ge, le

import cvxpy as cp
import highspy
import linopy
import numpy as np
import pandas as pd
import pulp
import pyomo.environ as pyo
import xarray as xr
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

from cutplane import adapters
from tests.support.cases import Case

SENSES = {1: "minimize", -1: "maximize"}


@dataclass
class Stage:
    """Minimise cost·v + constant, with linear rows and bounds. A scenario's v is x and then y."""

    sign: int
    cost: np.ndarray
    constant: float
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    shape: str = "linear"  # or what is added: a "quadratic" cost, a "second_order" row or an "exponential" cost and row
    center: np.ndarray = None  # a feasible v, around which those are built
    squares: np.ndarray = None  # the cost also has ‖squares @ (v, 1)‖²

    def rows(self):
        return zip(self.matrix, self.row_lower, self.row_upper, strict=True)


@dataclass
class TwoStage:
    first: Stage
    scenarios: list
    probabilities: np.ndarray
    complete: bool

    @property
    def size(self):
        return len(self.first.cost)


def draw(seed, shape="linear", integer=False):
    """Always feasible, since every row is built around one point. Half have incomplete recourse."""
    rng = np.random.default_rng(seed)
    size, count, complete = rng.integers(1, 7), rng.integers(1, 6), bool(seed % 2)
    x = rng.uniform(-3, 6, size).round()
    matrix = _sparse_normal(rng, rng.integers(0, 3), size)
    matrix = matrix[matrix.any(axis=1)]
    first = Stage(
        rng.choice([1, -1]),
        rng.normal(0, 2, size),
        rng.normal(0, 10),
        matrix,
        *_sides(rng, matrix @ x),
        x - rng.uniform(1, 8, size),
        x + rng.uniform(1, 8, size),
        rng.random(size) < 0.6 * integer,
    )
    scenarios = [_scenario(rng, x, complete, shape) for _ in range(count)]
    return TwoStage(first, scenarios, rng.dirichlet(np.ones(count)), complete)


def _sparse_normal(rng, rows, columns):
    return rng.normal(0, 1, (rows, columns)).round(2) * (rng.random((rows, columns)) < 0.7)


def _sides(rng, activity):
    """Rows of every type: ≥, ≤, ranged and equations."""
    kind = rng.choice(4, len(activity), p=[0.35, 0.35, 0.15, 0.15])
    below, above = rng.uniform(0, 2, (2, len(activity))) * (kind != 3)
    return np.where(kind == 1, -np.inf, activity - below), np.where(kind == 0, np.inf, activity + above)


def _scenario(rng, x, complete, shape):
    rows, size = rng.integers(2, 7), rng.integers(1, 7)
    y = rng.uniform(-2, 4, size)
    matrix = _sparse_normal(rng, rows, len(x) + size)
    matrix[0, [0, -1]] = 1.0
    matrix = matrix[np.count_nonzero(matrix, axis=1) > 1]
    sides = _sides(rng, matrix @ np.r_[x, y])
    cost = rng.normal(0, 3, size)
    # A variable is left open only on the side on which it costs more, so the scenario is bounded.
    is_open = rng.random(size) < 0.5
    lower = np.where(is_open & (cost < 0), -np.inf, y - rng.uniform(0.1, 3, size))
    upper = np.where(is_open & (cost > 0), np.inf, y + rng.uniform(0.1, 3, size))
    if complete:
        slacks = 2 * len(matrix)
        matrix = np.c_[matrix, np.eye(len(matrix)), -np.eye(len(matrix))]
        cost, y = np.r_[cost, rng.uniform(5, 20, slacks)], np.r_[y, np.zeros(slacks)]
        lower, upper = np.r_[lower, np.zeros(slacks)], np.r_[upper, np.full(slacks, np.inf)]
    free = np.full(len(x), np.inf)
    return Stage(
        rng.choice([1, -1]),
        np.r_[np.zeros(len(x)), cost],
        rng.normal(0, 10),
        matrix,
        *sides,
        np.r_[-free, lower],
        np.r_[free, upper],
        np.zeros(matrix.shape[1], bool),
        shape,
        np.r_[x, y],
    )


def in_highspy(stage, size):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    form = None if stage.squares is None else stage.squares.T @ stage.squares
    if form is not None:
        stage = replace(stage, cost=stage.cost + 2 * form[-1, :-1], constant=stage.constant + form[-1, -1])
    types = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
    for column, cost in enumerate(stage.sign * stage.cost):
        name = f"x[{column}]" if column < size else f"y[{column - size}]"
        highs.addVariable(stage.lower[column], stage.upper[column], cost, types[int(stage.integer[column])], name)
    for row, lower, upper in stage.rows():
        highs.addRow(lower, upper, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
    highs.changeObjectiveOffset(stage.sign * stage.constant)
    highs.changeObjectiveSense(highspy.ObjSense.kMinimize if stage.sign > 0 else highspy.ObjSense.kMaximize)
    count = len(stage.cost)
    if stage.shape == "quadratic":
        gap = np.eye(count)[0] - np.eye(count)[size]
        form = np.outer(gap, gap) + np.diag(np.arange(count) >= size) / 2
    if form is not None:
        triangle = stage.sign * np.tril(2 * form[:count, :count])
        columns, rows = np.nonzero(triangle.T)
        highs.passHessian(count, len(rows), 1, np.searchsorted(columns, range(count)), rows, triangle[rows, columns])
    return highs


def in_pyomo(stage, size):
    model = pyo.ConcreteModel()
    model.y = pyo.Var(range(len(stage.cost) - size))
    model.x = pyo.Var(range(size))
    v = [*model.x.values(), *model.y.values()]
    for variable, lower, upper, integer in zip(v, stage.lower, stage.upper, stage.integer, strict=True):
        variable.bounds = lower, upper
        variable.domain = pyo.Integers if integer else pyo.Reals
    model.rows = pyo.ConstraintList()
    for row, lower, upper in stage.rows():
        model.rows.add((lower, pyo.sum_product(row, v, index=range(len(v))), upper))
    cost = pyo.sum_product(stage.cost, v, index=range(len(v))) + stage.constant
    if stage.shape == "quadratic":
        cost += (v[0] - v[size]) ** 2 + sum(y**2 for y in v[size:]) / 2
    if stage.squares is not None:
        cost += sum((pyo.sum_product(row, v, index=range(len(v))) + row[-1]) ** 2 for row in stage.squares)
    model.cost = pyo.Objective(expr=int(stage.sign) * cost, sense=SENSES[stage.sign])
    return model


def in_cvxpy(stage, size):
    integer = (np.flatnonzero(stage.integer),) if stage.integer.any() else False
    cost, constraints = _cvxpy_terms(stage, cp.Variable(size, name="x", integer=integer))
    return cp.Problem(cp.Minimize(cost) if stage.sign > 0 else cp.Maximize(-cost), constraints)


def _cvxpy_terms(stage, x):
    v = x if len(stage.cost) == x.size else cp.hstack([x, y := cp.Variable(len(stage.cost) - x.size, name="y")])
    cost, rows = stage.cost @ v + stage.constant, np.r_[stage.matrix, np.eye(v.size)]
    lower, upper = np.r_[stage.row_lower, stage.lower], np.r_[stage.row_upper, stage.upper]
    equal = (lower == upper) & (np.count_nonzero(rows, axis=1) > 1)
    sides = [(eq, lower, equal), (ge, lower, ~equal & (lower > -np.inf)), (le, upper, ~equal & (upper < np.inf))]
    constraints = [relation(rows[which] @ v, side[which]) for relation, side, which in sides if which.any()]
    if stage.squares is not None:
        cost += cp.sum_squares(stage.squares[:, :-1] @ v + stage.squares[:, -1])
    # A row that also has a slack, the last of y, leaves complete recourse complete.
    slack = y[-1] if stage.shape != "linear" and stage.lower[-1] == 0 else 0
    if stage.shape == "quadratic":
        cost += cp.square(x[0] - y[0]) + cp.sum_squares(y) / 2
    if stage.shape == "second_order":
        constraints.append(cp.norm((v - stage.center)[: x.size + 1]) <= 3 + slack)
    if stage.shape == "exponential":
        cost += cp.exp((y[0] - x[0]) / 3)
        constraints.append(cp.log_sum_exp((v - stage.center)[: x.size + 1]) <= 3 + slack)
    return cost, constraints


def _relations(lower, upper):
    """For the packages that have no ranged row."""
    equal = lower == upper
    return {
        "equal": (eq, lower, equal),
        "least": (ge, lower, ~equal & (lower > -np.inf)),
        "most": (le, upper, ~equal & (upper < np.inf)),
    }


def in_pulp(stage, size):
    model = pulp.LpProblem("stage", pulp.LpMinimize if stage.sign > 0 else pulp.LpMaximize)
    names = [f"x_{column}" if column < size else f"y_{column - size}" for column in range(len(stage.cost))]
    lower, upper = (np.where(np.isfinite(side), side, None) for side in (stage.lower, stage.upper))
    v = list(map(model.add_variable, names, lower, upper, np.where(stage.integer, "Integer", "Continuous").tolist()))
    model += pulp.lpDot((stage.sign * stage.cost).tolist(), v) + stage.sign * stage.constant
    for name, (relation, side, which) in _relations(stage.row_lower, stage.row_upper).items():
        for row in np.flatnonzero(which):
            model += relation(pulp.lpDot(stage.matrix[row].tolist(), v), side[row]), f"{name}_{row}"
    return model


def in_linopy(stage, size):
    """linopy's objective has no constant, so a fixed variable carries it."""
    model, count = linopy.Model(), len(stage.cost)
    columns = {"x": np.arange(size), "y": np.arange(size, count)}
    v = {}
    for name, own in columns.items():
        if len(own):
            entries = pd.RangeIndex(len(own), name=f"{name}_entry")
            bounds = (pd.Series(side[own], entries) for side in (stage.lower, stage.upper))
            v[name] = model.add_variables(*bounds, name=name, integer=bool(stage.integer[own].all()))

    def product(factors):
        """For each row of the factors."""
        terms = (xr.DataArray(factors[:, columns[name]], dims=["row", *each.dims]) * each for name, each in v.items())
        return sum(term.sum(f"{name}_entry") for name, term in zip(v, terms, strict=True))

    rows = product(stage.matrix)
    for name, (relation, side, which) in _relations(stage.row_lower, stage.row_upper).items():
        if which.any():
            side, which = (xr.DataArray(each, dims="row") for each in (np.where(which, side, 0.0), which))
            model.add_constraints(relation(rows, side), name=name, mask=which)
    cost = product(stage.cost[None]).sum()
    if stage.constant:
        cost += stage.constant * model.add_variables(1, 1, name="one")
    if stage.shape == "quadratic":
        x, y = (v[name].isel({f"{name}_entry": 0}, drop=True) for name in "xy")
        cost = x * x - 2 * x * y + y * y + (v["y"] * v["y"]).sum() / 2 + cost
    model.add_objective(int(stage.sign) * cost, sense=SENSES[stage.sign][:3])
    return model


def for_package(package, two):
    """linopy's first stage can have no constant, and its variable is integer in every entry or in none."""
    if package != "linopy":
        return two
    integer = np.full(two.size, two.first.integer.any())
    return replace(two, first=replace(two.first, constant=0.0, integer=integer))


WRITERS = {"highspy": in_highspy, "pyomo": in_pyomo, "cvxpy": in_cvxpy}
ALL_WRITERS = WRITERS | {"pulp": in_pulp, "linopy": in_linopy}
SHAPES = {
    "highspy": ["linear", "linear", "linear", "quadratic"],
    "pyomo": ["linear", "linear", "linear", "quadratic"],
    "cvxpy": ["linear", "quadratic", "second_order", "exponential"],
    "pulp": ["linear"] * 4,
    "linopy": ["linear", "linear", "linear", "quadratic"],
}


def whole_in_cvxpy(two):
    x = cp.Variable(two.size, name="x")
    cost, constraints = _cvxpy_terms(two.first, x)
    for probability, scenario in zip(two.probabilities, two.scenarios, strict=True):
        own_cost, own_constraints = _cvxpy_terms(scenario, x)
        cost, constraints = cost + probability * own_cost, constraints + own_constraints
    return cp.Problem(cp.Minimize(cost) if two.first.sign > 0 else cp.Maximize(-cost), constraints)


def whole_stage(two):
    """Every stage as one, but for what its shape adds."""
    first, size, weighted = two.first, two.size, list(zip(two.probabilities, two.scenarios, strict=True))
    stages = [first, *two.scenarios]

    def joined(name, combine):
        shared = combine([getattr(each, name)[:size] for each in stages], axis=0)
        return np.concatenate([shared, *(getattr(each, name)[size:] for each in two.scenarios)])

    def stacked(matrices):
        return np.c_[
            np.vstack([each[:, :size] for each in matrices]), block_diag(*(each[:, size:] for each in matrices))
        ]

    squares = None
    if two.scenarios[0].squares is not None:
        parts = [probability**0.5 * each.squares for probability, each in weighted]
        squares = np.c_[stacked([part[:, :-1] for part in parts]), np.vstack(parts)[:, -1]]
    costs = [probability * each.cost for probability, each in weighted]
    return Stage(
        first.sign,
        np.concatenate([first.cost + sum(cost[:size] for cost in costs), *(cost[size:] for cost in costs)]),
        first.constant + sum(probability * each.constant for probability, each in weighted),
        stacked([each.matrix for each in stages]),
        np.concatenate([each.row_lower for each in stages]),
        np.concatenate([each.row_upper for each in stages]),
        joined("lower", np.max),
        joined("upper", np.min),
        joined("integer", np.any),
        squares=squares,
    )


def optimum(two):
    """Of the whole model, solved at once and without the adapters."""
    if two.scenarios[0].shape != "linear":
        return whole_in_cvxpy(two).solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    whole = whole_stage(two)
    rows, bounds = LinearConstraint(whole.matrix, whole.row_lower, whole.row_upper), Bounds(whole.lower, whole.upper)
    found = milp(whole.cost, constraints=rows, bounds=bounds, integrality=whole.integer, options={"mip_rel_gap": 0})
    return whole.sign * (found.fun + whole.constant)


def case_of(problem, oracle, expected):
    """The reference is itself a solver's answer, good to about 1e-7 of the costs, which are of size 10."""
    if "constraints" in problem:  # the judge reads dense rows
        problem = problem | {"constraints": [_dense(row, problem["dimension"]) for row in problem["constraints"]]}
    return Case(problem, [({"kind": oracle.kind}, oracle.answer)], expected, slack=1e-6, unit=10)


def _dense(row, dimension):
    a = np.zeros(dimension)
    a[row["a"]["indices"]] = row["a"]["values"]
    return row | {"a": a}


def seeded(package, seed, integer=False, whole=False):
    """A draw, the model that has its first stage, and the job's problem and oracle.

    Each shape comes with complete recourse and without. With `integer` or `whole`, the model is linear.
    """
    two = for_package(package, draw(seed, "linear" if integer or whole else SHAPES[package][seed // 2 % 4], integer))
    write = ALL_WRITERS[package]
    if whole:
        model = write(whole_stage(two), two.size)
        return two, model, *adapters.decompose(model, "x")
    problem = adapters.problem(model := write(two.first, two.size))
    models = [write(scenario, two.size) for scenario in two.scenarios]
    return two, model, problem, adapters.recourse(problem, models, "x", probabilities=two.probabilities)


def seeded_case(package, seed, integer=False, whole=False):
    two, _, problem, oracle = seeded(package, seed, integer, whole)
    return case_of(problem, oracle, optimum(two))
