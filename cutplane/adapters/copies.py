"""What the scenarios' copies of the first stage mean. That is judged from all of them, so their order can't matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cutplane.adapters.arrays import Array, sign_of
from cutplane.adapters.errors import ModelError
from cutplane.adapters.problems import Master
from cutplane.adapters.program import Linked

# Probabilities are often written to a few digits, as three times 0.3333.
PROBABILITY_ROUNDING = 1e-3


class Copies(NamedTuple):
    """For each of the problem's variables.

    `on_trial`: every scenario holds it at a value, as a hand-written loop does, so that value is not a constraint.
    `repeated`: if its cost varies, and the problem's is that of one scenario, what to take off each scenario's.
    """

    on_trial: NDArray[np.bool_]
    repeated: Array


def compare(master: Master, scenarios: Sequence[Linked], weights: Sequence[float]) -> Copies:
    # Each of these has an entry for every linking variable of every scenario.
    places = np.concatenate([each.places for each in scenarios])
    held = np.concatenate([np.isin(each.columns, list(each.held)) for each in scenarios])
    lower = np.concatenate([each.program.lower[each.columns] for each in scenarios])
    upper = np.concatenate([each.program.upper[each.columns] for each in scenarios])
    costs = np.concatenate([sign_of(each.program.sense) * each.program.cost[each.columns] for each in scenarios])
    weight = np.repeat(weights, [len(each.places) for each in scenarios])

    def in_some(holds: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.bincount(places[holds], minlength=master.dimension) > 0

    for entry in np.flatnonzero(~(in_some(held | (lower != upper)) | master.fixed)[places])[:1]:
        name = [each.program.names[column] for each in scenarios for column in each.columns][entry]
        raise ModelError(
            f"both bounds of the linking variable {name} are {lower[entry]:g} in every subproblem. If that is a limit, "
            "put it in the problem too; if it is a trial value, remove it or use fix()"
        )
    # A problem that was read from one scenario is fixed at that one's value, which the others may contradict.
    any_value = np.zeros(master.dimension)
    any_value[places] = lower
    on_trial = ~in_some(~held) & ~(master.fixed & in_some(lower != any_value[places]))

    as_in_problem = np.isclose(costs, master.cost[places], rtol=1e-9, atol=0)
    total = np.bincount(places, weight, minlength=master.dimension)
    varies = in_some(as_in_problem) & in_some(~as_in_problem) & (abs(total - 1) <= PROBABILITY_ROUNDING)
    return Copies(on_trial, np.divide(master.cost, total, out=np.zeros(master.dimension), where=varies))
