"""What is totalled, in which unit, and over which stretches of the calendar."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from plantrec.errors import InputError, did_you_mean
from plantrec.readings.daylight import localise
from plantrec.readings.filter_settings import span
from plantrec.readings.periods import History
from plantrec.solver.compiled import CompiledModel
from plantrec.studies.series.timeline import Block

GAIN_CELLS = 4_000_000  # numbers in one block's gains
DAY = 86_400
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": DAY, "day": DAY}
_RATE = re.compile(rf"([^/]+?) ?/ ?({'|'.join(_SECONDS)})")
_NAMED = {"tph": ("t", 3600), "tpd": ("t", DAY), "gpm": ("gallon", 60), "W": ("kWh", 3.6e6)}
_NAMED |= {power: (f"{power}h", 3600) for power in ("kW", "MW", "GW")}
_NOT_AMOUNTS = ("1", "m", "km", "cm", "mm", "ft", "rad")  # per second, these are speeds


@dataclass(frozen=True)
class Totalled:
    """A total is the sum of value times weight, over `seconds`, which is NaN for what is no rate."""

    entries: np.ndarray
    units: list[str | None]
    seconds: np.ndarray
    by_period: np.ndarray  # amounts in each period, which add up as they are

    def weights(self, block: Block) -> np.ndarray:
        return np.where(self.by_period, 1.0, np.nan_to_num(block.durations, nan=1.0)[:, None])


def totalled(model: CompiledModel) -> Totalled:
    """Every visible entry; in a very large model, the results and those that [series] totals names."""
    plant = model.plant
    visible = {model.names[i]: int(i) for i in model.visible}
    declared: dict[str, str] = {}
    for key, per in plant.spec.series.totals.items():
        names = [key] if key in visible else [name for name in visible if fnmatchcase(name, key)]
        if not names:
            raise InputError(
                f'{plant.source.place}, series.totals: there is no variable "{key}".'
                + did_you_mean(key, visible)
            )
        declared |= dict.fromkeys(names, per.removeprefix("per "))
    names = list(visible)
    if len(names) * len(plant.sensors) > GAIN_CELLS:
        names = [name for name in names if name in plant.results or name in declared]
    units: list[str | None] = []
    seconds = []
    for name in names:
        own = model.units[visible[name]]
        unit, length = _integrated(own)
        if declared.get(name) == "period":
            unit, length = own, 1.0
        elif name in declared and unit is None:
            unit, length = own and f"{own}*{declared[name]}", _SECONDS[declared[name]]
        units.append(unit)
        seconds.append(length)
    by_period = np.array([declared.get(name) == "period" for name in names], dtype=np.bool_)
    return Totalled(
        np.array([visible[name] for name in names], np.int64), units, np.array(seconds), by_period
    )


def _integrated(unit: str | None) -> tuple[str | None, float]:
    match = _RATE.fullmatch((unit or "").strip())
    if match and match[1] not in _NOT_AMOUNTS:
        return match[1], _SECONDS[match[2]]
    return _NAMED.get(unit or "", (None, np.nan))


class Calendar:
    """Days and months on the plant's own clock. A period belongs to the day of its stamp."""

    def __init__(self, model: CompiledModel, like: History) -> None:
        starts = model.plant.spec.series.day_starts
        self._shift = np.timedelta64(round(span(starts).size * 1e6) if starts else 0, "us")
        self._like = like
        self.kinds = ("day", "month", "all") if like.kind == "stamp" else ("all",)

    def days(self, history: History) -> np.ndarray:
        if history.kind != "stamp":
            return np.zeros(len(history), "datetime64[D]")
        return (history.wall_clock() - self._shift).astype("datetime64[D]")

    def windows(self, day: np.datetime64) -> list[str]:
        """The name of each kind of window that holds this day."""
        names = {"day": str(day), "month": str(day)[:-3], "all": "all"}
        return [names[kind] for kind in self.kinds]

    def seconds(self, name: str) -> float:
        """The length of a day or a month, which the clocks may change."""
        start = np.datetime64(name)
        ends = (np.array([start, start + 1]).astype("datetime64[us]") + self._shift).view("int64")
        if self._like.timezone:
            ends = localise(ends, self._like.timezone, True, "shift_forward")
        return float(ends[1] - ends[0]) / 1e6

    def index(self, places: np.ndarray) -> object:
        """Places on a trend's axis, as times where they are the seconds of stamps."""
        if self._like.kind != "stamp":
            return places
        times = np.round(places * 1e6).astype("int64").view("datetime64[us]")
        return dataclasses.replace(self._like, times=times).index()
