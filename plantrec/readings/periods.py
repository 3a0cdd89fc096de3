"""A history in memory: a row for each period, a column for each tag."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from plantrec.readings.values import ABSENT, EMPTY
from plantrec.readings.zones import offset_name, zone

Kind = Literal["stamp", "number", "label", "row"]
GOOD, ABSENT_CODE, EMPTY_CODE = 0, 1, 2
_MOST_REASONS = 5000


class Reasons:
    """Gives each reason for a missing reading a small number."""

    def __init__(self, texts: tuple[str, ...] | list[str] = ("", ABSENT, EMPTY)) -> None:
        self._codes = {text: code for code, text in enumerate(texts)}

    def code(self, text: str) -> int:
        if text not in self._codes and len(self._codes) >= _MOST_REASONS:
            text = "not a number"
        return self._codes.setdefault(text, len(self._codes))

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(self._codes)


@dataclass(frozen=True, eq=False)
class History:
    """Readings over time, in order, with each time once.

    `values` is NaN where a reading is missing, and `reasons[codes[row, column]]` says why. What `times` holds
    depends on `kind`:

    - "stamp": datetime64[us]; in UTC if `timezone` is set, and otherwise the clock as written;
    - "number": the floats of a column headed like a time, each worth `tick` seconds;
    - "label": the texts of any other first column, in the order of the file, repeats included;
    - "row": 1, 2, 3 ... for a table without such a column.

    `extra` holds those of the other columns asked for that the table has, with 1 and 0 for on and off.
    """

    tags: tuple[str, ...]
    kind: Kind
    times: np.ndarray
    values: np.ndarray
    codes: np.ndarray
    reasons: tuple[str, ...]
    units: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    extra: dict[str, np.ndarray] = field(default_factory=dict)
    extra_codes: dict[str, np.ndarray] = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    timezone: str | None = None
    time_name: str = "time"
    tick: float = 1.0

    def __len__(self) -> int:
        return len(self.times)

    def rows(self, which: Any) -> History:
        """The periods picked by a slice, a mask or positions."""
        return replace(
            self,
            times=self.times[which],
            values=self.values[which],
            codes=self.codes[which],
            extra={name: column[which] for name, column in self.extra.items()},
            extra_codes={name: column[which] for name, column in self.extra_codes.items()},
        )

    def column(self, name: str) -> np.ndarray:
        return self.extra[name] if name in self.extra else self.values[:, self.tags.index(name)]

    def words(self, name: str) -> list[str]:
        """An extra column as text, such as the names of operating points; "" where it is empty."""
        return [
            f"{value:g}" if code == GOOD else self.reasons[code] if code > EMPTY_CODE else ""
            for value, code in zip(self.extra[name], self.extra_codes[name], strict=True)
        ]

    def missing_in(self, row: int) -> dict[str, str]:
        """The reason for each reading that one period lacks."""
        return {self.tags[at]: self.reasons[self.codes[row, at]] for at in np.flatnonzero(self.codes[row])}

    def missing_counts(self) -> Counter[tuple[str, str]]:
        """How many readings are missing, by tag and reason. The counts of chunks can be added."""
        rows, columns = np.nonzero(self.codes)
        keys, counts = np.unique(columns * len(self.reasons) + self.codes[rows, columns], return_counts=True)
        pairs = ((self.tags[key // len(self.reasons)], self.reasons[key % len(self.reasons)]) for key in keys)
        return Counter(dict(zip(pairs, counts.tolist(), strict=True)))

    @property
    def seconds(self) -> np.ndarray | None:
        """True elapsed time from a fixed origin, or None if the periods have no times."""
        if self.kind == "stamp":
            return self.times.view("int64") / 1e6
        return self.times * self.tick if self.kind == "number" else None

    def index(self) -> Any:
        """The times as a pandas index, in the history's time zone."""
        import pandas as pd

        index: Any = pd.Index(self.times, name=self.time_name)
        if self.kind == "number" and np.all((self.times == np.round(self.times)) & (abs(self.times) < 2**53)):
            return index.astype("int64")
        return index.tz_localize("UTC").tz_convert(zone(self.timezone)) if self.timezone else index

    def wall_clock(self) -> np.ndarray:
        """The stamps as the plant's clocks showed them, for cutting a history into days."""
        return self.index().tz_localize(None).to_numpy("datetime64[us]") if self.timezone else self.times

    def labels(self) -> list[str]:
        """The times as text. Stamps are ISO 8601, with their offset if the time zone is known."""
        if self.kind != "stamp":
            number = self.kind == "number"
            return [repr(time).removesuffix(".0") if number else str(time) for time in self.times.tolist()]
        wall = self.wall_clock()
        texts = np.datetime_as_string(wall, unit="s").tolist()
        for row in np.flatnonzero(wall.view("int64") % 10**6):
            texts[row] = str(wall[row]).rstrip("0")
        if self.timezone is None:
            return texts
        offsets = ((wall - self.times) // np.timedelta64(1, "m")).tolist()
        names = {minutes: offset_name(minutes) if minutes else "+00:00" for minutes in set(offsets)}
        return [text + names[minutes] for text, minutes in zip(texts, offsets, strict=True)]
