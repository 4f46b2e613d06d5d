"""A stochastic program as a job: the first stage is the problem, and the later ones are a `subgradient` oracle."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cutplane.adapters import CVaR, Intervals, ModelError, Recourse, Subproblem, intervals, recourse
from cutplane.adapters.arrays import sparse
from cutplane.adapters.labels import parsed
from cutplane.adapters.legend import Plan, entry_labels
from cutplane.adapters.risk import version_with
from cutplane.adapters.scenarios import runs
from cutplane.adapters.versions import numbers_of, version_of
from cutplane.errors import DocumentError
from cutplane.formats.model import with_row_names
from cutplane.smps import sampling, sizes
from cutplane.smps.core import Core, Position
from cutplane.smps.distribution import read_distribution
from cutplane.smps.files import find_files
from cutplane.smps.outcomes import Changes, Choice, Distribution
from cutplane.smps.sizes import MAX_SCENARIOS as MAX_SCENARIOS
from cutplane.smps.subproblems import SecondStage, first_stage, label_at_node
from cutplane.smps.tree import Node, Tree

if TYPE_CHECKING:
    from cutplane.client import Client

AnyPath = str | PathLike[str]


def read(
    path: AnyPath,
    *,
    core: AnyPath | None = None,
    time: AnyPath | None = None,
    sample: int | None = None,
    seed: int = 0,
    keep_integers: bool = True,
) -> "Program":
    """Read NAME.cor, NAME.tim and NAME.sto, from any one of them. Raises DocumentError for what is not supported.

    `core` and `time` are those files, if their names differ from the stoch file's. `sample` draws that many scenarios
    with `seed`, in place of them all. Without `keep_integers`, every stage's integer variables are relaxed.
    """
    return Program(*read_files(path, core, time), sample, seed, keep_integers)


def read_files(path: AnyPath, core: AnyPath | None = None, time: AnyPath | None = None) -> tuple[Core, Distribution]:
    try:
        sparse()
    except ModuleNotFoundError as error:  # the light distribution leaves scipy out
        raise DocumentError("SMPS files need scipy; install it with `pip install scipy`") from error
    files = find_files(Path(path), Path(core) if core else None, Path(time) if time else None)
    model = Core(files.core, files.time)
    return model, read_distribution(files.stoch, model)


class Program:
    """`problem` is the first stage, `probabilities` has one entry a subproblem, and `notes` say how it was read."""

    def __init__(
        self, core: Core, distribution: Distribution, sample: int | None, seed: int, keep_integers: bool
    ) -> None:
        self._core, self._distribution, self._sample, self._seed = core, distribution, sample, seed
        self._is_multistage = len(core.periods) > 2
        self._has_integer_recourse = keep_integers and bool(core.model.integer[core.first_columns :].any())
        self._scenarios = self._choose_scenarios()
        self._tree = Tree(core, distribution, self._scenarios)
        first = first_stage(core, distribution.certain)
        problem = first.problem(core.first_rows, core.first_columns, keep_integers=keep_integers)
        self.problem = with_row_names(problem, first.row_names)
        self.probabilities = self._tree.probabilities
        is_named = self._is_multistage or distribution.scenario_names
        self._labels: Sequence[str | int] = self._tree.names if is_named else range(len(self.probabilities))
        drawn = len(self._scenarios) if sample and self._is_multistage else sample
        summary = sizes.summary(core, distribution, len(self.probabilities), drawn, seed)
        self.notes = [*summary, *core.model.notes, *distribution.notes]
        if core.model.integer.any() and not keep_integers:
            self.notes.append("integer variables are relaxed to continuous ones")

    def oracle(self, *, risk: CVaR | None = None, processes: int = 0, cluster: Any = None) -> Recourse:
        """The expected cost of the later stages, for `Client.solve`. The rest is as for `adapters.recourse`."""
        if risk and self._is_multistage:
            raise ModelError("`risk` needs two stages: with more, a subproblem's cost is the mean of many scenarios'")
        oracle = recourse(
            self.problem,
            self._subproblems(),
            probabilities=self.probabilities,
            labels=self._labels,
            risk=risk,
            processes=processes,
            cluster=cluster,
        )
        oracle.version = version_with(risk, self._version)
        if self._is_multistage:
            oracle.legend.labels = {name: parsed(name) for name in oracle.legend.master.names}
            oracle.legend.parse = label_at_node
        return oracle

    def intervals(
        self, client: "Client", plan: Plan, *, processes: int = 0, cluster: Any = None, **options: Any
    ) -> Intervals:
        """For the whole distribution, from fresh samples of this one's size. `options` are `adapters.intervals`'s."""
        self.check_intervals()

        def draw(seed: int) -> Recourse:
            fresh = Program(self._core, self._distribution, self._sample, seed, self._has_integer_recourse)
            return fresh.oracle(processes=processes, cluster=cluster)

        return intervals(client, self.problem, draw, plan, **{"seed": self._seed, **options})

    def check_intervals(self) -> None:
        if self._sample is None:
            raise ModelError("intervals are for a sample; with every scenario, the job's own bounds are exact")
        if self._is_multistage:
            raise ModelError(
                "intervals need two stages: with more, later decisions fit the sampled tree, so a plan looks too good"
            )

    def job(self, queue: str, *, shares: int = 1) -> dict[str, Any]:
        """A job for `Client.submit`, whose subproblems are solved by this queue's takers, up to `shares` at once."""
        if shares < 1:
            raise ValueError("shares must be at least 1")
        shares = min(shares, len(self.probabilities))
        context = {"smps": self.fingerprint, "sample": self._sample, "seed": self._seed, "shares": shares}
        common: dict[str, Any] = {"kind": "subgradient", "queue": queue}
        if self._has_integer_recourse:
            context["integers"] = common["relaxed"] = True
            if (variables := self.oracle().variables) is not None:
                common["variables"] = list(variables)
        oracles = [
            {
                "name": f"recourse_{share}" if shares > 1 else "recourse",
                "version": f"{self._version}, share {share} of {shares}" if shares > 1 else self._version,
                "components": len(part),
                "context": context | {"share": share},
                **({"labels": labels} if (labels := entry_labels([self._labels[k]] for k in part)) else {}),
                **common,
            }
            for share, part in enumerate(runs(len(self.probabilities), shares))
        ]
        return {"name": self._core.path.name, "problem": self.problem, "oracles": oracles}

    @cached_property
    def nodes(self) -> list[dict[str, Any]]:
        """Each node after the first stage, with its probability and the numbers that the stoch file gives it."""
        core = self._core
        return [
            {
                "name": node.name,
                "period": core.periods[node.period],
                "parent": subtree[node.parent].name if node.parent >= 0 else None,
                "probability": node.probability,
                "values": {core.names(position): value for position, value in node.changes.items()},
            }
            for subtree in self._tree.subtrees()
            for node in subtree
        ]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of every number that the oracle uses, by which a taker knows that it has the job's files."""
        core, model = self._core, self._core.model
        arrays = [model.cost, model.lower, model.upper, model.row_lower, model.row_upper]
        numbers = [
            json.dumps([model.sense, model.constant, core.first_rows, core.first_columns]),
            json.dumps([array.tolist() for array in (*arrays, model.rows, model.columns, model.values)]),
            self._random_numbers,
            json.dumps(list(self._scenarios.items())),
            *self._structure,
        ]
        return hashlib.sha256(f"[{', '.join(numbers)}]".encode()).hexdigest()[:32]

    def _choose_scenarios(self) -> dict[Choice, float]:
        sizes.check_sampling(self._sample, self._seed)
        if self._sample is None:
            sizes.check_size(self._core, self._distribution)
            return self._distribution.every_choice()
        if not self._is_multistage:
            return sampling.independent_draws(self._distribution, self._sample, self._seed)
        children = sampling.children_to_keep(self._distribution, len(self._core.periods), self._sample)
        sizes.check_size(self._core, self._distribution, children)
        return sampling.sampled_tree(self._distribution, children, self._seed)

    def _subproblems(self) -> Iterator[Subproblem]:
        of_shape = cache(partial(SecondStage, self._core, keep_integers=self._has_integer_recourse))
        for nodes in self._tree.subtrees():
            yield of_shape(tuple(node.parent for node in nodes)).subproblem(nodes)

    @cached_property
    def _random_numbers(self) -> str:
        """Every outcome's sorted changes as JSON. Most outcomes have the same positions, which are written once."""

        @cache
        def form(positions: tuple[Position, ...]) -> str:
            places = sorted(range(len(positions)), key=positions.__getitem__)
            return ", ".join(f"[[{positions[place].row}, {positions[place].column}], {{{place}}}]" for place in places)

        def written(changes: Changes) -> str:
            return f"[{form(tuple(changes)).format(*map(repr, changes.values()))}]"

        vectors = (", ".join(written(each.changes) for each in outcomes) for outcomes in self._distribution.vectors)
        return f"[{', '.join(f'[{vector}]' for vector in vectors)}]"

    @cached_property
    def _structure(self) -> list[str]:
        """What else the oracle depends on: nothing, for two stages with a continuous second."""
        core, m, n = self._core, self._core.first_rows, self._core.first_columns
        parts: list[Any] = [np.flatnonzero(core.model.integer[n:]).tolist()] if self._has_integer_recourse else []
        if self._is_multistage:
            histories = [[outcome.history for outcome in outcomes] for outcomes in self._distribution.vectors]
            parts += [core.row_periods[m:].tolist(), core.column_periods[n:].tolist(), histories]
        return [json.dumps(part) for part in parts]

    @cached_property
    def _version(self) -> str:
        """Unlike the fingerprint, it stays as it is when only the first stage changes, so that cuts are reused."""
        core, vectors = self._core, self._distribution.vectors
        positions = sorted(set().union(*(outcome.changes for outcomes in vectors for outcome in outcomes)))
        # A random cost of the first stage, or a random constant, counts by how far it is from the core file's.
        replaced = [core.value(position) for position in positions]
        scenarios = json.dumps([core.first_rows, replaced, list(self._scenarios.items())])
        path = [Node("", period, period - 2, 1.0, {}) for period in range(1, len(core.periods))]
        unchanged = SecondStage(core, [node.parent for node in path]).subproblem(path)
        return version_of(core.model.sense, numbers_of(unchanged), self._random_numbers, scenarios, *self._structure)
