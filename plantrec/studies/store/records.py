"""A reconciled period as the plain rows that the store holds."""

from __future__ import annotations

import datetime as dt
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plantrec.models.case import Plant
from plantrec.solver.statistics import global_test
from plantrec.studies.faults import Diagnosis
from plantrec.studies.series.stepper import Period

Row = dict[str, Any]
_ZONED = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+[+-]\d\d:\d\d")


@dataclass(frozen=True)
class Record:
    """It pickles, so a worker can make it."""

    run: Row
    readings: list[Row]
    estimates: list[Row]


def case_name(plant: Plant) -> str:
    """What the store calls a case: [monitor] name, or else its file's or folder's name, or else its title."""
    source = plant.source
    if plant.spec.monitor.name or not source.text:
        return plant.spec.monitor.name or plant.title or "case"
    return (source.place == "case.toml" and source.folder.name) or Path(source.place).stem


def stored_time(label: str) -> str:
    """A stamp with a zone is stored in UTC, so that one instant has one text, and texts sort in order of
    time."""
    if _ZONED.fullmatch(label) and not label.endswith("+00:00"):
        stamp = dt.datetime.fromisoformat(label).astimezone(dt.UTC).replace(tzinfo=None)
        return (stamp.isoformat().rstrip("0") if stamp.microsecond else stamp.isoformat()) + "+00:00"
    return label


def now() -> str:
    return dt.datetime.now(dt.UTC).isoformat(timespec="seconds")


def record_of(plant: Plant, period: Period) -> Record:
    run = {
        "time": stored_time(period.time),
        "seconds": period.seconds,
        "status": period.status.value,
        "conditions": json.dumps(dict(period.conditions)) if period.conditions else None,
        "message": period.message or None,
    }
    return _record(
        plant, run, period.readings, period.reasons, period.diagnosis, period.sigmas, period.reconciled_sigmas
    )


def record_at(diagnosis: Diagnosis, time: str, seconds: float | None) -> Record:
    """Of a single reconciliation."""
    run = {
        "time": stored_time(time),
        "seconds": seconds,
        "status": "solved",
        "conditions": None,
        "message": None,
    }
    given, solution = diagnosis.first.snapshot, diagnosis.solution
    return _record(
        diagnosis.first.model.plant,
        run,
        given.values,
        given.reasons,
        diagnosis,
        solution.sigmas,
        solution.reconciled_sigmas,
    )


def _record(
    plant: Plant,
    run: Row,
    measured: np.ndarray,
    reasons: Mapping[str, str],
    diagnosis: Diagnosis | None,
    entry_sigmas: Any,
    reconciled_sigmas: Any,
) -> Record:
    run |= dict.fromkeys(("objective", "redundancy", "critical", "p_value", "passed"))
    figures = np.full((5, measured.size), np.nan)
    figures[0], estimates = measured, []
    states = tuple(np.where(np.isnan(measured), "missing", "unused").tolist())
    if diagnosis is not None:
        first, solution, states = diagnosis.first, diagnosis.solution, diagnosis.states
        test = global_test(solution.objective, solution.redundancy, diagnosis.settings.confidence)
        run |= {"objective": solution.objective, "redundancy": solution.redundancy, "critical": test.critical}
        run |= {"p_value": test.p_value, "passed": None if test.passed is None else bool(test.passed)}
        figures[1:] = first.snapshot.sigmas, solution.reconciled, reconciled_sigmas, solution.z
        figures[1, np.isnan(measured)] = np.nan
        model, values, sigmas = solution.model, _numbers(solution.values), _numbers(entry_sigmas)
        estimates = [
            {
                "name": model.names[i],
                "value": values[i],
                "sigma": sigmas[i],
                "class": solution.classes[i].value,
            }
            for i in model.visible.tolist()
        ]
    readings = [
        {
            "tag": tag,
            "measured": value,
            "sigma": sigma,
            "reconciled": reconciled,
            "reconciled_sigma": spread,
            "z": z,
            "state": str(state),
            "reason": _text(reasons.get(tag, "no reading")) if value is None else None,
        }
        for tag, state, value, sigma, reconciled, spread, z in zip(
            plant.tags, states, *map(_numbers, figures), strict=True
        )
    ]
    return Record(run, readings, estimates)


def _numbers(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _text(text: str) -> str:
    return text.replace("\0", "")  # PostgreSQL's text cannot hold it
