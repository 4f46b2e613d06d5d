"""Post JSON to an oracle's URL until it gives JSON back, refuses, or outlasts our patience.

An oracle may answer 202 with a ticket: an address that is then polled for the reply.
"""

import random
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any

import httpx
import orjson

from cutplane.errors import DocumentError
from cutplane.models import Oracle
from cutplane.protocol.declines import excerpt
from cutplane.protocol.documents import read_reply
from oracle_clients.credentials import Credentials
from oracle_clients.deadline import Deadline
from oracle_clients.errors import BadReply, Interrupted, Unauthorised, Unavailable
from oracle_clients.explanations import explain_failure, explain_status
from oracle_clients.network import Network
from oracle_clients.pending import PendingCall
from oracle_clients.policy import AddressPolicy
from oracle_clients.transport import SUCCESS, Response, Transport

FIRST_DELAY_SECONDS, LONGEST_DELAY_SECONDS = 0.1, 5.0
# Polls are this share of the call's age apart, within the two delays above, so they lengthen a call by little.
POLL_SHARE = 0.1
LONGEST_POLL_SECONDS = 3600.0  # whatever Retry-After asks for
DISCARD_SECONDS = 10.0

ACCEPTED, LOST = 202, (404, 410)


class Endpoint:
    def __init__(
        self,
        oracle: Oracle,
        policy: AddressPolicy,
        network: Network,
        max_reply_bytes: int,
        before_retry: Callable[[], None],
    ) -> None:
        self._url = url = httpx.URL(oracle.url or "")
        self._oracle = oracle
        self._target = url.raw_path
        self._credentials = Credentials(oracle)
        self._deadline = Deadline()
        self._transport = Transport(url, policy, network, self._deadline, max_reply_bytes, before_retry)
        self._before_retry = before_retry
        self._asking_stopped = threading.Event()
        self._polling_stopped = threading.Event()

    def post(self, message_id: str, content: dict[str, Any], call: PendingCall, route: str = "") -> bytes:
        """The reply of the URL, or of a route below it. Every retry repeats the id and the body."""
        body = orjson.dumps(content, default=lambda array: array.tolist(), option=orjson.OPT_SERIALIZE_NUMPY)
        backoff = _Backoff(self._oracle.patience_seconds)
        while True:
            polling = call.ticket is not None
            try:
                response = self._send(message_id, body, call.ticket, route)
            except OSError as error:
                self._await_retry(call, backoff, explain_failure(error, self._oracle))
                continue
            if response.status in SUCCESS:
                return response.body
            if response.status == ACCEPTED and not route:
                if polling:
                    backoff.reset()
                else:
                    call.set_ticket(self._ticket_in(response))
                self._await_poll(call, _retry_after(response))
            elif polling and response.status in LOST:
                call.set_ticket(None)
                self._await_retry(call, backoff, f"the oracle lost its ticket (HTTP {response.status})", at_once=True)
            elif response.status in (408, 429) or response.status >= 500:
                self._await_retry(call, backoff, explain_status(response, self.excerpt), _retry_after(response))
            else:
                refusal = Unauthorised if response.status in (401, 403) else BadReply
                raise refusal(explain_status(response, self.excerpt))

    def parse(self, body: bytes) -> Any:
        try:
            return read_reply(body)
        except DocumentError as error:
            start = self.excerpt(body[: 64 * 1024].decode(errors="replace"))[:100]
            reason = f"expected a JSON reply: {self.excerpt(str(error))}"
            raise BadReply(f"{reason}. It begins: {start}" if start else reason) from None

    def discard(self, message_id: str, ticket: str) -> None:
        """Tell the oracle, once, that the ticket's reply is no longer wanted."""
        self._deadline.start(min(self._oracle.timeout_seconds, DISCARD_SECONDS))
        self._transport.request("DELETE", ticket.encode(), self._credentials.headers(message_id, b""))

    def stop_asking(self) -> None:
        self._asking_stopped.set()

    def stop_polling(self) -> None:
        self._polling_stopped.set()

    def interrupt(self) -> None:
        self.stop_asking()
        self.stop_polling()
        self._deadline.interrupt()

    def close(self) -> None:
        self._transport.close()

    def redact(self, text: str) -> str:
        return self._credentials.redact(text)

    def excerpt(self, text: str) -> str:
        return excerpt(text, self.redact)

    def _send(self, message_id: str, body: bytes, ticket: str | None, route: str) -> Response:
        if ticket is not None:
            self._deadline.start(self._oracle.timeout_seconds)
            return self._transport.request("GET", ticket.encode(), self._credentials.headers(message_id, b""))
        # A route is one of several requests that make up a call, and the earlier ones may have been costly.
        self._deadline.start(self._oracle.timeout_seconds, unless=None if route else self._asking_stopped)
        target = _below(self._target, route) if route else self._target
        return self._transport.request("POST", target, self._credentials.headers(message_id, body), body)

    def _await_retry(
        self, call: PendingCall, backoff: "_Backoff", cause: str, asked_wait: float = 0, *, at_once: bool = False
    ) -> None:
        call.last_error = cause
        if self._asking_stopped.is_set():
            raise Interrupted("interrupted")
        _sleep(0 if at_once and backoff.forgive() else backoff.next_wait(cause, asked_wait), self._asking_stopped)
        self._before_retry()
        call.attempts += 1

    def _await_poll(self, call: PendingCall, asked_wait: float) -> None:
        call.last_error = None
        usual = min(POLL_SHARE * (time.time() - call.since), LONGEST_DELAY_SECONDS)
        seconds = max(min(asked_wait, LONGEST_POLL_SECONDS) or usual, FIRST_DELAY_SECONDS)
        call.next_poll = time.time() + seconds
        call.on_wait()
        _sleep(seconds, self._polling_stopped)
        call.next_poll = None
        call.before_poll()

    def _ticket_in(self, response: Response) -> str:
        """Only the oracle's own origin will do, since its credentials go with each poll."""
        location = response.headers.get(b"location", b"").decode("latin-1").strip()
        if not location:
            raise BadReply("HTTP 202 Accepted needs a `Location` header: the address at which to fetch the reply")
        with suppress(httpx.InvalidURL, ValueError):
            address = self._url.join(location)
            if (address.scheme, address.netloc) == (self._url.scheme, self._url.netloc):
                return address.raw_path.decode()
        raise BadReply("the `Location` of its HTTP 202 must have the oracle's own scheme, host and port; send a path")


class _Backoff:
    """Growing waits between attempts, for as long as our patience lasts after the first failure."""

    def __init__(self, patience_seconds: float) -> None:
        self._patience_seconds = patience_seconds
        self.reset()

    def reset(self) -> None:
        self._delay = FIRST_DELAY_SECONDS
        self._give_up: float | None = None
        self._forgiven = False

    def forgive(self) -> bool:
        """True only the first time, so that an oracle that loses every ticket still exhausts our patience."""
        first, self._forgiven = not self._forgiven, True
        return first

    def next_wait(self, cause: str, asked_wait: float) -> float:
        self._give_up = self._give_up or time.monotonic() + self._patience_seconds
        patience = self._give_up - time.monotonic()
        if asked_wait > max(patience, 0):
            raise Unavailable(f"{cause}; its Retry-After of {asked_wait:.0f} s goes past `patience_seconds`")
        if patience <= 0:
            raise Unavailable(f"gave up after retrying for {self._patience_seconds:g} s: {cause}")
        wait = min(asked_wait + self._delay * random.uniform(0.5, 1), patience)
        self._delay = min(2 * self._delay, LONGEST_DELAY_SECONDS)
        return wait


def _sleep(seconds: float, stopped: threading.Event) -> None:
    if stopped.wait(min(seconds, threading.TIMEOUT_MAX)):
        raise Interrupted("interrupted")


def _below(target: bytes, route: str) -> bytes:
    path, mark, query = target.partition(b"?")
    return path.rstrip(b"/") + b"/" + route.encode() + mark + query


def _retry_after(response: Response) -> float:
    """The seconds that the oracle asks us to wait, given as a number or a date."""
    text = response.headers.get(b"retry-after", b"").decode("latin-1")
    with suppress(ValueError):
        return max(0.0, float(text))
    with suppress(OverflowError, ValueError):
        if date := parsedate_tz(text):
            return max(0.0, mktime_tz(date) - time.time())
    return 0.0
