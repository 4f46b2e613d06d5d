"""The exceptions of the `cutplane` package."""


class CutplaneError(Exception):
    """The base of every exception below."""


class DocumentError(CutplaneError, ValueError):
    """A file or a request's body can't be read. The message names the cause."""


class ReplyError(CutplaneError, ValueError):
    """An oracle's reply breaks the protocol. The message names the field and what was expected."""

    @property
    def parts(self) -> tuple[str, str]:
        """The field's path, which is empty for the reply as a whole, and what was expected."""
        path, named, expected = str(self).partition("`: ")
        return (path.removeprefix("`"), expected) if named else ("", path)


class TryLater(CutplaneError):
    """Raise this in an oracle's function to have the call retried."""

    def __init__(self, message: str = "the oracle is busy", seconds: float | None = None) -> None:
        super().__init__(message)
        self.seconds = seconds


class Declined(CutplaneError):
    """Raise this in an oracle's function when its solver fails at this query. The job goes on, and asks elsewhere."""


class ServiceError(CutplaneError):
    """The service refused a request. `errors` lists each bad field as {"field": ..., "message": ...}."""

    def __init__(
        self, message: str, status_code: int | None = None, errors: list[dict[str, str]] | None = None
    ) -> None:
        super().__init__(message)
        self.status_code = status_code
        self.errors = errors or []


class ServiceUnavailable(ServiceError):
    """The service can't be reached, or can't reach its Redis. Jobs that it has accepted are safe."""
