"""Turn what an oracle's function returns, a short form or a dict, into the protocol's reply."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cutplane.kit.conversions import is_number, is_scalar, plain_number, plain_vector
from cutplane.kit.pricing import Columns, Ray
from cutplane.models import Kind
from cutplane.protocol.names import Names, is_by_name

Reply = dict[str, Any]

_KINDS_THAT_RETURN_POINTS = ("projection", "optimization", "violation")
_FIELDS_OF_POINT_REPLIES = ("point", "points", "ray", "declined")
_VECTOR_FIELDS = ("a", "subgradient", "point", "ray")
_NUMBER_FIELDS = ("b", "value", "error", "bound")
_LIST_FIELDS = ("cuts", "components", "points")


class ReplyWriter:
    """Writes the replies of one oracle. Whether their lengths and values fit the query is for the service to check."""

    def __init__(self, kind: Kind, names: Names | None) -> None:
        self._kind = kind
        self._names = names

    def write(self, result: Any) -> Reply:
        if isinstance(result, Columns | Ray) and self._kind != "optimization":
            raise TypeError(f"only an optimization oracle can return {type(result).__name__}, not a {self._kind} one")
        if self._is_reply(result):
            return self._converted(result)
        match self._kind:
            case "separation":
                return self._separation(result)
            case "membership":
                return {"feasible": _verdict(result)}
            case "projection":
                return self._point(result)
            case "optimization":
                return self._optimization(result)
            case "violation":
                return {"point": None} if result is None else self._point(result)
            case "validity":
                return {"valid": _verdict(result)}
            case "subgradient":
                return self._subgradient(result)
            case "evaluation":
                return _evaluation(result)

    def write_exact(self, result: Any) -> Reply:
        """A tuple is never taken for a sum: it is what a function that overlooks `exact` returns."""
        if isinstance(result, list | np.ndarray) and not is_scalar(result):
            terms = [self._true_value(term) for term in result]
            return next((term for term in terms if "feasible" in term and not term["feasible"]), {"components": terms})
        return self._true_value(result)

    def _true_value(self, term: Any) -> Reply:
        if isinstance(term, dict):
            return self._converted(term)
        if not is_number(term) or isinstance(term, bool | np.bool_):
            raise _unexpected(term, 'the true value alone, or {"feasible": False}, when `exact` is true')
        return {"value": plain_number(term)}

    def _is_reply(self, result: Any) -> bool:
        """A dict is the protocol's reply, unless it is a point: a sparse one, or one by name."""
        if not isinstance(result, dict):
            return False
        if not (self._names and self._kind in _KINDS_THAT_RETURN_POINTS):
            return "indices" not in result
        return any(
            field in result and not (field in self._names and is_number(result[field]))
            for field in _FIELDS_OF_POINT_REPLIES
        )

    def _converted(self, fields: Reply) -> Reply:
        return {name: self._converted_field(name, value) for name, value in fields.items()}

    def _converted_field(self, name: str, value: Any) -> Any:
        """Whatever is plain JSON already stays as it is, so that the service's message can name a wrong field."""
        if value is None or isinstance(value, str | int | float):
            return value
        if name in _VECTOR_FIELDS and not _is_flat_list(value):
            return plain_vector(value, self._names)
        if name in _NUMBER_FIELDS and is_number(value):
            return plain_number(value)
        if name in _LIST_FIELDS and isinstance(value, list | tuple):
            return [self._converted(entry) if isinstance(entry, dict) else entry for entry in value]
        return value

    def _separation(self, result: Any) -> Reply:
        if result is None or result is True or result is np.True_:
            return {"feasible": True}
        cuts = [self._cut(cut) for cut in (result if _is_list_of_pairs(result) else [result])]
        return {"feasible": False, "cuts": cuts} if cuts else {"feasible": True}

    def _cut(self, cut: Any) -> Reply:
        if isinstance(cut, dict):
            return self._converted(cut)
        expected = "None for a member, or cuts (a, b) that say a·y <= b"
        if not _is_pair(cut):
            raise _unexpected(cut, expected)
        a, b, *tag = cut
        _check_order(number=b, vector=a, expected=expected, swapped="(b, a)")
        return _tagged({"a": plain_vector(a, self._names), "b": plain_number(b)}, tag)

    def _subgradient(self, result: Any) -> Reply:
        if _is_list_of_pairs(result):
            return {"components": [self._linearisation(part) for part in result]}
        return self._linearisation(result)

    def _linearisation(self, part: Any) -> Reply:
        if isinstance(part, dict):
            return self._converted(part)
        expected = "(value, subgradient)"
        if not _is_pair(part):
            raise _unexpected(part, expected)
        value, subgradient, *tag = part
        _check_order(number=value, vector=subgradient, expected=expected, swapped="(subgradient, value)")
        return _tagged({"value": plain_number(value), "subgradient": plain_vector(subgradient, self._names)}, tag)

    def _optimization(self, result: Any) -> Reply:
        if isinstance(result, Ray):
            ray = {"ray": plain_vector(result.direction, self._names)}
            return ray if result.tag is None else ray | {"tag": result.tag}
        return self._columns(result) if isinstance(result, Columns) else self._point(result)

    def _columns(self, columns: Columns) -> Reply:
        points = [] if is_by_name(columns.points) else list(columns.points)
        if not points or any(map(np.isscalar, points)):
            raise TypeError("Columns needs a list of one or more points, as in Columns([point], bound=…)")
        best, *others = map(self._point, points)
        reply = best | {"points": others} if others else best
        if columns.bound is ...:
            return reply
        if columns.bound is not None and not is_number(columns.bound):
            raise TypeError(f"the bound of Columns must be a number or None, not {_describe(columns.bound)}")
        return reply | {"bound": None if columns.bound is None else plain_number(columns.bound)}

    def _point(self, result: Any) -> Reply:
        is_tagged = isinstance(result, tuple) and len(result) == 2 and not _is_coordinate(result[0])
        point, *tag = result if is_tagged else [result]
        if isinstance(point, Columns | Ray):
            raise TypeError(f"return the {type(point).__name__} by itself, with any tags inside it")
        if point is None:
            raise _unexpected(result, "a point")
        return _tagged({"point": plain_vector(point, self._names)}, tag)


def _verdict(result: Any) -> bool:
    """Only a real bool: a forgotten return must not read as a no."""
    is_array_of_one = isinstance(result, np.ndarray) and result.size == 1
    verdict = result.item() if is_array_of_one else result
    if not isinstance(verdict, bool | np.bool_):
        raise _unexpected(result, "True or False")
    return bool(verdict)


def _evaluation(result: Any) -> Reply:
    if not is_number(result):
        raise _unexpected(result, "one number")
    return {"value": plain_number(result)}


def _is_pair(result: Any) -> bool:
    """Whether this is one cut or linearisation, perhaps with a tag: one of its first two parts is a number."""
    return isinstance(result, tuple | list) and len(result) in (2, 3) and any(map(is_number, result[:2]))


def _is_list_of_pairs(result: Any) -> bool:
    if not isinstance(result, list | tuple) or _is_pair(result):
        return False
    return not result or isinstance(result[0], list | tuple | dict)


def _check_order(*, number: Any, vector: Any, expected: str, swapped: str) -> None:
    """With one variable, both parts may be numbers. They look swapped if the scalar is where the vector belongs."""
    if number is None or vector is None:
        raise TypeError(f"the function must return {expected}, but a part of its pair is None")
    if not is_number(number):
        raise TypeError(f"the function must return {expected}, but returned {swapped}: the two are swapped")
    if is_scalar(vector) and not is_scalar(number):
        raise TypeError(
            f"the function must return {expected}, but it looks like {swapped}, with the two swapped; "
            "if they are in the right order, put the vector's one entry in a list"
        )


def _is_coordinate(value: Any) -> bool:
    """An array with no axes is not one: followed by a tag, it is a point with one variable."""
    return np.isscalar(value) or (is_scalar(value) and not hasattr(value, "ndim"))


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list) and set(map(type, value)) <= {int, float, str, type(None)}


def _tagged(fields: Reply, tag: Sequence[Any]) -> Reply:
    """`tag` is empty, or holds the tag."""
    return fields | {"tag": tag[0]} if tag else fields


def _unexpected(result: Any, expected: str) -> TypeError:
    return TypeError(f"the function must return {expected}, but returned {_describe(result)}")


def _describe(value: Any, *, with_parts: bool = True) -> str:
    if value is None or isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, tuple) and with_parts and 1 < len(value) <= 4:
        return f"({', '.join(_describe(part, with_parts=False) for part in value)})"
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of length {len(value)}"
    if getattr(value, "shape", ()):
        return f"an array of shape {tuple(value.shape)}"
    return "a number" if isinstance(value, int | float | np.number) else f"a value of type {type(value).__name__}"
