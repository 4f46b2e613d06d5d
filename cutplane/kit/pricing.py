"""What an `optimization` oracle returns when it has more to say than one best point."""

from collections.abc import Iterable
from dataclasses import dataclass
from types import EllipsisType
from typing import Any, SupportsFloat


@dataclass(frozen=True)
class Columns:
    """One or more members of the set, best first. Each is a point, or a tuple (point, tag).

    Without `bound`, the first point must maximise direction·y over the set. A solver that stops early gives as `bound`
    a number that no member's direction·y exceeds. A heuristic that knows no such number gives None.
    """

    points: Iterable[Any]
    bound: SupportsFloat | EllipsisType | None = ...


@dataclass(frozen=True)
class Ray:
    """A direction in which the set is unbounded. Its product with the query's direction must be positive."""

    direction: Any
    tag: Any = None
