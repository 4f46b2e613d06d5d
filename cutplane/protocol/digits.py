"""Tell from an oracle's numbers whether it prints few digits, and how far each may then be from the one it computed."""

from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

HOW_TO_PRINT_MORE = (
    "print with `%.17g` in C, `std::setprecision(17)` in C++, or `digits = NA` in R's jsonlite and plumber"
)

# The usual formats keep at least this much. A shorter number is more likely exact, and a longer one is good enough.
_SIGNIFICANT, _DECIMALS = range(6, 10), range(4, 10)
_FULL_PRECISION = 15
_SCIENTIFIC_BELOW = 1e-5  # jsonlite keeps to its decimals only down to here
_EXACT_DENOMINATOR = 1024


class Digits(NamedTuple):
    """The formats that fit the numbers seen: so many significant digits, so many decimals, or both."""

    significant: int | None = None
    decimals: int | None = None
    description: str = ""  # of the one that fits better

    def __bool__(self) -> bool:
        return bool(self.description)

    @classmethod
    def seen_in(cls, numbers: Iterable[float], *, may_be_exact: bool = True) -> Self:
        """Whole numbers, halves, quarters and so on show nothing, unless these numbers can't be short by nature."""
        significant: Counter[int] = Counter()
        decimals: Counter[int] = Counter()
        for number in numbers:
            _, digits, exponent = Decimal(repr(float(number))).normalize().as_tuple()
            if len(digits) >= _FULL_PRECISION:
                return cls()
            significant[len(digits)] += 1
            if abs(number) >= _SCIENTIFIC_BELOW:
                decimals[-int(exponent)] += 1
            may_be_exact = may_be_exact and number * _EXACT_DENOMINATOR % 1 == 0
        most, places = max(significant, default=0), max(decimals, default=0)
        fits = {f"{places} decimals": decimals[places]} if places in _DECIMALS else {}
        fits |= {f"{most} significant digits": significant[most]} if most in _SIGNIFICANT else {}
        if may_be_exact or not fits:
            return cls()
        likelier = max(fits, key=fits.__getitem__)
        return cls(most if most in _SIGNIFICANT else None, places if places in _DECIMALS else None, likelier)

    def error(self, numbers: ArrayLike) -> NDArray[np.float64]:
        """Half a unit in the last place of each number, in whichever format makes that larger."""
        sizes = np.abs(np.asarray(numbers, dtype=float))
        unit = np.full(sizes.shape, 10.0**-self.decimals if self.decimals else 0.0)
        if self.significant:
            with np.errstate(divide="ignore"):
                unit = np.maximum(unit, 10 ** (np.floor(np.log10(sizes)) + 1 - self.significant))
        return np.asarray(unit / 2)


EXACT = Digits()
