"""One run of one job, from a claim until the job ends or the run is stopped.

A round is: the solver steps, its state is made durable, the oracles answer, their answers are journalled. The
journal's write overlaps the next step, but nothing that the step derives leaves before the write is acknowledged.

A run that is stopped drains: it makes no new call, but waits for those in flight and journals their answers. A solver's
step is killed instead, since it can be taken again.
"""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from enum import Enum, auto

import orjson
from redis import Redis
from redis.exceptions import RedisError

from oracle_clients import BadReply, Forbidden, Interrupted, Unavailable
from service.fork_server import NoProcess
from service.settings import DAY, Settings
from service.store import journal, values
from service.store.calls import milliseconds
from service.store.errors import LaterRelease, NoSuchJob, Stopped
from service.store.leases import Lease, out_of_time
from service.store.script import Argument
from service.store.writer import Writer
from service.worker.delivery import Delivery
from service.worker.dispatcher import Dispatcher
from service.worker.monitor import Monitor
from service.worker.outline import Outline, read_outline
from service.worker.reporter import Reporter
from service.worker.solver import Solver, SolverFailed
from service.worker.solver_pool import SolverPool
from service.worker.solver_process import Step, StoredRun
from service.worker.waiting import Idle
from solvers import Outcome

log = logging.getLogger(__name__)

# How long a job that must end waits for its calls in flight or its solver's step, so that its result can count them.
_LIMIT_GRACE_SECONDS = 0.4
_FAILURE_GRACE_SECONDS = 1.0
_POLLS_APART_IN_READINGS = 10  # a parked job reads its request again for each poll, and a large one takes seconds


class Order(Enum):
    """What a worker can tell a run."""

    YIELD = auto()  # stop after this round
    PARK = auto()  # stop as soon as there is nothing to do but wait for takers or tickets
    DRAIN = auto()  # make no more calls, and stop once those in flight are answered
    HAND_OVER = auto()  # the same, but leave calls that have tickets to the next run
    ABANDON = auto()  # hang up


_STOPPING = frozenset({Order.DRAIN, Order.HAND_OVER, Order.ABANDON})


class Runner:
    """`run` blocks its thread; `order` and `is_owed_answers` are for any other."""

    _outline: Outline
    _reporter: Reporter
    _on_exit: ExitStack

    def __init__(self, redis: Redis, lease: Lease, settings: Settings, solvers: SolverPool) -> None:
        self._redis, self._lease, self._settings = redis, lease, settings
        self._forks = solvers.forks
        self._about = {"job_id": lease.job_id, "epoch": lease.epoch}
        self._log_level = logging.DEBUG if lease.polling else logging.INFO  # a ticket may be polled for days
        self._writer = Writer(redis, lease, settings.replicas)
        self._solver = Solver(solvers, lease.job_id, self._stored_run, self._check_step)
        self._dispatcher: Dispatcher | None = None
        self._writing = threading.Lock()  # during a step or a round, for the writer, the reporter and the solver
        self._journal_bytes = lease.journal_bytes
        self._max_seconds = math.inf
        self._orders: set[Order] = set()
        self._stepping = False
        self._asking = False
        self._ended = False

    def order(self, order: Order) -> None:
        self._orders.add(order)
        if (dispatcher := self._dispatcher) is None or order is Order.YIELD:
            return
        if order is Order.PARK:
            return dispatcher.park_soon()
        dispatcher.stop_asking()
        if order is Order.HAND_OVER:
            dispatcher.stop_polling()
        if order is Order.ABANDON:
            dispatcher.interrupt()

    @property
    def is_owed_answers(self) -> bool:
        has_late_calls = self._dispatcher is not None and self._dispatcher.busy_oracles > 0
        return self._asking or has_late_calls or self._writer.holds_answers

    def run(self) -> None:
        log.log(self._log_level, "job started after %d calls", self._lease.journal_length, extra=self._about)
        self._reporter = Reporter(self._writer, self._lease)
        with ExitStack() as self._on_exit, closing(self._writer):
            try:
                outcome = self._solve()
            except Exception as error:
                if (ending := self._outcome_of(error)) is None:
                    log.log(self._log_level, "job left as it stands", extra=self._about)
                    return
                self._reporter.end(outcome := ending)
        log.info("job ended: %s", outcome.message, extra=self._about | {"status": outcome.status})

    def _solve(self) -> Outcome:
        try:
            self._outline = read_outline(self._redis, self._lease, self._forks)
        except LaterRelease as lacked:
            self._write("set_needs", ",".join(lacked.args))
            raise Stopped from None
        request = self._outline.request
        self._max_seconds = request.stop.max_seconds or math.inf
        dispatcher = Dispatcher(request, self._lease, self._settings, self._redis, self._forks, self._write)
        self._dispatcher = dispatcher
        for order in list(self._orders):  # those that came before there was a dispatcher
            self.order(order)
        monitor = Monitor(self._redis, self._lease, dispatcher, self._on_tick, self._is_draining)
        self._on_exit.enter_context(monitor)  # it must outlast the writer, which may be holding an answer
        with closing(dispatcher), closing(self._solver):
            dispatcher.drop_moved_calls()
            if self._lease.polling:
                with self._awaiting_answers(dispatcher):
                    dispatcher.poll_tickets(self._receive)
            while not self._orders - {Order.PARK}:
                step = self._step()
                dispatcher.components.update(step.components)
                outcome = step.outcome or self._limit()
                with self._writing:
                    self._ended |= outcome is not None
                    self._reporter.stepped(step, outcome)
                if outcome:
                    return outcome
                if not step.queries:
                    continue
                with self._awaiting_answers(dispatcher):
                    solver_seconds = self._reporter.progress["solver_seconds"]
                    dispatcher.ask(step.queries, step.answers_needed, self._receive, solver_seconds)
            if not self._orders & _STOPPING:
                dispatcher.stop_polling()  # the tickets of late calls are left to the next run
        raise Stopped

    @contextmanager
    def _awaiting_answers(self, dispatcher: Dispatcher) -> Iterator[None]:
        self._reporter.lap()
        self._asking = True
        try:
            yield
        except Idle as idle:
            self._park(idle, dispatcher.components)
            raise Stopped from None
        finally:
            with self._writing:
                self._asking = False
            self._reporter.lap("oracle_seconds")

    def _step(self) -> Step:
        progress = self._reporter.progress
        self._stepping = True
        try:
            return self._solver.step(progress["oracle_seconds"], progress["solver_seconds"])
        finally:
            with self._writing:
                self._stepping = False
            self._reporter.count_solver_time(self._solver.seconds)

    def _check_step(self) -> None:
        """Raise if the step under way should be killed."""
        if self._orders & _STOPPING:
            raise Stopped
        if self._reporter.elapsed_seconds >= self._max_seconds + _LIMIT_GRACE_SECONDS:
            raise Interrupted("out of time")

    def _stored_run(self) -> StoredRun:
        lease = self._lease
        with self._writing:
            self._writer.settle()
            length, _ = journal.extent(self._redis, lease.job_id)
            if length < self._reporter.progress["oracle_calls"]:  # the job is deleted, or a failover lost some
                raise Stopped
            self._reporter.progress["oracle_calls"] = self._writer.calls_relied_on = length
        stored = (lease.request, self._reporter.snapshot, length, lease.inherited_length)
        return StoredRun(lease.owner.decode(), lease.job_id, *stored, self._outline.warnings)

    def _receive(self, delivery: Delivery) -> None:
        with self._writing:
            if delivery.extent is None:
                lines, value = values.for_entries(delivery.entries)
                microseconds = round(1e6 * delivery.seconds)
                self._writer.send("journal", lines, delivery.ticketed or "", microseconds, staged=value)
                self._journal_bytes += sum(map(len, delivery.entries))
            else:
                self._writer.calls_relied_on = delivery.extent.calls
                self._journal_bytes = max(self._journal_bytes, delivery.extent.size)
            self._reporter.progress["oracle_calls"] += len(delivery.entries)
            if delivery.wanted:
                self._solver.tell(delivery.entries)
            if not delivery.last:
                if self._asking:
                    self._reporter.heartbeat()
                self._writer.settle()

    def _write(self, *write: Argument) -> None:
        """Make a write durable, if one is given. Then raise Stopped if the job is no longer ours, as after a freeze."""
        with self._writing:
            if write:
                self._writer.send(str(write[0]), *write[1:])
            self._writer.settle()

    def _park(self, idle: Idle, components: dict[int, int]) -> None:
        with self._writing:
            self._reporter.checkpoint()
            if idle.next_poll and not self._ended and (outcome := self._limit()):  # its tickets are still collected
                self._ended = True
                self._reporter.end(outcome)
        least = _POLLS_APART_IN_READINGS * self._outline.reading_seconds
        until_poll = max(least, idle.next_poll - time.time()) if idle.next_poll else DAY
        seconds = 0 if idle.has_more_to_ask else min(self._max_seconds - self._reporter.elapsed_seconds, until_poll)
        polling = orjson.dumps(components, option=orjson.OPT_NON_STR_KEYS) if idle.next_poll else b""
        length = self._reporter.progress["oracle_calls"] + idle.calls
        self._write("park", length, milliseconds(seconds), polling, milliseconds(until_poll), int(idle.has_more_to_ask))
        log.log(self._log_level, "job parked until its oracles answer %d calls", idle.calls, extra=self._about)

    def _is_draining(self) -> bool:
        stopped = self._ended or bool(self._orders & _STOPPING)
        return stopped and self.is_owed_answers

    def _on_tick(self, dispatcher: Dispatcher) -> None:
        """From the monitor's thread."""
        self._end_if_due(dispatcher)
        dispatcher.leave_off_polling_if_idle()
        if self._stepping:
            with self._writing:
                if self._stepping:
                    self._reporter.during_step(self._solver.seconds)

    def _end_if_due(self, dispatcher: Dispatcher) -> None:
        """End a job that has failed or run out of time, while its other calls drain."""
        overtime = self._reporter.elapsed_seconds - self._max_seconds
        if overtime >= 0:
            dispatcher.stop_asking()
        failure = dispatcher.failure
        failed = failure is not None and time.monotonic() - failure.at >= _FAILURE_GRACE_SECONDS
        if self._ended or not (failed or overtime >= _LIMIT_GRACE_SECONDS):
            return
        with self._writing:
            if not self._asking:
                return
            self._ended = True
            if outcome := self._outcome_of(failure.error) if failure else self._limit():
                self._reporter.lap("oracle_seconds")
                self._reporter.end(outcome)
                with suppress(Stopped):
                    self._writer.settle()

    def _limit(self) -> Outcome | None:
        """The limits that the solver cannot see."""
        if self._reporter.elapsed_seconds >= self._max_seconds:
            return Outcome("limit_reached", out_of_time(self._max_seconds))
        if self._journal_bytes >= (most := self._settings.max_journal_bytes):
            return Outcome(
                "limit_reached",
                f"The journal reached this service's limit of {most:,} bytes. "
                "Resume once its operator has raised CUTPLANE_MAX_JOURNAL_BYTES.",
            )
        return None

    def _outcome_of(self, error: Exception) -> Outcome | None:
        """How the error ends the job; None if it only ends this run."""
        match error:
            case Stopped() | NoSuchJob():
                return None
            case Interrupted():
                return self._limit()
            case RedisError() | NoProcess():  # writes outlast an outage, so nothing is lost by starting over
                failed = "start a process" if isinstance(error, NoProcess) else "read the job"
                log.warning("could not %s: %s", failed, error, extra=self._about)
                time.sleep(1)
                return None
            case Unavailable():
                return Outcome("paused", str(error))
            case BadReply() | Forbidden() | SolverFailed():
                return Outcome("failed", str(error))
        log.error("job failed unexpectedly", exc_info=error, extra=self._about)
        return Outcome(
            "failed", f"An internal error ({type(error).__name__}), logged by the service. All answers are kept."
        )
