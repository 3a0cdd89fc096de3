"""Tables that sort and search."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple

from markupsafe import Markup

from plantrec.reports.rounding import ABSENT

SEARCHED = 10  # a table with more rows gets a search box


class Cell(NamedTuple):
    """`order` sorts it, if its text does not. With a `pick`, a click explores that name."""

    text: str
    order: float | None = None
    tone: str = ""
    pick: str = ""


def table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], *, title: str = "", shown: int = 50
) -> Markup:
    """A heading that starts with ">" is of numbers. A cell is text, a number, None or a `Cell`.

    A column "unit" with nothing in it is left out.
    """
    rows = list(rows)
    kept = [heading != "unit" or any(row[k] for row in rows) for k, heading in enumerate(header)]
    header = list(compress(header, kept))
    starts = ["<td class=n" if heading.startswith(">") else "<td" for heading in header]
    lines = ["<tr>" + "".join(map(_cell, starts, compress(row, kept))) for row in rows]
    if not lines:
        return Markup()
    headings = "".join(map(_heading, header))
    search = '<input type="search" placeholder="Search" aria-label="Search this table">'
    # The browser skips over a script's text, so rows kept there cost nothing until they are wanted.
    rest = f'<script type="text/html">{"".join(lines[shown:])}</script>' if len(lines) > shown else ""
    count = f"{shown:,} of {len(lines):,} rows" if rest else ""
    return Markup(
        f'<div class="table" data-shown="{shown}"><div class="tools"><h3>{escape(title)}</h3>'
        f'{search * (len(lines) > SEARCHED)}</div><div class="scroll">'
        f"<table><thead><tr>{headings}<tbody>{''.join(lines[:shown])}</table></div>{rest}"
        f'<p class="more"><span>{count}</span> <button{"" if rest else " hidden"}>Show more</button>'
        "</p></div>"
    )


def _heading(heading: str) -> str:
    words = escape(heading.removeprefix(">"))
    return f"<th scope=col{' class=n' * heading.startswith('>')}><button>{words}</button>"


def _cell(start: str, cell: Any) -> str:
    if isinstance(cell, str):
        return f"{start}>{escape(cell)}"
    if isinstance(cell, Cell):
        text = escape(cell.text)
        if cell.pick:
            text = f'<button data-pick="{escape(cell.pick)}">{text}</button>'
        if cell.tone and text:
            text = f'<span class="tag {escape(cell.tone)}">{text}</span>'
        ordered = cell.order is not None and math.isfinite(cell.order)
        return f"{start} data-order={cell.order:.12g}>{text}" if ordered else f"{start}>{text}"
    if isinstance(cell, bool):
        return f"{start}>{'yes' if cell else 'no'}"
    if isinstance(cell, Real) and math.isfinite(cell):
        return f"{start}>{cell if isinstance(cell, int) else format(float(cell) + 0.0, '.6g')}"
    return f"{start}>{ABSENT if cell is None or isinstance(cell, Real) else escape(str(cell))}"
