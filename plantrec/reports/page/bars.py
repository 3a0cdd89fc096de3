"""Charts with a named row for each bar or interval."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from plantrec.reports.page import svg
from plantrec.reports.page.svg import Scale
from plantrec.reports.page.trend import Limit
from plantrec.reports.rounding import digits

ROW = 20


@dataclass(frozen=True)
class Bar:
    """`text` is written after the bar, in place of the value. `before` adds a pale bar behind it."""

    label: str
    value: float | None
    text: str = ""
    tone: str = ""
    before: float | None = None
    pick: str = ""


@dataclass(frozen=True)
class Interval:
    label: str
    value: float | None
    low: float | None
    high: float | None
    text: str = ""
    tone: str = ""
    pick: str = ""


def bars(
    rows: Sequence[Bar],
    *,
    title: str = "",
    x_label: str = "",
    limits: Sequence[Limit] = (),
    legend: tuple[str, str] = ("before", "after"),
    x_range: tuple[float, float] = (0, 0),
    most: int = 30,
    wide: bool = False,
) -> Markup:
    """The first `most` rows, in the order given. The axis covers at least `x_range`.

    `legend` names the pale bars and the full ones.
    """

    def draw(k: int, y: float, scale: Scale) -> str:
        row, parts = rows[k], []
        thick = 12 if row.before is None else 8
        for value, size, kind in (
            (row.before, 14, f"before {row.tone}"),
            (row.value, thick, f"bar {row.tone or 'c0'}"),
        ):
            if value is not None and math.isfinite(value):
                left, right = sorted((scale(0), scale(value)))
                parts.append(svg.box(left, y - size / 2, max(right - left, 1), size, kind))
        return "".join(parts)

    values = [0, *x_range, *(value for row in rows[:most] for value in (row.value, row.before))]
    paired = any(row.before is not None for row in rows)
    keys = [(legend[0], "before"), (legend[1], "bar c0")] if paired else []
    return _chart(rows, values, draw, [Limit(0, tone="zero"), *limits], title, x_label, keys, most, wide)


def intervals(
    rows: Sequence[Interval],
    *,
    title: str = "",
    x_label: str = "",
    reference: float | None = None,
    limits: Sequence[Limit] = (),
    most: int = 30,
    wide: bool = False,
) -> Markup:
    """A dot with a whisker for each of the first `most` rows. An end that is None runs to the edge."""

    def draw(k: int, y: float, scale: Scale) -> str:
        row, look = rows[k], rows[k].tone or "c0"
        if row.value is None or not math.isfinite(row.value):
            return ""
        left, right = (
            scale(end) if end is not None and math.isfinite(end) else edge
            for end, edge in ((row.low, scale.start), (row.high, scale.end))
        )
        dot = svg.element("circle", kind=f"bar {look}", cx=scale(row.value), cy=y, r=4)
        return svg.line(left, y, right, y, f"curve {look}") + dot

    values = [value for row in rows[:most] for value in (row.value, row.low, row.high)]
    lines = [*limits] if reference is None else [Limit(reference, tone="zero"), *limits]
    return _chart(rows, values, draw, lines, title, x_label, [], most, wide)


def _chart(
    rows: Sequence[Bar | Interval],
    values: Sequence[float | None],
    draw: Callable[[int, float, Scale], str],
    limits: Sequence[Limit],
    title: str,
    x_label: str,
    legend: Sequence[tuple[str, str]],
    most: int,
    wide: bool,
) -> Markup:
    if not rows:
        return Markup()
    if len(rows) > most:
        title, rows = f"{title} ({most} of {len(rows):,})", rows[:most]
    width = svg.WIDE if wide else svg.HALF
    labels = [svg.fit(row.label, 0.34 * width) for row in rows]
    texts = [svg.fit(row.text or digits(row.value), 0.34 * width) for row in rows]
    left, right = (max(map(svg.width_of, column)) + 12 for column in (labels, texts))
    scale = Scale(
        *svg.extent([*values, *(limit.value for limit in limits)], 0.02), left, width - max(right, 24)
    )
    top = 18 if any(limit.label for limit in limits) else 4
    bottom, parts = top + ROW * len(rows), []
    for place, label in svg.ticks(scale.low, scale.high, max(3, int((scale.end - scale.start) / 52))):
        parts.append(svg.line(scale(place), top, scale(place), bottom, "rule"))
        parts.append(svg.text(scale(place), bottom + 14, label, "soft middle"))
    for k, (row, label, words) in enumerate(zip(rows, labels, texts, strict=True)):
        y = top + ROW * (k + 0.5)
        body = svg.box(0, y - ROW / 2, width, ROW, "hover") + draw(k, y, scale)
        body += svg.text(left - 8, y + 4, label, "end") + svg.text(width - 2, y + 4, words, "end")
        parts.append(svg.element("g", body, tip=row.label, data_pick=row.pick))
    for limit in limits:
        parts.append(svg.line(scale(limit.value), top, scale(limit.value), bottom, f"limit {limit.tone}"))
        parts.append(svg.text(scale(limit.value), top - 5, limit.label, f"middle {limit.tone}"))
    parts.append(svg.text((scale.start + scale.end) / 2, bottom + 30, x_label, "soft middle"))
    return svg.figure(parts, width, bottom + (36 if x_label else 20), title, legend)
