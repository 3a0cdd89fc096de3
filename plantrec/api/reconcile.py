"""One reconciliation, and the questions asked of one."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

from plantrec.api.result import Report, Result
from plantrec.errors import InputError, listing
from plantrec.models.case import Case, plant_of
from plantrec.readings.snapshot import read_readings, readings_from
from plantrec.reports.check.summary import check_document, check_text
from plantrec.solver.engine import Engine, SolverSettings, engine_of
from plantrec.solver.snapshot import Snapshot, snapshot_of
from plantrec.studies.faults import diagnose, settings_of
from plantrec.studies.nominal import nominal_solution


def reconcile(
    case: Case,
    readings: Any = None,
    gross_errors: str | Mapping[str, Any] | None = None,
    *,
    confidence: float | None = None,
    threshold: float | None = None,
    solver: str | PathLike[str] = "embedded",
    time_limit: float = 300.0,
    sensitivities: str = "linearised",
    monte_carlo: int = 0,
    seed: int = 0,
    workers: int | None = None,
) -> Result:
    """The most likely state of the plant. Raises InputError for bad input, and SolveError if there is none.

    `readings` is a mapping from tag to value, laid over the case's own readings (None is a missing one), or a
    table file or DataFrame, which replaces them all. `gross_errors` is "report", "eliminate", "relax" or
    "robust", or a mapping with the keys of [gross_errors].
    """
    plant = plant_of(case)
    engine = engine_of(plant, SolverSettings(fspath(solver), time_limit, sensitivities))
    settings = settings_of(plant, gross_errors, confidence=confidence, threshold=threshold)
    snapshot = snapshot_from(engine, readings)
    if plant.sensors and all(map(math.isnan, snapshot.values)):
        raise InputError(
            f"{plant.source.place}: no sensor has a reading. "
            "Give each a value, or pass a table of readings with --data."
        )
    diagnosis = diagnose(engine, snapshot, settings)
    simulation = None
    if monte_carlo:
        from plantrec.studies.monte_carlo import simulate

        simulation = simulate(engine, diagnosis.solution, monte_carlo, seed, workers, settings.confidence)
    return Result(diagnosis, {"sensitivities": sensitivities, "time_limit": time_limit}, simulation)


def explain(
    case: Case, name: str, readings: Any = None, *, min_share: float = 0.01, **options: Any
) -> Report:
    """Heyen's report for one variable or one sensor. The options are those of `reconcile`."""
    return reconcile(case, readings, **options).explain(name, min_share)


def check(case: Case) -> Report:
    """The model's equations, and what its sensors can see. It needs no readings."""
    solution, assumed = nominal_solution(engine_of(plant_of(case)))
    document = check_document(solution, assumed)
    return Report(document, lambda everything: check_text(document, everything))


def snapshot_from(engine: Engine, readings: Any) -> Snapshot:
    plant = engine.plant
    if readings is None:
        return snapshot_of(engine.model)
    if isinstance(readings, str | PathLike) or hasattr(readings, "columns"):
        return snapshot_of(engine.model, read_readings(readings, plant.tags, plant.spec.tables))
    given = readings_from(readings, plant.tags)
    kept = {
        s.tag: s.value
        for s in plant.sensors
        if s.tag not in given.values and s.tag not in given.reasons and not math.isnan(s.value)
    }
    note = (f"No new reading was given for {listing(kept)}, so the case's own was used.",) if kept else ()
    return snapshot_of(
        engine.model, dataclasses.replace(given, values=kept | given.values, warnings=given.warnings + note)
    )
