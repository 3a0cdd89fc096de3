"""A text table that another program adds lines to."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plantrec.errors import InputError
from plantrec.readings.growing import GrowingTable
from plantrec.readings.history import open_history
from plantrec.readings.periods import ABSENT_CODE, GOOD, History, Reasons
from plantrec.readings.sources.source import Batch, Position, Source, Unavailable, Wanted, newest_is_whole
from plantrec.readings.text import Unreadable


class FileSource(Source):
    """In a long table, the newest time waits until it has every tag, or has a successor."""

    key = "file"  # a position knows its file by the content

    def __init__(self, path: Path, wanted: Wanted) -> None:
        self.name, self._path, self._wanted = str(path), path, wanted
        self._table: GrowingTable | None = None
        self._long: bool | None = None
        self._held = False

    def read(self, position: Position) -> Batch | None:
        wanted, state = self._wanted, position.get("table")
        if self._table is None or self._table.state() != state:
            self._table = GrowingTable(
                self._path, wanted.tags, wanted.options, wanted.extra, copy.deepcopy(state)
            )
        self._held = bool(position.get("held"))
        with self._reachable():
            history = self._table.read()
            if history is None:
                return None
            if self._long is None:
                parser = open_history(self._path, wanted.tags, wanted.options, wanted.extra, growing=True)
                self._long = parser.layout.tag_column is not None
        held, unseen = position.get("held"), position.get("unseen")
        if self._long and len(history) and history.kind in ("stamp", "number"):
            history = _with_held(history, held) if held else history
            whole, unseen = newest_is_whole(history, unseen)
            held = None
            if not whole:
                history, held = history.rows(slice(-1)), _last_row(history)
        return Batch(history, {"table": self._table.state(), "held": held, "unseen": unseen})

    @contextlib.contextmanager
    def _reachable(self) -> Iterator[None]:
        """A file that has gone, if only for a moment, is an outage and not bad input."""
        try:
            self._path.open("rb").close()
            yield
        except (OSError, Unreadable) as error:
            raise Unavailable(f"Cannot read {self.name}: {error.strerror or error}.") from None

    def check_exists(self) -> None:
        if not self._path.is_file():
            raise InputError(f"There is no file at {self.name}. Check the path.")

    def waiting(self) -> str | None:
        if self._held:
            return f"The newest period of {self.name} lacks some tags so far, and waits for them."
        try:
            unread = self._table is not None and self._path.stat().st_size > self._table.state()["offset"] > 0
        except OSError:
            return None
        return f"The last line of {self.name} has no line end yet, and waits for it." if unread else None


def _last_row(history: History) -> dict[str, Any]:
    """The cells that the newest time has so far: a number, or the reason for none."""
    cells = zip(
        [*history.tags, *history.extra],
        [*history.values[-1], *(column[-1] for column in history.extra.values())],
        [*history.codes[-1], *(column[-1] for column in history.extra_codes.values())],
        strict=True,
    )
    return {
        "time": history.times.view("int64")[-1].item(),
        "cells": {
            name: float(value) if code == GOOD else history.reasons[code]
            for name, value, code in cells
            if code != ABSENT_CODE
        },
    }


def _with_held(history: History, held: dict[str, Any]) -> History:
    time = np.array([held["time"]], "int64").view(history.times.dtype)
    extra = list(
        dict.fromkeys([*history.extra, *(name for name in held["cells"] if name not in history.tags)])
    )
    names, width = [*history.tags, *extra], len(history.tags)
    times = np.union1d(time, history.times)
    values = np.full((len(times), len(names)), np.nan)
    codes = np.full(values.shape, ABSENT_CODE, np.uint16)
    given = np.ix_(np.searchsorted(times, history.times), np.arange(width + len(history.extra)))
    values[given] = np.column_stack([history.values, *history.extra.values()])
    codes[given] = np.column_stack([history.codes, *history.extra_codes.values()])
    row, reasons = int(np.searchsorted(times, time[0])), Reasons(history.reasons)
    for column, name in enumerate(names):
        if name in held["cells"] and codes[row, column] == ABSENT_CODE:
            cell = held["cells"][name]
            values[row, column], codes[row, column] = (
                (np.nan, reasons.code(cell)) if isinstance(cell, str) else (cell, GOOD)
            )
    return replace(
        history,
        times=times,
        values=values[:, :width],
        codes=codes[:, :width],
        reasons=reasons.texts,
        extra=dict(zip(extra, values.T[width:], strict=True)),
        extra_codes=dict(zip(extra, codes.T[width:], strict=True)),
        absent=tuple(tag for tag in history.absent if tag not in held["cells"]),
    )
