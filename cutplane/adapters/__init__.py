"""Turn a Pyomo, highspy or cvxpy model into a job's problem or oracle.

    problem = adapters.problem(first_stage)
    oracle = adapters.recourse(problem, scenarios, linking="capacity", probabilities=[0.3, 0.5, 0.2])
    adapters.load(client.solve(problem, oracle), first_stage)

Each of those packages is imported only when one of its models is given.
"""

from cutplane.adapters.benders import Recourse, decompose, recourse
from cutplane.adapters.column_generation import Pricing, pricing
from cutplane.adapters.errors import ModelError
from cutplane.adapters.problems import load, problem
from cutplane.adapters.reformulation import Blocks, dantzig_wolfe
from cutplane.adapters.subproblem import Subproblem

__all__ = [
    "Blocks",
    "ModelError",
    "Pricing",
    "Recourse",
    "Subproblem",
    "dantzig_wolfe",
    "decompose",
    "load",
    "pricing",
    "problem",
    "recourse",
]
