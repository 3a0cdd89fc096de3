"""[candidates] and [targets]."""

from __future__ import annotations

from plantrec.models.schema import Number, Section
from plantrec.models.sections.sensors import InstrumentSpec


class CandidateSpec(InstrumentSpec):
    pass


class TargetSpec(Section):
    observable: bool = True
    sigma: Number | str | None = None
    survives: int = 0
