"""A look inside an xlsx archive before Calamine reads its values.

Calamine drops two things that matter here: which error a cell holds, and which numbers are shown as
percentages (a sigma typed as 2% is stored as 0.02). It also allocates a whole sheet at once, so the limits
must be checked first.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from plantrec.errors import InputError
from plantrec.readings.text import MEGABYTE

MAX_UNPACKED_BYTES = 1024 * MEGABYTE
MAX_TEXT_BYTES = 128 * MEGABYTE
MAX_CELLS = 20_000_000
PERCENT = "%"
_MAX_INDEX_BYTES = 32 * MEGABYTE
_INSTEAD = "Save the table as CSV or Parquet."

# The attributes of a cell that is not empty; and, for some cells, the value after the formula.
_CELL = re.compile(rb"<(?:\w+:)?c(\s[^<>]*[^<>/]|)>")
_FORMULA = rb"(?:<(?:\w+:)?f\b[^<]*+(?:</[\w:]+>\s*)?)?"
_VALUE = rb"""<(?:\w+:)?c(?=[^<>]*\st=["']%b["'])(\s[^<>]*+)>\s*""" + _FORMULA + rb"<(?:\w+:)?v>([^<]*)"
_ERROR_CELL, _TEXT_CELL = re.compile(_VALUE % b"e"), re.compile(_VALUE % b"s")
_REFERENCE = re.compile(rb"""\sr=["']\$?([A-Za-z]+)\$?(\d+)""")
_STYLE = re.compile(rb"""\ss=["'](\d+)""")
_ROW_OR_CELL = re.compile(rb"<(?:\w+:)?(row|c)\b([^<>]*)>")
_ROW_NUMBER = re.compile(rb"""\sr=["'](\d+)""")

Marks = dict[int, list[tuple[int, str]]]
"""By row number: a column, and the error in it or `PERCENT`."""


class Archive:
    """`parts` gives the file in the archive for each worksheet's title."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._zip, self._name = archive, name
        self._check_size()
        self.parts, self.hidden = self._sheets()
        self._percent_styles = self._find_percent_styles()
        self._long_texts = self._find_long_texts()

    def _check_size(self) -> None:
        entries = self._zip.infolist()
        others = [
            entry for entry in entries if "sheets/" not in entry.filename and "media/" not in entry.filename
        ]
        for part, limit in ((entries, MAX_UNPACKED_BYTES), (others, 2 * MAX_TEXT_BYTES)):
            if (size := sum(entry.file_size for entry in part)) > limit:
                raise InputError(
                    f"{self._name} unpacks to {size // MEGABYTE:,} MB or more, over the limit of "
                    f"{limit // MEGABYTE:,} MB. {_INSTEAD}"
                )
        # A part that is longer than it declares fails its checksum here, before Calamine unpacks all of it.
        for entry in others:
            with self._zip.open(entry) as file:
                while file.read(MEGABYTE):
                    pass

    def _index(self, part: str) -> ElementTree.Element:
        with self._zip.open(part) as file:
            data = file.read(_MAX_INDEX_BYTES)
        if b"<!DOCTYPE" in data:
            raise ValueError("no workbook defines entities")
        return ElementTree.fromstring(data)

    def _sheets(self) -> tuple[dict[str, str], set[str]]:
        targets = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.attrib["Target"])).lstrip("/")
            for link in self._index("xl/_rels/workbook.xml.rels")
            if link.get("Type", "").endswith("/worksheet")
        }
        parts, hidden = {}, set()
        for sheet in self._index("xl/workbook.xml").iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            if link in targets:
                parts[sheet.attrib["name"]] = targets[link]
                if sheet.get("state", "visible") != "visible":
                    hidden.add(sheet.attrib["name"])
        return parts, hidden

    def _find_percent_styles(self) -> set[bytes]:
        if "xl/styles.xml" not in self._zip.namelist():
            return set()
        styles = self._index("xl/styles.xml")
        formats = {"9", "10"}  # the built-in 0% and 0.00%
        for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
            # A quoted or escaped percent sign is only a label: it does not scale the number.
            if "%" in re.sub(r'"[^"]*"|[\\_*].', "", custom.get("formatCode", "")):
                formats.add(custom.get("numFmtId", ""))
        used = styles.iterfind("{*}cellXfs/{*}xf")
        return {b"%d" % number for number, style in enumerate(used) if style.get("numFmtId") in formats}

    def _find_long_texts(self) -> dict[bytes, int]:
        """The length of each long shared text. Calamine copies it into every cell that refers to it."""
        part = next((name for name in self._zip.namelist() if name.lower() == "xl/sharedstrings.xml"), None)
        lengths: dict[bytes, int] = {}
        count = 0
        for piece in self._pieces(part, b"si>") if part else ():
            declared = re.search(rb"""uniqueCount=["'](\d+)""", piece[:2000])
            if declared and int(declared[1]) > MAX_CELLS:
                raise ValueError("more texts than cells")
            texts = re.split(rb"</(?:\w+:)?si>|<(?:\w+:)?si\s*/>", piece)[:-1]
            lengths |= {b"%d" % at: len(text) for at, text in enumerate(texts, count) if len(text) > 200}
            count += len(texts)
        return lengths

    def _pieces(self, part: str, ending: bytes) -> Iterator[bytes]:
        rest = b""
        with self._zip.open(part) as file:
            while data := file.read(MEGABYTE):
                text, end, rest = (rest + data).rpartition(ending)
                if len(rest) > _MAX_INDEX_BYTES:
                    raise ValueError("no row is that long")
                yield text + end
        yield rest

    def scan(self, title: str, name: str) -> Marks:
        """Check a sheet against the limits, and find its errors and percentages."""
        marks: Marks = {}
        height = width = text_bytes = 0
        numbering = _Numbering()
        for text in self._pieces(self.parts[title], b"row>"):
            cells = _CELL.findall(text)
            places = _REFERENCE.findall(b" ".join(cells))
            if len(places) < len(cells):
                text = _ROW_OR_CELL.sub(numbering.complete, text)
                cells = _CELL.findall(text)
                places = _REFERENCE.findall(b" ".join(cells))
            height = max(height, max(map(int, {row for _, row in places}), default=0))
            width = max(width, max(map(_column, {letters for letters, _ in places}), default=0) + 1)
            if self._long_texts:
                text_bytes += sum(
                    self._long_texts.get(at.lstrip(b"0 ") or b"0", 0) for _, at in _TEXT_CELL.findall(text)
                )
            if height * width > MAX_CELLS:
                raise InputError(
                    f"{name} spans {height:,} rows and {width:,} columns or more, over the limit of "
                    f"{MAX_CELLS:,} cells. Delete stray cells far from the table. {_INSTEAD}"
                )
            if text_bytes > MAX_TEXT_BYTES:
                raise InputError(
                    f"{name} is over the limit of {MAX_TEXT_BYTES // MEGABYTE} MB of text. {_INSTEAD}"
                )
            for attributes, mark in self._marked(text, cells):
                if place := _REFERENCE.search(attributes):
                    marks.setdefault(int(place[2]), []).append((_column(place[1]), mark))
        return marks

    def _marked(self, text: bytes, cells: list[bytes]) -> Iterator[tuple[bytes, str]]:
        for attributes in cells if self._percent_styles else ():
            if (style := _STYLE.search(attributes)) and style[1] in self._percent_styles:
                yield attributes, PERCENT
        if b'"e"' in text or b"'e'" in text:
            yield from ((cell, error.decode("utf-8", "replace")) for cell, error in _ERROR_CELL.findall(text))


class _Numbering:
    """Gives a reference to each cell that a program wrote without one."""

    row, column = 0, -1

    def complete(self, tag: re.Match[bytes]) -> bytes:
        if tag[1] == b"row":
            number = _ROW_NUMBER.search(tag[2])
            self.row, self.column = int(number[1]) if number else self.row + 1, -1
            return tag[0]
        if place := _REFERENCE.search(tag[2]):
            self.column = _column(place[1])
            return tag[0]
        self.column += 1
        return b'<c r="%b%d"%b>' % (_letters(self.column), self.row, tag[2])


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _letters(column: int) -> bytes:
    return (_letters(column // 26 - 1) if column >= 26 else b"") + bytes([ord("A") + column % 26])
