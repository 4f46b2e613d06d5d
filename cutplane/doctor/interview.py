"""Ask an oracle questions within a budget, and keep the transcript."""

import statistics
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from cutplane.doctor.callers import Ask
from cutplane.doctor.region import Array, dense
from cutplane.protocol.digits import Digits

Fields = dict[str, Any]


class BudgetSpent(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Exchange:
    call: int
    query: Fields
    reply: Fields

    @property
    def vector(self) -> Array:
        """The query's x or direction."""
        return self.query["x"] if "x" in self.query else self.query["direction"]  # type: ignore[no-any-return]

    @property
    def declined(self) -> bool:
        return "declined" in self.reply

    @property
    def accepted(self) -> bool:
        """Whether x is in the set, or in the function's domain."""
        return bool(self.reply.get("feasible", not self.declined))

    @property
    def point(self) -> Array | None:
        point = self.reply.get("point")
        return None if point is None else dense(point, len(self.vector))

    @property
    def other_points(self) -> list[Array]:
        return [dense(entry["point"], len(self.vector)) for entry in self.reply.get("points", [])]

    @property
    def ray(self) -> Array | None:
        return dense(self.reply["ray"], len(self.vector)) if "ray" in self.reply else None

    @property
    def support(self) -> float | None:
        """An optimization oracle's bound on direction·y over its set, if it gave one."""
        if self.point is None or self.ray is not None:
            return None
        bound: float | None = self.reply.get("bound", float(self.vector @ self.point))
        return bound

    @property
    def cuts(self) -> list[tuple[Array, float]]:
        return [(dense(cut["a"], len(self.vector)), cut["b"]) for cut in self.reply.get("cuts", [])]

    @property
    def components(self) -> list[Fields]:
        return list(self.reply.get("components", [self.reply] if "value" in self.reply else []))

    @property
    def nothing_reaches(self) -> bool:
        """Whether a violation or validity oracle says that no member passes the threshold."""
        return bool(self.reply["valid"]) if "valid" in self.reply else self.reply.get("point", ()) is None


class Interview:
    def __init__(self, ask: Ask, calls: int, seconds: float) -> None:
        self._ask, self._calls, self._end = ask, calls, time.monotonic() + seconds
        self.transcript: list[Exchange] = []
        self.declines: list[Exchange] = []
        self._asides: list[Exchange] = []
        self.seconds: list[float] = []
        # (a, between, b): three queries in a line. Convexity is a statement about these.
        self.triples: list[tuple[Exchange, Exchange, Exchange]] = []
        # (first, again): one query asked twice.
        self.repeats: list[tuple[Exchange, Exchange]] = []

    @property
    def median_seconds(self) -> float | None:
        return statistics.median(self.seconds) if self.seconds else None

    def digits(self) -> Digits:
        """How the oracle rounds what it prints. At random points a function's values are not short by nature."""
        values = [part["value"] for exchange in self.transcript for part in exchange.components]
        numbers = (number for exchange in self.transcript for number in _numbers_in(exchange.reply))
        return Digits.seen_in(numbers, may_be_exact=not any(values)) or Digits.seen_in(values, may_be_exact=False)

    @property
    def calls(self) -> int:
        return len(self.transcript) + len(self.declines) + len(self._asides)

    def ask(self, **query: Any) -> Exchange:
        return self.ask_together([query])[0]

    def ask_aside(self, **query: Any) -> Exchange:
        """Outside the budget and the transcript."""
        self._ask([(self.calls + 1, query)], lambda call, reply: self._asides.append(Exchange(call, query, reply)))
        return self._asides[-1]

    def ask_together(self, queries: list[Fields]) -> list[Exchange]:
        asked = self.calls
        if asked + len(queries) > self._calls or (asked and time.monotonic() > self._end):
            raise BudgetSpent
        numbered = dict(enumerate(queries, start=asked + 1))
        exchanges: list[Exchange] = []

        def record(call: int, reply: Fields) -> None:
            exchanges.append(exchange := Exchange(call, numbered[call], reply))
            (self.declines if exchange.declined else self.transcript).append(exchange)

        started = time.monotonic()
        self._ask(list(numbered.items()), record)
        self.seconds.append((time.monotonic() - started) / len(queries))
        return exchanges

    def compare(self, triples: Iterable[tuple[Exchange, Exchange, Exchange]]) -> None:
        self.triples += filter(_all_answered, triples)

    def repeat(self, earlier: list[Exchange]) -> None:
        """Ask again, all at once, which also shows whether a batch's answers keep their order."""
        again = self.ask_together([exchange.query for exchange in earlier])
        self.repeats += filter(_all_answered, zip(earlier, again, strict=True))


def _numbers_in(part: Any) -> Iterator[float]:
    """Those of a checked reply, whose indices are ints and whose other numbers are floats."""
    if isinstance(part, float):
        yield part
    elif isinstance(part, list) and part and not isinstance(part[0], dict):
        yield from set(part) if isinstance(part[0], float) else ()
    elif isinstance(part, list | dict):
        for entry in part if isinstance(part, list) else (part[name] for name in part.keys() - {"tag"}):
            yield from _numbers_in(entry)


def _all_answered(exchanges: Iterable[Exchange]) -> bool:
    """A decline says nothing about the set or the function, so it can contradict nothing."""
    return not any(exchange.declined for exchange in exchanges)
