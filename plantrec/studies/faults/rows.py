"""What kind of equation each row of the model is."""

from __future__ import annotations

from collections import Counter

import numpy as np

from plantrec.models.builder import Link
from plantrec.solver.compiled import CompiledModel


def is_written(model: CompiledModel) -> np.ndarray:
    """Equalities that the user wrote, in the case file or in a Pyomo model."""
    plant = model.plant
    everything, equations = not plant.builder.links, plant.builder.equations
    written = np.array(
        [not e.hidden and (everything or name in plant.spec.equations) for name, e in equations.items()],
        dtype=bool,
    )
    written[list(model.slacks.values())] = False
    written[model.stand_in_rows] = False
    return written


def flow_balances(model: CompiledModel) -> np.ndarray:
    """Written equations that set a sum of variables equal to another, as the balance of a node does."""
    system, pattern = model.equations, model.equations.pattern
    with np.errstate(all="ignore"):
        entries = system.evaluate(np.ones(model.size))[1]
    plain = pattern.row_sums(system.nonlinear_entries | (np.abs(entries) != 1)) == 0
    sides = pattern.row_sums(entries > 0), pattern.row_sums(entries < 0)
    found = is_written(model) & plain & (system.constants == 0) & (np.minimum(*sides) > 0)
    # Two equal variables may as well be temperatures, unless their unit is a rate.
    rates = np.array(["/" in (unit or "") for unit in model.units[: model.size]], dtype=bool)
    return found & ((sides[0] + sides[1] > 2) | (pattern.row_sums(rates[pattern.columns]) == 2))


def units_by_row(model: CompiledModel, rows: np.ndarray) -> dict[int, str | None]:
    """For each marked row, the unit that all its variables have, if they have one."""
    pattern = model.equations.pattern
    taken = rows[pattern.rows]
    found: dict[int, str | None] = {}
    for row, column in zip(pattern.rows[taken].tolist(), pattern.columns[taken].tolist(), strict=True):
        unit = model.units[column]
        found[row] = unit if found.get(row, unit) == unit else None
    return found


def flow_unit(model: CompiledModel) -> tuple[str, float]:
    """The unit that most of the flowsheet's mass flow meters read in, and what 1 kg/s is in it."""
    used = Counter(
        (sensor.unit, sensor.to_reading.scale)
        for sensor in model.plant.sensors
        if sensor.unit and sensor.entry.endswith(".mass_flow")
    )
    return used.most_common(1)[0][0] if used else ("kg/s", 1.0)


def flow_columns(model: CompiledModel, link: Link) -> list[int]:
    """The variables that grow with the stream's flow, its mass flow first."""
    entries = (
        model.entries.get(link.properties.get(key, ""), model.size) for key in ("mass_flow", "molar_flow")
    )
    return [entry for entry in entries if entry < model.size]


def outlet_columns(model: CompiledModel) -> dict[str, dict[str, list[int]]]:
    """By unit and outlet."""
    outlets: dict[str, dict[str, list[int]]] = {}
    for link in model.plant.builder.links:
        if link.source and (columns := flow_columns(model, link)):
            outlets.setdefault(link.source, {})[link.name] = columns
    return outlets
