"""Which rows of the conic form are a cvxpy problem's own constraints, and their `dual_value`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cutplane.adapters.labels import indexed_name


def row_names(problem: Any, rewritten: Any, chain: Any, conic_constraints: list[Any]) -> dict[int, str]:
    """`rewritten` begins with a copy of each constraint. The conic form has a matrix's entries column by column."""
    final_ids = chain.compose_constr_id_map() if hasattr(chain, "compose_constr_id_map") else {}
    starts = accumulate((each.size for each in conic_constraints), initial=0)
    found = {each.id: (start, each.size) for each, start in zip(conic_constraints, starts, strict=False)}
    names: dict[int, str] = {}
    for entries, copy in zip(_names(problem), rewritten.constraints, strict=False):
        start, size = found.get(final_ids.get(copy.id, copy.id), (0, 0))
        if size == entries.size:
            names |= enumerate(entries.ravel(order="F").tolist(), start)
    return names


def load_duals(problem: Any, duals: Mapping[str, float]) -> None:
    """Each row is `… ≤ side` or `… = side`, and cvxpy gives what the objective gains as the side rises."""
    gain = 1.0 if isinstance(problem.objective, cp.Maximize) else -1.0
    for constraint, names in zip(problem.constraints, _names(problem), strict=True):
        for variable in constraint.dual_variables:
            variable.save_value(None)
        if any(name in duals for name in names.flat):
            values = np.reshape([gain * duals.get(name, np.nan) + 0.0 for name in names.flat], names.shape)
            constraint.save_dual_value(values if values.shape else float(values))


def _names(problem: Any) -> Iterator[Any]:
    """Of each linear constraint's entries: by its label if no other has that, and else by its place in the list."""
    labels = [getattr(constraint, "label", None) for constraint in problem.constraints]
    counts = Counter(labels)
    for place, (constraint, label) in enumerate(zip(problem.constraints, labels, strict=True)):
        name = label if label and counts[label] == 1 else f"constraint{place}"
        is_linear = isinstance(constraint, Equality | Inequality | cp.Zero | cp.NonNeg | cp.NonPos)
        shape = constraint.shape if is_linear else (0,)
        yield np.array([indexed_name(name, index) for index in np.ndindex(shape)], object).reshape(shape)
