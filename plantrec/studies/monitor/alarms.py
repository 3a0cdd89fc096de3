"""Alarms and what happens to them, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from plantrec.studies.monitor.track import Size


class Kind(StrEnum):
    FAULT = "fault"  # a sensor or a leak
    MODEL = "model"  # many residuals have been off since the first periods
    UNSOLVED = "unsolved"  # periods in a row have no solution


@dataclass(frozen=True)
class Alarm:
    """`number` is 0 until it is announced. Times are those of periods."""

    number: int
    kind: str
    started: str
    opened: str
    closed: str | None = None
    suspects: tuple[str, ...] = ()
    likeliest: str | None = None  # of several suspects, if the evidence leans clearly to one
    sizes: tuple[Size, ...] = ()
    residuals: tuple[str, ...] = ()
    from_start: bool = False
    note: str = ""

    @staticmethod
    def restored(stored: dict[str, Any]) -> Alarm:
        tuples: dict[str, Any] = {key: tuple(stored[key]) for key in ("suspects", "residuals")}
        tuples["sizes"] = tuple(Size(*size) for size in stored["sizes"])
        return Alarm(**stored | tuples)


@dataclass(frozen=True)
class Event:
    """`name` is "open", "update" (the suspects have changed) or "close"; or "notice", with a text and no
    alarm."""

    name: str
    time: str
    alarm: Alarm | None = None
    text: str = ""
