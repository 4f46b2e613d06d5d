"""How queries become requests. Each protocol returns one unchecked reply a query, in our own protocol's shape."""

from itertools import accumulate, pairwise
from typing import Any

from cutplane.declines import is_infinite
from cutplane.models import Oracle
from oracle_clients.endpoint import Endpoint
from oracle_clients.errors import BadReply

Query = tuple[int, dict[str, Any]]


class Native:
    def __init__(self, endpoint: Endpoint, oracle: Oracle, job_id: str) -> None:
        self._endpoint, self._job_id = endpoint, job_id
        self._batched = oracle.batch is not None
        self._shared = {"job_id": job_id, "context": oracle.context}

    def ask(self, queries: list[Query]) -> list[Any]:
        calls = [{"call": number, **fields} for number, fields in queries]
        message_id = f"{self._job_id}-{queries[0][0]}"
        if not self._batched:
            return [self._endpoint.post(message_id, self._shared | calls[0])]
        reply = self._endpoint.post(f"{message_id}-{queries[-1][0]}", self._shared | {"queries": calls})
        answers = reply.get("answers") if isinstance(reply, dict) else None
        if not isinstance(answers, list):
            raise BadReply("`answers`: expected a list of replies, since the job gives this oracle a `batch`")
        if len(answers) != len(queries):
            raise BadReply(f"`answers`: expected {len(queries)} replies, one a query, got {len(answers)}")
        return answers


class UmBridge:
    """A UM-Bridge model whose output is one number. Its inputs, end to end, are x; `context` is its config."""

    def __init__(self, endpoint: Endpoint, oracle: Oracle, job_id: str, dimension: int) -> None:
        self._endpoint, self._job_id, self._dimension = endpoint, job_id, dimension
        self._wants_gradient = oracle.kind == "subgradient"
        self._shared = {"name": oracle.model, "config": oracle.context or {}}
        self._sizes: list[int] = []

    def ask(self, queries: list[Query]) -> list[Any]:
        [(number, fields)] = queries
        self._sizes = self._sizes or self._learn_model(number)
        inputs = [fields["x"][start:end] for start, end in pairwise(accumulate(self._sizes, initial=0))]
        match self._post(number, "Evaluate", "output", input=inputs):
            case [[value]]:
                reply = {"value": value}
            case _:
                raise BadReply("`output` of Evaluate: expected one vector that holds one number")
        if self._wants_gradient and is_infinite(value):
            reply["subgradient"] = [0.0] * self._dimension  # there is none to ask for, and the reply is a decline
        elif self._wants_gradient:
            reply["subgradient"] = [entry for i in range(len(inputs)) for entry in self._gradient(number, inputs, i)]
        return [reply]

    def _learn_model(self, number: int) -> list[int]:
        """The sizes of the model's inputs, once it is clear that the model fits the job."""
        sizes = self._post(number, "InputSizes", "inputSizes")
        if not isinstance(sizes, list) or not all(type(size) is int and size >= 0 for size in sizes):
            raise BadReply("`inputSizes`: expected a list of whole numbers")
        if sum(sizes) != self._dimension:
            raise BadReply(f"the model takes {sum(sizes)} inputs, but the oracle has {self._dimension} variables")
        if self._wants_gradient:
            support = self._post(number, "ModelInfo", "support")
            if not isinstance(support, dict) or not support.get("Gradient"):
                raise BadReply('the model does not support Gradient; give it the kind "evaluation"')
        return sizes

    def _gradient(self, number: int, inputs: list[Any], index: int) -> list[Any]:
        part = self._post(number, "Gradient", "output", input=inputs, outWrt=0, inWrt=index, sens=[1.0])
        if not isinstance(part, list) or len(part) != self._sizes[index]:
            raise BadReply(f"`output` of Gradient: expected a list of {self._sizes[index]} numbers")
        return part

    def _post(self, number: int, route: str, wanted: str, **fields: Any) -> Any:
        message_id = f"{self._job_id}-{number}-{route}{fields.get('inWrt', '')}"
        reply = self._endpoint.post(message_id, self._shared | fields, route)
        if not isinstance(reply, dict) or wanted not in reply:
            raise BadReply(f"`{wanted}` is missing from the reply to {route}; is this a UM-Bridge server?")
        return reply[wanted]
