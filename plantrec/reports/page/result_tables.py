"""The tables of the result page."""

from __future__ import annotations

from typing import Any

from markupsafe import Markup

from plantrec.reports import roles, verdict
from plantrec.reports.document import Document
from plantrec.reports.page.result_checks import probability
from plantrec.reports.page.table import Cell, table
from plantrec.reports.rounding import by_sigma, chance, fixed, two_digits
from plantrec.reports.tables import standing
from plantrec.reports.view import View, estimate, rests_on, worst_first

_ROLE_TONES = {"improved": "good", "critical": "warn"}
STREAM_COLUMNS = 7  # of one table, so that it fits the paper


def results(view: View) -> Markup:
    limits = view.document["results"]
    limited = any(limit["probability"] is not None for limit in limits.values())
    rows = []
    for name, limit in limits.items():
        row = [*_variable(view, name), rests_on(view.variables[name])]
        if limit["probability"] is not None:
            risky = limit["probability"] < view.document["global_test"]["confidence"]
            row += [
                verdict.limit_text(limit),
                Cell(chance(limit["probability"]), limit["probability"], "bad" * risky),
            ]
        rows.append(row + ["", ""] * (limited and limit["probability"] is None))
    header = ["result", *_variable_header(view), "rests on", *["limit", ">chance that it holds"] * limited]
    return table(header, rows)


def variables(view: View) -> Markup:
    rows = [
        [
            *_variable(view, name),
            Cell(standing(variable), tone="warn")
            if standing(variable) != variable["class"] or variable["value"] is None
            else variable["class"],
            rests_on(variable, 2),
        ]
        for name, variable in view.variables.items()
    ]
    return table(["variable", *_variable_header(view), "class", "rests on"], rows, shown=25)


def sensors(view: View) -> Markup:
    entries = {sensor.tag: sensor.entry for sensor in view.plant.sensors}
    named = any(tag != sensor["measures"] for tag, sensor in view.sensors.items())
    rows = []
    for tag in worst_first(view.document):
        sensor, suspect = view.sensors[tag], tag in view.suspects
        after = sensor["reconciled_sigma"]
        rows.append(
            [
                Cell(tag, tone="bad" * suspect, pick=f"s:{tag}"),
                *[Cell(sensor["measures"], pick=f"v:{entries[tag]}" * (entries[tag] in view.variables))]
                * named,
                by_sigma(sensor["measured"], sensor["sigma"]),
                two_digits(sensor["sigma"]),
                by_sigma(sensor["reconciled"], after),
                two_digits(after),
                sensor["unit"] or "",
                fixed(sensor["z"]),
                probability(sensor["fault_probability"]),
                _verdict(sensor, suspect),
            ]
        )
    header = [
        "tag", *["measures"] * named, ">measured", ">sigma", ">reconciled", ">sigma", "unit", ">z",
        ">chance faulty", "verdict",
    ]  # fmt: skip
    return table(header, rows, shown=40)


def streams(view: View) -> list[Markup]:
    """A row for each stream. If one table would be too wide, compositions go in tables of their own."""
    columns = list(view.stream_columns().items())
    groups = [columns]
    if len(columns) > STREAM_COLUMNS:
        groups = [[column for column in columns if ("." in column[0][0]) == part] for part in (False, True)]
    tables = []
    for own in (
        group[k : k + STREAM_COLUMNS] for group in groups for k in range(0, len(group), STREAM_COLUMNS)
    ):
        rows = [
            [
                link.name,
                link.source or "",
                link.target or "",
                *(_property(view, c.get(link.name)) for _, c in own),
            ]
            for link in view.plant.builder.links
            if any(link.name in column for _, column in own)
        ]
        headings = [f">{heading} ({unit})" if unit else f">{heading}" for (heading, unit), _ in own]
        tables.append(table(["stream", "from", "to", *headings], rows))
    return tables


def _property(view: View, name: str | None) -> Cell | str:
    if name is None:
        return ""
    variable = view.variables[name]
    return Cell(
        estimate(variable, False), variable["value"], "bad" * bool(view.suspects_on(name)), f"v:{name}"
    )


def _verdict(sensor: Document, suspect: bool) -> Cell:
    if suspect:
        return Cell("suspect" if sensor["state"] == "used" else sensor["state"], tone="bad")
    reason = f" ({sensor['reason']})" if sensor["reason"] else ""
    return Cell(roles.label(sensor) + reason, tone=_ROLE_TONES.get(sensor["role"], "muted"))


def _variable_header(view: View) -> list[str]:
    return [">value", ">sigma", "unit", f">{view.level} from", ">to"]


def _variable(view: View, name: str) -> list[Any]:
    variable = view.variables[name]
    sigma = variable["sigma"]
    return [
        Cell(name, pick=f"v:{name}"),
        by_sigma(variable["value"], sigma),
        two_digits(sigma or None),
        variable["unit"] or "",
        *(by_sigma(end, sigma) for end in view.interval(name)),
    ]
