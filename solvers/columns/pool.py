"""Every column met so far, and the job as a mixed-integer program in their weights z.

A column is a member or a ray of one oracle, or a variable that no oracle has. With y for all the oracles' variables
side by side, followed by those others, y = parts·z. The program's rows are linear forms in y, and then the counts:

    the constraints          on x, which takes each variable from the first oracle that has it
    agreement                a variable that two oracles have is the same in both
    the bounds of x          where the columns could break them
    each oracle's count      the weights of its members sum to its `copies`
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.checks.examiner import Examiner
from solvers.columns.combination import Share, share
from solvers.integer.mixed_integer import Program
from solvers.problem.arrays import Matrix, Vector, read_vector
from solvers.problem.calls import Call
from solvers.reductions.optimization import Optimization
from solvers.reductions.support import Member

Label = tuple[int, int, bool]  # a column's call, its place in the reply, and whether it is a ray
LOOSE = -1  # in place of an oracle
NEARLY_WHOLE = 1e-5  # a MIP solver's whole numbers are whole only within its tolerance


class Plan(NamedTuple):
    x: Vector
    value: float
    combination: list[Share]


class ColumnPool:
    def __init__(self, examiner: Examiner) -> None:
        self._problem = problem = examiner.problem
        self.sets = [reduction for reduction in examiner.reductions if isinstance(reduction, Optimization)]
        owned = np.concatenate([oracle.variables for oracle in problem.oracles])
        self._loose = np.setdiff1d(np.arange(problem.dimension), owned)
        self._variables = np.append(owned, self._loose)  # of each entry of y
        self.starts = np.cumsum([0, *(reduction.size for reduction in self.sets)])  # of each oracle's entries
        self.is_integer = np.isin(self._variables, problem.integer)
        self.is_whole = np.array([np.isin(oracle.variables, problem.integer).any() for oracle in problem.oracles])
        self.fewest, self.most = np.array([oracle.copies for oracle in problem.oracles]).T

        eye = sparse.eye_array(len(self._variables), format="csr")
        _, first = np.unique(self._variables, return_index=True)
        later = np.setdiff1d(np.arange(len(self._variables)), first)
        self._to_x = eye[first]
        self._disagreement = eye[later] - eye[first[self._variables[later]]]
        self._linking = sparse.vstack([sparse.csr_array(problem.rows) @ self._to_x, self._disagreement], format="csr")
        self._eye, self.cost = eye, problem.cost @ self._to_x
        self.least = np.full(len(self._variables), np.inf)  # of each entry of y over its oracle's columns
        self._greatest = -self.least

        self.owners: Vector = np.full(len(self._loose), LOOSE)
        self.is_member: Vector = np.zeros(len(self._loose), bool)
        self.parts = sparse.csc_array(eye[:, len(owned) :])
        self.forms: Matrix = self._linking
        self._bounded: Vector = np.zeros(0, int)  # the entries of y whose bounds are among those
        self._answers = [Member(0, np.ones(1), position=int(variable)) for variable in self._loose]
        self._columns = {self.label(column): column for column in range(len(self._loose))}
        self._known: dict[tuple[int, bool, bytes], int] = {}
        self._pending: list[int] = []  # the oracles of the answers that `parts` still lacks
        self._asked: set[tuple[int, int]] = set()
        self._program: Program | None = None
        self.calls = 0  # of this job

    def __len__(self) -> int:
        return len(self._answers)

    def add(self, call: Call) -> None:
        reduction = self.sets[call.oracle]
        self.calls += call.number > 0
        self._asked.add(_key(call.oracle, read_vector(call.query["direction"], reduction.size)))
        for answer in () if call.declined else reduction.answered(call):
            point = self._cleaned(call.oracle, answer.point)
            column = self._known.setdefault((call.oracle, answer.is_ray, point.tobytes()), len(self))
            self._columns[answer.call, answer.position, answer.is_ray] = column
            if column == len(self):
                self._answers.append(answer._replace(point=point))
                self._pending.append(call.oracle)
                self._program = None

    def answers_since(self, count: int, oracle: int) -> list[Member]:
        """One oracle's columns, of those that came after the first `count`."""
        self._take_pending()
        return [self._answers[column] for column in count + np.flatnonzero(self.owners[count:] == oracle)]

    def directions(self, duals: Vector) -> list[Vector]:
        """For each oracle, the one in which a column gains most at these multipliers of the program's rows."""
        return np.split(-(self.cost + duals[: -len(self.sets)] @ self.forms), self.starts[1:])[:-1]

    def aim(self, oracle: int, direction: Vector) -> float:
        """Make this the oracle's next question, unless it is no new one. Returns the factor that it got, or else 0."""
        reduction = self.sets[oracle]
        direction = reduction.tilted_from_rays(direction) if reduction.rays else direction
        scale = reduction.scale_for(direction)
        if not direction.any() or _key(oracle, scale * direction) in self._asked:
            return 0.0
        reduction.plan = {"direction": scale * direction + 0.0}
        return scale

    def counts(self, z: Vector) -> Vector:
        """The sum of the weights of each oracle's members."""
        return np.bincount(self.owners[self.is_member], z[self.is_member], len(self.sets))

    @property
    def has_rays(self) -> Vector:
        return np.isin(np.arange(len(self.sets)), self.owners[~self.is_member])

    def has_general_integers(self, oracle: int) -> bool:
        """Whether its columns differ by more than 1 in an integer variable. Members of 0s and 1s are all corners."""
        own = slice(self.starts[oracle], self.starts[oracle + 1])
        return bool((self._greatest[own] - self.least[own] > 1)[self.is_integer[own]].any())

    def label(self, column: int) -> Label:
        """What a snapshot calls it, since a resumed run may meet the columns in another order."""
        answer = self._answers[column]
        return answer.call, answer.position, answer.is_ray

    def column(self, label: Label) -> int:
        return self._columns[label]

    def can_follow_rays(self, combination: list[Share]) -> bool:
        """Whether a plan has a member of each oracle that has rays."""
        in_use = {entry["oracle"] for entry in combination}
        return all(self.sets[index].oracle.name in in_use for index in np.flatnonzero(self.has_rays))

    def forget_cost(self) -> None:
        """From now on any plan will do, if it has a member for each oracle's rays to start from."""
        self._take_pending()
        self._program = None
        self.cost = np.zeros(len(self.cost))
        self.fewest = np.maximum(self.fewest, self.has_rays)

    @property
    def program(self) -> Program:
        if self._program is None:
            self._take_pending()
            self._program = self._formulate()
        return self._program

    def plan(self, z: Vector) -> Plan | None:
        """What these weights make once they are rounded, if that satisfies the job as it was given."""
        problem, program = self._problem, self.program
        z = np.clip(z, program.lower, program.upper)
        z[program.integer] = np.round(z[program.integer])
        y = self.parts @ z
        x = problem.admit(self._to_x @ np.where(self.is_integer, np.round(y), y))
        if x is None or (x[problem.integer] % 1).any() or not np.allclose(x[self._variables], y, 1e-12, 1e-9):
            return None
        used = np.flatnonzero((z > 0) & (self.owners != LOOSE))
        counts = self.counts(z)
        room = 1e-12 * counts * ~self.is_whole
        if (counts < self.fewest - room).any() or (counts > self.most + room).any():
            return None
        if ((counts == 0) & self.is_whole)[self.owners[used]].any():  # a ray, with no member to start from
            return None
        used = used[np.argsort(self.owners[used], kind="stable")]
        shares = [share(problem.oracles[self.owners[column]], self._answers[column], z[column]) for column in used]
        return Plan(x + 0.0, float(problem.cost @ x) + problem.constant, shares)

    def _cleaned(self, oracle: int, point: Vector) -> Vector:
        is_near = abs(point - np.round(point)) <= NEARLY_WHOLE
        is_integer = self.is_integer[self.starts[oracle] : self.starts[oracle + 1]]
        return np.where(is_integer & is_near, np.round(point), point) + 0.0

    def _take_pending(self) -> None:
        if not self._pending:
            return
        owners, answers, self._pending = self._pending, self._answers[len(self.owners) :], []
        entries, values = [], []
        for owner, (_, point, _, _, is_ray) in zip(owners, answers, strict=True):
            own = slice(self.starts[owner], self.starts[owner + 1])
            low, high = np.where([point < 0, point <= 0], -np.inf, np.inf) if is_ray else (point, point)
            self.least[own] = np.minimum(self.least[own], low)
            self._greatest[own] = np.maximum(self._greatest[own], high)
            entries.append(own.start + np.flatnonzero(point))
            values.append(point[point != 0])
        data = np.concatenate(values), np.concatenate(entries), np.cumsum([0, *map(len, entries)])
        new = sparse.csc_array(data, shape=(len(self._variables), len(answers)))
        self.parts = sparse.hstack([self.parts, new], format="csc")
        self.owners = np.append(self.owners, owners)
        self.is_member = np.append(self.is_member, [not answer.is_ray for answer in answers])

    def _formulate(self) -> Program:
        problem, members = self._problem, np.flatnonzero(self.is_member)
        lower, upper = problem.lower[self._variables], problem.upper[self._variables]
        lower, upper = np.where(self.is_integer, [np.ceil(lower - 1e-9), np.floor(upper + 1e-9)], [lower, upper])
        if len(breakable := np.union1d(self._bounded, self._breakable(lower, upper))) > len(self._bounded):
            self._bounded, self.forms = breakable, sparse.vstack([self._linking, self._eye[breakable]], format="csr")
        agreed = np.zeros(self._disagreement.shape[0])
        counts = sparse.csr_array((np.ones(len(members)), (self.owners[members], members)), (len(self.sets), len(self)))
        weights, loose = len(self) - len(self._loose), slice(self.starts[-1], None)
        return Program(
            cost=self.cost @ self.parts,
            lower=np.append(lower[loose], np.zeros(weights)),
            upper=np.append(upper[loose], np.full(weights, np.inf)),
            rows=sparse.vstack([self.forms @ self.parts, counts], format="csr"),
            row_lower=np.concatenate([problem.row_lower, agreed, lower[breakable], self.fewest]),
            row_upper=np.concatenate([problem.row_upper, agreed, upper[breakable], self.most]),
            integer=np.flatnonzero(np.append(self.is_integer[loose], self.is_whole[self.owners[len(self._loose) :]])),
        )

    def _breakable(self, lower: Vector, upper: Vector) -> Vector:
        """The entries of y whose bounds some sum of columns passes."""
        owned = slice(self.starts[-1])
        copies = np.repeat([self.fewest, self.most], np.diff(self.starts), axis=1)
        least, greatest = (np.nan_to_num(copies * each[owned]) for each in (self.least, self._greatest))  # 0·∞ is 0
        return np.flatnonzero((least.min(axis=0) < lower[owned]) | (greatest.max(axis=0) > upper[owned]))


def _key(oracle: int, direction: Vector) -> tuple[int, int]:
    return oracle, hash((direction + 0.0).tobytes())
