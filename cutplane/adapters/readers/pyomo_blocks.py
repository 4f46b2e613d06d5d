"""Blocks of one Pyomo model are read one by one, so see that the model around them does not tie them together."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from cutplane.adapters.errors import ModelError
from cutplane.adapters.program import Linked

_ADVICE = "give the whole model to adapters.decompose"


def check_independent(blocks: Sequence[tuple[Any, Linked]]) -> None:
    owners: dict[tuple[int, str], Any] = {}  # by the model and the variable's name
    linking: set[tuple[int, str]] = set()
    for block, (program, columns, _) in blocks:
        model = id(block.model())
        linking |= {(model, program.names[column]) for column in columns}
        for column in program.columns_but(columns):
            owner = owners.setdefault((model, program.names[column]), block)
            if owner is not block and program.lower[column] != program.upper[column]:
                raise ModelError(
                    f"the blocks {owner.name} and {block.name} both hold {program.names[column]}, so each would choose "
                    "it for itself; make it a variable of the problem, and list it as linking"
                )

    for parent in {id(parent): parent for block, _ in blocks for parent in _parents(block)}.values():
        for constraint in parent.component_data_objects(pyo.Constraint, active=True, descend_into=False):
            held = _free_variables(constraint)
            # One that has some further variable may only define that.
            if held - linking and all(variable in owners for variable in held - linking):
                raise ModelError(
                    f"the constraint {constraint.name} holds a subproblem's variables, but is outside its block; move "
                    f"it there, or {_ADVICE}"
                )
        for objective in parent.component_data_objects(pyo.Objective, active=True, descend_into=False):
            for block in {
                id(owners[each]): owners[each] for each in _free_variables(objective) if each in owners
            }.values():
                if next(block.component_data_objects(pyo.Objective, active=True), None) is None:
                    raise ModelError(
                        f"the block {block.name} has no active objective, and its costs are in {objective.name}; give "
                        f"it one, or {_ADVICE}"
                    )


def _parents(block: Any) -> Iterator[Any]:
    while (block := block.parent_block()) is not None:
        yield block


def _free_variables(component: Any) -> set[tuple[int, str]]:
    variables = identify_variables(component.expr, include_fixed=False)
    return {(id(variable.model()), variable.name) for variable in variables}
