"""From readings to periods that are ready to solve: units, filters, conditions and lengths."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantrec.models.case import Plant
from plantrec.models.schema import validate
from plantrec.readings.averages import Rows
from plantrec.readings.filters import Drop, Filters, FilterSettings
from plantrec.readings.periods import History
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.snapshot import in_sensor_units
from plantrec.studies.series.conditions import Conditions
from plantrec.studies.series.lengths import Lengths


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive periods. A flow is the mean since the stamp before, and a level is read at the stamp."""

    history: History  # in the sensors' units, after the filters
    held: np.ndarray
    unsteady: np.ndarray
    conditions: np.ndarray  # a column a condition
    # Seconds; NaN if the history has no times, and for a first period of unknown length.
    durations: np.ndarray
    follows: np.ndarray  # whether the period begins where the one before ended

    def __len__(self) -> int:
        return len(self.history)

    def rows(self, which: Any) -> Block:
        return Block(self.history.rows(which), *(array[which] for array in self._arrays()))

    def then(self, later: Block) -> Block:
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self.history, name), getattr(later.history, name)])
            for name in ("times", "values", "codes")
        }
        arrays = (np.concatenate(pair) for pair in zip(self._arrays(), later._arrays(), strict=True))
        return Block(dataclasses.replace(later.history, **joined), *arrays)

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.held, self.unsteady, self.conditions, self.durations, self.follows


def filter_settings(plant: Plant) -> FilterSettings:
    return validate(FilterSettings, plant.spec.filters or {}, f"{plant.source.place}, filters")


def inventory_sensors(model: CompiledModel) -> np.ndarray:
    """Whether each sensor reads an inventory, directly or through equations that hold nothing else."""
    pattern, inventories = model.equations.pattern, model.plant.builder.inventories
    found = np.zeros(model.size, dtype=bool)
    found[[model.entries[name] for name in inventories]] = True
    varies = np.isnan(model.fixed)
    varies[[model.entries[name] for name in inventories.values()]] = True
    pairs = (pattern.row_sums(varies[pattern.columns]) == 2)[pattern.rows] & varies[pattern.columns]
    for _ in range(3 if inventories else 0):
        touched = pattern.row_sums(found[pattern.columns]) > 0
        found[pattern.columns[pairs & touched[pattern.rows]]] = True
    return found[model.sensor_columns]


class Timeline:
    """Takes chunks in order of time; how they are cut changes nothing. `state()` is JSON."""

    def __init__(self, model: CompiledModel, state: Mapping[str, Any] | None = None) -> None:
        self._model, plant, state = model, model.plant, state or {}
        levels = [plant.tags[i] for i in np.flatnonzero(inventory_sensors(model))]
        self.filters = Filters(filter_settings(plant), plant.tags, state.get("filters"), at_end=levels)
        self.conditions = Conditions(plant, state.get("conditions"))
        self.dropped: tuple[Drop, ...] = ()  # by the last push
        self.lengths = Lengths(plant, self.filters.settings, state.get("lengths"))
        self._waiting = Rows.from_json(state["waiting"]) if state.get("waiting") else None

    @property
    def warnings(self) -> list[str]:
        return [*self.lengths.warnings, *self.conditions.warnings]

    def state(self) -> dict[str, Any]:
        return {
            "filters": self.filters.state(),
            "conditions": self.conditions.state(),
            "lengths": self.lengths.state(),
            "waiting": self._waiting.to_json() if self._waiting is not None else None,
        }

    def push(self, chunk: History, final: bool = False) -> Block:
        """The periods that this chunk completes. With `final`, also those that waited for later readings."""
        chunk = self.lengths.admit(chunk)
        values = in_sensor_units(self._model, chunk.values, chunk.units)
        filtered = self.filters.push(dataclasses.replace(chunk, values=values, units={}), final)
        self.dropped, history = filtered.dropped, filtered.history
        verdicts = self.conditions.push(history, final)
        unused = np.zeros(len(history), np.int8)
        rows = Rows(
            unused, unused, history.times, history.values, history.codes, filtered.held, filtered.unsteady
        ).after(self._waiting)
        self._waiting, rows = (
            rows.take(np.arange(len(verdicts), len(rows.times))),
            rows.take(slice(len(verdicts))),
        )
        history = dataclasses.replace(
            history, times=rows.times, values=rows.values, codes=rows.codes, extra={}, extra_codes={}
        )
        return Block(history, rows.held, rows.unsteady, verdicts, *self.lengths.take(len(history)))
