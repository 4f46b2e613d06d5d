"""The cut pool: the working set of cuts, without repeats, and with how long each has been of no use.

The journal keeps every cut, so dropping one from here can cost a call but loses nothing.

A full pool keeps the newest cuts, those in the proof, and those nearest the best point.
"""

import numpy as np

from solvers.problem.arrays import Vector
from solvers.problem.cuts import SET, Cuts

MOST_ENTRIES = 8_000_000
SAME = 1e-13  # slopes that differ by less, relatively, are one slope computed twice
DISTANT = 3  # a cut is, if its value where it was made was this many times that at the points that matter
AGREEMENT = 1e-3  # two linearisations that differ by this share of the change between their points agree


class CutPool:
    def __init__(self, dimension: int) -> None:
        self.cuts = Cuts.none(dimension)
        self.idle_rounds: Vector = np.zeros(0, int)
        self.margins: Vector = np.zeros(0)  # by which each cut has been loosened
        # How far apart the values were at two points that gave this same linearisation, which confirms its slope.
        self.confirmed_over: Vector = np.zeros(0)
        self.most_cuts = MOST_ENTRIES  # which a method that needs few may lower
        self._probe = np.random.default_rng(0).uniform(1, 2, dimension)
        self._signatures: Vector = np.zeros(0)  # a·probe, which tells slopes apart

    def add(self, cuts: Cuts) -> None:
        """A linearisation that repeats an earlier one only marks that as in use."""
        signatures = cuts.a @ self._probe
        fresh = np.flatnonzero(~self._repeats(cuts, signatures))
        self.cuts = Cuts.join([self.cuts, cuts if len(fresh) == cuts.size else cuts.take(fresh)])
        self._signatures = np.append(self._signatures, signatures[fresh])
        self.confirmed_over = np.append(self.confirmed_over, np.zeros(len(fresh)))
        self.margins = np.append(self.margins, np.zeros(len(fresh)))
        self.idle_rounds = np.append(self.idle_rounds, np.zeros(len(fresh), int))

    def keep(self, chosen: Vector) -> None:
        self.cuts = self.cuts.take(chosen)
        self._signatures = self._signatures[chosen]
        self.confirmed_over = self.confirmed_over[chosen]
        self.margins = self.margins[chosen]
        self.idle_rounds = self.idle_rounds[chosen]

    def loosen(self, amounts: Vector) -> None:
        self.cuts = self.cuts._replace(b=self.cuts.b + amounts)
        self.margins = self.margins + amounts

    def note_use(self, used: Vector) -> None:
        self.idle_rounds = np.where(used, 0, self.idle_rounds + 1)

    def capacity(self, components: int) -> int:
        width = max(1, self.cuts.a.size // max(1, self.cuts.size))
        affordable = max(MOST_ENTRIES // width, 20 + 3 * components)
        return min(4 * len(self._probe) + 300 + 15 * components, affordable, self.most_cuts + 3 * components)

    def _repeats(self, new: Cuts, new_signatures: Vector) -> Vector:
        """Sorted by component and signature, a repeat stands next to the cut that it repeats."""
        old = self.cuts
        if new.size == 1 and not (abs(self._signatures - new_signatures) <= SAME * abs(new_signatures)).any():
            return np.zeros(1, bool)  # the usual case, without the sorting
        component, b = np.append(old.component, new.component), np.append(old.b, new.b)
        signatures = np.append(self._signatures, new_signatures)
        order = np.lexsort((signatures, component))
        earlier, later = np.minimum(order[:-1], order[1:]), np.maximum(order[:-1], order[1:])
        repeated = (later >= old.size) & (component[later] != SET) & (component[later] == component[earlier])
        repeated &= abs(signatures[later] - signatures[earlier]) <= SAME * abs(signatures[later])
        repeated &= b[later] >= b[earlier] - SAME * np.append(old.magnitude, new.magnitude)[later]
        original, repeat = earlier[repeated & (earlier < old.size)], later[repeated & (earlier < old.size)]
        self.idle_rounds[original] = 0
        change = abs(new.value[repeat - old.size] - old.value[original])
        np.maximum.at(self.confirmed_over, original, change * (b[repeat] - b[original] <= AGREEMENT * change))
        values = abs(np.append(old.value, new.value))
        repeated &= DISTANT * values[later] >= values[earlier]  # else the earlier may be too rough to stand for it
        return np.bincount(later[repeated] - old.size, minlength=new.size) > 0
