"""Requests to one service: its address and key, its errors as exceptions, and retries while it is down."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import httpx

from cutplane.errors import ServiceError, ServiceUnavailable

DEFAULT_URL = "http://127.0.0.1:8000"
LONG_POLL_SECONDS = 30

_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 2


class Outage:
    """Growing pauses between attempts, timed from the first failure."""

    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE_SECONDS
        self._began: float | None = None

    def end(self) -> None:
        """The service has answered, so the next failure begins a new outage."""
        self._pause = _FIRST_PAUSE_SECONDS
        self._began = None

    def pause(self, patience: float) -> bool:
        """Sleep, unless the outage has lasted `patience` seconds."""
        self._began = self._began or time.monotonic()
        if time.monotonic() - self._began >= patience:
            return False
        time.sleep(self._pause)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        return True


class Connection:
    """Retries begin only once the service has answered. Until then the address is more likely wrong than it is down."""

    def __init__(self, url: str, api_key: str, patience: float) -> None:
        if not (api_key.isascii() and api_key.isprintable()):
            raise ValueError("an API key holds only printable ASCII characters")
        self._address = _parse(url)
        self._api_key = api_key
        self._patience = patience
        self._has_answered = False
        self.url = str(self._address.copy_with(userinfo=b"")).rstrip("/")
        authorization = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self._http = httpx.Client(
            base_url=self._address,
            headers={"Content-Type": "application/json"} | authorization,
            limits=httpx.Limits(max_connections=None),
            timeout=httpx.Timeout(3 * LONG_POLL_SECONDS, connect=10),
            # A proxy from the environment could not reach this machine's loopback.
            trust_env=self._address.host not in _LOOPBACK,
        )

    def copy(self) -> "Connection":
        """A connection to the same service that shares no socket with this one."""
        return Connection(str(self._address), self._api_key, self._patience)

    def close(self) -> None:
        self._http.close()

    def send(self, method: str, path: str, **options: Any) -> Any:
        """Make one request. Returns its JSON, if any, or raises ServiceError."""
        if self._http.is_closed:  # a taker's threads may outlive the block that they were started in
            raise ServiceError("the client has been closed")
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            raise self._unreachable(error) from error
        self._raise_for_status(response)
        try:
            return response.json() if response.content else None
        except ValueError:
            raise self.not_cutplane() from None

    def send_with_retries(self, method: str, path: str, **options: Any) -> Any:
        """For a request that is safe to repeat."""
        outage = Outage()
        while True:
            with self.retrying(outage):
                return self.send(method, path, **options)

    @contextmanager
    def stream(self, path: str, headers: dict[str, str]) -> Iterator[httpx.Response]:
        with self._http.stream("GET", path, headers=headers) as response:
            self._raise_for_status(response)
            yield response

    @contextmanager
    def retrying(self, outage: Outage) -> Iterator[None]:
        """One attempt in a loop. If the service is down, this pauses and lets the loop go on, while patience lasts."""
        try:
            yield
        except (httpx.TransportError, ServiceUnavailable) as error:
            if self._has_answered and outage.pause(self._patience):
                return
            if isinstance(error, ServiceUnavailable):
                raise
            raise self._unreachable(error) from error

    def can_be_called_back(self) -> bool:
        """Whether the service's workers can reach this machine's loopback."""
        if self._address.host not in _LOOPBACK:
            return False
        outage = Outage()
        while True:
            with self.retrying(outage), self._http.stream("GET", "/v1/callback") as response:
                if response.status_code == httpx.codes.NOT_FOUND:  # an older service, which has no queues either
                    return True
                host, port, *_ = response.extensions["network_stream"].get_extra_info("client_addr")
                return f'"{host}:{port}"'.encode() in response.read()

    def not_cutplane(self) -> ServiceError:
        return ServiceError(f"{self.url} answered, but not as Cutplane does; is that the right address?")

    def _raise_for_status(self, response: httpx.Response) -> None:
        if response.is_success:
            self._has_answered = True
            return
        error_type = ServiceUnavailable if response.status_code in (502, 503, 504) else ServiceError
        if not response.headers.get("content-type", "").startswith("application/problem+json"):
            status = f"{response.status_code} {response.reason_phrase}"
            raise error_type(f"{self.url} answered {status}; is that the address of Cutplane?", response.status_code)
        self._has_answered = True
        problem = json.loads(response.read())
        raise error_type(problem.get("detail") or problem["title"], response.status_code, problem.get("errors"))

    def _unreachable(self, error: Exception) -> ServiceUnavailable:
        advice = "start it with `cutplane serve`, or set CUTPLANE_URL to its address"
        return ServiceUnavailable(f"can't reach the service at {self.url} ({error or type(error).__name__}); {advice}")


def _parse(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 65536:
            return address
    raise ValueError(f"the service's address must be a URL such as {DEFAULT_URL}")
