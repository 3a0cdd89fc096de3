"""A state to linearise at when some readings, or all, do not exist yet."""

from __future__ import annotations

import dataclasses

import numpy as np

from plantrec.solver.engine import Engine
from plantrec.solver.snapshot import Snapshot, snapshot_at, snapshot_of
from plantrec.solver.solution import Solution


def nominal_solution(engine: Engine, snapshot: Snapshot | None = None) -> tuple[Solution, bool]:
    """The solution with every sensor in service reading, and whether any reading had to be assumed.

    A sensor without a reading is given the value that it has in a state which satisfies the equations,
    found from the other readings and the guesses.
    """
    model = engine.model
    snapshot = snapshot or snapshot_of(model)
    lacking = model.in_service & np.isnan(snapshot.values)
    # Made-up values serve to find ranks, which do not ask whether the steam is really superheated.
    first = engine.solve(snapshot, physical=not lacking.any())
    if not lacking.any():
        return first, False
    entries = np.append(first.x, model.quantities.evaluate(first.x)[0])
    assumed = model.sensor_scales * entries[model.sensor_entries] + model.sensor_offsets
    filled = snapshot_at(model, np.where(lacking, assumed, snapshot.values))
    snapshot = dataclasses.replace(snapshot, values=filled.values, sigmas=filled.sigmas, reasons={})
    return engine.solve(snapshot, first, physical=False), True
