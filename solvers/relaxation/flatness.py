"""Telling a slope that is an oracle's noise from one that leads somewhere.

A function that is flat along a line comes back from a real solver with a slight tilt. Multipliers then leave a slope r
on variables that have no bound, and following it ends far away, where the solver's answers are worthless. So r counts
as flat on a variable if it is within the oracles' `tolerance` of cancelling:

  - beside the weighted terms that make it up, or
  - beside the steepest cut that the multipliers cite, provided that a move as large as x itself also changes the
    objective by less than the tolerance. The proviso keeps a huge penalty from hiding a real slope.

A slope that cancels nothing is followed, however gentle, with one exception: it is within the tolerance of zero beside
the oracles' steepest slope, and would not use up the allowed gap for a very long way. An interior-point solver gives
such a slope for a dual that should be zero.

A flat slope is not followed. It is charged out to a reach far beyond the incumbent, and the bound is taken only if it
still closes the gap.
"""

from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Vector, column_sizes, or_one, scale_rows
from solvers.problem.cuts import SET
from solvers.problem.problem import INFINITY
from solvers.relaxation.proof import ROUNDING, Lagrangian, Proof
from solvers.relaxation.search_box import SearchBox

LEAST_REACH = 10  # times the incumbent's size
# The same for a slope that cancels nothing, from oracles that have shown noise and from those that have not.
NOISY_REACH, EXACT_REACH = 1e3, 1e7
SPENT = 0.9  # the share of the gap's remainder that buys reach


class Noise(NamedTuple):
    """What is known of the oracles' errors."""

    slope: float  # the tolerance times the steepest slope, in the objective's units
    seen: bool  # whether their answers have shown any


def is_flat(lagrangian: Lagrangian, box: SearchBox, incumbent: Vector, value: float, noise: Noise) -> bool:
    """Whether every slope that points out of the search box is noise."""
    problem, rows, slope = lagrangian.problem, lagrangian.rows, abs(lagrangian.slope)
    tolerances = problem.tolerances[rows.oracle]
    weighted = (tolerances * lagrangian.exact_y.astype(float)) @ abs(rows.a) + ROUNDING * lagrangian.terms
    steepest = _steepest(lagrangian, tolerances)
    changes = slope * _sizes(lagrangian, box, incumbent)
    cancels = (slope <= weighted) | ((slope <= steepest) & (changes <= tolerances.max(initial=0.0) * abs(value)))
    rest = box.runs_off(lagrangian.slope) & ~cancels
    loss = changes[rest].sum() * (NOISY_REACH if noise.seen else EXACT_REACH)
    return bool((slope[rest] <= noise.slope).all() and loss <= problem.stop.gap_allowed(value))


def closing_proof(lagrangian: Lagrangian, box: SearchBox, incumbent: Vector, wanted: float) -> Proof:
    """A bound of at least `wanted`, out to as far as that allows. It is no proof if that is not far enough."""
    runs_off = box.runs_off(lagrangian.slope)
    flat = runs_off | (abs(lagrangian.slope) <= ROUNDING * lagrangian.terms)
    # One reach for all variables is the easier to read. Where their scales differ, each needs its own.
    for sizes in (np.full(len(incumbent), box.size(incumbent)), _sizes(lagrangian, box, incumbent)):
        limited = flat & box.is_open
        least = np.where(limited, LEAST_REACH * sizes, np.maximum(INFINITY, abs(incumbent)))
        if (remainder := lagrangian.prove_within(least, flat).bound - wanted) >= 0:
            further = SPENT * remainder / (lagrangian.greatest_slope[limited] @ sizes[limited] + 1e-300)
            reach = np.maximum(least, _one_digit(np.minimum(least + further * sizes, INFINITY)))
            return lagrangian.prove_within(reach, flat)
    return Proof()


def _sizes(lagrangian: Lagrangian, box: SearchBox, incumbent: Vector) -> Vector:
    """Each variable's own scale: how large it must be to weigh as much as the variable that weighs most."""
    steepest = _steepest(lagrangian, np.ones(lagrangian.rows.size))
    equivalent = or_one((steepest * abs(incumbent)).max() / or_one(steepest))
    return np.asarray(np.maximum(abs(incumbent), np.minimum(equivalent, box.size(incumbent))))


def _steepest(lagrangian: Lagrangian, factors: Vector) -> Vector:
    """Each variable's largest coefficient in a cited cut, in the objective's units, times that cut's factor."""
    rows, weights = lagrangian.rows, lagrangian.weights
    assert weights is not None
    scales = np.where(rows.component == SET, lagrangian.y, np.append(weights, 0.0)[rows.component])
    return column_sizes(scale_rows(rows.a, factors * scales))


def _one_digit(numbers: Vector) -> Vector:
    """Rounded down."""
    unit = 10 ** np.floor(np.log10(numbers))
    return np.asarray(np.floor(numbers / unit) * unit)
