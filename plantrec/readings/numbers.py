"""Numbers as they are written around the world: 1234.5, 1.234,5, 1 234,5, (12), 12-."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from plantrec.errors import InputError
from plantrec.readings.cells import Cell, quoted
from plantrec.readings.notes import Notes
from plantrec.readings.options import option

_PLAIN_FORMS = str.maketrans("０１２３４５６７８９．，＋－％\u2212\u2013\u2019", "0123456789.,+-%--'")
_DIGITS = r"(?:\d{1,3}(?:[ ']\d{3})+(?!\d)(?:[.,]\d+)?|[.,]?\d[\d.,]*)"
_TOKEN = re.compile(rf"(?<![\w.,]){_DIGITS}(?:[eE][+-]?\d+)?", re.ASCII)
_QUANTITY = re.compile(rf"([+-]?) ?({_DIGITS}(?:[eE][+-]?\d+)?)(-?) ?(.*)", re.ASCII)
_PLAIN = re.compile(r"-?\d{1,30}(\.\d{1,30})?", re.ASCII)
_UNIT_START = re.compile(r"[%‰°º℃]|(?![eE][+-]?$)[^\W\d_]")
_FORMS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
                     rf"(?:[{mark}](\d*))?([eE][+-]?\d+)?", re.ASCII)
    for mark, other in ((".", ","), (",", r"\."))
}  # fmt: skip


@lru_cache(maxsize=256)
def meanings(token: str) -> dict[str, str]:
    """What digits and marks can mean, in Python's spelling, by decimal mark."""
    found = {}
    for mark, form in _FORMS.items():
        match = form.fullmatch(token) if len(token) < 400 else None
        if match and (match[1] or match[2]):
            whole = re.sub(r"\D", "", match[1])
            if match[3] and whole != match[1]:
                continue  # nobody groups the thousands of a mantissa
            found[mark] = (whole or "0") + (f".{match[2]}" if match[2] else "") + (match[3] or "")
    return found


def split_quantity(text: str) -> tuple[str, str, str] | None:
    """The sign, the digits and the unit of a cell like "-1,5 t/h"."""
    text = text if text.isascii() else text.translate(_PLAIN_FORMS)
    bracketed = text[:1] + text[-1:] == "()"  # an accountant's negative
    match = _QUANTITY.fullmatch(text[1:-1].strip() if bracketed else text.removeprefix("'"))
    if not match or bool(match[1]) + bool(match[3]) + bracketed > 1:
        return None
    if match[4] and (match[3] or not _UNIT_START.match(match[4])) or not meanings(match[2]):
        return None
    if len(match[4]) == 1 and match[4].isalpha() and text[-2] != " ":
        return None  # 12k may be 12 kelvin or 12,000
    return "-" if bracketed or "-" in (match[1], match[3]) else "", match[2], match[4]


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a number, perhaps with a unit or as a laboratory's limit."""
    return not isinstance(cell, str) or split_quantity(cell.lstrip("<>≤≥= ")) is not None


class NumberReader:
    """Reads the numbers of one file, whose decimal mark it learns from those that can mean only one thing.

    `survey` gives the file's number cells. It is called only if a number can be read in two ways.
    """

    def __init__(
        self, stated: str | None, delimiter: str | None, survey: Callable[[], Iterable[Cell]], notes: Notes
    ) -> None:
        self.stated, self.delimiter, self.survey, self.notes = stated, delimiter, survey, notes
        self._proof: dict[str, str] | None = None
        self._takes_point = False  # whether 1.234 has been settled as a decimal number

    def quantity(self, text: str, place: str) -> tuple[float, str] | None:
        """The number in a cell and the unit after it, or None if it holds no number."""
        if _PLAIN.fullmatch(text) and (self._takes_point or text[-4:-3] != "."):
            return float(text), ""
        parts = split_quantity(text)
        if parts is None:
            return None
        sign, digits, unit = parts
        return float(sign + self._spelled(digits, place)), unit

    def normalised(self, text: str, place: str) -> str:
        """Text with its numbers in Python's spelling: "2,5 % of span" is "2.5 % of span"."""
        text = text.translate(_PLAIN_FORMS)
        if _is_list(text):
            return text

        def respell(match: re.Match[str]) -> str:
            token = match[0].rstrip(".,")
            return self._spelled(token, place) + match[0][len(token) :] if meanings(token) else match[0]

        return _TOKEN.sub(respell, text)

    def _spelled(self, token: str, place: str) -> str:
        found = meanings(token)
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        mark = self.mark(token, place)
        self._takes_point = mark == "."
        return found[mark]

    def mark(self, token: str, place: str) -> str:
        """The decimal mark that applies to a number like 1,234, which can be read in two ways."""
        proof = self.proof()
        if len(proof) == 1:
            ((mark, example),) = proof.items()
            if self.stated not in (None, mark):
                self.notes.add(
                    f'{place}: the decimal mark is set to "{self.stated}", but this file has numbers like '
                    f'{example}, so it is read with "{mark}".',
                    "decimal",
                    count=0,
                )
            return mark
        if self.stated:
            return self.stated
        found = meanings(token)
        choice = option("decimal", "point", "comma")
        # Semicolons between cells are the sign of a country that writes 1.234 for a thousand and more.
        if not proof and "." in token and self.delimiter != ";":
            if self.delimiter == "\t":
                message = (
                    f"{place}: {token} is read as a decimal number. If it means {found[',']}, set {choice}."
                )
                self.notes.add(message, "decimal", count=0)
            return "."
        why = f"the file has both {' and '.join(proof.values())}" if proof else "no other number settles it"
        raise InputError(
            f"{place}: {quoted(token)} can mean {' or '.join(found.values())}, and {why}. "
            f"Say which is the decimal mark with {choice}."
        )

    def proof(self) -> dict[str, str]:
        """An example for each decimal mark that some number of the file can only be read with."""
        if self._proof is None:
            self._proof = {}
            self.consider(self.survey())
        return self._proof

    def known(self) -> dict[str, str]:
        """The proof so far, without a look at the file."""
        return self._proof or {}

    def consider(self, cells: Iterable[Cell]) -> None:
        """Add what these cells prove."""
        proof = self.proof()
        for cell in cells:
            if isinstance(cell, str) and ("," in cell or "." in cell) and not _is_list(cell):
                if "." in proof and _PLAIN.fullmatch(cell):
                    continue
                parts = split_quantity(cell.lstrip("<>≤≥= "))
                if parts and len(found := meanings(parts[1])) == 1:
                    proof.setdefault(next(iter(found)), parts[1])


def _is_list(text: str) -> bool:
    """Whether commas separate the items, as in the span "[0,150]"."""
    return text.startswith(("[", "(")) and text.count(",") == 1 and not re.search(r";|\.\.|to|\d ?-", text)
