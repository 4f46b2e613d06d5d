"""What people use instead: Kelley's loop written by hand on scipy, and the ellipsoid of the ellalgo package.

Both read the same examples as our methods do, and stop by the same rule: a proved gap, or the limit on calls.
"""

import time
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from ellalgo.ell import Ell
from ellalgo.ell_config import CutStatus
from scipy.optimize import linprog

from benchmarks.attempts import Attempt
from cutplane.examples.example import Array, Example
from solvers.problem.arrays import read_vector
from solvers.problem.problem import Problem

Cut = tuple[Array, float]  # a·x ≤ b
Ask = Callable[[Array], tuple[float, Array, list[Cut]]]  # x ↦ the value (∞ outside the set), its slope, and cuts
Rival = Callable[[Problem, Ask], Iterator[tuple[float, float]]]  # yields the best value and a bound after each call


def kelley_by_hand(problem: Problem, ask: Ask) -> Iterator[tuple[float, float]]:
    """Minimise θ over (x, θ), from scratch each round."""
    rows = [(np.append(a, 0), b) for a, b in _inequalities(problem)]
    box, best = [*zip(problem.lower, problem.upper, strict=True), (None, None)], np.inf

    def solve() -> Array:
        a, b = zip(*rows, strict=True)
        return linprog(np.eye(len(box))[-1], a, b, bounds=box).x

    if problem.functions:
        x = problem.start
    else:
        rows.append((np.append(problem.cost, -1), -problem.constant))
        x = solve()[:-1]
    while True:
        value, slope, cuts = ask(x)
        best = min(best, value)
        rows += [(np.append(a, 0), b) for a, b in cuts]
        if value < np.inf:
            rows.append((np.append(slope, -1), slope @ x - value))
        solution = solve()
        x = np.clip(solution[:-1], problem.lower, problem.upper)
        yield best, solution[-1]


def ellalgo(problem: Problem, ask: Ask) -> Iterator[tuple[float, float]]:
    """Deep cuts from the ellipsoid around the box. Bounds, constraints and a linear objective cost no call.

    After a cut along the objective's slope, `tsq` is the square of how far that can fall within the ellipsoid.
    """
    n, halves = problem.dimension, (problem.upper - problem.lower) / 2
    sides = [*zip(np.eye(n), problem.upper, strict=True), *zip(-np.eye(n), -problem.lower, strict=True)]
    known, limits = map(np.array, zip(*sides, *_inequalities(problem), strict=True))
    space, best, bound = Ell(n * halves**2, problem.lower + halves), np.inf, -np.inf
    status = CutStatus.Success
    while status == CutStatus.Success:
        x, asked = space.xc().copy(), False
        excess, linear = known @ x - limits, problem.cost @ x + problem.constant
        if excess.max() > 0:
            value, slope, cuts = np.inf, problem.cost, [(known[excess.argmax()], limits[excess.argmax()])]
        elif not problem.functions and linear >= best:
            value, slope, cuts = linear, problem.cost, []
        else:
            (value, slope, cuts), asked = ask(x), True
        best = min(best, value)
        if value == np.inf:
            a, b = cuts[0]
            status = space.update_bias_cut((a, float(a @ x - b)))
        elif slope.any():
            status = space.update_bias_cut((slope, float(value - best)))
            bound = max(bound, min(best, value - np.sqrt(space.tsq())))
        else:
            bound = value
        if asked:
            yield best, bound


def _inequalities(problem: Problem) -> list[Cut]:
    rows = zip(np.r_[problem.rows, -problem.rows], np.r_[problem.row_upper, -problem.row_lower], strict=True)
    return [(a, b) for a, b in rows if b < np.inf]


def rival_attempt(example: Example, rival: Rival) -> Attempt:
    problem, (oracle,) = Problem.read(example.job()), example.oracles

    def ask(x: Array) -> tuple[float, Array, list[Cut]]:
        reply = oracle.answer({"x": x})
        cuts = [(read_vector(cut["a"], len(x)), cut["b"]) for cut in reply.get("cuts", [])]
        value = problem.cost @ x + problem.constant + problem.sign * reply.get("value", 0)
        slope = problem.cost + problem.sign * read_vector(reply.get("subgradient", 0 * x), len(x))
        return value if reply.get("feasible", True) else np.inf, slope, cuts

    started, history, solved = time.process_time(), [(np.inf, -np.inf)], False
    for value, bound in islice(rival(problem, ask), problem.stop.max_oracle_calls):
        history.append((value, bound))
        if solved := value - bound <= problem.stop.gap_allowed(value):
            break
    return Attempt(solved, time.process_time() - started, *np.array(history).T)
