import json
import re
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import numpy as np
import pytest
import scipy.sparse
from fastapi import FastAPI
from standardwebhooks import Webhook

from cutplane.kit import Declined, TryLater, hosted, oracle, oracle_app
from cutplane.kit.hosting import running

SECRET = "whsec_c2VjcmV0IGZvciB0ZXN0cw=="
QUERY = {"x": [3, 4], "direction": [1, 0], "threshold": 2}
CUT = {"a": [1, 0], "b": 1}
SLOPE = {"value": 1, "subgradient": [0, 2]}


@oracle("evaluation")
def total(x):
    return x.sum()


@pytest.fixture(scope="module")
def post():
    """Post to a function, served in an app of one's own."""
    app = FastAPI()
    with running(app) as url, httpx.Client(base_url=url, trust_env=False) as client:

        def post(local, body=QUERY, *, secret=None, **options):
            prefix = f"/team{len(app.routes)}"
            app.mount(prefix, oracle_app({"/f": local}, secret))
            return client.post(f"{prefix}/f", json=body, **options)

        yield post


@pytest.mark.parametrize(
    ("kind", "result", "reply"),
    [
        ("separation", None, {"feasible": True}),
        ("separation", [], {"feasible": True}),
        ("separation", (np.eye(2)[:, 0], np.int64(1)), {"feasible": False, "cuts": [CUT]}),
        ("separation", [([1, 0], 1, "row"), CUT], {"feasible": False, "cuts": [CUT | {"tag": "row"}, CUT]}),
        (
            "separation",
            (scipy.sparse.csr_array([[0, 2]]), 1),
            {"feasible": False, "cuts": [{"a": {"indices": [1], "values": [2]}, "b": 1}]},
        ),
        ("separation", {"feasible": np.True_, "point": np.zeros(2)}, {"feasible": True, "point": [0, 0]}),
        ("membership", np.False_, {"feasible": False}),
        ("projection", np.float32([0.1, 0]), {"point": [float(np.float32(0.1)), 0]}),
        ("optimization", (1, 0), {"point": [1, 0]}),
        ("optimization", (np.array([True, False]), {7}), {"point": [1, 0], "tag": [7]}),
        ("violation", None, {"point": None}),
        ("violation", [2, 0], {"point": [2, 0]}),
        ("validity", True, {"valid": True}),
        ("subgradient", (np.array(1.0), [0, 2]), SLOPE),
        ("subgradient", [(1, [0, 2]), (1, [0, 2], "b")], {"components": [SLOPE, SLOPE | {"tag": "b"}]}),
        ("evaluation", np.array([2.5]), {"value": 2.5}),
    ],
)
def test_short_forms_become_replies(post, kind, result, reply):
    assert post(oracle(kind)(lambda *arguments: result)).json() == reply


@pytest.mark.parametrize(
    ("kind", "result", "expected"),
    [
        ("separation", False, "cuts (a, b)"),
        ("separation", (1, [1, 0]), "cuts (a, b)"),
        ("membership", None, "True or False"),
        ("optimization", None, "a point"),
        ("subgradient", 1.0, "(value, subgradient)"),
        ("subgradient", (np.ones(2), 1.0), "(value, subgradient)"),
        ("evaluation", (1, [0, 2]), "one number"),
    ],
)
def test_a_wrong_result_says_what_to_return(post, kind, result, expected):
    response = post(oracle(kind)(lambda *arguments: result))
    assert response.status_code == 422
    assert expected in response.json()["detail"]


def test_passes_the_fields_that_the_function_names():
    @oracle("validity")
    def spy(direction, threshold, context, call=0):
        return {"seen": (direction.dtype, threshold, context, call)}

    assert spy.answer(QUERY)["seen"] == (float, 2, None, 0)
    assert spy.answer(QUERY | {"context": {"k": 1}, "call": 5, "job_id": "j"})["seen"] == (float, 2, {"k": 1}, 5)
    assert (total(np.ones(3)), total.__name__) == (3, "total")


def test_the_function_may_overwrite_its_argument():
    x = np.ones(2)
    oracle("evaluation")(lambda x: np.multiply(x, 0, out=x).sum()).answer({"x": x})
    assert x.tolist() == [1, 1]


def test_a_batch_keeps_its_order_across_threads(post):
    together = threading.Barrier(3, timeout=30)

    @oracle("evaluation", threads=3)
    def scaled(x, context):
        together.wait()
        return context * x[0]

    body = {"context": 10, "queries": [{"call": k, "x": [k]} for k in range(6)]}
    assert post(scaled, body).json() == {"answers": [{"value": 10 * k} for k in range(6)]}


@pytest.mark.parametrize("error", [KeyError("plant"), StopIteration(), SystemExit(3)], ids=repr)
def test_an_exception_is_a_refusal_that_names_it(post, error):
    def broken(x):
        raise error

    response = post(oracle("evaluation")(broken))
    assert response.status_code == 422
    assert type(error).__name__ in response.json()["detail"]


def test_try_later_asks_for_a_retry(post):
    def busy(x):
        raise TryLater("no licence is free", seconds=1.5)

    response = post(oracle("evaluation")(busy))
    assert (response.status_code, response.headers["Retry-After"]) == (503, "2")


def test_a_decline_spoils_only_its_own_query(post):
    @oracle("evaluation")
    def root(x):
        if x[0] < 0:
            raise Declined("negative")
        return x[0] ** 0.5

    answers = post(root, {"queries": [{"x": [-1]}, {"x": [4]}]}).json()["answers"]
    assert answers == [root.answer({"x": [-1]}), {"value": 2}] == [{"declined": "negative"}, {"value": 2}]


def test_nan_does_not_pass_for_an_infinity(post):
    assert np.isnan(post(oracle("evaluation")(lambda x: np.nan)).json()["value"])
    assert post(oracle("evaluation")(lambda x: np.inf)).json() == {"value": None}


def test_a_query_for_another_kind_is_told_so(post):
    assert "the kind evaluation" in post(total, {"direction": [1]}).json()["detail"]
    assert post(total, [1]).status_code == post(total, {"queries": 3}).status_code == 400


def test_only_freshly_signed_calls_are_answered(post):
    def status(secret=SECRET, age=0, sent=None):
        body, at = json.dumps(QUERY), datetime.now(UTC) - timedelta(seconds=age)
        signature = Webhook(secret).sign("id", at, body)
        headers = {"webhook-id": "id", "webhook-timestamp": str(int(at.timestamp())), "webhook-signature": signature}
        return post(total, None, secret=SECRET, content=sent or body, headers=headers).status_code

    assert status() == 200
    assert status("whsec_b3RoZXI=") == status(age=3600) == status(sent='{"x": [0]}') == 401
    assert post(total, secret=SECRET).status_code == 401


def test_hosted_serves_each_oracle_until_it_exits():
    threads = set(threading.enumerate())
    with hosted(total, oracle("membership")(lambda x: True)) as urls:
        [server] = [thread for thread in set(threading.enumerate()) - threads if thread.name == "oracle-server"]
        assert [httpx.get(url, trust_env=False).json()["kind"] for url in urls] == ["evaluation", "membership"]
    assert not server.is_alive()


def test_misuse_is_explained():
    async def waits(x):
        return 0

    with pytest.raises(ValueError, match="needs a kind"):
        oracle(np.sum)
    with pytest.raises(TypeError, match="not async def"):
        oracle("evaluation")(waits)
    with pytest.raises(TypeError, match="decorate it"):
        oracle_app({"/f": np.sum})
    with pytest.raises(ValueError, match="secret is empty"):
        oracle_app({"/f": total}, secret="")


def test_the_guides_oracles_work_in_the_guides_app():
    guide = (Path(__file__).parents[3] / "docs" / "guides" / "write-an-oracle.md").read_text()
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)), names)
    with running(names["app"]) as url, httpx.Client(base_url=f"{url}/oracles", trust_env=False) as client:
        assert client.post("/ball", json=QUERY).json() == {"feasible": False, "cuts": [{"a": [0.6, 0.8], "b": 1}]}
        assert client.post("/ball", json=QUERY | {"context": {"radius": 5}}).json() == {"feasible": True}
        assert client.post("/distance", json=QUERY).json() == {"value": 5, "subgradient": [1, 1]}
    assert names["shortage"].answer({"x": [2, 1]})["value"] == 30
    priced = names["simplex"].answer({"direction": [1, 3, 2]})
    assert (priced["tag"], priced["points"][0]["tag"]) == (1, 2)
