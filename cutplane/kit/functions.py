"""Call a Python function with a query, and write what it returns as the protocol's reply."""

import inspect
from collections.abc import Callable, Mapping
from functools import update_wrapper
from typing import Any

import numpy as np

from cutplane.errors import Declined
from cutplane.models import KINDS, Kind

Reply = dict[str, Any]

_EXTRAS = ("context", "call", "job_id")


def oracle(kind: Kind, *, threads: int = 1, processes: int = 0) -> Callable[[Callable[..., Any]], "LocalOracle"]:
    """Make a function an oracle. It returns the protocol's reply as a dict, or the short form for its kind:

    separation    f(x)                     None for a member; else a cut (a, b) or (a, b, tag), or a list of cuts
    membership    f(x)                     a bool
    projection    f(x)                     the nearest member
    optimization  f(direction)             a point, or (point, tag)
    violation     f(direction, threshold)  a point, or None
    validity      f(direction, threshold)  a bool
    subgradient   f(x)                     (value, subgradient) or (value, subgradient, tag); a list of them for a sum
    evaluation    f(x)                     a number

    It raises Declined if its solver fails at this query, and TryLater if it can't answer any just now.

    Parameters named `context`, `call` or `job_id` receive those fields of the call. Calls run one at a time, unless
    `threads` says how many may overlap. With `processes`, they run in that many processes of their own, one in each.
    """
    if kind not in KINDS:
        raise ValueError(f'@oracle needs a kind, as in @oracle("separation"): one of {", ".join(KINDS)}')
    if threads < 1:
        raise ValueError("threads must be at least 1")
    if processes < 0 or (processes and threads > 1):
        raise ValueError("processes must be at least 1, and takes the place of threads")
    return lambda function: LocalOracle(kind, function, threads, processes)


class LocalOracle:
    """A function that answers queries of one kind. Calling it calls the function."""

    def __init__(self, kind: Kind, function: Callable[..., Any], threads: int = 1, processes: int = 0) -> None:
        if inspect.iscoroutinefunction(function):
            raise TypeError("an oracle runs in a thread of its own: define it with def, not async def")
        update_wrapper(self, function, updated=())
        self.kind, self.function, self.threads = kind, function, threads
        self.processes = processes
        self.name: str = getattr(function, "__name__", kind)
        self._extras = _extras_wanted_by(function)

    @property
    def concurrency(self) -> int:
        """How many calls may run at once."""
        return self.processes or self.threads

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def answer(self, query: Mapping[str, Any]) -> Reply:
        """The reply to one query. Its vectors may be numpy arrays."""
        extras = {
            name: query.get(name)
            for name, has_default in self._extras.items()
            if query.get(name) is not None or not has_default
        }
        try:
            result = self.function(*self._arguments(query), **extras)
        except Declined as reason:
            return {"declined": str(reason).encode(errors="replace").decode()}
        is_reply = isinstance(result, dict) and "indices" not in result
        return result if is_reply else _SHORT_FORMS[self.kind](result)

    def _arguments(self, query: Mapping[str, Any]) -> list[Any]:
        field = "direction" if self.kind in ("optimization", "violation", "validity") else "x"
        try:
            vector = np.array(query[field], dtype=float)
            return [vector, float(query["threshold"])] if self.kind in ("violation", "validity") else [vector]
        except KeyError as missing:
            raise ValueError(
                f"the query has no {missing}; does the job give this oracle the kind {self.kind}?"
            ) from None


def _extras_wanted_by(function: Callable[..., Any]) -> dict[str, bool]:
    """The call's fields that the function names, each with whether it has a default."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # Some compiled functions have no signature.
        return {}
    return {name: parameters[name].default is not inspect.Parameter.empty for name in _EXTRAS if name in parameters}


def plain_vector(vector: Any) -> Any:
    """A dense array, or the protocol's form of a scipy sparse row or column."""
    if isinstance(vector, dict):
        return vector
    if hasattr(vector, "tocoo"):
        row = vector.reshape(1, -1).tocoo(copy=True)
        row.sum_duplicates()
        return {"indices": row.col, "values": row.data.astype(float)}
    return np.array(vector, dtype=float, ndmin=1)


def _unexpected(result: Any, expected: str) -> TypeError:
    return TypeError(f"the function must return {expected}, but returned {type(result).__name__}")


def _is_pair(result: Any) -> bool:
    """Whether this is one cut or linearisation, perhaps with a tag, rather than a collection of them."""
    if not isinstance(result, tuple | list) or len(result) not in (2, 3):
        return False
    return any(np.isscalar(part) or getattr(part, "ndim", None) == 0 for part in result[:2])


def _tagged(fields: Reply, rest: Any) -> Reply:
    return fields | {"tag": rest[0]} if rest else fields


def _cut(cut: Any) -> Reply:
    if isinstance(cut, dict):
        return cut
    if not _is_pair(cut) or np.ndim(cut[1]):
        raise _unexpected(cut, "None for a member, or cuts (a, b) that say a·y <= b")
    return _tagged({"a": plain_vector(cut[0]), "b": float(cut[1])}, cut[2:])


def _separation(result: Any) -> Reply:
    if result is None or result is True or result is np.True_:
        return {"feasible": True}
    many = isinstance(result, list | tuple) and not _is_pair(result)
    cuts = [_cut(cut) for cut in (result if many else [result])]
    return {"feasible": False, "cuts": cuts} if cuts else {"feasible": True}


def _linearisation(part: Any) -> Reply:
    if isinstance(part, dict):
        return part
    if not _is_pair(part) or np.ndim(part[0]):
        raise _unexpected(part, "(value, subgradient)")
    return _tagged({"value": float(part[0]), "subgradient": plain_vector(part[1])}, part[2:])


def _subgradient(result: Any) -> Reply:
    if isinstance(result, list | tuple) and not _is_pair(result):
        return {"components": [_linearisation(part) for part in result]}
    return _linearisation(result)


def _point(result: Any) -> Reply:
    if result is None:
        raise _unexpected(result, "a point")
    if isinstance(result, tuple) and len(result) == 2 and not np.isscalar(result[0]):
        return {"point": plain_vector(result[0]), "tag": result[1]}
    return {"point": plain_vector(result)}


def _verdict(result: Any) -> bool:
    """Only a real bool: a forgotten return must not read as a no."""
    if not isinstance(result, bool | np.bool_):
        raise _unexpected(result, "True or False")
    return bool(result)


def _evaluation(result: Any) -> Reply:
    if result is None or isinstance(result, tuple) or np.size(result) != 1:
        raise _unexpected(result, "one number")
    return {"value": float(np.asarray(result).item())}


_SHORT_FORMS: dict[Kind, Callable[[Any], Reply]] = {
    "separation": _separation,
    "membership": lambda result: {"feasible": _verdict(result)},
    "projection": _point,
    "optimization": _point,
    "violation": lambda result: {"point": None} if result is None else _point(result),
    "validity": lambda result: {"valid": _verdict(result)},
    "subgradient": _subgradient,
    "evaluation": _evaluation,
}
