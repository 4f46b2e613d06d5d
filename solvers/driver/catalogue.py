"""Which methods there are, and whether a job may use the one that it names."""

from dataclasses import Field, fields
from difflib import get_close_matches
from inspect import getdoc
from typing import Any

from solvers.methods import METHODS
from solvers.methods.base import Method
from solvers.methods.descent import SampledDescent
from solvers.partial.sample_first import obstacle_to_estimates
from solvers.problem.arrays import Json
from solvers.problem.problem import Oracle, Problem, given
from solvers.reductions import REDUCTIONS

MOST_PROBED = 1000
INTEGER_KINDS = ("separation", "subgradient")


class Refusal(ValueError):
    """A job that cannot be run as written."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(f"{field}: {message}")
        self.field, self.message = field, message


def describe_methods() -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "description": (getdoc(method) or "").splitlines()[0],
            "options": {
                item.name: {"default": item.default, "description": item.metadata["description"]}
                for item in _options(method).values()
            },
            "oracle_kinds": list(method.oracle_kinds or REDUCTIONS),
            "max_dimension": method.max_dimension,
        }
        for name, method in METHODS.items()
    ]


def chosen_method(job: Json) -> tuple[type[Method], dict[str, Any]]:
    """The job's method and its options."""
    written = job.get("method") or "auto"
    options = {"name": written} if isinstance(written, str) else given(written)
    name = options.pop("name", "auto")
    if name not in METHODS:
        raise Refusal(
            "method" if isinstance(written, str) else "method.name", _unknown("a method", name, list(METHODS))
        )
    known = _options(METHODS[name])
    for key, value in options.items():
        if key not in known:
            raise Refusal(f"method.{key}", _unknown(f"an option of {name}", key, list(known)))
        _check_option(known[key], value)
    return METHODS[name], options


def check_job(job: Json) -> None:
    method, problem = chosen_method(job)[0], Problem.read(job)
    if problem.dimension > method.max_dimension:
        able = ", ".join(name for name, other in METHODS.items() if problem.dimension <= other.max_dimension)
        limit = (
            f"{method.name} takes at most {method.max_dimension} variables, and this problem has {problem.dimension}"
        )
        raise Refusal("method", f"{limit}. Use one of: {able}.")
    if len(problem.integer):
        _check_integer(problem, method)
    if relaxed := [oracle for oracle in problem.oracles if oracle.relaxed]:
        _check_relaxed(problem, method, relaxed[0])
    if problem.quorum < 1 and (obstacle := obstacle_to_estimates(problem, method)):
        raise Refusal("quorum", f"A quorum below 1 needs {obstacle}. Leave it out, to wait for every answer.")
    for oracle in problem.oracles:
        if oracle.kind not in (kinds := method.oracle_kinds or tuple(REDUCTIONS)):
            limit = f"{method.name} takes only {', '.join(kinds)} oracles, and oracle {oracle.name!r} is {oracle.kind}"
            raise Refusal("method", f"{limit}. Use auto, which takes every kind.")
        if REDUCTIONS[oracle.kind].probes and len(oracle.variables) > MOST_PROBED:
            raise Refusal(
                f"oracles[{oracle.index}].kind",
                f"With {oracle.kind}, each step takes calls for every variable, so an oracle may see at most "
                f"{MOST_PROBED} variables. Split it with `variables`, or use a kind that returns vectors.",
            )
        if oracle.kind == "membership" and problem.interior_point is None:
            raise Refusal(
                "problem.interior_point",
                f"Oracle {oracle.name!r} says only yes or no, so the search must start inside its set. Give an "
                "`interior_point`, and an `inner_radius` within which it accepts everything.",
            )
    if issubclass(method, SampledDescent) and not problem.functions:
        raise Refusal("method", f"{method.name} needs a subgradient oracle. For a linear objective, use auto.")
    if (problem.lower > problem.upper).any():
        raise Refusal("problem.radius", "The ball lies outside the bounds. Move `center`, or enlarge `radius`.")


def _check_integer(problem: Problem, method: type[Method]) -> None:
    if issubclass(method, SampledDescent):
        raise Refusal("method", f"{method.name} proves no bounds, which integer variables need. Use auto.")
    kinds = ("optimization",) if "optimization" in problem.kinds else INTEGER_KINDS
    for oracle in problem.oracles:
        if oracle.kind not in kinds:
            raise Refusal(
                "problem.integer",
                f"Integer variables work with {' and '.join(INTEGER_KINDS)} oracles, or with optimization oracles "
                f"alone, and oracle {oracle.name!r} is {oracle.kind}. Serve it as {' or '.join(kinds)}, or leave "
                "`integer` out to solve the relaxation.",
            )


def _check_relaxed(problem: Problem, method: type[Method], relaxed: Oracle) -> None:
    if issubclass(method, SampledDescent):
        raise Refusal("method", f"{method.name} proves no bounds, which a `relaxed` oracle needs. Use auto.")
    for oracle in problem.oracles:
        if oracle.kind not in INTEGER_KINDS:
            raise Refusal(
                f"oracles[{relaxed.index}].relaxed",
                f"A `relaxed` oracle works beside {' and '.join(INTEGER_KINDS)} oracles, and oracle {oracle.name!r} is "
                f"{oracle.kind}. Serve it as one of those.",
            )


def _options(method: type[Method]) -> dict[str, Field[Any]]:
    return {item.name: item for item in fields(method) if "description" in item.metadata}


def _check_option(item: Field[Any], value: Any) -> None:
    if (among := item.metadata["among"]) is not None:
        if value not in among:
            raise Refusal(f"method.{item.name}", f"Must be one of: {', '.join(map(str, among))}.")
        return
    (low, high), whole = item.metadata["between"], isinstance(item.default, int)
    if isinstance(value, bool) or not isinstance(value, int if whole else int | float) or not low < value < high:
        raise Refusal(f"method.{item.name}", f"Must be a {'whole ' * whole}number above {low:g} and below {high:g}.")


def _unknown(what: str, name: str, known: list[str]) -> str:
    guess = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, known, n=1))
    choices = f"The choices are: {', '.join(known)}" if known else "There are none"
    return f"{name!r} is not {what}.{guess} {choices}."
