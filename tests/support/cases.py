"""Small problems with known optima, and a judge that runs one in process and checks everything it reports."""

from dataclasses import dataclass, field, replace

import numpy as np
import orjson

from cutplane.verify import verify
from solvers import Call, Run, certificate

METHODS = [
    "auto",
    "kelley",
    "frank_wolfe",
    "ellipsoid",
    "analytic_center",
    "volumetric",
    "center_of_gravity",
    "level",
    "proximal_bundle",
]


def plain(document):
    """As it would come back from storage or off the wire."""
    return orjson.loads(orjson.dumps(document, default=lambda array: array.tolist(), option=orjson.OPT_SERIALIZE_NUMPY))


@dataclass
class Case:
    problem: dict
    oracles: list  # of (settings, a function from a query to its reply)
    optimum: float | str  # or the status expected instead
    stop: dict = field(default_factory=dict)
    slack: float = 1e-9  # how far the reference value, or the oracle's leniency, may be off; relative
    unit: float = 1.0  # the magnitude that `slack` refers to when the optimum is near zero
    quorum: float = 1

    def job(self, method="auto", **stop):
        oracles = [settings for settings, _ in self.oracles]
        stop = {"max_oracle_calls": 5000} | self.stop | stop
        quorum = {"quorum": self.quorum} if self.quorum < 1 else {}
        return plain({"problem": self.problem, "oracles": oracles, "method": method, "stop": stop} | quorum)

    def posed(self, **problem):
        return replace(self, problem=self.problem | problem)

    def answer(self, query):
        return plain(self.oracles[query.oracle][1](query.fields | {"call": query.number}))


def function(f, **settings):
    """From x ↦ (value, subgradient)."""
    return {"kind": "subgradient", **settings}, lambda query: dict(
        zip(("value", "subgradient"), f(query["x"]), strict=True)
    )


def quadratic(center, **settings):
    return function(lambda x: ((x - center) @ (x - center), 2 * (x - center)), **settings)


def distance_l1(center, weights=1.0, offset=0.0, **settings):
    return function(lambda x: ((weights * abs(x - center)).sum() + offset, weights * np.sign(x - center)), **settings)


def ball(center, radius, smart=False, **settings):
    def answer(query):
        offset = query["x"] - center
        distance = np.linalg.norm(offset)
        if distance <= radius:
            return {"feasible": True}
        normal = offset / distance
        reply = {"feasible": False, "cuts": [{"a": normal, "b": normal @ center + radius}]}
        return reply | {"point": center + (1 - 1e-12) * radius * normal} if smart else reply

    return {"kind": "separation", **settings}, answer


def polyhedron(a, b, leniency=1e-9, **settings):
    """a·x ≤ b, by its most violated row."""
    a, b = np.array(a, float), np.array(b, float)

    def answer(query):
        x = query["x"]
        excess = (a @ x - b) / (abs(a) @ abs(x) + abs(b) + 1e-300)
        row = int(excess.argmax())
        if excess[row] <= leniency:
            return {"feasible": True}
        return {"feasible": False, "cuts": [{"a": a[row], "b": b[row], "tag": row}]}

    return {"kind": "separation", **settings}, answer


@dataclass
class Record:
    """A job's stored state, carried from one run to the next."""

    journal: list = field(default_factory=list)
    snapshot: dict | None = None
    inherited: list = field(default_factory=list)
    progress: list = field(default_factory=list)


def drive(case, job, record, calls=np.inf):
    """Resume from the record, and go on to the end, or until `calls` more are answered."""
    run = Run(job, record.journal[:], record.snapshot and plain(record.snapshot), record.inherited)
    while True:
        queries = run.ask()
        record.snapshot = run.snapshot()
        record.progress.append(run.progress)
        for query in queries if "quorum" not in job else sorted(queries, key=_arrival)[: run.answers_needed]:
            if calls <= 0:
                return run
            calls -= 1
            record.journal.append(Call(query.number, query.oracle, plain(query.fields), case.answer(query)))
            run.tell(query.number, record.journal[-1].reply)
        if not queries:
            return run


def _arrival(query):
    """Some calls are answered many rounds late."""
    return query.number + np.random.default_rng(query.number).choice([0, 3, 40], p=[0.5, 0.3, 0.2])


def solved(case, method="auto", record=None, **stop):
    """Run the case, and check that it ends as it should."""
    run = judged(case, method, record, **stop)
    assert run.outcome.status == (case.optimum if isinstance(case.optimum, str) else "optimal"), run.outcome
    return run


def judged(case, method="auto", record=None, **stop):
    """Run the case, and check that nothing it reports is wrong. It may stall, meet its limit, or be declined."""
    job, record = case.job(method, **stop), record or Record()
    run = drive(case, job, record)
    status = run.outcome.status
    expected = case.optimum if isinstance(case.optimum, str) else "optimal"
    oracle_gave_up = status == "failed" and record.journal[-1].declined
    assert oracle_gave_up or status in (expected, "stalled", "limit_reached"), run.outcome
    assert sorted(call.number for call in record.journal) == list(range(1, run.progress.oracle_calls + 1))
    _check_queries(case, job, record)
    _check_bounds(case, job, record)
    if status == "optimal":
        assert run.result()["x"] is not None
        _check_integrality(job, run.result()["x"])
        relative, absolute = (job["stop"].get(name, 1e-6) for name in ("relative_gap", "absolute_gap"))
        assert run.progress.gap <= max(absolute, relative * abs(run.result()["objective"]))
    has_certificate = run.result()["certified"] or (job["problem"].get("integer") and run.progress.gap is not None)
    if has_certificate and (status in ("optimal", "infeasible") or run.progress.gap is not None):
        verdict = verify(plain(certificate(job, record.journal, plain(record.snapshot), record.inherited)))
        assert verdict.holds, verdict.message
    return run


def _check_integrality(job, x):
    integer = job["problem"].get("integer") or []
    whole = x if integer is True else x[integer]
    assert (whole == np.round(whole)).all()


def _check_queries(case, job, record):
    lower, upper = (np.array(job["problem"].get(side), float) for side in ("lower", "upper"))
    for call in record.journal:
        if "x" in call.query and "variables" not in case.oracles[call.oracle][0]:
            x = np.array(call.query["x"])
            assert not ((x < lower) | (x > upper)).any()
            for row in job["problem"].get("constraints", []):
                activity, allowed = row["a"] @ x, 1e-7 * np.abs(row["a"]) @ (abs(x) + 1e-3)
                assert row.get("lower") is None or activity >= row["lower"] - allowed
                assert row.get("upper") is None or activity <= row["upper"] + allowed


def _check_bounds(case, job, record):
    lows = [-np.inf if step.lower_bound is None else step.lower_bound for step in record.progress]
    highs = [np.inf if step.upper_bound is None else step.upper_bound for step in record.progress]
    assert lows == sorted(lows) and highs == sorted(highs, reverse=True) and lows[-1] <= highs[-1]
    worst = -np.inf if job["problem"].get("sense") == "maximize" else np.inf
    if case.optimum != "failed" and case.optimum != "stalled":
        optimum = {"infeasible": worst, "unbounded": -worst}.get(case.optimum, case.optimum)
        slack = case.slack * max(case.unit, abs(optimum)) if np.isfinite(optimum) else 0
        assert lows[-1] <= optimum + slack and highs[-1] >= optimum - slack, (lows[-1], optimum, highs[-1])
