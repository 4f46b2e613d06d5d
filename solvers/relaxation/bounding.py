"""The most that one set of multipliers proves: after polishing, within the search box, and up to the oracles' noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Vector
from solvers.relaxation.flatness import Noise, closing_proof, is_flat
from solvers.relaxation.proof import Lagrangian, Proof
from solvers.relaxation.search_box import SearchBox

MOST_POLISHES = 3
PRESSED, NEARLY_ON = 1e-5, 1e-4  # of a slope's terms, and of the box
ALLOWANCE = 0.01  # the share of the allowed gap that rounding may cost


class Bounds(NamedTuple):
    proof: Proof  # over the caller's own box
    box_bound: float  # within the search box
    flat: bool  # whether only noise points beyond the search box


def bounds_from(
    lagrangian: Lagrangian, x: Vector, value: float, box: SearchBox, near: Vector, upper_bound: float, noise: Noise
) -> Bounds:
    """The multipliers belong to the point x, and should prove about `value`. `near` is any incumbent."""
    problem = lagrangian.problem
    gap = upper_bound - value if upper_bound < np.inf else 0.0
    allowance = ALLOWANCE * max(problem.stop.gap_allowed(value), 1e-3 * gap)
    wanted = value - 2 * allowance
    proof = polished_proof(lagrangian, x, box, near, allowance, wanted)
    if not box.is_invented or proof.bound >= wanted:
        return Bounds(proof, proof.bound, flat=False)

    boxed = replace(lagrangian, problem=replace(problem, lower=box.lower, upper=box.upper))
    box_bound = max(proof.bound, boxed.prove(near, allowance).bound)
    flat = upper_bound < np.inf and is_flat(lagrangian, box, near, upper_bound, noise)
    closing = upper_bound - (1 - ALLOWANCE) * problem.stop.gap_allowed(upper_bound)
    if flat and proof.bound < closing:
        proof = better(proof, closing_proof(lagrangian, box, near, closing))
    return Bounds(proof, box_bound, flat)


def polished_proof(
    lagrangian: Lagrangian, x: Vector, box: SearchBox, near: Vector, allowance: float, wanted: float
) -> Proof:
    """At a variable that is not on a bound the slope should vanish, so any that is left is the solver's error."""
    problem, margin = lagrangian.problem, 1e-9 * (box.upper - box.lower)
    loose = (x > problem.lower + margin) & (x < problem.upper - margin)
    # An interior point only comes near a bound. One that the slope clearly presses against counts as reached.
    distance = np.where(lagrangian.slope > 0, x - problem.lower, problem.upper - x)
    loose &= ~((abs(lagrangian.slope) > PRESSED * lagrangian.terms) & (distance < NEARLY_ON * (box.upper - box.lower)))
    proof = lagrangian.prove(near, allowance)
    for _ in range(MOST_POLISHES):
        if proof.bound >= wanted or (polished := lagrangian.polished(loose)) is None:
            break
        lagrangian = polished
        proof = better(proof, lagrangian.prove(near, allowance))
    return proof


def better(proof: Proof, other: Proof) -> Proof:
    return other if other.bound > proof.bound else proof
