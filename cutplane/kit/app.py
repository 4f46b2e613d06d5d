"""The ASGI app that puts local oracles behind URLs."""

import asyncio
import json
import logging
import math
import traceback
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson
from standardwebhooks import WebhookVerificationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route, Router
from starlette.types import ASGIApp

from cutplane.errors import TryLater
from cutplane.kit.functions import LocalOracle, Reply, plain_vector
from cutplane.signing import signer

MAX_REQUEST_BYTES = 256 * 2**20

log = logging.getLogger("cutplane.kit")


def oracle_app(oracles: Mapping[str, LocalOracle], secret: str | None = None) -> ASGIApp:
    """An app that serves each oracle at its path, alone or mounted in another. With a secret, calls must be signed.

    POST asks the oracle, one query or a batch. GET tells its kind, and serves as a health check.
    """
    if secret == "":
        raise ValueError("the secret is empty; pass None to accept unsigned calls")
    routes = [
        Route("/" + path.lstrip("/"), _Endpoint(oracle, secret).respond, methods=["GET", "POST"])
        for path, oracle in oracles.items()
    ]
    return Router(routes, redirect_slashes=False)


class _Endpoint:
    def __init__(self, oracle: LocalOracle, secret: str | None) -> None:
        if not isinstance(oracle, LocalOracle):
            raise TypeError(f'{oracle!r} is not an oracle; decorate it, as in @oracle("separation")')
        self._oracle = oracle
        self._signer = signer(secret) if secret else None
        # Off the event loop, so that a slow function doesn't stall the app that it is mounted in.
        self._threads = ThreadPoolExecutor(oracle.threads, thread_name_prefix=f"oracle-{oracle.name}")

    async def respond(self, request: Request) -> Response:
        if request.method != "POST":
            return _json({"kind": self._oracle.kind})
        try:
            return _json(await self._answer(await self._read_call(request)))
        except ClientDisconnect:
            return Response(status_code=400)
        except HTTPException as refusal:
            return _json({"detail": refusal.detail}, refusal.status_code)
        except TryLater as wish:
            headers = None if wish.seconds is None else {"Retry-After": str(math.ceil(wish.seconds))}
            return _json({"detail": str(wish)}, 503, headers)
        except (Exception, SystemExit) as error:
            # Not a 500, which the service would retry for a minute before it showed the cause.
            log.exception("The oracle %s raised an exception", self._oracle.name)
            return _json({"detail": _describe(error)}, 422)

    async def _read_call(self, request: Request) -> dict[str, Any]:
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_REQUEST_BYTES:
                raise HTTPException(413, f"the request is over {MAX_REQUEST_BYTES} bytes; use a smaller batch")
        if self._signer:
            try:
                self._signer.verify(bytes(body), dict(request.headers))
            except (WebhookVerificationError, ValueError) as error:
                raise HTTPException(401, f"bad signature ({error}); the job needs this oracle's `secret`") from None
        try:
            call = orjson.loads(body)
        except orjson.JSONDecodeError:
            call = None
        if not isinstance(call, dict):
            raise HTTPException(400, "the body must be a JSON object")
        return call

    async def _answer(self, call: dict[str, Any]) -> Reply:
        loop = asyncio.get_running_loop()
        if "queries" not in call:
            [reply] = await loop.run_in_executor(self._threads, self._answer_each, [call])
            return reply
        queries = call.pop("queries")
        if not isinstance(queries, list) or not all(isinstance(query, dict) for query in queries):
            raise HTTPException(400, "`queries` must be a list of objects")
        queries = [call | query for query in queries]
        size = math.ceil(len(queries) / self._oracle.threads) or 1
        shares = [queries[start : start + size] for start in range(0, len(queries), size)]
        done = await asyncio.gather(*(loop.run_in_executor(self._threads, self._answer_each, s) for s in shares))
        return {"answers": [reply for share in done for reply in share]}

    def _answer_each(self, queries: list[dict[str, Any]]) -> list[Reply]:
        try:
            return [self._oracle.answer(query) for query in queries]
        except StopIteration as error:  # An asyncio future can't carry this one, and would never finish.
            raise RuntimeError("the function raised StopIteration") from error


def _describe(error: BaseException) -> str:
    text = f"{type(error).__name__}: {error}".encode(errors="replace").decode()
    frame = traceback.extract_tb(error.__traceback__)[-1]
    source = Path(frame.filename)
    return text if source.parent == Path(__file__).parent else f"{text} ({source.name}, line {frame.lineno})"


def _json(content: Reply, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    body = orjson.dumps(content, default=_plain, option=orjson.OPT_NON_STR_KEYS)
    if b"null" in body:
        # orjson writes NaN as null, which the service would take for an infinity and step back from.
        with suppress(TypeError):
            literal = json.dumps(content, default=_plain).encode()
            body = literal if b"NaN" in literal else body
    return Response(body, status, headers, "application/json")


def _plain(value: Any) -> Any:
    """Arrays go through lists, which writes a float32 as the very number that it is."""
    if hasattr(value, "tocoo"):
        return plain_vector(value)
    return list(value) if isinstance(value, set | frozenset | range | tuple) else value.tolist()
