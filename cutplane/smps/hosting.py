"""Answer the calls of any job that `Program.job` made from the same files. Each call says which scenarios it needs."""

from typing import Any

from cutplane.adapters import ModelError, Recourse
from cutplane.kit import LocalOracle
from cutplane.smps.core import Core
from cutplane.smps.outcomes import Distribution
from cutplane.smps.program import AnyPath, Program, read_files

# A job's subproblems and warm starts stay in memory until this many other jobs have called.
KEPT_JOBS = 4
_JOB_FIELDS = ("smps", "sample", "seed", "shares")


def taker(
    path: AnyPath, *, core: AnyPath | None = None, time: AnyPath | None = None, processes: int = 0
) -> LocalOracle:
    """An oracle for `Client.work`. With `processes`, it answers that many calls at once."""
    return LocalOracle("subgradient", _Shares(*read_files(path, core, time)), processes=processes)


class _Shares:
    def __init__(self, core: Core, distribution: Distribution) -> None:
        self.__name__ = core.path.name
        self._core, self._distribution = core, distribution
        self._by_job: dict[tuple[Any, ...], list[Recourse]] = {}  # the latest to call comes last

    def __call__(self, x: Any, context: Any, components: list[int] | None = None, exact: bool = False) -> Any:
        if not (isinstance(context, dict) and context.keys() >= {*_JOB_FIELDS, "share"}):
            raise ModelError(f"this taker answers only jobs that were submitted from the SMPS files of {self.__name__}")
        job = (*(context[field] for field in _JOB_FIELDS), context.get("integers", False))
        shares = self._by_job.pop(job, []) or self._build(*job)
        self._by_job[job] = shares
        if len(self._by_job) > KEPT_JOBS:
            del self._by_job[next(iter(self._by_job))]
        return shares[context["share"]](x, components, exact)

    def _build(self, fingerprint: str, sample: int | None, seed: int, shares: int, integers: bool) -> list[Recourse]:
        program = Program(self._core, self._distribution, sample, seed, keep_integers=integers)
        if program.fingerprint != fingerprint:
            raise ModelError(
                f"this taker's {self.__name__} and its other files are not those that the job was submitted from; "
                "copy all three again, restart the taker and resume the job"
            )
        return program.oracle().split(shares)
