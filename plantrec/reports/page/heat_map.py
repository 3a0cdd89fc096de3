"""A matrix as coloured cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from plantrec.reports.page import svg
from plantrec.reports.rounding import digits

MOST_COLUMNS = 60  # whose labels fit across a page


def heat_map(
    rows: Sequence[str],
    columns: Sequence[str],
    values: Any,
    *,
    title: str = "",
    top: float | None = None,
    text: Callable[[float], str] = digits,
    picks: tuple[Sequence[str], Sequence[str]] | None = None,
) -> Markup:
    """Blue for positive and red for negative, darkest at ±`top`. A cell of 0 or NaN stays empty.

    `text` writes a value: in the legend, under the mouse, and in the cell where it fits. With more than
    `MOST_COLUMNS` columns, only some are labelled. `picks` makes the rows' and the columns' labels clickable.
    """
    if not len(rows) or not len(columns):
        return Markup()
    matrix = np.nan_to_num(np.asarray(values, dtype=float).reshape(len(rows), len(columns)))
    top = top or float(np.abs(matrix).max()) or 1.0
    row_picks, column_picks = picks or ([""] * len(rows), [""] * len(columns))
    row_labels, column_labels = [svg.fit(r, 190) for r in rows], [svg.fit(c, 150) for c in columns]
    left = max(map(svg.width_of, row_labels)) + 10
    across, down = min(46.0, (svg.WIDE - left - 2) / len(columns)), 22 if len(rows) <= 20 else 17
    longest = max(map(svg.width_of, column_labels))
    level = longest < across - 4
    head = 20.0 if level else longest + 10
    right, bottom = left + across * len(columns), head + down * len(rows)
    parts = [svg.box(left, head, right - left, bottom - head, "field")]
    for i, label in enumerate(row_labels):
        y = head + down * i
        parts.append(svg.line(left, y, right, y, "gap"))
        parts.append(svg.text(left - 6, y + down / 2 + 4, label, "end", tip=rows[i], data_pick=row_picks[i]))
    for j in range(0, len(columns), int(np.ceil(13.9 / across))):
        x = left + across * (j + 0.5)
        turn = f"translate({x:.1f} {head - 6:.1f})" + ("" if level else "translate(4)rotate(-90)")
        parts.append(svg.line(x - across / 2, head, x - across / 2, bottom, "gap"))
        parts.append(
            svg.text(
                0,
                0,
                column_labels[j],
                "middle" * level,
                transform=turn,
                tip=columns[j],
                data_pick=column_picks[j],
            )
        )
    for i, j in np.argwhere(matrix).tolist():
        value, x, y = matrix[i, j], left + across * j, head + down * i
        depth, words = min(1.0, abs(value) / top), text(value)
        shade = f"{0.1 + 0.9 * depth:.2f}"
        parts.append(
            svg.box(
                x, y + 0.5, across - (across > 6), down - 1, "bar c0" if value > 0 else "bar bad",
                opacity=shade, tip=f"{rows[i]}, {columns[j]}: {words}", data_pick=row_picks[i],
            )
        )  # fmt: skip
        if svg.width_of(words, 10) < across - 2:
            parts.append(
                svg.text(x + across / 2, y + down / 2 + 3.5, words, "cell" + " light" * bool(depth > 0.6))
            )
    legend = [(text(0.1 * top), "bar c0 pale"), (text(top), "bar c0")] if (matrix > 0).any() else []
    legend += [(text(-top), "bar bad")] * bool((matrix < 0).any())
    return svg.figure(parts, max(right + 2, svg.HALF), bottom + 2, title, legend)
