"""What all drawings share: elements, the width of text, and axes."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from markupsafe import Markup

HALF, WIDE = 510, 1040  # the widths of a chart, in pixels
FONT = 12

# Advance widths in ems, from Helvetica's metrics. The page's fonts, Arial and Liberation Sans, share them.
_WIDTHS = {
    letter: width
    for letters, width in (
        ("ijl'|", 0.23), ("ftI .,:;!/\\[]·", 0.28), ("r()-{}\"*²³", 0.36), ("cksvxyzJ", 0.5),
        ("abdeghnopquL0123456789_#?$", 0.56), ("FTZ+=<>±", 0.61), ("ABEKPSVXY&", 0.67), ("CDHNRUw", 0.73),
        ("GOQ", 0.78), ("mM%", 0.89),
    )
    for letter in letters
}  # fmt: skip


def width_of(words: str, size: float = FONT) -> float:
    return size * sum(_WIDTHS.get(c) or (0.7 if unicodedata.category(c) == "Ll" else 1.0) for c in words)


def fit(words: str, room: float, size: float = FONT) -> str:
    """Shortened in the middle, since tags tend to differ at their ends."""
    kept, short = min(len(words), int(4 * room / size)), words
    while kept > 2 and width_of(short, size) > room:
        kept -= 1
        short = f"{words[: (kept + 1) // 2]}…{words[len(words) - kept // 2 :]}"
    return short


def element(name: str, body: str = "", *, kind: str = "", tip: str = "", **attributes: Any) -> str:
    """`body` is markup, `kind` the CSS class and `tip` the tooltip. An empty attribute is left out."""
    written = "".join(
        f' {key.replace("_", "-")}="{f"{value:.1f}" if isinstance(value, float) else escape(str(value))}"'
        for key, value in {"class": kind.strip(), **attributes}.items()
        if value != ""
    )
    body = f"<title>{escape(tip)}</title>{body}" if tip else body
    return f"<{name}{written}>{body}</{name}>" if body else f"<{name}{written}/>"


def text(x: float, y: float, words: str, kind: str = "", **attributes: Any) -> str:
    return element("text", escape(words), kind=kind, x=x, y=y, **attributes) if words else ""


def line(x1: float, y1: float, x2: float, y2: float, kind: str, **attributes: Any) -> str:
    return element("line", kind=kind, x1=x1, y1=y1, x2=x2, y2=y2, **attributes)


def box(x: float, y: float, width: float, height: float, kind: str, **attributes: Any) -> str:
    return element("rect", kind=kind, x=x, y=y, width=width, height=height, **attributes)


def figure(
    parts: Iterable[str],
    width: float,
    height: float,
    title: str,
    legend: Sequence[tuple[str, str]] = (),
    kind: str = "",
) -> Markup:
    """`legend` holds (words, the CSS classes of the swatch)."""
    width, height = math.ceil(width), math.ceil(height)
    keys = "".join(f'<span><i class="{escape(look)}"></i>{escape(words)}</span>' for words, look in legend)
    drawing = element(
        "svg", "".join(parts), viewBox=f"0 0 {width} {height}", width=width, height=height, aria_label=title
    )
    return Markup(
        f'<figure class="{kind}{" wide" * (width > HALF)}"><figcaption><h3>{escape(title)}</h3>'
        f'<span class="legend">{keys}</span></figcaption><div class="scroll">{drawing}</div></figure>'
    )


@dataclass(frozen=True)
class Scale:
    """From data between `low` and `high` to pixels between `start` and `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: Any) -> Any:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)


def extent(values: Any, margin: float = 0.06) -> tuple[float, float]:
    """A range that holds the finite values, and is never empty."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if high - low <= 1e-10 * abs(high):
        room = abs(high) * 0.05 or 1.0
        return low - room, high + room
    return low - margin * (high - low), high + margin * (high - low)


def ticks(low: float, high: float, most: int = 6) -> list[tuple[float, str]]:
    """Round numbers in the range, all with the same decimals."""
    power = math.floor(math.log10((high - low) / most))
    step = next(m * 10.0**power for m in (1, 2, 5, 10) if (high - low) / (m * 10.0**power) <= most * 1.001)
    power = math.floor(math.log10(step) + 1e-9)
    values = [k * step for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    size = math.floor(math.log10(max(abs(low), abs(high))))
    if -5 < size < 7:
        return [(value, f"{value + 0.0:.{max(0, -power)}f}") for value in values]
    return [(v, f"{v / 10.0**size:.{max(0, size - power)}f}e{size}" if v else "0") for v in values]
