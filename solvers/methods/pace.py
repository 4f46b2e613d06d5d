"""How a run's time divides between the oracles and the solver, by the clock that its driver lends it.

A bound is proved in every round whose calls took longer than the last proof did. Beside a quicker oracle, a share of
the rounds' times adds up until it pays for one.
"""

from collections.abc import Callable

SLOW_SECONDS = 1.0  # for one step; anything quicker is worth the calls that it saves
STEP_IS_COSTLY = 10  # times the oracles' time
SHARE_FOR_BOUNDS = 0.15  # of the oracles' and the solver's time together
# Counted with each proof: about what the service itself spends on a call, and on storing and streaming a new bound.
SERVICE_SECONDS = 3e-3

Clock = Callable[[], float]


class Pace:
    def __init__(self, clock: Clock | None = None, *, shows_bounds: bool = True) -> None:
        """Without a clock, a proof seems to take no time. A bound that nobody sees is never due."""
        self._shows_bounds = shows_bounds
        self._clock = clock or (lambda: 0.0)
        self._service_seconds = SERVICE_SECONDS if clock else 0.0
        self.rounds = 0
        self._first: tuple[float, float] | None = None  # the totals of earlier runs of the same job
        self._oracle_seconds = self._solver_seconds = 0.0
        self._due = 0.0  # the allowance at which the next proof is paid for
        self._proof_seconds = self._call_seconds = 0.0  # of the last proof, and of the last calls

    def update(self, oracle_seconds: float, solver_seconds: float) -> None:
        self._first = self._first or (oracle_seconds, solver_seconds)
        earlier = self._oracle_seconds
        self._oracle_seconds, self._solver_seconds = oracle_seconds - self._first[0], solver_seconds - self._first[1]
        self._call_seconds = self._oracle_seconds - earlier

    @property
    def bound_is_due(self) -> bool:
        return self._shows_bounds and (self._call_seconds >= self._proof_seconds or self._allowance >= self._due)

    def time_proof(self, prove: Callable[[], None]) -> None:
        started = self._clock()
        prove()
        self._proof_seconds = self._clock() - started + self._service_seconds
        self._due = self._allowance + self._proof_seconds

    @property
    def step_is_slow(self) -> bool:
        """Whether more calls would cost less than the best step does."""
        return self._solver_seconds > max(SLOW_SECONDS * (self.rounds + 1), STEP_IS_COSTLY * self._oracle_seconds)

    @property
    def oracles_are_quicker(self) -> bool:
        """Whether they have taken no longer than the solver."""
        return self._oracle_seconds <= self._solver_seconds

    @property
    def _allowance(self) -> float:
        return SHARE_FOR_BOUNDS * (self._oracle_seconds + self._solver_seconds)
