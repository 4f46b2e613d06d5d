"""Routes for takers: programs that fetch an oracle's calls from a queue, and send back its answers."""

import logging
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import AfterValidator, BaseModel, Field

from cutplane.errors import DocumentError, ReplyError
from cutplane.models import check_queue_name
from cutplane.models.dialects import cleaned_scalars
from cutplane.protocol.calls import call_body, naming, replies_in
from cutplane.protocol.declines import excerpt
from cutplane.protocol.documents import read_json, read_reply
from cutplane.protocol.replies import ReplyChecker
from service.api import validation
from service.api.dependencies import Caller, OwnQueues, SharedBackend, json_response
from service.api.errors import ApiError, invalid_field
from service.api.jobs import LONGEST_WAIT_SECONDS, RECHECK_SECONDS, Token, documented_body
from service.settings import DAY
from service.store import journal
from service.store.calls import OpenCall
from service.store.errors import AlreadyAnswered, StaleRequest
from service.store.queues import Asked, Taken

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1", tags=["queues"])

QueueInPath = Annotated[str, Path(description="The queue's name."), AfterValidator(check_queue_name)]
# Nobody could renew a lease during an outage. After one, takers have this long to do so, or to answer.
_OUTAGE_GRACE_SECONDS = 3
_LONGEST_TOKEN_SECONDS = 3650 * DAY
_ANY_OBJECT = {"content": {"application/json": {"schema": {"type": "object"}}}}


class CallError(BaseModel):
    """Why a taker has no answer."""

    message: str
    retry_after: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """If given, the job does not fail, and the call is offered again after so many seconds."""


@router.post(
    "/queues/{queue}/take",
    response_class=Response,
    responses={200: {"description": "A call, now leased.", **_ANY_OBJECT}, 204: {"description": "No call came."}},
)
async def take_call(
    queue: QueueInPath,
    request: Request,
    backend: SharedBackend,
    queues: OwnQueues,
    wait: Annotated[float, Query(ge=0, allow_inf_nan=False, description="Wait so many seconds for a call.")] = 0,
) -> Response:
    """The body that the call would have had over HTTP, with `kind`, `oracle` and `lease_seconds`."""
    if queues.only not in (None, queue):
        raise ApiError(403, "that token is for another queue: get one for this queue from POST /v1/queues/NAME/token")
    deadline = time.monotonic() + min(wait, LONGEST_WAIT_SECONDS)
    # A disconnection can be detected only once the body has been read.
    await validation.read_body(request, backend.settings.max_body_bytes)
    with backend.notifier.listening(f"{queues.owner}:{queue}") as listener:
        # A call that went to a taker who has left would be lost for a whole lease.
        while not (backend.notifier.closed or await request.is_disconnected()):
            grace_seconds = max(0.0, _OUTAGE_GRACE_SECONDS - backend.notifier.connected_seconds)
            taken = await queues.take(queue, grace_seconds)
            if isinstance(taken, Taken):
                offer = _offer(taken)
                if await request.is_disconnected():
                    await queues.give_back(taken.job_id, offer["call"], "its taker left")
                return json_response(offer)
            if (left := deadline - time.monotonic()) <= 0:
                break
            await listener.wait(min(left, taken, RECHECK_SECONDS))
    return Response(status_code=204)


@router.put("/jobs/{job_id}/calls/{call}", status_code=204, openapi_extra={"requestBody": _ANY_OBJECT})
async def answer_call(job_id: str, call: int, request: Request, backend: SharedBackend, queues: OwnQueues) -> None:
    """Give the reply to a call. It is durable before this answers. A repeat is accepted, and the first stands."""
    body = await validation.read_bytes(request, backend.settings.max_reply_bytes)
    with suppress(AlreadyAnswered):
        while True:
            asked = await queues.asked(job_id, call)
            entries, components = await backend.computing.run(len(body) + len(asked.asked), _checked, asked, body)
            with suppress(StaleRequest):  # another answer has just fixed the number of components
                return await queues.answer(job_id, call, entries, components, in_pieces=asked.is_upgraded)


@router.post("/jobs/{job_id}/calls/{call}/renew", status_code=204)
async def renew_lease(job_id: str, call: int, queues: OwnQueues) -> None:
    """Keep the call from other takers for another `lease_seconds`. 409 if it has been answered."""
    await queues.renew(job_id, call)


@router.post(
    "/jobs/{job_id}/calls/{call}/error", status_code=204, openapi_extra=documented_body("CallError", required=True)
)
async def report_error(job_id: str, call: int, request: Request, backend: SharedBackend, queues: OwnQueues) -> None:
    """The function raised: the job fails with this message, and asks again when it is resumed."""
    body = await validation.read_body(request, backend.settings.max_body_bytes)
    with suppress(AlreadyAnswered):
        asked = await queues.asked(job_id, call)
        open_call = OpenCall.read(orjson.loads(asked.asked))
        with validation.as_api_errors():
            error = CallError.model_validate(cleaned_scalars(read_json(body)))
        reason = excerpt(error.message)
        if error.retry_after is not None:
            return await queues.give_back(job_id, call, reason, error.retry_after)
        failure = f"{naming(open_call.name, call, open_call.queries[-1].number)}: {reason}"
        await queues.give_back(job_id, call, reason, failure=failure)
        log.info("a taker reported an error: %s", failure, extra={"job_id": job_id})


@router.post("/queues/{queue}/token")
async def make_queue_token(
    queue: QueueInPath,
    caller: Caller,
    seconds: Annotated[int, Query(ge=1, le=_LONGEST_TOKEN_SECONDS, description="How long it lasts.")] = 30 * DAY,
) -> Token:
    """A token that replaces your key to take and answer this queue's calls, and can do nothing else."""
    expires_at = int(time.time()) + seconds
    return Token(token=caller.queue_token(queue, expires_at), expires_at=datetime.fromtimestamp(expires_at, UTC))


def _offer(taken: Taken) -> dict[str, Any]:
    call = OpenCall.read(orjson.loads(taken.asked))
    queries = [(query.number, query.fields) for query in call.queries]
    body = call_body(taken.job_id, call.oracle.context, queries, batched=call.oracle.batch is not None)
    return body | {
        "call": call.number,
        "kind": call.oracle.kind,
        "oracle": call.name,
        "lease_seconds": call.oracle.timeout_seconds,
    }


def _checked(asked: Asked, body: bytes) -> tuple[list[bytes], int | None]:
    """The journal's entries for a reply, and how many components its function has."""
    call = OpenCall.read(orjson.loads(asked.asked))
    batched = call.oracle.batch is not None
    checker = ReplyChecker.for_query(
        call.oracle.kind,
        call.queries[0].fields,
        call.oracle.tolerance,
        asked.components,
        stated=call.oracle.components,
        may_relax=bool(call.oracle.relaxed),
    )
    entries: list[bytes] = []
    within = ""
    try:
        replies = replies_in(read_reply(body), len(call.queries), batched=batched)
        for query, reply in zip(call.queries, replies, strict=True):
            within = f"answers[{len(entries)}]." if batched else ""
            entries.append(journal.encode(query, checker.check(query.fields, reply)))
    except DocumentError as error:
        raise invalid_field("body", str(error)) from None
    except ReplyError as error:
        field, message = error.parts
        raise invalid_field((within + field).removesuffix(".") or "body", message) from None
    return entries, checker.components
