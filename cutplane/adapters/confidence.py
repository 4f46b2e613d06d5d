"""Confidence intervals for a sampled problem, from fresh samples (Mak, Morton and Wood, 1999).

For a minimisation, with f the true objective and f_k that of the sample k:

    E f_k(plan) = f(plan) ≥ min f = min E f_k ≥ E min f_k ≥ E (the bound that a job proves for the sample k)

The samples are independent, so Student's t gives a limit for the mean on either end, and for their difference.
"""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cutplane.adapters.arrays import Array
from cutplane.adapters.errors import ModelError, require
from cutplane.adapters.legend import Legend, Plan
from cutplane.adapters.problems import Master
from cutplane.client.named_jobs import by_position
from cutplane.errors import Declined
from cutplane.kit.functions import LocalOracle, require_oracle
from cutplane.models import Problem

if TYPE_CHECKING:
    from cutplane.client import Client

_SEEDS = range(2**24, 2**32)  # far from any that the plan's own sample is likely to have had
_PLAN_TOLERANCE = 1e-6
_ROUNDING = 1e-9  # is all the width that there is, if a plan costs the same in every scenario


@dataclass(frozen=True)
class Intervals:
    """`cost` holds the plan's true objective, and `optimum` the best one. The plan is within `gap` of that.

    Each claim has the chance `confidence`. If the plan has no solution in some sample, its cost is infinite.
    """

    cost: tuple[float, float]
    optimum: tuple[float, float]
    gap: float
    confidence: float
    samples: int
    infeasible: int

    def __str__(self) -> str:
        cost = "{:.6g} to {:.6g}, and at most {:.3g} from the optimum".format(*self.cost, self.gap)
        if self.infeasible:
            cost = f"infeasible in {self.infeasible} of the samples"
        return (
            f"With {100 * self.confidence:g}% confidence, from {self.samples} fresh samples:\n"
            f"the plan     {cost}\n"
            f"the optimum  {self.optimum[0]:.6g} to {self.optimum[1]:.6g}"
        )


def intervals(
    client: "Client",
    problem: Mapping[str, Any] | Problem,
    draw: Callable[[int], LocalOracle],
    plan: Plan,
    *,
    samples: int = 30,
    replications: int = 10,
    confidence: float = 0.95,
    seed: int = 0,
    **fields: Any,
) -> Intervals:
    """`draw(seed)` returns the oracle for the mean cost of a new sample of scenarios.

    The plan is evaluated in `samples` of them. The first `replications` are also solved, in jobs that have these
    other `fields` and are then deleted.
    """
    if not (isinstance(samples, int) and isinstance(replications, int) and 2 <= replications <= samples):
        raise ValueError("replications must be a whole number from 2 to `samples`")
    if not 0.5 <= confidence < 1:
        raise ValueError("confidence must be from 0.5 to below 1, such as 0.95")
    if isinstance(draw, LocalOracle) or not callable(draw):
        raise TypeError("draw must be a function that takes a seed, and returns the oracle of a new sample")
    legend = Legend(problem)
    x, sign = legend.point(plan), legend.master.sign
    _check_allowed(problem, legend.master, x)

    costs, bounds, versions = [], [], set()
    for number, own_seed in enumerate(random.Random(seed).sample(_SEEDS, samples)):
        oracle = _checked(draw(own_seed))
        versions.add(oracle.version)
        costs.append(sign * legend.first_cost(x) + _cost(oracle, legend.master, x))
        if number < replications:
            bounds.append(_bound(client, problem, oracle, sign, fields))
    least, most = np.array(costs).T
    if len(versions) == 1 and len(set(most)) == 1 and np.allclose(bounds, bounds[0], rtol=1e-9, atol=0):
        raise ModelError("every sample was the same: draw them with the seed that is given, or draw larger ones")

    each_side = (1 + confidence) / 2
    cost, gap = (math.inf, math.inf), math.inf
    if not (infeasible := int(np.isinf(most).sum())):
        cost = -_upper_limit(-least, each_side), _upper_limit(most, each_side)
        gap = max(0.0, _upper_limit(most[:replications] - bounds, confidence))
    optimum = min(-_upper_limit(-np.array(bounds), each_side), cost[1]), cost[1]
    return Intervals(_in_sense(cost, sign), _in_sense(optimum, sign), gap, confidence, samples, infeasible)


def _upper_limit(values: Array, confidence: float) -> float:
    """Of their true mean."""
    t = require("scipy.special", "a confidence interval").stdtrit(len(values) - 1, confidence)
    return float(values.mean() + t * values.std(ddof=1) / math.sqrt(len(values)) + _ROUNDING * np.abs(values).max())


def _in_sense(ends: Sequence[float], sign: float) -> tuple[float, float]:
    return (ends[0], ends[1]) if sign > 0 else (-ends[1], -ends[0])


def _checked(drawn: Any) -> LocalOracle:
    oracle = require_oracle(drawn)
    if oracle.kind not in ("subgradient", "evaluation"):
        raise ModelError(f"draw must return the oracle of a cost, and the kind {oracle.kind} describes a set")
    if getattr(oracle, "risk", None):
        raise ModelError("intervals can't be given with `risk`: a sample's CVaR is on average too good")
    return oracle


def _cost(oracle: LocalOracle, master: Master, x: Array) -> Array:
    """The least and the most that the plan's cost can be, as a minimisation."""
    own = x[[master.places[name] for name in oracle.names]] if oracle.names else x
    reply = oracle.answer({"x": own, "exact": bool(oracle.relaxed)})
    if reply.get("declined"):
        raise Declined(reply["declined"])
    if not reply.get("feasible", True):
        return np.full(2, np.inf)
    terms = reply.get("components") or [reply]
    least = master.sign * math.fsum(term["value"] for term in terms)
    return np.array([least, least + math.fsum(term.get("error") or 0.0 for term in terms)])


def _bound(client: "Client", problem: Any, oracle: LocalOracle, sign: float, fields: dict[str, Any]) -> float:
    """On a sample's optimum, as a minimisation."""
    job = client.solve(problem, oracle, **{"progress": False, **fields})
    bound = job.lower_bound if sign > 0 else job.upper_bound
    if job.status == "infeasible":
        raise ModelError(f"no plan is feasible for all of a fresh sample (job {job.id}), so there is no optimum")
    if bound is None or job.status not in ("optimal", "limit_reached", "stalled"):
        raise ModelError(f"job {job.id}, for a fresh sample, is {job.status} and gives no bound: {job.message}")
    client.delete(job.id)
    return sign * bound


def _check_allowed(problem: Mapping[str, Any] | Problem, master: Master, x: Array) -> None:
    """The cost of a plan that breaks the problem's own constraints says nothing of the optimum."""
    if x.shape != (master.dimension,):
        raise ModelError(f"the problem has {master.dimension} variables, but the plan has {x.size}")
    given = problem.model_dump(exclude_none=True) if isinstance(problem, Problem) else problem
    fields = by_position({"problem": given})["problem"]
    slack = _PLAN_TOLERANCE * (1 + np.abs(x))
    outside = (x + slack < master.dense(fields.get("lower"), -np.inf)) | (
        x - slack > master.dense(fields.get("upper"), np.inf)
    )
    for place in np.flatnonzero(outside | (master.integer & (np.abs(x - np.round(x)) > _PLAN_TOLERANCE)))[:1]:
        name = master.names[place] if master.names else f"x[{place}]"
        raise ModelError(f"the plan has {name} = {x[place]:g}, which the problem does not allow")
    for number, row in enumerate(map(dict, fields.get("constraints") or ())):
        a, lower, upper = master.dense(row["a"], 0.0), row.get("lower"), row.get("upper")
        value, allowed = a @ x, np.abs(a) @ slack
        if (lower is not None and value + allowed < lower) or (upper is not None and value - allowed > upper):
            raise ModelError(f"the plan breaks the problem's constraint {row.get('name') or number}")
