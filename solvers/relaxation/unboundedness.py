"""Calling a problem unbounded: accepted points kept improving for as far as the search box may grow."""

import numpy as np

from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation

NEAR_HORIZON = 1e-4  # of the search box's largest size


def unbounded(relaxation: Relaxation, earlier_upper: float | None) -> Outcome | None:
    box = relaxation.box
    at_horizon = box.reach >= box.horizon and box.confines(relaxation.near)
    return _unbounded(relaxation, earlier_upper) if at_horizon else None


def unbounded_as_far_as_answered(relaxation: Relaxation, earlier_upper: float | None) -> Outcome | None:
    """For an oracle that declines to go further. A real solver loses its accuracy somewhat short of the horizon."""
    box, incumbent = relaxation.box, relaxation.incumbent
    near_horizon = incumbent is not None and abs(incumbent - box.anchor).max() > NEAR_HORIZON * box.horizon
    return _unbounded(relaxation, earlier_upper) if near_horizon else None


def _unbounded(relaxation: Relaxation, earlier_upper: float | None) -> Outcome | None:
    if relaxation.proof.bound > -np.inf or earlier_upper is None:
        return None
    if earlier_upper - relaxation.upper_bound <= relaxation.problem.stop.gap_allowed(relaxation.upper_bound):
        return None
    radius = f"{abs(relaxation.near).max():.1e}"
    furthest = relaxation.problem.label(int(abs(relaxation.near).argmax()))
    fact = f"Accepted points kept improving out to a radius of {radius}, furthest along {furthest}"
    return Outcome("unbounded", f"{fact}. Check the `sense`, or add the missing bounds or constraints.")
