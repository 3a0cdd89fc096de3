"""[gross_errors]."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, Strict

from plantrec.models.schema import Number, Section


class GrossErrorSpec(Section):
    method: Literal["report", "eliminate", "relax", "robust"] = "report"
    confidence: Number = Field(default=0.95, gt=0, lt=1)
    # A plain limit on |z|, in place of the one corrected for many tests.
    threshold: Number | None = Field(default=None, gt=0, allow_inf_nan=False)
    power: Number = Field(default=0.9, ge=0.5, lt=1)  # the chance of seeing a "detectable" bias
    # That a sensor is faulty, before the readings are seen. None is 0.07, or less in a large plant.
    prior_odds: Number | None = Field(default=None, gt=0, le=1)
    prior_bias: Number = Field(default=10.0, ge=1, le=1000)  # the usual size of a bias, in sigmas
    # That a unit leaks. None is 0.03 times a sensor's odds, and 0 rules leaks out.
    leak_odds: Number | None = Field(default=None, ge=0, le=1)
    # Check the best explanation with a full solve. None does so unless the model is large.
    confirm: Annotated[bool, Strict()] | None = None
