"""From the blocks of a wide or long table to times, values and reasons."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from plantrec.errors import InputError, nearest
from plantrec.readings import vocabulary
from plantrec.readings.cells import Cell, Tags, as_text, quoted, split_unit, word
from plantrec.readings.columns import ColumnReader, Parsed, Place, distinct, matches, simplified, subset
from plantrec.readings.daylight import UNKNOWN
from plantrec.readings.layout import Channel, Layout, no_tags
from plantrec.readings.options import TableOptions, option
from plantrec.readings.periods import EMPTY_CODE, GOOD, History, Kind, Reasons
from plantrec.readings.spool import Part
from plantrec.readings.stamps import TimeReader, joined, time_form
from plantrec.readings.table import Block, Table
from plantrec.readings.values import QualityReader, stated_unit

_SUMMARY = rf"(?i)^({'|'.join(sorted(vocabulary.SUMMARIES))}|grand total):?$"


class HistoryParser:
    """`names` holds the case's tags, which are the first `tag_count`, and then the extra columns."""

    def __init__(
        self, table: Table, layout: Layout, names: Tags, tag_count: int, options: TableOptions
    ) -> None:
        self.table, self.layout, self.names, self.tag_count = table, layout, names, tag_count
        self.options, self.notes, self.reasons = options, table.notes, Reasons()
        self.units = {
            channel.tag: channel.unit for channel in layout.channels if channel.tag and channel.unit
        }
        self.unknown = dict.fromkeys(layout.unknown)
        self.seen = {channel.tag for channel in layout.channels if channel.tag}
        self.rows_read = self.rows_timed = 0
        self._unit_forms: dict[str, set[bool]] = {}
        self._labels: list[Any] = []
        self._label_keys: dict[Cell, int] = {}
        self._groups: dict[tuple[int, ...], list[Channel]] = {}
        wanted: set[int | None] = {layout.tag_column}
        for channel in layout.channels:
            self._groups.setdefault(channel.time, []).append(channel)
            wanted.update((channel.column, channel.unit_column, *channel.time, *dict(channel.qualities)))
        self.wanted = sorted(column for column in wanted if column is not None)
        head = [row for row in table.head if row.line >= layout.start]
        cells = [row.at(channel.column) for row in head for channel in layout.channels]
        self.columns = ColumnReader(
            table, options, self.reasons, [cell for cell in cells if cell != ""][:1000], self._value_columns
        )
        kinds = {at: kind for channel in layout.channels for at, kind in channel.qualities}
        codes = {row.at(at) for row in head for at in kinds}
        self._judges = {kind: QualityReader(kind, codes, options, self.notes) for kind in set(kinds.values())}
        self.time_name, self.times = "period", self._time_reader(head)
        self.kind: Kind = self.times.kind if self.times else "row"

    def _time_reader(self, head: Sequence[Any]) -> TimeReader | None:
        columns = self.layout.channels[0].time
        if not columns:
            if self.layout.tag_column is not None:
                raise InputError(
                    f"{self.table.name} has a row for each reading but no column of times. "
                    f'Head it "time", or name it with {option("time_column", "NAME")}.'
                )
            return None
        heading = self.layout.header.at(columns[0])
        self.time_name = split_unit(heading)[0] if heading != "" and len(columns) == 1 else "time"
        sample = [row.at(columns[0]) for row in head[:50]]
        form = time_form(heading, sample, self.options, self.table.name, self.notes)

        def survey() -> Iterator[list[Any]]:
            return ([simplified(block.columns[at]) for at in columns] for block in self.blocks())

        if self.layout.time_unit:
            heading = f"{as_text(heading)} [{self.layout.time_unit}]"
        return TimeReader(heading, form, self.options, self.columns.numbers, survey)

    def blocks(self) -> Iterator[Block]:
        return self.table.blocks(self.layout.start, self.layout.width, self.wanted)

    def _value_columns(self) -> Iterator[Any]:
        for block in self.blocks():
            yield from (simplified(block.columns[channel.column]) for channel in self.layout.channels)

    def parts(self, blocks: Iterable[Block]) -> Iterator[Part]:
        for block in blocks:
            columns = {at: simplified(column) for at, column in block.columns.items()}
            given = block.lines
            lines = np.arange(given.start, given.stop) if isinstance(given, range) else np.array(given)
            for channels in self._groups.values() if len(lines) else ():
                part = self._part(columns, lines, channels)
                if part is not None and len(part.keys):
                    yield part

    def _part(self, columns: dict[int, Any], lines: np.ndarray, channels: list[Channel]) -> Part | None:
        def place(row: int) -> str:
            return self.table.place(int(lines[row]))

        series = np.full(len(lines), -1 - channels[0].column)
        if self.layout.tag_column is not None:
            series = self._tag_positions(columns[self.layout.tag_column])
            if not (known := series >= 0).all():
                columns = {at: subset(column, known) for at, column in columns.items()}
                lines, series = lines[known], series[known]
        if not len(lines):
            return None
        keys, timed = self._keys([columns[at] for at in channels[0].time], series, place)
        if not timed.all():
            self._report_untimed(columns, channels, ~timed, place)
        if not (timed := timed & (keys != UNKNOWN)).all():
            columns = {at: subset(column, timed) for at, column in columns.items()}
            lines, series, keys = lines[timed], series[timed], keys[timed]
        if not len(lines):
            return None
        values, codes = (
            np.empty((len(channels), len(lines))),
            np.empty((len(channels), len(lines)), np.uint16),
        )
        for at, channel in enumerate(channels):
            owners = self.names.position[channel.tag] if channel.tag else series
            values[at], codes[at] = self._channel(channel, columns, owners, place)
        tags = [self.names.position[channel.tag] for channel in channels if channel.tag]
        part = Part(keys, np.array([tags]) if tags else series[:, None], values.T, codes.T)
        if self.kind == "row":  # without a time, only a reading tells a period from a blank line
            part = part.rows((part.codes != EMPTY_CODE).any(axis=1))
            part = part._replace(keys=self.rows_timed + 1 + np.arange(len(part.keys)))
        self.rows_timed += len(part.keys)
        return part

    def _tag_positions(self, column: Any) -> np.ndarray:
        cells = distinct(column)
        positions = []
        for cell in cells.cells:
            tag, unit = self.names.with_unit(cell)
            positions.append(self.names.position[tag] if tag else -1)
            if tag:
                self.seen.add(tag)
                self._state_unit(tag, unit, self.table.name)
            elif (
                cell not in ("", self.layout.header.at(self.layout.tag_column)) and len(self.unknown) < 10**5
            ):
                self.unknown[as_text(cell)] = None
        return cells.spread(positions, np.int64)

    def _keys(self, columns: list[Any], series: np.ndarray, place: Place) -> tuple[np.ndarray, np.ndarray]:
        if self.times is None:
            return np.zeros(len(series), np.int64), np.ones(len(series), bool)
        if self.kind != "label":
            return self.times.read(columns, series, place)
        texts = joined(columns)
        timed = ~matches(texts, _SUMMARY) & matches(texts, ".")
        if self.layout.tag_column is None and len(self._groups) == 1:
            timed &= texts.to_numpy(zero_copy_only=False) != self.time_name
            self._labels.append(texts)
            self.rows_read += len(texts)
            return np.arange(self.rows_read - len(texts), self.rows_read), timed
        cells = distinct(texts)
        self._labels.append(pa.array([c for c in cells.cells if c not in self._label_keys], pa.string()))
        keys = [self._label_keys.setdefault(cell, len(self._label_keys)) for cell in cells.cells]
        return cells.spread(keys, np.int64), timed

    def _report_untimed(
        self, columns: dict[int, Any], channels: list[Channel], rows: np.ndarray, place: Place
    ) -> None:
        """Say which rows are left out for want of a time, unless they are blank or the header again."""
        filled = np.zeros(np.count_nonzero(rows), bool)
        for channel in channels:
            cells = distinct(subset(columns[channel.column], rows))
            for cell, first, _ in cells.each():
                channel.refuse_other_tag(cell, self.names, place(np.flatnonzero(rows)[first]))
            heading = self.layout.header.at(channel.column)
            filled |= cells.spread([cell not in ("", heading) for cell in cells.cells], bool)
        if filled.any():
            row = int(np.flatnonzero(rows)[np.argmax(filled)])
            text = joined([columns[at][row : row + 1] for at in channels[0].time])[0].as_py()
            if word(text) in vocabulary.SUMMARIES:
                self.notes.add(
                    f"{place(row)}: the row {quoted(text)} is left out.", "summary", int(filled.sum())
                )
                return
            cause = f"{quoted(text)} is not a time" if text else "there is no time"
            self.notes.add(f"{place(row)}: {cause}, so the row is left out.", "no time", int(filled.sum()))

    def _channel(
        self, channel: Channel, columns: dict[int, Any], owners: Any, place: Place
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values and codes of one column. `owners` is the position of its tag, or of each row's."""
        where = partial(self._place_of, place, owners)
        parsed = self.columns.read(columns[channel.column], where, np.asarray(owners) >= self.tag_count)
        for code in (
            np.unique(parsed.codes[parsed.codes > EMPTY_CODE]) if self.kind in ("row", "label") else ()
        ):
            channel.refuse_other_tag(
                self.reasons.texts[code], self.names, place(int(np.argmax(parsed.codes == code)))
            )
        for column, kind in channel.qualities:
            cells = distinct(columns[column])
            self._judges[kind].consider(cells.cells)
            faults = [
                self._judges[kind].fault(cell, place(first), count) for cell, first, count in cells.each()
            ]
            codes = cells.spread([self.reasons.code(fault) for fault in faults], np.uint16)
            bad = (codes != GOOD) & (parsed.codes <= EMPTY_CODE)
            parsed.values[bad], parsed.codes[bad] = np.nan, codes[bad]
        self._track_units(channel, columns, parsed, owners, where)
        return parsed.values, parsed.codes

    def _place_of(self, place: Place, owners: Any, row: int) -> str:
        return f"{place(row)}, {self.names.names[owners if isinstance(owners, int) else owners[row]]}"

    def _track_units(
        self, channel: Channel, columns: dict[int, Any], parsed: Parsed, owners: Any, place: Place
    ) -> None:
        """A tag has one unit throughout, wherever the table states it."""
        good = parsed.codes == GOOD

        def tags_in(rows: np.ndarray) -> Iterator[tuple[str, str]]:
            firsts = slice(1) if isinstance(owners, int) else np.unique(owners[rows], return_index=True)[1]
            rows = rows[firsts]
            return (
                (self.names.names[owners if isinstance(owners, int) else owners[row]], place(row))
                for row in rows
            )

        stated = []
        if channel.unit_column is not None:
            cells = distinct(columns[channel.unit_column])
            stated = [
                (stated_unit(cell, place(first)), good & (cells.which == cells.which[first]))
                for cell, first, _ in itertools.islice(cells.each(), 1000)
            ]
        bare = good.copy()
        for unit, rows in parsed.units.items():
            bare[rows] = False
            for tag, where in tags_in(rows[good[rows]]):
                self._state_unit(tag, unit, where, in_cell=True)
        for unit, mask in stated:
            for tag, where in tags_in(np.flatnonzero(mask)) if unit else ():
                self._state_unit(tag, unit, where)
                bare &= ~mask
        for tag, where in tags_in(np.flatnonzero(bare)):
            self._state_unit(tag, channel.unit, where, in_cell=False)

    def _state_unit(self, tag: str, unit: str, place: str, in_cell: bool | None = None) -> None:
        first = self.units.setdefault(tag, unit) if unit else self.units.get(tag, "")
        forms = self._unit_forms.setdefault(tag, set())
        if in_cell or (in_cell is False and not unit):
            forms.add(in_cell)
        if len(forms) > 1:
            raise InputError(
                f"{place}: some cells of {tag} have {quoted(first)} beside the number and some have nothing. "
                "Write bare numbers, all in one unit."
            )
        if unit and unit.replace(" ", "") != first.replace(" ", ""):
            raise InputError(
                f"{place}: the unit changes from {quoted(first)} to {quoted(unit)}. Give each tag one unit."
            )

    def finish(self) -> None:
        """Report what only the whole table can show."""
        if not self.seen:
            raise no_tags(self.table, self.names, list(self.unknown))
        doubtful = (
            [self.layout.label] if self.kind == "label" and nearest(self.layout.label, self.absent()) else []
        )
        self.notes.mismatch(self.table.name, [*doubtful, *self.unknown], self.absent(), self.names.names)

    def absent(self) -> tuple[str, ...]:
        return tuple(tag for tag in self.names.names[: self.tag_count] if tag not in self.seen)

    def history(self, keys: np.ndarray, values: np.ndarray, codes: np.ndarray) -> History:
        times = keys.view("datetime64[us]") if self.kind == "stamp" else keys
        if self.kind == "label":
            times = pa.chunked_array(self._labels, pa.string()).take(keys).to_numpy()
        names = itertools.islice(enumerate(self.names.names), self.tag_count, None)
        extra = {name: at for at, name in names if name in self.seen}
        return History(
            tags=self.names.names[: self.tag_count],
            kind=self.kind,
            times=times,
            values=values[:, : self.tag_count],
            codes=codes[:, : self.tag_count],
            reasons=self.reasons.texts,
            units=dict(self.units),
            warnings=self.notes.messages(),
            extra={name: values[:, at] for name, at in extra.items()},
            extra_codes={name: codes[:, at] for name, at in extra.items()},
            absent=self.absent(),
            timezone=self.times.timezone if self.times else None,
            time_name=self.time_name,
            tick=self.times.tick if self.times else 1.0,
        )
