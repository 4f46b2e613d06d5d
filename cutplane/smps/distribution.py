"""Read the stoch file as independent random vectors."""

import math
from pathlib import Path

from cutplane.errors import DocumentError
from cutplane.smps.core import OBJECTIVE, Core, Position
from cutplane.smps.files import Line, Section, read_sections
from cutplane.smps.outcomes import UNKNOWN, Changes, Choice, Distribution, Outcome
from cutplane.smps.periods import period_named

__all__ = ["PROBABILITY_ROUNDING", "Changes", "Choice", "Distribution", "Outcome", "read_distribution"]

# Probabilities are often written to a few digits, as three times 0.333. A sum further from 1 is a mistake.
PROBABILITY_ROUNDING = 2e-3
_EXACT = 1e-8
_SCENARIOS = "the scenarios"


def read_distribution(path: Path, core: Core) -> Distribution:
    reader = _Reader(core)
    readers = {"INDEP": reader.read_independent, "BLOCKS": reader.read_blocks, "SCENARIOS": reader.read_scenarios}
    for section in read_sections(path, "STOCH", readers):
        _check_heading(section.heading)
        readers[section.heading.keyword](section)
    if _SCENARIOS in reader.vectors and len(reader.vectors) > 1:
        raise DocumentError(f"{path}: SCENARIOS can't be combined with INDEP or BLOCKS")
    certain = reader.take_first_stage()
    vectors, notes = _normalised(path, reader.vectors)
    return Distribution(vectors, notes, certain, reader.late_costs, list(reader.scenarios))


def _check_heading(heading: Line) -> None:
    for word in map(str.upper, heading.words[1:]):
        if word in ("ADD", "MULTIPLY"):
            raise heading.error(f"{word} is not supported; give the values that replace the core file's")
        if word not in ("DISCRETE", "REPLACE"):
            raise heading.error(f"the distribution {word[:40]} is not supported; only DISCRETE is")


def _normalised(path: Path, vectors: dict[str, list[Outcome]]) -> tuple[list[list[Outcome]], list[str]]:
    """Each vector's probabilities sum to 1, and none is 0: what can't happen must not restrict the first stage."""
    if not vectors:
        return [], [f"{path.name} lists no random data, so the core file is the only scenario"]
    totals = {name: math.fsum(outcome.probability for outcome in outcomes) for name, outcomes in vectors.items()}
    worst = max(totals, key=lambda name: abs(totals[name] - 1))
    summary = f"the probabilities of {worst} sum to {totals[worst]:.9g}"
    if abs(totals[worst] - 1) > PROBABILITY_ROUNDING:
        hint = "; each is that of a whole scenario, not of its branch" if worst == _SCENARIOS else ""
        raise DocumentError(f"{path}: {summary}, not 1{hint}")
    scaled = [
        [each._replace(probability=each.probability / totals[name]) for each in outcomes if each.probability]
        for name, outcomes in vectors.items()
    ]
    return scaled, [f"{summary}; such sums were scaled to 1"] if abs(totals[worst] - 1) > _EXACT else []


class _Reader:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.vectors: dict[str, list[Outcome]] = {}  # by the words that a message uses for each
        self.scenarios: dict[str, Outcome] = {}
        self.late_costs: set[Position] = set()
        self._root = Outcome(1.0, {}, (UNKNOWN,) * len(core.periods))
        self._vector_at: dict[Position, str] = {}
        self._first_stage: dict[Position, Line] = {}  # the numbers of its constraints, and where each is first given
        # Every scenario names the same columns and rows, so what a name means, and its period, are found once.
        self._places: dict[tuple[str, str, str], tuple[Position, int]] = {}
        # The outcome that is being read, and the numbers that its own lines give.
        self._outcome, self._parent, self._vector, self._period = self._root, self._root, "", 0
        self._given: Changes = {}

    def read_independent(self, section: Section) -> None:
        """COLUMN ROW value [period] probability. With no period, it is known in that of its row."""
        for line in section.lines:
            if is_bound := self._core.is_bound(line):
                line = self._without_set(line)
            if len(line.words) not in (4, 5):
                raise line.error("expected a column, a row, a value, perhaps a period, and a probability")
            first, second = line.words[:2]
            position = (
                self._core.bound_positions(line, second)[0] if is_bound else self._core.position(line, first, second)
            )
            period = self._period_named(line, 3) if len(line.words) == 5 else max(self._core.period(position), 1)
            self._open(line, self._named(f"the entry {' '.join(self._core.names(position))}", period), period, -1)
            self._read_entries(Line(line.path, line.number, line.words[:3]))

    def read_blocks(self, section: Section) -> None:
        """BL name period probability, and then entries. Those left out are as in the block's first outcome."""
        self._vector = ""
        for line in section.lines:
            if line.words[0].upper() != "BL" and self._vector:
                self._read_entries(line)
                continue
            if line.keyword != "BL" or len(line.words) != 4:
                raise line.error("expected a line that begins with BL, then the block's name, period and probability")
            period = self._period_named(line, 2)
            self._open(line, self._named(f"the block {line.words[1]}", period), period, 3)
            self._outcome.changes.update(self.vectors[self._vector][0].changes)

    def read_scenarios(self, section: Section) -> None:
        """SC name parent probability period, and then entries. Those left out are as in the parent."""
        self._vector = ""
        for line in section.lines:
            if line.words[0].upper() != "SC" and self._vector:
                self._read_entries(line)
                continue
            if line.keyword != "SC" or len(line.words) != 5:
                raise line.error("expected a line that begins with SC, then a name, parent, probability and period")
            _, name, parent, _, _ = line.words
            if name in self.scenarios:
                raise line.error(f"there is already a scenario named {name[:40]}")
            if parent not in self.scenarios and parent.strip("'\"").upper() != "ROOT":
                raise line.error(f"the parent {parent[:40]} is neither ROOT nor an earlier scenario")
            self._open(line, _SCENARIOS, self._period_named(line, 4), 3, self.scenarios.get(parent))
            self.scenarios[name] = self._outcome

    def take_first_stage(self) -> Changes:
        """Remove the numbers of its constraints from the outcomes, and return those that are not the core file's."""
        certain: Changes = {}
        for position, line in self._first_stage.items():
            stated = self._core.value(position)
            values = {outcome.changes.pop(position, stated) for outcome in self.vectors[self._vector_at[position]]}
            if len(values) > 1:
                raise self._too_late(line, position)
            if values != {stated}:
                certain[position] = values.pop()
        return certain

    def _open(self, line: Line, vector: str, period: int, probability_at: int, parent: Outcome | None = None) -> None:
        """Begin an outcome that is like its parent before the period."""
        probability = line.value(probability_at)
        if not 0 <= probability <= 1:
            raise line.error(f"the probability {probability:g} is not between 0 and 1")
        outcomes = self.vectors.setdefault(vector, [])
        if period == 0 and outcomes and vector != _SCENARIOS:
            raise line.error(f"{self._core.periods[0]} is the first period, which can have only one outcome")
        self._vector, self._period, self._parent = vector, period, parent or self._root
        shared = self._parent.history[: max(period, 1)]
        history = shared + (len(outcomes),) * (len(self._core.periods) - len(shared))
        self._outcome = Outcome(probability, self._parent.changes.copy(), history)
        self._given = {}
        outcomes.append(self._outcome)

    def _read_entries(self, line: Line) -> None:
        """COLUMN ROW value [ROW value], or KIND [set] COLUMN value for a bound."""
        words = line.words
        if self._core.is_bound(line):
            line = self._without_set(line)
            if len(line.words) != 3:
                raise line.error("expected a kind of bound, a set's name, a column and a value")
            for position in self._core.bound_positions(line, line.words[1]):
                self._set(line, *self._claim(line, position), line.value(2))
            return
        if len(words) not in (3, 5):
            raise line.error("expected a column, and then one or two rows, each with a value")
        for at in range(1, len(words), 2):
            if (key := (self._vector, words[0], words[at])) not in self._places:
                self._places[key] = self._claim(line, self._core.position(line, words[0], words[at]))
            position, period = self._places[key]
            self._set(line, position, period, line.value(at + 1))

    def _claim(self, line: Line, position: Position) -> tuple[Position, int]:
        if self._vector_at.setdefault(position, self._vector) != self._vector:
            raise line.error(f"this number is already random, as part of {self._vector_at[position]}")
        period = self._core.period(position)
        if position.row == OBJECTIVE:
            return position, max(period, 1)  # each subproblem has its own costs for the first stage
        if period == 0:
            self._first_stage.setdefault(position, line)
        return position, period

    def _set(self, line: Line, position: Position, period: int, value: float) -> None:
        if self._given.setdefault(position, value) != value:
            raise line.error(f"{' '.join(self._core.names(position))} already has another value in this outcome")
        if period < self._period and value != self._earlier(position):
            if position.row != OBJECTIVE:
                raise self._too_late(line, position)
            self.late_costs.add(position)
        self._outcome.changes[position] = value

    def _earlier(self, position: Position) -> float:
        return self._parent.changes[position] if position in self._parent.changes else self._core.value(position)

    def _too_late(self, line: Line, position: Position) -> DocumentError:
        name, periods, period = self._core.names(position)[1], self._core.periods, self._core.period(position)
        if period == 0:
            return line.error(f"{name} is in the first stage, whose constraints and bounds can't be random")
        return line.error(
            f"{name} is in the period {periods[period]}, so its numbers must be known by then, but this one becomes "
            f"known in {periods[self._period]}; give this outcome the earlier period"
        )

    def _named(self, vector: str, period: int) -> str:
        """Blocks of different periods may have the same name."""
        return vector if period == 1 else f"{vector} in {self._core.periods[period]}"

    def _period_named(self, line: Line, at: int) -> int:
        return period_named(line, line.words[at], self._core.periods)

    def _without_set(self, bound: Line) -> Line:
        kind, *rest = bound.words
        has_set = len(rest) > 2 and (rest[0] not in self._core.columns or rest[1] in self._core.columns)
        return Line(bound.path, bound.number, [kind, *rest[has_set:]])
