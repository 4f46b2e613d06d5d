"""Protects a service that has no API keys from other sites' web pages.

A request from another site's page has that site in `Origin`. If the site has pointed its own name at our address (DNS
rebinding), the request counts as same-origin, but has that name in `Host`.
"""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.api.errors import ApiError
from service.settings import Settings


class OriginCheck:
    """Middleware that answers 403 to a foreign `Host` or `Origin`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._hosts = {name.lower() for name in ("localhost", settings.host, *settings.allowed_hosts)}
        self._origins = set(settings.cors_origins)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        reason = self._reason_to_refuse(Headers(scope=scope)) if scope["type"] == "http" else None
        app = ApiError(403, reason).response() if reason else self._app
        await app(scope, receive, send)

    def _reason_to_refuse(self, headers: Headers) -> str | None:
        host = headers.get("host", "").lower()
        origin = headers.get("origin", "").lower()
        if host and not self._allows_host(host):
            return "this service does not accept that Host header: add it to CUTPLANE_ALLOWED_HOSTS, or set API keys"
        if origin and not self._allows_origin(origin, host):
            return "pages from that Origin may not use this service: add it to CUTPLANE_CORS_ORIGINS"
        return None

    def _allows_host(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if not {name, host, "*"} & self._hosts:
                ipaddress.ip_address(name)  # an IP address cannot be rebound, so any is allowed
        except ValueError:
            return False
        return True

    def _allows_origin(self, origin: str, host: str) -> bool:
        is_same_origin = origin in (f"http://{host}", f"https://{host}")
        return is_same_origin or origin in self._origins or "*" in self._origins
