"""The body of a call and of its reply, for one query or a batch. They are the same over HTTP and through a queue."""

from collections.abc import Mapping, Sequence
from typing import Any

from cutplane.errors import ReplyError

NumberedQuery = tuple[int, dict[str, Any]]


def call_body(job_id: str, context: Any, queries: Sequence[NumberedQuery], *, batched: bool) -> dict[str, Any]:
    calls = [{"call": number, **fields} for number, fields in queries]
    return {"job_id": job_id, "context": context} | ({"queries": calls} if batched else calls[0])


def queries_in(body: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each query of a call, with the fields that they share."""
    shared = {name: value for name, value in body.items() if name != "queries"}
    return [shared | query for query in body.get("queries", [{}])]


def replies_in(reply: Any, count: int, *, batched: bool) -> list[Any]:
    """One unchecked reply for each of a call's queries."""
    if not batched:
        return [reply]
    answers = reply.get("answers") if isinstance(reply, dict) else None
    if not isinstance(answers, list):
        raise ReplyError("`answers`: expected a list of replies, since the job gives this oracle a `batch`")
    if len(answers) != count:
        raise ReplyError(f"`answers`: expected {count} replies, one a query, got {len(answers)}")
    return answers


def naming(oracle: str, first: int, last: int) -> str:
    """How a message refers to a call, or to a batch of them."""
    name = oracle if oracle.isdigit() else f"'{oracle}'"
    return f"oracle {name}, call {first}" + (f" (in a batch up to call {last})" if last != first else "")
