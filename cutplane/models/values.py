"""The pieces that requests are made of: strict objects, numbers and vectors."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Annotated, Any, Self

import orjson
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

MAX_DIMENSION = 1_000_000
MAX_FAULTS = 20
MAX_KEYS = 100

# How writers that keep to strict JSON spell the numbers that it lacks.
_NANS = ("na", "nan", "+nan", "-nan")
_INFINITIES = {sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")}

Path = tuple[str | int, ...]
Fault = tuple[Path, str]


def refuse(faults: Iterable[Fault]) -> None:
    """Raise the first few faults, if there are any, each at its own path below the value being validated."""
    errors = [
        InitErrorDetails(type=PydanticCustomError("invalid", "{message}", {"message": message}), loc=path, input=None)
        for path, message in islice(faults, MAX_FAULTS)
    ]
    if errors:
        raise ValidationError.from_exception_data("request", errors, hide_input=True)


class StrictModel(BaseModel):
    """An object that refuses unknown fields, reads null as absent and keeps its input out of errors."""

    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if len(data) > MAX_KEYS:
            raise ValueError(f"has {len(data)} fields; the known ones are {', '.join(cls.model_fields)}")
        return {name: value for name, value in data.items() if value is not None or name not in cls.model_fields}


def unwrapped(value: Any) -> Any:
    """Turn numpy's arrays and scalars, tuples and ranges into lists and numbers."""
    if isinstance(value, tuple | range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def read_infinity(value: Any) -> Any:
    return _INFINITIES.get(value.lower(), value) if isinstance(value, str) else value


def is_nan(value: Any) -> bool:
    return value.lower() in _NANS if isinstance(value, str) else isinstance(value, float) and math.isnan(value)


def spells_non_finite(text: str) -> bool:
    return is_nan(text) or text.lower() in _INFINITIES


def _whole(value: Any) -> Any:
    """Many JSON writers have only floats, and people write 1e5 for a count."""
    value = unwrapped(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _storable(value: Any) -> Any:
    try:
        text = json.dumps(value, allow_nan=False, default=lambda array: array.tolist())
        plain = json.loads(text)
        orjson.dumps(plain)
    except (AttributeError, RecursionError, TypeError, ValueError):
        raise ValueError("must be plain JSON, with finite numbers and integers of at most 64 bits") from None
    return plain


WHOLE = BeforeValidator(_whole)
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Index = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Natural = Annotated[Index, WHOLE]
Count = Annotated[int, Field(strict=True, ge=1, lt=2**63), WHOLE]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=200)]
Json = Annotated[Any, AfterValidator(_storable)]

ONE_PER_VARIABLE = Field(max_length=MAX_DIMENSION, fail_fast=True)
Numbers = Annotated[list[Number], ONE_PER_VARIABLE, BeforeValidator(unwrapped)]


def _wholes(values: Any) -> Any:
    values = unwrapped(values)
    return list(map(_whole, values)) if isinstance(values, list) and set(map(type, values)) - {int} else values


def _distinct(indices: list[int]) -> list[int]:
    if len(set(indices)) < len(indices):
        [(index, _)] = Counter(indices).most_common(1)
        raise ValueError(f"lists the index {index} more than once")
    return indices


Indices = Annotated[list[Index], ONE_PER_VARIABLE, BeforeValidator(_wholes), AfterValidator(_distinct)]


class SparseVector(StrictModel):
    """A vector given by its nonzero entries."""

    indices: Indices
    """Counted from 0, in any order."""
    values: Numbers

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.indices) != len(self.values):
            raise ValueError(f"has {len(self.indices)} indices but {len(self.values)} values; give one value an index")
        return self

    def dense(self, dimension: int) -> list[float]:
        entries = [0.0] * dimension
        for index, value in zip(self.indices, self.values, strict=True):
            entries[index] = value
        return entries


# Pydantic puts the chosen branch of a union in an error's path. These tags are taken out of it again.
SCALAR, DENSE, SPARSE = SHAPES = "(scalar)", "(dense)", "(sparse)"


def shape_of(value: Any) -> str:
    if isinstance(value, dict | SparseVector):
        return SPARSE
    return DENSE if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0 else SCALAR


Vector = Annotated[
    Annotated[Numbers, Tag(DENSE)] | Annotated[SparseVector, Tag(SPARSE)],
    Discriminator(
        shape_of,
        custom_error_type="vector_type",
        custom_error_message='must be a vector: a list of numbers, or an object with "indices" and "values"',
    ),
]


def index_faults(path: Path, indices: list[int], dimension: int) -> Iterator[Fault]:
    if max(indices, default=0) >= dimension:
        position = next(position for position, index in enumerate(indices) if index >= dimension)
        yield (
            (*path, position),
            f"the index {indices[position]} is out of range: variables are counted from 0 to {dimension - 1}"
            + "; if your language counts from 1, subtract 1 from each" * (indices[position] == dimension),
        )


def length_faults(path: Path, vector: object, dimension: int) -> Iterator[Fault]:
    if isinstance(vector, SparseVector):
        yield from index_faults((*path, "indices"), vector.indices, dimension)
    elif isinstance(vector, list) and len(vector) != dimension:
        yield path, f"has length {len(vector)}, but the dimension is {dimension}; give one entry a variable"
