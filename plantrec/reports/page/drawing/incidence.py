"""Which sensors meet in which equations: a row for each equation, and a column for each variable."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from markupsafe import Markup

from plantrec.reports.page import svg
from plantrec.reports.page.drawing.written import Row
from plantrec.reports.page.shell import note
from plantrec.reports.view import View, estimate

MOST_ROWS, MOST_COLUMNS = 45, 60
ROW = 20

_LEGEND = {"c0": "cross-checked", "unchecked": "unchecked", "bad": "suspect", "hollow": "no reading"}


def incidence(view: View, rows: Sequence[Row]) -> list[Markup]:
    rows = [row for row in rows if row.variables]
    if not rows:
        return []
    shown = _neighbours(view, rows)
    names = list(dict.fromkeys(name for row in shown for name in row.variables))
    whole = len(shown) == len(rows) and len(names) <= MOST_COLUMNS
    # A variable stands between the equations that hold it, which gathers the dots along a diagonal.
    holders = {
        name: [i for i, row in enumerate(shown) if name in row.variables] for name in names[:MOST_COLUMNS]
    }
    names = sorted(holders, key=lambda name: (holders[name][0], holders[name][-1]))
    labels = [svg.fit(", ".join(view.tags_on[name]) or name, 150) for name in names]
    left = max(svg.width_of(svg.fit(row.name, 170)) for row in shown) + 12
    step = min(60.0, (svg.WIDE - left - 2) / len(names))
    longest = 1.1 * max(map(svg.width_of, labels))
    level = longest < step - 4
    head = 22.0 if level else longest + 10
    right, bottom = left + step * len(names), head + ROW * len(shown)
    xs = {name: left + step * (j + 0.5) for j, name in enumerate(names)}
    parts = []
    for i, row in enumerate(shown):
        y, own = head + ROW * (i + 0.5), [xs[name] for name in row.variables if name in xs] or [left]
        body = svg.box(0, y - ROW / 2, right, ROW, "hover" if i % 2 else "field")
        body += svg.text(left - 8, y + 4, svg.fit(row.name, 170), "end") + svg.line(
            min(own), y, max(own), y, "axis"
        )
        parts.append(svg.element("g", body, tip=row.text))
    looks = [_look(view, name) for name in names]
    for name, label, look in zip(names, labels, looks, strict=True):
        x, ys = xs[name], [head + ROW * (i + 0.5) for i in holders[name]]
        turn = f"translate({x:.1f} {head - 6:.1f})" + ("" if level else "translate(4)rotate(-90)")
        style = {"bad": "name", "hollow": "soft"}.get(look, "plain") + " middle" * level
        body = svg.line(x, head - 2, x, ys[-1], "rule") + svg.text(0, 0, label, style, transform=turn)
        body += "".join(svg.element("circle", kind="bar", cx=x, cy=y, r=5) for y in ys)
        tags, variable = view.tags_on[name], view.variables.get(name)
        pick = f"s:{tags[0]}" if len(tags) == 1 else f"v:{name}" if variable else ""
        tip = f"{name} = {estimate(variable)}" if variable else name
        parts.append(svg.element("g", body, kind=look, tip=tip, data_pick=pick))
    legend = [(words, f"points {look}") for look, words in _LEGEND.items() if look in looks]
    remark = f"This is a part: {len(shown)} of {len(rows):,} equations, around the largest adjustment."
    title = "Which sensors meet in which equations"
    return [note("" if whole else remark), svg.figure(parts, right + 2, bottom + 2, title, legend)]


def _look(view: View, name: str) -> str:
    sensors = [view.sensors[tag] for tag in view.tags_on[name] if view.sensors[tag]["state"] != "missing"]
    if view.suspects_on(name):
        return "bad"
    return (
        "hollow" if not sensors else "unchecked" if all(sensor["z"] is None for sensor in sensors) else "c0"
    )


def _neighbours(view: View, rows: Sequence[Row]) -> Sequence[Row]:
    """All the rows if they fit, and otherwise those nearest to the worst sensor."""
    holders = defaultdict(list)
    for i, row in enumerate(rows):
        for name in row.variables:
            holders[name].append(i)
    if len(rows) <= MOST_ROWS and len(holders) <= MOST_COLUMNS:
        return rows
    queue = list(holders[max(holders, key=view.trouble)][:MOST_ROWS])
    shown: list[Row] = []
    names: set[str] = set()
    for i in queue:
        names.update(rows[i].variables)
        if shown and (len(names) > MOST_COLUMNS or len(shown) == MOST_ROWS):
            break
        shown.append(rows[i])
        near = dict.fromkeys(k for name in rows[i].variables for k in holders[name][:MOST_ROWS])
        queue += [k for k in near if k not in queue]
    return shown
