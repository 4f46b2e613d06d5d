"""Calling a problem unbounded: accepted points kept improving for as far as the search box may grow."""

import numpy as np

from solvers.problem.outcomes import Outcome
from solvers.relaxation.relaxation import Relaxation


def unbounded(relaxation: Relaxation, oracle_gave_up: bool = False) -> Outcome | None:
    """An oracle that declines to go further may do so somewhat short of the horizon."""
    box, incumbent = relaxation.box, relaxation.incumbent
    if incumbent is None or box.earlier_upper is None or relaxation.proof.bound > -np.inf:
        return None
    if not (box.is_near_horizon(incumbent) if oracle_gave_up else box.at_horizon and box.confines(incumbent)):
        return None
    if box.earlier_upper - relaxation.upper_bound <= relaxation.problem.stop.gap_allowed(relaxation.upper_bound):
        return None
    radius = f"{abs(incumbent).max():.1e}"
    furthest = relaxation.problem.label(int(abs(incumbent).argmax()))
    fact = f"Accepted points kept improving out to a radius of {radius}, furthest along {furthest}"
    return Outcome("unbounded", f"{fact}. Check the `sense`, or add the missing bounds or constraints.")
