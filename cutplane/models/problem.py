"""The explicit part of a problem: its variables, linear objective, bounds, constraints and promises."""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from cutplane.models.values import (
    DENSE,
    MAX_DIMENSION,
    ONE_PER_VARIABLE,
    SCALAR,
    SPARSE,
    WHOLE,
    Fault,
    Indices,
    Name,
    Number,
    Positive,
    SparseVector,
    StrictModel,
    Vector,
    index_faults,
    is_nan,
    length_faults,
    read_infinity,
    refuse,
    shape_of,
    unwrapped,
)

MAX_CONSTRAINTS = 200_000

Side = float | list[float | None] | None


def _open_at(infinity: float) -> BeforeValidator:
    """Read the infinity that leaves this side open as no bound."""

    def read(value: Any) -> Any:
        if isinstance(value := read_infinity(value), str) and is_nan(value):
            raise ValueError(
                f"is {value}, which may be the result of a mistake; write {infinity:+} or null for no bound"
            )
        if isinstance(value, float) and value == -infinity:
            raise ValueError(f"is {value:+}, which no point satisfies; write null for no bound")
        return None if isinstance(value, float) and value == infinity else value

    return BeforeValidator(read)


Lower = Annotated[Number | None, _open_at(-math.inf)]
Upper = Annotated[Number | None, _open_at(math.inf)]
Lowers = Annotated[
    Annotated[Lower, Tag(SCALAR)]
    | Annotated[list[Lower], ONE_PER_VARIABLE, BeforeValidator(unwrapped), Tag(DENSE)]
    | Annotated[SparseVector, Tag(SPARSE)],
    Discriminator(shape_of),
]
Uppers = Annotated[
    Annotated[Upper, Tag(SCALAR)]
    | Annotated[list[Upper], ONE_PER_VARIABLE, BeforeValidator(unwrapped), Tag(DENSE)]
    | Annotated[SparseVector, Tag(SPARSE)],
    Discriminator(shape_of),
]


def _all_or_some(value: Any) -> str | None:
    if isinstance(value, bool):
        return SCALAR
    return DENSE if isinstance(value, list) and not any(isinstance(entry, bool | str) for entry in value) else None


Integers = Annotated[
    Annotated[bool, Tag(SCALAR)] | Annotated[Indices, Tag(DENSE)],
    Discriminator(
        _all_or_some,
        custom_error_type="integer_type",
        custom_error_message="must be true for all variables, or a list of the integer ones' indices, as in [0, 3]. "
        "A bare 0 or 1 could be either: write that list of one as I(0) in R, or {0} in MATLAB",
    ),
    BeforeValidator(unwrapped),
]
Names = Annotated[list[Name], ONE_PER_VARIABLE, BeforeValidator(unwrapped)]


class Constraint(StrictModel):
    """lower <= a · x <= upper. Equal sides make an equation."""

    a: Vector
    lower: Lower = None
    upper: Upper = None
    name: Name | None = None
    """What the job calls its dual."""

    @model_validator(mode="after")
    def _check_sides(self) -> Self:
        refuse(_crossings(self.lower, self.upper))
        return self


class Problem(StrictModel):
    """Optimise objective · x + constant, plus the function oracles, within the bounds, constraints and set oracles."""

    dimension: Annotated[int, Field(strict=True, ge=1, le=MAX_DIMENSION), WHOLE]
    """The number of variables."""
    sense: Literal["minimize", "maximize"] = "minimize"
    objective: Vector | None = None
    """The linear part of the objective; zero when absent."""
    constant: Number = 0.0
    lower: Lowers = None
    """One number for all variables, or one each. Null is no bound."""
    upper: Uppers = None
    """One number for all variables, or one each. Null is no bound."""
    constraints: list[Constraint] = Field(default=[], max_length=MAX_CONSTRAINTS, fail_fast=True)
    integer: Integers | None = None
    """True for all variables, or the indices of those that must be whole numbers."""
    names: Names | None = None
    """One distinct string for each variable."""
    radius: Positive | None = None
    """A promise that the feasible set, or with no set an optimum, is within this distance of `center`."""
    center: Vector | None = None
    """The origin when absent."""
    start: Vector | None = None
    """The first point to try. It may be infeasible."""
    interior_point: Vector | None = None
    """A promise that the ball of `inner_radius` around this point is inside the set."""
    inner_radius: Positive | None = None
    lipschitz: Positive | None = None
    """Not used: the methods estimate the slopes' size."""

    @model_validator(mode="after")
    def _check_vectors(self) -> Self:
        refuse(self._length_faults())
        refuse(_repeated_names(self.names or []))
        if isinstance(self.lower, SparseVector):
            self.lower = [*self.lower.dense(self.dimension)]
        if isinstance(self.upper, SparseVector):
            self.upper = [*self.upper.dense(self.dimension)]
        refuse(_crossings(self.lower, self.upper, self.names))
        return self

    def _length_faults(self) -> Iterator[Fault]:
        for name in ("objective", "lower", "upper", "center", "start", "interior_point", "names"):
            yield from length_faults((name,), getattr(self, name), self.dimension)
        for row, constraint in enumerate(self.constraints):
            yield from length_faults(("constraints", row, "a"), constraint.a, self.dimension)
        if isinstance(self.integer, list):
            yield from index_faults(("integer",), self.integer, self.dimension)


def _repeated_names(names: list[str]) -> Iterator[Fault]:
    first: dict[str, int] = {}
    for index, name in enumerate(names):
        if first.setdefault(name, index) < index:
            yield ("names", index), f"variable {first[name]} is called {name!r} too; give each its own name"


def _crossings(lower: Side, upper: Side, names: list[str] | None = None) -> Iterator[Fault]:
    if not isinstance(lower, list) and not isinstance(upper, list):
        if lower is not None and upper is not None and lower > upper:
            yield ("lower",), f"{lower} is above upper, {upper}; are they swapped?"
        return
    lows = lower if isinstance(lower, list) else repeat(lower)
    highs = upper if isinstance(upper, list) else repeat(upper)
    for index, (low, high) in enumerate(zip(lows, highs, strict=False)):
        if low is not None and high is not None and low > high:
            side = "lower" if isinstance(lower, list) else "upper"
            whose = f"the lower bound of {names[index]!r}" if names else "this variable's lower bound"
            yield (side, index), f"{whose}, {low}, is above its upper bound, {high}"
