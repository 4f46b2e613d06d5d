"""How a run's time divides between the oracles and the solver, as its driver reports it."""

SLOW_SECONDS = 1.0  # for one step; anything quicker is worth the calls that it saves
BOUND_IS_CHEAP, STEP_IS_COSTLY = 5, 10  # the oracles' time over the solver's, and the solver's over the oracles'
LEAST_APART, MOST_APART = 10, 20  # rounds between bounds; the latter grows with the dimension


class Pace:
    def __init__(self) -> None:
        self.rounds = self._next_bound = 0
        self._first: tuple[float, float] | None = None  # the totals of earlier runs of the same job
        self._oracle_seconds = self._solver_seconds = 0.0

    def update(self, oracle_seconds: float, solver_seconds: float) -> None:
        self._first = self._first or (oracle_seconds, solver_seconds)
        self._oracle_seconds, self._solver_seconds = oracle_seconds - self._first[0], solver_seconds - self._first[1]

    def bound_is_due(self, dimension: int) -> bool:
        """After every round while the oracles take most of the time; else ever more rarely, the larger the LP."""
        if self.rounds < self._next_bound and self._oracle_seconds < BOUND_IS_CHEAP * self._solver_seconds:
            return False
        self._next_bound = self.rounds + min(max(self.rounds // 2, LEAST_APART), max(dimension // 2, MOST_APART))
        return True

    @property
    def step_is_slow(self) -> bool:
        """Whether more calls would cost less than the best step does."""
        return self._solver_seconds > max(SLOW_SECONDS * (self.rounds + 1), STEP_IS_COSTLY * self._oracle_seconds)
