"""How a run ends."""

from typing import NamedTuple

FATAL_EXCESS = 1000  # a contradiction of this many times an oracle's tolerance ends the run


class Outcome(NamedTuple):
    status: str
    message: str


class Stopped(Exception):
    """Ends a run in the middle of a round. The snapshot stays as the round began, but for any `changes`."""

    def __init__(self, status: str, message: str, **changes: object) -> None:
        self.outcome, self.changes = Outcome(status, message), changes


class Contradicted(Stopped):
    """Ends a run whose answers cannot all be true, so that its bounds are no longer certified."""

    def __init__(self, message: str) -> None:
        advice = "This job keeps the answers, so once the oracle is fixed, submit a new job, without a `warm_start`."
        super().__init__("failed", f"{message} {advice}", contradicted=True)
