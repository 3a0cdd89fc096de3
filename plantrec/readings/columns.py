"""Whole columns of readings at once.

Plain numbers are converted by Arrow. Whatever else a column holds goes, once for each distinct cell, through
the same reader as a single reading.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantrec.readings import vocabulary
from plantrec.readings.cells import Cell, Percent, as_cell, word
from plantrec.readings.numbers import NumberReader
from plantrec.readings.options import TableOptions
from plantrec.readings.periods import EMPTY_CODE, Reasons
from plantrec.readings.table import Table
from plantrec.readings.values import OVERFLOW, Value, ValueReader

Place = Callable[[int], str]
"""Names a row of a block for a message."""

_TWO_WAYS = r"^\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*$"
_PLAIN = r"^-?(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)({mark}\d*)?([eE][+-]?\d{{1,2}})?$"


class Distinct(NamedTuple):
    """A column as its distinct cells, and which of them each row holds."""

    cells: list[Cell]
    which: np.ndarray

    def each(self) -> Iterator[tuple[Cell, int, int]]:
        """Each cell, with its first row and its count."""
        _, first, count = np.unique(self.which, return_index=True, return_counts=True)
        return zip(self.cells, first.tolist(), count.tolist(), strict=True)

    def spread(self, results: Sequence[Any], dtype: Any = None) -> np.ndarray:
        return np.array(results, dtype=dtype)[self.which]


def is_text(column: Any) -> bool:
    return isinstance(column, pa.Array) and column.type in (pa.string(), pa.large_string())


def is_numeric(column: Any) -> bool:
    return isinstance(column, pa.Array) and (
        pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
    )


def simplified(column: Any) -> Any:
    """A column as Arrow text, numbers or timestamps if it can be one of those, and otherwise as cells."""
    if isinstance(column, list):
        kinds = set(map(type, column))
        if kinds <= {str}:
            return pa.array(column, pa.string())
        return pa.array(column, pa.float64()) if kinds == {float} else column
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_duration(column.type):
        return pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    if is_text(column) or is_numeric(column) or pa.types.is_timestamp(column.type):
        return column
    return simplified([as_cell(value) for value in column.to_pylist()])


def distinct(column: Any) -> Distinct:
    if isinstance(column, list):
        seen: dict[tuple[type, Cell], int] = {}
        which = [seen.setdefault((type(cell), cell), len(seen)) for cell in column]
        return Distinct([cell for _, cell in seen], np.array(which, dtype=np.intp))
    coded = pc.dictionary_encode(column, null_encoding="encode")
    return Distinct([as_cell(value) for value in coded.dictionary.to_pylist()], coded.indices.to_numpy())


def subset(column: Any, mask: np.ndarray) -> Any:
    return list(itertools.compress(column, mask)) if isinstance(column, list) else column.filter(mask)


def matches(texts: Any, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).fill_null(False).to_numpy(zero_copy_only=False)


class Parsed(NamedTuple):
    values: np.ndarray
    codes: np.ndarray
    units: dict[str, np.ndarray]  # the rows whose cells hold each unit beside the number


class ColumnReader:
    """`head` holds the first cells of the value columns, and `everything` yields all those columns."""

    def __init__(
        self,
        table: Table,
        options: TableOptions,
        reasons: Reasons,
        head: list[Cell],
        everything: Callable[[], Iterable[Any]],
    ) -> None:
        self.options, self.reasons = options, reasons
        self._head, self._everything = head, everything
        self.numbers = NumberReader(options.decimal, table.delimiter, self._survey, table.notes)
        self.reader = ValueReader(self.numbers, options, table.notes)
        first = NumberReader(None, None, lambda: head, table.notes).proof()
        self._mark = next(iter(first)) if len(first) == 1 else None
        if not first and table.delimiter in (",", None) and options.decimal != ",":
            self._mark = "."

    def _survey(self) -> Iterator[Cell]:
        yield from self._head
        for column in () if self.numbers.proof() else self._everything():
            if is_text(column):
                column = column.filter(matches(column, r"\d[.,]|[.,]\d") & ~matches(column, _TWO_WAYS))
            if not is_numeric(column):
                yield from distinct(column[:500]).cells
            if self.numbers.proof():
                return

    def read(self, column: Any, place: Place, switches: np.ndarray | bool = False) -> Parsed:
        """The readings in a column. Rows that are `switches` may hold any word; on and off are 1 and 0."""
        values, empty = self._plain_numbers(column, place)
        codes = empty * np.uint16(EMPTY_CODE)
        odd = ~(np.abs(values) < OVERFLOW)
        if self.options.missing_values:
            odd |= np.isin(values, self.options.missing_values)
        odd &= ~empty
        parsed = Parsed(values, codes, {})
        if odd.any():
            self._read_odd(column, odd & ~np.asarray(switches), place, parsed, self.reader.read)
            self._read_odd(column, odd & switches, place, parsed, self._read_switch)
        return parsed

    def _read_odd(
        self,
        column: Any,
        odd: np.ndarray,
        place: Place,
        into: Parsed,
        read: Callable[[Cell, str, int], Value],
    ) -> None:
        rows = np.flatnonzero(odd)
        if not len(rows):
            return
        cells = distinct(subset(column, odd))
        found = [read(cell, place(rows[first]), count) for cell, first, count in cells.each()]
        into.values[rows] = cells.spread([value.number for value in found])
        into.codes[rows] = cells.spread([self.reasons.code(value.reason) for value in found])
        for unit in sorted({value.unit for value in found} - {""})[:100]:
            into.units[unit] = rows[cells.spread([value.unit == unit for value in found])]

    def _read_switch(self, cell: Cell, place: str, count: int) -> Value:
        if isinstance(cell, str) and cell and self.numbers.quantity(cell, place) is None:
            key = word(cell)
            known = key in vocabulary.YES or key in vocabulary.NO
            return Value(float(key in vocabulary.YES)) if known else Value(np.nan, "", cell[:60])
        return self.reader.read(cell, place, count)

    def _plain_numbers(self, column: Any, place: Place) -> tuple[np.ndarray, np.ndarray]:
        """The cells that need no care, with NaN for the others; and which cells are empty."""
        if is_numeric(column):
            values = _floats(column)
            return values, np.isnan(values)
        if isinstance(column, list):
            plain = [np.nan if isinstance(cell, str | Percent) else cell for cell in column]
            return np.array(plain, dtype=float), np.zeros(len(column), bool)
        empty = column.is_null().to_numpy(zero_copy_only=False)
        if not is_text(column):
            return np.full(len(column), np.nan), empty
        mark = self._mark or self._settle_mark(column, place)
        try:
            if mark:
                return _bare_numbers(column, mark), empty
        except pa.ArrowInvalid:
            pass
        return self._some_numbers(column, mark or "."), empty

    def _settle_mark(self, texts: Any, place: Place) -> str | None:
        doubtful = np.flatnonzero(matches(texts, _TWO_WAYS))
        if len(doubtful):
            self._mark = self.numbers.mark(texts[doubtful[0]].as_py().strip(" \t+-"), place(doubtful[0]))
        return self._mark

    def _some_numbers(self, texts: Any, mark: str) -> np.ndarray:
        # Thousands are only dropped here once some number has proved the decimal mark.
        other = "," if mark == "." else "."
        proved = self._mark and list(self.numbers.proof() if mark == "," else self.numbers.known()) == [mark]
        group = f"[{other if proved else ''} \u00a0\u202f']"
        texts = pc.utf8_trim_whitespace(texts)
        plain = matches(texts, _PLAIN.format(group=group, mark=f"[{mark}]"))
        texts = texts.filter(plain)
        if matches(texts, group).any():
            texts = pc.replace_substring_regex(texts, group, "")
        values = np.full(len(plain), np.nan)
        values[plain] = _floats(pc.replace_substring(texts, ",", ".") if mark == "," else texts)
        return values


def _bare_numbers(texts: Any, mark: str) -> np.ndarray:
    """The quickest way: every cell that ends in a digit is taken for a plain number, or Arrow objects."""
    nulls, offsets, data = texts.buffers()
    if data is None or not data.size:
        return np.full(len(texts), np.nan)
    ends: Any = np.frombuffer(offsets, np.int32 if texts.type == pa.string() else np.int64)
    ends = ends[texts.offset : texts.offset + len(texts) + 1]
    last = np.frombuffer(data, np.uint8)[ends[1:] - 1]
    digit = (last >= ord("0")) & (last <= ord("9")) & (ends[1:] > ends[:-1])
    if np.any(last == ord(" ")):
        raise pa.ArrowInvalid("padded cells")
    if mark == ",":
        swapped = pa.py_buffer(data.to_pybytes().translate(bytes.maketrans(b",.", b".,")))
        texts = pa.Array.from_buffers(texts.type, len(texts), [nulls, offsets, swapped], offset=texts.offset)
    if digit.all():
        return _floats(texts)
    values = np.full(len(texts), np.nan)
    values[digit] = _floats(texts.filter(digit))
    return values


def _floats(column: Any) -> np.ndarray:
    return pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)
