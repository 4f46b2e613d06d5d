"""How the doctor's questions reach an oracle: a function of this process is called directly, and a URL over HTTP."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from cutplane.errors import DocumentError, ReplyError
from cutplane.kit.executors import executor_for
from cutplane.kit.functions import LocalOracle
from cutplane.kit.pyomo_lock import lending_turn
from cutplane.kit.results import Failed, Postponed
from cutplane.models import Oracle
from cutplane.protocol.calls import NumberedQuery, call_body, naming
from cutplane.protocol.documents import read_reply
from cutplane.protocol.replies import ReplyChecker

OnAnswer = Callable[[int, dict[str, Any]], None]
# Makes these numbered calls and hands over each checked reply. Raises NoAnswer or ReplyError.
Ask = Callable[[Sequence[NumberedQuery], OnAnswer], None]

RETRY_SECONDS = 0.1


class NoAnswer(Exception):
    pass


@contextmanager
def calling_url(oracle: Oracle, name: str, dimension: int, job_id: str, ca_file: str | Path | None) -> Iterator[Ask]:
    """Through the service's own client, so that the doctor meets whatever a job would."""
    from oracle_clients import AddressPolicy, BadReply, Forbidden, Network, OracleClient, Unavailable

    try:
        network = Network.from_environment(ca_file)
    except ValueError as error:
        raise NoAnswer(f"The settings for calling oracles are wrong: {error}") from None
    client = OracleClient(oracle, name, dimension, job_id, AddressPolicy(allow_private=True), network=network)

    def ask(queries: Sequence[NumberedQuery], on_answer: OnAnswer) -> None:
        try:
            client.ask(queries, on_answer)
        except (Forbidden, Unavailable) as error:
            raise NoAnswer(str(error)) from None
        except BadReply as error:
            raise ReplyError(str(error)) from None

    with closing(client):
        yield ask


@contextmanager
def calling_function(oracle: Oracle, name: str, dimension: int, job_id: str, function: LocalOracle) -> Iterator[Ask]:
    """In the threads or processes that would run it in a job, with the same checks on its replies."""
    executor = executor_for(function)
    checker = ReplyChecker(
        oracle.kind,
        len(oracle.variables) if oracle.variables else dimension,
        oracle.tolerance,
        stated=oracle.components,
        may_relax=bool(oracle.relaxed),
    )

    def reply_to(query: NumberedQuery) -> Any:
        body = call_body(job_id, oracle.context, [query], batched=False)
        give_up = time.monotonic() + oracle.patience_seconds
        while isinstance(result := executor.submit(function, body).result(), Postponed):
            if time.monotonic() > give_up:
                raise NoAnswer(f"{naming(name, query[0], query[0])}: {result.message}")
            time.sleep(RETRY_SECONDS)
        if isinstance(result, Failed):
            raise ReplyError(result.message)
        return read_reply(result.json)

    def ask(queries: Sequence[NumberedQuery], on_answer: OnAnswer) -> None:
        for number, fields in queries:
            try:
                checked = checker.check(fields, reply_to((number, fields)))
            except (DocumentError, ReplyError) as error:
                raise ReplyError(f"{naming(name, number, number)}: {error}") from None
            on_answer(number, checked)

    with lending_turn():
        yield ask
