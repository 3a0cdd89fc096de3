"""A case's sensors and correlations as a workbook to fill in, which the case can then read."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Sequence
from typing import Any

from plantrec.models.case import Case, plant_of
from plantrec.models.sections.sensors import SensorSpec
from plantrec.reports.files import atomic

# Excel shows the hint when the heading is selected. A column without one appears only if the case uses it.
_SENSOR_HINTS = {
    "tag": "The sensor's name, as in the historian. Each tag once.",
    "measures": "The variable or expression that it reads. Empty: the variable named like the tag.",
    "value": "The reading. Empty, or a word like Bad: the sensor is missing.",
    "unit": "The unit of the reading, such as t/h or degC. Empty: the variable's unit.",
    "sigma": 'One standard deviation: 0.5 in the unit of the reading, 2% of the reading, or "1% of span".',
    "u95": "In place of sigma: the half-width of the 95 % interval, written the same way.",
    "sigma_min": "A floor under a percentage, in the unit of the reading.",
    "span_low": "The low end of the range, for a percentage of span.",
    "span_high": "The high end of the range, for a percentage of span.",
    "description": "Any text.",
}
_CORRELATION_HINTS = {
    "tag1": "A tag from the sheet of sensors.",
    "tag2": "Another tag from the sheet of sensors.",
    "r": "The correlation of their errors, between -1 and 1.",
}
_TEXT_COLUMNS = ("tag", "tag1", "tag2", "measures", "unit", "description")
_SPARE_ROWS = 500


def write_template(case: Case, path: str | os.PathLike[str]) -> None:
    """Write the sheets `sensors` and `correlations`, for `sensors = "FILE"` and `correlations = "FILE"`."""
    import xlsxwriter

    plant = plant_of(case)
    sensors = [_sensor_row(tag, spec) for tag, spec in plant.spec.sensors.items()]
    pairs = [
        {"tag1": first, "tag2": second, "r": correlation.r}
        for correlation in plant.spec.correlations
        for first, second in itertools.combinations(correlation.tags, 2)
    ]
    with (
        atomic(path) as temporary,
        temporary.open("wb") as file,
        xlsxwriter.Workbook(file, {"in_memory": True}) as book,
    ):
        _add_sheet(book, "sensors", _SENSOR_HINTS, sensors)
        sheet = _add_sheet(book, "correlations", _CORRELATION_HINTS, pairs)
        last = len(pairs) + _SPARE_ROWS
        tags = f"=sensors!$A$2:$A${len(sensors) + _SPARE_ROWS}"
        sheet.data_validation(1, 0, last, 1, {"validate": "list", "source": tags})
        within = {"validate": "decimal", "criteria": "between", "minimum": -1, "maximum": 1}
        sheet.data_validation(1, 2, last, 2, within | {"error_message": _CORRELATION_HINTS["r"]})


def _sensor_row(tag: str, spec: SensorSpec) -> dict[str, Any]:
    row = {"tag": tag, **spec.model_dump(exclude_defaults=True)}
    if "span" in row:
        row["span_low"], row["span_high"] = row.pop("span")
    return {key: cell for key, cell in row.items() if not isinstance(cell, float) or math.isfinite(cell)}


def _add_sheet(book: Any, title: str, hints: dict[str, str], rows: Sequence[dict[str, Any]]) -> Any:
    sheet = book.add_worksheet(title)
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#E8EEF4"})
    # As text, a tag like 3-12 does not turn into a date when it is typed.
    text, number = book.add_format({"num_format": "@"}), book.add_format({"align": "right"})
    names = list(dict.fromkeys([*hints, *(name for row in rows for name in row)]))
    for column, name in enumerate(names):
        style = text if name in _TEXT_COLUMNS else number
        longest = max((len(str(row.get(name, ""))) for row in rows), default=0)
        sheet.set_column(column, column, min(max(longest, len(name), 8), 50) + 3, style)
        sheet.write_string(0, column, name, heading)
        if name in hints:
            sheet.data_validation(0, column, 0, column, {"validate": "any", "input_message": hints[name]})
        for line, row in enumerate(rows, 1):
            if isinstance(cell := row.get(name), str):
                sheet.write_string(line, column, cell, style)  # never a formula or a link
            elif cell is not None:
                sheet.write(line, column, cell, style)
    sheet.freeze_panes(1, 1)
    sheet.repeat_rows(0)
    return sheet
