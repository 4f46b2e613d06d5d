"""The scenario tree. Scenarios that can't yet be told apart in a period share a node, and so its decisions."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from cutplane.smps.core import Core
from cutplane.smps.outcomes import UNKNOWN, Changes, Choice, Distribution


class Node(NamedTuple):
    """`parent` is a place in its subtree, or -1 for the first stage. `changes` are to the numbers of its period."""

    name: str
    period: int
    parent: int
    probability: float
    changes: Changes


class Tree:
    def __init__(self, core: Core, distribution: Distribution, scenarios: dict[Choice, float]) -> None:
        self._core, self._distribution, self._scenarios = core, distribution, scenarios
        self._second_stage = self._parted(list(scenarios), 1)
        self.probabilities = [self._probability(through) for through in self._second_stage]
        self.names = [self._name(str(k), 1, through[0]) for k, through in enumerate(self._second_stage, start=1)]

    def subtrees(self) -> Iterator[list[Node]]:
        """Each node of the second stage, with all that follow it. A node comes after its parent."""
        period_of = cache(lambda position: max(self._core.period(position), 1))
        for number, scenarios in enumerate(self._second_stage, start=1):
            nodes: list[Node] = []
            waiting = [(str(number), 1, -1, scenarios)]
            for path, period, parent, through in waiting:
                changes = self._changes(through)
                if len(self._core.periods) > 2:
                    changes = {position: value for position, value in changes.items() if period_of(position) == period}
                if period + 1 < len(self._core.periods):
                    children = enumerate(self._parted(through, period + 1), start=1)
                    waiting += [(f"{path}.{k}", period + 1, len(nodes), own) for k, own in children]
                nodes.append(
                    Node(self._name(path, period, through[0]), period, parent, self._probability(through), changes)
                )
            yield nodes

    def _parted(self, scenarios: list[Choice], period: int) -> list[list[Choice]]:
        """Those through each node of the period."""
        parts = defaultdict(list)
        for choice in scenarios:
            parts[self._distribution.known(choice, period)].append(choice)
        return list(parts.values())

    def _probability(self, scenarios: list[Choice]) -> float:
        return math.fsum(map(self._scenarios.__getitem__, scenarios))

    def _changes(self, scenarios: list[Choice]) -> Changes:
        """The scenarios through a node agree on its numbers, but for costs that come later. Those count on average."""
        changes = self._distribution.changes(scenarios[0])
        if self._distribution.late_costs and len(scenarios) > 1:
            stated = {position: self._core.value(position) for position in self._distribution.late_costs}
            total, means = self._probability(scenarios), dict.fromkeys(stated, 0.0)
            for choice in scenarios:
                own, share = self._distribution.changes(choice), self._scenarios[choice] / total
                for position, value in stated.items():
                    means[position] += share * own.get(position, value)
            changes |= means
        return changes

    def _name(self, path: str, period: int, choice: Choice) -> str:
        """That of the first scenario through it, if they have names. Otherwise its path, as in 2.1."""
        if not self._distribution.scenario_names:
            return path
        [first] = self._distribution.known(choice, period)
        return "ROOT" if first == UNKNOWN else self._distribution.scenario_names[first]
