"""How far a printed number may lie from the one that was computed, judging by the other numbers printed with it.

C's `%g` keeps six significant digits, and R's jsonlite four decimals. Under either sort of format, a smaller number
keeps at least as many decimals as a larger one, and a larger one at least as many significant digits. So each number
seen limits the error of all the others, whatever the format is.
"""

from decimal import Decimal

import numpy as np

from solvers.problem.arrays import Vector

FEW = range(4, 12)  # digits. Fewer are more likely round data than rounded output
SAMPLE = 30  # numbers from each reply
TINY = -5  # below this power of ten, jsonlite turns to another format


class Digits:
    def __init__(self) -> None:
        self._significant: dict[int, int] = {}  # the most digits seen, for each power of ten
        self.are_full = False  # whether any number has had more than a few

    def see(self, numbers: Vector) -> None:
        if self.are_full:
            return
        numbers = numbers[numbers != 0]
        for number in numbers[:: 1 + len(numbers) // SAMPLE].tolist():
            written = Decimal(repr(number)).normalize()
            power, count = written.adjusted(), len(written.as_tuple().digits)
            self.are_full |= count >= FEW.stop
            if power >= TINY:
                self._significant[power] = max(count, self._significant.get(power, 0))

    @property
    def are_few(self) -> bool:
        return not self.are_full and max([0, *self._significant.values(), *self._decimals]) >= FEW.start

    def error(self, numbers: Vector) -> Vector:
        """Half a unit in the last place that each number must have kept. Under fixed decimals, a zero errs too."""
        if not self.are_few:
            return np.zeros(np.shape(numbers))
        powers = np.floor(np.log10(abs(numbers) + 1e-300))
        last = np.min([np.maximum(powers, power) + 1 - count for power, count in self._significant.items()], axis=0)
        if not self._has_fixed_decimals:
            last = np.where(powers < TINY, powers + 1 - max(self._significant.values()), last)
        return np.asarray(10.0**last / 2)

    def __str__(self) -> str:
        if self._has_fixed_decimals:
            return f"{max(self._decimals)} decimals"
        return f"{max(self._significant.values())} significant digits"

    @property
    def _decimals(self) -> list[int]:
        return [count - 1 - power for power, count in self._significant.items()]

    @property
    def _has_fixed_decimals(self) -> bool:
        """Whether numbers of several sizes end at the same place, and no more of them have the same length."""
        decimals, counts = self._decimals, list(self._significant.values())
        return decimals.count(max(decimals)) > counts.count(max(counts))
