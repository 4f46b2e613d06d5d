"""Seeded two-stage models with integer recourse, and a judge that compares a job with HiGHS on the whole model.

A model is drawn twice from one seed. The adapters get it as people write it, with big Ms, 1e10 for no bound and rows
in odd units. The reference gets the same feasible set in small numbers, with which HiGHS can be trusted.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from cutplane import adapters
from tests.support.two_stage_models import Stage, TwoStage, in_highspy, in_pyomo, whole_stage

LINKING = ["binary", "integer", "binary", "continuous", "binary"]
_MOST_MADE = 9.0  # of what a binary variable switches on, so no M need be larger
_TOLERANCE = 1e-5


def draw(seed, linking, count=None, plain=False):
    rng = np.random.default_rng(seed)
    big_m, no_bound, odd_units = 10.0 ** rng.choice([1, 1, 4, 6, 7]), rng.choice([np.inf, 1e10]), rng.random() < 0.25
    size, idle, count = (
        rng.integers(1, 6),
        rng.integers(2),
        count or rng.choice([1, 2, 3, 4, 36], p=[0.24] * 4 + [0.04]),
    )
    first, x = _first_stage(rng, linking, size, idle)
    style = rng.choice(["complete", "feasible", "any"], p=[0.35, 0.4, 0.25])
    switches = np.flatnonzero(first.integer & (first.lower == 0))
    scenarios = [_scenario(rng, x, size, switches, style, _MOST_MADE if plain else big_m) for _ in range(count)]
    probabilities = rng.dirichlet(np.ones(count))
    if not plain:
        scenarios = [_as_written(rng, each, len(x), no_bound, odd_units) for each in scenarios]
    return TwoStage(first, scenarios, probabilities, style == "complete")


def _first_stage(rng, linking, size, idle):
    """The `idle` variable, if there is one, is continuous and in no scenario."""
    cost = rng.normal(0.5, 3, size + idle).round(2)
    integer = np.arange(size + idle) < size
    lower, upper = np.zeros(size + idle), np.where(integer, 1.0, 4.0)
    if linking != "binary":
        wide = (rng.random(size + idle) < 0.6) | (np.arange(size + idle) == 0)
        lower[wide], upper[wide] = rng.choice([0, 0, -2], wide.sum()), rng.integers(2, 6, wide.sum())
        integer &= ~wide | (linking == "integer")
    x = rng.integers(lower, upper + 1).astype(float)
    if linking != "binary":
        upper[wide & (cost > 0.5) & (rng.random(len(x)) < 0.3)] = np.inf
    matrix = _entries(rng, rng.integers(3), len(x))
    matrix = matrix[np.count_nonzero(matrix, axis=1) > 1]
    sides = _sides(rng, matrix @ x, equations=0.05)
    return Stage(rng.choice([1, -1]), cost, rng.normal(0, 10), matrix, *sides, lower, upper, integer), x


def _entries(rng, rows, columns):
    return rng.integers(-4, 5, (rows, columns)) * rng.choice([0, 0.5, 1], (rows, columns), p=[0.3, 0.2, 0.5])


def _sides(rng, activity, equations):
    kind = rng.choice(4, len(activity), p=[0.4, 0.4, 0.2 - equations, equations])
    below, above = rng.integers(0, 12, (2, len(activity))) / 4 * (kind != 3)
    return np.where(kind == 1, -np.inf, activity - below), np.where(kind == 0, np.inf, activity + above)


def _scenario(rng, x, size, switches, style, big_m):
    """Unless the style is "any", its rows hold at x. Its y are those of the rows, two outputs, a switch and slacks."""
    rows, own = rng.integers(1, 5), rng.integers(1, 6)
    integer = (rng.random(own) < 0.7) | (np.arange(own) == 0)
    is_binary, cost = integer & (rng.random(own) < 0.5), rng.normal(0, 3, own).round(2)
    lower = np.where(is_binary, 0.0, rng.choice([0, 0, -3, -1.5], own))
    upper = np.where(is_binary, 1.0, rng.choice([2, 4.5, 7], own))
    y = rng.integers(np.ceil(lower), np.floor(upper) + 1)
    # A variable is left open only on the side on which it costs more, so the scenario is bounded.
    is_open = ~is_binary & (rng.random(own) < 0.4)
    lower, upper = np.where(is_open & (cost < 0), -np.inf, lower), np.where(is_open & (cost > 0), np.inf, upper)
    T, W = _entries(rng, rows, len(x)) * (np.arange(len(x)) < size), _entries(rng, rows, own)
    T[0, 0], W[:, 0] = 1, np.where(W[:, 0] == 0, 2, W[:, 0])
    shift = rng.choice([0, 0, 0.5, 1, 9], rows) * (style == "any")
    row_lower, row_upper = _sides(rng, T @ x + W @ y + shift, equations=0.15)

    # Two outputs share a market. One has the scenario's switch, and the other a first-stage one if there is any.
    matrix = np.block(
        [[T, W, np.zeros((rows, 3))], [np.zeros((3, len(x) + own)), np.array([[1, 1, 0], [1, 0, -big_m], [0, 1, 0]])]]
    )
    matrix[-1, rng.choice(switches) if len(switches) else -1] = -big_m
    row_lower, row_upper = np.r_[row_lower, [-np.inf] * 3], np.r_[row_upper, rng.uniform(1, _MOST_MADE), 0, 0]
    cost, integer = np.r_[cost, -rng.uniform(0, 2, 2), rng.uniform(0, 6)], np.r_[integer, False, False, True]
    lower, upper = np.r_[lower, 0, 0, 0], np.r_[upper, np.inf, np.inf, 1]
    if style == "complete":
        slacks = np.eye(rows + 3, rows)
        matrix, cost = np.c_[matrix, slacks, -slacks], np.r_[cost, rng.uniform(3, 15, 2 * rows)]
        lower, upper = np.r_[lower, np.zeros(2 * rows)], np.r_[upper, np.full(2 * rows, np.inf)]
        integer = np.r_[integer, np.zeros(2 * rows, bool)]
    none, free = np.zeros(len(x)), np.full(len(x), np.inf)
    columns = np.r_[-free, lower], np.r_[free, upper], np.r_[none != 0, integer]
    return Stage(rng.choice([1, -1]), np.r_[none, cost], rng.normal(0, 10), matrix, row_lower, row_upper, *columns)


def _as_written(rng, stage, size, no_bound, odd_units):
    units = 10.0 ** rng.integers(-5, 4, len(stage.matrix)) if odd_units else np.ones(len(stage.matrix))
    limit = np.where(np.arange(len(stage.cost)) < size, np.inf, no_bound)
    return replace(
        stage,
        matrix=units[:, None] * stage.matrix,
        row_lower=units * stage.row_lower,
        row_upper=units * stage.row_upper,
        lower=np.maximum(stage.lower, -limit),
        upper=np.minimum(stage.upper, limit),
    )


def in_cvxpy(stage, size):
    is_binary = stage.integer & (stage.lower == 0) & (stage.upper == 1)
    parts = []
    for name, part in (("x", slice(size)), ("y", slice(size, None))):
        marks = {"boolean": is_binary[part], "integer": (stage.integer & ~is_binary)[part]}
        attributes = {mark: (np.flatnonzero(which),) for mark, which in marks.items() if which.any()}
        if length := len(is_binary[part]):
            parts.append(cp.Variable(length, name=name, **attributes))
    v, rows = cp.hstack(parts), np.r_[stage.matrix, np.eye(len(stage.cost))[~is_binary]]
    lower, upper = np.r_[stage.row_lower, stage.lower[~is_binary]], np.r_[stage.row_upper, stage.upper[~is_binary]]
    constraints = [
        sign * rows[finite] @ v <= sign * side[finite]
        for sign, side in ((-1, lower), (1, upper))
        if (finite := np.isfinite(side)).any()
    ]
    cost = stage.cost @ v + stage.constant
    return cp.Problem(cp.Minimize(cost) if stage.sign > 0 else cp.Maximize(-cost), constraints)


WRITERS = {"highspy": in_highspy, "pyomo": in_pyomo, "cvxpy": in_cvxpy}


def least_cost(whole, x=()):
    """As a minimisation, with the first stage at x if that is given. Infinite if there is no solution."""
    lower, upper = np.r_[x, whole.lower[len(x) :]], np.r_[x, whole.upper[len(x) :]]
    lower, upper = np.where(whole.integer, np.ceil(lower), lower), np.where(whole.integer, np.floor(upper), upper)
    rows = LinearConstraint(whole.matrix, whole.row_lower, whole.row_upper)
    found = milp(
        whole.cost, constraints=rows, bounds=Bounds(lower, upper), integrality=whole.integer, options={"mip_rel_gap": 0}
    )
    assert found.status in (0, 2), found.message
    return found.fun + whole.constant if found.success else np.inf


@dataclass
class Trial:
    """One model through one adapter. `whole` is the reference."""

    linking: str
    whole: Stage
    problem: dict
    oracle: adapters.Recourse
    scenarios: list | None  # their numbers of variables, unless the model was given in one piece

    @classmethod
    def of(cls, seed, count=None, **options):
        linking, write = LINKING[seed % 5], list(WRITERS.values())[seed % 3]
        two, whole = draw(seed, linking, count), whole_stage(draw(seed, linking, count, plain=True))
        if seed % 4 == 3:
            return cls(linking, whole, *adapters.decompose(write(whole_stage(two), two.size), "x", **options), None)
        problem = adapters.problem(write(two.first, two.size))
        models = [write(scenario, two.size) for scenario in two.scenarios]
        oracle = adapters.recourse(problem, models, "x", probabilities=two.probabilities, **options)
        return cls(linking, whole, problem, oracle, [len(each.cost) - two.size for each in two.scenarios])

    def solved(self, client, *oracles, closes=True, **fields):
        """The job, once everything that it reported is checked. With binary linking it must end as HiGHS does."""
        events = []
        job = client.solve(self.problem, *oracles or [self.oracle], on_event=events.append, **fields)
        optimum = least_cost(self.whole)
        expected = "optimal" if optimum < np.inf else "infeasible"
        allowed = [expected] if closes and self.linking == "binary" else [expected, "stalled"]
        assert job.status in allowed, f"{job.status}, not {expected}: {job.message}"
        slack = _TOLERANCE * (1 + abs(optimum)) if optimum < np.inf else 0
        for event in [*(each for each in events if hasattr(each, "lower_bound")), job]:
            proved, attained = (event.lower_bound, event.upper_bound)[:: self.whole.sign]
            assert proved is None or self.whole.sign * proved <= optimum + slack, f"{event} against {optimum}"
            assert attained is None or self.whole.sign * attained >= optimum - slack, f"{event} against {optimum}"
        if job.status == "optimal":
            assert abs(self.whole.sign * job.objective - optimum) <= slack
        if job.x is not None:
            self._check_plan(job)
        return job

    def _check_plan(self, job):
        """The plan and the scenarios' solutions are one solution of the whole model, at the job's objective."""
        whole, solutions = self.whole, self.oracle.solutions(job.x)
        if self.scenarios is None:
            solutions = [{name: value for each in solutions for name, value in each.items()}]
        sizes = self.scenarios or [len(whole.cost) - len(job.x)]
        v = np.r_[job.x, [each[f"y[{k}]"] for each, size in zip(solutions, sizes, strict=True) for k in range(size)]]
        assert (v == np.round(v))[whole.integer].all()
        values = np.r_[whole.matrix @ v, v]
        assert (np.r_[whole.row_lower, whole.lower] - _TOLERANCE <= values).all()
        assert (values <= np.r_[whole.row_upper, whole.upper] + _TOLERANCE).all()
        cost = whole.sign * (whole.cost @ v + whole.constant)
        assert abs(cost - job.objective) <= _TOLERANCE * (1 + abs(cost)), f"it costs {cost}, not {job.objective}"
