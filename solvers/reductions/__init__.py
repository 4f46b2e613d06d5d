"""How each kind of oracle is made to yield cuts."""

from solvers.problem.problem import Problem
from solvers.reductions.base import Reduction
from solvers.reductions.evaluation import Evaluation
from solvers.reductions.membership import Membership
from solvers.reductions.optimization import Optimization
from solvers.reductions.projection import Projection
from solvers.reductions.separation import Separation
from solvers.reductions.subgradient import Subgradient
from solvers.reductions.validity import Validity
from solvers.reductions.violation import Violation

REDUCTIONS: dict[str, type[Reduction]] = {
    "separation": Separation,
    "membership": Membership,
    "projection": Projection,
    "optimization": Optimization,
    "violation": Violation,
    "validity": Validity,
    "subgradient": Subgradient,
    "evaluation": Evaluation,
}


def reductions_for(problem: Problem) -> list[Reduction]:
    return [REDUCTIONS[oracle.kind](problem, oracle) for oracle in problem.oracles]
