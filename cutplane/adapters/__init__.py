"""Turn a highspy, Pyomo or cvxpy model into a job's problem or oracle.

Each of those packages is imported only when one of its models is given.
"""

from cutplane.adapters.benders import Recourse, recourse
from cutplane.adapters.errors import ModelError
from cutplane.adapters.subproblem import Subproblem

__all__ = ["ModelError", "Recourse", "Subproblem", "recourse"]
