import ast
import json
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from cutplane import Columns, Ray, oracle
from cutplane.client.named_jobs import by_position
from cutplane.kit.results import Answered, compute

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")


class Quantity:
    def __init__(self, number):
        self.number = number

    def __float__(self):
        return float(self.number)


class ArrayLike:
    """Known to numpy only by its protocol, as the frames and tensors of other libraries are."""

    def __init__(self, entries):
        self.entries = np.array(entries)
        self.shape, self.ndim = self.entries.shape, self.entries.ndim

    def __array__(self, dtype=None, copy=None):
        return self.entries.astype(dtype or float)


def reply_to(kind, result, names=None):
    """The reply as the service would read it, or the message of the failure."""
    query = {"x": [3, 4], "direction": [1, 0], "threshold": 2}
    outcome = compute(oracle(kind, names=names)(lambda *_: result), [query])
    return json.loads(outcome.json) if isinstance(outcome, Answered) else outcome.message


VECTORS = {
    "column": lambda: np.array([[0], [2]]),
    "row": lambda: np.array([[0, 2]]),
    "matrix": lambda: np.matrix([0, 2]).T,
    "nested list": lambda: [[0], [2]],
    "array-like": lambda: ArrayLike([[0], [2]]),
    "objects": lambda: [Quantity(0), Fraction(2)],
    "mixture": lambda: [0, np.array([2])],
}
NUMBERS = {
    "array": lambda: np.array([1.5]),
    "matrix": lambda: np.matrix(1.5),
    "list": lambda: [1.5],
    "sparse": lambda: sparse.csr_array([[1.5]]),
    "array-like": lambda: ArrayLike([1.5]),
    "object": lambda: Quantity(1.5),
    "fraction": lambda: Fraction(3, 2),
}


@pytest.mark.parametrize("vector", VECTORS)
def test_every_form_of_vector_and_number_is_read_in_every_place(vector):
    for make_number in NUMBERS.values():
        v, c = VECTORS[vector](), make_number()
        slope, cut = {"value": 1.5, "subgradient": [0, 2]}, {"a": [0, 2], "b": 1.5}
        assert reply_to("subgradient", (c, v)) == reply_to("subgradient", {"value": c, "subgradient": v}) == slope
        assert reply_to("subgradient", [(c, v), {"value": c, "subgradient": v}]) == {"components": [slope, slope]}
        assert reply_to("separation", (v, c))["cuts"] == [cut]
        assert reply_to("separation", [(v, c), (v, c)])["cuts"] == [cut, cut]
        assert reply_to("subgradient", {"feasible": False, "cuts": [{"a": v, "b": c}]})["cuts"] == [cut]
        assert reply_to("projection", v) == {"point": [0, 2]}
        assert reply_to("evaluation", c) == {"value": 1.5}
        priced = {"point": [0, 2], "points": [{"point": [0, 2]}], "bound": 1.5}
        assert reply_to("optimization", Columns([v, v], bound=c)) == priced
        assert reply_to("optimization", {"point": v, "points": [{"point": v}], "bound": c}) == priced
        assert reply_to("optimization", Ray(v)) == reply_to("optimization", {"ray": v}) == {"ray": [0, 2]}


@pytest.mark.parametrize(
    ("kind", "result", "reply"),
    [
        ("subgradient", (1, 2), {"value": 1, "subgradient": [2]}),
        ("subgradient", (np.array([1]), np.array([2])), {"value": 1, "subgradient": [2]}),
        ("subgradient", [[1, 2], [1, 2]], {"components": [{"value": 1, "subgradient": [2]}] * 2}),
        ("subgradient", {"value": None, "subgradient": ["inf", 0]}, {"value": None, "subgradient": ["inf", 0]}),
        ("separation", (1, 2), {"feasible": False, "cuts": [{"a": [1], "b": 2}]}),
        ("membership", np.array([True]), {"feasible": True}),
        ("optimization", ([1], [2]), {"point": [1], "tag": [2]}),
        ("optimization", (np.array(1), 2), {"point": [1], "tag": 2}),
        ("optimization", (Quantity(1), Quantity(2)), {"point": [1, 2]}),
        ("optimization", {"indices": [1], "values": np.ones((1, 1))}, {"point": {"indices": [1], "values": [1]}}),
        ("optimization", Columns([[1, 0]]), {"point": [1, 0]}),
        ("optimization", Columns([[1, 0]], bound=None), {"point": [1, 0], "bound": None}),
        ("optimization", Columns([[1, 0]], bound=0), {"point": [1, 0], "bound": 0}),
        ("optimization", Columns(np.eye(2)), {"point": [1, 0], "points": [{"point": [0, 1]}]}),
        (
            "optimization",
            Columns([([1, 0], "a"), (sparse.csr_array([[0, 3]]), "b")]),
            {"point": [1, 0], "tag": "a", "points": [{"point": {"indices": [1], "values": [3]}, "tag": "b"}]},
        ),
        ("optimization", Ray([1, 0], 0), {"ray": [1, 0], "tag": 0}),
    ],
)
def test_pricing_and_forms_that_could_be_read_two_ways(kind, result, reply):
    assert reply_to(kind, result) == reply


@pytest.mark.parametrize(
    ("kind", "result", "message"),
    [
        ("subgradient", (np.ones(2), 1.0), "returned (subgradient, value): the two are swapped"),
        ("subgradient", [(np.ones((2, 1)), np.ones(1), "tag")], "swapped"),
        ("subgradient", (np.ones(1), 1.0), "looks like (subgradient, value)"),
        ("subgradient", (np.ones(2), np.ones(2)), "(an array of shape (2,), an array of shape (2,))"),
        ("subgradient", (1.0, None), "is None"),
        ("subgradient", (1.0, {"x": 1}), "names="),
        ("separation", (1, [1, 0]), "returned (b, a): the two are swapped"),
        ("optimization", [[1, 0], [0, 1]], "cutplane.Columns"),
        ("optimization", Columns([1, 0]), "Columns([point]"),
        ("optimization", Columns([]), "one or more points"),
        ("optimization", Columns([[1, 0]], bound=[1, 2]), "a number or None"),
        ("optimization", Columns([Ray([1, 0])]), "by itself"),
        ("optimization", ([1, 0], object()), "not JSON serializable: object"),
        ("projection", Ray([1, 0]), "only an optimization oracle"),
    ],
)
def test_a_mistake_is_named(kind, result, message):
    assert message in reply_to(kind, result)


def test_a_tag_may_have_tuples_and_numpy_integers_as_keys():
    tag = {"flows": [{("a", np.int64(1)): np.float32(2)}], np.int64(7): {(0, 1)}}
    reply = reply_to("subgradient", (np.nan, [0, 2], tag))
    [flows] = reply["tag"]["flows"]
    assert {ast.literal_eval(key): flow for key, flow in flows.items()} == {("a", 1): 2}
    assert reply["tag"]["7"] == [[0, 1]]
    assert np.isnan(reply["value"])


def test_vectors_by_name():
    names, second = ["indices", "point"], {"indices": [1], "values": [2]}
    assert reply_to("subgradient", (1, {"point": np.array([2])}), names)["subgradient"] == second
    assert reply_to("separation", ({"point": 2}, 1), names)["cuts"] == [{"a": second, "b": 1}]
    for result in ({"point": 2}, {"point": {"point": 2}}, second, Columns([{"point": 2}])):
        assert reply_to("optimization", result, names) == {"point": second}
    assert reply_to("optimization", {"indices": 2}, names) == {"point": {"indices": [0], "values": [2]}}
    assert reply_to("optimization", Ray({"point": 2}), names) == {"ray": second}
    assert reply_to("optimization", {"declined": "why"}, names) == {"declined": "why"}
    assert reply_to("optimization", {"pont": 2}, names).endswith("did you mean 'point'?")
    assert "3 names, but the query has 2" in reply_to("optimization", {}, ["a", "b", "c"])


def test_a_function_with_names_gets_a_dict_that_suggests_them():
    assert oracle("evaluation", names=["wind", "gas"])(lambda x: x["gas"]).answer({"x": [3, 4]}) == {"value": 4}
    with pytest.raises(KeyError, match="did you mean 'wind'"):
        oracle("evaluation", names=["wind", "gas"])(lambda x: x["Wnd"]).answer({"x": [3, 4]})


@pytest.mark.parametrize("names", ["xy", {"x", "y"}, [], [0, 1], ["x", "x"], True])
def test_names_must_be_distinct_strings_in_order(names):
    with pytest.raises((TypeError, ValueError), match="the oracle's names"):
        oracle("evaluation", names=names)(sum)


def test_pandas_objects_are_read_by_label_only_if_there_are_names():
    pandas = pytest.importorskip("pandas")
    series = pandas.Series({"b": 2, "a": 1})
    for vector in (series, series.to_frame(), series.to_frame().T):
        assert reply_to("subgradient", (series[:1], vector)) == {"value": 2, "subgradient": [2, 1]}
        assert reply_to("projection", vector, ["a", "b"]) == {"point": {"indices": [1, 0], "values": [2, 1]}}
        problem = by_position({"problem": {"names": ["a", "b"], "upper": vector}})["problem"]
        assert problem["upper"] == [1, 2]
    assert reply_to("projection", pandas.DataFrame({"slope": [2, 1]}), ["a", "b"]) == {"point": [2, 1]}
    assert "more than once" in reply_to("projection", series.set_axis(["a", "a"]), ["a", "b"])
