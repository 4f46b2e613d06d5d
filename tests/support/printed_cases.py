"""Honest oracles that print few digits. Each optimum is that of the exact oracle, from HiGHS or a closed form."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from tests.support.cases import Case, Record, function, judged, polyhedron, quadratic

FORMATS = {"6 digits": ".6g", "6 decimals": ".6f", "4 decimals": ".4f"}


def printed(document, form):
    if isinstance(document, dict):
        return {name: printed(value, form) for name, value in document.items()}
    if isinstance(document, list | np.ndarray):
        return [printed(entry, form) for entry in document]
    return float(f"{document:{form}}") if isinstance(document, float) else document


def printing(case, form):
    def through_text(answer):
        return lambda query: printed(answer(query), form)

    return replace(case, oracles=[(settings, through_text(answer)) for settings, answer in case.oracles])


def planes(slopes, offsets):
    def highest(x):
        piece = (slopes @ x + offsets).argmax()
        return slopes[piece] @ x + offsets[piece], slopes[piece]

    return function(highest)


def lowest_of_planes(slopes, offsets, side, cost=0.0):
    n = slopes.shape[1]
    epigraph = np.c_[slopes, -np.ones(len(slopes))]
    return linprog(np.r_[cost + np.zeros(n), 1], epigraph, -offsets, bounds=[(-side, side)] * n + [(None, None)]).fun


def exact_case(seed):
    """A maximum of planes, a sum of two such, a bowl, a polyhedron or a hull, in either sense and on any scale."""
    rng = np.random.default_rng([20, seed])
    n, side, scale = int(rng.choice([1, 2, 2, 3, 6])), float(rng.choice([5, 5, 100])), rng.choice([0.1, 1, 1, 300])
    slopes, offsets = rng.integers(-90, 91, (3 * n - 1, n)) / 7 * scale, rng.integers(-40, 41, 3 * n - 1) / 3 * scale
    problem, cost, sort = {"dimension": n, "lower": -side, "upper": side}, rng.normal(size=n), seed % 8
    if sort < 4:
        return Case(problem, [planes(slopes, offsets)], lowest_of_planes(slopes, offsets, side))
    if sort == 4:
        other = rng.normal(size=(2, n)), rng.normal(size=2)
        sums = (slopes[:, None] + other[0]).reshape(-1, n), (offsets[:, None] + other[1]).ravel()
        parts = planes(slopes, offsets)[1], planes(*other)[1]
        both = {"kind": "subgradient"}, lambda query: {"components": [part(query) for part in parts]}
        return Case(problem | {"objective": cost}, [both], lowest_of_planes(*sums, side, cost))
    if sort == 5:
        center = rng.uniform(-3, 3, n)
        free = {"dimension": n} if rng.random() < 0.5 else problem
        return Case(free | {"objective": cost}, [quadratic(center)], cost @ center - cost @ cost / 4)
    if sort == 6:
        a, b = slopes, abs(offsets) + scale
        return Case(problem | {"objective": cost}, [polyhedron(a, b)], linprog(cost, a, b, bounds=(-side, side)).fun)
    members = rng.uniform(-4, 4, (5 * n, n))
    row = {"a": (row := rng.normal(size=n)), "upper": row @ members.mean(axis=0)}
    best = linprog(members @ cost, [members @ row["a"]], [row["upper"]], [np.ones(5 * n)], [1]).fun
    hull = {"kind": "optimization"}, lambda query: {"point": members[(members @ query["direction"]).argmax()]}
    return Case(problem | {"objective": cost, "constraints": [row]}, [hull], best)


def last_place(size, form):
    return 10.0 ** (np.floor(np.log10(size)) - 5) if form.endswith("g") else 10.0 ** -int(form[1])


def ends_within_its_rounding(case, form, units=20):
    """Run it, and check that nothing is accused and that the bounds hold the optimum within so many last places.

    A function's bounds must hold outright. A set's short numbers can't be told from exact data until they clash.
    """
    (settings, _), problem, record = case.oracles[0], case.problem, Record()
    if is_function := settings["kind"] == "subgradient":
        unit = last_place(max(abs(case.optimum), 1), form)
    else:
        unit = last_place(problem["upper"], form) * abs(problem["objective"]).sum()
    slack = (0.5 if is_function else units) * unit / max(1, abs(case.optimum))
    run = judged(replace(printing(case, form), slack=slack), record=record)
    assert not run.result()["warnings"] and run.result()["certified"]
    assert run.outcome.status == "optimal" or "prints only" in run.outcome.message, run.outcome
    return run, unit
