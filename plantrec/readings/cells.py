"""A cell of a table, and names compared as people type them."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

Cell = str | float
"""Text, or a number that a workbook stored as one. An empty cell is ""."""

_INVISIBLE = dict.fromkeys(map(ord, "\0\a\b\x1a\x1b\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_NOT_A_WORD = re.compile(r"\W+")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_BRACKETED = re.compile(r"(.*?\S) ?(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")


class Percent(float):
    """A workbook's number that is shown as a percentage: 2.0 for the cell that shows 2 % and stores 0.02."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    def at(self, column: int | None) -> Cell:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def clean(text: str) -> str:
    """Text without stray spaces and invisible characters."""
    if text.startswith(("'=", "'+", "'-", "'@")):
        text = text[1:]  # the apostrophe only kept a spreadsheet from seeing a formula
    elif text.startswith('="') and text.endswith('"') and text.count('"') == 2:
        text = text[2:-1]  # ="007" keeps a spreadsheet from dropping the zeros
    if text.isascii() and text.isprintable():
        return text.strip()
    text = _COLOUR_CODE.sub("", text).translate(_INVISIBLE)
    return " ".join(unicodedata.normalize("NFC", text).split())


def as_cell(value: Any) -> Cell:
    """A value from a workbook, a data frame or a Python caller."""
    if isinstance(value, str):
        return clean(value)
    if isinstance(value, float):
        return value if value == value else ""
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return ""
    if type(value).__name__ == "bool":
        return str(value).upper()
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    try:
        return as_cell(float(value))
    except (TypeError, ValueError, OverflowError):
        return clean(str(value)[:200])


def as_text(cell: Cell) -> str:
    """A cell as a name: the tag 101 of a workbook is "101"."""
    if isinstance(cell, str):
        return cell
    return repr(float(cell)).removesuffix(".0") + ("%" if isinstance(cell, Percent) else "")


def quoted(cell: Cell) -> str:
    """A cell for a message: short, and with nothing that a terminal would obey."""
    text = "".join(letter if letter.isprintable() else "?" for letter in as_text(cell)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def fold(cell: Cell) -> str:
    """The form in which two spellings of one name are equal."""
    text = as_text(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return " ".join(text.casefold().replace("_", " ").split())


def word(cell: Cell) -> str:
    """A heading or a keyword with only its letters and digits: "Sigma min." is "sigmamin"."""
    return _NOT_A_WORD.sub("", fold(cell)[:100])


def split_unit(cell: Cell) -> tuple[str, str]:
    """The name and the unit of a heading like "FI-101 [t/h]"."""
    text = as_text(cell)
    if text.endswith((")", "]", "）", "］")) and len(text) < 300:
        match = _BRACKETED.fullmatch(text.translate(str.maketrans("（）［］", "()[]")))
        if match:
            return match[1], (match[2] or match[3] or "").strip()
    return text, ""


def bare_unit(cell: Cell) -> str:
    """The unit in a cell of units: "[t/h]" is "t/h", and a dash is none."""
    text = as_text(cell)
    if text[:1] + text[-1:] in ("[]", "()") and text.count(text[0]) == 1:
        text = text[1:-1].strip()
    return "" if fold(text) in ("-", "--", "none", "n/a") else text


class Tags:
    """Finds the case's spelling of a tag. An exact match wins, so that T1 and t1 can both exist."""

    def __init__(self, tags: Iterable[str]) -> None:
        self.names = tuple(dict.fromkeys(tags))
        self.position = {name: index for index, name in enumerate(self.names)}
        self._folded: dict[str, str | None] = {}
        for name in self.names:
            key = fold(name)
            self._folded[key] = None if key in self._folded else name

    def find(self, cell: Cell) -> str | None:
        text = as_text(cell)
        return text if text in self.position else self._folded.get(fold(text))

    def with_unit(self, cell: Cell) -> tuple[str | None, str]:
        """The tag in a heading, and the unit that follows it in brackets."""
        tag = self.find(cell)
        if tag is not None:
            return tag, ""
        name, unit = split_unit(cell)
        return (self.find(name), bare_unit(unit)) if unit else (None, "")
