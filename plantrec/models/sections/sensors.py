"""[sensors] and [[correlations]]."""

from __future__ import annotations

from pydantic import Field

from plantrec.models.schema import Number, Section


class InstrumentSpec(Section):
    """What an installed sensor and a candidate share: where it measures, and how well."""

    measures: str | None = None
    unit: str | None = None
    expression_unit: str | None = None
    sigma: Number | str | None = None
    u95: Number | str | None = None
    sigma_min: Number = Field(default=0.0, ge=0, allow_inf_nan=False)
    span: tuple[Number, Number] | None = None
    cost: Number = Field(default=0.0, ge=0, allow_inf_nan=False)
    description: str = ""


class SensorSpec(InstrumentSpec):
    value: Number | None = None
    trusted: bool = False
    in_service: bool = True
    systematic: Number = Field(default=1.0, ge=0, le=1)


class CorrelationSpec(Section):
    tags: list[str] = Field(min_length=2)
    r: Number = Field(ge=-1, le=1)
