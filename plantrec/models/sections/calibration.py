"""[calibration]."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from plantrec.models.schema import Number, Section


class CalibrationSpec(Section):
    suspects: list[str] | None = None  # left out, they are found from the data
    terms: list[Literal["slope", "offset"]] = Field(default=["slope", "offset"], min_length=1)
    parameters: list[str] = []  # [parameters] or fixed variables to fit
    balances: list[str] | None = Field(default=None, min_length=1)  # the equations that judge the sensors
    method: Literal["gls", "ols"] = "gls"
    noise: Literal["estimated", "stated"] = "estimated"
    screen: bool = True  # leave out spikes, and jumps of an inventory
    confidence: Number = Field(default=0.95, ge=0.5, lt=1)
    tolerance: Number = Field(default=0.05, gt=0, lt=1)  # a sensor is cleared only if its slope is this sure
