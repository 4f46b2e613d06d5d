"""The objective as far as it is known: the linear part, plus each component's highest linearisation.

The LP and the proximal step see each component apart. The methods that need a polyhedron in x alone see one maximum of
affine functions, `slopes·x + offsets`. With several components that maximum has too many pieces to list, so it holds
the pieces met so far, and `refine` adds the one at any given point.
"""

import numpy as np

from solvers.problem.arrays import Matrix, Vector, compact, stack
from solvers.problem.cuts import SET, Cuts
from solvers.problem.problem import Problem


class Model:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.weights: Vector = np.zeros(0)  # of each component met so far
        self.first_component = np.full(len(problem.oracles), -1)  # of each oracle, once it has given a value
        self.is_complete = not problem.functions  # whether every component has a cut, without which it bounds nothing
        self._counts = np.zeros(len(problem.oracles), int)  # of each oracle's components
        self._cuts = Cuts.none(problem.dimension)
        self._cost = compact(problem.cost[None])
        count = 0 if problem.functions else 1
        self._pieces: tuple[Matrix, Vector] | None = self._cost[:count], np.full(count, problem.constant)

    @property
    def slopes(self) -> Matrix:
        return self._listed_pieces()[0]

    @property
    def offsets(self) -> Vector:
        return self._listed_pieces()[1]

    def numbered(self, cuts: Cuts) -> Cuts:
        """The same cuts, with their components numbered across all oracles. A sample has no use for the others'."""
        if not self.is_complete:
            self._meet_components(cuts.oracle[cuts.component != SET], cuts.component[cuts.component != SET])
        if (is_beyond := cuts.component >= self._counts[cuts.oracle]).any():
            cuts = cuts.take(np.flatnonzero(~is_beyond))
        lines = cuts.component != SET
        return cuts._replace(component=np.where(lines, cuts.component + self.first_component[cuts.oracle], SET))

    def unnumbered(self, cuts: Cuts) -> Cuts:
        """The inverse of `numbered`."""
        own = cuts.component - self.first_component[cuts.oracle]
        return cuts._replace(component=np.where(cuts.component == SET, SET, own))

    def weights_of(self, cuts: Cuts) -> Vector:
        """Each cut's weight in the objective: its component's, or 0 for a set's cut."""
        return np.asarray(np.append(self.weights, 0.0)[cuts.component])

    def rebuild(self, cuts: Cuts) -> None:
        self._cuts = cuts
        if not self.is_complete and np.count_nonzero(self._counts) == len(self._problem.functions):
            self.is_complete = bool(self._cut_counts()[1:].all())
        if len(self.weights) == 1 and self.is_complete:
            self._pieces = None

    def components(self, x: Vector) -> Vector:
        """Each component's model at x."""
        theta = np.full(len(self.weights) + 1, -np.inf)  # the sets' cuts go to the last
        np.maximum.at(theta, self._cuts.component, self._cuts.a @ x - self._cuts.b)
        return theta[:-1]

    def by_oracle(self, of_components: Vector) -> Vector:
        """Each oracle's weighted sum of these."""
        order = np.argsort(self.first_component)
        oracle = np.repeat(order, self._counts[order])
        return np.bincount(oracle, self.weights * of_components, len(self._counts))

    def value(self, x: Vector) -> float:
        if not self.is_complete:
            return -np.inf
        functions = self.weights @ self.components(x) if len(self.weights) else 0.0
        return float(self._problem.cost @ x + functions + self._problem.constant)

    def tangent(self, x: Vector) -> tuple[Vector, float]:
        """The slope and offset of the piece that is highest at x."""
        top = self.highest(x)
        slope = self._problem.cost + self.weights @ self._cuts.a[top]
        return slope, float(self._problem.constant - self.weights @ self._cuts.b[top])

    def highest(self, x: Vector) -> Vector:
        """Where in the pool each component's highest linearisation at x stands."""
        if not len(self.weights):
            return np.zeros(0, int)
        order = np.lexsort((self._cuts.a @ x - self._cuts.b, self._cuts.component))
        return np.asarray(order[np.cumsum(self._cut_counts())[1:] - 1])

    def refine(self, x: Vector, slack: float = 0.0) -> bool:
        """List the piece at x, if the listed ones lie more than `slack` below it."""
        if len(self.weights) < 2 or not self.is_complete:
            return False
        slope, offset = self.tangent(x)
        rounding = 1e-13 * (abs(slope) @ abs(x) + abs(offset))
        if slope @ x + offset <= (self.slopes @ x + self.offsets).max(initial=-np.inf) + slack + rounding:
            return False
        recent = slice(-min(10 * len(x) + 300, 8_000_000 // len(x)), None)
        self._pieces = stack([self.slopes[recent], slope[None]]), np.append(self.offsets[recent], offset)
        return True

    def _listed_pieces(self) -> tuple[Matrix, Vector]:
        if self._pieces is None:
            lines, (weight,) = self._cuts.take(np.flatnonzero(self._cuts.component != SET)), self.weights
            slopes = weight * lines.a + self._cost[np.zeros(lines.size, int)]
            self._pieces = slopes, self._problem.constant - weight * lines.b
        return self._pieces

    def _cut_counts(self) -> Vector:
        """Of the sets' cuts, and then of each component's."""
        return np.bincount(self._cuts.component + 1, minlength=len(self.weights) + 1)

    def _meet_components(self, oracle: Vector, component: Vector) -> None:
        counts = np.zeros(len(self.first_component), int)
        np.maximum.at(counts, oracle, component + 1)
        new = np.flatnonzero((counts > 0) & (self.first_component < 0))
        for index in new.tolist():  # an oracle that states how many it has may have answered for only some
            if stated := self._problem.oracles[index].components:
                counts[index] = min(stated, self._problem.most_groups[index])
        self._counts[new] = counts[new]
        self.first_component[new] = len(self.weights) + np.cumsum(counts[new]) - counts[new]
        weights = [self._problem.oracles[index].weight for index in new]
        self.weights = np.append(self.weights, np.repeat(weights, counts[new]))
