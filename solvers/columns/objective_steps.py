"""Rounding a bound, where the objective can take only evenly spaced values.

If only integer variables have a cost, and each cost is a whole multiple of one step, then so is cost·x at every plan.
"""

import math
from fractions import Fraction

import numpy as np

from solvers.problem.arrays import EPSILON
from solvers.problem.problem import Problem

MOST_STEPS = 10**6  # in the smallest cost


def objective_step(problem: Problem) -> float:
    """The largest such step, or 0 if there is none."""
    sizes = np.unique(abs(problem.cost[problem.cost != 0]))
    if not len(sizes) or np.delete(problem.cost, problem.integer).any():
        return 0.0
    steps = 1
    for ratio in (sizes / sizes[0]).tolist():
        near = Fraction(ratio).limit_denominator(MOST_STEPS)
        steps = math.lcm(steps, near.denominator)
        if steps > MOST_STEPS or abs(near - ratio) > 2 * EPSILON * ratio:
            return 0.0
    return float(sizes[0] / steps)


def rounded_up(bound: float, step: float, doubt: float) -> float:
    """A bound on cost·x. One that may be too high by `doubt` must not gain a whole step from that."""
    if not step or not math.isfinite(bound):
        return bound
    return max(bound, step * math.ceil((bound - doubt) / step))
