"""Heyen's reports on the page: shares of the key results, the heat map, and the data behind every click."""

from __future__ import annotations

from collections import defaultdict

from markupsafe import Markup

from plantrec.reports import roles
from plantrec.reports.document import ALL_CONTRIBUTIONS, Document
from plantrec.reports.page.bars import Bar, bars
from plantrec.reports.page.heat_map import MOST_COLUMNS, heat_map
from plantrec.reports.page.shell import data, grid, note
from plantrec.reports.rounding import fixed, percent, plus_minus
from plantrec.reports.tables import standing
from plantrec.reports.view import View, estimate

MAP_ROWS = 36
CHARTS, BARS = 12, 5


def shares(view: View) -> list[Markup]:
    results = [name for name in view.document["results"] if view.variables[name]["contributions"]]
    charts = [_result_bars(view, name) for name in results[:CHARTS]]
    limit = (
        f"Above {ALL_CONTRIBUTIONS:,} variables the page holds shares only for key results and the most "
        "adjusted readings. `plantrec explain CASE NAME` gives those of any other variable or sensor."
    )
    return [grid(charts), _heat_map(view), note(limit if _partial(view) else "")]


def panel(view: View) -> Markup:
    """What assets/explorer.js shows. It turns the variables' shares round to get the sensors'."""
    index = {tag: i for i, tag in enumerate(view.sensors)}
    variables = [
        [
            name,
            estimate(variable),
            variable["unit"] or "",
            _about(view, name),
            [index[tag] for tag in view.tags_on[name]],
            [
                [
                    index[entry["tag"]],
                    *(float(f"{entry[key]:.3g}") for key in ("share", "d_value", "d_sigma")),
                ]
                for entry in variable["contributions"]
            ],
        ]
        for name, variable in view.variables.items()
    ]
    sensors = [
        [tag, _reading(s), s["unit"] or "", _adjustment(s), roles.sentence(s), int(tag in view.suspects)]
        for tag, s in view.sensors.items()
    ]
    content = {"variables": variables, "sensors": sensors, "partial": _partial(view)}
    return Markup('<aside id="panel" class="screen" aria-live="polite" hidden></aside>') + data(
        "shares", content
    )


def _partial(view: View) -> bool:
    return len(view.variables) > ALL_CONTRIBUTIONS


def _about(view: View, name: str) -> str:
    variable = view.variables[name]
    parts = [view.interval_text(name), standing(variable)]
    return "; ".join(filter(None, parts))


def _reading(sensor: Document) -> str:
    return (
        "no reading"
        if sensor["measured"] is None
        else plus_minus(sensor["measured"], sensor["sigma"], sensor["unit"])
    )


def _adjustment(sensor: Document) -> str:
    after = estimate(
        {"value": sensor["reconciled"], "sigma": sensor["reconciled_sigma"], "unit": sensor["unit"]}
    )
    return f"reconciled {after}" + ("" if sensor["z"] is None else f"; z = {fixed(sensor['z'])}")


def _result_bars(view: View, name: str) -> Markup:
    entries = view.variables[name]["contributions"][:BARS]
    rows = [
        Bar(
            e["tag"],
            100 * e["share"],
            percent(e["share"]),
            "bad" * (e["tag"] in view.suspects),
            pick=f"s:{e['tag']}",
        )
        for e in entries
    ]
    if (rest := 1 - sum(entry["share"] for entry in entries)) > 0.005:
        rows.append(Bar("all others", 100 * rest, percent(rest), "muted"))
    return bars(rows, title=f"{name} = {estimate(view.variables[name])}", x_range=(0, 100))


def _heat_map(view: View) -> Markup:
    """Key results first, then flows, then the rest. Sensors follow the row that leans on them most."""
    flows = [name for link in view.plant.builder.links if (name := view.flow_of(link))]
    measured = [name for name in view.variables if view.tags_on[name]]
    wanted = dict.fromkeys([*view.document["results"], *flows, *measured, *view.variables])
    known = [name for name in wanted if view.variables[name]["contributions"]]
    rows = known if len(known) <= MAP_ROWS + 20 else known[:MAP_ROWS]
    columns: dict[str, dict[int, float]] = defaultdict(dict)
    for i, name in enumerate(rows):
        for entry in view.variables[name]["contributions"]:
            columns[entry["tag"]][i] = entry["share"]
    tags = sorted(columns, key=lambda tag: -max(map(abs, columns[tag].values())))[:MOST_COLUMNS]
    tags.sort(key=lambda tag: max(columns[tag], key=lambda i: round(columns[tag][i], 3)))
    part = f" ({len(rows)} of {len(view.variables):,} variables)" if len(rows) < len(known) else ""
    return heat_map(
        rows,
        tags,
        [[100 * columns[tag].get(i, 0) for tag in tags] for i in range(len(rows))],
        title=f"Each sensor's share of each variance, %{part}",
        top=100,
        text=lambda share: fixed(share, 0),
        picks=([f"v:{name}" for name in rows], [f"s:{tag}" for tag in tags]),
    )
