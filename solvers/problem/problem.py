"""A job's problem in the one form that the rest of the package sees:

    minimise    cost·x + constant + Σ weight × (each function oracle)
    subject to  lower ≤ x ≤ upper,  row_lower ≤ rows·x ≤ row_upper,  x in each oracle's set,
                x[integer] whole numbers.

A maximisation is negated here; `sign` turns results back.
"""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from solvers.problem.arrays import (
    EPSILON,
    Json,
    Matrix,
    Vector,
    read_matrix,
    read_vector,
    row_sizes,
    scale_columns,
    scale_rows,
)
from solvers.problem.cuts import CONSTRAINT, SET, Cuts

FUNCTION_KINDS = ("subgradient", "evaluation")
INFINITY = 1e20  # as in LP files, a bound this large means that there is none
ROW_TOLERANCE = 1e-9  # of a constraint's terms
LARGEST_EXACT_TERMS = 100  # that count towards it; they count at all since files round their coefficients


def given(document: Json | None) -> dict[str, Any]:
    """The fields that have a value; null means absent."""
    return {name: value for name, value in (document or {}).items() if value is not None}


@dataclass
class Stop:
    absolute_gap: float = 1e-6
    relative_gap: float = 1e-6
    max_oracle_calls: int = 100_000
    reserved: float = field(default=0.0, init=False)  # of the gap, for the rounding of the oracles' answers

    @classmethod
    def read(cls, stop: Json | None) -> Self:
        rules = given(stop)
        return cls(**{rule.name: rules[rule.name] for rule in fields(cls) if rule.name in rules})

    def gap_asked(self, value: float) -> float:
        return max(self.absolute_gap, self.relative_gap * abs(value) if math.isfinite(value) else 0.0)

    def gap_allowed(self, value: float) -> float:
        """What the search must close. Far below the rounding, more calls would gain nothing."""
        return max(self.gap_asked(value) - self.reserved, self.reserved / 4)


@dataclass(frozen=True)
class Oracle:
    index: int
    name: str
    kind: str
    variables: Vector
    sees_all: bool  # in their own order
    weight: float
    tolerance: float
    batch: int
    has_version: bool
    components: int | None  # the terms of its sum, if it can answer for only some of them
    relaxed: bool  # whether its ordinary answers only lie below its true function
    copies: tuple[float, float]  # the fewest and the most members of its set that its variables are the sum of

    @classmethod
    def read(cls, index: int, oracle: Json, every_variable: Vector) -> Self:
        """Oracles that see every variable share one array of them, which may be huge."""
        spec = given(oracle)
        return cls(
            index=index,
            name=spec.get("name", str(index)),
            kind=spec["kind"],
            variables=np.array(spec["variables"], int) if "variables" in spec else every_variable,
            sees_all="variables" not in spec,
            weight=spec.get("weight", 1.0),
            tolerance=spec.get("tolerance", 1e-6),
            batch=spec.get("batch", 1),
            has_version="version" in spec,
            components=spec.get("components"),
            relaxed=spec.get("relaxed", False),
            copies=_copies(spec.get("copies", 1)),
        )

    @property
    def is_function(self) -> bool:
        return self.kind in FUNCTION_KINDS


class Sides(NamedTuple):
    """The caller's constraints, as equations and one-sided inequalities."""

    inequalities: Cuts
    equation_rows: Vector
    equations: Matrix
    targets: Vector


@dataclass(frozen=True)
class Problem:
    sign: float
    cost: Vector
    constant: float
    lower: Vector  # the caller's bounds, within the cube around the promised ball
    upper: Vector
    rows: Matrix
    row_lower: Vector
    row_upper: Vector
    oracles: list[Oracle]
    stop: Stop
    center: Vector
    radius: float | None = None
    start: Vector | None = None
    interior_point: Vector | None = None
    inner_radius: float | None = None
    audit: bool = True
    integer: Vector = field(default_factory=lambda: np.zeros(0, int))  # indices
    names: list[str] | None = None
    constraint_names: list[str | None] = field(default_factory=list)
    quorum: float = 1.0
    most_groups: dict[int, int] = field(default_factory=dict)  # into which each oracle's terms are summed

    @classmethod
    def read(cls, job: Json) -> Self:
        spec = given(job["problem"])
        n, constraints = spec["dimension"], spec.get("constraints", [])
        sign = -1.0 if spec.get("sense") == "maximize" else 1.0
        center, radius = read_vector(spec.get("center", np.zeros(n)), n), spec.get("radius", np.inf)
        every_variable = np.arange(n)
        return cls(
            sign=sign,
            cost=sign * read_vector(spec.get("objective", np.zeros(n)), n),
            constant=sign * spec.get("constant", 0.0),
            lower=np.maximum(_sides(spec.get("lower"), n, -np.inf), center - radius),
            upper=np.minimum(_sides(spec.get("upper"), n, np.inf), center + radius),
            rows=read_matrix([row["a"] for row in constraints], n),
            row_lower=_sides([row.get("lower") for row in constraints], len(constraints), -np.inf),
            row_upper=_sides([row.get("upper") for row in constraints], len(constraints), np.inf),
            oracles=[Oracle.read(index, oracle, every_variable) for index, oracle in enumerate(job["oracles"])],
            stop=Stop.read(job.get("stop")),
            audit=job.get("audit") is not False,
            start=read_vector(spec["start"], n) if "start" in spec else None,
            center=center,
            radius=spec.get("radius"),
            interior_point=read_vector(spec["interior_point"], n) if "interior_point" in spec else None,
            inner_radius=spec.get("inner_radius"),
            integer=every_variable if spec.get("integer") is True else np.array(sorted(spec.get("integer") or []), int),
            names=spec.get("names"),
            constraint_names=[row.get("name") for row in constraints],
            quorum=job.get("quorum") or 1.0,
        )

    @property
    def dimension(self) -> int:
        return len(self.cost)

    def label(self, variable: int) -> str:
        """What messages call it."""
        return repr(self.names[variable]) if self.names else f"x[{variable}]"

    @cached_property
    def functions(self) -> list[Oracle]:
        return [oracle for oracle in self.oracles if oracle.is_function]

    @property
    def kinds(self) -> set[str]:
        return {oracle.kind for oracle in self.oracles}

    @cached_property
    def unit_sizes(self) -> Vector:
        """The magnitude against which each variable's errors are judged when the variable itself is near zero."""
        return np.asarray(np.minimum(self.upper - self.lower, 1.0))

    @cached_property
    def tolerances(self) -> Vector:
        """Each oracle's, and last the constraints', which are exact."""
        return np.array([*(oracle.tolerance for oracle in self.oracles), 0.0])

    @cached_property
    def sides(self) -> Sides:
        low, high = self.row_lower, self.row_upper
        equal = np.flatnonzero(low == high)
        above, below = (np.flatnonzero(np.isfinite(side) & (low != high)) for side in (high, low))
        signs = np.repeat([1, -1], [len(above), len(below)])
        return Sides(self.constraint_sides(np.append(above, below), signs), equal, self.rows[equal], high[equal])

    def signed_duals(self, of_inequalities: Vector, of_equations: Vector) -> Vector:
        """From the multipliers of `sides`, one for each constraint: positive where its upper side binds."""
        signed, inequalities = np.zeros(len(self.row_lower)), self.sides.inequalities
        np.add.at(signed, inequalities.position, inequalities.call * of_inequalities)
        signed[self.sides.equation_rows] = of_equations
        return signed

    def constraint_sides(self, rows: Vector, signs: Vector) -> Cuts:
        """These constraints as cuts: the upper side where the sign is 1, and the lower where it is −1."""
        b = np.where(signs > 0, self.row_upper[rows], -self.row_lower[rows])
        labels = np.full(len(rows), SET), np.full(len(rows), CONSTRAINT), signs, rows
        return Cuts.exact(scale_rows(self.rows[rows], signs), b, *labels)

    def admit(self, x: Vector) -> Vector | None:
        """x moved exactly within the bounds, or None if it then breaks a constraint by more than rounding."""
        if not np.isfinite(x).all():
            return None
        x = np.clip(x, self.lower, self.upper)
        if not len(self.row_lower):
            return x
        activity = self.rows @ x
        excess = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return x if (excess <= self._row_tolerances(x)).all() else None

    def with_integers_fixed(self, x: Vector) -> Self:
        """Their terms move to the constraints' sides, so that a big-M coefficient no longer sets a row's scale."""
        fixed = np.isin(np.arange(self.dimension), self.integer)
        rows, shift = scale_columns(self.rows, 1.0 * ~fixed), self.rows @ (x * fixed)
        # A row that is left with no variable says 0 ≤ its side, and that may be off by rounding.
        slack = np.where(row_sizes(rows) == 0, self._row_tolerances(x), 0.0)
        return replace(
            self,
            lower=np.where(fixed, x, self.lower),
            upper=np.where(fixed, x, self.upper),
            rows=rows,
            row_lower=self.row_lower - shift - slack,
            row_upper=self.row_upper - shift + slack,
        )

    def _row_tolerances(self, x: Vector) -> Vector:
        """In proportion to each row's terms. A whole number is exact, so a big-M coefficient on it buys no more."""
        sizes = abs(x) + 1e-3 * self.unit_sizes
        if not len(whole := self.integer[x[self.integer] == np.round(x[self.integer])]):
            return np.asarray(ROW_TOLERANCE * (abs(self.rows) @ sizes))
        sizes[whole] = 0.0
        exact_terms = abs(self.rows) @ (abs(x) * (sizes == 0))
        terms = abs(self.rows) @ sizes + np.minimum(exact_terms, LARGEST_EXACT_TERMS)
        return np.asarray(ROW_TOLERANCE * terms + 4 * EPSILON * exact_terms)


def _copies(written: Any) -> tuple[float, float]:
    limits = given(written) if isinstance(written, dict) else {"lower": written, "upper": written}
    return float(limits.get("lower", 0)), float(limits.get("upper", np.inf))


def _sides(written: Any, size: int, missing: float) -> Vector:
    sides = read_vector(written, size) if isinstance(written, dict) else np.full(size, np.array(written, float))
    return np.where(np.isnan(sides) | (np.sign(missing) * sides >= INFINITY), missing, sides)
