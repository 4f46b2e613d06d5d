"""Read the typed fields of a reply's objects, or say which is wrong and how to mend it."""

import math
from collections.abc import Callable
from itertools import islice
from typing import Any

import orjson

from cutplane.errors import ReplyError
from cutplane.models.values import spells_non_finite
from cutplane.protocol.declines import Redact, excerpt

Fields = dict[str, Any]

_KEYS_SHOWN = 12
_MAY_BE_ZERO, _BESIDE_THEM = {"b", "value", "feasible", "valid"}, {"a", "subgradient", "cuts", "tag"}
_NUMBER_TYPES = {int, float}


class FieldReader:
    """A reply may hold a million cuts, so the path to a field is worked out only once it has proved wrong."""

    def __init__(self, dimension: int, redact: Redact) -> None:
        self._dimension, self._redact = dimension, redact

    def boolean(self, fields: Fields, name: str) -> bool:
        if not isinstance(value := fields.get(name), bool):
            raise self._fault(fields, name, "true or false")
        return value

    def number(self, fields: Fields, name: str) -> float:
        if not _is_finite(fields.get(name)):
            raise self._fault(fields, name, "a finite number")
        return float(fields[name])

    def vector(self, fields: Fields, name: str) -> list[float] | Fields:
        vector = fields.get(name)
        if isinstance(vector, dict) and vector:
            try:
                return self._sparse(vector)
            except ReplyError as error:
                raise _within(name, error) from None
        if not isinstance(vector, list):
            raise self._fault(fields, name, f"a vector of length {self._dimension}")
        if len(vector) != self._dimension:
            of_lists = ", in a matrix of several rows and columns" if vector and isinstance(vector[0], list) else ""
            raise ReplyError(f"`{name}`: expected length {self._dimension}, got length {len(vector)}{of_lists}")
        return _numbers(vector, name)

    def objects(self, fields: Fields, name: str, read: Callable[[Fields], Fields]) -> list[Fields]:
        if not isinstance(fields[name], list):
            raise self._fault(fields, name, "a list")
        checked = []
        for index, entry in enumerate(fields[name]):
            if not isinstance(entry, dict):
                raise fault(f"{name}[{index}]", "an object", entry)
            try:
                checked.append(read(entry))
            except ReplyError as error:
                raise _within(f"{name}[{index}]", error) from None
        return checked

    def _sparse(self, vector: Fields) -> Fields:
        indices, values = vector.get("indices"), vector.get("values")
        if not isinstance(indices, list):
            raise self._fault(vector, "indices", "a list of indices")
        if not isinstance(values, list) or len(values) != len(indices):
            raise self._fault(vector, "values", f"a list of length {len(indices)}, one number an index")
        if not (set(map(type, indices)) == {int} and min(indices) >= 0 and max(indices) < self._dimension):
            indices = [self._index(index, position) for position, index in enumerate(indices)]
        if len(set(indices)) < len(indices):
            raise ReplyError("`indices`: expected each index once, got a repeat; add up its values")
        return {"indices": indices, "values": _numbers(values, "values")}

    def _index(self, index: Any, position: int) -> int:
        if _is_finite(index) and index == int(index) and 0 <= index < self._dimension:
            return int(index)
        error = fault(f"indices[{position}]", f"an index from 0 to {self._dimension - 1}", index)
        raise ReplyError(f"{error}; if your language counts from 1, subtract 1") if index == self._dimension else error

    def _fault(self, fields: Fields, name: str, expected: str) -> ReplyError:
        return fault(name, expected, fields[name]) if name in fields else missing(name, expected, fields, self._redact)


def with_tag(checked: Fields, fields: Fields) -> Fields:
    """The checked fields, and the tag of the object that they came from if it has one."""
    if (tag := fields.get("tag")) is None:
        return checked
    try:
        return checked | {"tag": orjson.loads(orjson.dumps(tag))}
    except orjson.JSONEncodeError:
        raise ReplyError("`tag`: expected JSON whose integers fit in 64 bits") from None


def fault(path: str, expected: str, value: Any) -> ReplyError:
    return ReplyError(f"`{path}`: expected {expected}, got {describe(value)}")


def keys_of(fields: Fields, redact: Redact) -> str:
    """They often explain a missing field: it has another spelling, or this is an envelope or an error report."""
    keys = [f'"{excerpt(str(key), redact)[:40]}"' for key in islice(fields, _KEYS_SHOWN)]
    return f"the keys are {', '.join(keys)}{', …' * (len(fields) > _KEYS_SHOWN)}" if keys else "there are no keys"


def missing(name: str, expected: str, fields: Fields, redact: Redact) -> ReplyError:
    found = keys_of(fields, redact)
    if any(str(key).lower() == name for key in fields):
        found += f' (write "{name}" in lower case; in Go, with a `json` tag)'
    elif "statusCode" in fields and "body" in fields:
        found += ' (that is a gateway\'s envelope; send only what is in "body")'
    elif name in _MAY_BE_ZERO and fields.keys() <= _BESIDE_THEM:
        found += " (send it even when it is 0 or false, which Go's omitempty leaves out)"
    return ReplyError(f"`{name}`: expected {expected}, got nothing: the field is missing, and {found}")


def describe(value: Any) -> str:
    """What a value is, without quoting text: an oracle may echo a credential."""
    match value:
        case None:
            return "null (which is how many JSON writers spell NaN and infinity)"
        case bool():
            return str(value).lower()
        case float():
            return str(value)
        case int():
            return str(value) if value.bit_length() <= 64 else "a huge integer"
        case str() if spells_non_finite(value):
            return value
        case str() if value.startswith(("{", "[")):
            return "a string that holds JSON (was it encoded twice?)"
        case str():
            return "a string"
        case [None]:
            return "[null] (which is how R spells NA)"
        case list():
            return f"a list of length {len(value)}"
    return "an object" if value else "{} (which is how R spells NULL)"


def _within(path: str, error: ReplyError) -> ReplyError:
    field, expected = error.parts
    return ReplyError(f"`{path}.{field}`: {expected}")


def _numbers(values: list[Any], name: str) -> list[float]:
    types = set(map(type, values))
    try:
        # A finite sum vouches for every term, far faster than a look at each.
        if types <= _NUMBER_TYPES and math.isfinite(sum(values)):
            return list(map(float, values)) if int in types else values
    except OverflowError:
        pass
    for index, value in enumerate(values):
        if not _is_finite(value):
            raise fault(f"{name}[{index}]", "a finite number", value)
    return list(map(float, values))


def _is_finite(value: Any) -> bool:
    return math.isfinite(value) if type(value) is float else type(value) is int and value.bit_length() < 1024
