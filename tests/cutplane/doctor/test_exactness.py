"""The check of a relaxed oracle."""

import pytest

import cutplane

PROBLEM = {
    "dimension": 2,
    "lower": 0,
    "upper": 3,
    "integer": [0],
    "constraints": [{"a": [2, 1], "lower": 1, "upper": 5}],
}


@pytest.mark.parametrize(
    ("true", "findings"),
    [
        (lambda relaxed: relaxed + 1, []),
        (lambda relaxed: {"value": relaxed - 1, "error": 2}, []),
        (lambda relaxed: {"feasible": False}, []),
        (lambda relaxed: relaxed - 1, ["exact value beats the relaxed one"]),
        (lambda relaxed: {"declined": "no"}, ["exact answers not checked"]),
    ],
)
def test_one_exact_call_is_made_at_an_integral_point(true, findings):
    points = []

    @cutplane.oracle("subgradient", relaxed=True)
    def bowl(x, exact):
        points.extend([x] * exact)
        return true(x @ x) if exact else (x @ x, 2 * x)

    [report], [x] = cutplane.check(PROBLEM, bowl).reports, points
    assert [finding.name for finding in report.findings if finding.name != "slow"] == findings
    assert x[0] % 1 == 0 and 1 - 1e-9 <= 2 * x[0] + x[1] <= 5 + 1e-9
