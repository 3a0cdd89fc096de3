"""Validation of the tables of a case file, with messages in the engineer's words."""

from __future__ import annotations

import typing
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Strict, ValidationError

from plantrec.errors import InputError, did_you_mean, listing

Number = Annotated[float, Strict()]  # neither true nor "12" passes for one
Model = TypeVar("Model", bound=BaseModel)

_EXPECTED = {
    "float": "a number", "int": "a whole number", "string": "text in quotes", "bool": "true or false",
    "dict": "a table, like { key = value }", "model": "a table, like { key = value }",
    "list": "a list, like [1, 2]", "tuple": "a list, like [1, 2]", "finite": "a finite number",
}  # fmt: skip


class Section(BaseModel):
    """A table of a case file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def validate(model: type[Model], data: Any, place: str) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, so it is the more useful of the two.
        first = min(error.errors(include_url=False), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(_message(first, model, data, place)) from None


def _message(fault: Any, model: type[BaseModel], data: Any, place: str) -> str:
    kind, key = fault["type"], str(fault["loc"][-1]) if fault["loc"] else ""
    path = list(_path(fault["loc"][:-1] if kind in ("extra_forbidden", "missing") else fault["loc"], data))
    where = f"{place}, {'.'.join(path)}" if path else place
    if kind == "extra_forbidden":
        keys = _keys(model, fault["loc"][:-1])
        hint = did_you_mean(key, keys) or (f" The keys here are {listing(keys, most=30)}." if keys else "")
        return f'{where}: unknown key "{key}".{hint}'
    if kind == "missing":
        return f'{where}: the key "{key}" is missing.' if not key.isdigit() else f"{where}: too few entries."
    if kind == "value_error":
        return f"{where}: {fault['ctx']['error']}"
    expected = _EXPECTED.get(kind.split("_")[0])
    problem = f"expected {expected}" if expected else fault["msg"].replace("Input should", "it should")
    return f"{where}: {problem}, not {repr(fault['input'])[:60]}."


def _path(location: tuple[Any, ...], data: Any) -> Iterator[str]:
    """The steps of a location that the user wrote: pydantic also lists the members of unions."""
    for step in location:
        if isinstance(data, dict) and step in data:
            yield str(step)
        elif isinstance(data, list | tuple) and isinstance(step, int) and step < len(data):
            yield str(step + 1)
        else:
            continue
        data = data[step]


def _keys(model: type[BaseModel], location: tuple[Any, ...]) -> list[str]:
    for step in location:
        if step in model.model_fields:
            model = next(_sections(model.model_fields[step].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if (
        isinstance(annotation, type)
        and not typing.get_origin(annotation)
        and issubclass(annotation, BaseModel)
    ):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)
