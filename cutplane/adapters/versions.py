"""An oracle's data, kept apart from the user's, and the digest of it that is the oracle's `version`."""

import copy
import hashlib
from typing import Any

import numpy as np

from cutplane.adapters.subproblem import Subproblem

_VERSION_LENGTH = 32


def version_of(*parts: Any) -> str:
    """Equal for equal numbers, on any machine. A part is an array, a sparse matrix, a scalar or a sequence of parts."""
    return _digest(parts, {}).hex()[:_VERSION_LENGTH]


def _digest(part: Any, known: dict[int, tuple[Any, bytes]]) -> bytes:
    """`known` has the digests of the arrays that were met before, since thousands of scenarios may share one."""
    if isinstance(part, list | tuple):
        return hashlib.sha256(b"(" + b"".join(_digest(each, known) for each in part)).digest()
    if part is None or isinstance(part, str):
        return hashlib.sha256(ascii(part).encode()).digest()
    if id(part) not in known:
        if hasattr(part, "tocsc"):
            matrix = part.tocsc()
            numbers = np.concatenate([matrix.shape, matrix.indptr, matrix.indices, matrix.data])
        else:
            numbers = np.ravel(part)
        without_signed_zeros = np.asarray(numbers + 0.0, dtype="<f8")
        known[id(part)] = part, hashlib.sha256(without_signed_zeros.tobytes()).digest()
    return known[id(part)][1]


def numbers_of(subproblem: Subproblem) -> list[Any]:
    """All that its answers depend on. They hold no names, and those that cvxpy makes up differ from run to run."""
    return [value for field, value in sorted(vars(subproblem).items()) if field not in ("names", "sense")]


class Snapshots:
    """Copies subproblems, so that no later change to the user's arrays reaches them. Equal arrays are stored once."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Any, ...], Any] = {}

    def of(self, subproblem: Subproblem) -> Subproblem:
        snapshot = copy.copy(subproblem)
        for field, value in vars(subproblem).items():
            if hasattr(value, "dtype"):
                key = field, _digest(value, {})
                if key not in self._kept:
                    self._kept[key] = value.copy()
                setattr(snapshot, field, self._kept[key])
        return snapshot
