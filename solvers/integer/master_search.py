"""Which search solves the master, and for how long at a time.

HiGHS's presolve and cuts pay where the master has many constraints. Where it is little but the oracles' dense cuts,
they don't, and one tree that is kept between searches is far quicker. If either goes long without a result, the other
has a turn, and the turns grow longer.

Every search is cut short, so that its bound can be reported. One that has met a solution by then ends there, since
that solution's cuts will make the next one easier. If the tree's search was cut short, the oracles are also asked
where the model holds the bound down: at the fractional solutions of the weakest nodes.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from solvers.integer import mixed_integer
from solvers.integer.master import MOST_SOLVES, Excluded, IntegerMaster, Settled
from solvers.integer.mixed_integer import Effort, Solutions
from solvers.integer.node_program import Unsolved
from solvers.integer.relaxation import IntegerRelaxation
from solvers.integer.tree import Tree
from solvers.problem.arrays import Vector
from solvers.problem.cuts import Cuts
from solvers.relaxation.relaxation import Relaxation
from solvers.rounds.backtracking import digest

FIRST_NODES, GROWTH = 3000, 4  # of a turn of HiGHS
TREE_NODES, SEARCHES_A_TURN = 1000, 30  # LPs in one search of the tree, and searches in its first turn
PROBES = 3  # fractional points after such a search
INWARDS = 0.1  # of the way to the relaxation's optimum. On a face of the box, many subgradients are weak
MOST_VARIABLES, FEW_CONSTRAINTS = 200, 50  # for the tree
MOST_OPEN_NODES = 500_000


class MasterSearch:
    def __init__(self, master: IntegerMaster, relaxation: IntegerRelaxation, continuous: Relaxation) -> None:
        self._master, self._relaxation, self._continuous = master, relaxation, continuous
        self._problem = problem = relaxation.problem
        is_plain = len(problem.row_lower) <= FEW_CONSTRAINTS
        is_bounded = (
            not relaxation.box.is_open.any() and abs(np.append(problem.lower, problem.upper)).max() < mixed_integer.HUGE
        )
        is_small = len(problem.integer) > 0 and problem.dimension <= MOST_VARIABLES
        self._suits_tree = self._is_trees_turn = bool(problem.functions) and is_plain and is_bounded and is_small
        self._tree: Tree | None = None
        self._margins: Vector = np.zeros(0)  # the cuts' when the tree last saw them, and the cutoff then
        self._cutoff = np.inf
        self._nodes = FIRST_NODES  # of HiGHS's next turn, to which the tree's is in proportion
        self._fruitless = 0  # searches of the tree, in a row
        self._probes = 0  # that are due
        self.is_under_way = False  # whether the latest search found nothing, but is worth going on with

    def readmit(self, may_reopen: Callable[[Vector], bool]) -> None:
        """Stop excluding the assignments that may beat the incumbent, and that are worth another look."""
        master, cutoff = self._master, self._relaxation.cutoff
        master.excluded = [each for each in master.excluded if each.bound >= cutoff or not may_reopen(each.x)]

    def search(self, gap: float, settled: Settled) -> Solutions:
        """Unsettled solutions that may beat the incumbent, the first of them within `gap` of the best; and a bound."""
        relaxation, problem = self._relaxation, self._problem
        effort = Effort(relaxation.cutoff, gap, min(self._nodes, mixed_integer.MOST_NODES))
        has_bound = relaxation.proof.bound > -np.inf
        found = self._search_tree(effort, settled) if self._is_trees_turn and has_bound else None
        if found is None:
            found = self._master.solve(self._master.box(), effort, settled)
            self._end_turn(found, effort)
        if relaxation.incumbent is None and not found.points and found.is_complete:
            # Infeasibility is claimed only after a second search, which has no objective, reach or presolve to err by.
            return self._master.solve((problem.lower, problem.upper), Effort(presolve=False), settled, any_point=True)
        return found if has_bound else found._replace(bound=-np.inf)  # the box is invented

    def probe(self) -> Vector | None:
        """A fractional point whose cuts would help the tree, if one is due."""
        relaxation, inside = self._relaxation, self._continuous.incumbent
        if not self._probes or self._tree is None or inside is None:
            return None
        self._probes -= 1
        cuts = self._cuts()
        try:
            x = self._valid_tree(cuts, relaxation.cutoff).weakest(cuts, relaxation.cutoff)
        except Unsolved:
            self._tree = x = None  # it has lost the node
        return None if x is None else self._problem.admit(x + INWARDS * (inside - x))

    def _cuts(self) -> Cuts:
        return Cuts.join([self._relaxation.cuts, self._relaxation.truth.cuts])

    def _end_turn(self, found: Solutions, effort: Effort) -> None:
        """HiGHS's."""
        is_fruitless = not (found.points or found.is_complete)
        self.is_under_way = is_fruitless and effort.nodes < mixed_integer.MOST_NODES
        self._nodes = GROWTH * self._nodes if is_fruitless else self._nodes if found.is_complete else FIRST_NODES
        self._is_trees_turn |= self._suits_tree and not found.is_complete

    def _search_tree(self, effort: Effort, settled: Settled) -> Solutions | None:
        """None if it has grown too large or its LP can't be solved, after which HiGHS has every turn."""
        found = None
        if self._tree is None or self._tree.size <= MOST_OPEN_NODES:
            with suppress(Unsolved):
                found = self._unsettled(effort._replace(nodes=TREE_NODES), settled)
        if found is None:
            self._suits_tree = self._is_trees_turn = False
            self._tree = None
            return None
        self.is_under_way = not (found.points or found.is_complete)
        self._probes = 0 if found.is_complete or self._relaxation.cutoff < effort.cutoff else PROBES
        self._fruitless = self._fruitless + 1 if self.is_under_way else 0
        if self._fruitless >= SEARCHES_A_TURN * effort.nodes / FIRST_NODES:
            self._is_trees_turn, self._fruitless = False, 0
        return found

    def _unsettled(self, effort: Effort, settled: Settled) -> Solutions:
        """Settling an assignment may give a better incumbent without a call. That ends the search."""
        relaxation, integer, upper_bound = self._relaxation, self._problem.integer, self._relaxation.upper_bound
        cuts = self._cuts()
        tree = self._valid_tree(cuts, effort.cutoff)
        for _ in range(MOST_SOLVES):
            excluded = {digest(each.x[integer]): each.bound for each in self._master.excluded}
            found = tree.search(cuts, effort, excluded)
            if not found.points or (bound := settled(found.points[0])) is None:
                return found
            self._master.excluded.append(Excluded(found.points[0], bound))
            if relaxation.upper_bound < upper_bound:
                break
        return Solutions([], found.bound, is_complete=False)

    def _valid_tree(self, cuts: Cuts, cutoff: float) -> Tree:
        """A new one if a cut has been loosened or the cutoff has risen, since the old one's nodes relied on those."""
        relaxation, margins = self._relaxation, self._relaxation.pool.margins
        if self._tree is None or cutoff > self._cutoff or (margins[: len(self._margins)] != self._margins).any():
            self._tree = Tree(self._problem, relaxation.model.weights, cuts, self._continuous.near)
        self._margins, self._cutoff = margins, cutoff
        return self._tree
