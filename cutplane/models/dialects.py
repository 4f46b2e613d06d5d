"""Rewrite a request from R, MATLAB, Julia or Go in the API's own shapes. A field that is not named here is a scalar."""

import math
from typing import Any

from cutplane.models.shapes import (
    UNSET,
    Cleaner,
    flat_list,
    is_empty,
    list_of,
    object_of,
    unboxed,
    unboxed_or_null,
    untouched,
    vector,
)
from cutplane.models.values import read_infinity


def _optional(clean: Cleaner) -> Cleaner:
    return lambda value: UNSET if is_empty(value) else clean(value)


_scalar = _optional(unboxed)
cleaned_scalars = object_of(_scalar)


def _unless_null(clean: Cleaner) -> Cleaner:
    """For a list, where [] says that it has no entries."""
    return lambda value: UNSET if isinstance(value, dict) and not value else clean(value)


def _section(clean: Cleaner) -> Cleaner:
    """For an object, where {} says that it has no fields."""
    return lambda value: UNSET if isinstance(value, list) and not value else clean(value)


def _text(value: Any) -> Any:
    """An unset string is "" in Go and MATLAB."""
    text = _scalar(value)
    return UNSET if isinstance(text, str) and not text else text


def _keyword(value: Any) -> Any:
    word = _scalar(value)
    return word.strip().lower() if isinstance(word, str) else word


def _limit(value: Any) -> Any:
    limit = read_infinity(_scalar(value))
    return UNSET if isinstance(limit, float) and limit == math.inf else limit


def _bounds(value: Any) -> Any:
    if isinstance(value, list):
        value = [None if is_empty(entry) else entry for entry in value]
    return vector(value) if isinstance(value, list | dict) else value


def _integers(value: Any) -> Any:
    """A bare 0 or 1 stays to be refused, since it may be a flag as well as an index."""
    if isinstance(flag := unboxed(value), bool):
        return flag
    return value if isinstance(value, int | float) and value in (0, 1) else flat_list(value)


def _method(value: Any) -> Any:
    return cleaned_scalars(unboxed(value))


_side = _optional(unboxed_or_null)
_problem_fields = object_of(
    _scalar,
    sense=_keyword,
    objective=_optional(vector),
    lower=_optional(_bounds),
    upper=_optional(_bounds),
    constraints=_unless_null(list_of(object_of(_scalar, a=vector, lower=_side, upper=_side, name=_text))),
    integer=_unless_null(_integers),
    names=_optional(flat_list),
    radius=_limit,
    center=_optional(vector),
    start=_optional(vector),
    interior_point=_optional(vector),
    lipschitz=_limit,
)


def _problem(value: Any) -> Any:
    problem = _problem_fields(value)
    if isinstance(problem, dict) and problem.get("dimension") != 1:
        for side in ("lower", "upper"):
            if isinstance(bounds := problem.get(side), list) and len(bounds) == 1:
                [problem[side]] = bounds
    return problem


_copies = object_of(_scalar, upper=lambda value: _limit(unboxed_or_null(value)))
_oracle_fields = object_of(
    _scalar,
    kind=_keyword,
    protocol=_keyword,
    url=_text,
    queue=_text,
    name=_text,
    version=_text,
    model=_text,
    variables=_unless_null(flat_list),
    labels=_optional(flat_list),
    copies=_optional(lambda value: _copies(unboxed(value))),
    context=untouched,
    headers=_section(object_of(unboxed)),
)


def _oracle(value: Any) -> Any:
    """An entry with no changes, in a request to resume, is [] in R and MATLAB."""
    return {} if is_empty(value) else _oracle_fields(value)


cleaned_request = object_of(
    _scalar,
    problem=_section(_problem),
    oracles=_unless_null(list_of(_oracle)),
    method=_optional(_method),
    stop=_section(object_of(_scalar, max_seconds=_limit)),
)
"""A request to start or resume a job, or a part of one, as parsed from JSON."""
