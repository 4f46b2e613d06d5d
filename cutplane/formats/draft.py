"""A model as the MPS and LP readers build it up, and what else those two share."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from cutplane.errors import DocumentError

Sense = Literal["minimize", "maximize"]
Style = TypeVar("Style")
Result = TypeVar("Result")

INFINITY = 1e20  # a bound or a side of this size is open, as for CPLEX, Gurobi and HiGHS
SHOWN_NAMES = 8
SENSES: dict[str, Sense] = {
    **dict.fromkeys(("min", "minimize", "minimise", "minimum"), "minimize"),
    **dict.fromkeys(("max", "maximize", "maximise", "maximum"), "maximize"),
}

QUADRATIC = "quadratic terms are not supported; leave them out, and serve them through an oracle"
SEMI_CONTINUOUS = "semi-continuous variables are not supported, since they are not convex; use a binary variable"
SOS = "special ordered sets (SOS) are not supported; write them with binary variables"
INDICATORS = "indicator constraints are not supported; write them with a big M"
PIECEWISE = "piecewise-linear functions are not supported; write them as rows, or serve them through an oracle"
GENERAL = "general constraints are not supported; write them as rows, or serve them through an oracle"
OBJECTIVES = "several objectives are not supported; keep one, or add them up with weights"
SCENARIOS = "a model with several scenarios is not supported; write a file for each"
USER_CUTS_NOTE = "its user cuts are kept as constraints"


class LineError(DocumentError):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")
        self.line = line


class AmbiguityError(LineError):
    """The line has two meanings, so reading the file in another style would only be a guess."""


@dataclass(slots=True)
class Column:
    index: int
    lower: float = 0.0
    upper: float = math.inf
    integer: bool = False

    def make_binary(self) -> None:
        """A tighter bound stays: Gurobi writes a fixed binary variable as both."""
        self.lower, self.upper, self.integer = max(self.lower, 0.0), min(self.upper, 1.0), True


@dataclass(slots=True)
class Row:
    name: str
    entries: dict[int, float] = field(default_factory=dict)  # by the column's index
    lower: float = -math.inf
    upper: float = math.inf


@dataclass
class Draft:
    sense: Sense | None = None
    objective: Row = field(default_factory=lambda: Row(""))
    constant: float = 0.0
    rows: list[Row] = field(default_factory=list)
    columns: dict[str, Column] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def column(self, name: str) -> Column:
        """It is added if it is new."""
        if name not in self.columns:
            self.columns[name] = Column(len(self.columns))
        return self.columns[name]


def as_limit(value: float) -> float:
    """A bound or a side."""
    return value if abs(value) < INFINITY else math.copysign(math.inf, value)


def is_unreachable(limited: Row | Column) -> bool:
    return limited.lower == math.inf or limited.upper == -math.inf


def listed(names: list[str]) -> str:
    return ", ".join(names[:SHOWN_NAMES]) + ", …" * (len(names) > SHOWN_NAMES)


def read_in_any_style(read: Callable[[Style], Result], styles: Iterable[Style]) -> Result:
    """In the first style that fits the whole file. If none does, the one that fits most of it knows the fault."""
    errors = []
    for style in styles:
        try:
            return read(style)
        except AmbiguityError:
            raise
        except LineError as error:
            errors.append(error)
    raise max(errors, key=lambda error: error.line)
