"""A run's proof as a self-contained document, in the oracles' own words."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from solvers.driver.run import renumbered
from solvers.problem.arrays import Json
from solvers.problem.calls import Call
from solvers.problem.cuts import CONSTRAINT
from solvers.problem.problem import Problem, given
from solvers.reductions import reductions_for
from solvers.relaxation.proof import Proof


def certificate(
    job: Json, journal: Iterable[Call], snapshot: Json | None, inherited: Iterable[Call] = ()
) -> dict[str, Any] | None:
    """None while nothing is proved."""
    proof = Proof.restore(snapshot["relaxation"]["proof"]) if snapshot else Proof()
    if snapshot is None or proof.bound == -np.inf or (proof.bound < np.inf and snapshot["reported"][0] == "-inf"):
        return None
    problem = Problem.read(job)
    reductions = reductions_for(problem)
    for reduction, saved in zip(reductions, snapshot.get("reductions", ()), strict=False):
        reduction.restore(saved)

    constraints, wanted = [], defaultdict(list)
    columns = (column.tolist() for column in (proof.oracle, proof.call, proof.position, proof.multiplier))
    for oracle, number, position, multiplier in zip(*columns, strict=True):
        if oracle == CONSTRAINT:
            constraints.append({"index": position, "multiplier": number * multiplier})
        else:
            wanted[number].append((position, multiplier))

    cuts = []
    components = [(oracle.components or 0) * (proof.bound < np.inf) for oracle in problem.oracles]
    for call in chain(renumbered(inherited), journal):
        source = {"oracle": problem.oracles[call.oracle].name, "call": abs(call.number)}
        for position, multiplier in wanted.get(call.number, ()):
            for cut in reductions[call.oracle].cite(call, position):
                cuts.append(
                    source | cut | {"multiplier": multiplier} | ({"inherited": True} if call.number < 0 else {})
                )
                components[call.oracle] = max(components[call.oracle], cut.get("component", -1) + 1)

    bound = problem.sign * min(float(snapshot["reported"][0]), proof.bound) + 0.0
    return {
        "format": 2 if proof.tolerant else 1,  # so that a checker of format 1 reads all that it could accept
        "problem": given(job["problem"]),
        "oracles": [
            {"name": oracle.name, "kind": oracle.kind, "variables": spec.get("variables"), "weight": oracle.weight}
            | {"components": count}
            | ({"relaxed": True} if oracle.relaxed else {})
            | ({"copies": spec["copies"]} if oracle.copies != (1, 1) else {})
            for oracle, spec, count in zip(problem.oracles, job["oracles"], components, strict=True)
        ],
        **({"infeasible": True} if proof.bound == np.inf else {"bound": bound}),
        **({"relaxation": True} if len(problem.integer) or any(each.relaxed for each in problem.oracles) else {}),
        "certified": not snapshot.get("contradicted") and not any(reduction.estimates for reduction in reductions),
        "reach": proof.reach,
        "constraints": constraints,
        "cuts": cuts,
    }
