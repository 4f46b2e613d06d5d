"""The mathematics. Plain data in, plain data out: no HTTP, Redis, pydantic or clock."""

from solvers.driver.catalogue import Refusal, check_job, describe_methods
from solvers.driver.certificates import certificate
from solvers.driver.run import Progress, Run, solve
from solvers.problem.calls import Call, Query
from solvers.problem.outcomes import Outcome

__all__ = [
    "Call",
    "Outcome",
    "Progress",
    "Query",
    "Refusal",
    "Run",
    "certificate",
    "check_job",
    "describe_methods",
    "solve",
]
