"""The `oracle` decorator, and how a decorated function is called with a query."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial, update_wrapper
from typing import Any

import numpy as np

from cutplane.errors import Declined
from cutplane.kit.conversions import plain_vector as plain_vector  # released from here
from cutplane.kit.short_forms import Reply, ReplyWriter
from cutplane.models import KINDS, Kind
from cutplane.protocol.names import NamedValues, Names

Version = str | Callable[[], str] | None
Copies = float | Mapping[str, float | None] | None

_CALL_FIELDS = ("context", "call", "job_id", "components", "exact")


def oracle(
    kind: Kind,
    *,
    names: Iterable[str] | None = None,
    threads: int = 1,
    processes: int = 0,
    version: Version = None,
    components: int | None = None,
    relaxed: bool = False,
    copies: Copies = None,
) -> Callable[[Callable[..., Any]], "LocalOracle"]:
    """Make a function an oracle. It returns the protocol's reply as a dict, or the short form for its kind:

    separation    f(x)                     None for a member; else a cut (a, b) or (a, b, tag), or a list of cuts
    membership    f(x)                     a bool
    projection    f(x)                     the nearest member
    optimization  f(direction)             a point, (point, tag), Columns or a Ray
    violation     f(direction, threshold)  a point, or None
    validity      f(direction, threshold)  a bool
    subgradient   f(x)                     (value, subgradient) or (value, subgradient, tag); a list of them for a sum
    evaluation    f(x)                     a number

    It raises Declined if its solver fails at this query, and TryLater if it can't answer any just now.

    With `names`, one for each of its variables, the function receives a dict of numbers by name in place of an array,
    and may return its vectors as dicts too. A name that such a dict leaves out counts as 0.

    Parameters named `context`, `call` or `job_id` receive those fields of the call. Calls run one at a time, unless
    `threads` says how many may overlap. With `processes`, they run in that many processes of their own, one in each.

    `version` is any text that changes when its answers would, or a function that returns that text at each `solve` and
    `resume`. A job never reuses the answers of another version.

    `components` is how many terms a subgradient oracle's sum has, and lets a job ask for only some. The function then
    needs a parameter named `components`, which receives their indices, and it returns one term for each.

    `relaxed` says that a subgradient oracle's answers describe a convex function that lies below the true one, such as
    a subproblem with its integers relaxed. The function then needs a parameter named `exact`. When that is true, it
    returns the true value as a number, or a list of them for a sum, or {"feasible": False} if there is no solution.

    `copies` says that an optimization oracle's variables are the sum of so many members of its set: a number, or
    {"lower": …, "upper": …} with None for no limit.
    """
    if kind not in KINDS:
        raise ValueError(f'@oracle needs a kind, as in @oracle("separation"): one of {", ".join(KINDS)}')
    if threads < 1:
        raise ValueError("threads must be at least 1")
    if processes < 0:
        raise ValueError("processes must be at least 1, or 0 to run the function in this process")
    if processes and threads > 1:
        raise ValueError("give threads or processes, not both")
    if processes and os.name == "nt":
        raise ValueError("processes is not available on Windows; run several `cutplane oracle work` on one queue")
    if not (version is None or isinstance(version, str) or callable(version)):
        raise TypeError(f"version must be text, as in version={str(version)!r}, or a function that returns text")
    if components is not None and not (kind == "subgradient" and isinstance(components, int) and components >= 1):
        raise ValueError("components is for a subgradient oracle: the number of terms in its sum, 1 or more")
    if relaxed and kind != "subgradient":
        raise ValueError("relaxed is for a subgradient oracle whose answers lie below its true function")
    if copies is not None and kind != "optimization":
        raise ValueError("copies is for an optimization oracle: how many members of its set are added up")
    return partial(
        LocalOracle,
        kind,
        threads=threads,
        processes=processes,
        names=names,
        version=version,
        components=components,
        relaxed=relaxed,
        copies=copies,
    )


class LocalOracle:
    """A function that answers queries of one kind. Calling it calls the function."""

    variables: list[int] | None = None  # the indices of those that it wants from its problem, if it knows them

    def __init__(
        self,
        kind: Kind,
        function: Callable[..., Any],
        threads: int = 1,
        processes: int = 0,
        *,
        names: Iterable[str] | None = None,
        version: Version = None,
        components: int | None = None,
        relaxed: bool | None = None,
        copies: Copies = None,
    ) -> None:
        if inspect.iscoroutinefunction(function):
            raise TypeError("an oracle runs in a thread of its own: define it with def, not async def")
        update_wrapper(self, function, updated=())
        self.kind = kind
        self.function = function
        self.threads = threads
        self.processes = processes
        self.version = version
        self.name: str = getattr(function, "__name__", kind)
        self._call_fields = _call_fields_wanted_by(function)
        self.components = components
        if components and "components" not in self._call_fields:
            raise TypeError(
                f"{self.name} needs a parameter named `components`, as in f(x, components), for the indices of the "
                "terms that a call wants"
            )
        self.relaxed = True if relaxed else None
        if relaxed and "exact" not in self._call_fields:
            raise TypeError(
                f"{self.name} needs a parameter named `exact`, as in f(x, exact), which says when a call wants the "
                "true value"
            )
        self.copies = dict(copies) if isinstance(copies, Mapping) else copies
        self._names = None if names is None else Names(names, "the oracle's names")

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of its variables, if it takes them by name."""
        return self._names.ordered if self._names else None

    @property
    def concurrency(self) -> int:
        """How many calls may run at once."""
        return self.processes or self.threads

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def answer(self, query: Mapping[str, Any]) -> Reply:
        """The reply to one query. Its vectors may be numpy arrays."""
        try:
            result = self.function(*self._arguments(query), **self._keywords(query))
        except Declined as reason:
            return {"declined": str(reason).encode(errors="replace").decode()}
        writer = ReplyWriter(self.kind, self._names)
        reply = writer.write_exact(result) if query.get("exact") else writer.write(result)
        if self.relaxed and not query.get("exact"):  # so that a job that has not been told of it fails
            reply = reply | {"relaxed": True}
        if query.get("components") and "components" in reply and "components" not in self._call_fields:
            warnings.warn(
                f"{self.name} computes every term, but its job asks for only some. Give it a parameter named "
                "`components`, or leave `components` out of its entry in the job",
                stacklevel=1,
            )
            return reply | {"components": [reply["components"][index] for index in query["components"]]}
        return reply

    def _keywords(self, query: Mapping[str, Any]) -> dict[str, Any]:
        keywords = {
            name: query.get(name)
            for name, has_default in self._call_fields.items()
            if query.get(name) is not None or not has_default
        }
        if self.components:
            keywords["components"] = self._terms_wanted(query)
        if query.get("exact") and "exact" not in self._call_fields:
            raise ValueError(
                f"the job asks for a true value, but {self.name} has no parameter named `exact`. Give it one, or "
                "leave `relaxed` out of its entry in the job"
            )
        if self.relaxed or "exact" in keywords:
            keywords["exact"] = bool(query.get("exact"))
        return keywords

    def _terms_wanted(self, query: Mapping[str, Any]) -> list[int]:
        assert self.components is not None
        indices: list[int] = query.get("components") or list(range(self.components))
        if not 0 <= min(indices) <= max(indices) < self.components:
            raise ValueError(f"the oracle has {self.components} components; give that number in its entry in the job")
        return indices

    def _arguments(self, query: Mapping[str, Any]) -> list[Any]:
        field = "direction" if self.kind in ("optimization", "violation", "validity") else "x"
        try:
            vector = self._as_argument(query[field])
            return [vector, float(query["threshold"])] if self.kind in ("violation", "validity") else [vector]
        except KeyError as missing:
            raise ValueError(
                f"the query has no {missing}; does the job give this oracle the kind {self.kind}?"
            ) from None

    def _as_argument(self, vector: Any) -> Any:
        array = np.array(vector, dtype=float)
        if not self._names:
            return array
        if len(array) != len(self._names):
            raise ValueError(
                f"the oracle has {len(self._names)} names, but the query has {len(array)} variables; "
                "in the job, give this oracle the `variables` that its names stand for, in the same order"
            )
        return NamedValues(self._names, array.tolist())


def require_oracle(value: Any) -> LocalOracle:
    if isinstance(value, LocalOracle):
        return value
    if isinstance(value, list | tuple):
        raise TypeError("expected an oracle, not a list; pass each as an argument of its own, as in *oracles")
    name = getattr(value, "__name__", f"a value of type {type(value).__name__}")
    raise TypeError(f'{name} is not an oracle; decorate it, as in @cutplane.oracle("separation")')


def _call_fields_wanted_by(function: Callable[..., Any]) -> dict[str, bool]:
    """The call's fields that the function names, each with whether it has a default."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # Some compiled functions have no signature.
        return {}
    return {
        name: parameters[name].default is not inspect.Parameter.empty for name in _CALL_FIELDS if name in parameters
    }
