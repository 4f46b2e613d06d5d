"""The units in which a stabilised step measures each variable."""

import numpy as np

from solvers.problem.arrays import Vector, column_sizes, scale_rows
from solvers.relaxation.relaxation import Relaxation

SPREAD = 1e4  # slopes that differ by more than this across the box show variables on different scales
NEARBY = 100  # times the usual values: a cut that lies further below the centre counts for less
RECENT_CUTS = 20  # beyond two for each variable and one for each component


def step_units(relaxation: Relaxation, center: Vector, usual_value: float) -> Vector:
    """The first box's widths; or, if the recent slopes across those differ hugely, units that even them out."""
    cuts, widths, weights = relaxation.cuts, relaxation.box.first_widths, relaxation.model.weights
    factors = np.append(weights, 0.0)[cuts.component]
    if len(weights):
        # A cut from far up a steep wall overstates the slopes here.
        errors = factors * relaxation.slacks(center)
        usual = NEARBY * max(usual_value, float(np.quantile(errors, 0.25)))
        factors = factors * usual / np.maximum(errors, usual) if usual else factors
    recent = slice(-RECENT_CUTS - 2 * len(widths) - len(weights), None)
    slopes = column_sizes(scale_rows(cuts.a[recent], factors[recent]))
    variations = (slopes + abs(relaxation.problem.cost)) * widths
    if variations.max() <= SPREAD * variations[variations > 0].min(initial=np.inf):
        return widths
    typical = np.exp(np.log(variations[variations > 0]).mean())
    return np.asarray(widths * np.where(variations > 0, typical / variations, 1.0))
