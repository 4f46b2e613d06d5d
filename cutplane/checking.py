"""Test oracles before a long run, with no service."""

import json
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from cutplane.arrays import to_json
from cutplane.client.entries import GivenOracle, at_address, for_new_job
from cutplane.client.named_jobs import by_position
from cutplane.doctor import Finding, Report, examine
from cutplane.models import JobRequest, Problem, field_errors

_FEWEST_CALLS = 3  # convexity is a statement about three points


@dataclass(frozen=True)
class CheckResult:
    """A report for each oracle. It is true if none has a fault, and prints as text."""

    reports: list[Report]

    @property
    def passed(self) -> bool:
        return all(report.passed for report in self.reports)

    @property
    def findings(self) -> list[Finding]:
        """The faults and warnings of all the oracles."""
        return [finding for report in self.reports for finding in report.findings]

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return "\n".join(map(_as_text, self.reports))


def check(
    problem: Mapping[str, Any] | Problem,
    *oracles: GivenOracle,
    calls: int = 100,
    seconds: float = 120,
    slow: float = 1,
    **fields: Any,
) -> CheckResult:
    """Ask each oracle some questions, and report the answers that would spoil a job.

    The problem, oracles and `fields` are those of `Client.solve`. Each oracle gets at most `calls` calls, and none
    starts after `seconds`. There is a warning if a typical call takes more than `slow` seconds.
    """
    if calls < _FEWEST_CALLS:
        raise ValueError(f"calls must be at least {_FEWEST_CALLS}")
    entries = for_new_job(problem, oracles)
    # A job's oracle must have an address, though a local function is called directly.
    addressed = [at_address(entry, queue="unused") for entry in entries]
    job = _validated({"problem": problem, "oracles": addressed, **fields})
    reports = [
        examine(job, index, function=entry.get("function"), calls=calls, seconds=seconds, slow=slow)
        for index, entry in enumerate(entries)
    ]
    return CheckResult(reports)


def _validated(job: dict[str, Any]) -> JobRequest:
    try:
        return JobRequest.model_validate(json.loads(to_json(by_position(job))))
    except ValidationError as error:
        raise ValueError("; ".join(f"{fault['field']}: {fault['message']}" for fault in field_errors(error))) from None


def _as_text(report: Report) -> str:
    lines = [f"Oracle {report.oracle} ({report.kind}): {report.calls} calls"]
    for finding in report.findings:
        lines.append(f"  {'Fault' if finding.fatal else 'Warning'}: {finding.name}")
        lines.append(textwrap.indent(textwrap.fill(finding.explanation, 96), "    "))
    if report.passed and report.calls:
        lines.append("  No fault found.")
    return "\n".join(lines)
