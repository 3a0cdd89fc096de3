"""The grammar of dates and clock times."""

from __future__ import annotations

import datetime as dt
import re
from functools import lru_cache

from plantrec.readings.cells import Cell
from plantrec.readings.zones import offset_minutes

STAMP = r"^(?P<date>.*?)(?:[Tt _,]+(?P<clock>\d{1,2}:\d\d.*)|[T ](?P<hour>\d\d(?:\d{4})?(?:Z|[+-][\d:]+)?))?$"
"""Splits a stamp into its date and its time of day. Both Python and Arrow can run it."""

_MONTH_NAMES = (
    "jan ene gen",
    "feb fév fev",
    "mar mär mrz maa mrt",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez déc dic",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+")
_NUMERIC = re.compile(r"(\d{1,4})([-/.年]) ?(\d{1,2})(?:\2|月) ?(\d{1,4})[.日]?")
_DAY_FIRST = re.compile(r"(\d{1,2})(?:st|nd|rd|th)?[-/. ]*([^\W\d]{3,10})[-/., ]*(\d{4}|\d\d)")
_MONTH_FIRST = re.compile(r"([^\W\d]{3,10})[-/. ]*(\d{1,2})(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)")
_CLOCK = re.compile(
    r"(\d{1,2})(?::?(\d\d)(?::?(\d\d)(?:[.,:](\d{1,9}))?)?)? ?(?:([ap])\.?m\.?)? ?(.*)", re.IGNORECASE
)
# These name several zones each, so their stamps count as local time.
_LOCAL_ZONES = ("CST", "CDT", "BST", "IST", "AST", "ADT", "GST")
_ZONES = {"CET": 60, "CEST": 120, "MEZ": 60, "MESZ": 120, "EET": 120, "EEST": 180, "WET": 0, "WEST": 60}
_ZONES |= {"EST": -300, "EDT": -240, "MST": -420, "MDT": -360, "PST": -480, "PDT": -420, "JST": 540}
_EPOCH = dt.date(1970, 1, 1).toordinal()


def date_meanings(text: str) -> dict[str, int]:
    """The days since 1970 that a date can mean, by its order. The order is "" if it can have only one."""
    text = _WEEKDAY.sub("", text.strip(" ,").lower()[:60])
    parts: dict[str, tuple[str, str | int, str]] = {}
    if match := _NUMERIC.fullmatch(text):
        first, _, middle, last = match.groups()
        if len(first) == 4:
            parts = {"": (first, middle, last)}
        elif len(first) < 3 and len(last) in (2, 4):
            parts = {"dmy": (last, middle, first), "mdy": (last, first, middle)}
            parts |= {"ymd": (first, middle, last)} if len(first) == len(last) else {}
    elif match := _DAY_FIRST.fullmatch(text):
        parts = {"": (match[3], _month(match[2]), match[1])}
    elif match := _MONTH_FIRST.fullmatch(text):
        parts = {"": (match[3], _month(match[1]), match[2])}
    found = {}
    for order, (year, month, day) in parts.items():
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        try:
            found[order] = dt.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
        except ValueError:
            continue
    return found


def _month(name: str) -> int:
    return _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)


@lru_cache(maxsize=4096)
def read_clock(text: str) -> tuple[int, int | None] | None:
    """Microseconds since midnight, and the offset from UTC in minutes if one is written."""
    match = _CLOCK.fullmatch(text.strip() or "0")
    if not match:
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if match[5]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match[5].lower() == "p")
    offset = _ZONES.get(match[6].upper(), offset_minutes(match[6]))
    local = match[6].upper() in _LOCAL_ZONES
    if (
        (match[6] and offset is None and not local)
        or minute > 59
        or second > 60
        or (hour, minute, second) > (24, 0, 0)
    ):
        return None
    return (3600 * hour + 60 * minute + second) * 10**6 + int((match[4] or "").ljust(6, "0")[:6]), offset


def is_stamp(cell: Cell) -> bool:
    """Whether a cell is a date, with or without a time of day."""
    match = re.match(STAMP, cell) if isinstance(cell, str) and 5 < len(cell) < 80 else None
    return bool(match and (date_meanings(match["date"]) or date_meanings(str(cell))))


def is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and ":" in cell[:3] and read_clock(cell) is not None
