"""The body of a call and of its reply, for one query or a batch. They are the same over HTTP and through a queue."""

from collections.abc import Mapping, Sequence
from typing import Any

from cutplane.errors import ReplyError
from cutplane.models.shapes import flat_list, unboxed
from cutplane.protocol.declines import Redact
from cutplane.protocol.fields import missing

NumberedQuery = tuple[int, dict[str, Any]]


def call_body(job_id: str, context: Any, queries: Sequence[NumberedQuery], *, batched: bool) -> dict[str, Any]:
    calls = [{"call": number, **fields} for number, fields in queries]
    return {"job_id": job_id, "context": context} | ({"queries": calls} if batched else calls[0])


def queries_in(body: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each query of a call, with the fields that they share."""
    shared = {name: value for name, value in body.items() if name != "queries"}
    return [shared | query for query in body.get("queries", [{}])]


def replies_in(reply: Any, count: int, *, batched: bool, redact: Redact = str) -> list[Any]:
    """One unchecked reply for each of a call's queries."""
    if not batched:
        return [reply]
    expected = "a list of replies, since the job gives this oracle a `batch`"
    if not isinstance(fields := unboxed(reply), dict):
        raise ReplyError(f'`answers`: expected {expected}; send them as {{"answers": […]}}')
    if "answers" not in fields:
        raise missing("answers", expected, fields, redact)
    if not isinstance(fields["answers"], list | dict):
        raise ReplyError(f"`answers`: expected {expected}")
    answers: list[Any] = flat_list(fields["answers"])
    if len(answers) != count:
        raise ReplyError(f"`answers`: expected {count} replies, one a query, got {len(answers)}")
    return answers


def naming(oracle: str, first: int, last: int) -> str:
    """How a message refers to a call, or to a batch of them."""
    name = oracle if oracle.isdigit() else f"'{oracle}'"
    return f"oracle {name}, call {first}" + (f" (in a batch up to call {last})" if last != first else "")
