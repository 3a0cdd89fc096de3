"""One set of readings, from a file or from Python."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean
from typing import Any

from plantrec.errors import InputError, did_you_mean
from plantrec.readings import vocabulary
from plantrec.readings.cells import Row, Tags, as_cell, as_text, quoted, word
from plantrec.readings.formats import MAX_LIST_BYTES, open_table
from plantrec.readings.layout import Layout, find_layout, no_tags, recognise, several_values
from plantrec.readings.notes import Notes
from plantrec.readings.numbers import NumberReader, is_number
from plantrec.readings.options import TableOptions, option
from plantrec.readings.table import Table
from plantrec.readings.values import ABSENT, QualityReader, Value, ValueReader, missing, stated_unit


@dataclass(frozen=True)
class Readings:
    """Readings by the case's spelling of each tag.

    `reasons` says why a tag has no value. `absent` lists those of them that the table does not mention.
    `units` holds the units that the table states.
    """

    values: dict[str, float]
    reasons: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    absent: tuple[str, ...] = ()


def read_readings(
    path: str | os.PathLike[str] | Any, tags: Iterable[str], options: TableOptions | None = None
) -> Readings:
    """The readings in a file or a data frame with `tag,value` rows, or with tags as columns."""
    options, known = options or TableOptions(), Tags(tags)
    table = open_table(path, options, partial(recognise, known), limit=MAX_LIST_BYTES)
    layout = find_layout(table, known, options)
    if layout.transposed:
        raise several_values(
            table, layout.header, [at for at in range(layout.width) if at != layout.tag_column]
        )
    rows = table.listed(_data_rows(table, layout, known, options))
    if not rows:
        raise InputError(f"{table.name} has a header but no readings.")
    found: dict[str, list[tuple[str, Value]]] = {}
    unknown = dict.fromkeys(layout.unknown)
    if layout.label and is_number(rows[0].at(layout.channels[0].time[0])):
        unknown = {layout.label: None} | unknown
    for name, tag, place, value in _entries(table, layout, rows, known, options):
        if tag is None:
            unknown[name] = None
        else:
            found.setdefault(tag, []).append((place, value))
    if not found:
        raise no_tags(table, known, list(unknown))
    absent = [tag for tag in known.names if tag not in found]
    table.notes.mismatch(table.name, list(unknown), absent, known.names)
    settled = {tag: _settle(tag, entries, options, table.notes) for tag, entries in found.items()}
    return _readings(settled, table.notes, absent)


def readings_from(source: Any, tags: Iterable[str]) -> Readings:
    """The readings in a mapping or a pandas Series. Tags that it does not mention are left out."""
    if not hasattr(source, "items"):
        raise InputError(f"Readings are a mapping from tag to value, not a {type(source).__name__}.")
    known, notes = Tags(tags), Notes()
    items = [(as_cell(name), as_cell(value)) for name, value in source.items()]
    numbers = NumberReader(None, None, lambda: (cell for _, cell in items), notes)
    reader = ValueReader(numbers, TableOptions.model_construct(), notes)
    values: dict[str, Value] = {}
    for name, cell in items:
        tag = known.find(name)
        if tag is None:
            hint = did_you_mean(as_text(name), known.names)
            raise InputError(f"readings: the case has no sensor {quoted(name)}.{hint}")
        if tag in values:
            raise InputError(f"readings: {tag} is given twice. Keep one.")
        values[tag] = missing("no value") if cell == "" else reader.read(cell, f"readings, {tag}")
    return _readings(values, notes, [])


def _readings(values: dict[str, Value], notes: Notes, absent: list[str]) -> Readings:
    return Readings(
        values={tag: value.number for tag, value in values.items() if not value.reason},
        reasons={tag: value.reason for tag, value in values.items() if value.reason}
        | dict.fromkeys(absent, ABSENT),
        units={tag: value.unit for tag, value in values.items() if value.unit and not value.reason},
        warnings=notes.messages(),
        absent=tuple(absent),
    )


def _data_rows(table: Table, layout: Layout, known: Tags, options: TableOptions) -> Iterator[Row]:
    """The rows without repeated headers, totals and footers."""
    count = 0
    for row in table.body(layout.start, layout.width):
        first = next(cell for cell in row.cells if cell != "")
        if row.cells == layout.header.cells:
            continue
        if word(first) in vocabulary.SUMMARIES and known.find(first) is None:
            table.notes.add(f"{table.place(row.line)}: the row {quoted(first)} is left out.", "summary")
            continue
        if layout.tag_column is None:
            if count and sum(cell != "" for cell in row.cells) == 1 and not is_number(first):
                continue
            for channel in layout.channels if count else ():
                channel.refuse_other_tag(row.at(channel.column), known, table.place(row.line))
            count += 1
            if count > 1 and options.repeats is None:
                raise InputError(
                    f"{table.place(row.line)} is a second row of readings. Reconcile a history with "
                    f"`plantrec series`, or make one set of them with {option('repeats', 'last', 'mean')}."
                )
        yield row


def _entries(
    table: Table, layout: Layout, rows: list[Row], known: Tags, options: TableOptions
) -> Iterator[tuple[str, str | None, str, Value]]:
    """For each reading: its name in the file, its tag in the case, its place and its value."""
    columns = [channel.column for channel in layout.channels]
    numbers = NumberReader(
        options.decimal, table.delimiter, lambda: (row.at(at) for row in rows for at in columns), table.notes
    )
    # The other columns' bare numbers may settle it.
    if table.delimiter in (";", "\t") and not numbers.proof():
        others = set(range(layout.width)) - {*columns, layout.tag_column, *layout.channels[0].time}
        cells = (as_text(row.at(at)) for row in rows[:1000] for at in others)
        numbers.consider(cell for cell in cells if cell[-1:].isdecimal())
    reader = ValueReader(numbers, options, table.notes)
    kinds = {at: kind for channel in layout.channels for at, kind in channel.qualities}
    codes = {row.at(at) for row in rows for at in kinds}
    judges = {kind: QualityReader(kind, codes, options, table.notes) for kind in set(kinds.values())}
    for row in rows:
        for channel in layout.channels:
            name = channel.tag or as_text(row.at(layout.tag_column))
            tag, unit = known.with_unit(name)
            place, cell = table.place(row.line), row.at(channel.column)
            if tag is None:
                if name:
                    yield name, None, place, missing("")
                elif cell != "":
                    table.notes.add(
                        f"{place}: the value {quoted(cell)} has no tag, and is not used.", "no tag"
                    )
                continue
            faults = (judges[kind].fault(row.at(at), place) for at, kind in channel.qualities)
            fault = next(filter(None, faults), "")
            value = missing(fault) if fault else reader.read(cell, f"{place}, {tag}")
            unit = value.unit or stated_unit(row.at(channel.unit_column), place) or unit or channel.unit
            yield name, tag, place, value._replace(unit=unit)


def _settle(tag: str, entries: list[tuple[str, Value]], options: TableOptions, notes: Notes) -> Value:
    """The one reading of a tag, however often the table gives it."""
    if len(entries) == 1:
        return entries[0][1]
    place, rule = entries[1][0], options.repeats
    values = [value for _, value in entries]
    if len({value.reason or value for value in values}) == 1:
        notes.add(f"{place}: {tag} is repeated with the same value, which counts once.", "same")
        return values[0]
    if rule is None:
        shown = [value.reason or f"{value.number:g}" for value in values[:2]]
        raise InputError(
            f"{place}: {tag} is given again ({shown[0]}, then {shown[1]}). Keep one, or choose with "
            f"{option('repeats', 'first', 'last', 'mean')}. For a history, use `plantrec series`."
        )
    outcome = "it counts as missing" if rule == "missing" else f"the {rule} is used"
    notes.add(f"{place}: {tag} is given {len(values)} times; {outcome}.", "repeats")
    good = [value for value in values if not value.reason]
    if rule == "missing":
        return missing("repeated with different values")
    if rule != "mean" or not good:
        return values[0 if rule == "first" else -1]
    if len({value.unit for value in good}) > 1:
        raise InputError(f"{place}: the repeats of {tag} are in different units, so they have no mean.")
    return good[0]._replace(number=fmean(value.number for value in good))
