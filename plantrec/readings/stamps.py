"""The first column of a history: stamps, numbers or labels."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantrec.errors import InputError
from plantrec.readings.cells import Cell, as_text, quoted, split_unit, word
from plantrec.readings.columns import Place, distinct, is_numeric, is_text, matches
from plantrec.readings.dates import STAMP, date_meanings, is_stamp, read_clock
from plantrec.readings.daylight import LocalClock
from plantrec.readings.notes import Notes
from plantrec.readings.numbers import NumberReader, is_number, split_quantity
from plantrec.readings.options import TableOptions, option
from plantrec.readings.periods import Kind
from plantrec.readings.vocabulary import SUMMARIES, role
from plantrec.readings.zones import offset_name, zone_name

DAY = 86_400 * 10**6
NO_TIME = np.iinfo("int64").min
_NO_OFFSET = 10**6
_EARLIEST, _LATEST = -3 * 10**15, 7 * 10**15  # about 1875 and 2190, in microseconds from 1970
# Microseconds in one, the number that stands for 1970, and the range in which it is plausible.
_SERIALS = {
    "excel": (DAY, 25_569, (32_874, 62_094)),
    "unix": (10**6, 0, (6e8, 3e9)),
    "unix_ms": (10**3, 0, (6e11, 3e12)),
    "unix_us": (1, 0, (6e14, 3e15)),
    "unix_ns": (1e-3, 0, (6e17, 3e18)),
}
_TICKS = {"ms": 1e-3} | dict.fromkeys(("min", "minute", "minutes"), 60.0)
_TICKS |= dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0) | dict.fromkeys(("d", "day", "days"), 86_400.0)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def time_form(heading: Cell, sample: Sequence[Cell], options: TableOptions, place: str, notes: Notes) -> str:
    """How a column gives the time: "text", "number", "label", one of the serial numbers, or a pattern."""
    if options.time_format:
        return options.time_format
    sample = [cell for cell in sample if cell != "" and word(cell) not in SUMMARIES]
    if sample and 2 * sum(map(is_stamp, sample)) >= len(sample):
        return "text"
    parts = [split_quantity(as_text(cell)) for cell in sample]
    numbers = [
        float(re.split("[.,]", part[1])[0].replace(" ", "") or 0) for part in parts if _is_bare(part) if part
    ]
    timed = role(heading) in ("time", "date") or bool(options.time_column)
    if not timed or 2 * len(numbers) <= len(sample):
        return "label"
    for pattern, digits in (("%Y%m%d", 8), ("%Y%m%d%H", 10), ("%Y%m%d%H%M", 12), ("%Y%m%d%H%M%S", 14)):
        texts = list(map(as_text, sample))
        if all(len(text) == digits and re.match(r"20[0-4]\d(0[1-9]|1[0-2])[0-3]\d", text) for text in texts):
            return pattern
    counted = word(heading) in ("period", "t", "seconds") or bool(split_unit(heading)[1])
    for form, (_, _, (low, high)) in _SERIALS.items():
        if low < min(numbers) and max(numbers) < high and not (form == "excel" and counted):
            whole = all(as_text(cell).isdecimal() for cell in sample)
            if form == "excel" and whole and role(heading) != "date":
                break
            notes.add(
                f"{place}: times like {as_text(sample[0])} are read as {form.split('_')[0].title()} dates. "
                f"If they are plain numbers, set {option('time_format', 'number')}."
            )
            return form
    return "number"


def _is_bare(part: tuple[str, str, str] | None) -> bool:
    return part is not None and not part[2] and "'" not in part[1]


class TimeReader:
    """Turns a time column into keys that sort: microseconds since 1970 for stamps, floats for numbers.

    `survey` yields the whole column, and is called only when a date or a number can be read in two ways.
    """

    def __init__(
        self,
        heading: Cell,
        form: str,
        options: TableOptions,
        numbers: NumberReader,
        survey: Callable[[], Iterable[list[Any]]],
    ) -> None:
        self.form, self.options, self.numbers, self.survey = form, options, numbers, survey
        self.notes = numbers.notes
        self.kind: Kind = "number" if form == "number" else "label" if form == "label" else "stamp"
        self.tick = _TICKS.get(word(split_unit(heading)[1] or heading), 1.0)
        self._in_utc = form.startswith("unix") or bool(
            re.search(r"\b(utc|gmt)\b(?! ?[+-])", _spaced(heading))
        )
        self.clock = LocalClock(options.timezone, self.notes) if options.timezone else None
        self._order: str | None = options.date_order
        self._offsets: set[int] = set()
        self._zone: str | None = None
        self._has_naive = False

    @property
    def timezone(self) -> str | None:
        if self.kind != "stamp":
            return None
        if len(self._offsets) == 1:
            return self.options.timezone or self._zone or offset_name(next(iter(self._offsets)))
        return self.options.timezone or ("UTC" if self._offsets else None)

    def read(self, columns: list[Any], series: np.ndarray, place: Place) -> tuple[np.ndarray, np.ndarray]:
        """The keys, and which rows have one. `series` tells apart the tags of a long table."""
        if self.kind == "number":
            keys = self._numbers(columns[0], place)
            return keys, np.isfinite(keys)
        wall, offset = self._stamps(columns, place)
        valid = (wall > _EARLIEST) & (wall < _LATEST)
        if self._in_utc:
            offset = np.where(offset == _NO_OFFSET, 0, offset)
        naive = valid & (offset == _NO_OFFSET)
        self._offsets.update(np.unique(offset[valid & ~naive]).tolist())
        self._has_naive |= bool(naive.any())
        keys = np.where(valid & ~naive, wall - offset * 60 * 10**6, wall)
        if self.clock is None and self._has_naive and self._offsets:
            raise InputError(
                f"{place(int(np.argmax(naive)))}: some stamps have an offset from UTC and some have none. "
                f"Name the zone of those without with {option('timezone', 'Europe/Berlin')}."
            )
        if self.clock and len(rows := np.flatnonzero(naive)):
            keys[rows] = self.clock.to_utc(wall[rows], series[rows], lambda at: place(rows[at]))
        return keys, valid

    def _numbers(self, column: Any, place: Place) -> np.ndarray:
        if is_numeric(column):
            return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if is_text(column) and matches(column, r"^-?\d+(\.\d{0,2}|\.\d{4,})?$").all():
            return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
        cells = distinct(column)
        self.numbers.consider(cells.cells[:200])
        found = [
            self.numbers.quantity(cell, place(first)) if isinstance(cell, str) else (cell, "")
            for cell, first, _ in cells.each()
        ]
        return cells.spread([each[0] if each and not each[1] else np.nan for each in found], float)

    def _stamps(self, columns: list[Any], place: Place) -> tuple[np.ndarray, np.ndarray]:
        """The clock time of each row, and its offset from UTC in minutes."""
        column = columns[0]
        offset = np.full(len(column), _NO_OFFSET)
        if len(columns) == 1 and not isinstance(column, list) and pa.types.is_timestamp(column.type):
            if column.type.tz:
                self._zone, offset = self._zone or zone_name(column.type.tz), 0 * offset
            return _microseconds(column), offset
        if self.form in _SERIALS:
            length, origin, _ = _SERIALS[self.form]
            serial = (self._numbers(column, place) - origin) * length
            # A spreadsheet's fraction of a day is good to a second at best.
            step = 10**6 if self.form == "excel" else 1 if length < 10**3 else 10**3
            serial = np.where(np.abs(serial) < _LATEST, serial, _EARLIEST - DAY)
            return np.round(serial / step).astype("int64") * step, offset
        texts = joined(columns)
        if "%" in self.form:
            return self._by_pattern(texts, offset)
        for zone, minutes in ((None, offset), ("UTC", 0 * offset)):
            # A cast that fails is slow, so a few rows try it first.
            with contextlib.suppress(pa.ArrowInvalid):
                texts[:5].cast(pa.timestamp("us", zone))
                if zone is None or pc.all(pc.ends_with(texts, "Z")).as_py():
                    return _microseconds(texts.cast(pa.timestamp("us", zone))), minutes
        return self._by_parts(texts, place)

    def _by_pattern(self, texts: Any, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        import pandas as pd

        zoned = "%z" in self.form.lower()
        try:
            times = pd.to_datetime(texts.to_pandas(), format=self.form, errors="coerce", utc=zoned)
        except (ValueError, re.error) as error:
            raise InputError(f"time_format {quoted(self.form)} is not a usable pattern: {error}") from None
        return _microseconds(pa.array(times)), 0 * offset if zoned else offset

    def _by_parts(self, texts: Any, place: Place) -> tuple[np.ndarray, np.ndarray]:
        """A year of minutes has only 365 dates and 1,440 clock times, so each is read once."""
        dates, clocks = _split(texts)
        days = [self._day(as_text(cell), place(first)) for cell, first, _ in dates.each()]
        read = [read_clock(as_text(cell)) for cell in clocks.cells]
        valid = dates.spread([day is not None for day in days]) & clocks.spread([bool(one) for one in read])
        wall = dates.spread([day or 0 for day in days], "int64") * DAY
        wall += clocks.spread([one[0] if one else 0 for one in read], "int64")
        offset = clocks.spread([_NO_OFFSET if not one or one[1] is None else one[1] for one in read])
        return np.where(valid, wall, NO_TIME), offset

    def _day(self, text: str, place: str) -> int | None:
        found = date_meanings(text)
        if not found or "" in found:
            return found.get("")
        if self._order is None:
            if len(set(found.values())) == 1 and len(found) > 1:
                return next(iter(found.values()))
            self._order = self._settle_order(text, place)
        if self._order not in found:
            raise InputError(
                f"{place}: {quoted(text)} is not a date with the {_ORDERS[self._order]}, as the others are "
                f"read. Mend the dates, or set {option('date_order', *found)}."
            )
        return found[self._order]

    def _settle_order(self, text: str, place: str) -> str:
        """The order that every date in the file allows. A year is taken to come last unless it cannot."""
        orders = set(date_meanings(text))
        for columns in self.survey():
            for cell in _split(joined(columns))[0].cells:
                orders = orders & set(date_meanings(as_text(cell))) or orders
            if len(orders - {"ymd"}) <= 1:
                break
        likely = orders - {"ymd"} or orders
        if len(likely) > 1 and "." in text:
            likely = {"dmy"}  # no country writes month.day.year
        if len(likely) > 1:
            raise InputError(
                f"{place}: {quoted(text)} can have the day or the month first, and no other date settles it. "
                f"Say which with {option('date_order', 'dmy', 'mdy')}."
            )
        (order,) = likely
        if orders > likely and "ymd" in orders:
            self.notes.add(
                f"{place}: {quoted(text)} is read with the {_ORDERS[order]} and the year last. "
                f"If the year comes first, set {option('date_order', 'ymd')}."
            )
        return order


def joined(columns: list[Any]) -> Any:
    """A time column as trimmed text; a date and a clock in two columns as one text."""
    texts = [
        pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
        if is_text(column)
        else _as_texts(column)
        for column in columns
    ]
    if len(texts) == 1:
        return texts[0]
    date = pc.replace_substring_regex(texts[0], r"[T ]00:00:00$", "")
    clocks = distinct(texts[1])
    hours = [
        f"{cell}:00" if is_number(cell) and ":" not in str(cell) else cell or "?" for cell in clocks.cells
    ]
    return pc.binary_join_element_wise(date, pa.array(hours, pa.string()).take(clocks.which), " ")


def _as_texts(column: Any) -> Any:
    cells = distinct(column)
    return pa.array(list(map(as_text, cells.cells)), pa.string()).take(cells.which)


def _split(texts: Any) -> tuple[Any, Any]:
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = _as_texts(texts)
    parts = pc.extract_regex(texts, "(?s)" + STAMP)
    clock = pc.binary_join_element_wise(parts.field("clock"), parts.field("hour"), "")
    return distinct(parts.field("date")), distinct(clock)


def _microseconds(stamps: Any) -> np.ndarray:
    exact = stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False)
    return exact.cast(pa.int64()).fill_null(NO_TIME).to_numpy()


def _spaced(heading: Cell) -> str:
    return as_text(heading).lower().replace("_", " ")
