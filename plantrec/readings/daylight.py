"""From a local clock to UTC, through the hour that is skipped and the hour that comes twice."""

from __future__ import annotations

import numpy as np

from plantrec.errors import InputError
from plantrec.readings.columns import Place
from plantrec.readings.notes import Notes
from plantrec.readings.options import option
from plantrec.readings.zones import zone

UNKNOWN = np.iinfo("int64").max
"""Stands for a stamp that cannot be placed."""

_HOUR = 3600 * 10**6


class LocalClock:
    """A stamp of the repeated hour is in its second pass once the clock has been seen to go back."""

    def __init__(self, name: str, notes: Notes) -> None:
        self.name, self.notes = name, notes
        # For each series and night: the last stamp, and how often the clock has gone back.
        self.passes: dict[str, list[int]] = {}
        self._direction = 1

    def to_utc(self, wall: np.ndarray, series: np.ndarray, place: Place) -> np.ndarray:
        early, late = (localise(wall, self.name, summer, "NaT") for summer in (True, False))
        early, late = np.minimum(early, late), np.maximum(early, late)
        skipped = early == np.iinfo("int64").min
        if skipped.any():
            row = int(np.argmax(skipped))
            raise InputError(
                f"{place(row)}: {np.datetime64(int(wall[row]), 'us').astype('M8[s]')} does not exist in "
                f"{self.name}, where the clocks skip that hour. If the logger keeps standard time all year, "
                f"give its offset with {option('timezone', '+01:00')}."
            )
        self._note_direction(wall, series)
        for row in np.flatnonzero(early != late).tolist():
            second = self._is_second_pass(int(wall[row]), int(series[row]), early[row] // (24 * _HOUR))
            early[row] = UNKNOWN if second is None else late[row] if second else early[row]
            if second is None:
                self.notes.add(
                    f"{place(row)}: this hour comes twice in {self.name}, and the rows are not in order, "
                    "so the row is left out. Export the stamps with their offsets, or in UTC.",
                    "repeated hour",
                )
        return early

    def _note_direction(self, wall: np.ndarray, series: np.ndarray) -> None:
        """Whether the file runs forwards (1), backwards (-1) or in no order (0)."""
        order = np.argsort(series, kind="stable")
        steps = np.diff(wall[order])[np.diff(series[order]) == 0]
        forwards, backwards = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if min(forwards, backwards) > 1 + len(steps) // 5:
            self._direction = 0
        elif max(forwards, backwards) > 1 and forwards != backwards:
            self._direction = 1 if forwards > backwards else -1

    def _is_second_pass(self, wall: int, series: int, night: int) -> bool | None:
        if self._direction == 0:
            return None
        seen = self.passes.setdefault(f"{series}/{night}", [wall - self._direction, 0, 0])
        step = (wall - seen[0]) * self._direction
        # The same stamp again is the second pass for hourly data, but only a repeat amid closer stamps.
        seen[:] = wall, seen[1] + (step < 0 or (step == 0 and seen[2] == 1)), seen[2] + 1
        return None if seen[1] > 1 else (seen[1] == 1) == (self._direction == 1)


def localise(wall: np.ndarray, name: str, summer: bool, skipped: str) -> np.ndarray:
    """UTC for clock times, both in microseconds. `skipped` is pandas' rule for a time that does not exist."""
    import pandas as pd

    index = pd.DatetimeIndex(wall.view("datetime64[us]"))
    local = index.tz_localize(zone(name), ambiguous=np.full(len(wall), summer), nonexistent=skipped)
    return local.tz_convert(None).to_numpy("datetime64[us]").view("int64")
