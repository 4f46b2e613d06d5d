"""The travelling salesman, by lazy subtour cuts.

This is the subtour LP with every edge used wholly or not at all. The oracle is the same: it sees fractional points
while the relaxation is solved, and whole ones afterwards, which it accepts only if they form a single tour.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cutplane.examples import subtour
from cutplane.examples.example import Example
from cutplane.examples.graphs import random_cities


def from_cities(cities: ArrayLike) -> Example:
    """One row of coordinates for each city. The variables are in the order of `numpy.triu_indices`."""
    relaxation = subtour.from_cities(cities)
    names = [f"{u}-{v}" for u, v in zip(*np.triu_indices(np.shape(cities)[0], 1), strict=True)]
    return replace(
        relaxation, name="travelling salesman", problem=relaxation.problem | {"integer": True, "names": names}
    )


def generate(cities: int = 20, seed: int = 0) -> Example:
    return from_cities(random_cities(cities, seed))
