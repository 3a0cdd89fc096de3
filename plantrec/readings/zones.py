"""Time zones by name or by offset."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo

from plantrec.errors import InputError, did_you_mean

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE | re.ASCII)


def offset_minutes(text: str) -> int | None:
    """Minutes east of Greenwich for "Z", "+01:00", "-0530" or "UTC+2"."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return 0
    match = _OFFSET.fullmatch(text)
    return int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3] or 0)) if match else None


def offset_name(minutes: int) -> str:
    hours, rest = divmod(abs(minutes), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}" if minutes else "UTC"


def zone_name(text: str) -> str:
    """The standard spelling of a zone: "Europe/Berlin", "UTC" or "+05:30"."""
    text = text.strip()
    minutes = offset_minutes(text)
    if minutes is not None:
        return offset_name(minutes)
    known = {name.casefold(): name for name in zoneinfo.available_timezones()}
    if text.casefold() in known:
        return known[text.casefold()]
    hint = did_you_mean(text, known.values()) or ' Write it like "Europe/Berlin" or "+01:00".'
    raise InputError(f'"{text}" is not a time zone.{hint}')


def zone(name: str) -> dt.tzinfo:
    minutes = offset_minutes(name)
    return zoneinfo.ZoneInfo(name) if minutes is None else dt.timezone(dt.timedelta(minutes=minutes))
