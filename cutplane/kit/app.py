"""The ASGI app that puts local oracles behind URLs."""

import asyncio
import hashlib
import logging
import math
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import orjson
from standardwebhooks import WebhookVerificationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route, Router
from starlette.types import ASGIApp

from cutplane.errors import TryLater
from cutplane.kit.executors import executor_for
from cutplane.kit.functions import LocalOracle
from cutplane.kit.results import Answered, Failed, Postponed, Result
from cutplane.kit.tickets import TICKET_SECONDS, RecentCall, RecentCalls
from cutplane.protocol.calls import queries_in, replies_in
from cutplane.protocol.documents import read_reply
from cutplane.protocol.replies import ReplyChecker
from cutplane.protocol.signing import secret_warning, signer

log = logging.getLogger(__name__)

MAX_REQUEST_BYTES = 256 * 2**20

_TICKET = "cutplane_ticket"


def oracle_app(oracles: Mapping[str, LocalOracle], secret: str | None = None) -> ASGIApp:
    """An app that serves each oracle at its path, alone or mounted in another. With a secret, calls must be signed.

    POST asks the oracle, one query or a batch. GET tells its kind, and serves as a health check. A slow call is
    answered with a ticket if the caller prefers that, and a repeat of a call joins the first.
    """
    return OracleApp(oracles, secret)


class OracleApp(Router):
    def __init__(self, oracles: Mapping[str, LocalOracle], secret: str | None) -> None:
        if secret == "":
            raise ValueError("the secret is empty; pass None to accept unsigned calls")
        if secret and (warning := secret_warning(secret)):
            log.warning("This oracle checks signatures, but %s", warning)
        self.calls = RecentCalls()
        routes = []
        for path, oracle in oracles.items():
            endpoint = _Endpoint(oracle, secret, self.calls)
            routes.append(Route("/" + path.lstrip("/"), endpoint.respond, methods=["GET", "POST", "DELETE"]))
        super().__init__(routes, redirect_slashes=False)


class _Endpoint:
    def __init__(self, oracle: LocalOracle, secret: str | None, calls: RecentCalls) -> None:
        # Off the event loop, so that a slow function doesn't stall the app that it is mounted in.
        self._executor = executor_for(oracle)
        self._oracle = oracle
        self._calls = calls
        self._signer = signer(secret) if secret else None
        self._salt = secrets.token_bytes(16)  # so that nobody can work a ticket out from its call

    async def respond(self, request: Request) -> Response:
        if request.method in ("GET", "HEAD") and _TICKET not in request.query_params:
            return _json({"kind": self._oracle.kind})
        try:
            body = await self._read_signed(request)
            return await self._answer(request, body) if request.method == "POST" else self._follow_ticket(request)
        except ClientDisconnect:
            return Response(status_code=400)
        except HTTPException as refusal:
            return _json({"detail": refusal.detail}, refusal.status_code)
        except TryLater as busy:
            return _response(Postponed(str(busy), busy.seconds))

    async def _read_signed(self, request: Request) -> bytes:
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_REQUEST_BYTES:
                raise HTTPException(413, f"the request is over {MAX_REQUEST_BYTES} bytes; use a smaller batch")
        if self._signer:
            try:
                self._signer.verify(bytes(body), dict(request.headers), json_parse=False)
            except (WebhookVerificationError, ValueError) as error:
                raise HTTPException(401, f"bad signature ({error}); the job needs this oracle's `secret`") from None
        return bytes(body)

    async def _answer(self, request: Request, body: bytes) -> Response:
        call = _parse(body)
        # Only a job's calls are ever repeats. Without a job_id, someone is trying the function by hand.
        identity = body if call.get("job_id") else secrets.token_bytes(16)
        ticket = hashlib.blake2b(identity, key=self._salt, digest_size=16).hexdigest()
        recent = self._calls.join_or_start(
            ticket, lambda: self._executor.submit(self._oracle, call), lambda result: self._is_valid(call, result)
        )
        takes_ticket = "respond-async" in ",".join(request.headers.getlist("prefer")).lower()
        seconds_until_ticket = recent.started + TICKET_SECONDS - time.monotonic()
        await _wait(recent, seconds_until_ticket if takes_ticket else None)
        if await request.is_disconnected():
            raise ClientDisconnect  # and the reply stays unfetched, for the retry
        if recent.future.done() and not recent.future.cancelled():
            return _response(self._calls.fetch(ticket, recent))
        if recent.future.cancelled() or not takes_ticket:
            raise TryLater("the call was withdrawn, or the oracle is stopping")
        # A bare query is relative to the URL that was called, whatever prefix a proxy has taken from its path.
        location = "?" + request.url.include_query_params(**{_TICKET: ticket}).query
        return _json({"detail": "the call is being computed"}, 202, {"Location": location})

    def _follow_ticket(self, request: Request) -> Response:
        ticket = request.query_params.get(_TICKET, "")
        recent = self._calls.find(ticket)
        if recent is None or recent.withdrawn or recent.future.cancelled():
            raise HTTPException(404, "there is no such ticket; send the call again")
        if request.method == "DELETE":
            self._calls.withdraw(ticket, recent)
            return Response(status_code=204)
        if not recent.future.done():
            return _json({"detail": "the call is being computed"}, 202)
        if isinstance(result := self._calls.fetch(ticket, recent), Postponed):
            self._calls.forget(ticket)  # so that the next poll leads to a new call
        return _response(result)

    def _is_valid(self, call: dict[str, Any], result: Result) -> bool:
        """Whether the service would accept the reply."""
        if not isinstance(result, Answered):
            return False
        queries = queries_in(call)
        try:
            replies = replies_in(read_reply(result.json), len(queries), batched="queries" in call)
            for query, reply in zip(queries, replies, strict=True):
                ReplyChecker.for_query(self._oracle.kind, query).check(query, reply)
        except (TypeError, ValueError):
            return False
        return True


def _parse(body: bytes) -> dict[str, Any]:
    try:
        call = orjson.loads(body)
    except orjson.JSONDecodeError:
        call = None
    if not isinstance(call, dict):
        raise HTTPException(400, "the body must be a JSON object")
    queries = call.get("queries", [])
    if not isinstance(queries, list) or not all(isinstance(query, dict) for query in queries):
        raise HTTPException(400, "`queries` must be a list of objects")
    return call


async def _wait(recent: RecentCall, seconds: float | None) -> None:
    """Unlike awaiting the future itself, giving up on this leaves the call running."""
    loop = asyncio.get_running_loop()
    woken = asyncio.Event()

    def wake() -> None:
        with suppress(RuntimeError):  # the server has stopped
            loop.call_soon_threadsafe(woken.set)

    recent.waiters.add(wake)
    try:
        if not recent.future.done():
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await woken.wait()
    finally:
        recent.waiters.remove(wake)


def _response(result: Result) -> Response:
    match result:
        case Answered():
            return Response(result.json, media_type="application/json")
        case Postponed():
            headers = None if result.seconds is None else {"Retry-After": str(math.ceil(result.seconds))}
            return _json({"detail": result.message}, 503, headers)
        case Failed():
            # Not a 500, which the service would retry for a minute before it showed the cause.
            return _json({"detail": result.message}, 422)


def _json(content: dict[str, Any], status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(orjson.dumps(content), status, headers, "application/json")
