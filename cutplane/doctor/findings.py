"""What the doctor says."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A contradiction beyond the oracle's tolerance is a warning, and this many times beyond is fatal.
FATAL_FACTOR = 1000


@dataclass(frozen=True)
class Finding:
    name: str
    explanation: str
    fatal: bool = True


def contradiction(name: str, explanation: str, size: float, tolerance: float) -> Finding:
    """A finding whose gravity depends on its relative size."""
    if size > FATAL_FACTOR * tolerance:
        return Finding(name, explanation)
    advice = f"It is small ({size:.1e}, relative); if that is the oracle's accuracy, raise its `tolerance`."
    return Finding(name, f"{explanation} {advice}", fatal=False)


def beyond(gap: ArrayLike, rounding: ArrayLike) -> NDArray[np.float64]:
    """The part of a gap, of either sign, that the rounding of printed numbers can't explain."""
    return np.asarray(np.sign(gap) * np.maximum(np.abs(gap) - np.asarray(rounding), 0))


def show(vector: ArrayLike) -> str:
    entries = np.ravel(vector)
    return "[" + ", ".join(f"{entry:.6g}" for entry in entries[:6]) + (", …]" if len(entries) > 6 else "]")
