"""Run an oracle's function on some queries, and write down how that ended."""

import logging
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cutplane.errors import TryLater
from cutplane.kit.encoding import encode
from cutplane.kit.functions import LocalOracle
from cutplane.kit.pyomo_lock import taking_turn
from cutplane.protocol import names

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
        return Answered(b",".join(map(encode, replies)))
    except TryLater as busy:
        return Postponed(_as_unicode(str(busy)), busy.seconds)
    except BaseException as error:
        log.exception("The oracle %s raised an exception", oracle.name)
        return Failed(describe(error))


def describe(error: BaseException) -> str:
    text = _as_unicode(f"{type(error).__name__}: {error}")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    source = Path(frame.filename)
    if source.parent == Path(__file__).parent or source == Path(names.__file__):
        return text  # a line of the kit would not help the function's author
    return f"{text} ({source.name}, line {frame.lineno})"


def _as_unicode(text: str) -> str:
    return text.encode(errors="replace").decode()
