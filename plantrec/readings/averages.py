"""Rows on their way through the filters, and their means over windows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plantrec.readings.daylight import localise
from plantrec.readings.filter_settings import Span
from plantrec.readings.periods import EMPTY_CODE, GOOD, History

HOUR = 3600 * 10**6
_FIRST_MONDAY = 4 * 24 * HOUR  # weeks, and windows that divide a day, are counted from 5 January 1970
_UNSTEADY_SHARE = 0.1


class Rows(NamedTuple):
    """`number` counts the rows since the history began, and `clock` is their time in microseconds."""

    number: np.ndarray
    clock: np.ndarray
    times: np.ndarray
    values: np.ndarray
    codes: np.ndarray
    held: np.ndarray
    unsteady: np.ndarray

    def take(self, which: Any) -> Rows:
        return Rows(*(array[which] for array in self))

    def after(self, earlier: Rows | None) -> Rows:
        if earlier is None or not len(earlier.number):
            return self
        return Rows(*(np.concatenate(pair) for pair in zip(earlier, self, strict=True)))

    def to_json(self) -> list[Any]:
        return [[array.dtype.str, array.shape, _plain(array)] for array in self]

    @classmethod
    def from_json(cls, stored: list[Any]) -> Rows:
        return cls(*(np.array(cells, dtype=dtype).reshape(shape) for dtype, shape, cells in stored))


def _plain(array: np.ndarray) -> list[Any]:
    cells = (array.view("int64") if array.dtype.kind == "M" else array).ravel().tolist()
    return [None if cell != cell else cell for cell in cells]


def windows(rows: Rows, like: History, length: Span, shift: float) -> np.ndarray:
    """The start of each row's window: on the plant's clock if `length` is a time, and else a row's number."""
    if not length.timed:
        return rows.number - rows.number % int(length.size)
    size, origin = round(length.size * 1e6), round(shift * 1e6) + _FIRST_MONDAY * (like.kind == "stamp")
    if like.timezone is None:
        return rows.clock - (rows.clock - origin) % size
    wall = replace(like, times=rows.times).wall_clock().view("int64")
    into = (wall - origin) % size
    if size <= HOUR:  # the hour that comes twice is two windows
        return rows.clock - into
    return np.minimum(
        *(localise(wall - into, like.timezone, summer, "shift_forward") for summer in (True, False))
    )


def means(rows: Rows, starts: np.ndarray, coverage: float, sparse_code: int, at_end: list[int]) -> Rows:
    """One row for each window. A tag needs the share `coverage` of its readings there to be good."""
    first = np.flatnonzero(np.append(True, starts[1:] != starts[:-1]))

    def count(mask: np.ndarray) -> np.ndarray:
        return np.add.reduceat(mask, first, axis=0, dtype=np.int64)

    good, bad = count(rows.codes == GOOD), count(rows.codes > EMPTY_CODE)
    enough = (good > 0) & (good >= coverage * (good + bad))
    totals = np.add.reduceat(np.nan_to_num(rows.values), first, axis=0)
    values = np.where(enough, totals / np.maximum(good, 1), np.nan)
    codes = np.where(
        enough, GOOD, np.where(good, sparse_code, np.maximum.reduceat(rows.codes, first, axis=0))
    )
    length = np.diff(first, append=len(starts))[:, None]
    held = enough & (count(rows.held) == good)
    last = np.ix_(first + length[:, 0] - 1, np.array(at_end, int))
    values[:, at_end] = np.where(rows.held[last], np.nan, rows.values[last])
    codes[:, at_end], held[:, at_end] = np.where(rows.held[last], EMPTY_CODE, rows.codes[last]), False
    return rows.take(first)._replace(
        values=values,
        codes=codes.astype(np.uint16),
        held=held,
        unsteady=count(rows.unsteady) > _UNSTEADY_SHARE * length,
    )
