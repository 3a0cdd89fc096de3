"""From a cell to a reading, or to the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from plantrec.errors import InputError
from plantrec.readings import vocabulary
from plantrec.readings.cells import Cell, Percent, as_text, bare_unit, quoted, word
from plantrec.readings.notes import Notes
from plantrec.readings.numbers import NumberReader
from plantrec.readings.options import TableOptions, option

EMPTY = "empty cell"
ABSENT = "not in the table"
OVERFLOW = 1e30  # control systems write the largest float, or 9.9e37, for "no value"
_SHARE_OF_LIMIT = {"limit": 1.0, "half": 0.5, "zero": 0.0}


class Value(NamedTuple):
    """A reading; or NaN and the reason."""

    number: float
    unit: str = ""
    reason: str = ""


def missing(reason: str) -> Value:
    return Value(math.nan, "", reason)


def stated_unit(cell: Cell, place: str) -> str:
    """The unit in a column of units."""
    unit = bare_unit(cell)
    if unit.isdecimal() and unit != "1":
        raise InputError(f"{place}: the unit is {quoted(unit)}. Has a decimal comma split the value in two?")
    return unit


class ValueReader:
    def __init__(self, numbers: NumberReader, options: TableOptions, notes: Notes) -> None:
        self.numbers, self.options, self.notes = numbers, options, notes

    def read(self, cell: Cell, place: str, count: int = 1) -> Value:
        """The reading in a cell that occurs `count` times, first at `place`."""
        if not isinstance(cell, str):
            return self._checked(float(cell), "%" if isinstance(cell, Percent) else "")
        if not cell:
            return missing(EMPTY)
        quantity = self.numbers.quantity(cell, place)
        if quantity and (not quantity[1] or vocabulary.looks_like_unit(quantity[1])):
            return self._checked(*quantity)
        if cell[0] in "<>≤≥":
            return self._beyond_limit(cell, place, count)
        if not vocabulary.is_no_reading(cell):
            message = f"{place}: {quoted(cell)} is not a number, so the reading is missing."
            self.notes.add(message, "not a number", count)
        return missing(quoted(cell)[1:-1])

    def _checked(self, number: float, unit: str) -> Value:
        if not abs(number) < OVERFLOW or number in (self.options.missing_values or ()):
            return missing(f"{number:g} stands for no reading")
        return Value(number, unit)

    def _beyond_limit(self, cell: str, place: str, count: int) -> Value:
        limit = self.numbers.quantity(cell.lstrip("<>≤≥= "), place)
        below, rule = cell[0] in "<≤", self.options.below_limit
        if limit and rule in _SHARE_OF_LIMIT and (below or rule == "limit"):
            value = self._checked(limit[0] * _SHARE_OF_LIMIT[rule], limit[1])
            self.notes.add(f"{place}: {quoted(cell)} is taken as {value.number:g}.", "limit taken", count)
            return value
        rules = ("half", "limit", "zero") if below else ("limit",)
        fix = f" To use it, set {option('below_limit', *rules)}." if limit and rule != "missing" else ""
        message = f"{place}: {quoted(cell)} is a limit and not a value, so the reading is missing.{fix}"
        self.notes.add(message, "limit", count)
        return missing(f"{'below' if below else 'above'} the limit: {quoted(cell)[1:-1]}")


class QualityReader:
    """Judges the cells of a quality column. `sample` holds some of them, to tell which codes are in use."""

    def __init__(self, role: str, sample: Iterable[Cell], options: TableOptions, notes: Notes) -> None:
        self.role, self.notes = role, notes
        self.stated = options.good_quality and {_code(name) for name in options.good_quality}
        self.classic_opc = False
        self.consider(sample)

    def consider(self, cells: Iterable[Cell]) -> None:
        self.classic_opc = self.classic_opc or any(_is_opc_good(_code(cell)) for cell in cells)

    def fault(self, cell: Cell, place: str, count: int = 1) -> str:
        """The reason to distrust the reading, or "" if it is good."""
        code = _code(cell)
        if cell == "" or self._is_good(code, place, count):
            return ""
        return "marked as questionable" if self.role == "doubt" else f"quality {quoted(cell)[1:-1]}"

    def _is_good(self, code: str, place: str, count: int) -> bool:
        if self.role == "doubt":
            return code == "0" or code in vocabulary.NO
        if self.stated:
            return code in self.stated
        if code in vocabulary.GOOD_QUALITY or code.startswith("good") or _is_opc_good(code):
            return True
        truth = code in ("true", "yes", "false", "no")
        if truth and self.role == "quality":
            return code in vocabulary.YES
        if truth or (code.isdecimal() and not self.classic_opc):
            # Zero is good in OPC UA and in PI, and bad in classic OPC.
            raise InputError(
                f"{place}: the quality {quoted(code)} is good in some systems and bad in others. "
                f"List the good codes with {option('good_quality', 'CODE,CODE')}."
            )
        if not (code.isdecimal() or vocabulary.is_no_reading(code) or code.startswith("uncertain")):
            self.notes.add(
                f"{place}: the quality {quoted(code)} is not known to be good, so the reading is missing. "
                f"List the good ones with {option('good_quality', 'WORD,WORD')}.",
                "quality",
                count,
            )
        return False


def _code(cell: Cell) -> str:
    return word(as_text(cell).removesuffix(".0"))


def _is_opc_good(code: str) -> bool:
    return code.isdecimal() and 192 <= int(code) <= 219
