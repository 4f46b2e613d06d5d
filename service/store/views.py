"""A job as callers see it, from the fields that the store's script returns."""

from datetime import UTC, datetime
from typing import Any

import orjson

from cutplane.models import WaitingCall

View = dict[str, Any]

_NO_RESULT: dict[str, Any] = {
    "x": None,
    "objective": None,
    "duals": None,
    "certified": False,
    "reach": None,
    "warnings": [],
}
_LONG_FIELDS = ("x", "names", "duals", "reduced_costs", "constraint_names", "combination")
NO_PROGRESS: dict[str, Any] = {
    "lower_bound": None,
    "upper_bound": None,
    "gap": None,
    "iterations": 0,
    "oracle_calls": 0,
    "oracle_seconds": 0.0,
    "solver_seconds": 0.0,
    "elapsed_seconds": 0.0,
}


def is_done(status: str) -> bool:
    return status not in ("queued", "running")


def view_of(fields: list[Any]) -> View:
    job_id, name, method, status, message, created_at, updated_at, progress, result, warnings, *awaited = fields
    open_calls, in_flight, unmet_needs = awaited
    job = {
        "id": job_id.decode(),
        "name": orjson.loads(name),
        "status": status.decode(),
        "done": is_done(status.decode()),
        "message": message.decode(),
        "method": method.decode(),
        **_NO_RESULT,
        **(orjson.loads(result) if result else {}),
        **(orjson.loads(progress) if progress else NO_PROGRESS),
        "waiting_for": _calls(open_calls, in_flight) + ([_able_worker(*unmet_needs)] if unmet_needs else []),
        "created_at": timestamp(created_at),
        "updated_at": timestamp(updated_at),
    }
    job["warnings"] = [*orjson.loads(warnings or b"[]"), *job["warnings"]]
    return job


def light(job: View) -> View:
    """Without the fields that grow with the problem."""
    return {name: value for name, value in job.items() if name not in _LONG_FIELDS}


def _calls(open_calls: list[bytes], in_flight: bytes | None) -> list[dict[str, Any]]:
    """A call with a ticket may be in both lists, and then its entry in `in_flight` is the more recent."""
    entries = [*map(orjson.loads, open_calls), *orjson.loads(in_flight or b"[]")]
    calls = {call["call"]: call for call in entries}
    return [_waiting(call) for call in sorted(calls.values(), key=lambda call: (call["since"], call["call"]))]


def _able_worker(since: bytes, unmet_needs: list[bytes]) -> dict[str, Any]:
    """Released clients read every entry as a call, so this has a call's fields, and the number of none."""
    needs = [need.decode() for need in unmet_needs]
    reason = f"no running worker supports {', '.join(needs)}; start one of a release that does"
    return _waiting({"oracle": "", "call": 0, "since": since, "attempts": 1, "last_error": reason}) | {"needs": needs}


def _waiting(call: dict[str, Any]) -> dict[str, Any]:
    return {name: call.get(name) for name in WaitingCall.model_fields} | {"since": timestamp(call["since"])}


def timestamp(milliseconds: bytes | int) -> str:
    moment = datetime.fromtimestamp(int(milliseconds) / 1000, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
