"""Excel workbooks.

Calamine reads the values. It drops two things that matter here, so a scan of the sheet adds them: which
error a cell holds, and which numbers are shown as percentages (a sigma typed as 2% is stored as 0.02).
The scan also enforces the limits before Calamine allocates the sheet.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.readings.cells import Percent, Row, as_cell, fold, quoted
from plantrec.readings.notes import Notes
from plantrec.readings.options import option
from plantrec.readings.table import Recognise, Table, is_blank
from plantrec.readings.text import MEGABYTE

MAX_UNPACKED_BYTES = 1024 * MEGABYTE
MAX_TEXT_PART_BYTES = 128 * MEGABYTE
MAX_CELLS = 20_000_000
_MAX_INDEX_BYTES = 32 * MEGABYTE
_INSTEAD = "Save the table as CSV or Parquet, which can be of any length."

_CELL = re.compile(rb"<(?:\w+:)?c(\s[^<>]*[^<>/]|)>(?:[^<]*<(?:\w+:)?f\b[^#<]*<?[^#<]*<(?:\w+:)?v>(#[^<]*)|"
                   rb"[^<]*<(?:\w+:)?v>(#[^<]*))?")  # fmt: skip
_REFERENCE = re.compile(rb"""\sr=["']\$?([A-Za-z]+)\$?(\d+)""")
_STYLE = re.compile(rb"""\ss=["'](\d+)""")
_ERROR = re.compile(rb"""\st=["']e["']""")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    LookupError,
    EOFError,
    ValueError,
    OSError,
    RuntimeError,
    OverflowError,
)


class Sheet(Table):
    def __init__(self, path: Path, title: str, part: str, percent_styles: set[bytes], notes: Notes) -> None:
        self.title, self.notes = title, notes
        self.name = f"{path.name}, sheet {quoted(title)}"
        self._marked: dict[int, list[tuple[int, str]]] = {}
        with zipfile.ZipFile(path) as archive:
            self._scan(archive, part, percent_styles)
        self._load(path)

    def _scan(self, archive: zipfile.ZipFile, part: str, percent_styles: set[bytes]) -> None:
        height = width = 0
        for text in _pieces(archive, part):
            cells = _CELL.findall(text)
            places = _REFERENCE.findall(b" ".join(cell[0] for cell in cells))
            if len(places) < len(cells) and (percent_styles or _ERROR.search(text)):
                self.notes.add(f"{self.name}: percent formats cannot be read. Save it again from Excel.")
            height = max(height, max((int(row) for _, row in places), default=0))
            width = max(width, max(map(_column, {letters for letters, _ in places}), default=0) + 1)
            if height * width > MAX_CELLS:
                raise InputError(
                    f"{self.name} spans {height:,} rows and {width:,} columns or more, over the limit of "
                    f"{MAX_CELLS:,} cells. Delete stray cells far from the table. {_INSTEAD}"
                )
            if percent_styles or _ERROR.search(text):
                for attributes, *errors in cells:
                    self._mark(attributes, b"".join(errors), percent_styles)

    def _mark(self, attributes: bytes, error: bytes, percent_styles: set[bytes]) -> None:
        style = _STYLE.search(attributes)
        if _ERROR.search(attributes):
            mark = error.decode("utf-8", "replace") or "#ERROR"
        elif style and style[1] in percent_styles:
            mark = "%"
        else:
            return
        if place := _REFERENCE.search(attributes):
            self._marked.setdefault(int(place[2]), []).append((_column(place[1]), mark))

    def _load(self, path: Path) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            with path.open("rb") as file:
                sheet = CalamineWorkbook.from_filelike(file).get_sheet_by_name(self.title)
            self._values = sheet.to_python(skip_empty_area=False)
        except BaseException as error:  # a panic in Calamine is not an Exception
            if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
                raise ValueError(str(error)) from None
            raise

    def rows(self) -> Iterator[Row]:
        for line, values in enumerate(self._values, 1):
            cells = [as_cell(value) for value in values]
            for column, mark in self._marked.get(line, ()):
                cells.extend([""] * (column + 1 - len(cells)))
                cell = cells[column]
                if mark != "%":
                    cells[column] = mark
                elif isinstance(cell, float):
                    cells[column] = Percent(f"{cell * 100:.15g}")
            if not is_blank(row := Row(line, cells)):
                yield row


def open_sheet(
    path: Path, wanted: str | None, usual: str | None, recognise: Recognise, notes: Notes
) -> Table:
    """The sheet `wanted`, or else the one with the expected names, which is `usual` if several have them."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, archive)
            parts, hidden = _sheet_parts(archive)
            styles = _percent_styles(archive)
        by_name = {fold(title): title for title in parts}

        @cache
        def sheet(title: str) -> Sheet:
            return Sheet(path, title, parts[title], styles, notes)

        if wanted is not None:
            by_number = {str(number): title for number, title in enumerate(parts, 1)}
            title = by_name.get(fold(wanted)) or by_number.get(wanted)
            # One setting serves all the files of a case, so a list with a usual sheet may look further.
            if title and (usual is None or recognise(sheet(title).head)):
                return sheet(title)
            if usual is None:
                hint = did_you_mean(wanted, parts) or f" It has {listing(map(quoted, parts))}."
                raise InputError(f"{path.name} has no sheet {quoted(wanted)}.{hint}")
        if usual in by_name and recognise(sheet(by_name[usual]).head):
            return sheet(by_name[usual])
        other_list = "correlations" if usual is None else None  # it has tags and numbers, but no readings
        shown = [title for title in parts if title not in hidden and fold(title) != other_list] or list(parts)
        fitting = [title for title in shown if len(shown) == 1 or recognise(sheet(title).head)]
        if len(fitting) > 1:
            raise InputError(
                f"{path.name}: the sheets {listing(map(quoted, fitting))} could each be the table. "
                f"Choose one with {option('sheet', 'NAME')}."
            )
        return sheet(fitting[0]) if fitting else max(map(sheet, shown), key=lambda one: len(one.head))
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path.name} is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from None


def _check_size(path: Path, archive: zipfile.ZipFile) -> None:
    total = 0
    for entry in archive.infolist():
        total += entry.file_size
        limit = MAX_UNPACKED_BYTES if "sheets/" in entry.filename else MAX_TEXT_PART_BYTES
        if total > MAX_UNPACKED_BYTES or entry.file_size > limit:
            limit = MAX_UNPACKED_BYTES if total > MAX_UNPACKED_BYTES else limit
            raise InputError(
                f"{path.name} unpacks to {total // MEGABYTE:,} MB or more, over the limit of "
                f"{limit // MEGABYTE:,} MB. {_INSTEAD}"
            )
    # A part that is longer than it declares fails its checksum here, before Calamine unpacks all of it.
    for entry in archive.infolist():
        if "sheets/" not in entry.filename:
            with archive.open(entry) as part:
                while part.read(MEGABYTE):
                    pass


def _index(archive: zipfile.ZipFile, part: str) -> ElementTree.Element:
    with archive.open(part) as file:
        data = file.read(_MAX_INDEX_BYTES)
    if b"<!DOCTYPE" in data:
        raise ValueError("no workbook defines entities")
    return ElementTree.fromstring(data)


def _sheet_parts(archive: zipfile.ZipFile) -> tuple[dict[str, str], set[str]]:
    """The file in the archive for each worksheet's title, and the titles that are hidden."""
    targets = {
        link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"])).lstrip("/")
        for link in _index(archive, "xl/_rels/workbook.xml.rels")
        if link.get("Type", "").endswith("/worksheet")
    }
    parts, hidden = {}, set()
    for sheet in _index(archive, "xl/workbook.xml").iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if link in targets:
            parts[sheet.attrib["name"]] = targets[link]
            if sheet.get("state", "visible") != "visible":
                hidden.add(sheet.attrib["name"])
    return parts, hidden


def _percent_styles(archive: zipfile.ZipFile) -> set[bytes]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = _index(archive, "xl/styles.xml")
    formats = {"9", "10"}  # the built-in 0% and 0.00%
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        # A quoted or escaped percent sign is only a label: it does not scale the number.
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", custom.get("formatCode", "")):
            formats.add(custom.get("numFmtId", ""))
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {b"%d" % number for number, style in enumerate(used) if style.get("numFmtId") in formats}


def _pieces(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """A sheet's XML in pieces that end with a row."""
    rest = b""
    with archive.open(part) as file:
        while data := file.read(MEGABYTE):
            text, end, rest = (rest + data).rpartition(b"row>")
            if len(rest) > _MAX_INDEX_BYTES:
                raise ValueError("no row is that long")
            yield text + end
    yield rest


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
