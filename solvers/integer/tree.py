"""Branch and bound on the master, in one tree that is kept from search to search.

HiGHS must begin again after each new cut. But a cut only raises bounds, so a node that was ruled out stays so, and the
next search can go on from the open ones. Each search dives from the node with the least bound, branches by
pseudocosts, and fixes variables by their reduced costs.
"""

import heapq
from collections.abc import Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from solvers.integer.mixed_integer import Effort, Solutions
from solvers.integer.node_program import NodeProgram, Unsolved, Vertex
from solvers.problem.arrays import Vector
from solvers.problem.cuts import Cuts
from solvers.problem.problem import Problem
from solvers.rounds.backtracking import digest

WHOLE = 1e-9  # a variable this near a whole number is not branched on
SLACK = 0.1  # of the way from a node's bound to the cutoff; a row that the LP breaks by less is not worth adding
EXACT = 0.01  # of the allowed gap, for the same
MOST_ROUNDS, MOST_INTEGRAL_ROUNDS = 5, 1000  # of adding rows at a node
RELIABLE = 2  # trials of a branch, before its pseudocost is trusted
MOST_STALE = 50  # nodes that are solved again, to find the one whose bound is really the least
MOST_POINTS = 10  # kept for the next search


class Branch(NamedTuple):
    side: int  # 0 for down, and 1 for up
    variable: int
    distance: float  # from the parent's solution


class Node(NamedTuple):
    bound: float
    number: int
    box: Vector  # the integer variables' lower and upper bounds
    branch: Branch | None = None  # that made it


class Tree:
    def __init__(self, problem: Problem, weights: Vector, cuts: Cuts, near: Vector) -> None:
        self._problem, self._integer = problem, problem.integer
        self._program = NodeProgram(problem, weights, cuts, near)
        self._numbers = count()
        box = np.array([np.ceil(problem.lower[self._integer]), np.floor(problem.upper[self._integer])])
        box = box.astype(np.min_scalar_type(-int(abs(box).max()) - 2))  # there may be very many
        self._open = [self._node(-np.inf, box)] if (box[0] <= box[1]).all() else []
        self._waiting: list[Node] = []  # for the next search, since their solutions are integral
        self._points: dict[str, tuple[float, Vector]] = {}  # those solutions and their values, by assignment
        self._gains, self._trials = np.zeros((2, 2, len(self._integer)))  # of branching down and up, for each unit

    @property
    def size(self) -> int:
        return len(self._open)

    def search(self, cuts: Cuts, effort: Effort, excluded: Mapping[str, float]) -> Solutions:
        """`excluded` has a bound for each assignment not to return. The cutoff may never rise. Raises Unsolved."""
        program, cutoff = self._program, effort.cutoff
        program.use(cuts)
        earlier = ((key, program.value(x), x) for key, (_, x) in self._points.items() if key not in excluded)
        self._points = {key: (value, x) for key, value, x in earlier if value < cutoff}
        while self._waiting:
            heapq.heappush(self._open, self._waiting.pop())
        last = program.solves + effort.nodes
        while not (is_complete := self._least_open() >= self._limit(effort)) and program.solves < last:
            node: Node | None = heapq.heappop(self._open)
            while node:
                node = self._visit(node, effort, excluded)
        self._points = dict(sorted(self._points.items(), key=lambda item: item[1][0])[:MOST_POINTS])
        bound = min(cutoff, self._least_open(), *(node.bound for node in self._waiting))
        return Solutions([x for _, x in self._points.values()], bound, is_complete)

    def weakest(self, cuts: Cuts, cutoff: float) -> Vector | None:
        """The solution at the open node with the least bound, once these cuts are counted. Raises Unsolved."""
        self._program.use(cuts)
        for _ in range(MOST_STALE):
            if not self._open:
                return None
            node = heapq.heappop(self._open)
            vertex = self._solve(node.box, cutoff, cutoff)
            if vertex.bound < cutoff:
                is_least = vertex.bound <= self._least_open()
                heapq.heappush(self._open, self._node(max(node.bound, vertex.bound), node.box))
                if is_least:
                    break
        return vertex.x if vertex.bound < cutoff else None

    def _least_open(self) -> float:
        return self._open[0].bound if self._open else np.inf

    def _limit(self, effort: Effort) -> float:
        """A node whose bound reaches this is of no use to the present search."""
        return min([effort.cutoff, *(value - effort.gap for value, _ in self._points.values())])

    def _visit(self, node: Node, effort: Effort, excluded: Mapping[str, float]) -> Node | None:
        """Returns the child to go on with."""
        limit = self._limit(effort)
        vertex = self._solve(node.box, limit, effort.cutoff)
        if node.branch:
            self._observe(node.branch, vertex.bound - node.bound)
        if (bound := max(node.bound, vertex.bound)) >= effort.cutoff:
            return None
        box = self._narrowed(node.box, vertex, effort.cutoff)
        values = vertex.x[self._integer]
        if self._is_integral(vertex):
            x = vertex.x.copy()
            x[self._integer] = values = np.round(values) + 0.0
            if (key := digest(values)) not in excluded:
                self._points[key] = (vertex.bound, x)
            if key not in excluded or (box[0] == box[1]).all():
                if (bound := max(bound, excluded.get(key, -np.inf))) < effort.cutoff:
                    self._waiting.append(self._node(bound, box))
                return None
            variable = int(np.argmax((box[0] < box[1]) * (1 + self._pseudocosts().sum(axis=0))))
            split = min(values[variable], box[1, variable] - 1)
        elif bound >= limit:
            heapq.heappush(self._open, self._node(bound, box))
            return None
        else:
            variable = self._choose(box, vertex)
            split = np.floor(values[variable])
        down, up = (self._node(bound, *child) for child in _children(box, variable, values[variable], split))
        first, second = (up, down) if values[variable] - split > 0.5 else (down, up)
        heapq.heappush(self._open, second)
        return first

    def _solve(self, box: Vector, limit: float, cutoff: float) -> Vertex:
        """With rows added until an integral solution has its true model value."""
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        lower[self._integer], upper[self._integer] = box
        for rounds in count():
            vertex = self._program.solve(lower, upper)
            if self._is_integral(vertex) and vertex.bound < cutoff:
                if rounds > MOST_INTEGRAL_ROUNDS:
                    raise Unsolved
                slack = 0.0
            elif vertex.bound < limit and rounds < MOST_ROUNDS:
                slack = SLACK * (limit - vertex.bound) if limit < np.inf else 0.0
            else:
                break
            if not self._program.tighten(vertex, slack + EXACT * self._problem.stop.gap_allowed(vertex.bound)):
                break
        return vertex

    def _choose(self, box: Vector, vertex: Vertex) -> int:
        """The variable whose two branches promise most. Where that is unknown, both are tried."""
        values = vertex.x[self._integer]
        distances = np.array([values - np.floor(values), np.ceil(values) - values])
        is_fractional = distances.min(axis=0) > WHOLE
        for variable in np.flatnonzero(is_fractional & (self._trials.min(axis=0) < RELIABLE)).tolist():
            for child, branch in _children(box, variable, values[variable], np.floor(values[variable])):
                self._observe(branch, self._solve(child, -np.inf, -np.inf).bound - vertex.bound)
        gains = self._pseudocosts() * distances
        scores = np.maximum(gains, 1e-6 * gains.max()).prod(axis=0)
        return int(np.argmax(np.where(is_fractional, scores, -1.0)))

    def _observe(self, branch: Branch, gain: float) -> None:
        side, variable, distance = branch
        if distance > WHOLE:
            usual = self._pseudocosts().max() if gain == np.inf else max(gain, 0.0) / distance
            self._gains[side, variable] += usual
            self._trials[side, variable] += 1

    def _pseudocosts(self) -> Vector:
        return np.asarray(self._gains / np.maximum(self._trials, 1))

    def _is_integral(self, vertex: Vertex) -> bool:
        values = vertex.x[self._integer]
        return bool(abs(values - np.round(values)).max() <= WHOLE)

    def _narrowed(self, box: Vector, vertex: Vertex, cutoff: float) -> Vector:
        """Without the values at which the proof's plane reaches the cutoff."""
        slope = vertex.slope[self._integer]
        steps = np.floor((cutoff - vertex.bound) / abs(slope))
        lower = np.where(slope < 0, np.maximum(box[0], box[1] - steps), box[0])
        upper = np.where(slope > 0, np.minimum(box[1], box[0] + steps), box[1])
        return np.array([lower, upper], box.dtype)

    def _node(self, bound: float, box: Vector, branch: Branch | None = None) -> Node:
        return Node(bound, -next(self._numbers), box, branch)  # of equal bounds, the newest goes first


def _children(box: Vector, variable: int, value: float, split: float) -> list[tuple[Vector, Branch]]:
    down, up = box.copy(), box.copy()
    down[1, variable], up[0, variable] = split, split + 1
    return [(down, Branch(0, variable, value - split)), (up, Branch(1, variable, split + 1 - value))]
