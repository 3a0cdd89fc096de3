"""Opens a table of any format, which is told by its first bytes and not by its name."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from plantrec.errors import InputError
from plantrec.readings.delimited import DelimitedTable
from plantrec.readings.notes import Notes
from plantrec.readings.options import TableOptions
from plantrec.readings.table import Recognise, Table
from plantrec.readings.text import MEGABYTE, first_bytes

MAX_LIST_BYTES = 100 * MEGABYTE
"""For the tables that are held whole: readings, instrument lists and stream tables."""


def open_table(
    source: Any,
    options: TableOptions,
    recognise: Recognise,
    *,
    limit: int | None = None,
    usual_sheet: str | None = None,
    growing: bool = False,
) -> Table:
    """A table from a path or a pandas data frame."""
    table = _open(source, options, recognise, limit, usual_sheet)
    if isinstance(table, DelimitedTable):
        table.growing = growing
    elif growing:
        raise InputError(
            f"{table.name} cannot be followed as it grows. Use a text file that gains a line for each period "
            "or reading."
        )
    if not table.head:
        raise InputError(f"{table.name} is empty. Did the export fail?")
    return table


def _open(
    source: Any, options: TableOptions, recognise: Recognise, limit: int | None, usual: str | None
) -> Table:
    notes = Notes()
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        from plantrec.readings.frames import FrameTable

        return FrameTable(source, notes)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a file's path or a pandas DataFrame, not a {type(source).__name__}.")
    path = Path(source)
    start = first_bytes(path, 8, limit)
    if start.startswith(b"PK\x03\x04"):
        from plantrec.readings.workbook import open_sheet

        return open_sheet(path, options.sheet, usual, recognise, notes)
    if start.startswith(b"PAR1") and min(start) < ord("\t") or start.startswith(b"PAR1\x15"):
        from plantrec.readings.frames import ParquetTable

        return ParquetTable(path, notes)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name} is an old (xls) workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path.name} is compressed. Unpack it first.")
    return DelimitedTable(path, options, recognise, notes)
