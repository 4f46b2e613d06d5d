import importlib
import itertools
import json
import pkgutil

import numpy as np
import pytest

import cutplane.examples
from cutplane.doctor import examine
from cutplane.kit import hosted
from cutplane.models import KINDS, JobRequest
from tests.support.oracles import Http, bowl, disc, serving, slowly

BOX = {"dimension": 3, "lower": -2, "upper": 2}
EXAMPLES = [
    module
    for info in pkgutil.iter_modules(cutplane.examples.__path__)
    if hasattr(module := importlib.import_module(f"cutplane.examples.{info.name}"), "generate")
]


def report_on(kind, handler, problem=BOX, method="auto", options=None, **settings):
    with serving(handler) as server:
        oracle = {"kind": kind, "url": server.url, **settings}
        job = JobRequest.model_validate({"problem": problem, "oracles": [oracle], "method": method})
        return examine(job, 0, **options or {})


def of_x(function):
    return lambda query: function(np.array(query["x"]))


def cut(a, b):
    return {"feasible": False, "cuts": [{"a": a, "b": b}]}


def ball_with_cut(make_cut):
    return of_x(lambda x: {"feasible": True} if x @ x <= 1 else make_cut(x / np.linalg.norm(x)))


def first_order(value, slope):
    return of_x(lambda x: {"value": value(x), "subgradient": slope(x)})


def ball(kind, radius=1.0):
    """A right oracle of any kind: the ball, or the norm."""

    def answer(query):
        vector = np.array(query.get("x", query.get("direction")))
        norm = np.linalg.norm(vector)
        unit = vector / (norm or 1)
        reached = bool(radius * norm >= query.get("threshold", 0))
        return {
            "separation": {"feasible": True} if norm <= radius else cut(unit, radius),
            "membership": {"feasible": bool(norm <= radius)},
            "projection": {"point": unit * min(norm, radius)},
            "optimization": {"point": radius * unit},
            "violation": {"point": radius * unit if reached else None},
            "validity": {"valid": not reached},
            "subgradient": {"value": norm, "subgradient": unit},
            "evaluation": {"value": norm},
        }[kind]

    return answer


def cross(x):
    return {"feasible": bool(np.sort(np.abs(x))[-2] <= 0.3)}


def drifting(query):
    return bowl(query) | {"value": bowl(query)["value"] + 0.1 * query["call"]}


def heuristic(query):
    direction = np.array(query["direction"]) + np.array([0.5, 0, 0])
    return {"point": direction / np.linalg.norm(direction)}


def gives_up(query):
    return ball("violation")(query) if query["direction"][0] > 0 or query["threshold"] < 0.1 else {"point": None}


BROKEN = {
    "short vector": ("separation", ball_with_cut(lambda u: cut(u[:2], 1)), "bad reply", "expected length 3"),
    "misnamed field": ("subgradient", lambda q: {"value": 1, "gradient": q["x"]}, "bad reply", "`subgradient`"),
    "not a number": ("evaluation", lambda q: {"value": float("nan")}, "bad reply", "finite"),
    "reversed cut": ("separation", ball_with_cut(lambda u: cut(-u, -1)), "bad reply", "sign flipped"),
    "loose cut": ("separation", ball_with_cut(lambda u: cut(u, 1.5)), "bad reply", "removes x"),
    "deep cut": ("separation", ball_with_cut(lambda u: cut(u, 0.9)), "cut removes an accepted point", "accepted in"),
    "down": ("separation", lambda q: Http(503, b"warming up"), "no answer", "warming up"),
    "descent": ("subgradient", first_order(lambda x: x @ x, lambda x: -2 * x), "flipped sign", "negative"),
    "concave": ("subgradient", first_order(lambda x: -x @ x, lambda x: -2 * x), "flipped sign", "`sense`"),
    "lost factor": ("subgradient", first_order(lambda x: x @ x, lambda x: x), "subgradient disagrees", "factor"),
    "reordered": ("subgradient", first_order(lambda x: x @ x, lambda x: 2 * x[::-1]), "subgradient disagrees", ""),
    "wavy": ("subgradient", first_order(lambda x: np.sin(2 * x).sum(), lambda x: 2 * np.cos(2 * x)), "not convex", ""),
    "wavy values": ("evaluation", of_x(lambda x: {"value": np.cos(3 * x).sum()}), "not convex", "chord"),
    "cross": ("membership", of_x(cross), "not convex", "between"),
    "inverted": ("membership", of_x(lambda x: {"feasible": bool(x @ x > 2)}), "not convex", "inverted"),
    "stateful": ("subgradient", drifting, "unrepeatable", "same question"),
    "fickle": ("membership", lambda q: {"feasible": q["call"] % 2 == 0}, "unrepeatable", "yes"),
    "minimiser": ("optimization", lambda q: {"point": -np.sign(q["direction"])}, "flipped sign", "maximise"),
    "heuristic": ("optimization", heuristic, "not the best point", "`bound`"),
    "rescaled": ("projection", of_x(lambda x: {"point": x / max(1, *abs(x))}), "not the nearest point", "Euclidean"),
    "gives up": ("violation", gives_up, "missed point", "found no member"),
    "negated": ("validity", lambda q: {"valid": not ball("validity")(q)["valid"]}, "flipped sign", "`valid` means"),
}


@pytest.mark.parametrize(("kind", "handler", "name", "words"), BROKEN.values(), ids=BROKEN)
def test_names_the_fault(kind, handler, name, words):
    report = report_on(kind, handler, patience_seconds=0)
    assert not report.passed
    assert report.findings[0].name.startswith(name), report.findings
    assert words in report.findings[0].explanation


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("problem", [BOX, {"dimension": 20, "interior_point": [0.1] * 20}], ids=["box", "free"])
def test_passes_a_right_oracle_of_each_kind(kind, problem):
    report = report_on(kind, ball(kind), problem, batch=2)
    assert report.findings == []
    assert 90 < report.calls <= 100


@pytest.mark.parametrize("module", EXAMPLES, ids=lambda module: module.__name__.rpartition(".")[2])
def test_passes_every_example(module):
    example = module.generate()
    with hosted(*example.oracles) as urls:
        job = JobRequest.model_validate(example.job(urls))
        reports = [examine(job, index, calls=50, slow=60) for index in range(len(urls))]
    assert [finding for report in reports for finding in report.findings if finding.name != "little was tested"] == []


def test_maximising_wants_a_concave_function():
    problem = BOX | {"sense": "maximize"}
    assert report_on("subgradient", first_order(lambda x: -x @ x, lambda x: -2 * x), problem).findings == []
    [finding] = report_on("subgradient", bowl, problem).findings
    assert finding.name == "flipped sign"
    assert "must be concave" in finding.explanation


def test_names_the_component_at_fault():
    wrong = first_order(lambda x: x @ x, lambda x: x)
    [finding] = report_on("subgradient", lambda query: {"components": [bowl(query), wrong(query)]}).findings
    assert "component 1" in finding.explanation


def test_allows_for_a_stated_error():
    def inexact(query):
        return bowl(query) | {"value": bowl(query)["value"] - 0.5 * (query["call"] % 2), "error": 0.5}

    assert report_on("subgradient", inexact).findings == []


def test_a_small_contradiction_is_a_warning():
    def noise(query):
        return 1e-4 * np.sin(query["call"])

    report = report_on("subgradient", lambda query: bowl(query) | {"value": bowl(query)["value"] + noise(query)})
    assert report.passed
    assert "`tolerance`" in report.findings[0].explanation


def test_a_sampled_function_may_vary():
    assert report_on("subgradient", drifting, method="stochastic_subgradient").findings == []


@pytest.mark.parametrize("kind", ["membership", "optimization", "validity"])
def test_tests_the_promised_interior_point(kind):
    report = report_on(kind, ball(kind, radius=0.5), BOX | {"interior_point": [1, -1, 1]})
    assert [finding.name for finding in report.findings] == ["false interior point"]


def test_warns_of_slow_answers_and_keeps_to_its_time():
    report = report_on("separation", slowly(disc, 0.05), options={"slow": 0.02, "seconds": 0.2})
    assert [finding.name for finding in report.findings] == ["little was tested", "slow"]
    assert report.calls <= 6


def test_finds_a_small_set_far_from_the_start():
    def shifted(x):
        normal = (x - 30) / (np.linalg.norm(x - 30) or 1)
        return {"feasible": True} if np.linalg.norm(x - 30) <= 1 else cut(normal, 1 + 30 * normal.sum())

    assert report_on("separation", of_x(shifted), {"dimension": 3, "lower": -50, "upper": 50}).findings == []


def test_asks_only_within_the_bounds_and_constraints():
    problem = {"dimension": 4, "lower": 0, "constraints": [{"a": [1, 1, 1, 0], "lower": 1, "upper": 1}]}
    asked = []
    report = report_on(
        "subgradient", lambda query: asked.append(query["x"]) or bowl(query), problem, variables=[2, 0, 1]
    )
    assert report.findings == []
    assert np.min(asked) >= 0
    assert np.allclose(np.sum(asked, axis=1), 1, atol=1e-7)
    assert any(a != b for a, b in itertools.pairwise(asked))


def test_says_when_the_constraints_leave_nothing_to_ask():
    report = report_on("separation", disc, BOX | {"constraints": [{"a": [1, 1, 1], "lower": 7}]})
    assert (report.calls, report.findings[0].name) == (0, "nothing to ask")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("period", [1, 2, 3, 7])
def test_declines_are_reported_and_contradict_nothing(kind, period):
    report = report_on(kind, lambda query: ball(kind)(query) if (query["call"] - 1) % period else {"declined": "ill"})
    assert [finding.name for finding in report.findings] == ["declined"]
    assert report.passed == (period > 1) and "ill" in report.findings[0].explanation


def try_later(x):
    raise cutplane.TryLater("no licence is free")


@pytest.mark.parametrize(
    ("function", "finding", "words"),
    [
        (lambda x: (x @ x, 2 * x), None, ""),
        (lambda x: (x @ x, -2 * x), "", "subgradient"),
        (lambda x: (x @ x, x[:2]), "bad reply", "call 1"),
        (lambda x: 1 // 0, "bad reply", "ZeroDivisionError"),
        (try_later, "no answer", "no licence is free"),
    ],
)
def test_a_local_function_is_examined_without_http(function, finding, words):
    job = JobRequest.model_validate({"problem": BOX, "oracles": [{"kind": "subgradient", "queue": "unused"}]})
    report = examine(job, 0, function=cutplane.oracle("subgradient")(function), calls=30)
    assert report.passed == (finding is None)
    if finding is not None:
        assert finding in report.findings[0].name
        assert words in report.findings[0].explanation


FORMATS = {"6 significant digits": "%g", "6 decimals": "%f", "4 decimals": "%.4f"}


def printed(handler, format_):
    def answer(query):
        text = json.dumps(handler(query), default=lambda array: array.tolist())
        return json.loads(text, parse_float=lambda number: float(format_ % float(number)))

    return answer


def findings_without_http(kind, handler, problem=BOX, seed=0):
    oracle = cutplane.oracle(kind)(lambda *arguments: arguments)
    oracle.answer = handler
    job = JobRequest.model_validate({"problem": problem, "oracles": [{"kind": kind, "queue": "unused"}], "seed": seed})
    return examine(job, 0, function=oracle).findings


def polyhedral(kind, rows, constants):
    """The largest of some planes, the set where that is at most 0, or the hull of the rows."""

    def answer(query):
        x = np.array(query.get("x", query.get("direction")))
        if kind == "optimization":
            return {"point": rows[(rows @ x).argmax()]}
        top = (rows @ x + constants).argmax()
        value = rows[top] @ x + constants[top]
        if kind == "separation":
            return {"feasible": True} if value <= 0 else cut(rows[top], -constants[top])
        return {"value": value, "subgradient": rows[top]}

    return answer


@pytest.mark.parametrize("seen", FORMATS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("membership", "validity")])
def test_an_honest_oracle_with_few_digits_passes_with_a_note(kind, seen):
    for seed, scale in enumerate((0.3, 3, 3000)):
        random = np.random.default_rng(seed)
        rows, constants = scale * random.normal(size=(8, 3)), -scale * random.uniform(0.5, 1, size=8)
        handlers = [ball(kind, 0.7)] + [polyhedral(kind, rows, constants)] * (kind not in ("projection", "violation"))
        for handler in handlers[bool(seed) :]:
            [note] = findings_without_http(kind, printed(handler, FORMATS[seen]), seed=seed)
            assert (note.name, note.fatal) == ("few digits", False)
            assert seen in note.explanation and "%.17g" in note.explanation


@pytest.mark.parametrize("fault", [name for name, (_, _, finding, _) in BROKEN.items() if finding != "no answer"])
def test_few_digits_hide_no_fault(fault):
    kind, handler, name, _ = BROKEN[fault]
    finding, *_ = findings_without_http(kind, printed(handler, "%.4f"))
    assert finding.fatal and finding.name.startswith(name)


@pytest.mark.parametrize("size", [1, 0.0625, 100_001])
def test_short_exact_answers_loosen_nothing(size):
    corners = size * np.array([[1.0, 0, 0], [0, 3, 0], [0, 0, 5], [0, 0, 0]])
    exact = polyhedral("optimization", corners, 0)
    assert findings_without_http("optimization", exact) == []
