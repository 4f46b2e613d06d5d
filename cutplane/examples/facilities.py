"""Capacitated facility location by Benders decomposition: which sites to open, each wholly or not at all.

With x[i] = 1 for an open site, Q(x) is the least cost of serving each customer j in shares y[i, j]:

    Q(x) = min Σ serving·y  subject to  Σᵢ y[i, j] = 1,    Σⱼ demand[j]·y[i, j] ≤ capacity[i]·x[i],    y[i, j] ≤ x[i]

Q is convex, and is defined at fractional x too. Its subgradient comes from the duals of the rows in which x appears.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cutplane.errors import Declined
from cutplane.examples.example import Array, Example
from cutplane.kit import oracle

SPARE_CAPACITY = 3  # the sites' total over the customers' demand, in a generated instance


class Instance(NamedTuple):
    opening: Array  # the cost of each site
    serving: Array  # the cost of serving all of a customer's demand, with a row for each site
    demand: Array
    capacity: Array


def from_instance(instance: Instance) -> Example:
    opening, serving, demand, capacity = instance
    sites, customers = serving.shape
    shares = sparse.kron(np.ones((1, sites)), sparse.eye_array(customers), format="csr")
    loads = sparse.kron(sparse.eye_array(sites), demand[None], format="csr")

    @oracle("subgradient")
    def transport(x: Array) -> tuple[float, Array]:
        bounds = np.c_[np.zeros(serving.size), np.repeat(x, customers)]
        plan = linprog(serving.ravel(), loads, capacity * x, shares, np.ones(customers), bounds)
        if not plan.success:
            raise Declined(f"the transport problem could not be solved: {plan.message}")
        by_bounds = plan.upper.marginals.reshape(sites, customers).sum(axis=1)
        return plan.fun, capacity * plan.ineqlin.marginals + by_bounds

    # With enough capacity every customer can be served, so the oracle needs no feasibility cuts.
    enough = {"a": capacity, "lower": demand.sum()}
    problem = {"dimension": sites, "objective": opening, "lower": 0, "upper": 1, "constraints": [enough]}
    return Example("facility location", problem | {"integer": True}, [transport])


def random_instance(sites: int, customers: int, seed: int) -> Instance:
    """Sites and customers lie in the unit square, and a larger site costs less for each unit of capacity."""
    rng = np.random.default_rng(seed)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    demand, sizes = rng.uniform(5, 35, customers), rng.uniform(1, 16, sites)
    capacity = SPARE_CAPACITY * demand.sum() * sizes / sizes.sum()
    return Instance(330 * np.sqrt(sizes) + rng.uniform(0, 100, sites), 10 * distances * demand, demand, capacity)


def generate(sites: int = 8, customers: int = 20, seed: int = 0) -> Example:
    return from_instance(random_instance(sites, customers, seed))
