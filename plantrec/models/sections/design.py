"""[candidates] and [targets]."""

from __future__ import annotations

from pydantic import Field

from plantrec.models.schema import Number, Section
from plantrec.models.sections.sensors import InstrumentSpec


class CandidateSpec(InstrumentSpec):
    each: str | list[str] | None = None  # names or patterns: one candidate for each variable that matches
    exclude: str | list[str] = []
    replaces: str | None = None  # the tag, or a pattern of tags, of what it would upgrade
    copies: int = Field(default=1, ge=1, le=10)


class TargetSpec(Section):
    observable: bool = True
    sigma: Number | str | None = None
    u95: Number | str | None = None
    survives: int = Field(default=0, ge=0, le=4)
    bias: Number | str | None = None
    unit: str | None = None
