"""The step for a dense program, by Mehrotra's predictor-corrector method.

Each row and each finite bound has a slack s > 0 and a multiplier y > 0. Newton steps follow the central path

    u + cost + Gᵀy + Eᵀν = 0,    Σ y = 1 on each component,    s·y = μ·weight

as μ falls. Its point at μ minimises the objective less μ·Σ weight·log s. So stopping early gives a smoothed step, which
stays off the model's kinks, and gives up Σ s·y of the gain at most.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Vector, or_one
from solvers.problem.cuts import SET
from solvers.subproblems.proximal.newton import InRows, InVariables, Residuals
from solvers.subproblems.proximal.program import Program, Solution

MOST_ITERATIONS = 60
SMOOTHED = 0.01  # a larger accuracy asks for the central path's own point, and not for the optimum
# A bound is no estimate, so a smoothed step has little reason to keep off it. Equal weights converge sooner.
BOUND_WEIGHT = 0.003
# Σ s·y at the start, in expected gains. An exact step may have a huge t, and gain far more than expected.
SMOOTHED_START, EXACT_START = 10.0, 300.0
TO_BOUNDARY = 0.99  # the most of any slack or multiplier that one step may use up
CENTRED = 0.3  # how far s·y may be from its target on average, relatively
FEASIBLE = 1e-10


class Iterate(NamedTuple):
    u: Vector
    theta: Vector
    nu: Vector
    s: Vector
    y: Vector


def solve(program: Program, accuracy: float) -> Solution | None:
    """The point of the central path whose duality gap is `accuracy` times its gain."""
    smoothed = accuracy > SMOOTHED
    path = _CentralPath(program, BOUND_WEIGHT if smoothed else 1.0)
    point = path.start(SMOOTHED_START if smoothed else EXACT_START)
    infeasibility = 1.0  # the share of the first residuals that remains
    for _ in range(MOST_ITERATIONS):
        s, y = point.s, point.y
        gap = float(s @ y)
        gain = abs(program.cost @ point.u + point.theta.sum())
        goal = accuracy * max(gain, accuracy) * path.weights
        if infeasibility < FEASIBLE and abs(s * y - goal).sum() < CENTRED * goal.sum():
            break
        newton = path.linearised(point)
        predictor = newton(-s * y)
        length = _step_length(point, predictor)
        predicted = float((s + length * predictor.s) @ (y + length * predictor.y))
        target = gap * (predicted / gap) ** 3 * path.weights
        if target.sum() > goal.sum() or infeasibility == 1:
            step = newton(np.maximum(target, goal) - s * y - length * predictor.s * predictor.y)
        else:
            step = newton(goal - s * y)
        length = _step_length(point, step)
        if not np.isfinite(length) or not np.isfinite(step.u).all():
            break
        point = Iterate(*(value + length * change for value, change in zip(point, step, strict=True)))
        infeasibility *= 1 - length
    return Solution(point.u, point.y[: len(program.component)], point.nu) if infeasibility < FEASIBLE**0.5 else None


def _step_length(point: Iterate, step: Iterate) -> float:
    fastest_fall = -min((step.s / point.s).min(), (step.y / point.y).min())
    return TO_BOUNDARY / max(float(fastest_fall), TO_BOUNDARY)


class _CentralPath:
    """Inequalities stand in the order: rows, upper bounds, lower bounds."""

    def __init__(self, program: Program, bound_weight: float) -> None:
        self._program, region = program, program.region
        self._count = len(region.b)
        few_variables = len(program.cost) <= self._count + len(region.targets)
        self._system = InVariables(program) if few_variables else InRows(program)
        above, below = np.flatnonzero(np.isfinite(region.upper)), np.flatnonzero(np.isfinite(region.lower))
        self._bounded = np.append(above, below)
        self._side = np.append(np.ones(len(above)), -np.ones(len(below)))
        self._limits = np.concatenate([region.b, region.upper[above], -region.lower[below]])
        weights = np.append(np.ones(self._count), np.full(len(self._bounded), bound_weight))
        self.weights = weights / weights.sum()

    def start(self, gap: float) -> Iterate:
        """At the centre, with each θ high enough that its multipliers sum to about 1."""
        program = self._program
        u, products = np.zeros(len(program.cost)), gap * self.weights
        theta = self._by_component(products[: self._count])
        s = self._limits - self._activity(u, theta)
        # The multiplier of a bound or a set's row will be about as large as the slope that presses on it.
        lines = program.component != SET
        y = np.where(lines, products[: self._count] / or_one(s[: self._count]), 0.0)
        slope = max(float(np.linalg.norm(program.cost + y @ self._system.rows)) / np.sqrt(len(u)), 1.0)
        is_line = np.append(lines, np.zeros(len(self._bounded), bool))
        s = np.where(is_line, s, np.maximum(s, np.maximum(-s, products / slope)))
        return Iterate(u, theta, np.zeros(len(program.region.targets)), s, products / s)

    def linearised(self, point: Iterate) -> Callable[[Vector], Iterate]:
        """The Newton step, as a function of the wanted change in s·y."""
        program, system, count = self._program, self._system, self._count
        u, theta, nu, s, y = point
        curvature = y / s
        excess = self._activity(u, theta) + s - self._limits
        gradient = u + program.cost + y[:count] @ system.rows + nu @ system.equations
        gradient += self._by_variable(self._side * y[count:])
        shortfall = 1 - self._by_component(y[:count])
        miss = program.region.targets - system.equations @ u
        solve = system.factorise(1 + self._by_variable(curvature[count:]), curvature[:count])

        def newton(change: Vector) -> Iterate:
            force = change / s + curvature * excess
            push = -gradient - self._by_variable(self._side * force[count:])
            direction = solve(Residuals(push, shortfall, force[:count], miss))
            ds = -excess - self._activity(direction.u, direction.theta)
            dy = np.append(direction.y, ((change - y * ds) / s)[count:])
            return Iterate(direction.u, direction.theta, direction.nu, ds, dy)

        return newton

    def _activity(self, u: Vector, theta: Vector) -> Vector:
        rows = self._system.rows @ u - np.append(theta, 0.0)[self._program.component]
        return np.append(rows, self._side * u[self._bounded])

    def _by_component(self, of_rows: Vector) -> Vector:
        return np.bincount(self._program.component + 1, of_rows, self._program.components + 1)[1:]

    def _by_variable(self, of_bounds: Vector) -> Vector:
        return np.bincount(self._bounded, of_bounds, len(self._program.cost))
