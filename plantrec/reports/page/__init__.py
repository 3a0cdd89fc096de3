"""Pages that are one file, work offline and print well: a shell, tables, and charts as inline SVG.

    from plantrec.reports import page as kit

    html = kit.page(
        "Ammonia loop", kind="History", verdict="46 of 48 periods fit the model.", tone="warn",
        actions=["FI-101 reads high from 3 March."], warnings=[],
        figures=[kit.Figure("Periods", "48", "2 fail the global test")],
        sections=[
            kit.Section("Trends", [
                "A plain string is a paragraph.",
                kit.grid([
                    kit.trend(
                        [kit.Series("reconciled", times, values, low=values - band, high=values + band),
                         kit.Series("measured", times, readings, kind="points", tone="muted")],
                        title="FI-101", unit="t/h", limits=[kit.Limit(120, "max")],
                        spans=[kit.Span(start, end, "shutdown")], markers=[kit.Marker(time, "alarm")],
                    ),
                    kit.bars([kit.Bar("FI-101", 0.62, "62 %")], title="Share of the variance"),
                    kit.intervals([kit.Interval("FI-101", 1.02, 0.99, 1.05)], title="Slope", reference=1),
                ]),
                kit.heat_map(rows, columns, shares, title="Shares"),
                kit.table(["tag", ">value", "state"], [["FI-101", 98.2, kit.Cell("ok", tone="good")]]),
                kit.details("Every period", [...]),
            ]),
        ],
        provenance=document["provenance"], refresh=None,
    )

- Every `str` is escaped. Only `Markup`, which the kit's functions return, is taken as HTML: make your own
  with `Markup("<b>{}</b>").format(text)`. The content security policy refuses `style="..."` and scripts.
- A tone is "good", "warn", "bad", "muted" or "" (the ordinary colour).
- A chart is half a page wide, for a `grid`; `wide=True` makes it the whole width.
- x is numbers, or times (datetimes, datetime64, ISO text, a pandas index), shown on their own zone's clock.
  None and NaN leave gaps. A long series is thinned to the pixel and keeps its extremes.
- A table of any length opens quickly: rows beyond `shown` are parsed when the reader sorts or searches.
- `card(...)` is a summary for `_repr_html_`, which leaves the notebook's own styles alone.
"""

from plantrec.reports.page.bars import Bar, Interval, bars, intervals
from plantrec.reports.page.heat_map import heat_map
from plantrec.reports.page.result import notebook_summary, result_page
from plantrec.reports.page.shell import Figure, Section, card, details, grid, note, page
from plantrec.reports.page.table import Cell, table
from plantrec.reports.page.trend import Limit, Marker, Series, Span, trend

__all__ = [
    "Bar", "Cell", "Figure", "Interval", "Limit", "Marker", "Section", "Series", "Span", "bars", "card",
    "details", "grid", "heat_map", "intervals", "note", "notebook_summary", "page", "result_page",
    "table", "trend",
]  # fmt: skip
