"""Read the stoch file as independent random vectors, and list or sample the scenarios that they make together.

Each entry of INDEP is a vector of one number, each block of BLOCKS is a vector, and all of SCENARIOS is one vector.
"""

import math
import random
from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, product
from pathlib import Path
from typing import NamedTuple

from cutplane.errors import DocumentError
from cutplane.formats.mps import BOUND_KINDS
from cutplane.smps.core import Core, Position
from cutplane.smps.files import Line, Section, read_sections

# Probabilities are often written to a few digits, as three times 0.333. A sum further from 1 is a mistake.
PROBABILITY_ROUNDING = 2e-3
_EXACT = 1e-9

Changes = dict[Position, float]
Choice = tuple[int, ...]  # the index of an outcome of each vector


class Outcome(NamedTuple):
    probability: float
    changes: Changes


class Distribution(NamedTuple):
    vectors: list[list[Outcome]]
    notes: list[str]

    @property
    def scenario_count(self) -> int:
        return math.prod(map(len, self.vectors))

    def every_choice(self) -> dict[Choice, float]:
        """Each scenario, with its probability."""
        choices = product(*(range(len(outcomes)) for outcomes in self.vectors))
        return {choice: math.prod(outcome.probability for outcome in self._outcomes(choice)) for choice in choices}

    def sample(self, size: int, seed: int) -> dict[Choice, float]:
        """Independent draws, each with its share of the sample. Python keeps `random()` the same in every version."""
        uniform = random.Random(seed).random
        thresholds = [list(accumulate(outcome.probability for outcome in outcomes[:-1])) for outcomes in self.vectors]
        draws = Counter(tuple(bisect(own, uniform()) for own in thresholds) for _ in range(size))
        return {choice: times / size for choice, times in draws.items()}

    def changes(self, choice: Choice) -> Changes:
        return {position: value for outcome in self._outcomes(choice) for position, value in outcome.changes.items()}

    def _outcomes(self, choice: Choice) -> Iterator[Outcome]:
        return (outcomes[index] for outcomes, index in zip(self.vectors, choice, strict=True))


def read_distribution(path: Path, core: Core) -> Distribution:
    reader = _Reader(core)
    readers = {"INDEP": reader.read_independent, "BLOCKS": reader.read_blocks, "SCENARIOS": reader.read_scenarios}
    sections = read_sections(path, "STOCH", readers)
    for section in sections:
        _check_heading(section.heading)
        readers[section.heading.keyword](section)
    kinds = {section.heading.keyword for section in sections}
    if "SCENARIOS" in kinds and len(kinds) > 1:
        raise DocumentError(f"{path}: SCENARIOS can't be combined with INDEP or BLOCKS")
    if not reader.vectors:
        raise DocumentError(f"{path}: it lists no random data")
    return _normalised(path, reader.vectors)


def _check_heading(heading: Line) -> None:
    for word in map(str.upper, heading.words[1:]):
        if word in ("ADD", "MULTIPLY"):
            raise heading.error(f"{word} is not supported; give the values that replace the core file's")
        if word not in ("DISCRETE", "REPLACE"):
            raise heading.error(f"the distribution {word[:40]} is not supported; only DISCRETE is")


def _normalised(path: Path, vectors: dict[str, list[Outcome]]) -> Distribution:
    """Each vector's probabilities sum to 1, and none is 0: what can't happen must not restrict the first stage."""
    totals = {name: math.fsum(outcome.probability for outcome in outcomes) for name, outcomes in vectors.items()}
    worst = max(totals, key=lambda name: abs(totals[name] - 1))
    summary = f"the probabilities of {worst} sum to {totals[worst]:.9g}"
    if abs(totals[worst] - 1) > PROBABILITY_ROUNDING:
        raise DocumentError(f"{path}: {summary}, not 1")
    return Distribution(
        [
            [Outcome(probability / totals[name], changes) for probability, changes in outcomes if probability]
            for name, outcomes in vectors.items()
        ],
        [f"{summary}; such sums were scaled to 1"] if abs(totals[worst] - 1) > _EXACT else [],
    )


class _Reader:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.vectors: dict[str, list[Outcome]] = {}  # by the words that a message uses for each
        self._positions: dict[tuple[str, str], Position] = {}  # of each column and row, which every scenario names
        self._vector_at: dict[Position, str] = {}
        self._scenarios: dict[str, Changes] = {}

    def read_independent(self, section: Section) -> None:
        """COLUMN ROW value [period] probability"""
        for line in section.lines:
            self._refuse_bound(line)
            if len(line.words) not in (4, 5):
                raise line.error("expected a column, a row, a value, perhaps a period, and a probability")
            if len(line.words) == 5:
                self._check_period(line, line.words[3], self._core.periods[1:])
            position = self._core.position(line, *line.words[:2])
            vector = f"the entry {line.words[0]} {line.words[1]}"
            self._claim(line, position, line.value(2), vector)
            self._add(line, vector, -1, {position: line.value(2)})

    def read_blocks(self, section: Section) -> None:
        """BL name period probability, and then entries. Those left out are as in the block's first outcome."""
        for opening, lines in _outcomes_in(section, "BL"):
            if len(opening.words) != 4:
                raise opening.error("expected BL, the block's name, its period and a probability")
            self._check_period(opening, opening.words[2], self._core.periods[1:])
            vector = f"the block {opening.words[1]}"
            inherited = self.vectors[vector][0].changes if vector in self.vectors else {}
            self._add(opening, vector, 3, inherited | self._entries(lines, vector))

    def read_scenarios(self, section: Section) -> None:
        """SC name parent probability period, and then entries. Those left out are as in the parent."""
        vector = "the scenarios"
        for opening, lines in _outcomes_in(section, "SC"):
            if len(opening.words) != 5:
                raise opening.error("expected SC, the scenario's name, its parent, a probability and a period")
            _, name, parent, _, period = opening.words
            self._check_period(opening, period, self._core.periods)
            if name in self._scenarios:
                raise opening.error(f"there is already a scenario named {name[:40]}")
            if parent not in self._scenarios and parent.strip("'\"").upper() != "ROOT":
                raise opening.error(f"the parent {parent[:40]} is neither ROOT nor an earlier scenario")
            self._scenarios[name] = self._scenarios.get(parent, {}) | self._entries(lines, vector)
            self._add(opening, vector, 3, self._scenarios[name])

    def _entries(self, lines: list[Line], vector: str) -> Changes:
        """COLUMN ROW value [ROW value]"""
        changes: Changes = {}
        for line in lines:
            self._refuse_bound(line)
            if len(line.words) not in (3, 5):
                raise line.error("expected a column, and then one or two rows, each with a value")
            for at in range(1, len(line.words), 2):
                if (names := (line.words[0], line.words[at])) not in self._positions:
                    self._positions[names] = self._core.position(line, *names)
                position, value = self._positions[names], line.value(at + 1)
                if changes.setdefault(position, value) != value:
                    raise line.error(f"{line.words[0]} {line.words[at]} already has another value in this outcome")
                self._claim(line, position, value, vector)
        return changes

    def _add(self, line: Line, vector: str, probability_at: int, changes: Changes) -> None:
        probability = line.value(probability_at)
        if not 0 <= probability <= 1:
            raise line.error(f"the probability {probability:g} is not between 0 and 1")
        second_stage = {position: value for position, value in changes.items() if not self._is_first_stage(position)}
        self.vectors.setdefault(vector, []).append(Outcome(probability, second_stage))

    def _claim(self, line: Line, position: Position, value: float, vector: str) -> None:
        if self._vector_at.setdefault(position, vector) != vector:
            raise line.error(f"this number is already random, as part of {self._vector_at[position]}")
        if self._is_first_stage(position) and value != self._core.value(position):
            row = self._core.model.row_names[position.row]
            raise line.error(f"the row {row} is in the first stage, whose constraints can't be random")

    def _is_first_stage(self, position: Position) -> bool:
        return 0 <= position.row < self._core.first_rows

    def _check_period(self, line: Line, period: str, allowed: tuple[str, ...]) -> None:
        if period.upper() not in map(str.upper, allowed):
            raise line.error(f"the period is {period[:40]!r}, but the time file calls the second stage {allowed[-1]}")

    def _refuse_bound(self, line: Line) -> None:
        if line.keyword in BOUND_KINDS and line.words[0] not in self._core.model.column_names:
            raise line.error("random bounds are not supported; write the bound as a row with a random right side")


def _outcomes_in(section: Section, keyword: str) -> list[Section]:
    """Each line that opens an outcome, with the entries after it."""
    outcomes: list[Section] = []
    for line in section.lines:
        if line.keyword == keyword:
            outcomes.append(Section(line, []))
        elif not outcomes:
            raise line.error(f"expected a line that begins with {keyword}")
        else:
            outcomes[-1].lines.append(line)
    return outcomes
