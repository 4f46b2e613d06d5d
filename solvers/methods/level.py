"""The level method (Lemaréchal, Nemirovski and Nesterov): project the best point onto a level set of the model."""

from dataclasses import dataclass

import numpy as np

from solvers.methods.base import Method, Trial, memory, option
from solvers.methods.steps import drawn_inside, nearest, weighted_center
from solvers.problem.arrays import Vector
from solvers.relaxation.proximal_master import level_step


@dataclass
class Level(Method):
    """Step from the best point to the nearest one where the model promises a fixed share of the gap."""

    name = "level"
    sees_components = True

    fraction: float = option(0.5, "The share of the gap that each step aims to gain.", between=(0, 1))
    rejections: int = memory(0)

    def propose(self, rng: np.random.Generator) -> Vector | None:
        relaxation = self.relaxation
        if relaxation.incumbent is None:
            return weighted_center(relaxation) if self.rejections else nearest(relaxation, relaxation.box.anchor)
        level = relaxation.upper_bound - self.fraction * relaxation.gap
        step = level_step(relaxation, relaxation.incumbent, relaxation.box.first_widths, level)
        return drawn_inside(relaxation, step and step.x, self.rejections)

    def observe(self, trial: Trial) -> None:
        self.rejections = 0 if trial.accepted else self.rejections + 1
