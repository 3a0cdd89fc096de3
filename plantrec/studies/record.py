"""The readings of a history that count as evidence."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from plantrec.errors import InputError
from plantrec.models.case import Plant
from plantrec.readings.periods import History
from plantrec.solver.engine import Engine
from plantrec.solver.snapshot import Snapshot
from plantrec.studies.series.conditions import DOUBTFUL, NO, YES, equations_off
from plantrec.studies.series.detection import Detector, widened
from plantrec.studies.series.timeline import Timeline, inventory_sensors

SLOWER = 6  # times a condition's own window
SATURATED = 10  # equal readings in a row, at an inventory's highest or lowest, that mean the end of its range


@dataclass(frozen=True, eq=False)
class Record:
    """The periods that the case's filters leave."""

    history: History
    readings: np.ndarray  # in the sensors' units; NaN where there is no new evidence
    conditions: np.ndarray
    durations: np.ndarray
    follows: np.ndarray
    warnings: tuple[str, ...]


def record_of(engine: Engine, history: History) -> Record:
    model, plant = engine.model, engine.plant
    timeline = Timeline(model)
    block = timeline.push(history, final=True)
    readings = np.where(block.held | ~model.in_service, np.nan, block.history.values)
    warnings = [*plant.builder.warnings, *history.warnings, *timeline.conditions.warnings]
    warnings += [
        f"The filters left out {count:,} readings of {tag}: {reason}."
        for (tag, reason), count in timeline.filters.counts.items()
    ]
    if timeline.filters.settings.unsteady == "skip" and (moving := block.unsteady.any(axis=1)).any():
        readings[moving] = np.nan
        warnings.append(f"{moving.sum():,} periods were not steady, and are left out.")
    if not np.isfinite(readings).any():
        raise InputError("The history has no usable reading of any sensor in the case. Check its tags.")
    for i in np.flatnonzero(inventory_sensors(model)):
        if (stuck := _saturated(readings[:, i])).any():
            readings[stuck, i] = np.nan
            warnings.append(
                f"{plant.tags[i]} stays at its highest or lowest value for {stuck.sum():,} periods, which are "
                "left out as beyond its range."
            )
    conditions = _with_slow_events(plant, readings, block.conditions)
    return Record(block.history, readings, conditions, block.durations, block.follows, tuple(warnings))


def _with_slow_events(plant: Plant, readings: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """A second look, over a longer window than a monitor can wait for. One missed delivery would spoil a fit."""
    conditions = conditions.copy()
    for states, spec in zip(conditions.T, plant.spec.conditions.values(), strict=True):
        tag = spec.rises or spec.falls
        if not tag or spec.column or spec.by is not None:
            continue
        signal = readings[:, plant.positions[tag]] * (1 if spec.rises else -1)
        rows = np.flatnonzero(np.isfinite(signal) & (states == NO))
        if not rows.size:
            continue
        # The signal with the events that are already known cut out of it.
        joined = np.diff(np.cumsum(states != NO)[rows], prepend=0) == 0
        spliced = signal[rows[0]] + np.cumsum(np.diff(signal[rows], prepend=signal[rows[0]]) * joined)
        window = SLOWER * spec.window
        sure, _ = Detector(window, plant.sensors[plant.positions[tag]].accuracy).rising(spliced)
        found = np.zeros(states.size, dtype=bool)
        found[rows[sure]] = True
        states[widened(found, window) & (states == NO)] = DOUBTFUL
        states[found] = YES
    return conditions


def _saturated(column: np.ndarray) -> np.ndarray:
    runs = np.cumsum(np.diff(column, prepend=np.nan) != 0)
    extreme = (column == np.fmax.reduce(column)) | (column == np.fmin.reduce(column))
    return extreme & (np.bincount(runs)[runs] >= SATURATED)


def under_conditions(plant: Plant, snapshot: Snapshot, states: np.ndarray) -> Snapshot:
    """The snapshot with only those conditional equations that surely hold in these states."""
    named = dict(zip(plant.spec.conditions, states.tolist(), strict=True))
    conditions = {name: state == YES for name, state in named.items()}
    return replace(snapshot, conditions=conditions, off=snapshot.off | equations_off(plant, named))


def condition_counts(engine: Engine, record: Record) -> dict[str, tuple[int, int]]:
    """For each condition, its spells and the periods in which it held or may have."""
    counts = {}
    for name, states in zip(engine.plant.spec.conditions, record.conditions.T, strict=True):
        possible = (states == YES) | (states == DOUBTFUL)
        spells = np.cumsum(np.diff(possible.astype(int), prepend=0) == 1)
        counts[name] = np.unique(spells[states == YES]).size, int(possible.sum())
    return counts


def digest_of(history: History) -> bytes:
    times = history.times.tobytes() if history.kind != "label" else "\n".join(history.labels()).encode()
    columns = [history.values, *history.extra.values(), *history.extra_codes.values()]
    return hashlib.sha256(
        b"".join([times, repr(history.units).encode(), *(c.tobytes() for c in columns)])
    ).digest()
