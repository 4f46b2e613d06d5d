"""A two-stage program as a job: the first stage is the problem, and the scenarios are a `subgradient` oracle."""

import hashlib
import json
from decimal import Decimal
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cutplane.adapters import Recourse, recourse
from cutplane.adapters.arrays import sparse
from cutplane.adapters.scenarios import runs
from cutplane.adapters.versions import numbers_of, version_of
from cutplane.errors import DocumentError
from cutplane.smps.core import Core
from cutplane.smps.distribution import Distribution, read_distribution
from cutplane.smps.files import find_files
from cutplane.smps.subproblems import SecondStage

MAX_SCENARIOS = 100_000


def read(
    path: str | PathLike[str], *, sample: int | None = None, seed: int = 0, keep_integers: bool = True
) -> "Program":
    """Read NAME.cor, with the NAME.tim and NAME.sto beside it. Raises DocumentError for what is not supported.

    `sample` draws that many scenarios with `seed`, in place of them all. Without `keep_integers`, both stages'
    integer variables are relaxed.
    """
    return Program(*read_files(path), sample, seed, keep_integers)


def read_files(path: str | PathLike[str]) -> tuple[Core, Distribution]:
    try:
        sparse()
    except ModuleNotFoundError as error:  # the light distribution leaves scipy out
        raise DocumentError("SMPS files need scipy; install it with `pip install scipy`") from error
    files = find_files(Path(path))
    core = Core(files.core, files.time)
    return core, read_distribution(files.stoch, core)


class Program:
    """`problem` is the first stage, `probabilities` has one entry a scenario, and `notes` say how it was read."""

    def __init__(
        self, core: Core, distribution: Distribution, sample: int | None, seed: int, keep_integers: bool
    ) -> None:
        if keep_integers:
            _refuse_integer_recourse(core)
        _check_size(core, distribution, sample, seed)
        self._core, self._distribution, self._sample, self._seed = core, distribution, sample, seed
        self._scenarios = distribution.every_choice() if sample is None else distribution.sample(sample, seed)
        self.problem = core.model.problem(core.first_rows, core.first_columns, keep_integers=keep_integers)
        self.probabilities = list(self._scenarios.values())
        self.notes = [*self._summary(), *core.model.notes, *distribution.notes]
        if core.model.integer.any() and not keep_integers:
            self.notes.append("integer variables are relaxed to continuous ones")

    def oracle(self, *, processes: int = 0, cluster: Any = None) -> Recourse:
        """The expected cost of the second stage, for `Client.solve`. The rest is as for `adapters.recourse`."""
        stage = SecondStage(self._core)
        subproblems = (stage.subproblem(self._distribution.changes(choice)) for choice in self._scenarios)
        oracle = recourse(
            self.problem, subproblems, probabilities=self.probabilities, processes=processes, cluster=cluster
        )
        oracle.version = self._version
        return oracle

    def job(self, queue: str, *, shares: int = 1) -> dict[str, Any]:
        """A job for `Client.submit`, whose scenarios are solved by this queue's takers, up to `shares` at once."""
        if shares < 1:
            raise ValueError("shares must be at least 1")
        shares = min(shares, len(self._scenarios))
        context = {"smps": self.fingerprint, "sample": self._sample, "seed": self._seed, "shares": shares}
        oracles = [
            {
                "kind": "subgradient",
                "name": f"recourse_{share}" if shares > 1 else "recourse",
                "version": f"{self._version}, share {share} of {shares}" if shares > 1 else self._version,
                "components": len(part),
                "queue": queue,
                "context": context | {"share": share},
            }
            for share, part in enumerate(runs(len(self._scenarios), shares))
        ]
        return {"name": self._core.path.name, "problem": self.problem, "oracles": oracles}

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
        ]
        return hashlib.sha256(f"[{', '.join(numbers)}]".encode()).hexdigest()[:32]

    @cached_property
    def _random_numbers(self) -> str:
        vectors = self._distribution.vectors
        return json.dumps([[sorted(outcome.changes.items()) for outcome in outcomes] for outcomes in vectors])

    @cached_property
    def _version(self) -> str:
        """Unlike the fingerprint, it stays as it is when only the first stage changes, so that cuts are reused."""
        core, vectors = self._core, self._distribution.vectors
        positions = sorted({position for outcomes in vectors for outcome in outcomes for position in outcome.changes})
        # A random cost of the first stage, or a random constant, counts by how far it is from the core file's.
        replaced = [float(core.value(position)) for position in positions]
        scenarios = json.dumps([core.first_rows, replaced, list(self._scenarios.items())])
        return version_of(
            core.model.sense, numbers_of(SecondStage(core).subproblem({})), self._random_numbers, scenarios
        )

    def _summary(self) -> list[str]:
        model, count = self._core.model, _count(self._distribution.scenario_count)
        m, n = self._core.first_rows, self._core.first_columns
        sizes = f"{n} variables and {m} rows, and the second {len(model.cost) - n} and {len(model.row_lower) - m}"
        if self._sample is None:
            return [f"the first stage has {sizes}, in each of {count} scenarios"]
        return [
            f"the first stage has {sizes}",
            f"{self._sample:,} of its {count} scenarios were drawn with the seed {self._seed}; "
            "the bounds are for this sample, not for the whole distribution",
        ]


def _refuse_integer_recourse(core: Core) -> None:
    for column in np.flatnonzero(core.model.integer[core.first_columns :])[:1]:
        name = core.model.column_names[core.first_columns + column]
        raise DocumentError(
            f"{core.path}: integer recourse is not supported, since it makes the expected cost nonconvex, and the "
            f"second-stage variable {name} is integer. --relax-integers (keep_integers=False) relaxes both stages"
        )


def _check_size(core: Core, distribution: Distribution, sample: int | None, seed: int) -> None:
    if sample is None and distribution.scenario_count > MAX_SCENARIOS:
        raise DocumentError(
            f"{core.path}: it has {_count(distribution.scenario_count)} scenarios, and the limit is {MAX_SCENARIOS:,}; "
            "draw some of them, as with --sample 200 (sample=200)"
        )
    if sample is not None and not (isinstance(sample, int) and 1 <= sample <= MAX_SCENARIOS):
        raise ValueError(f"sample must be a whole number from 1 to {MAX_SCENARIOS:,}")
    if not (isinstance(seed, int) and seed >= 0):
        raise ValueError("seed must be a whole number, 0 or more")


def _count(scenarios: int) -> str:
    """There may be more than a float can hold."""
    return f"{scenarios:,}" if scenarios < 10**9 else f"{Decimal(scenarios):.1e}"
