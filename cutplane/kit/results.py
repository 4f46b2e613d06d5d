"""Run an oracle's function on some queries, and write down how that ended."""

import json
import logging
import traceback
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from cutplane.errors import TryLater
from cutplane.kit.functions import LocalOracle, Reply, plain_vector
from cutplane.kit.pyomo_lock import taking_turn

log = logging.getLogger("cutplane.kit")


class Answered(NamedTuple):
    json: bytes


class Postponed(NamedTuple):
    """The function raised TryLater."""

    message: str
    seconds: float | None


class Failed(NamedTuple):
    message: str


Result = Answered | Postponed | Failed


def compute(oracle: LocalOracle, queries: Sequence[dict[str, Any]]) -> Result:
    """Never raises. The replies to several queries are separated by commas."""
    try:
        with taking_turn(oracle):
            replies = [oracle.answer(query) for query in queries]
        return Answered(b",".join(map(_to_json, replies)))
    except TryLater as wish:
        return Postponed(_as_unicode(str(wish)), wish.seconds)
    except BaseException as error:
        log.exception("The oracle %s raised an exception", oracle.name)
        return Failed(describe(error))


def describe(error: BaseException) -> str:
    text = _as_unicode(f"{type(error).__name__}: {error}")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    source = Path(frame.filename)
    return text if source.parent == Path(__file__).parent else f"{text} ({source.name}, line {frame.lineno})"


def _as_unicode(text: str) -> str:
    return text.encode(errors="replace").decode()


def _to_json(reply: Reply) -> bytes:
    body = orjson.dumps(reply, default=_plain, option=orjson.OPT_NON_STR_KEYS)
    if b"null" in body:
        # orjson writes NaN as null, which the service would take for an infinity and step back from.
        with suppress(TypeError):
            literal = json.dumps(reply, default=_plain).encode()
            body = literal if b"NaN" in literal else body
    return body


def _plain(value: Any) -> Any:
    """Arrays go through lists, which writes a float32 as the very number that it is."""
    if hasattr(value, "tocoo"):
        return plain_vector(value)
    return list(value) if isinstance(value, set | frozenset | range | tuple) else value.tolist()
