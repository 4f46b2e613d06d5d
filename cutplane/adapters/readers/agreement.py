"""The check on a reading: the package evaluates each row and the objective, and must get what the arrays give."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters.arrays import Array
from cutplane.adapters.errors import ModelError

_AGREEMENT = 1e-6  # the share of a row's terms by which the two may differ


def trial_point(size: int) -> Array:
    return np.random.default_rng(0).uniform(0.5, 1.5, size)


def check_agreement(package: str, parts: Sequence[object], evaluated: ArrayLike, read: Array, sizes: Array) -> None:
    for index in np.flatnonzero(np.abs(np.array(evaluated, float) - read) > _AGREEMENT * (1 + sizes))[:1]:
        raise ModelError(
            f"{parts[index]} can't be read, since {package} gives it another value than its terms add up to; write it "
            "with plain sums and products"
        )
