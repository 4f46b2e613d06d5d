"""How answers reach a run, whichever way they came."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from service.store.journal import Extent
from service.store.script import Argument


class Delivery(NamedTuple):
    entries: list[bytes]  # answered calls, as the journal has them
    last: bool = False  # are they known to be the round's last?
    ticketed: int | None = None  # the open call that they close
    extent: Extent | None = None  # the journal's, if a taker has put them there already
    wanted: bool = True  # false if they answer an earlier run's questions, which this run's solver did not ask
    seconds: float = 0.0  # how long their request took, with its retries and polls


Receiver = Callable[[Delivery], None]


class Write(Protocol):
    def __call__(self, *write: Argument) -> None:
        """Make an operation and its arguments durable, if given. Then raise Stopped if the run may not go on."""
