"""How a job describes one of its oracles."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, get_args

import httpx
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, WithJsonSchema, model_validator

from cutplane.models.values import (
    SCALAR,
    SPARSE,
    WHOLE,
    Fault,
    Indices,
    Json,
    Name,
    NonNegative,
    Positive,
    StrictModel,
    refuse,
)

MAX_BATCH = MAX_COMPONENTS = 1_000_000
MAX_COPIES = 1_000_000_000
MAX_HEADERS = 50
MAX_HEADER_LENGTH = 16_384

Kind = Literal[
    "separation", "membership", "projection", "optimization", "violation", "validity", "subgradient", "evaluation"
]
KINDS: tuple[Kind, ...] = get_args(Kind)
FUNCTION_KINDS: tuple[Kind, ...] = ("subgradient", "evaluation")

_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]{1,200}")
_HEADER_VALUE = re.compile(r"[\t -~]*")
_HOST = re.compile(rb"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-fA-F.]*:[0-9a-fA-F:.]+")
_QUEUE_NAME = re.compile(r"[\w-][\w.-]{0,99}", re.ASCII)
# These frame or route the request, so only the transport sets them.
_RESERVED_HEADERS = re.compile(
    r"host|connection|upgrade|expect|te|trailer|content-length|(transfer|content|accept)-encoding", re.IGNORECASE
)


def _check_url(text: str) -> str:
    """No message quotes the URL, which may hold a password."""
    text = text.strip()
    if not text.lower().startswith(("http://", "https://")):
        raise ValueError("must start with http:// or https://")
    try:
        url = httpx.URL(text)
        valid = bool(url.host and _HOST.fullmatch(url.raw_host)) and (url.port is None or 0 < url.port < 65536)
    except (httpx.InvalidURL, ValueError):
        valid = False
    if not valid:
        raise ValueError("must be a URL with a valid host and port, such as http://127.0.0.1:9000/oracle")
    return text


def _check_headers(headers: Any) -> Any:
    """No message quotes a value, or a malformed name, which may be a whole line with its value."""
    if not isinstance(headers, dict) or len(headers) > MAX_HEADERS:
        raise ValueError(f"must be an object of at most {MAX_HEADERS} names and their values")
    for name, value in headers.items():
        if not isinstance(name, str) or not _HEADER_NAME.fullmatch(name):
            raise ValueError("a header's name may hold only letters, digits and marks such as - and _")
        if _RESERVED_HEADERS.fullmatch(name):
            raise ValueError(f"the header {name} is set by the service; leave it out")
        if not isinstance(value, str) or len(value) > MAX_HEADER_LENGTH or not _HEADER_VALUE.fullmatch(value):
            raise ValueError(
                f"the value of {name} must be a string of at most {MAX_HEADER_LENGTH} printable ASCII characters, "
                "with no line break"
            )
    return {name: value.strip() for name, value in headers.items()}


def check_queue_name(name: str) -> str:
    if not _QUEUE_NAME.fullmatch(name):
        raise ValueError("must be 1 to 100 letters, digits, '_', '-' or '.', and not begin with '.'")
    return name


QueueName = Annotated[str, Field(strict=True), AfterValidator(check_queue_name)]
Url = Annotated[str, Field(strict=True, max_length=8192), AfterValidator(_check_url)]
Headers = Annotated[
    dict[str, str],
    BeforeValidator(_check_headers),
    WithJsonSchema({"type": "object", "additionalProperties": {"type": "string"}, "writeOnly": True}),
]
Secret = Annotated[str, Field(strict=True, min_length=1, max_length=1024, json_schema_extra={"writeOnly": True})]
MemberCount = Annotated[int, Field(strict=True, ge=0, le=MAX_COPIES), WHOLE]


class Copies(StrictModel):
    """How many members of an oracle's set may be summed."""

    lower: MemberCount
    """0 when absent."""
    upper: MemberCount | None = None
    """No limit when absent."""

    @model_validator(mode="before")
    @classmethod
    def _state_lower(cls, data: Any) -> Any:
        """A default would not be stored, and {} reads as an unset field."""
        return data | {"lower": 0} if isinstance(data, dict) and data.get("lower") is None else data

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.upper is not None and self.upper < max(self.lower, 1):
            raise ValueError("must have an `upper` of at least 1 and at least its `lower`, or null for no limit")
        return self


CopiesOrCount = Annotated[
    Annotated[MemberCount, Field(ge=1), Tag(SCALAR)] | Annotated[Copies, Tag(SPARSE)],
    Discriminator(lambda value: SPARSE if isinstance(value, dict | Copies) else SCALAR),
]


class Oracle(StrictModel):
    """An HTTP endpoint, or the takers of a queue, that answer questions about a convex set or a convex function."""

    kind: Kind
    url: Url | None = Field(default=None, repr=False)
    queue: QueueName | None = None
    """In place of `url`: the queue from which the oracle fetches its calls."""
    name: Name | None = None
    """What messages and certificates call it; its index when absent."""
    version: Name | None = None
    """Any text that changes when its answers would. `warm_start` inherits no answers from another version."""
    variables: Indices | None = None
    """The variables that it sees, in the order that it wants them; all when absent."""
    components: Annotated[int, Field(strict=True, ge=1, le=MAX_COMPONENTS), WHOLE] | None = None
    """How many terms a subgradient oracle's sum has. It says that a call may ask for only some of them."""
    labels: Annotated[list[Name], Field(max_length=MAX_COMPONENTS, fail_fast=True)] | None = None
    """A name for each term of a function's sum, such as its scenario, for the dashboard."""
    relaxed: Annotated[bool, Field(strict=True), AfterValidator(lambda flag: flag or None)] | None = None
    """Whether a subgradient oracle's ordinary answers lie below its true function, which `exact` calls ask for."""
    copies: Annotated[CopiesOrCount, AfterValidator(lambda copies: None if copies == 1 else copies)] | None = None
    """How many members of an optimization oracle's set its variables are the sum of; 1 when absent."""
    weight: Positive = 1.0
    """The factor on a function in the objective."""
    tolerance: NonNegative = 1e-6
    """The relative amount by which its answers may disagree."""
    context: Json = None
    """Any JSON, sent with every call."""
    headers: Headers = Field(default={}, repr=False)
    """Sent with every call, and never shown again."""
    secret: Secret | None = Field(default=None, repr=False)
    """Signs every call by the Standard Webhooks scheme, and is never shown again."""
    timeout_seconds: Positive = 300.0
    """The longest that one request may take, from connecting to the reply's last byte. On a queue, the lease."""
    patience_seconds: NonNegative = 60.0
    """How long an unavailable oracle is retried before the job pauses."""
    protocol: Literal["cutplane", "umbridge"] = "cutplane"
    model: Name | None = None
    """The name of the UM-Bridge model."""
    batch: Annotated[int, Field(strict=True, ge=1, le=MAX_BATCH), WHOLE] | None = None
    """The most queries that it accepts in one request. When absent, each query is a request's whole body."""

    @property
    def public_url(self) -> str:
        """The URL without the parts that may hold credentials."""
        return str(httpx.URL(self.url or "").copy_with(userinfo=b"", query=None, fragment=None))

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        refuse(self._faults())
        return self

    def _faults(self) -> Iterator[Fault]:
        if self.queue is not None:
            yield from self._queue_faults()
        elif self.url is None:
            yield ("url",), "is required, unless the oracle fetches its calls from a `queue`"
        if self.variables == []:
            yield ("variables",), "must list at least one variable; leave it out for all of them"
        if self.weight != 1 and self.kind not in FUNCTION_KINDS:
            yield ("weight",), f"only a function has a weight, and the kind {self.kind} describes a set"
        if self.components is not None and (self.kind, self.protocol) != ("subgradient", "cutplane"):
            yield ("components",), "is for a subgradient oracle that can answer for some of its terms; leave it out"
        if self.labels is not None and self.kind not in FUNCTION_KINDS:
            yield ("labels",), f"name the terms of a function, and the kind {self.kind} describes a set"
        if self.labels is not None and self.components not in (None, len(self.labels)):
            yield ("labels",), f"has {len(self.labels)} names for {self.components} `components`; give one for each"
        if self.relaxed and (self.kind, self.protocol) != ("subgradient", "cutplane"):
            yield ("relaxed",), "is for a subgradient oracle that can answer `exact` calls; leave it out"
        if self.copies is not None and self.kind != "optimization":
            yield ("copies",), f"is for an optimization oracle, and this one is {self.kind}; leave it out"
        if self.protocol != "umbridge":
            if self.model is not None:
                yield ("model",), 'names a UM-Bridge model, so it needs "protocol": "umbridge"'
            return
        if self.kind not in FUNCTION_KINDS:
            yield ("kind",), "a UM-Bridge model is a function: use subgradient, or evaluation if it has no gradient"
        if self.model is None:
            yield ("model",), 'is required with UM-Bridge: the name of the model, often "forward"'
        if self.batch is not None:
            yield ("batch",), "UM-Bridge takes one query a request; leave it out"
        if not isinstance(self.context, dict | None):
            yield ("context",), "becomes the UM-Bridge model's config, so it must be an object"

    def _queue_faults(self) -> Iterator[Fault]:
        if self.url is not None:
            yield ("queue",), "takes the place of `url`; give only one of them"
        for name in ("headers", "secret"):
            if getattr(self, name):
                yield (name,), "is for calls to a `url`; a queue's takers show a key or a token instead"
        if self.protocol == "umbridge":
            yield ("protocol",), "a UM-Bridge server is called at its `url`, and can't fetch calls from a queue"
