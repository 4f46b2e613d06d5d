"""What a caller sends to start a job, and to resume one.

Jobs are stored as `JobRequest.plain()` and validated again when they run, so a release may add optional fields and
loosen rules here, but never tighten one.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import httpx
from pydantic import BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from cutplane.models.dialects import cleaned_request
from cutplane.models.oracle import Oracle
from cutplane.models.problem import Problem
from cutplane.models.values import (
    Count,
    Fault,
    Json,
    Name,
    Natural,
    NonNegative,
    Positive,
    StrictModel,
    index_faults,
    refuse,
)

MAX_ORACLES = 1000

_NAMED = {"type": "object", "properties": {"name": {"type": "string"}}, "required": ["name"]}
_EXAMPLE: dict[str, Any] = {
    "name": "unit disc",
    "problem": {"dimension": 2, "sense": "maximize", "objective": [1, 1], "lower": -2, "upper": 2},
    "oracles": [{"kind": "separation", "url": "http://127.0.0.1:9000/disc"}],
}


def _check_method(method: Any) -> Any:
    """Only the shape: the solvers know the names and their options."""
    name = method.get("name") if isinstance(method, dict) else method
    if not isinstance(name, str) or not 0 < len(name) <= 200:
        raise ValueError('must be the name of a method, such as "auto", or an object with "name" and its options')
    return method


Flag = Annotated[bool, Field(strict=True)]
Quorum = Annotated[Positive, Field(le=1)]
Method = Annotated[Json, BeforeValidator(_check_method), WithJsonSchema({"anyOf": [{"type": "string"}, _NAMED]})]


class Stop(StrictModel):
    """A job ends at the first of these that it meets."""

    absolute_gap: NonNegative = 1e-6
    relative_gap: NonNegative = 1e-6
    """A fraction of the best value's magnitude."""
    max_oracle_calls: Count = 100_000
    max_seconds: Positive | None = None
    """Of running time; queued and paused time is free."""


class _Request(StrictModel):
    @model_validator(mode="before")
    @classmethod
    def _clean(cls, data: Any) -> Any:
        return cleaned_request(data)


class JobRequest(_Request):
    """A problem, the oracles that complete it, and how to solve it."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: Annotated[str, Field(strict=True, max_length=1000)] | None = None
    problem: Problem
    oracles: Annotated[list[Oracle], Field(min_length=1, max_length=MAX_ORACLES)]
    method: Method = "auto"
    """A name from GET /v1/methods, or an object with `name` and that method's options."""
    seed: Natural = 0
    warm_start: Name | None = None
    """The id of an earlier job with the same oracles, whose answers are reused."""
    stop: Stop = Stop()
    audit: Flag = True
    """Before `optimal`, spend up to three calls on each subgradient oracle to test its slopes against its values."""
    quorum: Quorum | None = None
    """The share of a round's calls that must be answered before the next point is chosen; 1 when absent."""

    @property
    def method_name(self) -> str:
        return str(self.method["name"] if isinstance(self.method, dict) else self.method)

    @property
    def oracle_names(self) -> list[str]:
        return [oracle.name or str(index) for index, oracle in enumerate(self.oracles)]

    def plain(self) -> dict[str, Any]:
        """The request as JSON data, credentials included, with its defaults written out."""
        return self.model_dump(exclude_none=True)

    def public(self) -> dict[str, Any]:
        """The same without credentials."""
        request = self.plain()
        for fields, oracle in zip(request["oracles"], self.oracles, strict=True):
            fields.pop("headers")
            fields.pop("secret", None)
            if oracle.url:
                fields["url"] = oracle.public_url
        return request

    @model_validator(mode="after")
    def _check_oracles(self) -> Self:
        refuse(self._faults())
        return self

    def _faults(self) -> Iterator[Fault]:
        names = self.oracle_names
        for index, (oracle, name) in enumerate(zip(self.oracles, names, strict=True)):
            yield from index_faults(("oracles", index, "variables"), oracle.variables or [], self.problem.dimension)
            if (first := names.index(name)) < index:
                yield ("oracles", index, "name"), f"oracles[{first}] is called {name!r} too; give each its own name"


class ResumeRequest(_Request):
    """What to change as a job resumes. Whatever is absent stays as it was."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"stop": {"relative_gap": 1e-8}}]})

    stop: Stop | None = None
    """Replaces all the stopping rules."""
    method: Method | None = None
    audit: Flag | None = None
    quorum: Quorum | None = None
    oracles: Annotated[list[dict[str, Any]], Field(max_length=MAX_ORACLES)] | None = Field(default=None, repr=False)
    """One object for each of the job's oracles, holding the fields that change, such as `url` or `headers`."""

    def apply(self, request: JobRequest) -> JobRequest:
        """The job's request with these changes. Raises ValidationError for a change to the problem itself."""
        fields = request.plain() | self.model_dump(exclude_none=True)
        if self.oracles is not None:
            if len(self.oracles) != len(request.oracles):
                refuse([(("oracles",), f"must have one entry for each of the job's {len(request.oracles)} oracles")])
            fields["oracles"] = [_amended(*pair) for pair in zip(request.oracles, self.oracles, strict=True)]
        resumed = JobRequest.model_validate(fields)
        refuse(
            (("oracles", index, name), "can't change, since the answers so far depend on it; submit a new job")
            for index, (old, new) in enumerate(zip(request.oracles, resumed.oracles, strict=True))
            for name in ("kind", "variables", "weight", "components", "relaxed", "copies")
            if getattr(old, name) != getattr(new, name)
        )
        return resumed


def _amended(oracle: Oracle, changes: dict[str, Any]) -> dict[str, Any]:
    """Credentials don't follow an oracle to another server: whoever may resume a job could read them there."""
    kept = oracle.model_dump()
    if changes.get("url") or changes.get("queue"):  # either one replaces the other
        kept |= {"url": None, "queue": None}
    try:
        old, new = httpx.URL(oracle.url or ""), httpx.URL((kept | changes)["url"] or "")
        moved = (old.scheme, old.netloc) != (new.scheme, new.netloc)
    except (httpx.InvalidURL, TypeError, ValueError):
        moved = True
    return kept | ({"headers": None, "secret": None} if moved else {}) | changes
