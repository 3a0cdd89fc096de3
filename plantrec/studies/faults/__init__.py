"""Gross errors: which sensors lie, and what to do about them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from plantrec.models.case import Plant
from plantrec.models.schema import validate
from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.solver.engine import Engine
from plantrec.solver.snapshot import Snapshot
from plantrec.solver.solution import Solution
from plantrec.studies.faults.diagnosis import Diagnosis

__all__ = ["Diagnosis", "diagnose", "settings_of"]


def settings_of(
    plant: Plant, gross_errors: str | Mapping[str, Any] | None = None, **keys: Any
) -> GrossErrorSpec:
    """The case's [gross_errors], under a method or a table of keys, under the keywords that are not None."""
    given = {"method": gross_errors} if isinstance(gross_errors, str) else dict(gross_errors or {})
    given |= {key: value for key, value in keys.items() if value is not None}
    return validate(
        GrossErrorSpec, plant.spec.gross_errors.model_dump(exclude_unset=True) | given, "gross errors"
    )


def diagnose(
    engine: Engine, snapshot: Snapshot, settings: GrossErrorSpec, warm: Solution | None = None
) -> Diagnosis:
    # A dead transmitter may drag the first solution out of the physical range. Only the final one must be in it.
    diagnosis = Diagnosis(
        engine, engine.solve(snapshot, warm, physical=settings.method == "report"), settings
    )
    diagnosis.solution.require_physical()
    return diagnosis
