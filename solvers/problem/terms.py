"""The order in which the solver numbers the terms of an oracle that can answer for only some of them.

Term k has the *rank* that frac(k·φ) has among them all, where φ is the golden ratio. So any run of ranks is spread
evenly over the oracle's own order, and the first ranks make a good sample of any size.
"""

from functools import lru_cache

import numpy as np

from solvers.problem.arrays import Vector

GOLDEN, UNIT = 2654435769, 2**32  # frac(φ) as a fraction, so that every machine finds the same order


@lru_cache(maxsize=8)
def indices_by_rank(count: int) -> Vector:
    return np.argsort(np.arange(count) * GOLDEN % UNIT)


@lru_cache(maxsize=8)
def ranks_by_index(count: int) -> Vector:
    return np.argsort(indices_by_rank(count))
