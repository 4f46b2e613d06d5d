"""The objective as far as it is known: the linear part, plus each component's highest linearisation.

Methods see it as one maximum of affine functions, `slopes·x + offsets`. With several components that maximum has too
many pieces to list, so it holds the pieces met so far, and `refine` adds the one at any given point.
"""

import numpy as np

from solvers.problem.arrays import Matrix, Vector, is_dense, read_matrix, stack
from solvers.problem.cuts import SET, Cuts
from solvers.problem.problem import Problem


class Model:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.weights: Vector = np.zeros(0)  # of each component met so far
        self.first_component: dict[int, int] = {}  # of each function oracle that has given a value
        self._lines = Cuts.none(problem.rows)
        self._cost = read_matrix([problem.cost], problem.dimension, is_dense(problem.rows))
        known = 0 if problem.functions else 1
        self.slopes: Matrix = self._cost[:known]
        self.offsets: Vector = np.full(known, problem.constant)

    @property
    def is_complete(self) -> bool:
        """Whether every function has a linearisation, without which the model bounds nothing."""
        return len(self.first_component) == len(self._problem.functions)

    def numbered(self, cuts: Cuts) -> Cuts:
        """The same cuts, with their components numbered across all oracles."""
        component = cuts.component.copy()
        for oracle in set(cuts.oracle[component != SET].tolist()):
            own = (cuts.oracle == oracle) & (cuts.component != SET)
            if oracle not in self.first_component:
                self.first_component[oracle] = len(self.weights)
                count = component[own].max() + 1
                self.weights = np.append(self.weights, np.full(count, self._problem.oracles[oracle].weight))
            component[own] += self.first_component[oracle]
        return cuts._replace(component=component)

    def rebuild(self, cuts: Cuts) -> None:
        lines = cuts.component != SET
        self._lines = cuts if lines.all() else cuts.take(np.flatnonzero(lines))
        self._rows = np.flatnonzero(lines)
        if len(self.weights) == 1 and self.is_complete:
            self.slopes = self.weights[0] * self._lines.a
            if self._problem.cost.any():
                self.slopes = self.slopes + self._cost[np.zeros(self._lines.size, int)]
            self.offsets = self._problem.constant - self.weights[0] * self._lines.b

    def components(self, x: Vector) -> Vector:
        """Each component's model at x."""
        theta = np.full(len(self.weights), -np.inf)
        np.maximum.at(theta, self._lines.component, self._lines.a @ x - self._lines.b)
        return theta

    def value(self, x: Vector) -> float:
        if not self.is_complete:
            return -np.inf
        return float(self._problem.cost @ x + self.weights @ self.components(x) + self._problem.constant)

    def tangent(self, x: Vector) -> tuple[Vector, float]:
        """The slope and offset of the piece that is highest at x."""
        top = self._top(x)
        slope = self._problem.cost + self.weights @ self._lines.a[top]
        return slope, float(self._problem.constant - self.weights @ self._lines.b[top])

    def highest(self, x: Vector) -> Vector:
        """Where in the working set each component's highest linearisation at x stands."""
        return self._rows[self._top(x)] if len(self.weights) else np.zeros(0, int)

    def refine(self, x: Vector, slack: float = 0.0) -> bool:
        """List the piece at x, if the listed ones lie more than `slack` below it."""
        if len(self.weights) < 2 or not self.is_complete:
            return False
        slope, offset = self.tangent(x)
        rounding = 1e-13 * (abs(slope) @ abs(x) + abs(offset))
        if slope @ x + offset <= (self.slopes @ x + self.offsets).max(initial=-np.inf) + slack + rounding:
            return False
        recent = slice(-min(10 * len(x) + 300, 8_000_000 // len(x)), None)
        self.slopes = stack([self.slopes[recent], slope[None]])
        self.offsets = np.append(self.offsets[recent], offset)
        return True

    def _top(self, x: Vector) -> Vector:
        lines = self._lines
        order = np.lexsort((lines.a @ x - lines.b, lines.component))
        return order[np.cumsum(np.bincount(lines.component)) - 1]
