"""The `[filters]` section of a case file."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from plantrec.errors import InputError, did_you_mean

_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86_400, "day": 86_400, "week": 604_800}
_AMOUNT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(%|[a-z]*)\s*", re.ASCII)


class Span(NamedTuple):
    """A length of time in seconds, or else a count."""

    size: float
    timed: bool


class Band(NamedTuple):
    """A difference: in the readings' unit (""), in "%" of the reading, or in "sigma" of its noise."""

    size: float
    unit: str


def span(value: Any) -> Span:
    match = _AMOUNT.fullmatch(str(value).lower())
    unit = match[2] if match else ""
    seconds = _SECONDS.get(unit) or _SECONDS.get(unit[:-1] if len(unit) > 2 and unit[-1] == "s" else "")
    if match and seconds and 1e-3 <= float(match[1]) * seconds < 1e10:
        return Span(float(match[1]) * seconds, True)
    if match and not unit and match[1].isdecimal() and 0 < int(match[1]) < 1e9:
        return Span(int(match[1]), False)
    raise InputError(f'{value!r} is not a length. Write a time like "30 min", "8 h" or "1 d", or a count.')


def band(value: Any) -> Band:
    if value is True:
        return Band(6.0, "sigma")
    if isinstance(value, int | float) and 0 < value < float("inf"):
        return Band(float(value), "")
    match = _AMOUNT.fullmatch(str(value).lower())
    if match and match[2] in ("", "%", "sigma", "sigmas") and float(match[1]) > 0:
        return Band(float(match[1]), match[2].removesuffix("s"))
    raise InputError(f'{value!r} is not a size. Write a number in the readings\' unit, "10%", or true.')


def _checked(parse: Any) -> AfterValidator:
    def check(value: Any) -> Any:
        if value is not None and value is not False:
            parse(value)
        return value

    return AfterValidator(check)


Length = Annotated[Any, _checked(span)]
Size = Annotated[Any, _checked(band)]


class TagFilters(BaseModel):
    """The filters for one tag. `false` turns off a filter that is set for all."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)

    min: float | None = None
    max: float | None = None
    spike: Size = None
    frozen: Length = None
    frozen_at_zero: bool | None = None
    hold: Length = None
    steady: Size = None

    @model_validator(mode="after")
    def _consistent(self) -> TagFilters:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        if self.steady and self.steady is not True and band(self.steady).unit == "sigma":
            raise ValueError('steady is a band in the readings\' unit, a percentage like "2%", or true')
        if self.frozen and span(self.frozen) == (1, False):
            raise ValueError("frozen = 1 would drop every reading; give at least 2")
        return self


class FilterSettings(TagFilters):
    """The filters for all tags, those for single `tags`, and the averaging window."""

    average: Length = None
    average_from: Length = None
    coverage: float = Field(default=0.5, ge=0, le=1)
    steady_window: Length = 30
    unsteady: Literal["skip", "mark"] = "skip"
    tags: dict[str, TagFilters] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _windows_fit(self) -> FilterSettings:
        if self.average_from and not (
            self.average and span(self.average).timed and span(self.average_from).timed
        ):
            raise ValueError(
                'average_from is a time after midnight, like "6 h", and needs average to be a time'
            )
        return self

    def for_tag(self, tag: str) -> TagFilters:
        own = self.tags[tag].model_dump(exclude_none=True) if tag in self.tags else {}
        return TagFilters.model_construct(
            **({name: getattr(self, name) for name in TagFilters.model_fields} | own)
        )

    def check_tags(self, known: Iterable[str]) -> None:
        known = list(known)
        for tag in sorted(set(self.tags).difference(known)):
            raise InputError(f'[filters.tags]: the case has no sensor "{tag}".{did_you_mean(tag, known)}')
        for tag in self.tags:
            rules = self.for_tag(tag)
            if rules.min is not None and rules.max is not None and rules.min >= rules.max:
                raise InputError(f"[filters], {tag}: min ({rules.min:g}) must be below max ({rules.max:g}).")
