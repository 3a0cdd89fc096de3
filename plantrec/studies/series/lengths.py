"""How long each period lasts, and where the history has holes.

A row stands for the time since the row before. After a hole it stands for one usual step. An averaging
window lasts as long as its rows together, so a window that is half empty counts for half.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plantrec.errors import InputError
from plantrec.models.case import Plant
from plantrec.models.inventory import PERIOD_VARIABLE
from plantrec.readings.averages import Rows, windows
from plantrec.readings.filter_settings import FilterSettings, span
from plantrec.readings.periods import History

GAP = 2.5  # a step of more than this many usual ones is a hole
REMEMBERED = 15  # steps, of which the median is the usual one
_TICKS = {1.0: "seconds", 60.0: "minutes", 3600.0: "hours", 86_400.0: "days"}


class Lengths:
    """`admit` each chunk before it is filtered, and `take` the lengths of the periods that come out."""

    def __init__(self, plant: Plant, filters: FilterSettings, state: Mapping[str, Any] | None = None) -> None:
        self._plant, self._filters, spec, state = plant, filters, plant.spec.series, state or {}
        self._period = span(spec.period).size if spec.period else None
        self._max_gap = span(spec.max_gap).size if spec.max_gap else None
        self._needed = PERIOD_VARIABLE in plant.builder.variables
        self.warnings: list[str] = []
        self.late: int = state.get("late", 0)  # rows left out for being no later than one taken before
        self.holes: float = state.get("holes", 0.0)  # seconds that no period stands for
        self._count: int = state.get("count", 0)
        self._newest: float | None = state.get("newest")
        self._tick: float | None = state.get("tick")
        self._steps: list[float] = list(state.get("steps", ()))
        # The rows that no period has claimed yet: the window of each, its length, and whether it follows.
        self._windows = np.array(state.get("windows", ()), np.int64)
        self._lengths = np.array(state.get("lengths", ()), float)
        self._follows = np.array(state.get("follows", ()), bool)

    def state(self) -> dict[str, Any]:
        return {
            "late": self.late,
            "holes": self.holes,
            "count": self._count,
            "newest": self._newest,
            "tick": self._tick,
            "steps": list(self._steps),
            "windows": self._windows.tolist(),
            "lengths": [length if length == length else None for length in self._lengths.tolist()],
            "follows": self._follows.tolist(),
        }

    def admit(self, chunk: History) -> History:
        """The chunk without its late rows, and with the unit of its times settled."""
        if chunk.kind == "number" and chunk.tick == 1:
            chunk = dataclasses.replace(chunk, tick=self._tick_of(chunk))
        if (seconds := chunk.seconds) is not None and self._newest is not None:
            late = int(np.searchsorted(seconds, self._newest, side="right"))
            self.late, chunk = self.late + late, chunk.rows(slice(late, None))
        if len(chunk):
            lengths, follows = self._measure(chunk)
            self._windows = np.append(self._windows, self._windows_of(chunk))
            self._lengths, self._follows = (
                np.append(self._lengths, lengths),
                np.append(self._follows, follows),
            )
            self._count += len(chunk)
        return chunk

    def take(self, periods: int) -> tuple[np.ndarray, np.ndarray]:
        """The seconds of the next periods, and whether each reaches back to the one before without a hole."""
        if not periods:
            return np.zeros(0), np.zeros(0, dtype=bool)
        changed = np.append(True, self._windows[1:] != self._windows[:-1])
        edges = np.append(np.flatnonzero(changed), changed.size)[: periods + 1]
        firsts, end = edges[:-1], edges[-1]
        lengths, follows = self._lengths[:end].copy(), self._follows[:end]
        if np.isnan(lengths[0]) and edges[1] > 1:
            lengths[0] = lengths[1]
        self._windows, self._lengths, self._follows = (
            self._windows[end:],
            self._lengths[end:],
            self._follows[end:],
        )
        return np.add.reduceat(lengths, firsts), np.logical_and.reduceat(follows, firsts)

    def _measure(self, chunk: History) -> tuple[np.ndarray, np.ndarray]:
        if (seconds := chunk.seconds) is None:
            if self._period is None and self._needed:
                raise InputError(
                    f"{self._plant.source.place}: its balances need the length of a period, but the history "
                    'has no times. Give it a first column of stamps, or write period = "1 min" under '
                    "[series]."
                )
            return np.full(len(chunk), self._period or np.nan), np.ones(len(chunk), dtype=bool)
        steps = np.diff(seconds, prepend=np.nan if self._newest is None else self._newest)
        if chunk.kind == "stamp":  # seconds since 1970 carry rounding of about 0.2 microseconds
            steps = np.round(steps, 6)
        usual = np.full(steps.size, self._period) if self._period else self._usual(steps)
        follows = steps <= (self._max_gap or GAP * usual)
        lengths = np.where(follows, steps, np.where(np.isnan(steps), usual, np.minimum(usual, steps)))
        self._newest = float(seconds[-1])
        self.holes += float(np.nansum(steps - lengths))
        return lengths, follows

    def _usual(self, steps: np.ndarray) -> np.ndarray:
        """The lower median of the latest steps, each one's own included."""
        recent = np.append([np.nan] * (REMEMBERED - 1 - len(self._steps)) + self._steps, steps)
        self._steps = [step for step in recent[1 - REMEMBERED :].tolist() if step == step]
        ordered = np.sort(sliding_window_view(recent, REMEMBERED), axis=1)
        known = np.count_nonzero(~np.isnan(ordered), axis=1)
        return ordered[np.arange(steps.size), np.maximum(known - 1, 0) // 2]

    def _windows_of(self, chunk: History) -> np.ndarray:
        """A number for each row, which the rows of one period share."""
        number, average, shift = (
            self._count + np.arange(len(chunk)),
            self._filters.average,
            self._filters.average_from,
        )
        if not average or (span(average).timed and chunk.seconds is None):  # which the filters refuse
            return number
        clock = chunk.times.view("int64") if chunk.kind == "stamp" else number
        if chunk.kind == "number":
            clock = np.round(np.clip(chunk.times * chunk.tick * 1e6, -4e18, 4e18)).astype("int64")
        rows = Rows(number, clock, chunk.times, number, number, number, number)
        return windows(rows, chunk, span(average), span(shift).size if shift else 0)

    def _tick_of(self, chunk: History) -> float:
        """The seconds in one unit of a time column that names none: what makes its step the case's period."""
        times = np.append([] if self._newest is None else self._newest, chunk.times[:2])
        if self._tick is None and (steps := np.diff(np.unique(times))).size:
            exact = float(self._period / steps[0]) if self._period else 1.0
            self._tick = tick = next((unit for unit in _TICKS if 1 / GAP < exact / unit < GAP), exact)
            self._newest = self._newest and self._newest * tick
            if tick != 1 or self._period is None:
                unit = _TICKS.get(tick, f"steps of {tick:g} s")
                self.warnings.append(
                    f"The times are plain numbers, taken to count in {unit}. If they do not, head their "
                    'column like "time [min]", or set period under [series].'
                )
        return self._tick or 1.0
