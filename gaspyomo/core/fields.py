"""Field types shared by all records, and the parser that turns plain data into a record."""

import dataclasses
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, cast

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from gaspyomo.core.errors import InputError, brief, suggestion

Value: TypeAlias = Any
"""A number, a NumPy array or a Pyomo expression: the formulas take all three."""


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _as_count(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _computable(value: float) -> float:
    if abs(value) > 1e30:  # its square or cube would overflow
        raise ValueError("is too large")
    return value


Id = Annotated[str, Field(strict=True, min_length=1), BeforeValidator(_as_text)]
Count = Annotated[int, Field(strict=True), BeforeValidator(_as_count)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), AfterValidator(_computable)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Polynomial = Annotated[tuple[Number, ...], Field(min_length=1)]


def one_of(choices: Iterable[str], synonyms: Mapping[str, str] | None = None) -> Callable[[str], str]:
    """Return a validator that takes these words in any letter case, and with any spaces, hyphens or underscores.

    `synonyms` gives the choice that each other name stands for.
    """
    names = {choice: choice for choice in choices} | dict(synonyms or {})
    known = {name.replace("_", ""): choice for name, choice in names.items()}

    def chosen(word: str) -> str:
        meant = known.get(re.sub(r"[\s_–-]", "", word.lower()))
        if meant is None:
            raise ValueError(f"is unknown; {suggestion(word, known.values())}")
        return meant

    return chosen


class Record:
    """Base of the frozen dataclasses that are read from files."""

    __pydantic_config__ = ConfigDict(extra="forbid")


R = TypeVar("R", bound=Record)
FILE_KEYS = {"from_node": "from", "to_node": "to"}
"""Attributes whose key in a file differs, since `from` is a Python keyword."""
DERIVED = {"derived": True}
"""The metadata of an attribute that no file holds."""


def keys_of(kind: Any) -> list[str]:
    """Return the keys that a record has in a file."""
    return [
        FILE_KEYS.get(field.name, field.name) for field in dataclasses.fields(kind) if "derived" not in field.metadata
    ]


def parse(kind: type[R], data: object) -> R:
    """Validate a mapping with a file's keys as a record. A null value counts as absent."""
    if not isinstance(data, Mapping):
        raise InputError(f"expected an object with keys, found {brief(data)}")
    keys, adapter = _schema(cast(Any, kind))
    for key in data:
        if key not in keys:
            raise InputError(f"unknown key {key!r}; {suggestion(str(key), keys)}")
    try:
        record: R = adapter.validate_python({k: v for k, v in data.items() if v is not None})
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0])) from None
    return record


def unparse(record: Any) -> dict[str, Any]:
    """Return what `parse` would turn into this record, without the values left at their default."""
    return {
        FILE_KEYS.get(field.name, field.name): getattr(record, field.name)
        for field in dataclasses.fields(record)
        if getattr(record, field.name) != field.default and "derived" not in field.metadata
    }


@cache
def _schema(kind: Any) -> tuple[tuple[str, ...], TypeAdapter[Any]]:
    return tuple(keys_of(kind)), TypeAdapter(kind)


def _describe(fault: Mapping[str, Any]) -> str:
    """Return one of pydantic's errors in the words of a case file."""
    if fault["type"] == "value_error" and not fault["loc"]:
        return str(fault["ctx"]["error"])
    key = fault["loc"][0]
    if fault["type"] == "missing":
        return f"the key {key!r} is missing"
    cause = fault["msg"].replace("Input ", "").replace("Tuple ", "").replace("String ", "").replace("Value error, ", "")
    cause = cause.replace("valid tuple", "list").replace(" after validation", "")
    return f"{key!r} {cause} (found {brief(fault['input'])})"


def is_whole_number(value: Any, low: float = 0, high: float = math.inf) -> bool:
    """Say if a user's argument is an integer within a range. True and False are none."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and low <= int(value) <= high


def is_real_number(value: Any) -> bool:
    """Say if a user's argument is a number. True and False are none."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
