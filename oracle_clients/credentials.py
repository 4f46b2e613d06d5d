"""An oracle's credentials: put them in each request, and keep them out of each message."""

import base64
import json
import re

import httpx

from cutplane.models import Oracle
from cutplane.protocol.signing import signature_headers, signer
from oracle_clients.transport import Headers

# Hiding a value such as "1" or "on" wherever it occurs would garble messages and protect nothing.
SHORTEST_SECRET = 4


class Credentials:
    def __init__(self, oracle: Oracle) -> None:
        url = httpx.URL(oracle.url or "")
        basic = base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
        self._signer = signer(oracle.secret) if oracle.secret else None
        own = {"authorization": f"Basic {basic}"} if url.userinfo else {}
        own |= {name.lower(): value for name, value in oracle.headers.items()}
        usual = {
            "host": url.netloc.decode(),
            "content-type": "application/json",
            "accept": "application/json",
            "accept-encoding": "gzip",
            "user-agent": "cutplane",
        }
        if oracle.protocol == "cutplane":
            usual["prefer"] = "respond-async"
        self._headers = _encoded(usual | own)
        self._secrets = [
            *own.values(),
            # The token in "Bearer token" or "session=token".
            *(part for value in own.values() for part in re.split(r"[\s,;=]+", value) if len(part) >= 8),
            (oracle.secret or "").removeprefix("whsec_"),
            url.password or url.username,
            url.query.decode(),
            *(value for _, value in url.params.multi_items()),
        ]

    def headers(self, message_id: str, body: bytes) -> Headers:
        if self._signer is None:
            return self._headers
        return self._headers + _encoded(signature_headers(self._signer, message_id, body))

    def redact(self, text: str) -> str:
        """Servers like to quote a request in their error pages."""
        spellings = {
            spelling
            for secret in self._secrets
            if len(secret) >= SHORTEST_SECRET
            for spelling in (secret, json.dumps(secret)[1:-1], secret.replace("/", "\\/"))
        }
        for spelling in sorted(spellings, key=len, reverse=True):
            text = text.replace(spelling, "[hidden]")
        return text


def _encoded(headers: dict[str, str]) -> Headers:
    return [(name.encode(), value.encode()) for name, value in headers.items()]
