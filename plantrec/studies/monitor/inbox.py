"""Readings that have been taken from the source, as JSON: they are stored before they are solved."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from plantrec.readings.filters import Drop
from plantrec.readings.periods import ABSENT_CODE, History
from plantrec.studies.monitor.packing import packed, unpacked


def to_json(history: History) -> dict[str, Any]:
    times = history.times.view("int64") if history.kind == "stamp" else history.times
    return vars(history) | {
        "times": times.tolist(),
        "values": packed(history.values),
        "codes": packed(history.codes),
        "warnings": (),
        "extra": {name: packed(column) for name, column in history.extra.items()},
        "extra_codes": {name: column.tolist() for name, column in history.extra_codes.items()},
    }


def from_json(stored: dict[str, Any]) -> History:
    kinds: dict[str, Any] = {"stamp": "datetime64[us]", "number": float, "row": "int64", "label": object}
    parts: dict[str, Any] = {key: tuple(stored[key]) for key in ("tags", "reasons", "warnings", "absent")}
    parts["times"] = np.array(stored["times"], kinds[stored["kind"]])
    parts["values"], parts["codes"] = unpacked(stored["values"]), unpacked(stored["codes"]).astype(np.uint16)
    parts["extra"] = {name: unpacked(column) for name, column in stored["extra"].items()}
    parts["extra_codes"] = {name: np.array(codes, np.uint16) for name, codes in stored["extra_codes"].items()}
    return History(**stored | parts)


def with_columns(history: History, tags: Sequence[str], extra: Sequence[str]) -> History:
    """With exactly these tags and extra columns. Those that it lacks are missing in every period."""
    lacking = np.full(len(history), np.nan), np.full(len(history), ABSENT_CODE, np.uint16)
    at = {tag: column for column, tag in enumerate(history.tags)}
    columns = [at.get(tag, len(at)) for tag in tags]
    return dataclasses.replace(
        history,
        tags=tuple(tags),
        values=np.column_stack([history.values, lacking[0]])[:, columns],
        codes=np.column_stack([history.codes, lacking[1]])[:, columns],
        extra={name: history.extra.get(name, lacking[0]) for name in extra},
        extra_codes={name: history.extra_codes.get(name, lacking[1]) for name in extra},
    )


def samples(history: History, reason: str) -> Iterator[Drop]:
    """Every reading that is a number."""
    labels = history.labels()
    for row, column in zip(*np.nonzero(np.isfinite(history.values)), strict=True):
        yield Drop(labels[row], history.tags[column], float(history.values[row, column]), reason)
