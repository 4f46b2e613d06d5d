"""The proximal bundle method (Kiwiel): minimise the model plus ‖x − centre‖² / 2t.

A step that gains a share of what the model promised is serious, and moves the centre; any other is null, and only adds
its cut. t follows the parabola through the centre's value, the promised slope and the value found.

Every step must also promise nearly the gap that the caller allows. Where none can, the gap is closed; and queries stay
a fixed distance apart until then, so the method ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.methods.base import Method, Trial, memory, option
from solvers.methods.steps import AIM, drawn_inside, nearest, weighted_center
from solvers.problem.arrays import Vector, row_sizes
from solvers.subproblems.projection import LARGEST_DIMENSION, Projection, project
from solvers.subproblems.region import Region

FIRST_STEP = 0.02  # of the box
SPREAD = 1e4
GROWTH, SHRINKAGE, POOR = 2.0, 0.7, -1.0


def descent_option() -> Any:
    return option(0.1, "The share of the promised gain that makes a step serious.", between=(0, 1))


@dataclass
class ProximalBundle(Method):
    """Minimise the model plus a quadratic about a centre that moves only after a real gain. Suits Lagrangian duals."""

    name = "proximal_bundle"
    max_dimension = LARGEST_DIMENSION

    descent: float = descent_option()
    center: Vector | None = memory()
    value: float = memory(0.0)  # at the centre
    t: float = memory(0.0)
    promise: float = memory(0.0)  # of the last step
    ratio: float = memory(0.0)  # of the last step's gain to its promise
    rejections: int = memory(0)  # in a row

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        if relaxation.incumbent is None:
            return weighted_center(relaxation) if self.rejections else nearest(relaxation, relaxation.box.anchor)
        units = self._units()
        if self.center is None:
            steepness = float(np.linalg.norm(relaxation.model.tangent(relaxation.incumbent)[0] * units)) or 1.0
            self.center, self.value = relaxation.incumbent, relaxation.upper_bound
            self.t, self.promise = FIRST_STEP / steepness, FIRST_STEP * steepness
        return drawn_inside(relaxation, self._step(self.center, units), self.rejections)

    def observe(self, trial: Trial) -> None:
        self.rejections = 0 if trial.accepted else self.rejections + 1
        promised = self.value - trial.predicted
        if self.center is None or not trial.accepted or not 0 < promised < np.inf:
            return
        if not trial.proposed:
            if trial.value < self.value:
                self.center, self.value = trial.x, trial.value
            return
        ratio = (self.value - trial.value) / promised
        fitted = 0.5 / max(1 - ratio, 0.05)
        if ratio >= self.descent:
            self.t = min(self.t * max(fitted, GROWTH if self.ratio >= self.descent else 1.0), 1e100)
            self.center, self.value = trial.x, trial.value
        elif ratio < POOR:
            self.t *= SHRINKAGE
        self.promise, self.ratio = promised, max(ratio, -1e9)

    def _step(self, center: Vector, units: Vector) -> Vector | None:
        step = self._proximal_point(center, units)
        return step and step.x[:-1]

    def _proximal_point(self, center: Vector, units: Vector) -> Projection | None:
        """A projection onto the model's epigraph from far below it, where the distance is nearly linear in θ."""
        depth = 50 * max(self.promise, self._least_promise)
        epigraph = self._epigraph(-np.inf, -self._least_promise)
        return project(np.append(center, -depth), epigraph, np.append(units, np.sqrt(depth / self.t)))

    def _epigraph(self, low: float, high: float) -> Region:
        """Of the model, with θ measured from the centre's value."""
        model = self.relaxation.model
        return self.relaxation.region.lifted(model.slopes, model.offsets - self.value, low, high)

    @property
    def _least_promise(self) -> float:
        relaxation = self.relaxation
        return self.value - relaxation.upper_bound + AIM * relaxation.problem.stop.gap_allowed(relaxation.upper_bound)

    def _units(self) -> Vector:
        """The box's widths; or, if the recent slopes across those differ hugely, units that even them out."""
        widths = self.relaxation.region.widths
        variations = row_sizes(self.relaxation.model.slopes[-20 - 2 * len(widths) :].T) * widths
        if variations.max() <= SPREAD * variations[variations > 0].min(initial=np.inf):
            return widths
        usual = np.exp(np.log(variations[variations > 0]).mean())
        return np.asarray(widths * np.where(variations > 0, usual / variations, 1.0))
