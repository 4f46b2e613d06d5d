"""Small seeded two-stage models, and ways to rewrite one that leave its optimum as it is.

All the scenarios of a model have one shape and the same bounds on y, so that it can be written in SMPS too. They may
put their own costs and bounds on x.
"""

from dataclasses import replace

import numpy as np

from tests.support.two_stage_models import Stage, TwoStage


def small_model(seed):
    """Feasible, since it is built around one point. One in five is quadratic, and one in five has integers."""
    rng = np.random.default_rng([seed, 0])
    size, own, rows, count = rng.integers(1, 4), rng.integers(1, 4), rng.integers(1, 4), rng.integers(2, 4)
    x, y = rng.integers(-3, 7, size).astype(float), rng.uniform(-2, 4, own)
    lower, upper = x - rng.integers(0, 6, size), x + rng.integers(1, 6, size)
    matrix = _entries(rng, rng.integers(0, 2) * (size > 1), size)
    is_open = rng.random((2, size)) < 0.15  # and left to the scenarios
    first = Stage(
        1,
        _entries(rng, size) * (rng.random(size) < 0.8),
        rng.normal(0, 10),
        matrix,
        np.full(len(matrix), -np.inf),
        matrix @ x + 1,
        np.where(is_open[0], -np.inf, lower),
        np.where(is_open[1], np.inf, upper),
        (rng.random(size) < 0.7) & (seed % 5 == 1),
    )
    used = rng.random((rows, size + own)) < 0.7
    used[np.arange(rows), size + rng.integers(own, size=rows)] = used[0, 0] = True
    kinds, signs = rng.choice(4, rows, p=[0.35, 0.35, 0.15, 0.15]), rng.choice([-1, 1], own)
    # y is left open only on the side on which it costs more.
    y_is_open = rng.random(own) < 0.5
    y_lower = np.where(y_is_open & (signs < 0), -np.inf, y - rng.uniform(0.5, 3, own))
    y_upper = np.where(y_is_open & (signs > 0), np.inf, y + rng.uniform(0.5, 3, own))
    scenarios = []
    for index in range(count):
        matrix = _entries(rng, *used.shape) * used
        activity, slack = matrix @ np.r_[x, y], rng.uniform(0.1, 2, (2, rows)) * (kinds != 3)
        limits = np.where(is_open | (rng.random((2, size)) < 0.2), [lower, upper], [[-np.inf], [np.inf]])
        if index == 1 and rng.random() < 0.15:
            limits[:, 0] = x[0]
        # A price that is 0 in this scenario, or another.
        x_cost = rng.choice([0, -1, 0.5], size, p=[0.7, 0.15, 0.15]) * first.cost
        scenario = Stage(
            1,
            np.r_[x_cost, signs * abs(_entries(rng, own))],
            rng.normal(0, 10),
            matrix,
            np.where(kinds == 1, -np.inf, activity - slack[0]),
            np.where(kinds == 0, np.inf, activity + slack[1]),
            np.r_[limits[0], y_lower],
            np.r_[limits[1], y_upper],
            np.zeros(size + own, bool),
            squares=_entries(rng, 1, size + own + 1) / 2 if seed % 5 == 3 else None,
        )
        scenarios.append(scenario)
    return TwoStage(first, scenarios, rng.dirichlet(np.full(count, 3)), complete=False)


def _entries(rng, *shape):
    return rng.choice([-1, 1], shape) * rng.uniform(0.2, 3, shape).round(1)


def _each_stage(two, change):
    return replace(two, first=change(two.first), scenarios=[change(each) for each in two.scenarios])


def _substituted(two, order=None, factors=1.0, shifts=0.0):
    """In terms of u, where v[order] = factors·u + shifts."""
    count = len(two.scenarios[0].cost)
    order = np.arange(count) if order is None else order

    def change(stage):
        columns, factor, shift = (np.broadcast_to(each, count)[: len(stage.cost)] for each in (order, factors, shifts))
        cost, matrix = stage.cost[columns], stage.matrix[:, columns]
        bounds = np.sort([(bound[columns] - shift) / factor for bound in (stage.lower, stage.upper)], axis=0)
        squares = stage.squares
        if squares is not None:
            squares = np.c_[squares[:, columns] * factor, squares[:, -1] + squares[:, columns] @ shift]
        sides = (side - matrix @ shift for side in (stage.row_lower, stage.row_upper))
        constant, integer = stage.constant + cost @ shift, stage.integer[columns]
        return Stage(stage.sign, cost * factor, constant, matrix * factor, *sides, *bounds, integer, squares=squares)

    return _each_stage(two, change)


def _with_rows(stage, order, factors=1.0):
    matrix = stage.matrix[order] * np.reshape(factors, (-1, 1))
    return replace(
        stage, matrix=matrix, row_lower=stage.row_lower[order] * factors, row_upper=stage.row_upper[order] * factors
    )


def _some_variables(two, rng):
    return rng.random(len(two.scenarios[0].cost)) < 0.5


def scenarios_reordered(two, rng):
    return replace(two, scenarios=two.scenarios[1:] + two.scenarios[:1], probabilities=np.roll(two.probabilities, -1))


def rows_reordered(two, rng):
    return _each_stage(two, lambda stage: _with_rows(stage, np.arange(len(stage.matrix))[::-1]))


def variables_reordered(two, rng):
    own = len(two.scenarios[0].cost) - two.size
    return _substituted(two, order=np.r_[rng.permutation(two.size), two.size + rng.permutation(own)])


def bounds_as_rows(two, rng):
    def change(stage):
        count = len(stage.cost)
        none = np.full(count, np.inf)
        return replace(
            stage,
            matrix=np.r_[stage.matrix, np.eye(count), np.eye(count)],
            row_lower=np.r_[stage.row_lower, stage.lower, -none],
            row_upper=np.r_[stage.row_upper, none, stage.upper],
            lower=-none,
            upper=none,
        )

    return _each_stage(two, change)


def huge_for_no_bound(two, rng):
    def change(stage):
        sides = {name: getattr(stage, name) for name in ("row_lower", "row_upper", "lower", "upper")}
        return replace(stage, **{name: np.nan_to_num(side, posinf=1e10, neginf=-1e10) for name, side in sides.items()})

    return _each_stage(two, change)


def negated(two, rng):
    return _substituted(two, factors=np.where(_some_variables(two, rng), -1.0, 1.0))


def shifted(two, rng):
    return _substituted(two, shifts=_some_variables(two, rng) * rng.choice([-1000.0, -50.0, 7.0, 1000.0]))


def maximised(two, rng):
    return _each_stage(two, lambda stage: replace(stage, sign=-stage.sign))


def in_other_units(two, rng):
    """Some variables, as in bytes for gigabytes, and some rows likewise. A square is in the unit's square."""
    unit = rng.choice([1e-9, 1e-6, 1e-3, 1e3, 1e6, 1e9] if two.scenarios[0].squares is None else [1e-4, 1e4])
    chosen = _some_variables(two, rng)
    chosen[: two.size] &= ~two.first.integer
    two = _substituted(two, factors=np.where(chosen, unit, 1.0))
    factors = np.where(rng.random(len(two.scenarios[0].matrix) + len(two.first.matrix)) < 0.5, 1 / unit, 1.0)
    return _each_stage(two, lambda stage: _with_rows(stage, slice(None), factors[: len(stage.matrix)]))


REWRITINGS = [
    scenarios_reordered,
    rows_reordered,
    variables_reordered,
    bounds_as_rows,
    huge_for_no_bound,
    negated,
    shifted,
    maximised,
    in_other_units,
]


def what_if(two, rng):
    """The model with one change, after which it is still feasible and bounded."""
    index = rng.integers(len(two.scenarios))
    stage, column = two.scenarios[index], rng.integers(two.size)
    match rng.integers(5):
        case 0:  # the subproblems' answers still hold
            return replace(two, first=replace(two.first, cost=two.first.cost + rng.normal(size=two.size)))
        case 1:
            return replace(two, probabilities=rng.dirichlet(np.ones(len(two.scenarios))))
        case 2:
            stage = replace(stage, cost=stage.cost * rng.uniform(0.2, 3, len(stage.cost)))
        case 3:  # this shows only where the row binds
            extra = 3 * (np.arange(len(stage.matrix)) == rng.integers(len(stage.matrix)))
            stage = replace(stage, row_lower=stage.row_lower - extra, row_upper=stage.row_upper + extra)
        case 4:  # this shows only away from the variable's lower bound, as for a plant that was not built
            gain = rng.uniform(1, 9) * (np.arange(len(stage.cost)) == column)
            least = max(each.lower[column] for each in (two.first, *two.scenarios))
            stage = replace(stage, cost=stage.cost - gain, constant=stage.constant + gain.sum() * least)
    return replace(two, scenarios=[stage if place == index else each for place, each in enumerate(two.scenarios)])
