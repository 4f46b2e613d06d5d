"""Check one reply of an oracle against its query. Whether replies agree with each other is the solver's concern."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from operator import mul
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cutplane.errors import ReplyError
from cutplane.models import FUNCTION_KINDS, Kind
from cutplane.models.shapes import is_empty, unboxed
from cutplane.protocol.declines import Redact, excerpt, without_infinities
from cutplane.protocol.dialects import cleaned_reply
from cutplane.protocol.digits import Digits
from cutplane.protocol.documents import collector_paused
from cutplane.protocol.fields import FieldReader, describe, fault, keys_of, with_tag
from cutplane.protocol.fields import Fields as Fields

Array = NDArray[np.float64]

# A point on the boundary may be rejected by one sum and accepted by the same sum in another order.
ROUNDING = 1e-9
_WORTH_NUMPY = 100  # entries; it is slow to start, and a reply may hold a million short cuts


class ReplyChecker:
    """Reads parsed JSON, and returns it with only the protocol's fields in their own shapes, or raises ReplyError."""

    def __init__(
        self,
        kind: Kind,
        dimension: int,
        tolerance: float = 1e-6,
        components: int | None = None,
        redact: Redact = str,
        *,
        stated: int | None = None,
        may_relax: bool = True,
    ) -> None:
        """`components` is how many a function has returned before, and `stated` how many its entry says it has.

        `may_relax` is false if the job takes the oracle's ordinary answers for its true function.
        """
        self._may_relax = may_relax
        self._kind, self._dimension, self._tolerance = kind, dimension, tolerance
        self.components, self._is_stated = stated or components, stated is not None
        self._redact = redact
        self._read = FieldReader(dimension, redact)

    @classmethod
    def for_query(
        cls,
        kind: Kind,
        query: Mapping[str, Any],
        tolerance: float = 1e-6,
        components: int | None = None,
        *,
        stated: int | None = None,
        may_relax: bool = True,
    ) -> Self:
        """A checker for an oracle that is known only by a query to it."""
        dimension = len(query["x"] if "x" in query else query["direction"])
        return cls(kind, dimension, tolerance, components, stated=stated, may_relax=may_relax)

    def check(self, query: Mapping[str, Any], reply: Any) -> Fields:
        """Only a reply that is refused as it stands is cleaned, and only one that is refused then may be infinite."""
        with collector_paused():
            with suppress(ReplyError):
                return self._answer(query, reply)
            reply = cleaned_reply(self._kind, reply)
            try:
                return self._answer(query, reply)
            except ReplyError:
                if self._kind not in FUNCTION_KINDS or not isinstance(reply, dict):
                    raise
                finite, path = without_infinities(reply)
                if path is None:
                    raise
        # The rest must be in order, or a reply of nulls from a broken oracle would pass for an infinite one.
        ReplyChecker(self._kind, self._dimension, redact=self._redact)._answer(query, finite)
        return {"declined": f"`{path}` is infinite (or null, as many JSON writers spell infinity)", "infinite": True}

    def _answer(self, query: Mapping[str, Any], reply: Any) -> Fields:
        if not isinstance(reply, dict):
            found = reply[0] if isinstance(reply, list) and len(reply) == 1 and isinstance(reply[0], str) else reply
            raise ReplyError(f"expected the reply to be a JSON object, got {describe(found)}")
        if _declines(reply):
            return {"declined": excerpt(reply["declined"], self._redact) or "no reason given"}
        match self._kind:
            case "separation":
                return self._separation(query["x"], reply)
            case "membership":
                return {"feasible": self._read.boolean(reply, "feasible")}
            case "projection":
                return {"point": self._read.vector(reply, "point")}
            case "optimization":
                return self._optimization(np.asarray(query["direction"], dtype=float), reply)
            case "violation":
                return self._violation(np.asarray(query["direction"], dtype=float), query["threshold"], reply)
            case "validity":
                return {"valid": self._read.boolean(reply, "valid")}
            case "subgradient" if query.get("exact"):
                return self._exact(query["x"], query.get("components"), reply)
            case "subgradient":
                return self._subgradient(query["x"], query.get("components"), reply)
            case "evaluation":
                return {"value": self._read.number(reply, "value")}

    def _separation(self, x: Any, reply: Fields) -> Fields:
        checked: Fields = {"feasible": self._read.boolean(reply, "feasible")}
        if not checked["feasible"]:
            checked["cuts"] = self._separating_cuts(x, reply)
        elif reply.get("cuts") not in (None, []):
            checked["cuts"] = self._read.objects(reply, "cuts", self._cut)
        if reply.get("point") == {"indices": None, "values": None}:
            raise ReplyError(
                "`point`: its lists are null, which may mean no point or the origin. For none, leave `point` out "
                "(in Go, make it a pointer); for the origin, send empty lists"
            )
        if reply.get("point") is not None:
            checked["point"] = self._read.vector(reply, "point")
        return checked

    def _optimization(self, direction: Array, reply: Fields) -> Fields:
        checked = with_tag({}, reply)
        if reply.get("ray") is not None:
            checked["ray"] = self._ray(direction, reply)
        if "ray" not in checked or reply.get("point") is not None:
            checked = {"point": self._read.vector(reply, "point")} | checked
        if reply.get("points") not in (None, []):
            checked["points"] = self._read.objects(reply, "points", self._member)
        if "bound" in reply:
            checked["bound"] = None if reply["bound"] in (None, math.inf) else self._bound(direction, reply, checked)
        return checked

    def _member(self, fields: Fields) -> Fields:
        return with_tag({"point": self._read.vector(fields, "point")}, fields)

    def _ray(self, direction: Array, reply: Fields) -> list[float] | Fields:
        ray = self._read.vector(reply, "ray")
        gain, size = _product(ray, direction)
        if not (gain > -ROUNDING * size or gain > -_misprint(ray, direction)):
            raise ReplyError(f"`ray`: expected direction·ray > 0, got {gain:.9g}; is its sign flipped?")
        return ray

    def _bound(self, direction: Array, reply: Fields, checked: Fields) -> float:
        """A bound that its own members pass within the tolerance is raised to them."""
        if is_empty(reply["bound"]):
            raise ReplyError(
                "`bound`: expected a number, got an empty value, which may mean null or no field. Leave `bound` out "
                "if `point` is the best, and send infinity if no bound is known"
            )
        bound = self._read.number(reply, "bound")
        if "ray" in checked:
            raise ReplyError("`bound`: expected none beside a `ray`, along which direction·y has no limit")
        points = [entry["point"] for entry in (checked, *checked.get("points", ()))]
        best = max(points, key=lambda point: _product(point, direction))
        reached, size = _product(best, direction)
        excess = reached - bound - (ROUNDING + self._tolerance) * max(1.0, size)
        if not (excess <= 0 or excess <= _misprint(best, direction, bound)):
            raise ReplyError(
                f"`bound`: expected at least direction·point, {reached:.9g}, got {bound:.9g}. It is a number that no "
                "member's direction·y exceeds; if your solver minimises the negated direction, negate its bound too"
            )
        return max(bound, reached)

    def _violation(self, direction: Array, threshold: float, reply: Fields) -> Fields:
        # A null point is a strong claim about the whole set, so an absent one doesn't stand for it.
        if "point" in reply and reply["point"] is None:
            return {"point": None}
        member = self._member(reply)
        reached, size = _product(member["point"], direction)
        shortfall = threshold - reached - (ROUNDING + self._tolerance) * max(1.0, size + abs(threshold))
        if not (shortfall <= 0 or shortfall <= _misprint(member["point"], direction)):
            raise ReplyError(
                f"`point`: expected direction·point >= the threshold, {threshold:.9g}, got {reached:.9g}; "
                "reply null when no member reaches it"
            )
        return member

    def _subgradient(self, x: Any, asked: list[int] | None, reply: Fields) -> Fields:
        if reply.get("feasible") is not None and not self._read.boolean(reply, "feasible"):
            return {"feasible": False, "cuts": self._separating_cuts(x, reply)}
        if not self._may_relax and unboxed(reply.get("relaxed")) is True:
            raise ReplyError(
                "`relaxed`: the oracle says that this answer is only for its relaxation, but the job would take it for "
                'the truth. Submit a new job with "relaxed": true in the oracle\'s entry'
            )
        checked = self._terms(asked, reply, self._linearisation)
        if asked is None:
            self.components = self._count(checked)
        return checked

    def _exact(self, x: Any, asked: list[int] | None, reply: Fields) -> Fields:
        """One `value` may stand for the whole sum, and a point may be refused without a cut."""
        if reply.get("feasible") is not None and not self._read.boolean(reply, "feasible"):
            has_cuts = reply.get("cuts") not in (None, [])
            return {"feasible": False} | ({"cuts": self._separating_cuts(x, reply)} if has_cuts else {})
        checked = self._terms(asked, reply, self._exact_value)
        if asked is None and "components" in checked:
            self._count(checked)
        return checked

    def _terms(self, asked: list[int] | None, reply: Fields, read: Callable[[Fields], Fields]) -> Fields:
        if reply.get("components") not in (None, []):
            parts = self._read.objects(reply, "components", read)
            checked, count = {"components": parts}, len(parts)
        elif "components" in reply and "value" not in reply:
            raise ReplyError("`components`: expected at least one, got none")
        else:
            checked, count = read(reply), 1
        if asked is not None and count != len(asked):
            raise ReplyError(
                f"`components`: expected {len(asked)}, one for each index in the call's `components`, got {count}. "
                "If the oracle can only answer for every term, leave `components` out of its entry in the job"
            )
        return checked

    def _count(self, checked: Fields) -> int:
        """Of the terms in an answer for them all."""
        count = len(checked["components"]) if "components" in checked else 1
        if self.components and count != self.components:
            source = "its entry in the job says" if self._is_stated else "in earlier replies"
            raise ReplyError(f"`components`: expected {self.components}, as {source}, got {count}")
        return count

    def _linearisation(self, part: Fields) -> Fields:
        checked = {"value": self._read.number(part, "value"), "subgradient": self._read.vector(part, "subgradient")}
        return self._with_error(checked, part)

    def _exact_value(self, part: Fields) -> Fields:
        # An oracle that overlooks `exact` would otherwise have its relaxed value taken for a plan's cost.
        if part.get("subgradient") not in (None, [], {}):
            raise ReplyError(
                "`subgradient`: expected none, since the call has `exact` true. Send only the true `value`, with the "
                "integers kept. If the ordinary answers are already the true ones, leave `relaxed` out of its entry"
            )
        return self._with_error({"value": self._read.number(part, "value")}, part)

    def _with_error(self, checked: Fields, part: Fields) -> Fields:
        if part.get("error") is not None:
            checked["error"] = error = self._read.number(part, "error")
            if error < 0:
                raise fault("error", "a number that is 0 or more", error)
        return with_tag(checked, part)

    def _cut(self, fields: Fields) -> Fields:
        return with_tag({"a": self._read.vector(fields, "a"), "b": self._read.number(fields, "b")}, fields)

    def _separating_cuts(self, x: Any, reply: Fields) -> list[Fields]:
        expected = "`cuts`: with `feasible` false, expected a cut that removes x, with a·x > b"
        if reply.get("cuts") in (None, []):
            raise ReplyError(f"{expected}, got no cuts; {keys_of(reply, self._redact)}")
        cuts, x = self._read.objects(reply, "cuts", self._cut), np.asarray(x, dtype=float)
        nearest, least_slack = cuts[0], math.inf
        for cut in cuts:
            product, size = _product(cut["a"], x)
            slack = (cut["b"] - product) / scale if (scale := size + abs(cut["b"])) else math.inf
            if slack < ROUNDING:
                return cuts
            if slack < least_slack:
                nearest, least_slack = cut, slack
        product, b = _product(nearest["a"], x)[0], nearest["b"]
        if b - product < _misprint(nearest["a"], x, b):
            return cuts
        raise ReplyError(
            f"{expected}, but x satisfies every one (the nearest has a·x = {product:.9g} and b = {b:.9g}). "
            "A cut says that a·y <= b for every member y; is its sign flipped?"
        )


def _declines(reply: Fields) -> bool:
    reason = reply.get("declined")
    if reason is None or reason is False:
        return False
    if not isinstance(reason, str):
        raise fault("declined", "a string that says why", reason)
    # Some languages write every unset string as "", beside a real answer.
    return bool(reason) or len(reply) == 1


def _aligned(vector: list[float] | Fields, x: Array) -> tuple[list[float], Array]:
    """The vector's entries, and those of x that they multiply."""
    return (vector["values"], x[vector["indices"]]) if isinstance(vector, dict) else (vector, x)


def _product(vector: list[float] | Fields, x: Array) -> tuple[float, float]:
    """vector·x, and the sum of its terms' magnitudes, which is the scale of its rounding error."""
    entries, x = _aligned(vector, x)
    if len(entries) < _WORTH_NUMPY:
        terms = list(map(mul, entries, x.tolist()))
        return sum(terms, 0.0), sum(map(abs, terms), 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        products = x * entries
        return float(products.sum()), float(np.abs(products).sum())


def _misprint(vector: list[float] | Fields, x: Array, *sides: float) -> float:
    """How far vector·x − side may be from what the oracle computed, if it printed these with few digits."""
    entries, x = _aligned(vector, x)
    digits = Digits.seen_in([*entries, *sides])
    return float(digits.error(entries) @ np.abs(x) + digits.error(sides).sum())
