"""Where the tags, values, units, qualities and times stand in a table of readings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.readings import vocabulary
from plantrec.readings.cells import Cell, Row, Tags, as_text, bare_unit, fold, quoted, split_unit, word
from plantrec.readings.dates import is_clock, is_stamp
from plantrec.readings.delimited import DelimitedTable
from plantrec.readings.notes import with_nearest
from plantrec.readings.numbers import is_number
from plantrec.readings.options import TableOptions, option
from plantrec.readings.table import Table
from plantrec.readings.vocabulary import QUALITY_ROLES, role


@dataclass
class Channel:
    """A column of readings. In a long table it has no tag of its own, as each row names one."""

    column: int
    tag: str | None = None
    unit: str = ""
    unit_column: int | None = None
    qualities: list[tuple[int, str]] = field(default_factory=list)  # column and role
    time: tuple[int, ...] = ()  # one column, or a date and a clock

    def refuse_other_tag(self, cell: Cell, tags: Tags, place: str) -> None:
        """Exports joined end to end may not have their columns in the same order."""
        tag = None if self.tag is None or is_number(cell) else tags.with_unit(cell)[0]
        if tag not in (None, self.tag):
            raise InputError(
                f"{place} is a new header, with {tag} in the column of {self.tag}. Keep the columns in one "
                "order, or split the file."
            )


@dataclass
class Layout:
    header: Row
    start: int
    width: int
    channels: list[Channel]
    tag_column: int | None = None
    unknown: list[str] = field(default_factory=list)
    label: str = ""  # the heading of a first column that may be the period's name, or a misspelt tag
    time_unit: str = ""
    transposed: bool = False  # a row for each tag, and a column for each period


def recognise(tags: Tags, rows: Sequence[Row]) -> int:
    """How many of the case's tags stand in these rows, and one more for a long table's header."""
    cells = {cell for row in rows for cell in row.cells if cell != ""}
    found = {tags.with_unit(cell)[0] for cell in cells} - {None}
    return len(found) + any(_is_long_header(row, TableOptions.model_construct()) for row in rows[:30])


def find_layout(table: Table, tags: Tags, options: TableOptions) -> Layout:
    head = table.head
    header = next((row for row in head[:50] if _is_long_header(row, options)), None)
    found = [
        (row, column, tag)
        for row in head
        for column, cell in enumerate(row.cells)
        if cell != "" and (tag := tags.with_unit(cell)[0] or _suffixed(cell, tags, ("value",))[0])
    ]
    across = Counter(line for line, _ in dict.fromkeys((row.line, tag) for row, _, tag in found))
    down = Counter(column for column, _ in dict.fromkeys((column, tag) for _, column, tag in found))
    if header and not (across[header.line] > 1 and across[header.line] >= max(down.values())):
        return _long(table, header, None, options)
    if not found:
        raise no_tags(table, tags, [as_text(cell) for row in head[:20] for cell in row.cells[:20]])
    (line, in_row), (column, in_column) = across.most_common(1)[0], down.most_common(1)[0]
    first = next(row for row, at, _ in found if at == column)
    if in_column > in_row or (in_column == in_row and any(map(is_number, first.cells[column + 1 :]))):
        above = [row for row in head if row.line < first.line and _is_heading_row(row, column)]
        named = [row for row in above if role(row.at(column)) in ("tag", "name")]
        return _long(table, (named or above or [Row(0, [])])[-1], column, options)
    # The details of an export may list the tags above the table; the header is the last such row.
    for row in head:
        if across[row.line] == in_row:
            header = row
        elif row.line > line and (any(map(is_number, row.cells)) or is_stamp(row.cells[0])):
            break
    assert header is not None
    return _wide(table, header, tags, options)


def no_tags(table: Table, tags: Tags, names: Sequence[str]) -> InputError:
    if isinstance(table, DelimitedTable) and (doubt := table.doubt()):
        return InputError(doubt)
    names = [name for name in dict.fromkeys(names) if name and not is_number(name)]
    return InputError(
        f"{table.name} has none of the case's tags, such as {with_nearest(tags.names[:3], names)}. "
        'It needs the columns "tag" and "value", or a column for each tag.'
    )


def _is_long_header(row: Row, options: TableOptions) -> bool:
    if len(row.cells) > 100:
        return False
    roles = {_role(cell, options) for cell in row.cells}
    return "value" in roles and bool(roles & {"tag", "name"})


def _role(heading: Cell, options: TableOptions) -> str | None:
    if heading == "" or not isinstance(heading, str):
        return None
    chosen = {"tag": options.tag_column, "value": options.value_column, "time": options.time_column}
    for name, stated in chosen.items():
        if stated and fold(stated) in (fold(heading), fold(split_unit(heading)[0])):
            return name
    found = role(heading)
    return "note" if chosen.get("tag" if found == "name" else found or "") else found


def _is_heading_row(row: Row, tag_column: int) -> bool:
    """Whether a row above the first known tag is a header, and not a title or an unknown tag's reading."""
    others = [cell for at, cell in enumerate(row.cells) if at != tag_column and cell != ""]
    if len(row.cells) <= tag_column:
        return False
    if role(row.at(tag_column)) in ("tag", "name", "time", "date") or row.at(tag_column) == "":
        return bool(others)
    return bool(others) and not any(is_number(cell) or vocabulary.is_no_reading(str(cell)) for cell in others)


def _suffixed(heading: Cell, tags: Tags, roles: Sequence[str]) -> tuple[str | None, str]:
    """The tag and the role of a heading like "FI-101.Quality"."""
    text = as_text(heading)
    match = re.fullmatch(r"(.*[^ ._:(\[-])[ ._:(\[-]+([^\W\d_]+)[)\]]?", text) if len(text) < 200 else None
    kind = match and ("quality" if match[2].lower() == "q" else role(match[2]))
    return (tags.find(match[1]), kind) if match and kind and kind in roles else (None, "")


def _long(table: Table, header: Row, tag_column: int | None, options: TableOptions) -> Layout:
    roles = [_role(cell, options) for cell in header.cells]
    if tag_column is None:
        tag_column = roles.index("tag" if "tag" in roles else "name")
    body = [row for row in table.head if row.line > header.line]
    width = max(table.width(header) or max(len(row.cells) for row in body), tag_column + 1)
    roles = (roles + [None] * width)[:width]
    for column in range(min(width, 100)):
        if roles[column] is None and column != tag_column:
            roles[column] = _role_by_content([row.at(column) for row in body])
    layout = Layout(header, header.line + 1, width, [], tag_column)
    values = [at for at, kind in enumerate(roles) if kind == "value"]
    values = values or [at for at, kind in enumerate(roles) if kind == "numbers"]
    if not values and width == 2:
        values = [1 - tag_column]
    if options.value_column and "value" not in roles:
        raise _no_column(table, header, options.value_column)
    if len(values) != 1:
        layout.transposed = (
            len(values) > 1 and bool(header.cells) and not {"value", "time", "date"} & {*roles}
        )
        if not layout.transposed:
            raise several_values(table, header, values)
        return layout
    _check_value_column(table, header, body, values[0], roles)
    channel = Channel(values[0], unit=bare_unit(split_unit(header.at(values[0]))[1]))
    channel.unit_column = roles.index("unit") if "unit" in roles else None
    channel.qualities = [(at, kind) for at, kind in enumerate(roles) if kind and kind in QUALITY_ROLES]
    channel.time = next(iter(_time_columns(table, header, roles, body, options)), ())
    if body and not bare_unit(body[0].at(tag_column)) and not is_number(body[0].at(channel.column)):
        channel.unit, layout.start = bare_unit(body[0].at(channel.column)), body[0].line + 1
    idle = [
        quoted(header.at(at)) if header.at(at) != "" else str(at + 1)
        for at, kind in enumerate(roles)
        if kind in (None, "numbers") and at not in (tag_column, channel.column, *channel.time)
        if any(row.at(at) != "" for row in body)
    ]
    if idle:
        table.notes.add(f"{table.name}: the column {listing(idle)} is not used.")
    layout.channels.append(channel)
    return layout


def _check_value_column(
    table: Table, header: Row, body: Sequence[Row], column: int, roles: Sequence[str | None]
) -> None:
    heading = header.at(column)
    if roles[column] != "value" and word(heading) in vocabulary.NOT_VALUES:
        raise several_values(table, header, [])
    if roles[column] != "value" and heading != "" and not is_stamp(heading):
        table.notes.add(f"{table.name}: the column {quoted(heading)} is taken as the values.")
    for row in body if table.delimiter == "," and roles[column + 1 : column + 2] == ["note"] else ():
        if as_text(row.at(column)).lstrip("-").isdecimal() and as_text(row.at(column + 1)).isdecimal():
            raise InputError(
                f"{table.place(row.line)}: {row.at(column)},{row.at(column + 1)} looks like one number "
                "with a decimal comma. Put it in quotes, or write it with a point."
            )


def several_values(table: Table, header: Row, columns: Sequence[int]) -> InputError:
    if not columns:
        return InputError(f'{table.name} has no column of values. Head it "value".')
    if not header.cells:
        return InputError(
            f"{table.name} has several columns of numbers and no header, or decimal commas without quotes. "
            'Add a header row with "tag" and "value".'
        )
    names = listing(quoted(header.at(column)) for column in columns)
    return InputError(
        f"{table.name} has several columns of values: {names}. "
        f"Choose one with {option('value_column', 'NAME')}."
    )


def _no_column(table: Table, header: Row, name: str) -> InputError:
    hint = did_you_mean(name, map(as_text, header.cells))
    return InputError(f"{table.place(header.line)}: there is no column {quoted(name)}.{hint}")


def _role_by_content(cells: Sequence[Cell]) -> str | None:
    """What a column holds when its heading is absent, or in another language."""
    filled = [cell for cell in cells[:50] if cell != ""]
    if filled and 2 * sum(is_stamp(cell) or is_clock(cell) for cell in filled) > len(filled):
        return "time"
    if any(map(is_number, filled)):
        return "numbers"
    if any(word(cell) in ("good", "ok", "bad", "gut") for cell in filled):
        return "status"
    return "unit" if 2 * sum(map(vocabulary.looks_like_unit, filled)) > len(filled) else None


def _time_columns(
    table: Table, header: Row, roles: Sequence[str | None], body: Sequence[Row], options: TableOptions
) -> list[tuple[int, ...]]:
    """The columns of times, with a date and the clock beside it taken together."""
    columns = [at for at, kind in enumerate(roles) if kind in ("time", "date")]
    if options.time_column:
        chosen = [at for at in columns if fold(options.time_column) in fold(header.at(at))]
        if not chosen:
            raise _no_column(table, header, options.time_column)
        columns = [at for at in columns if at in chosen or roles[at] == "date"]
    clocks = [at for at in columns if any(is_clock(row.at(at)) for row in body[:10])]
    stamps = [at for at in columns if any(is_stamp(row.at(at)) for row in body[:10])]
    if len(stamps) == 1 and len(columns) > 1:
        timed = any(":" in as_text(row.at(stamps[0])).removesuffix("00:00:00") for row in body)
        hours = [
            at for at in columns if at not in stamps and word(header.at(at)) in ("hour", "heure", "hora")
        ]
        return [(stamps[0], *([] if timed else clocks or hours)[:1])]
    paired: list[tuple[int, ...]] = [(at, at + 1) if at + 1 in clocks else (at,) for at in stamps]
    return paired or [(at,) for at in columns]


def _wide(table: Table, header: Row, tags: Tags, options: TableOptions) -> Layout:
    layout = Layout(header, header.line + 1, table.width(header), [])
    roles: list[str | None] = []
    for column, heading in enumerate(header.cells):
        tag, unit = tags.with_unit(heading) if heading != "" else (None, "")
        tag = tag or _suffixed(heading, tags, ("value",))[0]
        if tag and not (tag != heading and role(heading) == "time" and column == 0):
            layout.channels.append(Channel(column, tag, unit))
            roles.append("channel")
        else:
            roles.append(_role(heading, options))
    if not layout.channels:
        raise no_tags(table, tags, [])
    _skip_preamble(table, layout, roles, options)
    body = [row for row in table.head if row.line >= layout.start]
    by_tag = {channel.tag: channel for channel in layout.channels}
    unclaimed = []
    for column, heading in enumerate(header.cells):
        if roles[column] is None:
            tag, kind = _suffixed(heading, tags, (*QUALITY_ROLES, "unit"))
            if tag in by_tag:
                _attach([by_tag[tag]], column, kind)
            elif any(is_stamp(row.at(column)) or is_clock(row.at(column)) for row in body[:3]):
                roles[column] = "time"
            else:
                unclaimed.append(column)
    _attach_beside(layout, roles)
    times = _time_columns(table, header, roles, body, options)
    if not times and unclaimed and not any(channel.column < unclaimed[0] for channel in layout.channels):
        first = next((at for at in unclaimed if any(row.at(at) != "" for row in body)), None)
        if first is not None and first < layout.channels[0].column:
            times = [(first,)]
            unclaimed.remove(first)
            layout.label = split_unit(header.cells[first])[0]
    # Some historians write a column of times before each tag; other tables have the same time twice.
    own = [time for time in times if roles[time[-1] + 1 : time[-1] + 2] in (["channel"], [None])]
    for channel in layout.channels:
        before = [time for time in own if time[0] < channel.column]
        channel.time = before[-1] if len(own) > 1 and before else next(iter(times), ())
    layout.unknown = [split_unit(header.cells[at])[0] for at in unclaimed if header.cells[at] != ""]
    return layout


def _attach(channels: Sequence[Channel], column: int, kind: str) -> None:
    for channel in channels:
        if kind == "unit":
            channel.unit_column = column
        else:
            channel.qualities.append((column, kind))


def _attach_beside(layout: Layout, roles: Sequence[str | None]) -> None:
    """A lone quality column is the row's; one of several belongs to the tag on its left."""
    by_column: dict[int | None, Channel] = {channel.column: channel for channel in layout.channels}
    for kind in (*QUALITY_ROLES, "unit"):
        columns = [at for at, found in enumerate(roles) if found == kind]
        for column in columns:
            owner = next((at for at in reversed(range(column)) if roles[at] in ("channel", None)), None)
            beside = [by_column[owner]] if owner in by_column else []
            _attach(layout.channels if len(columns) == 1 else beside, column, kind)


def _skip_preamble(table: Table, layout: Layout, roles: list[str | None], options: TableOptions) -> None:
    """Take the units from the rows around the header, and move the start past descriptions and the like."""
    first = layout.channels[0].column
    for row in table.head:
        labels = [cell for cell in row.cells[:first] if cell != ""]
        cells = [cell for channel in layout.channels if (cell := row.at(channel.column)) != ""]
        labelled = any(role(label) == "unit" for label in labels)
        units = labelled or 2 * sum(map(vocabulary.looks_like_unit, cells)) >= max(len(cells), 1)
        if row.line > layout.header.line:
            timed = any(is_stamp(label) or is_number(label) for label in labels)
            words = all(isinstance(cell, str) and vocabulary.is_no_reading(cell) for cell in cells)
            headings = bool(cells) and all(role(cell) == "value" for cell in cells)
            numbers = any(map(is_number, cells))
            dashes = bool(cells) and not labels and first > 0 and not any(map(bare_unit, cells))
            if not (labelled or headings or dashes) and (timed or ((numbers or words) and not units)):
                return
            layout.start = row.line + 1
            for column, cell in enumerate(row.cells[: len(roles)] if headings else ()):
                roles[column] = roles[column] or _role(cell, options)
        if units and row is not layout.header and (labelled or len(row.cells) == len(layout.header.cells)):
            layout.time_unit = bare_unit(row.cells[0]) if first and not labelled else ""
            for channel in layout.channels:
                channel.unit = bare_unit(row.at(channel.column)) or channel.unit
