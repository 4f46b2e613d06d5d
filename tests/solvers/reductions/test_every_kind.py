"""One suite for all the kinds of oracle."""

from dataclasses import replace

import numpy as np
import pytest

from solvers import describe_methods
from tests.support.cases import Case, Record, ball, distance_l1, drive, plain, polyhedron, quadratic, solved
from tests.support.weak_cases import SET_KINDS, Ball, Cube, Shape, values

KINDS = [*SET_KINDS, "evaluation"]
CUTTING_PLANE_METHODS = [method["name"] for method in describe_methods() if len(method["oracle_kinds"]) == 8]
STOP = {"absolute_gap": 1e-5, "max_oracle_calls": 20_000}
LOOSE = {"absolute_gap": 2e-3}
UNIT_BALL = Ball([0, 0, 0], 1)


def posed(oracles, optimum, n=3, **problem):
    inside = {"interior_point": np.zeros(n), "inner_radius": 0.2}
    is_estimated = any(settings["kind"] in ("membership", "validity", "evaluation") for settings, _ in oracles)
    slack = 1e-6 if is_estimated else 1e-9  # an estimated bound is promised only to the oracle's tolerance
    return Case({"dimension": n, "lower": -3, "upper": 4} | inside | problem, oracles, optimum, STOP, slack)


def on_sets(kind):
    """Minimise −x₀ − x₁ − x₂ over the unit ball, unless stated."""
    sphere, cube, down = UNIT_BALL.seen_by(kind), Cube(-1, 1).seen_by(kind), [-1, -1, -1]
    return {
        "a ball": posed([sphere], -(3**0.5), objective=down),
        "a cube's corner": posed([cube], -3, objective=down),
        "a cube's face, maximising": posed([cube], 3, objective=[0, 2, 0], constant=1, sense="maximize"),
        "one variable": posed([Cube(-1, 0.7).seen_by(kind)], -0.7, n=1, objective=[-1]),
        "a bound": posed([sphere], -0.28 - 0.96 * 2**0.5, objective=down, upper=[0.28, 4, 4]),
        "a fixed variable": posed([sphere], -(2**0.5), objective=down, lower=[0, -3, -3], upper=[0, 4, 4]),
        "a constraint": posed(
            [sphere], -0.5 - 0.875**0.5, objective=down, constraints=[{"a": [1, 1, 0], "upper": 0.5}]
        ),
        "an equation": posed(
            [sphere], -(2**0.5), objective=down, constraints=[{"a": [1, 0, 0], "lower": 0, "upper": 0}]
        ),
        "a start on the bounds": posed([sphere], -(2**0.5), objective=[-1, -1, 1], lower=0),
        "free variables": posed([sphere], -(3**0.5), objective=down, lower=None, upper=None),
        "a function": posed([sphere, quadratic(np.array([2, 1, 2]))], 4),
        "an optimum inside": posed([cube, distance_l1(np.array([0.3, -0.2, 0.6]))], 0),
        "values only": posed([cube, values(lambda x: abs(x - [2, 0.5, -3]).sum())], 3),
        "another set": posed([cube, ball(np.zeros(3), 1.25)], -2.75, objective=[-2, -1, 0]),
        "two on subsets": posed(
            [Ball([0, 0], 1).seen_by(kind, variables=[2, 0]), Cube(-1, 0.6).seen_by(kind, variables=[1, 2])],
            -2,
            objective=down,
        ),
        "no objective": posed([sphere, polyhedron([[-1, -1, 0]], [-1.3])], 0),
        "an empty set": posed([sphere, polyhedron([[-1, -1, 0]], [-1.5])], "infeasible", objective=down),
    }


def l1(center):
    return values(lambda x: abs(x - center).sum())


SIMPLEX = {"lower": 0, "constraints": [{"a": [1, 1, 1], "lower": 1, "upper": 1}]}
ON_VALUES = {
    "smooth": posed([values(lambda x: ((x - [0.3, -0.7, 1.1]) ** 2).sum())], 0),
    "a start on kinks": posed([values(lambda x: abs(x).max())], 0, start=[1, 1, -1]),
    "a start that is optimal": posed([l1(0)], 0),
    "a flat bottom": posed([values(lambda x: max(0, abs(x).sum() - 1))], 0),
    "a corner of the bounds": posed([l1([5, -5, 5])], 4),
    "a simplex": posed([l1([2, 0.5, -1])], 2.5, **SIMPLEX),
    "an equation as two inequalities": posed(
        [l1([1, 1, 0])], 1, constraints=[{"a": [1, 1, 0], "upper": 1}, {"a": [1, 1, 0], "lower": 1}]
    ),
    "every variable fixed": posed([l1(0)], 3, lower=1, upper=1),
    "free variables": posed([l1([130.5, -41, 0])], 0, lower=None, upper=None),
    "large values": replace(posed([values(lambda x: 1e9 + 1e6 * abs(x - 0.3).sum())], 1e9), stop={}),
    "small values": replace(
        posed([values(lambda x: 1e-9 * (1 + abs(x - 0.3).sum()))], 1e-9), stop={"absolute_gap": 0}, unit=1e-9
    ),
    "columns of different scale": posed(
        [values(lambda x: abs(x * [1e3, 1, 1e-3] - 0.3).sum())], 0, lower=[-1e-3, -1, -1e3], upper=[1e-3, 1, 1e3]
    ),
    "maximising with weights and subsets": posed(
        [
            values(lambda x: -abs(x[0] - 1) - x[1] ** 2, variables=[0, 1], weight=2),
            values(lambda x: -abs(x[0] + 1) - abs(x[1]), variables=[0, 2]),
        ],
        -2,
        sense="maximize",
    ),
}


def typical(kind):
    """Two variables, with a constraint that binds and an oracle of another kind."""
    weak = l1([2, 1]) if kind == "evaluation" else Ball([0, 0], 1).seen_by(kind)
    other = ball(np.zeros(2), 1) if kind == "evaluation" else distance_l1(np.array([2, 1]))
    return posed([weak, other], 1.6, n=2, constraints=[{"a": [1, 0], "upper": 0.6}])


@pytest.mark.parametrize("kind", SET_KINDS)
@pytest.mark.parametrize("name", on_sets("membership"))
def test_sets(name, kind):
    result = solved(on_sets(kind)[name], **LOOSE).result()
    assert result["warnings"] == []
    assert result["certified"] == (kind != "membership" and name != "values only")


@pytest.mark.parametrize("kind", SET_KINDS)
def test_reaches_the_default_gap(kind):
    solved(on_sets(kind)["a constraint"], absolute_gap=1e-6)


class Simplex(Shape):
    def contains(self, x):
        return (x >= 0).all() and abs(x.sum() - 1) < 1e-9 and x[0] <= 0.6

    def furthest(self, direction):
        corners = np.array([[0, 1, 0], [0, 0, 1], [0.6, 0.4, 0], [0.6, 0, 0.4]])
        return corners[(corners @ direction).argmax()]


@pytest.mark.parametrize(("kind", "radius"), [("membership", 0.2), ("validity", 0.2), ("validity", None)])
def test_a_set_that_lies_within_the_equations(kind, radius):
    problem = SIMPLEX | {"objective": [1, 2, 3], "interior_point": [0.3, 0.3, 0.4], "inner_radius": radius}
    solved(posed([Simplex().seen_by(kind)], 1.4, **problem))


def test_a_validity_oracle_exposes_a_false_ball():
    case = on_sets("validity")["a ball"].posed(inner_radius=2)
    status, message = drive(case, case.job(), Record()).outcome
    assert status == "failed" and "`interior_point`" in message


def test_projections_from_far_downhill_close_in_quickly():
    case = posed([Ball([0.5, -1, 0.2], 0.7).seen_by("projection")], -1.1 - 2.1, objective=[1, 2, 2])
    assert solved(case).progress.oracle_calls <= 12


@pytest.mark.parametrize("name", ON_VALUES)
def test_values(name):
    result = solved(ON_VALUES[name]).result()
    assert (result["warnings"], result["certified"]) == ([], False)


@pytest.mark.parametrize("kind", ["membership", "projection", "optimization", "evaluation"])
@pytest.mark.parametrize("method", CUTTING_PLANE_METHODS)
def test_every_method_takes_it(method, kind):
    solved(typical(kind), method, **LOOSE)


@pytest.mark.parametrize("kind", KINDS)
def test_resumes_in_the_middle_of_a_reduction(kind):
    case, record = typical(kind), Record()
    job, calls = case.job(**LOOSE), 23 if kind in ("membership", "validity") else 3
    while not (run := drive(case, job, record, calls)).outcome:
        assert plain([tuple(query) for query in drive(case, job, record, 0).ask()]) == plain(
            [tuple(query) for query in run.ask()]
        )
    solved(case, record=record, **LOOSE)
    asked = [repr((call.oracle, call.query)) for call in record.journal]
    assert len(set(asked)) == len(asked)


@pytest.mark.parametrize("kind", KINDS)
def test_warm_start_begins_from_the_earlier_answers(kind):
    case, first = typical(kind), Record()
    solved(case, record=first, **LOOSE)
    solved(case, record=Record(inherited=first.journal), **LOOSE)
