"""How a run ends."""

from typing import NamedTuple


class Outcome(NamedTuple):
    status: str
    message: str


class Stopped(Exception):
    """Ends a run in the middle of a round."""

    def __init__(self, status: str, message: str) -> None:
        self.outcome = Outcome(status, message)
