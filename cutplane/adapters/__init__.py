"""Turn a Pyomo, PuLP, linopy, highspy or cvxpy model into a job's problem or oracle, and its plan into tables.

    problem = adapters.problem(first_stage)
    oracle = adapters.recourse(problem, scenarios, linking="capacity", probabilities=[0.3, 0.5, 0.2])
    adapters.load(client.solve(problem, oracle), first_stage)

Each of those packages is imported only when one of its models is given.
"""

from cutplane.adapters.benders import decompose, recourse
from cutplane.adapters.column_generation import Pricing, pricing
from cutplane.adapters.confidence import Intervals, intervals
from cutplane.adapters.errors import ModelError
from cutplane.adapters.problems import load, problem
from cutplane.adapters.recourse_oracle import Recourse
from cutplane.adapters.reformulation import Blocks, dantzig_wolfe
from cutplane.adapters.results import Tables, tables
from cutplane.adapters.risk import CVaR
from cutplane.adapters.subproblem import Subproblem
from cutplane.adapters.table import Table

__all__ = [
    "Blocks",
    "CVaR",
    "Intervals",
    "ModelError",
    "Pricing",
    "Recourse",
    "Subproblem",
    "Table",
    "Tables",
    "dantzig_wolfe",
    "decompose",
    "intervals",
    "load",
    "pricing",
    "problem",
    "recourse",
    "tables",
]
