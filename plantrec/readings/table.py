"""What every kind of table file offers to the readers."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from plantrec.errors import InputError
from plantrec.readings.cells import Row, quoted
from plantrec.readings.notes import Notes

Recognise = Callable[[Sequence[Row]], int]
"""Counts the names that a reader expects in some rows. It picks the sheet, delimiter and code page."""

BLOCK_CELLS = 400_000
MAX_COLUMNS = 1_000_000
MAX_LIST_CELLS = 10_000_000


@dataclass(frozen=True)
class Block:
    """Some rows of a table, column by column. A column is an Arrow array or a list of cells."""

    lines: Sequence[int]
    columns: dict[int, Any]


class Table(ABC):
    name: str
    notes: Notes
    delimiter: str | None = None
    line_word = "row"

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """The rows that are not blank, with clean cells."""

    @cached_property
    def head(self) -> list[Row]:
        return head_of(self.rows())

    def place(self, line: int) -> str:
        return f"{self.name}, {self.line_word} {line}"

    def width(self, header: Row) -> int:
        """The number of columns. A header's last comma makes no room for half of a number like 12,5."""
        named = [column for column, cell in enumerate(header.cells, 1) if cell != ""]
        return named[-1] if named and self.delimiter == "," else len(header.cells)

    def body(self, start: int, width: int) -> Iterator[Row]:
        """The rows from line `start` on, under a header of `width` cells."""
        return (self.fitted(row, width) for row in self.rows() if row.line >= start)

    def fitted(self, row: Row, width: int) -> Row:
        """Refuse a line with more cells than the header: its numbers may stand in the wrong columns."""
        extra = [cell for cell in row.cells[width:] if cell != ""]
        if extra and self.delimiter:
            cause = (
                "a decimal comma or a comma in a text" if self.delimiter == "," else "a text with a delimiter"
            )
            raise InputError(
                f"{self.place(row.line)} has more cells than the {width} of the header: {quoted(extra[0])} "
                f"is left over. Put {cause} in quotes, or give every column a heading."
            )
        return row

    def listed(self, rows: Iterable[Row]) -> list[Row]:
        """Rows that are all held at once."""
        kept, cells = [], 0
        for row in rows:
            kept.append(row)
            cells += max(len(row.cells), 10)
            if cells > MAX_LIST_CELLS:
                raise InputError(
                    f"{self.name} is over the limit of {MAX_LIST_CELLS // 10:,} rows or "
                    f"{MAX_LIST_CELLS:,} cells for a list. If it is a history, use `plantrec series`."
                )
        return kept

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        rows = self.body(start, width)
        while batch := list(itertools.islice(rows, max(1, BLOCK_CELLS // width))):
            yield block_of(batch, columns)


def block_of(rows: Sequence[Row], columns: Sequence[int]) -> Block:
    return Block([row.line for row in rows], {column: [row.at(column) for row in rows] for column in columns})


def head_of(rows: Iterable[Row]) -> list[Row]:
    """Enough of the first rows to tell how a table is laid out."""
    head, cells = [], 0
    for row in rows:
        head.append(row)
        cells += len(row.cells)
        if len(head) >= 200 or (cells > 3000 and len(head) >= 40) or (cells > 100_000 and len(head) >= 8):
            break
    return head


def is_blank(row: Row) -> bool:
    return all(cell == "" for cell in row.cells)
