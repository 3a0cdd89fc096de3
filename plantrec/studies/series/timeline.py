"""From readings to periods that are ready to solve: units, filters, conditions, and the length of each period."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plantrec.errors import InputError
from plantrec.models.case import Plant
from plantrec.models.inventory import PERIOD_VARIABLE
from plantrec.models.schema import validate
from plantrec.readings.averages import Rows
from plantrec.readings.filter_settings import span
from plantrec.readings.filters import Drop, Filters, FilterSettings
from plantrec.readings.periods import History
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.snapshot import in_sensor_units
from plantrec.studies.series.conditions import Conditions

GAP = 2.5  # a step of more than this many usual ones is a hole in the history
STEPS_REMEMBERED = 15
_TICKS = {1.0: "seconds", 60.0: "minutes", 3600.0: "hours", 86_400.0: "days"}


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive periods. A flow is taken as the mean since the stamp before, and a level as read at the stamp."""

    history: History  # in the sensors' units, after the filters
    held: np.ndarray
    unsteady: np.ndarray
    conditions: np.ndarray  # a column a condition
    durations: (
        np.ndarray
    )  # seconds; NaN if the history has no times, and for a first period of unknown length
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
        self.late: int = state.get("late", 0)  # rows left out for being no later than one taken before
        self._waiting = Rows.from_json(state["waiting"]) if state.get("waiting") else None
        self._newest: float | None = state.get("newest")
        self._clock: float | None = state.get("clock")
        self._tick: float | None = state.get("tick")
        self.warnings: list[str] = []
        self._steps: list[float] = list(state.get("steps", ()))
        spec, average = plant.spec.series, self.filters.settings.average
        self._window = span(average).size if average and span(average).timed else None
        self._period = self._window or (span(spec.period).size if spec.period else None)
        self._max_gap = span(spec.max_gap).size if spec.max_gap else None

    def state(self) -> dict[str, Any]:
        return {
            "filters": self.filters.state(),
            "conditions": self.conditions.state(),
            "waiting": self._waiting.to_json() if self._waiting is not None else None,
            "late": self.late,
            "newest": self._newest,
            "tick": self._tick,
            "clock": self._clock,
            "steps": list(self._steps),
        }

    def push(self, chunk: History, final: bool = False) -> Block:
        """The periods that this chunk completes. With `final`, also those that waited for later readings."""
        if chunk.kind == "number" and chunk.tick == 1:
            chunk = dataclasses.replace(chunk, tick=self._tick_of(chunk))
        seconds = chunk.seconds
        if seconds is not None and len(chunk):
            if self._newest is not None and seconds[0] <= self._newest:
                self.late += int(np.count_nonzero(seconds <= self._newest))
                chunk = chunk.rows(seconds > self._newest)
            self._newest = max(float(seconds[-1]), -np.inf if self._newest is None else self._newest)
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
        return Block(history, rows.held, rows.unsteady, verdicts, *self._lengths(history))

    def _tick_of(self, chunk: History) -> float:
        """The seconds in one unit of a time column that names none: what makes its step the case's period."""
        plant = self._model.plant
        times = np.append([] if self._newest is None else self._newest, chunk.times[:2])
        if self._tick is None and (steps := np.diff(np.unique(times))).size:
            self._tick = tick = 1.0
            if plant.spec.series.period:
                exact = span(plant.spec.series.period).size / steps[0]
                near = (unit for unit in _TICKS if 1 / GAP < exact / unit < GAP)
                self._tick = tick = next(near, float(exact))
                self._newest, self._clock = (t and t * tick for t in (self._newest, self._clock))
            if tick != 1 or (PERIOD_VARIABLE in plant.builder.variables and not plant.spec.series.period):
                self.warnings.append(
                    f"The times are plain numbers, taken to count in {_TICKS.get(tick, f'steps of {tick:g} s')}. If "
                    'they do not, head their column like "time [min]", or set period under [series].'
                )
        return self._tick or 1.0

    def _lengths(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        seconds, plant = history.seconds, self._model.plant
        if seconds is None or not len(history):
            if len(history) and self._period is None and PERIOD_VARIABLE in plant.builder.variables:
                raise InputError(
                    f"{plant.source.place}: its balances need the length of a period, but the history has no times. "
                    'Give it a first column of stamps, or write period = "1 min" under [series].'
                )
            return np.full(len(history), self._period or np.nan), np.ones(len(history), dtype=bool)
        # Seconds since 1970 carry rounding of about 0.2 microseconds.
        steps = np.diff(seconds, prepend=np.nan if self._clock is None else self._clock)
        steps = np.round(steps, 6) if history.kind == "stamp" else steps
        usual = np.full(steps.size, self._period) if self._period else self._usual(steps)
        self._clock = float(seconds[-1])
        # A missing window is always a hole. A day may last 25 hours.
        limit = 1.5 * usual if self._window else self._max_gap or GAP * usual
        follows = steps <= limit
        return np.where(follows, steps, usual), follows

    def _usual(self, steps: np.ndarray) -> np.ndarray:
        """The lower median of the latest steps, each one's own included."""
        past = [np.nan] * (STEPS_REMEMBERED - 1 - len(self._steps)) + self._steps
        recent = np.append(past, steps)
        self._steps = [step for step in recent[1 - STEPS_REMEMBERED :].tolist() if step == step]
        windows = np.sort(sliding_window_view(recent, STEPS_REMEMBERED), axis=1)
        known = np.count_nonzero(~np.isnan(windows), axis=1)
        return windows[np.arange(steps.size), np.maximum(known - 1, 0) // 2]
