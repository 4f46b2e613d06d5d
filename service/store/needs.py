"""What a job needs of the release that runs it, and what this release has.

A need is the name of a field, kind, protocol, method or option that the job uses and that format 2 lacked. A new one
of those therefore needs no change here. A release that gives old fields a new meaning must name that in `_uses` and in
`_ABILITIES`, and one whose snapshots or journals differ must raise the format.
"""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel

from cutplane.models import KINDS, Constraint, JobRequest, Oracle, Problem, Stop
from service.store.errors import LaterRelease
from service.store.script import FORMAT
from solvers import describe_methods

# Never change this: it is what workers that check no needs can run.
_FORMAT_2 = {
    "": "name problem oracles method seed warm_start stop audit",
    "problem.": "dimension sense objective constant lower upper constraints integer names radius center start "
    "interior_point inner_radius lipschitz constraints.a constraints.lower constraints.upper",
    "stop.": "absolute_gap relative_gap max_oracle_calls max_seconds",
    "oracles.": "kind url queue name variables weight tolerance context headers secret timeout_seconds "
    "patience_seconds protocol model batch",
    "kind ": "separation membership projection optimization violation validity subgradient evaluation",
    "protocol ": "cutplane umbridge",
    "method ": "auto auto.descent kelley frank_wolfe frank_wolfe.step ellipsoid analytic_center "
    "analytic_center.objective_weight volumetric volumetric.least_leverage center_of_gravity center_of_gravity.sweeps "
    "level level.fraction proximal_bundle proximal_bundle.descent subgradient stochastic_subgradient online_gradient",
}
_NEEDLESS = {prefix + name for prefix, names in _FORMAT_2.items() for name in names.split()}
_WHOLE_PLANS = "integer with optimization oracles"
_MODELS: dict[str, type[BaseModel]] = {
    "": JobRequest,
    "problem.": Problem,
    "problem.constraints.": Constraint,
    "stop.": Stop,
    "oracles.": Oracle,
}
_ABILITIES = {
    _WHOLE_PLANS,
    *(f"format {number}" for number in range(3, FORMAT + 1)),
    *(prefix + name for prefix, model in _MODELS.items() for name in model.model_fields),
    *(f"kind {kind}" for kind in KINDS),
    *(f"protocol {name}" for name in get_args(Oracle.model_fields["protocol"].annotation)),
    *(f"method {method['name']}" for method in describe_methods()),
    *(f"method {method['name']}.{option}" for method in describe_methods() for option in method["options"]),
} - _NEEDLESS
ABILITIES = ",".join(sorted(_ABILITIES))


def of(request: dict[str, Any]) -> str:
    """The needs of a stored request, with commas between them."""
    return ",".join(sorted(set(_uses(request)) - _NEEDLESS))


def require(needs: str | bytes | None) -> None:
    """Raise LaterRelease if this release lacks any of these."""
    listed = needs.decode() if isinstance(needs, bytes) else needs
    if listed and (lacked := set(listed.split(",")) - _ABILITIES):
        raise LaterRelease(*sorted(lacked))


def _uses(request: dict[str, Any]) -> Iterator[str]:
    problem = request.get("problem", {})
    yield from request
    yield from (f"problem.{name}" for name in problem)
    yield from (f"problem.constraints.{name}" for name in set().union(*problem.get("constraints", ())))
    yield from (f"stop.{name}" for name in request.get("stop", ()))
    for oracle in request.get("oracles", ()):
        yield from (f"oracles.{name}" for name in oracle)
        yield from (f"{name} {oracle[name]}" for name in ("kind", "protocol") if name in oracle)
        if problem.get("integer") and oracle.get("kind") == "optimization":
            yield _WHOLE_PLANS
    method = request.get("method", "auto")
    options = dict(method) if isinstance(method, dict) else {"name": method}
    yield (named := f"method {options.pop('name')}")
    yield from (f"{named}.{option}" for option, value in options.items() if value is not None)
