"""Check one reply of an oracle against its query. Whether replies agree with each other is the solver's concern."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from cutplane.errors import ReplyError
from cutplane.models import FUNCTION_KINDS, Kind
from cutplane.protocol.declines import Redact, excerpt, without_infinities

Fields = dict[str, Any]

# A point on the boundary may be rejected by one sum and accepted by the same sum in another order.
ROUNDING = 1e-9

_MISSING: Any = object()


class ReplyChecker:
    """Reads parsed JSON, and returns it with only the protocol's fields, or raises ReplyError."""

    def __init__(
        self, kind: Kind, dimension: int, tolerance: float = 1e-6, components: int | None = None, redact: Redact = str
    ) -> None:
        self._kind, self._dimension, self._tolerance = kind, dimension, tolerance
        self.components = components
        self._redact = redact

    @classmethod
    def for_query(
        cls, kind: Kind, query: Mapping[str, Any], tolerance: float = 1e-6, components: int | None = None
    ) -> Self:
        """A checker for an oracle that is known only by a query to it."""
        return cls(kind, len(query["x"] if "x" in query else query["direction"]), tolerance, components)

    def check(self, query: Mapping[str, Any], reply: Any) -> Fields:
        if not isinstance(reply, dict):
            raise ReplyError(f"expected the reply to be a JSON object, got {_describe(reply)}")
        if _declines(reply):
            return {"declined": excerpt(reply["declined"], self._redact) or "no reason given"}
        try:
            return self._answer(query, reply)
        except ReplyError:
            if self._kind not in FUNCTION_KINDS:
                raise
            finite, path = without_infinities(reply)
            if path is None:
                raise
        # The rest must be in order, or a reply of nulls from a broken oracle would pass for an infinite one.
        ReplyChecker(self._kind, self._dimension)._answer(query, finite)
        return {"declined": f"`{path}` is infinite (or null, as many JSON writers spell infinity)", "infinite": True}

    def _answer(self, query: Mapping[str, Any], reply: Fields) -> Fields:
        match self._kind:
            case "separation":
                return self._separation(query["x"], reply)
            case "membership":
                return {"feasible": _boolean(reply, "feasible")}
            case "projection":
                return {"point": self._vector(reply, "point")}
            case "optimization":
                return self._optimization(np.asarray(query["direction"], dtype=float), reply)
            case "violation":
                return self._violation(query["direction"], query["threshold"], reply)
            case "validity":
                return {"valid": _boolean(reply, "valid")}
            case "subgradient":
                return self._subgradient(query["x"], reply)
            case "evaluation":
                return {"value": _number(reply, "value")}

    def _separation(self, x: Any, reply: Fields) -> Fields:
        checked: Fields = {"feasible": _boolean(reply, "feasible")}
        if not checked["feasible"]:
            checked["cuts"] = self._separating_cuts(x, reply)
        elif reply.get("cuts") is not None:
            checked["cuts"] = self._cuts(reply)
        if reply.get("point") is not None:
            checked["point"] = self._vector(reply, "point")
        return checked

    def _optimization(self, direction: NDArray[np.float64], reply: Fields) -> Fields:
        checked = _tag(reply)
        if reply.get("ray") is not None:
            checked["ray"] = self._ray(direction, reply)
        if "ray" not in checked or reply.get("point") is not None:
            checked = {"point": self._vector(reply, "point")} | checked
        if reply.get("points") is not None:
            checked["points"] = [
                {"point": self._vector(entry, "point", path), **_tag(entry, path)}
                for path, entry in _objects(reply, "points")
            ]
        if reply.get("bound", _MISSING) in (None, math.inf):
            checked["bound"] = None
        elif "bound" in reply:
            checked["bound"] = self._bound(direction, _number(reply, "bound"), checked)
        return checked

    def _ray(self, direction: NDArray[np.float64], reply: Fields) -> list[float] | Fields:
        ray = self._vector(reply, "ray")
        gain, size = _product(ray, direction)
        if not gain > -ROUNDING * size:
            raise ReplyError(f"`ray`: expected direction·ray > 0, got {gain:.9g}; is its sign flipped?")
        return ray

    def _bound(self, direction: NDArray[np.float64], bound: float, checked: Fields) -> float:
        """A bound that its own members pass within the tolerance is raised to them."""
        if "ray" in checked:
            raise ReplyError("`bound`: expected none beside a `ray`, along which direction·y has no limit")
        products = [_product(entry["point"], direction) for entry in (checked, *checked.get("points", ()))]
        reached, size = max(products)
        if not bound >= reached - (ROUNDING + self._tolerance) * max(1.0, size):
            raise ReplyError(
                f"`bound`: expected at least direction·point, {reached:.9g}, got {bound:.9g}. It is a number that no "
                "member's direction·y exceeds; if your solver minimises the negated direction, negate its bound too"
            )
        return max(bound, reached)

    def _violation(self, direction: Any, threshold: float, reply: Fields) -> Fields:
        # A null point is a strong claim about the whole set, so an absent one doesn't stand for it.
        if reply.get("point", _MISSING) is None:
            return {"point": None}
        point = self._vector(reply, "point")
        reached, size = _product(point, np.asarray(direction, dtype=float))
        if not reached >= threshold - (ROUNDING + self._tolerance) * max(1.0, size + abs(threshold)):
            raise ReplyError(
                f"`point`: expected direction·point >= the threshold, {threshold:.9g}, got {reached:.9g}; "
                "reply null when no member reaches it"
            )
        return {"point": point, **_tag(reply)}

    def _subgradient(self, x: Any, reply: Fields) -> Fields:
        if reply.get("feasible") is not None and not _boolean(reply, "feasible"):
            return {"feasible": False, "cuts": self._separating_cuts(x, reply)}
        if reply.get("components") is None:
            checked, count = self._linearisation(reply, ""), 1
        else:
            parts = [self._linearisation(part, path) for path, part in _objects(reply, "components")]
            if not parts:
                raise ReplyError("`components`: expected at least one, got an empty list")
            checked, count = {"components": parts}, len(parts)
        if self.components and count != self.components:
            raise ReplyError(f"`components`: expected {self.components}, as in earlier replies, got {count}")
        self.components = count
        return checked

    def _linearisation(self, part: Fields, path: str) -> Fields:
        checked = {"value": _number(part, "value", path), "subgradient": self._vector(part, "subgradient", path)}
        if part.get("error") is not None:
            checked["error"] = error = _number(part, "error", path)
            if error < 0:
                raise _fault(path + "error", "a number that is 0 or more", error)
        return checked | _tag(part, path)

    def _cuts(self, reply: Fields) -> list[Fields]:
        return [
            {"a": self._vector(cut, "a", path), "b": _number(cut, "b", path), **_tag(cut, path)}
            for path, cut in _objects(reply, "cuts")
        ]

    def _separating_cuts(self, x: Any, reply: Fields) -> list[Fields]:
        expected = "`cuts`: with `feasible` false, expected a cut that removes x, with a·x > b"
        if reply.get("cuts") in (None, []):
            raise ReplyError(f"{expected}, got no cuts")
        cuts, x = self._cuts(reply), np.asarray(x, dtype=float)
        for cut in cuts:
            product, size = _product(cut["a"], x)
            if product - cut["b"] > -ROUNDING * (size + abs(cut["b"])):
                return cuts
        raise ReplyError(
            f"{expected}, but x satisfies every one (the last has a·x = {product:.9g} and b = {cut['b']:.9g}). "
            "A cut says that a·y <= b for every member y; is its sign flipped?"
        )

    def _vector(self, fields: Fields, name: str, path: str = "") -> list[float] | Fields:
        vector, path = fields.get(name, _MISSING), path + name
        if isinstance(vector, dict):
            return self._sparse(vector, path)
        if not isinstance(vector, list):
            raise _fault(path, f"a vector of length {self._dimension}", vector)
        if len(vector) != self._dimension:
            raise ReplyError(f"`{path}`: expected length {self._dimension}, got length {len(vector)}")
        return _numbers(vector, path)

    def _sparse(self, vector: Fields, path: str) -> Fields:
        indices, values = vector.get("indices", _MISSING), vector.get("values", _MISSING)
        if not isinstance(indices, list):
            raise _fault(f"{path}.indices", "a list of indices", indices)
        if not isinstance(values, list) or len(values) != len(indices):
            raise _fault(f"{path}.values", f"a list of length {len(indices)}, one number an index", values)
        if set(map(type, indices)) - {int} or min(indices, default=0) < 0 or max(indices, default=0) >= self._dimension:
            indices = [self._index(index, f"{path}.indices[{position}]") for position, index in enumerate(indices)]
        if len(set(indices)) < len(indices):
            raise ReplyError(f"`{path}.indices`: expected each index once, got a repeat; add up its values")
        return {"indices": indices, "values": _numbers(values, f"{path}.values")}

    def _index(self, index: Any, path: str) -> int:
        if not (_is_finite(index) and index == int(index) and 0 <= index < self._dimension):
            raise _fault(path, f"an index from 0 to {self._dimension - 1}", index)
        return int(index)


def _declines(reply: Fields) -> bool:
    reason = reply.get("declined")
    if reason is None or reason is False:
        return False
    if not isinstance(reason, str):
        raise _fault("declined", "a string that says why", reason)
    # Some languages write every unset string as "", beside a real answer.
    return bool(reason) or len(reply) == 1


def _product(vector: list[float] | Fields, x: NDArray[np.float64]) -> tuple[float, float]:
    """vector·x, and the sum of its terms' magnitudes, which is the scale of its rounding error."""
    with np.errstate(over="ignore", invalid="ignore"):
        terms = x[vector["indices"]] * vector["values"] if isinstance(vector, dict) else x * vector
        return float(terms.sum()), float(np.abs(terms).sum())


def _objects(reply: Fields, name: str) -> list[tuple[str, Fields]]:
    """The objects in a list, each with the path to its fields."""
    if not isinstance(reply[name], list):
        raise _fault(name, "a list", reply[name])
    for index, entry in enumerate(reply[name]):
        if not isinstance(entry, dict):
            raise _fault(f"{name}[{index}]", "an object", entry)
    return [(f"{name}[{index}].", entry) for index, entry in enumerate(reply[name])]


def _boolean(fields: Fields, name: str) -> bool:
    value = fields.get(name, _MISSING)
    if not isinstance(value, bool):
        raise _fault(name, "true or false", value)
    return value


def _number(fields: Fields, name: str, path: str = "") -> float:
    value = fields.get(name, _MISSING)
    if not _is_finite(value):
        raise _fault(path + name, "a finite number", value)
    return float(value)


def _numbers(values: list[Any], path: str) -> list[float]:
    types = set(map(type, values))
    # A finite sum vouches for every term, far faster than a look at each.
    with suppress(OverflowError):
        if types <= {int, float} and math.isfinite(sum(values)):
            return list(map(float, values)) if int in types else values
    for index, value in enumerate(values):
        if not _is_finite(value):
            raise _fault(f"{path}[{index}]", "a finite number", value)
    return list(map(float, values))


def _is_finite(value: Any) -> bool:
    return math.isfinite(value) if type(value) is float else type(value) is int and value.bit_length() < 1024


def _tag(fields: Fields, path: str = "") -> Fields:
    if (tag := fields.get("tag")) is None:
        return {}
    try:
        return {"tag": orjson.loads(orjson.dumps(tag))}
    except orjson.JSONEncodeError:
        raise ReplyError(f"`{path}tag`: expected JSON whose integers fit in 64 bits") from None


def _fault(path: str, expected: str, value: Any) -> ReplyError:
    return ReplyError(f"`{path}`: expected {expected}, got {_describe(value)}")


def _describe(value: Any) -> str:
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
        case str():
            return "a string"
        case list():
            return f"a list of length {len(value)}"
    return "nothing: the field is missing" if value is _MISSING else "an object"
