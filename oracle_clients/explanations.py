"""Say why a request to an oracle failed, and what to do about it."""

import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import httpx
import orjson

from cutplane.models import Oracle
from cutplane.models.shapes import unboxed
from oracle_clients.transport import Response

_MESSAGE_FIELDS = ("detail", "message", "errorMessage", "error")
_ADVICE = {
    **dict.fromkeys((301, 302, 303, 307, 308), "redirects are not followed, so give the final URL"),
    **dict.fromkeys((401, 403), "check the oracle's `headers` and `secret`"),
    404: "check the URL's path",
    405: "the URL must accept POST, and a ticket's address GET",
    413: "the request is too large for it; try a smaller `batch`",
}


def explain_status(response: Response, excerpt: Callable[[str], str]) -> str:
    reason = httpx.codes.get_reason_phrase(response.status)
    message = f"HTTP {response.status} {reason}".strip()
    if (detail := excerpt(_detail(response.body))) and detail != reason:
        message += f": {detail}"
    return f"{message} ({_ADVICE[response.status]})" if response.status in _ADVICE else message


def explain_failure(error: OSError, oracle: Oracle) -> str:
    where = oracle.public_url
    match error:
        case TimeoutError(errno=None):
            return (
                f"timed out: no complete reply within {oracle.timeout_seconds:g} s (raise the oracle's "
                "`timeout_seconds`, or for long calls have it answer 202 with a ticket, or give it a `queue`)"
            )
        case socket.gaierror():
            return f"can't connect to {where}: its host name was not found"
        case ssl.SSLCertVerificationError():
            return f"the TLS certificate of {where} is not trusted ({error.verify_message}); is its CA configured?"
        case ssl.SSLError(reason=str(reason)) if "ALERT" in reason and ("CERTIFICATE" in reason or "_CA" in reason):
            return f"{where} needs a client certificate that it trusts ({reason}); check CUTPLANE_CLIENT_CERT_FILE"
        case ssl.SSLError():
            return f"TLS with {where} failed ({error.reason}); does it speak https?"
        case ConnectionRefusedError():
            return f"can't connect to {where}: connection refused; is the oracle running?"
    return f"the connection to {where} failed: {error.strerror or error}"


def error_message(document: Any) -> str | None:
    """The message in an error's JSON, wherever the usual frameworks put it."""
    while isinstance(document, dict):
        document = unboxed(next(filter(None, map(document.get, _MESSAGE_FIELDS)), None))
    return document if isinstance(document, str) else None


def _detail(body: bytes) -> str:
    with suppress(orjson.JSONDecodeError):
        if message := error_message(orjson.loads(body)):
            return message
    return body.decode(errors="replace")
