"""Random programs of three to five stages, written as SMPS in many ways, and their optima by HiGHS.

The whole model is built from the scenarios as they were drawn, with no use of the reader: every scenario has all the
rows, and two scenarios share a variable if they have the same past in its period.
"""

import itertools
import math
import operator
import random
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from cutplane import smps
from cutplane.models import BoundsEvent

COST, SIDE, LOWER, UPPER = "COST", "B", "LO", "UP"
STYLES = ["SCENARIOS", "INDEP", "BLOCKS", "SCENARIOS", "MIXED", "SCENARIOS", "BLOCKS"]
MOST_SCENARIOS, WIDTH, PENALTY = 48, 4.0, 25.0


class Scenario(NamedTuple):
    probability: float
    numbers: dict  # all of them, by (column, row) or (kind of bound, column)
    past: tuple  # for each period


class RandomTree:
    """Columns and rows are known by their names. With `integers`, the first stage is binary and some later ones are."""

    def __init__(self, seed, integers=False):
        self._rng = rng = random.Random(seed)
        self.periods = [rng.choice(["PERIOD{}", "STAGE-{}", "t{}"]).format(t + 1) for t in range(rng.randint(3, 5))]
        self.sign, self._unit = rng.choice([1, 1, -1]), rng.choice([1, 1, 1, 1000, 0.01])
        self._spread = rng.choice([0.7, 0.7, 2.5])
        self.period_of, self.columns, self.kinds, self.ranges, self.whole = {}, [], {}, {}, set()
        self.core, self._may_vary = {(SIDE, COST): rng.choice([0, 7.5])}, [(SIDE, COST)]
        self._draw_core(integers)
        rng.shuffle(self._may_vary)
        style = "NONE" if seed % 50 == 49 else STYLES[seed % len(STYLES)]
        self._stoch, self.scenarios = self._tree() if style == "SCENARIOS" else self._independent(style)

    def _draw_core(self, integers):
        """The rows hold at `point`. Some have a dear way to be missed, and the others may need feasibility cuts."""
        rng, point = self._rng, {}
        is_binary, elastic = integers or rng.random() < 0.15, rng.choice([1, 0.8, 0.5])
        for t in range(len(self.periods)):
            own = [f"X{t}_{k}" for k in range(rng.randint(1, 4))]
            for name in own:
                is_whole = is_binary if t == 0 else integers and rng.random() < 0.6
                lower, upper = (0, 1 if t == 0 else 3) if is_whole else rng.choice([(0, 6), (0, 9), (-4, 5), (1, 8)])
                cost = rng.randint(-6, 6)
                is_open = cost > 2 and not is_whole  # no outcome makes its cost negative
                self._add_column(name, t, cost, lower, math.inf if is_open else upper)
                point[name] = rng.randint(lower, upper)
                self.whole |= {name} if is_whole else set()
                bound = LOWER if is_open else rng.choice([LOWER, UPPER])
                self._may_vary += [(name, COST), *[(bound, name)] * (t > 0 and not is_whole)]
            for row in [f"R{t}_{k}" for k in range(rng.choice([0, 1, 1, 2, 2, 3]))]:
                kind = self.kinds[row] = rng.choice("GLLE" if t else "GL")
                self.period_of[row] = t
                for name in point:
                    if rng.random() < (0.7 if self.period_of[name] >= t - 1 else 0.2):
                        self.core[name, row] = rng.choice([-3, -2, -1, 1, 1, 2, 0.5])
                activity = sum(self.core.get((name, row), 0) * value for name, value in point.items())
                self.core[SIDE, row] = activity + {"G": -2, "L": 2, "E": 0}[kind]
                if rng.random() < 0.2:
                    self.ranges[row] = rng.choice([WIDTH, -WIDTH])
                if t:
                    self._may_vary += [(SIDE, row), (rng.choice(list(point)), row)]
                for sign in (1, -1) if t and rng.random() < elastic else ():
                    self._add_column(name := f"S{row}{'PM'[sign < 0]}", t, PENALTY, 0, math.inf)
                    self.core[name, row] = sign

    def _add_column(self, name, period, cost, lower, upper):
        self.columns.append(name)
        self.period_of[name] = period
        self.core |= {(name, COST): self.sign * self._unit * cost, (LOWER, name): lower, (UPPER, name): upper}

    def _period(self, place):
        return self.period_of.get(place[0], 0) if place[1] == COST else self.period_of[place[1]]

    def _known_in(self, period):
        """Its own numbers, perhaps some later ones, and perhaps some earlier costs."""
        early, late = self._rng.random() < 0.3, self._rng.random() < 0.3
        return [
            place
            for place in self._may_vary
            if self._period(place) == period or (early if self._period(place) > period else late and place[1] == COST)
        ]

    def _value(self, place):
        step = self._rng.randint(-4, 4) / 2
        size = self._unit if place[1] == COST else self._spread if place[0] == SIDE else 0.7
        return self.core.get(place, 0) + step * size

    def _probabilities(self, count):
        weights = [self._rng.choice([1, 1, 2, 3, 5, 0.01]) for _ in range(count)]
        weights[-1] *= count == 1 or self._rng.random() > 0.1
        return [weight / sum(weights) for weight in weights]

    def _independent(self, style):
        rng, vectors, sections = self._rng, [], {"INDEP": [], "BLOCKS": []}
        later = list(range(1, len(self.periods))) * (style != "NONE")
        for period in rng.sample(later, len(later)) + rng.sample(later, len(later) // 2):
            count, section = rng.randint(1, 3), rng.choice(list(sections)) if style == "MIXED" else style
            places = self._known_in(period)[: 1 if section == "INDEP" else rng.randint(1, 4)]
            if not places or count * math.prod(map(len, vectors)) > MOST_SCENARIOS:
                continue
            self._may_vary = [place for place in self._may_vary if place not in places]
            is_implied = period == max(self._period(places[0]), 1) and rng.random() < 0.5
            outcomes = []
            for probability in self._probabilities(count):
                given = {place: self._value(place) for place in places if not outcomes or rng.random() < 0.8}
                if section == "INDEP":
                    given = given or outcomes[0][1]
                    when = "" if is_implied else self.periods[period]
                    sections[section] += [f"{self._lines(given)[0]}  {when}  {probability!r}"]
                else:
                    sections[section] += [f" BL V{len(vectors)} {self.periods[period]} {probability!r}"]
                    sections[section] += self._lines(given)
                outcomes.append((probability, (outcomes[0][1] if outcomes else {}) | given, period))
            vectors.append(outcomes)
        scenarios = []
        for choice in itertools.product(*map(enumerate, vectors)):
            numbers = self.core | {place: value for _, (_, own, _) in choice for place, value in own.items()}
            past = tuple(tuple(k for k, (_, _, known) in choice if known <= t) for t in range(len(self.periods)))
            scenarios.append(Scenario(math.prod(outcome[0] for _, outcome in choice), numbers, past))
        return [line for name, lines in sections.items() if lines for line in (f"{name}  DISCRETE", *lines)], scenarios

    def _tree(self):
        """Its nodes have different numbers of children. One path may begin with the core file's own numbers."""
        rng = self._rng
        first_sides = [(SIDE, row) for row in self.kinds if self.period_of[row] == 0 and rng.random() < 0.3]
        scenarios = [Scenario(1.0, self.core | {place: self._value(place) for place in first_sides}, ((),))]
        as_core = 0 if first_sides else rng.randrange(len(self.periods) - 1)  # up to this period
        for period in range(1, len(self.periods)):
            places, parents, scenarios = self._known_in(period), scenarios, []
            for probability, numbers, past in parents:
                count = rng.randint(1 + (period == 1), 3) if len(parents) * 3 <= MOST_SCENARIOS else 1
                for k, share in enumerate(self._probabilities(count)):
                    path = (*past[-1], k)
                    varied = [] if period <= as_core and not any(path) else places
                    changes = {place: self._value(place) for place in varied if rng.random() < 0.6}
                    scenarios.append(Scenario(probability * share, numbers | changes, (*past, path)))
        if rng.random() < 0.5:
            rng.shuffle(scenarios)
        core_path = Scenario(0, self.core, tuple((0,) * t if t <= as_core else None for t in range(len(self.periods))))
        return ["SCENARIOS" + rng.choice(["", "  DISCRETE"]), *self._branches(scenarios, core_path)], scenarios

    def _branches(self, scenarios, root):
        """Each scenario branches from any earlier one that it follows for longest."""
        rng, earlier = self._rng, {self._rng.choice(["ROOT", "'ROOT'"]): root}
        in_full = rng.random() < 0.3
        for number, scenario in enumerate(scenarios, start=1):
            shared = {name: sum(map(operator.eq, scenario.past, other.past)) for name, other in earlier.items()}
            period = max(shared.values())
            parent = rng.choice([name for name in shared if shared[name] == period])
            inherited = earlier[parent].numbers
            given = {place: value for place, value in scenario.numbers.items() if value != inherited.get(place, 0)}
            if in_full:
                given |= {place: scenario.numbers.get(place, 0) for place in self._may_vary}
            given |= {place: 0 for place in inherited if place not in scenario.numbers}
            if any(self._period(place) == 0 and place[1] != COST for place in given) or (number, period) == (1, 1):
                period = 0
            yield f" SC SCEN{number}  {parent}  {scenario.probability!r}  {self.periods[period]}"
            yield from self._lines(given)
            earlier[f"SCEN{number}"] = scenario

    def _lines(self, numbers):
        """Two entries of a column may share a line."""
        lines, last = [], None
        for (first, second), value in sorted(numbers.items()):
            if first in (LOWER, UPPER):
                lines.append(f" {first} BND  {second}  {value!r}")
            elif first == last and self._rng.random() < 0.5:
                lines[-1] += f"   {second}  {value!r}"
                first = None
            else:
                lines.append(f"    {first}  {second}  {value!r}")
            last = first
        return lines

    def write(self, folder):
        """Returns the arguments of `smps.read`."""
        rng, rows, columns = self._rng, list(self.kinds), list(self.columns)
        if rng.random() < 0.35 or not any(self.period_of[row] == len(self.periods) - 1 for row in rows):
            rng.shuffle(rows)
            rng.shuffle(columns)
            time = ["PERIODS  EXPLICIT", *(f"    {name}" for name in self.periods)]
            for section, names in rng.sample([("ROWS", rows), ("COLUMNS", columns)], 2):
                time += [section, *(f"    {name}  {self.periods[self.period_of[name]]}" for name in sorted(names))]
        else:
            time = ["PERIODS" + rng.choice(["", "  IMPLICIT", "  LP"])]
            for t, name in enumerate(self.periods):
                row = COST if t == 0 and rng.random() < 0.5 else next(row for row in rows if self.period_of[row] >= t)
                time.append(f"    X{t}_0  {row}  {name}")
        stems = ("model", "model-3", "model-3-6") if rng.random() < 0.3 else ("model",) * 3
        core_file, time_file, stoch_file = (
            folder / f"{a}.{b}" for a, b in zip(stems, ["cor", "tim", "sto"], strict=True)
        )
        core_file.write_text("\n".join([*self._core_lines(rows, columns), "ENDATA\n"]))
        time_file.write_text("\n".join(["TIME  TREE", *time, "ENDATA\n"]))
        stoch_file.write_text("\n".join(["STOCH  TREE", *self._stoch, "ENDATA\n"]))
        return {"path": stoch_file} | ({"core": core_file, "time": time_file} if len(set(stems)) > 1 else {})

    def _core_lines(self, rows, columns):
        def of(first):
            return self._lines(
                {place: value for place, value in self.core.items() if place[0] == first and value < math.inf}
            )

        yield from ["NAME  TREE", *["OBJSENSE", "    MAX"] * (self.sign < 0), "ROWS", f" N  {COST}"]
        yield from [*(f" {self.kinds[row]}  {row}" for row in rows), "COLUMNS"]
        for name in columns:
            markers = [f"    M  'MARKER'  '{mark}'" for mark in ("INTORG", "INTEND") if name in self.whole]
            yield from [*markers[:1], *of(name), *markers[1:]]
        yield from ["RHS", *of(SIDE), "RANGES", *(f"    RNG  {row}  {width}" for row, width in self.ranges.items())]
        yield from ["BOUNDS", *of(LOWER), *of(UPPER)]

    def optimum(self):
        """None if it is infeasible."""
        scenarios, ids = [scenario for scenario in self.scenarios if scenario.probability], {}
        own = [
            {name: ids.setdefault((name, scenario.past[self.period_of[name]]), len(ids)) for name in self.columns}
            for scenario in scenarios
        ]
        cost, lower, upper = np.zeros((3, len(ids)))
        matrix, sides, constant = sparse.dok_array((len(scenarios) * len(self.kinds) + 1, len(ids))), [(0, 0)], 0.0
        for (probability, numbers, _), variables in zip(scenarios, own, strict=True):
            constant -= probability * numbers[SIDE, COST]
            for name, index in variables.items():
                cost[index] += probability * numbers[name, COST]
                lower[index], upper[index] = numbers[LOWER, name], numbers[UPPER, name]
            for row in self.kinds:
                for name in variables.keys() & {first for first, second in numbers if second == row}:
                    matrix[len(sides), variables[name]] = numbers[name, row]
                sides.append(numbers[SIDE, row] + self._margins(row))
        scale = 1e4 / self._unit  # so that HiGHS sees the costs of unlikely scenarios
        result = milp(
            self.sign * scale * cost,
            constraints=LinearConstraint(matrix.tocsr(), *np.transpose(sides)),
            bounds=Bounds(lower, upper),
            integrality=[name in self.whole for name, _ in ids],
            options={"mip_rel_gap": 0},
        )
        assert result.status in (0, 2), result.message
        return self.sign * result.fun / scale + constant if result.success else None

    def _margins(self, row):
        kind = self.kinds[row]
        width = self.ranges.get(row, 0 if kind == "E" else math.inf)
        return np.array([-abs(width), 0] if kind == "L" or (kind == "E" and width < 0) else [0, abs(width)])


def check_tree(client, seed, folder, integers=False):
    """Solve it through the service. Returns the job, whose status and every streamed bound agree with HiGHS."""
    tree, events = RandomTree(seed, integers), []
    program, optimum = smps.read(**tree.write(folder)), tree.optimum()
    job = client.solve(program.problem, program.oracle(), on_event=events.append)
    assert job.status == ("infeasible" if optimum is None else "optimal"), (job.status, job.message, optimum)
    if optimum is not None:
        slack = 1e-6 * max(1, abs(optimum))
        assert abs(job.objective - optimum) <= 10 * slack, (job.objective, optimum)
        for bounds in [job, *(event for event in events if isinstance(event, BoundsEvent))]:
            assert bounds.lower_bound is None or bounds.lower_bound <= optimum + slack, (bounds, optimum)
            assert bounds.upper_bound is None or bounds.upper_bound >= optimum - slack, (bounds, optimum)
    return job
