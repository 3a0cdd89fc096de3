"""Tables as Excel sheets: real numbers, frozen headings, marked rows, and text that stays text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

MOST_ROWS = 1_048_574  # under a heading and above a closing remark; Excel allows no more
MEASURED_ROWS = 200  # whose text decides a column's width

PERCENT = "0.0%"
_TONES = {"good": ("#1B7F4B", "#EAF6EF"), "warn": ("#A35F00", "#FDF4E1"), "bad": ("#C0302B", "#FCEDEC")}


class Number(NamedTuple):
    """The cell holds every digit, and shows those that `sigma` supports."""

    value: float | None
    sigma: float | None
    tone: str = ""


@dataclass(frozen=True)
class Sheet:
    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    tones: Sequence[str] = ()  # by row
    formats: dict[str, str] | None = None  # Excel's number format, by heading


class Writer:
    def __init__(self, book: Any) -> None:
        self.book = book
        self._styles: dict[tuple[Any, ...], Any] = {}

    def style(self, tone: str = "", /, **properties: Any) -> Any:
        key = (tone, *properties.items())
        if key not in self._styles:
            colours = dict(zip(("font_color", "bg_color"), _TONES.get(tone, ()), strict=False))
            self._styles[key] = self.book.add_format(colours | properties)
        return self._styles[key]

    def add_page(self, name: str) -> Any:
        page = self.book.add_worksheet(name)
        page.set_landscape()
        page.fit_to_pages(1, 0)
        page.set_footer("&L&A&R&P / &N")
        return page

    def add(self, sheet: Sheet) -> None:
        page, rows = self.add_page(sheet.name), sheet.rows[:MOST_ROWS]
        formats = [(sheet.formats or {}).get(name, "General") for name in sheet.header]
        for column, name in enumerate(sheet.header):
            texts = [str(row[column]) for row in rows[:MEASURED_ROWS] if isinstance(row[column], str | bool)]
            page.set_column(column, column, min(90, max(9, *map(len, texts + name.split()))) + 4)
            side = {"align": "left", "indent": 1} if texts else {"align": "right"}
            heading = self.style(
                bold=True, bottom=1, bg_color="#E8EEF4", text_wrap=True, valign="top", **side
            )
            self.text(page, 0, column, name, heading)
        for line, row in enumerate(rows, 1):
            tone = sheet.tones[line - 1] if sheet.tones else ""
            for column, cell in enumerate(row):
                self._cell(page, line, column, cell, tone, formats[column])
        if len(sheet.rows) > len(rows):
            self.text(page, len(rows) + 1, 0, "A sheet holds no more rows. The CSV file has them all.", None)
        page.set_row(0, 46)  # two lines, and the filter's button under them
        page.freeze_panes(1, 1)
        page.autofilter(0, 0, len(rows), len(sheet.header) - 1)
        page.repeat_rows(0)

    def text(self, page: Any, line: int, column: int, text: str, style: Any) -> None:
        """Never a formula or a link."""
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would pass this on as XML
            page.write_rich_string(line, column, text[:1], self.style(), text[1:], style)
        else:
            page.write_string(line, column, text, style)

    def _cell(self, page: Any, line: int, column: int, cell: Any, tone: str, form: str) -> None:
        if isinstance(cell, Number):
            cell, form, tone = cell.value, _format(cell.value, cell.sigma), cell.tone or tone
        if isinstance(cell, bool):
            cell = "yes" if cell else "no"
        if isinstance(cell, str) and cell:
            self.text(page, line, column, cell, self.style(tone, align="left", indent=1))
        elif isinstance(cell, int | float) and math.isfinite(cell):
            page.write_number(line, column, cell, self.style(tone, num_format=form))
        elif tone:
            page.write_blank(line, column, None, self.style(tone))


def _format(value: float | None, sigma: float | None) -> str:
    if not sigma or value is None:
        return "General"
    decimals = 1 - math.floor(math.log10(sigma))
    if decimals > 8 or abs(value) >= 1e10:
        return "0.000E+00"
    return f"0.{'0' * decimals}" if decimals > 0 else "0"
