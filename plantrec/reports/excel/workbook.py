"""report.xlsx: a summary, and then a sheet for each table."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

from plantrec.reports import faults, roles, verdict
from plantrec.reports.document import Document
from plantrec.reports.excel.sheets import PERCENT, Number, Sheet, Writer
from plantrec.reports.files import atomic
from plantrec.reports.page.shell import provenance_rows
from plantrec.reports.tables import relative, standing
from plantrec.reports.view import View, estimate, rests_on, tone
from plantrec.studies.faults import Diagnosis

WIDTH = 110  # of the summary's text, in characters
LINES = 40  # of one kind in the summary

_SUMMARY = {"Objective": "0.00", "Limit": "0.00", "Redundancy": "0"}
_FORMATS = {
    **dict.fromkeys(
        ("share", "probability", "sigma reduction", "fault probability", "chance that it holds"), PERCENT
    ),
    **dict.fromkeys(("z", "penalty"), "0.00"),
    "relative sigma": "0.00%",
}


def write_workbook(path: str | os.PathLike[str], document: Document, diagnosis: Diagnosis) -> None:
    import xlsxwriter

    view = View(document, diagnosis.solution)
    sheets = [_results(view), _sensors(view), _streams(view), _variables(view), _contributions(view)]
    with (
        atomic(path) as temporary,
        temporary.open("wb") as file,
        xlsxwriter.Workbook(file, {"in_memory": True}) as book,
    ):
        writer = Writer(book)
        _add_summary(writer, view)
        for sheet in [*sheets, *_further(view)]:
            if sheet.rows:
                writer.add(sheet)


def _add_summary(writer: Writer, view: View) -> None:
    document, page = view.document, writer.add_page("Summary")
    page.hide_gridlines(2)
    page.set_column(0, 0, 24)
    page.set_column(1, 1, WIDTH)
    writer.text(page, 0, 0, document["title"] or "Data reconciliation", writer.style(bold=True, font_size=16))
    results = [f"{name} = {estimate(view.variables[name])}" for name in document["results"]]
    entries = [
        ("Verdict", [verdict.verdict(document)]),
        ("What to do", verdict.actions(document)),
        ("Warnings", document["warnings"]),
        ("Key results", results[:LINES] + ["The sheet Results has the rest."] * (len(results) > LINES)),
        ("Objective", [document["objective"]]),
        ("Limit", [document["global_test"]["critical"]] * (document["global_test"]["passed"] is not None)),
        ("Redundancy", [document["redundancy"]]),
        ("Key", ["± and sigma are one standard deviation. Suspects are red. An empty cell is unknown."]),
        *((name, [words]) for name, words in provenance_rows(document["provenance"])),
    ]
    line = 2
    for name, cells in entries:
        first = name == "Verdict"
        style = writer.style(tone(document) * first, bold=first, text_wrap=True, valign="top", align="left")
        for k, cell in enumerate(cells):
            writer.text(page, line, 0, name * (k == 0), writer.style(bold=True, valign="top"))
            if isinstance(cell, str):
                writer.text(page, line, 1, cell, style)
            else:
                page.write_number(line, 1, cell, writer.style(align="left", num_format=_SUMMARY[name]))
            page.set_row(line, min(400, 4 + 15 * (1 + len(str(cell)) // WIDTH)))
            line += 1


def _figures(view: View, name: str) -> list[Any]:
    value, sigma, unit = (view.variables[name][key] for key in ("value", "sigma", "unit"))
    return [
        name,
        Number(value, sigma),
        Number(sigma, sigma),
        unit,
        *(Number(e, sigma) for e in view.interval(name)),
    ]


def _figure_header(view: View) -> list[str]:
    return ["value", "sigma", "unit", f"{view.level} from", f"{view.level} to"]


def _results(view: View) -> Sheet:
    rows = [
        [
            *_figures(view, name),
            limit["min"],
            limit["max"],
            limit["probability"],
            rests_on(view.variables[name]),
        ]
        for name, limit in view.document["results"].items()
    ]
    header = ["result", *_figure_header(view), "min", "max", "chance that it holds", "rests on"]
    return Sheet("Results", header, rows, formats=_FORMATS)


def _variables(view: View) -> Sheet:
    rows = [
        [*_figures(view, name), relative(v["sigma"], v["value"]), standing(v), rests_on(v)]
        for name, v in view.variables.items()
    ]
    header = ["variable", *_figure_header(view), "relative sigma", "class", "rests on"]
    return Sheet(
        "Variables", header, rows, ["bad" * bool(view.suspects_on(n)) for n in view.variables], _FORMATS
    )


def _sensors(view: View) -> Sheet:
    """After the usual columns come all the other numbers that the document holds on a sensor."""
    first = ("measured", "sigma", "reconciled", "reconciled_sigma", "z")
    others = list(
        dict.fromkeys(
            k for s in view.sensors.values() for k in s if isinstance(s[k], float) and k not in first
        )
    )
    rows = [
        [
            tag, s["measures"], s["unit"], Number(s["measured"], s["sigma"]), Number(s["sigma"], s["sigma"]),
            *(Number(s[key], s["reconciled_sigma"]) for key in ("reconciled", "reconciled_sigma")), s["z"],
            s["state"], tag in view.suspects, *(_rounded(key, s.get(key)) for key in others),
            roles.sentence(s),
        ]
        for tag, s in view.sensors.items()
    ]  # fmt: skip
    header = ["tag", "measures", "unit", *first, "state", "suspect", *others, "verdict"]
    tones = ["bad" * (tag in view.suspects) for tag in view.sensors]
    return Sheet("Sensors", [name.replace("_", " ") for name in header], rows, tones, _FORMATS)


def _streams(view: View) -> Sheet:
    columns = view.stream_columns()
    header = ["stream", "from", "to"]
    for heading, unit in columns:
        header += [f"{heading}{sigma}{f' ({unit})' if unit else ''}" for sigma in ("", " sigma")]
    rows = []
    for link in view.plant.builder.links:
        row: list[Any] = [link.name, link.source, link.target]
        for names in columns.values():
            name = names.get(link.name, "")
            value, sigma = (view.variables.get(name, {}).get(key) for key in ("value", "sigma"))
            row += [Number(value, sigma, "bad" * bool(view.suspects_on(name))), Number(sigma, sigma)]
        rows.append(row)
    return Sheet("Streams", header, rows)


def _contributions(view: View) -> Sheet:
    rows = [
        [
            name, entry["tag"], entry["share"], _rounded("", entry["d_value"]),
            _rounded("", entry["d_sigma"]), variable["unit"], view.sensors[entry["tag"]]["unit"],
        ]
        for name, variable in view.variables.items()
        for entry in variable["contributions"]
    ]  # fmt: skip
    header = ["variable", "tag", "share", "d value", "d sigma", "variable's unit", "sensor's unit"]
    return Sheet("Contributions", header, rows, ["bad" * (row[1] in view.suspects) for row in rows], _FORMATS)


def _further(view: View) -> Iterator[Sheet]:
    tables = faults.tables(view.document)
    for row in tables.get("undetected", ()):
        row["unit_of_bias"] = view.sensors[row["tag"]]["unit"]
        row["unit_of_shift"] = view.variables[row["result"]]["unit"]
    if simulation := view.document.get("monte_carlo"):
        tables["Monte_Carlo"] = [
            {"variable": name, "unit": view.document["variables"][name]["unit"], **found}
            for name, found in simulation["variables"].items()
        ]
    for name, rows in tables.items():
        keys = list(dict.fromkeys(key for row in rows for key in row))
        cells = [[_rounded(key, row.get(key)) for key in keys] for row in rows]
        header = [key.replace("_", " ") for key in keys]
        tones = ["bad" * (row.get("tag") in view.suspects or row.get("passed") is False) for row in rows]
        yield Sheet(name.replace("_", " ").title(), header, cells, tones, _FORMATS)


def _rounded(key: str, cell: Any) -> Any:
    """A number with no sigma and no format of its own shows four digits."""
    plain = isinstance(cell, float) and key.replace("_", " ") not in _FORMATS
    return Number(cell, abs(cell) / 100) if plain else cell
