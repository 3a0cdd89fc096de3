"""Puts the parts of a history in order of time, without holding them all in memory."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantrec.errors import InputError
from plantrec.readings.periods import ABSENT_CODE, EMPTY_CODE, GOOD

_IN_MEMORY_BYTES = 8 * 2**20


class Part(NamedTuple):
    """Rows of a table. `columns` holds tag positions: one row of them if wide, one column if long."""

    keys: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    codes: np.ndarray

    def rows(self, which: np.ndarray | slice) -> Part:
        long = len(self.columns) == len(self.keys)
        columns = self.columns[which] if long else self.columns
        return Part(self.keys[which], columns, self.values[which], self.codes[which])


@dataclass
class Repeats:
    """How many readings were given more than once, and the first whose repeats differ."""

    same: int = 0
    different: int = 0
    first: tuple[np.ndarray, int] | None = None


class _Stored(NamedTuple):
    offset: int
    length: int
    record: np.dtype
    key: np.dtype
    first: float
    last: float
    columns: np.ndarray | None


class Spool:
    """Stores each part sorted, and gathers a range of times from the parts that reach into it."""

    def __init__(self, width: int, rule: str | None, conflict_code: int) -> None:
        self.width, self.rule, self.conflict_code = width, rule, conflict_code
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115  (see `close`)
        self._stored: list[_Stored] = []
        self._rows = self._times = 0
        self._each_tag_once = True
        self.in_order = True
        self.repeats = Repeats()

    def close(self) -> None:
        self._file.close()

    def add(self, part: Part) -> None:
        wide = len(part.columns) < len(part.keys)
        if np.any(part.keys[1:] < part.keys[:-1]):
            part, self.in_order = part.rows(np.argsort(part.keys, kind="stable")), False
        if self._stored and part.keys[0] < self._stored[-1].last:
            self.in_order = False
        shape = part.values.shape[1:]
        fields = [("values", "f8", shape), ("codes", "u2", shape)] + [("columns", "i4", shape)] * (not wide)
        records = np.empty(len(part.keys), np.dtype(fields, align=True))
        for name, *_ in fields:
            records[name] = getattr(part, name)
        offset = self._file.seek(0, io.SEEK_END)
        try:
            self._file.write(part.keys.tobytes())
            self._file.write(records.view(np.uint8).data)
        except OSError as error:
            raise InputError(
                f"The history cannot be sorted in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space, or set TMP to a folder that has it."
            ) from None
        columns = part.columns if wide else None
        self._stored.append(
            _Stored(
                offset, len(records), records.dtype, part.keys.dtype, part.keys[0], part.keys[-1], columns
            )
        )
        self._rows += len(records)
        self._each_tag_once &= len(np.unique(part.columns[0])) == shape[0]

    def count(self) -> int:
        """The number of different times. Call it once the last part is added."""
        self._times = sum(map(len, self.chunks(100_000)))
        return self._times

    def chunks(self, size: int) -> Iterator[np.ndarray]:
        """Every time once, in order, `size` at a time."""
        waiting, done = sorted(self._stored, key=lambda stored: stored.first), None
        while waiting:
            keys = np.empty(0, waiting[0].key)
            for stored in waiting:
                if len(keys) == size and stored.first > keys[-1]:
                    break
                own = self._read(stored.offset, stored.key, stored.length)
                own = _unique(own if done is None else own[own > done])[:size]
                keys = _unique(np.sort(np.append(keys, own), kind="stable"))[:size]
            yield keys
            done = keys[-1]
            waiting = [stored for stored in waiting if stored.last > done]

    def may_repeat(self) -> bool:
        return self._rows > self._times or not self._each_tag_once

    def gather(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the codes at some consecutive times."""
        values = np.full((len(keys), self.width), np.nan)
        codes = np.full(values.shape, ABSENT_CODE, np.uint16)
        places, found = [], []
        for part in self._parts(keys):
            cells = np.searchsorted(keys, part.keys)[:, None] * self.width + part.columns
            if self.may_repeat():
                places.append(cells.ravel())
                found.append(part)
            else:
                values.reshape(-1)[cells], codes.reshape(-1)[cells] = part.values, part.codes
        if places:
            given = np.concatenate([part.values.ravel() for part in found])
            reasons = np.concatenate([part.codes.ravel() for part in found])
            self._merge(keys, np.concatenate(places), given, reasons, values.reshape(-1), codes.reshape(-1))
        return values, codes

    def _parts(self, keys: np.ndarray) -> Iterator[Part]:
        for stored in self._stored:
            if stored.last < keys[0] or stored.first > keys[-1]:
                continue
            own = self._read(stored.offset, keys.dtype, stored.length)
            start, end = int(np.searchsorted(own, keys[0])), int(np.searchsorted(own, keys[-1], "right"))
            records = self._read(
                stored.offset + own.nbytes + start * stored.record.itemsize, stored.record, end - start
            )
            columns = records["columns"] if stored.columns is None else stored.columns
            yield Part(own[start:end], columns, records["values"], records["codes"])

    def _read(self, offset: int, dtype: np.dtype, count: int) -> np.ndarray:
        self._file.seek(offset)
        return np.frombuffer(self._file.read(count * dtype.itemsize), dtype)

    def _merge(
        self,
        keys: np.ndarray,
        cells: np.ndarray,
        given: np.ndarray,
        reasons: np.ndarray,
        values: np.ndarray,
        codes: np.ndarray,
    ) -> None:
        """Place readings of which several may belong to one cell. An empty cell yields to anything."""
        empty = reasons == EMPTY_CODE
        codes[cells[empty]] = EMPTY_CODE
        cells, given, reasons = cells[~empty], given[~empty], reasons[~empty]
        values[cells], codes[cells] = given, reasons
        repeated = np.flatnonzero(np.bincount(cells)[cells] > 1)
        if not len(repeated):
            return
        repeated = repeated[np.argsort(cells[repeated], kind="stable")]
        cells, given, reasons = cells[repeated], given[repeated], reasons[repeated]
        first = np.flatnonzero(np.diff(cells, prepend=-1))
        chosen = np.append(first[1:], len(cells)) - 1 if self.rule == "last" else first
        cells = cells[first]
        values[cells], codes[cells] = given[chosen], reasons[chosen]
        good = np.add.reduceat(reasons == GOOD, first, dtype=int)
        differ = (good > 0) & (np.maximum.reduceat(given, first) != np.minimum.reduceat(given, first))
        self.repeats.same += int(np.count_nonzero(~differ))
        self.repeats.different += int(np.count_nonzero(differ))
        if differ.any() and self.repeats.first is None:
            row, column = divmod(int(cells[differ][0]), self.width)
            self.repeats.first = keys[row : row + 1], column
        if self.rule == "mean":
            total = np.add.reduceat(np.nan_to_num(given), first)
            values[cells[differ]], codes[cells[differ]] = total[differ] / good[differ], GOOD
        elif self.rule in (None, "missing"):
            values[cells[differ]], codes[cells[differ]] = np.nan, self.conflict_code


def _unique(ordered: np.ndarray) -> np.ndarray:
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered
