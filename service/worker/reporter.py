"""What a run tells the world: progress, result and events, written together with the solver's snapshot."""

import math
import time
from typing import Any

import orjson

from service.store import values
from service.store.journal import to_json
from service.store.leases import Lease
from service.store.script import BOUNDS_THROTTLE_SECONDS, Argument
from service.store.views import NO_PROGRESS
from service.store.writer import Writer
from service.worker.solver_process import Step
from solvers import Outcome

_HEARTBEAT_SECONDS = 0.4
_LONGEST_MESSAGE = 4000


class Reporter:
    """Keeps a job's counts and clocks across its runs, and writes whatever has changed."""

    def __init__(self, writer: Writer, lease: Lease) -> None:
        self._writer = writer
        self._written: dict[str, Any] = orjson.loads(lease.progress) if lease.progress else NO_PROGRESS
        self._written_iteration: int | None = None
        self._written_result = self._latest_result = self._latest_snapshot = b""
        self.snapshot = lease.snapshot  # as in the store
        self._earlier_solver_seconds = self._written["solver_seconds"]
        self._calls_at_event = self._written["oracle_calls"]
        self._lap_started = self._event_at = time.monotonic()
        self._announced_at = -math.inf
        unattended = lease.unattended_ms / 1000  # all of it spent waiting for oracles
        self._started = self._lap_started - self._written["elapsed_seconds"] - unattended
        self.progress = self._written | {"oracle_calls": lease.journal_length}
        self.progress["oracle_seconds"] += unattended

    @property
    def elapsed_seconds(self) -> float:
        return float(time.monotonic() - self._started)

    def lap(self, account: str | None = None) -> None:
        """Add the time since the last lap to "oracle_seconds" or to nothing."""
        now = time.monotonic()
        if account:
            self.progress[account] += now - self._lap_started
        self._lap_started = now

    def count_solver_time(self, seconds: float) -> None:
        """`seconds` is this run's total. During a step it is a slight overestimate, which is never taken back."""
        self.progress["solver_seconds"] = max(self.progress["solver_seconds"], self._earlier_solver_seconds + seconds)

    def during_step(self, solver_seconds: float) -> None:
        """Keep the job's clocks moving through a long step, which may never end."""
        if self.elapsed_seconds - self._written["elapsed_seconds"] >= _HEARTBEAT_SECONDS:
            self.count_solver_time(solver_seconds)
            self._write()

    def stepped(self, step: Step, outcome: Outcome | None) -> None:
        """Make the solver's latest step durable. Steps inside one iteration need only the journal."""
        reached, iteration = step.progress, step.progress.iteration
        self.progress.update(
            iterations=iteration, lower_bound=reached.lower_bound, upper_bound=reached.upper_bound, gap=reached.gap
        )
        self._latest_snapshot = step.snapshot or self._latest_snapshot
        self._latest_result = result = step.result or self._latest_result
        new_state = outcome is not None or iteration != self._written_iteration
        if new_state or self._bounds_moved() or self._heartbeat_due():
            snapshot = self._latest_snapshot if new_state else b""
            self._write(outcome, snapshot, result if result != self._written_result else b"")
            self._written_iteration, self._written_result = iteration, result
            self.snapshot = snapshot or self.snapshot
        self._writer.settle()

    def heartbeat(self) -> None:
        """Show signs of life in the middle of a long round."""
        if self._heartbeat_due():
            self.checkpoint()

    def checkpoint(self) -> None:
        """Write the counts and clocks in the middle of a round."""
        self.lap("oracle_seconds")
        self._write()

    def end(self, outcome: Outcome) -> None:
        """End the job between steps, with the bounds and result of the last one written."""
        self.progress.update(
            {name: self._written[name] for name in ("iterations", "lower_bound", "upper_bound", "gap")}
        )
        self._write(outcome)

    def _bounds_moved(self) -> bool:
        return any(self.progress[side] != self._written[side] for side in ("lower_bound", "upper_bound"))

    def _heartbeat_due(self) -> bool:
        return self._calls_unreported() and time.monotonic() - self._event_at >= _HEARTBEAT_SECONDS

    def _calls_unreported(self) -> bool:
        return bool(self.progress["oracle_calls"] != self._calls_at_event)

    def _write(self, outcome: Outcome | None = None, snapshot: bytes = b"", result: bytes = b"") -> None:
        progress, event = self.progress | {"elapsed_seconds": self.elapsed_seconds}, b""
        if self._bounds_moved() or self._heartbeat_due() or (outcome and self._calls_unreported()):
            event = _bounds_event(progress)
            self._event_at, self._calls_at_event = time.monotonic(), progress["oracle_calls"]
        if announce := bool(event) and self._event_at - self._announced_at >= BOUNDS_THROTTLE_SECONDS:
            self._announced_at = self._event_at
        spent = [round(1e6 * (progress[name] - self._written[name])) for name in ("oracle_seconds", "solver_seconds")]
        status, message = outcome or ("", "")
        text = message[:_LONGEST_MESSAGE].encode(errors="replace")
        stored, value = values.for_text(snapshot)
        shown: tuple[Argument, ...] = (result, event, int(announce), *spent, status, text)
        self._writer.send("advance", to_json(progress), stored, *shown, staged=value)
        self._written = progress


def _bounds_event(progress: dict[str, Any]) -> bytes:
    shown = ("oracle_calls", "lower_bound", "upper_bound", "gap")
    return to_json(
        {
            "iteration": progress["iterations"],
            **{name: progress[name] for name in shown},
            "elapsed_seconds": round(progress["elapsed_seconds"], 6),
        }
    )
