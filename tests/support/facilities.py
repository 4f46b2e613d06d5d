"""Facility location written out whole, for HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def whole_mip(instance, **options):
    opening, serving, demand, capacity = instance
    sites, customers = serving.shape
    eye, ones = sparse.eye_array, np.ones
    served = sparse.hstack([np.zeros((customers, sites)), sparse.kron(ones((1, sites)), eye(customers))])
    loads = sparse.hstack([-sparse.diags_array(capacity), sparse.kron(eye(sites), demand[None])])
    links = sparse.hstack([-sparse.kron(eye(sites), ones((customers, 1))), eye(serving.size)])
    enough = LinearConstraint(np.r_[capacity, np.zeros(serving.size)][None], demand.sum())
    rows = [LinearConstraint(served, 1, 1), LinearConstraint(sparse.vstack([loads, links]), ub=0), enough]
    cost = np.r_[opening, serving.ravel()]
    integer = np.arange(len(cost)) < sites
    return milp(
        cost, constraints=rows, integrality=integer, bounds=Bounds(0, 1), options={"mip_rel_gap": 1e-6} | options
    )
