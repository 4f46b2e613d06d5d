"""Replies to calls with `exact`."""

import pytest

from cutplane.errors import ReplyError
from cutplane.protocol.replies import ReplyChecker

QUERY = {"x": [1.0, 0.0], "exact": True}
CUT = {"a": [1.0, -1.0], "b": 0.0}


@pytest.mark.parametrize(
    ("reply", "checked"),
    [
        ({"value": 3}, {"value": 3.0}),
        ({"value": [3], "error": [0.5], "subgradient": None, "tag": "a"}, {"value": 3.0, "error": 0.5, "tag": "a"}),
        ({"components": [{"value": 1}, {"value": 2, "error": 1}]}, None),
        ({"feasible": False}, None),
        ({"feasible": [False], "cuts": {}}, {"feasible": False}),
        ({"feasible": False, "cuts": [CUT]}, None),
        ({"declined": "out of time"}, None),
    ],
)
def test_good_replies(reply, checked):
    assert ReplyChecker("subgradient", 2, components=2).check(QUERY, reply) == (checked or reply)


@pytest.mark.parametrize(
    ("asked", "reply", "message"),
    [
        ({}, {"value": 3, "subgradient": [0, 1]}, "`subgradient`: expected none, since the call has `exact`"),
        ({}, {"components": [{"value": 1, "subgradient": [0, 1]}] * 3}, r"`components\[0\].subgradient`"),
        ({}, {"value": 3, "error": -1}, "`error`"),
        ({}, {"components": [{"value": 1}]}, "expected 3, as its entry in the job says"),
        ({"components": [0, 2]}, {"value": 1}, "expected 2, one for each index"),
        ({}, {"feasible": False, "cuts": [{"a": [-1, 1], "b": 0}]}, "is its sign flipped"),
    ],
)
def test_bad_replies(asked, reply, message):
    with pytest.raises(ReplyError, match=message):
        ReplyChecker("subgradient", 2, stated=3).check(QUERY | asked, reply)


def test_one_value_for_the_sum_does_not_fix_the_number_of_terms():
    checker = ReplyChecker("subgradient", 2)
    checker.check(QUERY, {"value": 3})
    checker.check({"x": QUERY["x"]}, {"components": [{"value": 1, "subgradient": [0, 1]}] * 2})
    assert checker.components == 2


def test_an_infinite_value_is_a_decline():
    assert ReplyChecker("subgradient", 2).check(QUERY, {"value": "inf"})["infinite"]
