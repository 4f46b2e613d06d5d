"""Pose a small model through each adapter, and compare the job's result with the modelling package's own solve."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

from cutplane import adapters, smps
from tests.support.cases import solved
from tests.support.rewritten_models import REWRITINGS, small_model, what_if
from tests.support.two_stage_models import SENSES, WRITERS, TwoStage, case_of, whole_stage


def by_recourse(two, write):
    problem = adapters.problem(write(two.first, two.size))
    models = [write(scenario, two.size) for scenario in two.scenarios]
    return problem, adapters.recourse(problem, models, "x", probabilities=two.probabilities, linking_cost="extra")


def by_copies(two, write):
    """Each scenario's model holds the first stage too."""
    models = [write(whole_stage(TwoStage(two.first, [each], [1.0], False)), two.size) for each in two.scenarios]
    problem = adapters.problem(models[0], "x")
    return problem, adapters.recourse(problem, models, "x", probabilities=two.probabilities, linking_cost="repeated")


def by_decompose(two, write):
    return adapters.decompose(write(whole_stage(two), two.size), "x")


def by_pricing(two, write):
    """The problem keeps one row of a linear model. With integers it keeps none, so that the hull has the optimum."""
    whole = whole_stage(two)
    kept = np.arange(len(whole.matrix)) < (not whole.integer.any())

    def with_rows(rows, **changes):
        sides = {"row_lower": whole.row_lower[rows], "row_upper": whole.row_upper[rows]}
        return write(replace(whole, matrix=whole.matrix[rows], **sides, **changes), two.size)

    problem = adapters.problem(with_rows(kept, integer=np.zeros_like(whole.integer)))
    return problem, adapters.pricing(problem, with_rows(~kept))


def by_arrays(two, write):
    size, subproblems = two.size, []
    for each in two.scenarios:
        matrix, cost = np.r_[each.matrix, np.eye(size, len(each.cost))], each.sign * each.cost
        sides = np.r_[each.row_lower, each.lower[:size]], np.r_[each.row_upper, each.upper[:size]]
        objective = {"sense": SENSES[each.sign], "constant": each.sign * each.constant, "linking_cost": cost[:size]}
        arrays = cost[size:], matrix[:, :size], matrix[:, size:], *sides, each.lower[size:], each.upper[size:]
        subproblems.append(adapters.Subproblem(*arrays, **objective))
    problem = adapters.problem(write(two.first, size))
    return problem, adapters.recourse(problem, subproblems, probabilities=two.probabilities)


def by_smps(two, write):
    with tempfile.TemporaryDirectory() as folder:
        for suffix, lines in _smps_lines(two).items():
            Path(folder, f"model.{suffix}").write_text("\n".join([*lines, "ENDATA", ""]))
        program = smps.read(Path(folder, "model.cor"))
    return program.problem, program.oracle()


def _smps_lines(two):
    """Each finite side is a row of its own. The core file holds the first scenario, and all their limits on x."""
    whole, size, sign = whole_stage(two), two.size, two.first.sign

    def in_rows(stage, prefix):
        found = {}
        for index, (row, *sides) in enumerate(stage.rows()):
            for kind, side in zip("GL", sides, strict=True):
                if np.isfinite(side):
                    found["RHS", f"{kind}{prefix}{index}"] = side
                    found |= {(f"C{column}", f"{kind}{prefix}{index}"): row[column] for column in np.flatnonzero(row)}
        return found

    def numbers(stage):
        cost = stage.cost + np.r_[two.first.cost, np.zeros(len(stage.cost) - size)]
        found = {(f"C{column}", "COST"): sign * each for column, each in enumerate(cost)}
        second = replace(stage, **{name: getattr(stage, name)[with_y] for name in ("matrix", "row_lower", "row_upper")})
        return found | {("RHS", "COST"): -sign * (stage.constant + two.first.constant)} | in_rows(second, "B")

    def entries(numbers, name):
        return [f"    {column} {row} {float(value)!r}" for (column, row), value in numbers.items() if column == name]

    stage, with_y = two.scenarios[0], two.scenarios[0].matrix[:, size:].any(axis=1)
    on_x = ~whole.matrix[:, size:].any(axis=1)
    first = replace(whole, matrix=whole.matrix[on_x], row_lower=whole.row_lower[on_x], row_upper=whole.row_upper[on_x])
    core = in_rows(first, "A") | numbers(stage)
    rows, columns = [row for column, row in core if column == "RHS" and row != "COST"], range(len(stage.cost))
    lines = ["NAME M", "OBJSENSE", "    MAX" if sign < 0 else "    MIN", "ROWS", " N COST"]
    lines += [*(f" {row[0]} {row}" for row in rows), "COLUMNS"]
    for column in columns:
        marks = [f"    M 'MARKER' '{mark}'" for mark in ("INTORG", "INTEND") if whole.integer[column]]
        lines += [*marks[:1], *entries(core, f"C{column}"), *marks[1:]]
    lines += ["RHS", *entries(core, "RHS"), "BOUNDS"]
    for column, lower, upper in zip(columns, whole.lower.tolist(), whole.upper.tolist(), strict=False):
        lines += [f" LO B C{column} {lower!r}" if lower > -np.inf else f" MI B C{column}"]
        lines += [f" UP B C{column} {upper!r}" if upper < np.inf else f" PL B C{column}"]
    scenarios = ["STOCH M", "SCENARIOS DISCRETE"]
    for index, (probability, each) in enumerate(zip(two.probabilities.tolist(), two.scenarios, strict=True)):
        scenarios += [f" SC S{index} ROOT {probability!r} LATER"]
        scenarios += [
            line for name in ("RHS", *(f"C{column}" for column in columns)) for line in entries(numbers(each), name)
        ]
    second_row = next(row for row in rows if row[1] == "B")
    periods = ["TIME M", "PERIODS", "    C0 COST NOW", f"    C{size} {second_row} LATER"]
    return {"cor": lines, "tim": periods, "sto": scenarios}


CURVED_ROUTES = [by_recourse, by_copies, by_decompose]
ROUTES = [*CURVED_ROUTES, by_pricing, by_arrays, by_smps]


def own_optimum(two, package):
    """The package solves the whole model, with no adapter. HiGHS's QP solver is less sure than Clarabel."""
    whole = whole_stage(two)
    package = package if whole.squares is None else "cvxpy"
    model = WRITERS[package](whole, two.size)
    if package == "cvxpy":
        return model.solve(cp.HIGHS, mip_rel_gap=0) if whole.squares is None else model.solve(cp.CLARABEL)
    if package == "pyomo":
        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
        return pyo.value(model.cost)
    model.setOptionValue("mip_rel_gap", 0)
    model.run()
    return model.getObjectiveValue()


def _package_and_routes(seed, two):
    return list(WRITERS)[seed % 3], ROUTES if two.scenarios[0].squares is None else CURVED_ROUTES


class Trial(NamedTuple):
    name: str
    model: TwoStage
    route: object
    package: str
    optimum: float

    def check(self):
        case = case_of(*self.route(self.model, WRITERS[self.package]), self.optimum)
        # A curved model forgives a point that is outside by 2e-8 of its size, which is 2e-5 once it is shifted by 1000.
        is_far = "shifted" in self.name and self.model.scenarios[0].squares is not None
        solved(replace(case, slack=2e-5) if is_far else case)


def trials(seed, every_pair=False):
    """The model by each route. Then each rewriting: three at a time by one route, or else alone by every route."""
    two, rng = small_model(seed), np.random.default_rng([seed, 1])
    package, routes = _package_and_routes(seed, two)
    optimum = own_optimum(two, package)
    for route in routes:
        yield Trial(f"{package} {route.__name__}", two, route, package, optimum)
    for group in np.sort(rng.permutation(len(REWRITINGS)).reshape(-1, 1 if every_pair else 3)):
        rewritten = two
        for index in group:
            rewritten = REWRITINGS[index](rewritten, rng)
        for route in routes if every_pair else [rng.choice(routes)]:
            name = " ".join([package, route.__name__, *(REWRITINGS[index].__name__ for index in group)])
            yield Trial(name, rewritten, route, package, rewritten.first.sign * optimum)


def check_what_if(client, seed):
    """Solve, change the model, and solve again: from the first job, and from nothing."""
    two = small_model(seed)
    changed = what_if(two, np.random.default_rng([seed, 2]))
    package, routes = _package_and_routes(seed, two)
    route = routes[seed // 3 % len(routes)]
    before = client.solve(*route(two, WRITERS[package]))
    posed, optimum = route(changed, WRITERS[package]), own_optimum(changed, package)
    for job in (client.solve(*posed, warm_start=before.id), client.solve(*posed)):
        assert job.status == "optimal", (package, route.__name__, job.status, job.message)
        assert abs(job.objective - optimum) <= 1e-5 * max(1, abs(optimum)), (
            package,
            route.__name__,
            job.objective,
            optimum,
        )
