"""A whole model as arrays: what each modelling package's reader produces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cutplane.adapters.arrays import Array, Indices, Matrix, Sense
from cutplane.adapters.errors import ModelError
from cutplane.adapters.labels import Label, parsed
from cutplane.adapters.tuples import Unpackable

Held = Mapping[int, tuple[float, float]]


class Cone(NamedTuple):
    """side − matrix v lies in Clarabel's cone of this type, which is made from these arguments."""

    type: str
    arguments: tuple[Any, ...]
    matrix: Matrix
    side: Array


@dataclass(frozen=True)
class Program:
    """Optimise ½ v·hessian v + cost·v + constant, with row_lower ≤ matrix v ≤ row_upper, lower ≤ v ≤ upper, and cones.

    The matrices are stored by rows. A variable that the package added for itself has an empty name, and `named` is
    false when the names are only the columns' numbers. `labels` go by a variable's name, where the package knows more
    than the name shows. `row_names` has the rows that are the model's own constraints.
    """

    names: list[str]
    sense: Sense
    cost: Array
    constant: float
    hessian: Matrix
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: NDArray[np.bool_]
    cones: Sequence[Cone] = ()
    named: bool = True
    labels: Mapping[str, Label] = field(default_factory=dict)
    row_names: Mapping[int, str] = field(default_factory=dict)

    @property
    def is_linear(self) -> bool:
        return not (self.hessian.nnz or self.cones)

    def name_of(self, column: int) -> str:
        return self.names[column] or "a variable that cvxpy adds, as for a FiniteSet or a function that is not linear,"

    def label_of(self, name: str) -> Label:
        return self.labels.get(name) or parsed(name)

    def columns_but(self, columns: Indices) -> Indices:
        return np.setdiff1d(np.arange(len(self.names)), columns)

    def rows_within(self, columns: Indices) -> Indices:
        """The rows that hold no other column."""
        return np.flatnonzero(self.matrix[:, self.columns_but(columns)].count_nonzero(axis=1) == 0)

    def part(self, rows: Indices, columns: Indices, cones: Sequence[Cone] = ()) -> "Program":
        """Only these rows, columns and cones, and no constant."""
        return Program(
            names=[self.names[column] for column in columns],
            sense=self.sense,
            cost=self.cost[columns],
            constant=0.0,
            hessian=self.hessian[columns][:, columns],
            matrix=self.matrix[rows][:, columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            cones=[cone._replace(matrix=cone.matrix[:, columns]) for cone in cones],
            named=self.named,
            labels=self.labels,
            row_names={place: name for place, row in enumerate(rows) if (name := self.row_names.get(row))},
        )


class Selected(NamedTuple):
    """A variable that the user pointed to: its column, and the name by which a problem would know it."""

    column: int
    name: str


@dataclass(frozen=True)
class Reading(Unpackable):
    """A model, and for each item that the user pointed to, its variables.

    `held` has those of them that are held at a value in the package's usual way, each with its other bounds.
    `owners` has the component that each row of a Pyomo model was read from. Unless it `is_ordered`, the selected
    variables are only in alphabetical order, which says nothing of which is which.
    """

    program: Program
    groups: list[list[Selected]]
    held: Held = field(default_factory=dict)
    owners: Sequence[Any] = ()
    is_ordered: bool = True

    @property
    def selected(self) -> list[Selected]:
        return [variable for group in self.groups for variable in group]


@dataclass(frozen=True)
class Linked(Unpackable):
    """The model's column `columns[k]` is the problem's variable `places[k]`. `held` is as in a `Reading`."""

    program: Program
    columns: Indices
    places: Indices
    held: Held = field(default_factory=dict)


def family(names: Sequence[str], name: str) -> list[int]:
    """The place of this name, or else those of its indexed variables: x stands for x[0], x(0,1) and x0, or else x_a."""
    if name in names:
        if names.count(name) > 1:
            raise ModelError(f"several variables are called {name!r}; give each a name of its own")
        return [names.index(name)]
    indices = [each.removeprefix(name) if each.startswith(name) else "" for each in names]
    if places := [
        place for place, index in enumerate(indices) if index.startswith(("[", "(", "_(")) or index.isdigit()
    ]:
        return places
    places = [place for place, index in enumerate(indices) if index.startswith("_")]
    patterns = {tuple(word.isdigit() for word in indices[place].split("_")): names[place] for place in places}
    if len(patterns) > 1:
        one, another, *_ = patterns.values()
        raise ModelError(f"{name!r} may or may not stand for both {one} and {another}; list those that are meant")
    return places
