"""Rewrite a reply from R, MATLAB, Julia or Go in the protocol's own shapes."""

import math
from typing import Any

from cutplane.models import Kind
from cutplane.models.shapes import (
    Cleaner,
    is_empty,
    list_of,
    object_of,
    unboxed,
    unboxed_or_null,
    untouched,
    vector,
)
from cutplane.models.values import read_infinity


def _nullable(clean: Cleaner) -> Cleaner:
    return lambda value: None if is_empty(value) else clean(value)


def _bound(value: Any) -> Any:
    """An empty one stays to be refused: null and absence say different things here, and it may be either."""
    return None if read_infinity(bound := unboxed_or_null(value)) == math.inf else bound


def _optional_member(value: Any) -> Any:
    """Null lists stay to be refused: Go writes them for the origin, and for a struct that was never set."""
    return value if value == {"indices": None, "values": None} else _nullable(vector)(value)


_flag = _nullable(unboxed)
_cuts = _nullable(list_of(object_of(untouched, a=vector, b=unboxed)))
_points = _nullable(list_of(object_of(untouched, point=vector)))
_linearisation = {"value": unboxed_or_null, "subgradient": vector, "error": _nullable(unboxed)}
_components = _nullable(list_of(object_of(untouched, **_linearisation)))

_FIELDS: dict[Kind, dict[str, Cleaner]] = {
    "separation": {"feasible": unboxed, "cuts": _cuts, "point": _optional_member},
    "membership": {"feasible": unboxed},
    "projection": {"point": vector},
    "optimization": {"point": _nullable(vector), "points": _points, "ray": _nullable(vector), "bound": _bound},
    "violation": {"point": _nullable(vector)},
    "validity": {"valid": unboxed},
    "subgradient": {**_linearisation, "components": _components, "feasible": _flag, "cuts": _cuts},
    "evaluation": {"value": unboxed_or_null},
}


def cleaned_reply(kind: Kind, reply: Any) -> Any:
    return object_of(untouched, declined=_flag, **_FIELDS[kind])(reply)
