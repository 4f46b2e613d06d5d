"""Post JSON to an oracle's URL until it gives JSON back, refuses, or outlasts our patience."""

import random
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any

import httpx
import orjson

from cutplane.declines import excerpt
from cutplane.documents import check_nesting, read_json
from cutplane.errors import DocumentError
from cutplane.models import Oracle
from oracle_clients.credentials import Credentials
from oracle_clients.errors import BadReply, Unavailable
from oracle_clients.policy import AddressPolicy
from oracle_clients.sockets import Deadline
from oracle_clients.transport import SUCCESS, CaFile, Response, Transport

FIRST_DELAY_SECONDS, LONGEST_DELAY_SECONDS = 0.1, 5.0

_ADVICE = {
    **dict.fromkeys((301, 302, 303, 307, 308), "redirects are not followed, so give the final URL"),
    **dict.fromkeys((401, 403), "check the oracle's `headers` and `secret`"),
    404: "check the URL's path",
    405: "the URL must accept POST",
    413: "the request is too large for it; try a smaller `batch`",
}


class Endpoint:
    def __init__(
        self,
        oracle: Oracle,
        policy: AddressPolicy,
        ca_file: CaFile,
        max_reply_bytes: int,
        before_retry: Callable[[], None],
    ) -> None:
        url = httpx.URL(oracle.url)
        self._oracle = oracle
        self._target = url.raw_path
        self._credentials = Credentials(oracle)
        self._deadline = Deadline()
        self._transport = Transport(url, policy, self._deadline, ca_file, max_reply_bytes, before_retry)
        self._before_retry = before_retry

    def post(self, message_id: str, content: dict[str, Any], route: str = "") -> Any:
        """The parsed reply of the URL, or of a route below it. Every retry repeats the id and the body."""
        body = orjson.dumps(content, default=lambda array: array.tolist(), option=orjson.OPT_SERIALIZE_NUMPY)
        target = _below(self._target, route) if route else self._target
        delay, give_up = FIRST_DELAY_SECONDS, None
        while True:
            self._deadline.start(self._oracle.timeout_seconds)
            try:
                response = self._transport.post(target, self._credentials.headers(message_id, body), body)
            except OSError as error:
                cause, asked_wait = self._describe_failure(error), 0.0
            else:
                if response.status in SUCCESS:
                    return self._parse(response.body)
                cause, asked_wait = self._describe_status(response), _retry_after(response)
                if response.status not in (408, 429) and response.status < 500:
                    raise BadReply(cause)
            give_up = give_up or time.monotonic() + self._oracle.patience_seconds
            patience = give_up - time.monotonic()
            if asked_wait > max(patience, 0):
                raise Unavailable(f"{cause}; its Retry-After of {asked_wait:.0f} s goes past `patience_seconds`")
            if patience <= 0:
                raise Unavailable(f"{cause}; gave up after retrying for {self._oracle.patience_seconds:g} s")
            self._deadline.sleep(min(asked_wait + delay * random.uniform(0.5, 1), patience))
            delay = min(2 * delay, LONGEST_DELAY_SECONDS)
            self._before_retry()

    def interrupt(self) -> None:
        self._deadline.interrupt()

    def close(self) -> None:
        self._transport.close()

    def excerpt(self, text: str) -> str:
        return excerpt(text, self._credentials.redact)

    def _parse(self, body: bytes) -> Any:
        try:
            check_nesting(body)
            with suppress(orjson.JSONDecodeError):
                return orjson.loads(body)
            # The slower reader takes a byte-order mark, and lets a NaN through to be named by its field.
            return read_json(body)
        except DocumentError as error:
            start = self.excerpt(body[: 64 * 1024].decode(errors="replace"))[:100]
            reason = f"expected a JSON reply: {self.excerpt(str(error))}"
            raise BadReply(f"{reason}. It begins: {start}" if start else reason) from None

    def _describe_status(self, response: Response) -> str:
        message = f"HTTP {response.status} {httpx.codes.get_reason_phrase(response.status)}".strip()
        if detail := self.excerpt(_detail(response.body)):
            message += f": {detail}"
        return f"{message} ({_ADVICE[response.status]})" if response.status in _ADVICE else message

    def _describe_failure(self, error: OSError) -> str:
        where = self._oracle.public_url
        match error:
            case TimeoutError(errno=None):
                return f"timed out: no complete reply within `timeout_seconds`, {self._oracle.timeout_seconds:g} s"
            case socket.gaierror():
                return f"can't connect to {where}: its host name was not found"
            case ssl.SSLCertVerificationError():
                return f"the TLS certificate of {where} is not trusted ({error.verify_message}); is its CA configured?"
            case ssl.SSLError():
                return f"TLS with {where} failed ({error.reason}); does it speak https?"
            case ConnectionRefusedError():
                return f"can't connect to {where}: connection refused; is the oracle running?"
        return f"the connection to {where} failed: {error.strerror or error}"


def _below(target: bytes, route: str) -> bytes:
    path, mark, query = target.partition(b"?")
    return path.rstrip(b"/") + b"/" + route.encode() + mark + query


def _detail(body: bytes) -> str:
    """The message in an error's body, wherever the usual frameworks put it; else the body."""
    with suppress(orjson.JSONDecodeError):
        found = orjson.loads(body)
        while isinstance(found, dict):
            found = found.get("detail") or found.get("message") or found.get("error")
        if isinstance(found, str):
            return found
    return body.decode(errors="replace")


def _retry_after(response: Response) -> float:
    """The seconds that the oracle asks us to wait, given as a number or a date."""
    text = response.headers.get(b"retry-after", b"").decode("latin-1")
    with suppress(ValueError):
        return max(0.0, float(text))
    with suppress(OverflowError, ValueError):
        if date := parsedate_tz(text):
            return max(0.0, mktime_tz(date) - time.time())
    return 0.0
