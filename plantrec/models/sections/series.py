"""[series] and [conditions]."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from plantrec.models.schema import Number, Section
from plantrec.readings.filter_settings import span


def _a_time(text: str) -> str:
    try:
        if span(text).timed:
            return text
    except ValueError:
        pass
    raise ValueError(f'"{text}" is not a length of time. Write it like "30 s", "10 min" or "6 h".')


Time = Annotated[str, AfterValidator(_a_time)]


class SeriesSpec(Section):
    period: Time | None = None  # the usual step of the history
    max_gap: Time | None = None  # a longer step is a hole in the history
    day_starts: Time | None = None  # after midnight, for totals
    totals: dict[str, Literal["per s", "per min", "per h", "per d", "per period"]] = {}


class ConditionSpec(Section):
    default: bool = False  # whether it holds in a single snapshot
    description: str = ""
    # From a column or a tag:
    column: str | None = None
    above: Number | None = Field(default=None, allow_inf_nan=False)
    below: Number | None = Field(default=None, allow_inf_nan=False)
    equals: str | None = None
    hold: bool = False  # an empty cell means "as before"
    # Detected from a sensor's readings:
    rises: str | None = None
    falls: str | None = None
    window: int = Field(default=10, ge=1, le=1000)
    by: Number | None = Field(default=None, gt=0, allow_inf_nan=False)
    margin: int | None = Field(default=None, ge=0, le=1000)

    @model_validator(mode="after")
    def _consistent(self) -> ConditionSpec:
        limited = self.above is not None or self.below is not None
        if self.rises and self.falls:
            raise ValueError("it has both rises and falls. Make two conditions of them.")
        if self.equals is not None and limited:
            raise ValueError("it has equals and a limit. Give one or the other.")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError(f"no value is above {self.above:g} and below {self.below:g}. Swap them.")
        if not (self.rises or self.falls) and self.model_fields_set & {"window", "by"}:
            raise ValueError('window and by belong to a detection. Add rises = "TAG" or falls = "TAG".')
        if (self.rises or self.falls) and self.column is None and (limited or self.equals is not None):
            raise ValueError('above, below and equals test a column. Name it with column = "NAME".')
        return self
