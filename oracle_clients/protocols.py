"""How queries become requests. Each protocol returns one unchecked reply a query, in our own protocol's shape."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

from cutplane.errors import ReplyError
from cutplane.models import Oracle
from cutplane.models.shapes import flat_list, unboxed, unboxed_or_null
from cutplane.protocol.calls import NumberedQuery, call_body, replies_in
from cutplane.protocol.declines import is_infinite
from cutplane.protocol.fields import keys_of
from oracle_clients.endpoint import Endpoint
from oracle_clients.errors import BadReply
from oracle_clients.pending import PendingCall

Post = Callable[..., Any]


class Native:
    def __init__(self, endpoint: Endpoint, oracle: Oracle, job_id: str) -> None:
        self._endpoint, self._job_id, self._context = endpoint, job_id, oracle.context
        self._batched = oracle.batch is not None

    def post(self, queries: list[NumberedQuery], call: PendingCall) -> bytes:
        body = call_body(self._job_id, self._context, queries, batched=self._batched)
        return self._endpoint.post(self.message_id(queries[0][0], queries[-1][0]), body, call)

    def read(self, queries: list[NumberedQuery], body: bytes) -> list[Any]:
        reply = self._endpoint.parse(body)
        try:
            return replies_in(reply, len(queries), batched=self._batched, redact=self._endpoint.redact)
        except ReplyError as error:
            raise BadReply(str(error)) from None

    def message_id(self, first: int, last: int) -> str:
        return f"{self._job_id}-{first}-{last}" if self._batched else f"{self._job_id}-{first}"


class UmBridge:
    """A UM-Bridge model whose output is one number. Its inputs, end to end, are x; `context` is its config."""

    def __init__(self, endpoint: Endpoint, oracle: Oracle, job_id: str, dimension: int) -> None:
        self._endpoint, self._job_id, self._dimension = endpoint, job_id, dimension
        self._wants_gradient = oracle.kind == "subgradient"
        self._shared = {"name": oracle.model, "config": oracle.context or {}}
        self._sizes: list[int] = []

    def ask(self, queries: list[NumberedQuery], call: PendingCall) -> list[Any]:
        [(number, fields)] = queries
        post = partial(self._post, number, call)
        self._sizes = self._sizes or self._learn_model(post)
        inputs = [fields["x"][start:end] for start, end in pairwise(accumulate(self._sizes, initial=0))]
        output = post("Evaluate", "output", input=inputs)
        value = unboxed_or_null(output)
        if output is None or isinstance(value, list | dict):
            raise BadReply("`output` of Evaluate: expected one vector that holds one number")
        reply = {"value": value}
        if self._wants_gradient and is_infinite(value):
            reply["subgradient"] = [0.0] * self._dimension  # there is none to ask for, and the reply is a decline
        elif self._wants_gradient:
            reply["subgradient"] = [entry for i in range(len(inputs)) for entry in self._gradient(post, inputs, i)]
        return [reply]

    def _learn_model(self, post: Post) -> list[int]:
        """The sizes of the model's inputs, once it is clear that the model fits the job."""
        sizes = flat_list(post("InputSizes", "inputSizes"))
        if not isinstance(sizes, list) or not all(type(size) is int and size >= 0 for size in sizes):
            raise BadReply("`inputSizes`: expected a list of whole numbers")
        if sum(sizes) != self._dimension:
            raise BadReply(f"the model takes {sum(sizes)} inputs, but the oracle has {self._dimension} variables")
        if self._wants_gradient:
            support = post("ModelInfo", "support")
            if not isinstance(support, dict) or not unboxed(support.get("Gradient")):
                raise BadReply('the model does not support Gradient; give it the kind "evaluation"')
        return sizes

    def _gradient(self, post: Post, inputs: list[Any], index: int) -> list[Any]:
        part = flat_list(post("Gradient", "output", input=inputs, outWrt=0, inWrt=index, sens=[1.0]))
        if not isinstance(part, list) or len(part) != self._sizes[index]:
            raise BadReply(f"`output` of Gradient: expected a list of {self._sizes[index]} numbers")
        return part

    def _post(self, number: int, call: PendingCall, route: str, wanted: str, **fields: Any) -> Any:
        message_id = f"{self._job_id}-{number}-{route}{fields.get('inWrt', '')}"
        reply = self._endpoint.parse(self._endpoint.post(message_id, self._shared | fields, call, route))
        if not isinstance(reply, dict) or wanted not in reply:
            keys = f" ({keys_of(reply, self._endpoint.redact)})" if isinstance(reply, dict) else ""
            raise BadReply(f"`{wanted}` is missing from the reply to {route}{keys}; is this a UM-Bridge server?")
        return reply[wanted]
