"""What turns an oracle's numbers back into the user's terms: the problem's names and costs, and scenarios' labels."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.arrays import Array
from cutplane.adapters.errors import ModelError
from cutplane.adapters.labels import Label, parsed
from cutplane.adapters.problems import Master
from cutplane.adapters.scenarios import Scenario
from cutplane.models import Job, Problem

Plan = Job | Mapping[str, float] | ArrayLike

_LONGEST_LABEL = 200  # that a job takes


class Legend:
    """`labels` go by a variable's name, in either stage. `parse` gives those of the other names."""

    def __init__(self, problem: Mapping[str, Any] | Problem, labels: Mapping[str, Label] | None = None) -> None:
        self.master, self.labels = Master(problem), dict(labels or {})
        self.parse: Callable[[str], Label] = parsed
        self._constant = float(dict(problem).get("constant") or 0.0)

    def point(self, plan: Plan) -> Array:
        """In the problem's order."""
        names = self.master.names
        if isinstance(plan, Job):
            plan = plan.values if plan.names and names else plan.solution
        if (values := by_name(plan)) is not None:
            if not names:
                raise ModelError("the problem has no names, so give the plan as a job or a vector")
            for name in (name for name in values if name not in self.master.places):
                raise ModelError(f"the plan has {name!r}, which is not among the problem's names")
            for name in (name for name in names if name not in values):
                raise ModelError(f"the plan has no value for {name}; to change only some, give job.values | changes")
            plan = [values[name] for name in names]
        if plan is None:
            raise ModelError("x is None, as it is for a job with no solution; see the job's status and message")
        point = np.asarray(plan, dtype=float)
        if not np.isfinite(point).all():
            raise ModelError("the plan holds a value that is not a finite number")
        return point

    def first_cost(self, x: Array) -> float:
        """In the problem's sense."""
        return float(self.master.sign * self.master.cost @ x) + self._constant


def by_name(plan: Any) -> dict[str, float] | None:
    """None for a vector. A pandas Series is one, unless its index is text."""
    if hasattr(plan, "items") and (isinstance(plan, Mapping) or any(isinstance(key, str) for key, _ in plan.items())):
        return dict(plan.items())
    return None


def plain(key: Any) -> Any:
    """A scenario is sent to other processes, so a label that is one of the user's own objects is kept as text."""
    if isinstance(key, tuple):
        return tuple(map(plain, key))
    return key if isinstance(key, str | Number | date) else str(key)


def as_text(key: Any) -> str:
    return ",".join(map(as_text, key)) if isinstance(key, tuple) else str(key)


def entry_labels(keys: Iterable[Sequence[Any]]) -> list[str] | None:
    """For a job's entry, from each component's labels. None if they are only 0, 1, 2 and so on."""
    texts = [as_text(own[0]) if len(own) == 1 else f"{as_text(own[0])} to {as_text(own[-1])}" for own in keys]
    if all(text == str(index) for index, text in enumerate(texts)):
        return None
    return [text.encode(errors="replace").decode()[:_LONGEST_LABEL] or '""' for text in texts]


def with_block_labels(groups: Sequence[Scenario], label_of: Callable[[str], Label]) -> list[Scenario]:
    """The parts of a whole model have no labels but those that their variables suggest."""
    blocks = [_names_by_block(group) for group in groups]
    labels = iter(_block_labels([names for own in blocks for names in own], label_of))
    return [replace(group, keys=[next(labels) for _ in own]) for group, own in zip(groups, blocks, strict=True)]


def _names_by_block(group: Scenario) -> list[list[str]]:
    assert group.block_of is not None
    blocks: list[list[str]] = [[] for _ in range(group.block_of.max(initial=0) + 1)]
    for name, block in zip(group.subproblem.names, group.block_of.tolist(), strict=True):
        blocks[block] += [name] if name else []
    return blocks


def _block_labels(blocks: Sequence[Sequence[str]], label_of: Callable[[str], Label]) -> list[Any]:
    """From each block's variables: the indices that they all share, if no other block's do, or else the first name.

    A block with no named variable is a term of the first stage that is not linear.
    """
    shared = [_shared_indices([label_of(name) for name in names]) for names in blocks]
    uses = Counter(shared)
    firsts = [names[0] if names else f"first-stage term {number}" for number, names in enumerate(blocks)]
    return [
        (own[0] if len(own) == 1 else own) if own and uses[own] == 1 else first
        for own, first in zip(shared, firsts, strict=True)
    ]


def _shared_indices(labels: list[Label]) -> tuple[Any, ...]:
    family = [each.index for each in labels if each.variable == labels[0].variable]
    constant = [values[0] for values in zip(*family, strict=False) if len(set(values)) == 1]
    return tuple(value for value in constant if all(value in each.index for each in labels))
