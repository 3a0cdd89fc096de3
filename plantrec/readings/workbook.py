"""Excel workbooks: the choice of a sheet, and its cells."""

from __future__ import annotations

import datetime as dt
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.readings.cells import Percent, Row, as_cell, fold, quoted
from plantrec.readings.notes import Notes
from plantrec.readings.options import option
from plantrec.readings.table import Recognise, Table, is_blank
from plantrec.readings.xlsx_scan import PERCENT, Archive

_DAMAGE = (CalamineError, ParseError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


class Sheet(Table):
    def __init__(self, path: Path, archive: Archive, title: str, notes: Notes) -> None:
        self.name, self.notes = f"{path.name}, sheet {quoted(title)}", notes
        self._marks = archive.scan(title, self.name)
        self._values = _values(path, title)

    def rows(self) -> Iterator[Row]:
        for line, values in enumerate(self._values, 1):
            cells = [value if type(value) is float else as_cell(_tidied(value)) for value in values]
            for column, mark in self._marks.get(line, ()):
                cells.extend([""] * (column + 1 - len(cells)))
                if mark != PERCENT:
                    cells[column] = mark
                elif isinstance(cell := cells[column], float):
                    cells[column] = Percent(f"{cell * 100:.15g}")
            if not is_blank(row := Row(line, cells)):
                yield row


def _tidied(value: Any) -> Any:
    """Times that were filled down by a formula drift by some milliseconds."""
    if isinstance(value, dt.datetime) and value.year < dt.MAXYEAR:
        whole = (value + dt.timedelta(seconds=0.5)).replace(microsecond=0)
        return whole if abs(whole - value) < dt.timedelta(milliseconds=10) else value
    return value


def _values(path: Path, title: str) -> list[list[Any]]:
    try:
        with path.open("rb") as file:  # as a file, so that Calamine does not go by its name
            return (
                CalamineWorkbook.from_filelike(file).get_sheet_by_name(title).to_python(skip_empty_area=False)
            )
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # not an Exception, and not importable
            raise ValueError(str(error)) from None
        raise


def open_sheet(
    path: Path, wanted: str | None, usual: str | None, recognise: Recognise, notes: Notes
) -> Table:
    """The sheet `wanted`, or else the one with the expected names, which is `usual` if several have them."""
    try:
        with zipfile.ZipFile(path) as packed:
            archive = Archive(packed, path.name)
            sheet = cache(lambda title: Sheet(path, archive, title, notes))
            return sheet(_choose(path, archive, wanted, usual, lambda title: recognise(sheet(title).head)))
    except InputError:
        raise
    except (*_DAMAGE, LookupError, ValueError, OverflowError):
        raise InputError(
            f"{path.name} is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from None


def _choose(
    path: Path, archive: Archive, wanted: str | None, usual: str | None, fits: Callable[[str], int]
) -> str:
    titles = list(archive.parts)
    by_name = {str(number): title for number, title in enumerate(titles, 1)}
    by_name |= {fold(title): title for title in titles}
    if wanted is not None:
        title = by_name.get(fold(wanted))
        # One setting serves all the files of a case, so a list with a usual sheet may look further.
        if title and (usual is None or fits(title)):
            return title
        if usual is None:
            hint = did_you_mean(wanted, titles) or f" It has {listing(map(quoted, titles))}."
            raise InputError(f"{path.name} has no sheet {quoted(wanted)}.{hint}")
    if usual in by_name and fits(by_name[usual]):
        return by_name[usual]
    other_list = "correlations" if usual is None else None  # it has tags and numbers, but no readings
    shown = [title for title in titles if title not in archive.hidden and fold(title) != other_list] or titles
    fitting = [title for title in shown if len(shown) == 1 or fits(title)]
    if len(fitting) > 1:
        raise InputError(
            f"{path.name}: the sheets {listing(map(quoted, fitting))} could each be the table. "
            f"Choose one with {option('sheet', 'NAME')}."
        )
    return (fitting or shown)[0]
