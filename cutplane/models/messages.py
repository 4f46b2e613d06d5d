"""Turn validation errors into messages that name the field and say how to mend it."""

import re
from collections.abc import Collection
from difflib import get_close_matches

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cutplane.models.oracle import Copies, Oracle
from cutplane.models.problem import Constraint, Problem
from cutplane.models.request import JobRequest, ResumeRequest, Stop
from cutplane.models.values import MAX_FAULTS, SHAPES, SparseVector, spells_non_finite

_SECTIONS: dict[str, type[BaseModel]] = {
    "problem": Problem,
    "oracles": Oracle,
    "stop": Stop,
    "constraints": Constraint,
}
_OBJECTS = _SECTIONS | {"copies": Copies}
_ROOTS = {model.__name__: model for model in _SECTIONS.values()} | {"ResumeRequest": ResumeRequest}
# What other solvers call our fields, where spelling alone would not find them.
_SYNONYMS = {
    "n": "dimension",
    "dim": "dimension",
    "c": "objective",
    "lb": "lower",
    "ub": "upper",
    "b": "upper",
    "rhs": "upper",
    "x0": "start",
    "integrality": "integer",
    "binary": "integer",
    "variable_names": "names",
    "type": "kind",
    "algorithm": "method",
    "tol": "relative_gap",
    "tolerance": "relative_gap",
    "max_iterations": "max_oracle_calls",
    "time_limit": "max_seconds",
}
_LITERAL = re.compile(r"true|false|[-+.\de]+", re.IGNORECASE)
_WORDINGS = {
    "missing": "is required",
    "model_type": "must be an object",
    "dict_type": "must be an object",
    "list_type": "must be a list",
    "string_type": "must be a string",
    "bool_type": "must be true or false",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "finite_number": "must be a finite number",
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt:,}",
    "less_than_equal": "must be at most {le:,}",
    "too_short": "must not be empty",
    "string_too_short": "must not be empty",
    "too_long": "has more entries than the limit of {max_length:,}",
    "string_too_long": "is longer than the limit of {max_length:,} characters",
    "literal_error": "must be {expected}",
    "value_error": "{error}",
}


def field_errors(error: ValidationError) -> list[dict[str, str]]:
    """The first few faults as {"field": "problem.lower[2]", "message": ...}. No message quotes a value."""
    root = _ROOTS.get(error.title, JobRequest)
    faults = []
    for details in error.errors(include_url=False)[:MAX_FAULTS]:
        if details["type"] == "extra_forbidden":
            *within, name = details["loc"]
            path = [*(step for step in within if step not in SHAPES), name]
            message = _unknown_field([step for step in path if isinstance(step, str)], root)
        else:
            path, message = [step for step in details["loc"] if step not in SHAPES], _reworded(details)
        field = "".join(f"[{step}]" if isinstance(step, int) else f".{step[:100]}" for step in path)
        faults.append({"field": field.removeprefix(".") or "body", "message": message})
    return faults


def _reworded(details: ErrorDetails) -> str:
    kind, value, context = details["type"], details["input"], details.get("ctx", {})
    message = _WORDINGS[kind].format(**context) if kind in _WORDINGS else details["msg"]
    if kind in ("bool_type", "float_type", "int_type") and isinstance(value, str):
        if spells_non_finite(value):
            return f"{message}, not {value}"
        return f"{message}, not a string" + "; leave out the quotes" * bool(_LITERAL.fullmatch(value.strip()))
    if kind == "literal_error" and isinstance(value, str):
        choices = re.findall(r"'(\w+)'", context["expected"])
        if nearest := _nearest(value, choices):
            return f"{message}; did you mean {nearest!r}?"
    return message


def _unknown_field(names: list[str], root: type[BaseModel]) -> str:
    *parents, name = names
    known = (_OBJECTS.get(parents[-1], SparseVector) if parents else root).model_fields
    if _SYNONYMS.get(name) in known:
        return f"unknown field; did you mean {_SYNONYMS[name]!r}?"
    homes = {f"in {section!r}": model for section, model in _SECTIONS.items()} | {"at the top level": JobRequest}
    home = next((place for place, model in homes.items() if name in model.model_fields), None)
    if home and root is not ResumeRequest:
        return f"unknown field here; it belongs {home}"
    if nearest := _nearest(name, known):
        return f"unknown field; did you mean {nearest!r}?"
    return f"unknown field; the known ones are {', '.join(known)}"


def _nearest(word: str, choices: Collection[str]) -> str | None:
    word = word[:100].lower()
    begun = [choice for choice in choices if len(word) > 2 and choice.startswith(word)]
    return next(iter(begun or get_close_matches(word, choices, n=1)), None)
