"""Try a live oracle for a few dozen calls, and say in plain words what would spoil a long run.

region     where queries may lie
probes     which questions to ask
callers    how they reach a URL or a local function
interview  asking them within a budget, and keeping the transcript
sets, functions, conduct   what the transcript shows
terms      a call for only some of a sum's terms
exactness  an exact call to a relaxed oracle
"""

import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cutplane.doctor import conduct, exactness, functions, probes, sets, terms
from cutplane.doctor.callers import NoAnswer, calling_function, calling_url
from cutplane.doctor.findings import Finding
from cutplane.doctor.interview import BudgetSpent, Interview
from cutplane.doctor.region import EmptyRegion, Region
from cutplane.errors import ReplyError
from cutplane.kit import LocalOracle
from cutplane.models import FUNCTION_KINDS, JobRequest

__all__ = ["Finding", "Report", "examine"]

PATIENCE_SECONDS = 1.0
# These methods expect a different function at every call.
NOISY_METHODS = ("stochastic_subgradient", "online_gradient")


@dataclass(frozen=True)
class Report:
    oracle: str
    kind: str
    calls: int
    median_seconds: float | None
    findings: list[Finding]

    @property
    def passed(self) -> bool:
        return not any(finding.fatal for finding in self.findings)


def examine(
    job: JobRequest,
    index: int,
    *,
    function: LocalOracle | None = None,
    calls: int = 100,
    seconds: float = 120,
    slow: float = 1,
    ca_file: str | Path | None = None,
) -> Report:
    """Examine one of a job's oracles. No call starts after `calls` calls or `seconds`; `slow` is a call's seconds.

    A `function` is called in place of the oracle's URL or queue.
    """
    name, oracle = job.oracle_names[index], job.oracles[index]
    oracle = oracle.model_copy(update={"patience_seconds": min(oracle.patience_seconds, PATIENCE_SECONDS)})
    if oracle.queue and not function:
        text = "It fetches its calls from a queue. To check it, serve the same function at a URL."
        return Report(name, oracle.kind, 0, None, [Finding("not checked", text, fatal=False)])
    job_id = f"check-{uuid.uuid4().hex}"  # an oracle may cache its replies by job and call
    dimension = job.problem.dimension
    caller = (
        calling_function(oracle, name, dimension, job_id, function)
        if function
        else calling_url(oracle, name, dimension, job_id, ca_file)
    )
    findings: list[Finding] = []
    try:
        with caller as ask:
            reserved = bool(oracle.components) + exactness.CALLS * bool(oracle.relaxed)
            interview = Interview(ask, calls - reserved, seconds)
            region = Region(job.problem, oracle.variables, job.seed)
            with suppress(BudgetSpent):
                probes.probe(interview, oracle.kind, region)
            findings += terms.mismatched(interview, oracle)
            findings += exactness.better_than_relaxed(interview, oracle, region, job.problem.sense)
    except EmptyRegion as error:
        return Report(name, oracle.kind, 0, None, [Finding("nothing to ask", str(error))])
    except NoAnswer as error:
        findings.append(Finding("no answer", str(error)))
    except ReplyError as error:
        findings.append(Finding("bad reply", str(error)))

    is_function, digits = oracle.kind in FUNCTION_KINDS, interview.digits()
    if not (is_function and job.method_name in NOISY_METHODS):
        # Answers that change from call to call also contradict each other, which would only be noise here.
        contradictions = list(conduct.unrepeatable(interview, oracle, digits))
        if not contradictions:
            contradictions += sets.diagnose(interview, oracle, region.promised_member, digits)
            contradictions += functions.diagnose(interview, oracle, job.problem.sense, digits) if is_function else []
        findings += contradictions
    findings += conduct.declines(interview)
    if not findings:
        findings += conduct.untested(interview, oracle)
    findings += conduct.few_digits(digits)
    findings += conduct.slowness(interview, oracle, slow)
    return Report(name, oracle.kind, interview.calls, interview.median_seconds, findings)
