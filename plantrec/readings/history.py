"""A history from a wide or a long table: whole, or a chunk at a time."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from plantrec.errors import InputError
from plantrec.readings.cells import Row, Tags, as_text
from plantrec.readings.formats import open_table
from plantrec.readings.layout import Layout, find_layout, recognise, several_values
from plantrec.readings.options import TableOptions, option
from plantrec.readings.parsing import HistoryParser
from plantrec.readings.periods import History
from plantrec.readings.spool import Spool
from plantrec.readings.table import Block, Table
from plantrec.readings.vocabulary import role

__all__ = ["History", "HistoryStream", "read_history", "stream_history"]

CHUNK_CELLS = 250_000
MAX_CELLS_IN_MEMORY = 400_000_000


def read_history(
    source: Any, tags: Iterable[str], options: TableOptions | None = None, extra: Iterable[str] = ()
) -> History:
    """All of a history, from a path or a pandas data frame. `extra` names other columns, read if present."""
    with stream_history(source, tags, options, extra) as stream:
        return stream.whole()


def stream_history(
    source: Any,
    tags: Iterable[str],
    options: TableOptions | None = None,
    extra: Iterable[str] = (),
    chunk_rows: int | None = None,
) -> HistoryStream:
    """A history to go through in chunks. The whole table is read and checked first, to a temporary file."""
    parser = open_history(source, tags, options, extra)
    stream = HistoryStream(parser, parser.blocks(), chunk_rows)
    if not stream.rows:
        cause = "".join(f" {note}" for note in parser.notes.messages()[:1])
        if parser.kind == "stamp" and cause:
            cause += f" Give the pattern of the times with {option('time_format', '%d.%m.%Y')}."
        raise InputError(f"{parser.table.name} has a header but no readings.{cause}")
    return stream


def open_history(
    source: Any,
    tags: Iterable[str],
    options: TableOptions | None,
    extra: Iterable[str],
    growing: bool = False,
) -> HistoryParser:
    options, tags = options or TableOptions(), tuple(dict.fromkeys(tags))
    names = Tags([*tags, *extra])
    table = open_table(source, options, partial(recognise, names), growing=growing)
    layout = find_layout(table, names, options)
    if layout.transposed and growing:
        raise InputError(
            f"{table.name} has a column for each period. To be followed, it needs a line for each."
        )
    if layout.transposed:
        table = _Transposed(table, layout)
        layout = find_layout(table, names, options)
        if layout.transposed:
            raise several_values(table, layout.header, range(layout.width))
    return HistoryParser(table, layout, names, len(tags), options)


class HistoryStream:
    """Yields a history in order of time, as often as it is iterated over, with one chunk in memory.

    `rows` is the number of periods. `outline` is the history without any period: its tags, units, warnings,
    kind of time and time zone.
    """

    def __init__(self, parser: HistoryParser, blocks: Iterable[Block], chunk_rows: int | None = None) -> None:
        self._parser, self._width = parser, len(parser.names.names)
        self._chunk_rows = chunk_rows or max(1, CHUNK_CELLS // self._width)
        conflict = parser.reasons.code("repeated with different values")
        self._spool = Spool(self._width, parser.options.repeats, conflict)
        self.close = weakref.finalize(self, self._spool.close)
        for part in parser.parts(blocks):
            self._spool.add(part)
        parser.finish()
        self.rows = self._spool.count()
        if not self._spool.in_order and parser.layout.tag_column is None:
            parser.notes.add(f"{parser.table.name}: the rows are not in order of time, and have been sorted.")
        if self._spool.may_repeat():
            self._report_repeats()
        self.outline = self._at(np.empty(0, float if parser.kind == "number" else np.int64))

    def __enter__(self) -> HistoryStream:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[History]:
        for keys in self._chunks():
            yield self._parser.history(keys, *self._spool.gather(keys))

    def whole(self) -> History:
        if self.rows * self._width > MAX_CELLS_IN_MEMORY:
            raise InputError(
                f"{self._parser.table.name} has {self.rows:,} times for {self._width:,} tags, over the "
                f"limit of {MAX_CELLS_IN_MEMORY:,} readings that are held at once. Use a shorter history."
            )
        values, codes = np.empty((self.rows, self._width)), np.empty((self.rows, self._width), np.uint16)
        chunks = list(self._chunks())
        for start, keys in zip(itertools.count(0, self._chunk_rows), chunks):
            values[start : start + len(keys)], codes[start : start + len(keys)] = self._spool.gather(keys)
        return self._parser.history(np.concatenate(chunks), values, codes) if chunks else self.outline

    def _chunks(self) -> Iterator[np.ndarray]:
        return self._spool.chunks(self._chunk_rows)

    def _at(self, keys: np.ndarray) -> History:
        shape = len(keys), self._width
        return self._parser.history(keys, np.empty(shape), np.empty(shape, np.uint16))

    def _report_repeats(self) -> None:
        for keys in self._chunks():
            self._spool.gather(keys)
        parser, repeats = self._parser, replace(self._spool.repeats)
        name, rule = parser.table.name, parser.options.repeats
        if repeats.same:
            parser.notes.add(
                f"{name}: {_readings(repeats.same)} repeated with the same value; each counts once."
            )
        if repeats.first is None:
            return
        first = self._at(repeats.first[0])
        outcome = "They count as missing." if rule in (None, "missing") else f"The {rule} of each is used."
        if rule is None:
            outcome += f" To use them, set {option('repeats', 'first', 'last', 'mean')}."
        if first.kind == "stamp" and first.timezone is None:
            outcome += (
                f" If the clocks went back then, name the zone with {option('timezone', 'Europe/Berlin')}."
            )
        parser.notes.add(
            f"{name}: {_readings(repeats.different)} repeated with different values, first "
            f"{parser.names.names[repeats.first[1]]} at {first.labels()[0]}. {outcome}"
        )


def _readings(count: int) -> str:
    return "1 reading is" if count == 1 else f"{count:,} readings are"


class _Transposed(Table):
    """A table with a row for each tag and a column for each period, turned to have a row for each period."""

    line_word = "column"

    def __init__(self, table: Table, layout: Layout) -> None:
        self.name, self.notes, self.delimiter = table.name, table.notes, table.delimiter
        self._rows = [layout.header, *table.listed(table.body(layout.start, layout.width))]
        self._layout = layout

    def rows(self) -> Iterator[Row]:
        header, tags = self._layout.header, self._layout.tag_column or 0
        numbered = all(as_text(cell).isdecimal() for cell in header.cells[-2:])
        yield Row(0, ["period" if numbered else "", *(row.at(tags) for row in self._rows[1:])])
        others = [at for at in range(self._layout.width) if at != tags and role(header.at(at)) != "note"]
        for column in others:
            yield Row(column + 1, [row.at(column) for row in self._rows])
