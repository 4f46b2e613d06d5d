"""Open calls, which outlive the run that made them: those on a queue, and those that have a ticket."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import orjson
from redis.asyncio import Redis

from cutplane.models import Oracle
from service.store.errors import LaterRelease
from service.store.journal import to_json
from service.store.script import PREFIX
from solvers import Query

_DISCARDS = f"{PREFIX}discards"
_LONGEST_MS = 10**12  # thirty years, and few enough digits for Lua's JSON


@dataclass
class OpenCall:
    """One request to an oracle: a query, or a batch of them. It has the number of its first query."""

    name: str
    oracle: Oracle
    queries: list[Query]
    ticket: str | None = None
    since: float | None = None

    @property
    def number(self) -> int:
        return self.queries[0].number

    @property
    def index(self) -> int:
        return self.queries[0].oracle

    def state(self, **fields: Any) -> bytes:
        """The part that the store's script reads and changes."""
        return to_json({"oracle": self.name, "index": self.index, "call": self.number, **fields})

    def asked(self) -> bytes:
        """The part that the store's script keeps without reading it."""
        settings = self.oracle.model_dump(exclude_defaults=True, exclude={"variables", "version", "labels"})
        return to_json({"name": self.name, "oracle": settings, "queries": [tuple(query) for query in self.queries]})

    @classmethod
    def read(cls, asked: dict[str, Any], state: dict[str, Any] | None = None) -> Self:
        queries = [Query(number, index, _with_arrays(fields)) for number, index, fields in asked["queries"]]
        if later := asked["oracle"].keys() - Oracle.model_fields.keys():
            raise LaterRelease(*(f"oracles.{name}" for name in later))
        call = cls(asked["name"], Oracle.model_validate(asked["oracle"]), queries)
        if state:
            call.ticket = state.get("ticket")
            call.since = state["since"] / 1000
        return call


@dataclass(frozen=True)
class Discard:
    """A ticket that is no longer wanted, with the address policy of its job."""

    job_id: str
    policy: dict[str, Any]
    call: OpenCall


async def pop_discards(redis: Redis, count: int) -> list[Discard]:
    entries: Any = await redis.lpop(_DISCARDS, count)
    return [
        Discard(entry["job_id"], entry["policy"], OpenCall.read(entry["asked"], entry["state"]))
        for entry in map(orjson.loads, entries or [])
    ]


def milliseconds(seconds: float) -> int:
    return round(min(1000 * seconds, _LONGEST_MS))


def _with_arrays(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {name: np.array(fields[name], dtype=float) for name in ("x", "direction") if name in fields}
