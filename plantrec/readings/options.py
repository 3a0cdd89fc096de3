"""What a user can say about a table when the file itself does not settle it."""

from __future__ import annotations

import codecs
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, field_validator

_MARKS = {"comma": ",", "point": ".", "dot": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_TIME_FORMATS = ("number", "label", "excel", "unix", "unix_ms", "unix_us", "unix_ns")
_FLAGS = ("sheet", "encoding", "decimal", "date_order", "timezone")


class TableOptions(BaseModel):
    """The `[tables]` section of a case file. Whatever is left out is found from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, coerce_numbers_to_str=True)

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    time_format: str | None = None
    repeats: Literal["first", "last", "mean", "missing"] | None = None
    below_limit: Literal["missing", "limit", "half", "zero"] | None = None
    good_quality: tuple[str, ...] | None = None
    missing_values: tuple[float, ...] | None = None
    time_column: str | None = None
    tag_column: str | None = None
    value_column: str | None = None

    @field_validator("decimal", "delimiter", mode="before")
    @classmethod
    def _named_mark(cls, value: Any) -> Any:
        return _MARKS.get(value.lower(), value) if isinstance(value, str) else value

    @field_validator("date_order", "repeats", "below_limit", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("good_quality", "missing_values", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [part.strip() for part in value.split(",")]
        return [value] if isinstance(value, int | float) else value

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is not None and (len(value) != 1 or not value.isascii() or value in '"\r\n\0'):
            raise ValueError("a delimiter is one character, or comma, semicolon, tab or space")
        return value

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, value: str | None) -> str | None:
        if value is not None and "%" not in value and value not in _TIME_FORMATS:
            raise ValueError(f'it can be {", ".join(_TIME_FORMATS)}, or a pattern like "%Y%m%d %H%M"')
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            "a".encode(value)
            return codecs.lookup(value).name
        except (LookupError, ValueError):
            raise ValueError(f'"{value}" is not an encoding; examples are utf-8, cp1252 and gbk') from None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        from plantrec.readings.zones import zone_name

        return None if value is None else zone_name(value)


def option(key: str, *values: str) -> str:
    """How to set an option, for a message: on the command line and in the case file."""
    flag = f"--{key.replace('_', '-')} " if key in _FLAGS else f"--table {key}="
    return f"{' or '.join(flag + value for value in values)} (`{key}` under [tables] in the case file)"
