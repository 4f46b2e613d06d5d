"""Talking to oracles without knowing how: a dialogue is a generator that yields questions and is sent the replies."""

from collections.abc import Generator, Iterable
from typing import Any, NamedTuple, TypeAlias, TypeVar

from solvers.problem.arrays import Json, read_vector

T = TypeVar("T")


class Query(NamedTuple):
    """A call to make. Its fields are in the oracle's own variables."""

    number: int
    oracle: int
    fields: dict[str, Any]


class Call(NamedTuple):
    """A call that was answered: one entry of the journal."""

    number: int
    oracle: int
    query: Json
    reply: Json

    @property
    def declined(self) -> bool:
        return self.reply.get("declined") is not None

    @property
    def is_exact(self) -> bool:
        """Whether it asked a `relaxed` oracle for its true value."""
        return bool(self.query.get("exact"))


Question: TypeAlias = tuple[int, dict[str, Any]]  # an oracle's index, and a query's fields
Dialogue: TypeAlias = Generator[list[Question], list[Call], T]


def read_query(written: Json, size: int) -> dict[str, Any]:
    """A stored query, as it was first sent."""
    vectors = {name: read_vector(written[name], size) for name in ("x", "direction") if name in written}
    return vectors | {name: written[name] for name in ("threshold", "components", "exact") if name in written}


def together(dialogues: Iterable[Dialogue[T]]) -> Dialogue[list[T]]:
    """Hold independent dialogues in step, so that their questions travel at once."""
    talks = list(dialogues)
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(talks)))
    while True:
        questions = {}
        for index, calls in replies.items():
            try:
                questions[index] = talks[index].send(calls)
            except StopIteration as end:
                results[index] = end.value
        if not questions:
            return [results[index] for index in range(len(talks))]
        answered = iter((yield [question for asked in questions.values() for question in asked]))
        replies = {index: [next(answered) for _ in asked] for index, asked in questions.items()}
