"""The units in which a stabilised step measures each variable."""

import numpy as np

from solvers.problem.arrays import Vector, column_sizes, scale_rows
from solvers.relaxation.relaxation import Relaxation

SPREAD = 1e4  # slopes that differ by more than this across the box show variables on different scales
NEARBY = 100  # times the usual values: a cut that lies further below the centre counts for less
RECENT_CUTS = 20  # beyond two for each variable and one for each component


def step_units(relaxation: Relaxation, center: Vector, usual_value: float) -> Vector:
    """The first box's widths; or, if the recent slopes across those differ hugely, units that even them out."""
    widths = relaxation.box.first_widths
    factors = relaxation.model.weights_of(relaxation.cuts)
    if _are_even(variations := _variations(relaxation, factors)):
        return widths
    if len(relaxation.model.weights):
        # A cut from far up a steep wall overstates the slopes here.
        errors = factors * relaxation.slacks(center)
        if usual := NEARBY * max(usual_value, float(np.quantile(errors, 0.25))):
            variations = _variations(relaxation, factors * usual / np.maximum(errors, usual))
    if _are_even(variations):
        return widths
    typical = np.exp(np.log(variations[variations > 0]).mean())
    return np.asarray(widths * np.where(variations > 0, typical / variations, 1.0))


def _variations(relaxation: Relaxation, factors: Vector) -> Vector:
    """How much the recent cuts, times their factors, vary along each variable across the box."""
    widths = relaxation.box.first_widths
    recent = slice(-RECENT_CUTS - 2 * len(widths) - len(relaxation.model.weights), None)
    slopes = column_sizes(scale_rows(relaxation.cuts.a[recent], factors[recent]))
    return np.asarray((slopes + abs(relaxation.problem.cost)) * widths)


def _are_even(variations: Vector) -> bool:
    return bool(variations.max() <= SPREAD * variations[variations > 0].min(initial=np.inf))
