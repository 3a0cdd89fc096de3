"""[calibration]."""

from __future__ import annotations

from plantrec.models.schema import Section


class CalibrationSpec(Section):
    pass
