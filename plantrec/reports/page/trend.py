"""Lines, steps and points over time or over numbers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from plantrec.reports.page import svg
from plantrec.reports.page.clock import Clock
from plantrec.reports.page.svg import Scale

COLOURS = 6  # c0 to c5 in drawing.css


@dataclass(frozen=True)
class Series:
    """`kind` is "line", "dashed", "step" or "points". `low` and `high` add a band, or whiskers on points.

    `labels` are written beside a few points, and shown under the mouse for many.
    """

    name: str
    x: Any
    y: Any
    low: Any = None
    high: Any = None
    kind: str = "line"
    tone: str = ""
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Limit:
    """A level line."""

    value: float
    label: str = ""
    tone: str = "bad"


@dataclass(frozen=True)
class Marker:
    """An event: an upright line, named in the legend."""

    x: Any
    label: str = ""
    tone: str = "bad"


@dataclass(frozen=True)
class Span:
    """A shaded stretch of x, named in the legend."""

    start: Any
    end: Any
    label: str = ""
    tone: str = "muted"


def trend(
    series: Sequence[Series],
    *,
    title: str = "",
    unit: str | None = None,
    x_label: str = "",
    limits: Sequence[Limit] = (),
    markers: Sequence[Marker] = (),
    spans: Sequence[Span] = (),
    y_range: tuple[float, float] | None = None,
    wide: bool = False,
    height: int = 220,
) -> Markup:
    """What lies outside a given `y_range` is drawn on its edge."""
    clock, width = Clock(), svg.WIDE if wide else svg.HALF
    xs = [clock.numbers(one.x) for one in series]
    ys = [np.array([one.y, *([] if one.low is None else [one.low, one.high])], dtype=float) for one in series]
    if not any(np.isfinite(y).any() for y in ys):
        return svg.figure([svg.text(0, 20, "There is nothing to plot.", "soft")], width, 32, title)
    events = clock.numbers([marker.x for marker in markers])
    low, high = y_range or svg.extent(np.concatenate([*(y.ravel() for y in ys), [m.value for m in limits]]))
    levels = svg.ticks(low, high, max(3, height // 40))
    x_label = x_label or clock.zone_name()
    bottom = height - 22 - 14 * clock.timed - 14 * bool(x_label)
    up = Scale(low, high, bottom, 8)
    across = Scale(
        *_x_extent(np.concatenate([*xs, events]), clock),
        max([44, *(svg.width_of(label) + 10 for _, label in levels)]),
        width - 14,
    )
    colours = (f"c{k % COLOURS}" for k in itertools.count())
    looks = [one.tone or next(colours) for one in series]
    parts = [
        *_spans(spans, clock, across, up),
        *_axes(clock, across, up, levels, width),
        svg.text((across.start + across.end) / 2, height - 3, x_label, "soft middle"),
    ]
    for one, x, y, look in zip(series, xs, ys, looks, strict=True):
        parts += _series(one, across(x), up(np.clip(y, low, high)), look, across)
    placed = {(round(across(x)), m.tone): m for x, m in zip(events, markers, strict=True) if np.isfinite(x)}
    parts += [svg.line(x, up.end, x, bottom, f"limit {m.tone}", tip=m.label) for (x, _), m in placed.items()]
    parts += _limits(limits, across, up)
    legend = [
        *(
            (one.name, f"{one.kind} {look}")
            for one, look in zip(series, looks, strict=True)
            if len(series) > 1
        ),
        *((span.label, f"shade {span.tone}") for span in spans),
        *((marker.label, f"event {marker.tone}") for marker in markers),
    ]
    named = [key for key in dict.fromkeys(legend) if key[0]][:10]
    return svg.figure(
        parts, width, height, f"{title} ({unit})" if title and unit else title or unit or "", named
    )


def extremes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of the first, lowest, highest and last point in each column of pixels, for sorted x.

    A line through them covers the same pixels as a line through all the points (Jugel et al., M4, VLDB 2014).
    """
    columns = np.floor(x)
    firsts = np.flatnonzero(np.diff(columns, prepend=-np.inf))
    lasts = np.append(firsts[1:], x.size) - 1
    by_height = np.lexsort((y, columns))
    return np.unique(np.concatenate([firsts, lasts, by_height[firsts], by_height[lasts]]))


def _x_extent(x: np.ndarray, clock: Clock) -> tuple[float, float]:
    if clock.timed and np.nanmax(x) - np.nanmin(x) < 4:
        return np.nanmin(x) - 30, np.nanmax(x) + 30
    return svg.extent(x, 0.01 if clock.timed else 0.03)


def _axes(
    clock: Clock, across: Scale, up: Scale, levels: list[tuple[float, str]], width: int
) -> Iterator[str]:
    for level, label in levels:
        yield svg.line(across.start, up(level), across.end, up(level), "rule")
        yield svg.text(across.start - 6, up(level) + 4, label, "soft end")
    yield svg.line(across.start, up.start, across.end, up.start, "axis")
    for place, *labels in clock.ticks(across.low, across.high, width // 80):
        x = across(place)
        yield svg.line(x, up.start, x, up.start + 4, "axis")
        for row, label in enumerate(labels):
            yield svg.text(
                min(x, width - svg.width_of(label) / 2), up.start + 17 + 14 * row, label, "soft middle"
            )


def _spans(spans: Sequence[Span], clock: Clock, across: Scale, up: Scale) -> Iterator[str]:
    """Spans of one kind that touch on the screen are drawn as one."""
    ends = across(clock.numbers([end for span in spans for end in (span.start, span.end)]))
    ends = np.clip(ends, across.start, across.end).reshape(-1, 2).tolist()
    merged: list[list[Any]] = []
    for kind, (start, end) in sorted(zip(((s.label, s.tone) for s in spans), ends, strict=True)):
        if merged and merged[-1][0] == kind and start <= merged[-1][2] + 1:
            merged[-1][2] = max(merged[-1][2], end)
        else:
            merged.append([kind, start, end])
    for (label, tone), start, end in merged:
        yield svg.box(start, up.end, max(end - start, 1.5), up.start - up.end, f"shade {tone}", tip=label)


def _limits(limits: Sequence[Limit], across: Scale, up: Scale) -> Iterator[str]:
    last = np.inf
    for limit in sorted((m for m in limits if up.low <= m.value <= up.high), key=lambda m: m.value):
        y = up(limit.value)
        yield svg.line(across.start, y, across.end, y, f"limit {limit.tone}")
        if last - y > 13:
            last = y
            yield svg.text(across.end, y - 4 if y > 16 else y + 13, limit.label, f"halo end {limit.tone}")


def _series(series: Series, x: np.ndarray, y: np.ndarray, look: str, across: Scale) -> Iterator[str]:
    """`x` and `y` are in pixels. The rows of `y` are the values and, with a band, its two edges."""
    if series.kind == "points":
        yield from _points(series, x, y, look, across)
        return
    order = np.argsort(x, kind="stable")[: np.isfinite(x).sum()]
    x, y = x[order], y[:, order]
    if series.kind == "step":
        x, y = np.repeat(x, 2)[1:], np.repeat(y, 2, axis=1)[:, :-1]
    if len(y) > 1:
        outlines = []
        for run in _runs(x, np.isfinite(y[1:]).all(axis=0)):
            lower, upper = (run[extremes(x[run], edge[run])] for edge in y[1:])
            outlines.append(
                _path(np.append(x[lower], x[upper][::-1]), np.append(y[1, lower], y[2, upper][::-1]))
            )
        yield svg.element("path", kind=f"band {look}", d="".join(outlines))
    kept = [run[extremes(x[run], y[0, run])] for run in _runs(x, np.isfinite(y[0]))]
    path = "".join(_path(x[run], y[0, run]) + "h.1" * (run.size == 1) for run in kept)
    yield svg.element("path", kind=f"curve {series.kind} {look}", d=path, tip=series.name)


def _runs(x: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
    """The stretches between gaps. A gap narrower than a pixel is not one."""
    at = np.flatnonzero(known)
    return np.split(at, 1 + np.flatnonzero((np.diff(at) > 1) & (np.diff(x[at]) > 1))) if at.size else []


def _path(x: np.ndarray, y: np.ndarray) -> str:
    return "M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def _points(series: Series, x: np.ndarray, y: np.ndarray, look: str, across: Scale) -> Iterator[str]:
    at = np.flatnonzero(np.isfinite(x) & np.isfinite(y[0]))
    many = at.size > 150
    if many:  # of points that overlap, one is enough
        at = at[np.unique(np.round(x[at] / 2) * 4096 + np.round(y[0, at] / 2), return_index=True)[1]]
    if len(y) > 1:
        whiskers = (f"M{x[i]:.1f},{y[1, i]:.1f}V{y[2, i]:.1f}" for i in at if np.isfinite(y[:, i]).all())
        yield svg.element("path", kind=f"whisker {look}", d="".join(whiskers))
    dots = "".join(f"M{x[i]:.1f},{y[0, i]:.1f}h0" for i in at)
    yield svg.element("path", kind=f"dots {look}{' many' * many}", d=dots, tip=series.name)
    if many or not len(series.labels):
        return
    taken: list[tuple[float, float, float]] = []
    for i in at.tolist():
        label, top = series.labels[i], max(y[0, i] - 7, 11.0)
        yield svg.element("circle", kind="hover", cx=x[i], cy=y[0, i], r=6, tip=label)
        short = svg.fit(label, 140)
        size = svg.width_of(short)
        left = min(x[i] + 5, across.end - size)
        if at.size <= 15 and all(left > b or left + size < a or abs(top - c) > 13 for a, b, c in taken):
            taken.append((left, left + size, top))
            yield svg.text(left, top, short, "halo")
