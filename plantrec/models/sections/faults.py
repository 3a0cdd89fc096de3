"""[gross_errors]."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from plantrec.models.schema import Number, Section


class GrossErrorSpec(Section):
    method: Literal["report", "eliminate", "relax", "robust"] = "report"
    confidence: Number = Field(default=0.95, gt=0, lt=1)
    threshold: Number | None = Field(default=None, gt=0)
