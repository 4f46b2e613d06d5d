import copy
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from cutplane.verify import verify


def certificate(problem, cuts, kind="separation", components=0, **claim):
    oracle = {"name": "0", "kind": kind, "variables": None, "weight": 1, "components": components}
    cuts = [{"oracle": "0", "call": call, "tag": None, **cut} for call, cut in enumerate(cuts, 1)]
    return {"format": 1, "problem": problem, "oracles": [oracle], "certified": True, "cuts": cuts, **claim}


def tangent(x, value, slope, multiplier, component=0):
    return {"x": [x], "value": value, "subgradient": [slope], "multiplier": multiplier, "component": component}


def absolute_value():
    """min |x − 1| + 3 over the whole line."""
    cuts = [tangent(4, 3, 1, 0.5), tangent(-1, 2, -1, 0.5)]
    return certificate({"dimension": 1, "constant": 3}, cuts, "subgradient", 1, bound=3)


def triangle():
    """max x + y with x ≤ 1 from an oracle and y − x ≤ 2 as a constraint."""
    row = {"a": {"indices": [1, 0], "values": [1, -1]}, "lower": None, "upper": 2}
    problem = {"dimension": 2, "sense": "maximize", "objective": [1, 1], "constraints": [row]}
    cuts = [{"a": [1, 0], "b": 1, "multiplier": 2}]
    return certificate(problem, cuts, bound=4, constraints=[{"index": 0, "multiplier": 1}])


def changed(document, path, value):
    part = document = copy.deepcopy(document)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    return document


def paths(part, prefix=()):
    for key in part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ():
        yield (*prefix, key)
        yield from paths(part[key], (*prefix, key))


@pytest.mark.parametrize(
    ("document", "claim", "tighter"), [(absolute_value(), "at least 3", math.inf), (triangle(), "at most 4", 0)]
)
def test_the_exact_bound_holds_and_the_next_double_does_not(document, claim, tighter):
    assert verify(document).holds
    assert claim in verify(document).message
    refused = verify(document | {"bound": math.nextafter(document["bound"], tighter)})
    assert not refused
    assert "weaker than the claimed" in refused.message


@pytest.mark.parametrize("seed", range(10))
def test_the_duals_of_a_linear_program_prove_its_optimum_and_no_more(seed):
    rng = np.random.default_rng(seed)
    rows, sides, cost = rng.normal(size=(30, 8)), rng.uniform(1, 2, 30), rng.normal(size=8)
    solved = linprog(cost, rows, sides, bounds=(-1, 1))
    used = zip(rows.tolist(), sides.tolist(), (-solved.ineqlin.marginals).tolist(), strict=True)
    cuts = [{"a": a, "b": b, "multiplier": y} for a, b, y in used if y > 0]
    problem = {"dimension": 8, "objective": cost.tolist(), "lower": -1, "upper": [1] * 8}
    assert verify(certificate(problem, cuts, bound=solved.fun - 1e-10))
    assert not verify(certificate(problem, cuts, bound=solved.fun + 1e-10))


def test_variables_weights_and_components_of_a_concave_function():
    """max 2.5·(−|y − 1| + min(y, 1)) − x with x in [2, 5] is 0.5."""
    cuts = [tangent(3, -2, -1, 0.5), tangent(0, -1, 1, 0.5), tangent(2, 1, 0, 1, component=1)]
    problem = {"dimension": 2, "sense": "maximize", "objective": [-1, 0], "lower": [2, None], "upper": [5, None]}
    document = certificate(problem, cuts, "subgradient", 2, bound=0.5)
    document["oracles"][0] |= {"variables": [1], "weight": 2.5}
    assert verify(document)
    assert not verify(document | {"bound": 0.4999999})
    assert "component 1 of oracle '0' sum to 0.0" in verify(document | {"cuts": document["cuts"][:2]}).message


def test_multipliers_are_divided_by_their_exact_sum():
    document = absolute_value()
    for cut in document["cuts"]:
        cut["multiplier"] = 0.5 + 1e-12
    assert verify(document)


def test_infeasibility_needs_a_strict_contradiction():
    problem = {"dimension": 1, "objective": [7], "constraints": [{"a": [2], "lower": 2}]}
    cuts = [{"a": [1], "b": 1 - 2**-53, "multiplier": 1}]
    document = certificate(problem, cuts, infeasible=True, constraints=[{"index": 0, "multiplier": -0.5}])
    assert "Proved: no point is feasible" in verify(document).message
    assert "do not contradict" in verify(changed(document, ("cuts", 0, "b"), 1)).message
    assert verify(certificate({"dimension": 1, "lower": 3, "radius": 1}, [], infeasible=True))


def test_the_promised_ball_bounds_free_variables_and_is_named():
    document = certificate({"dimension": 2, "objective": [1, -2], "radius": 3, "center": [1, 0]}, [], bound=-8)
    assert "Proved" in verify(document).message
    assert "ball of radius 3" in verify(document).message
    assert not verify(document | {"bound": -7.999})


def test_a_slope_left_by_rounding_is_proved_only_within_reach():
    cuts = [{"a": [-3], "b": -3, "multiplier": 1 / 3}]
    document = certificate({"dimension": 1, "objective": [1]}, cuts, bound=1 - 1e-9)
    assert "no `reach` covers it" in verify(document).message
    verdict = verify(document | {"reach": 1e6})
    assert verdict.holds
    assert "no coordinate beyond ±1000000.0" in verdict.message
    assert repr(2.0**-54) in verdict.message
    assert not verify(document | {"reach": 1e9})
    assert "more than rounding" in verify(changed(document | {"reach": 1}, ("cuts", 0, "multiplier"), 0.333)).message

    boxed = changed(document | {"reach": 1e3}, ("problem", "lower"), -1e6)
    assert verify(boxed).holds
    assert "beyond" not in verify(boxed).message
    assert "beyond ±1000.0" in verify(changed(boxed, ("problem", "lower"), -1e20)).message


def test_estimated_cuts_are_admitted():
    assert "estimates" in verify(absolute_value() | {"certified": False}).message
    assert "estimates" not in verify(absolute_value()).message


@pytest.mark.parametrize(
    ("document", "path", "value", "reason"),
    [
        (triangle(), ("cuts", 0, "multiplier"), -2, "cuts[0].multiplier must be positive"),
        (triangle(), ("cuts", 0, "multiplier"), 2.001, "more than rounding"),
        (triangle(), ("cuts", 0, "b"), 1.1, "weaker than the claimed"),
        (triangle(), ("cuts", 0, "b"), math.nan, "cuts[0].b must be a finite number"),
        (triangle(), ("cuts", 0, "a"), [1], "cuts[0].a must list 2 finite numbers"),
        (triangle(), ("cuts", 0, "a"), {"indices": [-2], "values": [1]}, "cuts[0].a.indices"),
        (triangle(), ("cuts", 0, "oracle"), "other", "name one of the oracles"),
        (triangle(), ("cuts",), [], "no upper bound"),
        (triangle(), ("constraints", 0, "multiplier"), -1, "a side that problem.constraints[0] has"),
        (triangle(), ("constraints", 0, "index"), -1, "constraints[0].index"),
        (triangle(), ("problem", "sense"), "minimize", "more than rounding"),
        (triangle(), ("infeasible",), True, "either"),
        (triangle(), ("format",), 2, "format must be 1"),
        (absolute_value(), ("cuts", 0, "multiplier"), 0.6, "sum to 1.1"),
        (absolute_value(), ("cuts", 0, "value"), 2.9, "weaker than the claimed"),
        (absolute_value(), ("oracles", 0, "weight"), -1, "weight must be positive"),
        (absolute_value() | {"cuts": []}, ("oracles", 0, "components"), 0, "sum to 0.0"),
        (absolute_value() | {"infeasible": True}, ("bound",), None, "not a linearisation"),
    ],
)
def test_a_tampered_certificate_is_refused_with_the_reason(document, path, value, reason):
    verdict = verify(changed(document, path, value))
    assert not verdict.holds
    assert reason in verdict.message


@pytest.mark.parametrize("document", [triangle(), absolute_value() | {"reach": 10}])
def test_any_value_in_any_place_gets_a_verdict(document):
    for junk in (None, True, "x", [], {}, [[]], -1, 0, 10**400, 1.7e308, 5e-324, math.inf, math.nan):
        assert not verify(junk)
        for path in paths(document):
            assert verify(changed(document, path, junk)).message.startswith(("Proved: ", "Refused: "))


def stored(version):
    """As a release wrote it. Never change these files: for a new format, add one beside them."""
    return json.loads(Path(__file__).with_name(f"certificate-{version}.json").read_text())


@pytest.mark.parametrize(
    ("version", "cause"), [(1, "rounding in the multipliers"), (2, "the slope that the cuts leave")]
)
def test_a_certificate_of_every_format_holds_and_states_its_reach(version, cause):
    verdict = verify(document := stored(version))
    assert verdict.holds and document["format"] == version
    assert f"beyond ±{min(document['reach'])!r}" in verdict.message and cause in verdict.message


def test_only_format_2_forgives_more_than_rounding_and_only_within_its_reach():
    document = stored(2)
    assert "more than rounding" in verify(document | {"format": 1}).message
    assert "weaker than the claimed" in verify(document | {"reach": [10 * each for each in document["reach"]]}).message
