"""Ask one oracle on behalf of one job."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from cutplane.errors import ReplyError
from cutplane.models import Oracle
from cutplane.protocol.calls import NumberedQuery, naming
from cutplane.protocol.replies import ReplyChecker
from oracle_clients.endpoint import Endpoint
from oracle_clients.errors import BadReply, OracleError
from oracle_clients.explanations import error_message
from oracle_clients.network import DIRECT, Network
from oracle_clients.pending import PendingCall
from oracle_clients.policy import AddressPolicy
from oracle_clients.protocols import Native, UmBridge
from oracle_clients.transport import MAX_REPLY_BYTES

LARGE_REPLY_BYTES = 2**20

OnAnswer = Callable[[int, dict[str, Any]], None]


class OracleClient:
    """Blocking, and for one thread at a time; only the three methods that stop it may be called from another.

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
        network: Network = DIRECT,
        max_reply_bytes: int = MAX_REPLY_BYTES,
        components: int | None = None,
        before_retry: Callable[[], None] = lambda: None,
    ) -> None:
        own_dimension = len(oracle.variables) if oracle.variables else dimension
        self._name = name
        self._batch = oracle.batch or 1
        self._endpoint = Endpoint(oracle, policy, network, max_reply_bytes, before_retry)
        self.checker = ReplyChecker(
            oracle.kind,
            own_dimension,
            oracle.tolerance,
            components,
            self._endpoint.redact,
            stated=oracle.components,
            may_relax=bool(oracle.relaxed),
        )
        self._native = Native(self._endpoint, oracle, job_id)
        is_umbridge = oracle.protocol == "umbridge"
        self._umbridge = UmBridge(self._endpoint, oracle, job_id, own_dimension) if is_umbridge else None

    def ask(self, queries: Sequence[NumberedQuery], on_answer: OnAnswer) -> None:
        """Make these numbered calls, and hand each checked reply to `on_answer` as soon as it arrives."""
        for start in range(0, len(queries), self._batch):
            self.ask_together(list(queries[start : start + self._batch]), on_answer, PendingCall())

    def ask_together(
        self,
        queries: list[NumberedQuery],
        on_answer: OnAnswer,
        call: PendingCall,
        on_large: Callable[[bytes], None] | None = None,
    ) -> None:
        """The same for queries that fit in one request, whose progress shows in `call`.

        Parsing holds the interpreter, so `on_large` can take a large reply unparsed, to `read` it in another process.
        """
        if self._umbridge:
            with self._naming_errors(queries):
                replies = self._umbridge.ask(queries, call)
            return self._check(queries, replies, on_answer)
        with self._naming_errors(queries):
            body = self._native.post(queries, call)
        if on_large and len(body) > LARGE_REPLY_BYTES:
            return on_large(body)
        self.read(queries, body, on_answer)

    def read(self, queries: list[NumberedQuery], body: bytes, on_answer: OnAnswer) -> None:
        """Parse and check the reply to these queries. It uses no network."""
        with self._naming_errors(queries):
            replies = self._native.read(queries, body)
        self._check(queries, replies, on_answer)

    def discard(self, first: int, last: int, ticket: str) -> None:
        """Try once to tell the oracle that the reply to these calls is no longer wanted."""
        with suppress(OSError, OracleError):
            self._endpoint.discard(self._native.message_id(first, last), ticket)

    def stop_asking(self) -> None:
        """Raise Interrupted rather than make or retry a call. One that the oracle already has is seen through."""
        self._endpoint.stop_asking()

    def stop_polling(self) -> None:
        """Raise Interrupted rather than poll a ticket again."""
        self._endpoint.stop_polling()

    def interrupt(self) -> None:
        """Make the `ask` in progress, and every later one, raise Interrupted at once."""
        self._endpoint.interrupt()

    def close(self) -> None:
        self._endpoint.close()

    @contextmanager
    def _naming_errors(self, queries: list[NumberedQuery]) -> Iterator[None]:
        try:
            yield
        except OracleError as error:
            raise type(error)(f"{naming(self._name, queries[0][0], queries[-1][0])}: {error}") from None

    def _check(self, queries: list[NumberedQuery], replies: list[Any], on_answer: OnAnswer) -> None:
        fault = None
        # One bad reply in a batch is no reason to lose the good ones after it.
        for (number, fields), reply in zip(queries, replies, strict=True):
            try:
                checked = self.checker.check(fields, reply)
            except ReplyError as error:
                fault = fault or f"{naming(self._name, number, number)}: {error}{self._complaint(reply)}"
            else:
                on_answer(number, checked)
        if fault:
            raise BadReply(fault)

    def _complaint(self, reply: Any) -> str:
        """What the oracle said, when it reported an error under status 200."""
        said = error_message(reply)
        return f". The oracle said: {self._endpoint.excerpt(said)}" if said and isinstance(reply, dict) else ""
