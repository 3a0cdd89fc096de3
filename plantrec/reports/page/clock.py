"""The x axis of a trend, which holds numbers or times."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from plantrec.reports.page.svg import ticks

_DAY = 86400
_STEPS = (
    *((n, f"{n}s", "%H:%M:%S") for n in (1, 5, 15, 30)),
    *((60 * n, f"{n}min", "%H:%M") for n in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *((_DAY * n, f"{n}D", "%d %b") for n in (1, 2, 4, 7, 14)),
    *((31 * _DAY * n, f"{n}MS", "%b") for n in (1, 2, 3, 6)),
    *((366 * _DAY * n, f"{n}YS", "%Y") for n in (1, 2, 5, 10, 100)),
)


class Clock:
    """Turns x values into numbers, and remembers whether they were times, and of which zone."""

    def __init__(self) -> None:
        self.timed = False
        self.zone: dt.tzinfo | None = None

    def numbers(self, values: Any) -> np.ndarray:
        first = next((value for value in values if value is not None), None)
        if not isinstance(first, str | dt.date | np.datetime64):
            return np.asarray(values, dtype=float)
        import pandas as pd

        if not self.timed:
            self.timed, self.zone = True, pd.Timestamp(first).tzinfo
        times = pd.DatetimeIndex(pd.to_datetime(values, utc=True, format="ISO8601"))
        return np.asarray((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), dtype=float)

    def ticks(self, low: float, high: float, most: int) -> list[tuple[float, str, str]]:
        """The place, the label, and a second line for the day or the year where that changes."""
        if not self.timed:
            return [(place, label, "") for place, label in ticks(low, high, most)]
        import pandas as pd

        seconds, step, form = next((s for s in _STEPS if (high - low) / s[0] <= most), _STEPS[-1])
        start, end = (pd.Timestamp(round(x), unit="s", tz=self.zone).tz_localize(None) for x in (low, high))
        times = pd.date_range(start.floor(step) if seconds < _DAY else start.normalize(), end, freq=step)
        times = times.tz_localize(self.zone or "UTC", ambiguous="NaT", nonexistent="NaT").dropna()
        outer = "%d %b %Y" if seconds < _DAY else "%Y" if seconds < 366 * _DAY else ""
        found, last = [], ""
        for time in times:
            if low <= time.timestamp() <= high:
                second = time.strftime(outer).lstrip("0")
                label = time.strftime(form).lstrip("0" if form == "%d %b" else "")
                found.append((time.timestamp(), label, second if second != last else ""))
                last = second
        return found

    def zone_name(self) -> str:
        return str(self.zone or "")
