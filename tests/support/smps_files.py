"""Small SMPS problems: one written by hand, and random ones with the optimum of their whole LP or MIP."""

import itertools
import math

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

# Buy at 1 now, and at 3 once the demand is known. It is best to buy 4, for an expected cost of 4 + 3 · 0.25 · 2.
STOCK_OPTIMUM = 5.5
STOCK = {
    "cor": """\
NAME          STOCK
ROWS
 N  COST
 L  ROOM
 G  DEMAND
COLUMNS
    EARLY     COST      1.0        ROOM      1.0
    EARLY     DEMAND    1.0
    LATE      COST      3.0        DEMAND    1.0
RHS
    RIGHT     ROOM      10.0       DEMAND    3.0
ENDATA
""",
    "tim": """\
TIME          STOCK
PERIODS
    EARLY     ROOM      NOW
    LATE      DEMAND    LATER
ENDATA
""",
    "sto": """\
STOCH         STOCK
INDEP         DISCRETE
    RIGHT     DEMAND    2.0        LATER     0.25
    RIGHT     DEMAND    4.0        LATER     0.5
    RIGHT     DEMAND    6.0        LATER     0.25
ENDATA
""",
}


def save(folder, texts=STOCK, **changed):
    """The core file's path."""
    for suffix, text in (texts | changed).items():
        (folder / f"stock.{suffix}").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / "stock.cor"


class RandomProgram:
    """Its numbers are one table. Row 0 is the objective and row 1 the first stage's; the last column is the right side.

    Rows 2 to 5 are of the kinds G, L, E and L with a range. Column 7 and 8 let the E row be met.
    """

    FIRST, COLUMNS, RANGE, UPPER = 3, 9, 30, 6
    KINDS = "NLGLEL"

    def __init__(self, seed, section):
        rng = self._rng = np.random.default_rng(seed)
        self.section, self.sign, self.integer = section, rng.choice([1, -1]), seed % 3 == 0
        table = self.table = rng.integers(-3, 4, (6, self.COLUMNS + 1)).astype(float)
        table[1] = [1, 2, 1, 0, 0, 0, 0, 0, 0, 7.5]
        table[1:, 7:9] = 0
        table[4, 7:9] = 9, -9
        table[:, -1] += [0, 0, 4, 0, 0, 6]
        # A cost of each stage, the constant, every right side, and entries of T and W, some of them 0 in the core.
        places = [(0, 1), (0, 4), (0, -1), (2, -1), (3, -1), (4, -1), (5, -1), (2, 0), (4, 2), (3, 3), (5, 6)]
        places = [places[k] for k in rng.permutation(len(places))]
        groups = {"INDEP": [[place] for place in places[:4]], "BLOCKS": [places[:5], places[5:]]}
        self.vectors = [self._outcomes(group) for group in groups.get(section, [places])]

    def _outcomes(self, places):
        """Each outcome repeats some numbers of the one before, so that the file can leave them out."""
        count = {"INDEP": 2, "BLOCKS": 3, "SCENARIOS": 5}[self.section]
        outcomes, values = [], {place: self.table[place] for place in places}
        for probability in self._rng.dirichlet(np.full(count, 3)):
            values = values | {place: self._rng.integers(-6, 7) / 2 for place in places if self._rng.random() < 0.6}
            outcomes.append((probability, values))
        return outcomes

    def texts(self):
        time = "TIME\nPERIODS IMPLICIT\n C0 R1 ONE\n C3 R2 TWO\nENDATA\n"
        stoch = ["STOCH", f"{self.section} DISCRETE"]
        for number, outcomes in enumerate(self.vectors):
            for k, (probability, values) in enumerate(outcomes):
                if self.section == "INDEP":
                    stoch += [f"{self._entry(*item)} TWO {probability}" for item in values.items()]
                    continue
                if self.section == "BLOCKS":
                    stoch.append(f" BL B{number} TWO {probability}")
                    known = outcomes[0][1] if k else {}
                else:
                    stoch.append(f" SC S{k} {f'S{k - 1}' if k % 3 else 'ROOT'} {probability} TWO")
                    known = outcomes[k - 1][1] if k % 3 else {place: self.table[place] for place in values}
                stoch += [self._entry(place, value) for place, value in values.items() if known.get(place) != value]
        return {"cor": self._core(), "tim": time, "sto": "\n".join([*stoch, "ENDATA\n"])}

    def _entry(self, place, value):
        return f" {'B' if place[1] == -1 else f'C{place[1]}'} R{place[0]} {value}"

    def _core(self):
        def column(j):
            return [self._entry((i, j), self.table[i, j]) for i in range(6) if self.table[i, j] or i == 0]

        first = [line for j in range(self.FIRST) for line in column(j)]
        lines = [
            *("NAME", f"OBJSENSE {'MIN' if self.sign == 1 else 'MAX'}", "ROWS"),
            *(f" {kind} R{i}" for i, kind in enumerate(self.KINDS)),
            "COLUMNS",
            *([" M 'MARKER' 'INTORG'", *first, " M 'MARKER' 'INTEND'"] if self.integer else first),
            *(line for j in range(self.FIRST, self.COLUMNS) for line in column(j)),
            *("RHS", *column(-1), "RANGES", f" WIDTH R5 {self.RANGE}", "BOUNDS"),
            *(f" UP BND C{j} {self.UPPER}" for j in range(self.COLUMNS)),
        ]
        return "\n".join([*lines, "ENDATA\n"])

    def optimum(self):
        """Of the one model that holds every scenario, or None if it is infeasible."""
        n, tables, probabilities = self.FIRST, [], []
        for outcomes in itertools.product(*self.vectors):
            probabilities.append(math.prod(probability for probability, _ in outcomes))
            tables.append(self.table.copy())
            for _, values in outcomes:
                for place, value in values.items():
                    tables[-1][place] = value
        expected = np.average(tables, axis=0, weights=probabilities)
        cost = np.r_[expected[0, :n], *(p * table[0, n:-1] for p, table in zip(probabilities, tables, strict=True))]
        matrix = np.c_[np.vstack([table[1:, :n] for table in tables]), block_diag(*(t[1:, n:-1] for t in tables))]
        sides = np.array([table[1:, -1] for table in tables])
        lower, upper = sides - [np.inf, 0, np.inf, 0, self.RANGE], sides + np.array([0, np.inf, 0, 0, 0])
        result = milp(
            self.sign * cost,
            constraints=LinearConstraint(matrix, lower.ravel(), upper.ravel()),
            bounds=Bounds(0, self.UPPER),
            integrality=(np.arange(len(cost)) < n) & self.integer,
            options={"mip_rel_gap": 0},
        )
        return self.sign * result.fun - expected[0, -1] if result.success else None
