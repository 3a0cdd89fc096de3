"""Tables with named columns: instrument lists, correlation lists and stream tables."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.readings import vocabulary
from plantrec.readings.cells import Cell, Percent, Row, as_text, bare_unit, quoted, split_unit, word
from plantrec.readings.delimited import DelimitedTable
from plantrec.readings.formats import MAX_LIST_BYTES, open_table
from plantrec.readings.numbers import NumberReader, is_number
from plantrec.readings.options import TableOptions
from plantrec.readings.table import Table
from plantrec.readings.values import QualityReader, ValueReader, stated_unit

_QUALITY = "\0quality"


@dataclass(frozen=True)
class Record:
    """One row. `cells` leaves out the empty ones; `reasons` says why a `value` is not among them."""

    place: str
    cells: dict[str, Cell]
    reasons: dict[str, str] = field(default_factory=dict)


def read_records(
    path: str | os.PathLike[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
    numeric: Sequence[str] = (),
    options: TableOptions | None = None,
    *,
    sheet: str = "",
    filled: Sequence[str] | None = None,
    warnings: list[str] | None = None,
) -> list[Record]:
    """The rows of a table, by the given spelling of each column.

    A cell in a `numeric` column is a float if it is a number, and otherwise text with its decimal mark
    normalised. A unit in a heading or a units row is added to the cell ("2 %"), or for `value` becomes the
    `unit` cell. `sheet` is the name to prefer in a workbook. No cell may be empty in the `filled` columns,
    by default the first required one. What the user should know is added to `warnings`.
    """
    options = options or TableOptions()
    columns = _Columns(required, optional)
    table = open_table(path, options, columns.recognise, limit=MAX_LIST_BYTES, usual_sheet=sheet)
    header = max(table.head, key=columns.count)
    position, units = columns.locate(table, header)
    rows = table.listed(table.body(header.line + 1, table.width(header)))
    _refuse_unnamed(table, header, rows)
    _check_code_page(table, header, rows)
    if rows and _is_units_row(rows[0], position, required, numeric):
        units |= {name: bare_unit(rows[0].at(position[name])) for name in numeric if name in position}
        del rows[0]
    reader = _RecordReader(table, header, rows, position, units, numeric, options)
    records = [reader.read(row) for row in rows if not _is_aside(table, row, header, position, required)]
    for record in records:
        for name in required[:1] if filled is None else filled:
            if name not in record.cells:
                raise InputError(f'{record.place}: "{name}" is empty. Fill it in, or delete the row.')
    if warnings is not None:
        warnings.extend(table.notes.messages())
    return records


class _Columns:
    def __init__(self, required: Sequence[str], optional: Sequence[str]) -> None:
        self.required = required
        self.names = [*required, *optional]
        self._by_word = {word(name): name for name in reversed(self.names)}

    def name(self, heading: Cell) -> str | None:
        if heading in self.names:
            return str(heading)
        name = self._by_word.get(word(heading)) or self._by_word.get(word(split_unit(heading)[0]))
        role = vocabulary.role(heading)
        if name is None and role in vocabulary.QUALITY_ROLES and "value" in self.names:
            return _QUALITY
        return name or (role if role in ("tag", "value", "unit") and role in self.names else None)

    def count(self, row: Row) -> tuple[bool, int]:
        found = {self.name(cell) for cell in row.cells if isinstance(cell, str) and cell} - {None}
        return found.issuperset(self.required), len(found)

    def recognise(self, rows: Sequence[Row]) -> int:
        complete, count = max(map(self.count, rows[:50]), default=(False, 0))
        return count if complete else 0

    def locate(self, table: Table, header: Row) -> tuple[dict[str, int], dict[str, str]]:
        """The position of each column, and the units in the headings."""
        position: dict[str, int] = {}
        units = {}
        place = table.place(header.line)
        if not self.count(header)[1]:
            raise InputError(f"{table.name} has no header row with {listing(map(quoted, self.required))}.")
        for column, heading in enumerate(header.cells):
            name = self.name(heading)
            if heading == "" or (name is None and vocabulary.role(heading) == "note"):
                continue
            if name is None:
                hint = did_you_mean(as_text(heading), self.names)
                hint = hint or f" The columns can be {listing(self.names, most=20)}."
                raise InputError(f"{place}: unknown column {quoted(heading)}.{hint}")
            if name in position:
                first = quoted(header.cells[position[name]])
                raise InputError(f"{place}: {first} and {quoted(heading)} are the same column. Keep one.")
            position[name] = column
            units[name] = "" if heading == name else bare_unit(split_unit(heading)[1])
        if lacking := [name for name in self.required if name not in position]:
            raise InputError(f"{place}: the header lacks the column {listing(map(quoted, lacking))}.")
        return position, units


def _check_code_page(table: Table, header: Row, rows: Sequence[Row]) -> None:
    """A guessed code page may garble a description, but not a name or a unit."""
    if isinstance(table, DelimitedTable) and (doubt := table.doubt()):
        meant = [at for at, heading in enumerate(header.cells) if vocabulary.role(heading) != "note"]
        if not all(as_text(row.at(at)).replace("°", "").isascii() for row in rows for at in meant):
            raise InputError(doubt)
        table.notes.add(doubt)


def _refuse_unnamed(table: Table, header: Row, rows: Sequence[Row]) -> None:
    unnamed = [at for at in range(max((len(row.cells) for row in rows), default=0)) if header.at(at) == ""]
    for column in unnamed:
        filled = [row for row in rows if row.at(column) != ""]
        counter = column == 0 and all(as_text(row.cells[0]).isdecimal() for row in filled)  # a pandas index
        if filled and not counter:
            raise InputError(
                f"{table.place(filled[0].line)}: {quoted(filled[0].cells[column])} stands in a column "
                "without a heading. Name the column, or delete it."
            )


def _is_units_row(
    row: Row, position: dict[str, int], required: Sequence[str], numeric: Sequence[str]
) -> bool:
    keys = [row.at(position[name]) for name in required if name not in numeric]
    cells = [row.at(position[name]) for name in numeric if name in position]
    unlabelled = all(not bare_unit(key) or vocabulary.role(key) == "unit" for key in keys)
    return unlabelled and not any(map(is_number, cells)) and any(cell != "" for cell in cells)


def _is_aside(table: Table, row: Row, header: Row, position: dict[str, int], required: Sequence[str]) -> bool:
    """Whether a row is the header again, or a line of totals at the foot."""
    if row.cells == header.cells:
        return True
    filled = [cell for cell in row.cells if cell != ""]
    total = word(filled[0]) in ("total", "totals", "grandtotal", "sum")
    if total and all(is_number(cell) and "%" not in as_text(cell) for cell in filled[1:]):
        table.notes.add(
            f"{table.place(row.line)}: the row {quoted(filled[0])} is taken as a sum and left out."
        )
        return True
    return False


class _RecordReader:
    def __init__(
        self,
        table: Table,
        header: Row,
        rows: Sequence[Row],
        position: dict[str, int],
        units: dict[str, str],
        numeric: Sequence[str],
        options: TableOptions,
    ) -> None:
        self.table, self.units, self.numeric = table, units, set(numeric)
        self.position = {name: column for name, column in position.items() if name != _QUALITY}
        counted = [column for name, column in position.items() if name in numeric]
        self.numbers = NumberReader(
            options.decimal,
            table.delimiter,
            lambda: (row.at(at) for row in rows for at in counted),
            table.notes,
        )
        self.values = ValueReader(self.numbers, options, table.notes)
        at = self.quality_column = position.get(_QUALITY)
        role = vocabulary.role(header.at(at)) or ""
        self.quality = QualityReader(role, {row.at(at) for row in rows}, options, table.notes)

    def read(self, row: Row) -> Record:
        place = self.table.place(row.line)
        record = Record(place, {})
        for name, column in self.position.items():
            if (cell := row.at(column)) != "" and name not in self.numeric:
                record.cells[name] = as_text(cell)
            elif cell != "" and name != "value":
                record.cells[name] = self._numeric(cell, self.units[name], place)
        if "value" in self.numeric and (cell := row.at(self.position.get("value"))) != "":
            self._add_value(record, cell, self.quality.fault(row.at(self.quality_column), place))
        self._drop_own_unit(record)
        return record

    def _drop_own_unit(self, record: Record) -> None:
        """A sigma of "2 t/h" for a sensor in t/h is the number 2."""
        unit = stated_unit(record.cells.get("unit", ""), record.place)
        for name in self.numeric.intersection(record.cells) if unit else ():
            if unit == "%" == self.units[name] and name != "value":
                raise InputError(
                    f"{record.place}: both the reading and {name} are in %, which is ambiguous. "
                    'Take the % out of the heading, and write 2 for points or "2%" for a share.'
                )
            number, _, rest = str(record.cells[name]).partition(" ")
            if rest == unit != "%" and re.fullmatch(r"-?\d+\.?\d*(e[+-]?\d+)?", number):
                record.cells[name] = float(number)

    def _numeric(self, cell: Cell, unit: str, place: str) -> Cell:
        if isinstance(cell, Percent):
            return as_text(cell)
        if isinstance(cell, str):
            quantity = self.numbers.quantity(cell, place)
            if not quantity or quantity[1] or not math.isfinite(quantity[0]):
                return self.numbers.normalised(cell, place)
            cell = quantity[0]
        return f"{as_text(cell)} {unit}" if unit else cell

    def _add_value(self, record: Record, cell: Cell, fault: str) -> None:
        value = None if fault else self.values.read(cell, record.place)
        if value is None or value.reason:
            record.reasons["value"] = value.reason if value else fault
            return
        record.cells["value"] = value.number
        if unit := value.unit or self.units["value"]:
            stated = record.cells.setdefault("unit", unit)
            if as_text(stated).replace(" ", "") != unit.replace(" ", ""):
                raise InputError(
                    f"{record.place}: the value is in {quoted(unit)}, but the unit is {quoted(stated)}. "
                    "Write the bare number, in that unit."
                )
