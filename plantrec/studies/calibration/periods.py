"""A history laid out for a fit: which equations hold in each period, and a state to start from."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantrec.errors import SolveError
from plantrec.models.inventory import PERIOD_VARIABLE
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.engine import Engine
from plantrec.solver.snapshot import Snapshot
from plantrec.solver.solution import Solution
from plantrec.studies.record import Record, under_conditions


@dataclass(frozen=True, eq=False)
class Periods:
    """Each array has a row a period."""

    numbers: np.ndarray  # positions in the record
    readings: np.ndarray
    on: np.ndarray  # by equation
    follows: np.ndarray
    start: np.ndarray  # by variable
    held: np.ndarray  # by variable

    def __len__(self) -> int:
        return self.numbers.size

    def rows(self, which: Any) -> Periods:
        part = Periods(*(np.array(array[which]) for array in vars(self).values()))
        part.follows[:] &= np.diff(part.numbers, prepend=-2) == 1
        return part


@dataclass(frozen=True, eq=False)
class Layout:
    periods: Periods
    sensors: np.ndarray  # those that the equations in use can check
    variable_scales: np.ndarray  # about a sigma
    equation_scales: np.ndarray  # one over that
    checks: bool  # False if these equations certainly check no reading
    typical: Solution

    def part(self, rows: slice) -> Layout:
        return dataclasses.replace(self, periods=self.periods.rows(rows))


def lay_out(engine: Engine, record: Record, left_out: Collection[str] = ()) -> Layout:
    """One reconciliation of the median readings, for each mix of conditions, gives the starts and the scales."""
    model, plant = engine.model, engine.plant
    count = len(record.readings)
    on = np.zeros((count, model.equations.count), dtype=bool)
    start, held = np.zeros((count, model.size)), np.zeros((count, model.size), dtype=bool)
    mixes, members = np.unique(record.conditions, axis=0, return_inverse=True)
    overall, solved = _medians(record.readings), []
    for number, states in enumerate(mixes):
        rows = members.ravel() == number
        values = _medians(record.readings[rows])
        solution = _typical(
            engine, np.where(np.isnan(values), overall, values), states, frozenset(left_out), record
        )
        on[rows] = solution.problem.on & solution.linearisation.structure.independent
        start[rows], held[rows] = solution.x, ~solution.problem.free
        solved.append(solution)
    if PERIOD_VARIABLE in model.entries:
        column = model.entries[PERIOD_VARIABLE]
        start[:, column] = np.where(np.isnan(record.durations), start[:, column], record.durations)

    pattern = model.equations.pattern
    used = _informative(model, on.max(axis=0), held.max(axis=0), np.isfinite(overall))
    on &= used
    involved = pattern.column_sums(used[pattern.rows]) > 0
    linked = False
    for name, previous in plant.builder.inventories.items():
        linked |= involved[model.entries[previous]]
        involved[model.entries[name]] |= involved[model.entries[previous]]
    read = np.isfinite(overall)
    involved |= (np.bincount(model.sensor_columns[read], minlength=model.size) > 1) | held.all(axis=0)
    sensors = np.flatnonzero(read & involved[model.sensor_columns])
    scales = [solution.linearisation.scales for solution in solved]
    return Layout(
        Periods(np.arange(count), record.readings[:, sensors], on, record.follows, start, held),
        sensors,
        np.max([scale.variables for scale in scales], axis=0),
        np.max([scale.equations for scale in scales], axis=0),
        bool(sensors.size and (linked or any(solution.redundancy for solution in solved))),
        solved[0],
    )


def _informative(model: CompiledModel, on: np.ndarray, held: np.ndarray, read: np.ndarray) -> np.ndarray:
    """Less the equations that only give the value of an unmeasured variable which no other one uses."""
    pattern, inventories = model.equations.pattern, model.plant.builder.inventories
    unmeasured = ~held
    unmeasured[model.sensor_columns[read]] = False
    unmeasured[[model.entries[name] for pair in inventories.items() for name in pair]] = False
    while True:
        alone = unmeasured & (pattern.column_sums(on[pattern.rows]) == 1)
        spent = on & (pattern.row_sums(alone[pattern.columns]) > 0)
        if not spent.any():
            return on
        on = on & ~spent


def _medians(readings: np.ndarray) -> np.ndarray:
    """Of the readings that are not zero, so that a line which is often shut still counts."""
    medians = np.full(readings.shape[1], np.nan)
    for i, column in enumerate(readings.T):
        read = column[np.isfinite(column)]
        if read.size:
            medians[i] = np.median(read[read != 0]) if read.any() else 0.0
    return medians


def _typical(
    engine: Engine, values: np.ndarray, states: np.ndarray, off: frozenset[str], record: Record
) -> Solution:
    sigmas = engine.model.sigmas_for(values)
    # Medians need not close a balance, so none is exact.
    sigmas = np.where(sigmas > 0, sigmas, np.where(values != 0, 1e-2 * np.abs(values), 1e-2))
    snapshot = under_conditions(engine.plant, Snapshot(values, sigmas, off=off), states)
    if PERIOD_VARIABLE in engine.model.entries and np.isfinite(record.durations).any():
        snapshot = dataclasses.replace(
            snapshot, fixed={PERIOD_VARIABLE: float(np.nanmedian(record.durations))}
        )
    try:
        return engine.solve(snapshot)
    except SolveError as error:
        raise SolveError(f"The median readings of the history cannot be reconciled. {error}") from None
