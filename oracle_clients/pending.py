"""What is known of a call while it waits for its answer."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class PendingCall:
    """The thread that makes the call keeps this up to date, and any other may read it."""

    since: float = field(default_factory=time.time)
    attempts: int = 1
    last_error: str | None = None
    ticket: str | None = None
    """The path and query at which the oracle will give the reply. Set it to go back to an earlier call."""
    on_ticket: Callable[["PendingCall"], None] = lambda call: None
    """Runs when `ticket` has changed and before any further request, so that the change can be stored."""
    next_poll: float | None = None
    """When the ticket is to be polled again, by `time.time`. It is set only while the call waits for that."""
    on_wait: Callable[[], None] = lambda: None
    """Runs as that wait begins."""
    before_poll: Callable[[], None] = lambda: None
    """Runs as it ends, and can raise to prevent the poll."""

    def set_ticket(self, ticket: str | None) -> None:
        self.ticket = ticket
        self.on_ticket(self)
