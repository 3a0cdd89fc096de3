"""Sensors and correlations that a case keeps in a table file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from plantrec.errors import InputError
from plantrec.models.schema import validate
from plantrec.models.sections.sensors import CorrelationSpec, SensorSpec
from plantrec.readings.options import TableOptions
from plantrec.readings.records import read_records

_NUMERIC = ["value", "sigma", "u95", "sigma_min", "span", "span_low", "span_high", "cost", "systematic"]
_COLUMNS = [*SensorSpec.model_fields, "span_low", "span_high"]


def read_sensors(
    path: Path, options: TableOptions, warnings: list[str]
) -> tuple[dict[str, SensorSpec], dict[str, str]]:
    """The sensors by tag, and why some have no reading."""
    sensors: dict[str, SensorSpec] = {}
    reasons: dict[str, str] = {}
    for record in read_records(
        path,
        required=["tag"],
        optional=_COLUMNS,
        numeric=_NUMERIC,
        options=options,
        sheet="sensors",
        warnings=warnings,
    ):
        cells: dict[str, Any] = dict(record.cells)
        tag = str(cells.pop("tag"))
        if tag in sensors:
            raise InputError(
                f'{record.place}: the tag "{tag}" is listed twice. Give each sensor its own tag.'
            )
        if "value" in record.reasons:
            reasons[tag] = record.reasons["value"]
        if span := _span(cells, record.place):
            cells["span"] = span
        sensors[tag] = validate(SensorSpec, cells, record.place)
    return sensors, reasons


def read_correlations(path: Path, options: TableOptions, warnings: list[str]) -> list[CorrelationSpec]:
    records = read_records(
        path,
        required=["tag1", "tag2", "r"],
        optional=[],
        numeric=["r"],
        options=options,
        sheet="correlations",
        filled=["tag1", "tag2", "r"],
        warnings=warnings,
    )
    return [
        validate(CorrelationSpec, {"tags": [r.cells["tag1"], r.cells["tag2"]], "r": r.cells["r"]}, r.place)
        for r in records
    ]


def _span(cells: dict[str, Any], place: str) -> tuple[Any, Any] | None:
    """From the columns span_low and span_high, or from one cell such as "[0, 150]" or "0..150"."""
    if "span_low" in cells or "span_high" in cells:
        return cells.pop("span_low", 0.0), cells.pop("span_high", None)
    if "span" not in cells:
        return None
    text = str(cells["span"]).strip("[]() ")
    for separator in ("..", ";", " to ", ", ", ":", " ", ",", "-"):
        low, found, high = text.partition(separator)
        try:
            if found:
                return float(low), float(high)
        except ValueError:
            continue
    raise InputError(
        f'{place}: the span is "{text}". Write it like 0..150, or as columns span_low and span_high.'
    )
