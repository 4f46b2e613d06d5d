"""Check a certificate in exact rational arithmetic, with the standard library alone.

Let s be +1 when minimising and −1 when maximising. The certificate's multipliers y define the affine function

    L(x) = s·(objective·x + constant + Σ weight·y·linearisation(x)) + Σ y·(a·x − b) + Σ y·(a·x − side)

over its linearisations, cuts and constraints. At a feasible point the last two sums are at most 0, and each
component's linearisations average to no more than that component, so L is at most s times the objective there.
The least value of L over the variables' box is therefore a bound. With the first term left out, a positive least
value shows that no point is feasible.

Where the box is open, L has a least value only if its slope is zero. Otherwise the claim is proved within `reach`, and
the verdict says so. Format 1 allows that for a slope that is rounding, and format 2 for any slope.

Every number is taken as the double that it is, and nothing is rounded.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

FORMAT = 1  # of a certificate that needs no later one
FUNCTION_KINDS = ("subgradient", "evaluation")
MAX_DIMENSION = 10_000_000
SUM_TOLERANCE = Fraction(1, 10**9)
ROUNDING = Fraction(1, 10**12)
# Every product of two doubles is a whole multiple of 2⁻²¹⁴⁸, and integers add far faster than fractions do.
PRODUCT_BITS = 2148

Vector = dict[int, float]
Box = list[tuple[float | Fraction, float | Fraction]]


@dataclass(frozen=True)
class Verdict:
    """Whether a certificate holds; `message` says exactly what it proves, or why it is refused."""

    holds: bool
    message: str

    def __bool__(self) -> bool:
        return self.holds


def verify(document: Any) -> Verdict:
    """Check a parsed certificate. A malformed one is refused with a reason; nothing is raised."""
    try:
        return Verdict(True, _prove(_Field(document, "")))
    except _Refused as refusal:
        return Verdict(False, f"Refused: {refusal}.")
    except OverflowError:
        return Verdict(False, "Refused: its numbers are too large to be a solver's.")


class _Refused(Exception):
    pass


class _Field(NamedTuple):
    """A part of the document, with the path that a refusal names."""

    value: Any
    path: str

    def require(self, condition: bool, expected: str) -> None:
        if not condition:
            raise _Refused(f"{self.path or 'a certificate'} must {expected}")

    def get(self, key: str, default: Any = None) -> "_Field":
        self.require(isinstance(self.value, dict), "be a JSON object")
        value = self.value.get(key)
        return _Field(default if value is None else value, f"{self.path}.{key}".lstrip("."))

    def items(self) -> list["_Field"]:
        self.require(isinstance(self.value, list), "be a list")
        return [_Field(item, f"{self.path}[{i}]") for i, item in enumerate(self.value)]

    def number(self) -> float:
        self.require(_is_number(self.value), "be a finite number")
        return self.value  # type: ignore[no-any-return]

    def positive(self) -> float:
        self.require(self.number() > 0, "be positive")
        return self.number()

    def below(self, size: int) -> int:
        self.require(type(self.value) is int and 0 <= self.value < size, f"be a whole number below {size}")
        return int(self.value)

    def indices(self, size: int) -> list[int]:
        listed = self.value
        valid = isinstance(listed, list) and all(type(j) is int and 0 <= j < size for j in listed)
        self.require(valid and len(set(listed)) == len(listed), f"list distinct whole numbers below {size}")
        return list(listed)

    def vector(self, size: int) -> Vector:
        sparse = isinstance(self.value, dict)
        indices = self.get("indices").indices(size) if sparse else range(size)
        values = self.get("values") if sparse else self
        valid = isinstance(values.value, list) and len(values.value) == len(indices)
        values.require(valid and all(map(_is_number, values.value)), f"list {len(indices)} finite numbers")
        return {j: value for j, value in zip(indices, values.value, strict=True) if value}

    def sides(self, size: int, infinity: float) -> list[float]:
        """One bound for each variable."""
        if isinstance(self.value, dict):
            given = self.vector(size)
            return [given.get(j, 0) for j in range(size)]
        if not isinstance(self.value, list):
            return [infinity if self.value in (None, infinity) else self.number()] * size
        self.require(len(self.value) == size, f"list {size} bounds")
        return [infinity if side.value in (None, infinity) else side.number() for side in self.items()]


def _is_number(value: Any) -> bool:
    return math.isfinite(value) if isinstance(value, float) else type(value) is int and abs(value) < 2**1023


def _product(a: float, b: float) -> int:
    """a·b, in units of 2^−PRODUCT_BITS."""
    (p, q), (r, s) = a.as_integer_ratio(), b.as_integer_ratio()
    return p * r << PRODUCT_BITS + 2 - q.bit_length() - s.bit_length()


class _Affine:
    """A running sum of terms y·(a·x + c)."""

    def __init__(self) -> None:
        self.constant = Fraction(0)
        self.slopes: defaultdict[int, int] = defaultdict(int)
        self.magnitudes: defaultdict[int, float] = defaultdict(float)

    def add(self, y: float, a: Vector, c: float | Fraction) -> None:
        self.constant += Fraction(y) * Fraction(c)
        for j, coefficient in a.items():
            self.slopes[j] += _product(y, coefficient)
            self.magnitudes[j] += abs(float(y) * coefficient)


class _Oracle(NamedTuple):
    variables: range | list[int]
    weight: Fraction
    components: int

    def spread(self, vector: Vector) -> Vector:
        """From the oracle's own variables to the problem's."""
        return {self.variables[j]: value for j, value in vector.items()}


def _read_oracles(listed: _Field, dimension: int) -> dict[str, _Oracle]:
    oracles: dict[str, _Oracle] = {}
    for oracle in listed.items():
        name, variables, components = oracle.get("name"), oracle.get("variables"), oracle.get("components", 0)
        name.require(isinstance(name.value, str) and name.value not in oracles, "be a string that no other oracle has")
        oracle.get("kind").require(isinstance(oracle.get("kind").value, str), "be a string")
        count = components.below(MAX_DIMENSION)
        is_function = oracle.get("kind").value in FUNCTION_KINDS
        components.require(is_function or count == 0, "be 0 for a set")
        oracles[name.value] = _Oracle(
            range(dimension) if variables.value is None else variables.indices(dimension),
            Fraction(oracle.get("weight", 1).positive()),
            max(count, 1) if is_function else 0,
        )
    return oracles


def _lagrangian(document: _Field, dimension: int, sign: int) -> list[tuple[Fraction, _Affine]]:
    """L, as affine parts and their factors. A sign of 0 leaves the objective out."""
    problem, oracles = document.get("problem"), _read_oracles(document.get("oracles"), dimension)
    linear = _Affine()
    objective = problem.get("objective", {"indices": [], "values": []}).vector(dimension)
    linear.add(sign, objective, problem.get("constant", 0).number())

    rows = problem.get("constraints", []).items()
    for used in document.get("constraints", []).items():
        row, y = rows[used.get("index").below(len(rows))], used.get("multiplier").number()
        side = row.get("upper" if y > 0 else "lower")
        used.require(y != 0 and _is_number(side.value), f"have a nonzero multiplier for a side that {row.path} has")
        linear.add(y, row.get("a").vector(dimension), -side.number())

    models: defaultdict[tuple[str, int], _Affine] = defaultdict(_Affine)
    totals: defaultdict[tuple[str, int], Fraction] = defaultdict(Fraction)
    for cut in document.get("cuts").items():
        name, y = cut.get("oracle"), cut.get("multiplier").positive()
        name.require(isinstance(name.value, str) and name.value in oracles, "name one of the oracles")
        oracle = oracles[name.value]
        size = len(oracle.variables)
        if cut.get("subgradient").value is None:
            linear.add(y, oracle.spread(cut.get("a").vector(size)), -cut.get("b").number())
            continue
        cut.require(sign != 0 and oracle.components > 0, "be a cut with `a` and `b`, not a linearisation")
        slope, x = cut.get("subgradient").vector(size), cut.get("x").vector(size)
        along = Fraction(sum(_product(g, x[j]) for j, g in slope.items() if j in x), 1 << PRODUCT_BITS)
        key = name.value, cut.get("component", 0).below(oracle.components)
        models[key].add(y, oracle.spread(slope), Fraction(cut.get("value").number()) - along)
        totals[key] += Fraction(y)

    for label, oracle in oracles.items():
        for k in range(oracle.components if sign else 0):
            if abs(totals[label, k] - 1) > SUM_TOLERANCE:
                total = _show(totals[label, k])
                raise _Refused(f"the multipliers of component {k} of oracle {label!r} sum to {total}, not to 1")
    factors = [(sign * oracles[key[0]].weight / totals[key], model) for key, model in models.items()]
    return [(Fraction(1), linear), *factors]


def _box(problem: _Field, dimension: int) -> Box:
    """Each variable's range: its bounds, narrowed to the cube around the promised ball."""
    lower, upper = problem.get("lower").sides(dimension, -math.inf), problem.get("upper").sides(dimension, math.inf)
    if problem.get("radius").value is None:
        return list(zip(lower, upper, strict=True))
    radius = Fraction(problem.get("radius").positive())
    center = problem.get("center", {"indices": [], "values": []}).vector(dimension)
    cube = ((Fraction(center.get(j, 0)) - radius, Fraction(center.get(j, 0)) + radius) for j in range(dimension))
    return [(lower[j] if lower[j] > a else a, upper[j] if upper[j] < b else b) for j, (a, b) in enumerate(cube)]


class _Least(NamedTuple):
    """The least value of L; beyond the reach it may fall by `leak` for each unit of distance."""

    value: Fraction
    leak: Fraction
    reach: float = math.inf  # the shortest one that matters


def _least(
    parts: list[tuple[Fraction, _Affine]], box: Box, reach: list[float], any_slope: bool, names: Any
) -> list[_Least]:
    """Minimise L over the box, if it has a least value there, and over the part of it within reach."""
    terms: defaultdict[int, list[Fraction]] = defaultdict(list)
    magnitudes: defaultdict[int, float] = defaultdict(float)
    for factor, part in parts:
        for j, units in part.slopes.items():
            terms[j].append(factor * units)
            magnitudes[j] += abs(float(factor)) * part.magnitudes[j]

    settled, beyond, leaks = [factor * part.constant for factor, part in parts], [], {}
    for j, listed in terms.items():
        slope = _sum(listed) / (1 << PRODUCT_BITS)
        if slope == 0:
            continue
        near, far = reversed(box[j]) if slope > 0 else box[j]
        outwards = -1 if slope > 0 else 1
        is_rounding = math.isfinite(magnitudes[j]) and abs(slope) <= ROUNDING * Fraction(magnitudes[j])
        may_leak = is_rounding or any_slope
        if may_leak and outwards * near <= reach[j] < outwards * far:
            leaks[j] = abs(slope)
            beyond.append(None if abs(far) == math.inf else slope * Fraction(far))
        elif abs(far) == math.inf:
            side = "lower" if slope > 0 else "upper"
            excuse = "that is more than rounding" if not may_leak else "no `reach` covers it"
            label = repr(names[j]) if isinstance(names, list) and j < len(names) else f"x[{j}]"
            raise _Refused(
                f"the multipliers leave a slope of {_show(slope)} on {label}, which has no {side} bound, and {excuse}"
            )
        else:
            settled.append(slope * Fraction(far))

    value, leak = _sum(settled), _sum(list(leaks.values()))
    within = value - _sum([slope * Fraction(reach[j]) for j, slope in leaks.items()])
    finite = [term for term in beyond if term is not None]
    everywhere = [_Least(value + _sum(finite), Fraction(0))] if len(finite) == len(beyond) else []
    return [*everywhere, _Least(within, leak, min(reach[j] for j in leaks))] if leak else everywhere


def _sum(terms: list[Fraction]) -> Fraction:
    """Add by halves, so that only the last few additions meet large denominators."""
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half > 2 else sum(terms, Fraction(0))


def _show(number: Fraction) -> str:
    return repr(float(number)) if abs(number) < 2**1023 else f"{'-' if number < 0 else ''}1e308 or beyond"


def _prove(document: _Field) -> str:
    document.require(document.get("cuts").value is not None, "have `cuts` (is this a job, or an error reply?)")
    version = document.get("format")
    any_slope = version.value == 2 and None not in (document.get("reach").value, document.get("bound").value)
    version.require(version.value == FORMAT or any_slope, "be 1, or 2 for a `bound` with a `reach`")
    problem, bound = document.get("problem"), document.get("bound")
    dimension, sense = problem.get("dimension").below(MAX_DIMENSION), problem.get("sense", "minimize")
    sense.require(sense.value in ("minimize", "maximize"), "be minimize or maximize")
    infeasible = document.get("infeasible").value is True
    document.require(infeasible == (bound.value is None), 'claim either a `bound` or `"infeasible": true`')
    sign = 0 if infeasible else 1 if sense.value == "minimize" else -1
    reach = document.get("reach").sides(dimension, math.inf)
    document.get("reach").require(min(reach, default=1) > 0, "be positive")

    parts, box = _lagrangian(document, dimension, sign), _box(problem, dimension)
    if any(lower > upper for lower, upper in box):
        return f"Proved: no point is feasible, since a variable's range is empty.{_assumptions(document)}"
    candidates = _least(parts, box, reach, any_slope, problem.get("names").value)
    if infeasible:
        claim = "no point is feasible"
        proof = next((least for least in candidates if least.value > 0), None)
        if proof is None:
            least = _show(candidates[-1].value)
            raise _Refused(f"the weighted cuts and constraints do not contradict: their least value is {least}")
    else:
        direction = "least" if sign > 0 else "most"
        claim = f"the objective is at {direction} {bound.number()!r} at every feasible point"
        proof = next((least for least in candidates if least.value >= sign * Fraction(bound.number())), None)
        if proof is None:
            proved = _show(sign * candidates[-1].value)
            raise _Refused(f"the multipliers prove a bound of {proved}, which is weaker than the claimed {bound.value}")

    if proof.leak:
        claim += f" {'among those ' * infeasible}with no coordinate beyond ±{proof.reach!r}, or beyond its own"
        cause = "the slope that the cuts leave" if any_slope else "rounding in the multipliers"
        claim += f" entry of `reach` if that is larger. Further out, {cause}"
        claim += f" can weaken the {'contradiction' if infeasible else 'bound'} by up to"
        claim += f" {_show(proof.leak)} for each unit by which the furthest coordinate passes it"
    return f"Proved: {claim}.{_assumptions(document)}"


def _assumptions(document: _Field) -> str:
    count, radius = len(document.get("cuts").value), document.get("problem").get("radius").value
    text = f" This takes as true the {count} listed cut{'s' * (count != 1)}." if count else ""
    if document.get("certified").value is not True:
        text += (
            " Some cuts are estimates, or their oracle contradicted itself, so the claim is only as good as they are."
        )
    relaxed = ["the integer variables may be fractional"] if document.get("problem").get("integer").value else []
    if any(oracle.get("relaxed").value for oracle in document.get("oracles").items()):
        relaxed.append("each `relaxed` oracle's ordinary answers stand for its function")
    if relaxed:
        text += (
            f" The proof is for the relaxation, in which {' and '.join(relaxed)}, so it holds for the problem too."
            " Anything more that the job reports comes from rounding or a search tree, and is not checked here."
        )
    if radius is not None:
        text += f" It covers only the promised ball of radius {radius}."
    return text
