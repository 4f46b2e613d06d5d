"""Ask one oracle on behalf of one job."""

from collections.abc import Callable, Sequence
from typing import Any

from cutplane.errors import ReplyError
from cutplane.models import Oracle
from cutplane.replies import ReplyChecker
from oracle_clients.endpoint import Endpoint
from oracle_clients.errors import BadReply, OracleError
from oracle_clients.policy import AddressPolicy
from oracle_clients.protocols import Native, Query, UmBridge
from oracle_clients.transport import MAX_REPLY_BYTES, CaFile

OnAnswer = Callable[[int, dict[str, Any]], None]


class OracleClient:
    """Blocking, and for one thread at a time; only `interrupt` may be called from another.

    `dimension` is the whole problem's. `components` is how many the oracle has returned before, if it has.
    `before_retry` runs before any request is sent again, and can raise to prevent that.
    """

    def __init__(
        self,
        oracle: Oracle,
        name: str,
        dimension: int,
        job_id: str,
        policy: AddressPolicy,
        ca_file: CaFile = None,
        max_reply_bytes: int = MAX_REPLY_BYTES,
        components: int | None = None,
        before_retry: Callable[[], None] = lambda: None,
    ) -> None:
        own_dimension = len(oracle.variables) if oracle.variables else dimension
        self._name = name
        self._batch = oracle.batch or 1
        self._endpoint = Endpoint(oracle, policy, ca_file, max_reply_bytes, before_retry)
        self._checker = ReplyChecker(oracle.kind, own_dimension, oracle.tolerance, components, self._endpoint.excerpt)
        self._protocol = (
            UmBridge(self._endpoint, oracle, job_id, own_dimension)
            if oracle.protocol == "umbridge"
            else Native(self._endpoint, oracle, job_id)
        )

    def ask(self, queries: Sequence[Query], on_answer: OnAnswer) -> None:
        """Make these numbered calls, and hand each checked reply to `on_answer` as soon as it arrives."""
        for start in range(0, len(queries), self._batch):
            self._ask_together(list(queries[start : start + self._batch]), on_answer)

    def interrupt(self) -> None:
        """Make the `ask` in progress, and every later one, raise Interrupted."""
        self._endpoint.interrupt()

    def close(self) -> None:
        self._endpoint.close()

    def _ask_together(self, queries: list[Query], on_answer: OnAnswer) -> None:
        try:
            replies = self._protocol.ask(queries)
        except OracleError as error:
            raise type(error)(f"{self._naming(queries[0][0], queries[-1][0])}: {error}") from None
        fault = None
        # One bad reply in a batch is no reason to lose the good ones after it.
        for (number, fields), reply in zip(queries, replies, strict=True):
            try:
                checked = self._checker.check(fields, reply)
            except ReplyError as error:
                fault = fault or f"{self._naming(number, number)}: {error}{self._complaint(reply)}"
            else:
                on_answer(number, checked)
        if fault:
            raise BadReply(fault)

    def _naming(self, first: int, last: int) -> str:
        name = self._name if self._name.isdigit() else f"'{self._name}'"
        return f"oracle {name}, call {first}" + (f" (in a batch up to call {last})" if last != first else "")

    def _complaint(self, reply: Any) -> str:
        """What the oracle said, when it reported an error under status 200."""
        said = [reply.get(field) for field in ("error", "detail", "message")] if isinstance(reply, dict) else []
        return next(
            (f". The oracle said: {self._endpoint.excerpt(text)}" for text in said if isinstance(text, str)), ""
        )
