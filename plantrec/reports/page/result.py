"""One reconciliation as a page, and as a summary for a notebook."""

from __future__ import annotations

from collections import Counter

from markupsafe import Markup

from plantrec.reports import roles, verdict
from plantrec.reports.document import Document
from plantrec.reports.page import explorer, result_checks, result_tables
from plantrec.reports.page.bars import Bar, bars
from plantrec.reports.page.drawing.flowsheet import flowsheet
from plantrec.reports.page.drawing.incidence import incidence
from plantrec.reports.page.drawing.written import network_of, rows_of
from plantrec.reports.page.shell import Figure, Section, card, grid, note, page
from plantrec.reports.page.trend import Limit
from plantrec.reports.rounding import by_sigma, chance, fixed, two_digits
from plantrec.reports.view import View, estimate, rests_on, suspected, tone, worst_first
from plantrec.studies.faults import Diagnosis

HEADLINES = 3  # key results shown under the verdict
BARS = 30


def result_page(document: Document, diagnosis: Diagnosis) -> str:
    view = View(document, diagnosis.solution)
    sections = [
        _picture(view),
        result_checks.suspects(view),
        Section("Key results", [result_tables.results(view), result_checks.undetected(view)]),
        result_checks.simulation(view),
        Section(
            "Sensors",
            [grid([_adjustments(view), _sigmas(view)]), result_tables.sensors(view), _role_key(view)],
            "z is measured minus reconciled, in sigmas of that difference. The limit allows for the "
            "number of sensors tested.",
        ),
        result_checks.imbalances(view),
        Section(
            "What rests on what",
            explorer.shares(view),
            "A sensor's share of a variable's variance says where a better instrument would pay. Click any "
            "variable, stream or sensor on this page for its own report.",
        ),
        Section("Streams", result_tables.streams(view), "Reconciled values, ± one sigma."),
        Section("Variables", [result_tables.variables(view), explorer.panel(view)]),
    ]
    return page(
        document["title"],
        kind="Data reconciliation",
        verdict=verdict.verdict(document),
        tone=tone(document),
        actions=verdict.actions(document),
        warnings=document["warnings"],
        figures=_headlines(view),
        sections=sections,
        provenance=document["provenance"],
        scripts=["explorer.js"],
    )


def notebook_summary(document: Document) -> str:
    suspects, variables = suspected(document), document["variables"]
    results = [[name, estimate(variables[name]), rests_on(variables[name])] for name in document["results"]]
    sensors = [
        [
            tag, by_sigma(s["measured"], s["sigma"]), two_digits(s["sigma"]),
            by_sigma(s["reconciled"], s["reconciled_sigma"]), two_digits(s["reconciled_sigma"]),
            s["unit"] or "", fixed(s["z"]),
            "suspect" if tag in suspects and s["state"] == "used" else roles.label(s),
        ]
        for tag in worst_first(document)
        for s in [document["sensors"][tag]]
    ]  # fmt: skip
    return card(
        document["title"],
        verdict=verdict.verdict(document),
        tone=tone(document),
        actions=[*verdict.actions(document), *document["warnings"]],
        tables=[
            (["result", ">value", "rests on"], results),
            (["tag", ">measured", ">sigma", ">reconciled", ">sigma", "unit", ">z", "verdict"], sensors),
        ],
        footnote="± is one sigma. See also .variables, .sensors, .explain(name) and .save(folder).",
    )


def _headlines(view: View) -> list[Figure]:
    figures, doubtful = [], view.document["global_test"]["passed"] is False
    for name, limits in list(view.document["results"].items())[:HEADLINES]:
        remark, risky = view.interval_text(name), False
        if limits["probability"] is not None:
            remark = f"chance of {verdict.limit_text(limits)}: {chance(limits['probability'])}"
            risky = limits["probability"] < view.document["global_test"]["confidence"]
        look = "bad" if risky else "warn" * doubtful
        remark = "in doubt: the readings do not fit" if doubtful else remark
        figures.append(Figure(name, estimate(view.variables[name]), remark, look, f"v:{name}"))
    sensors = view.sensors.values()
    counts = {
        "suspect": len(view.suspects),
        "missing": sum(sensor["state"] == "missing" for sensor in sensors),
        "critical": sum(sensor["role"] == "critical" for sensor in sensors),
    }
    checked = sum(sensor["z"] is not None for sensor in sensors)
    remark = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count or word == "suspect")
    figures.append(Figure("Sensors that can be checked", f"{checked:,} of {len(sensors):,}", remark))
    if len(figures) <= HEADLINES:
        classes = Counter(variable["class"] for variable in view.variables.values())
        known = len(view.variables) - classes["unobservable"]
        remark = f"{classes['observable']:,} calculated without a sensor"
        figures.append(Figure("Variables that are known", f"{known:,} of {len(view.variables):,}", remark))
    return figures


def _picture(view: View) -> Section:
    builder = view.plant.builder
    if builder.links:
        return Section("Flowsheet", flowsheet(view, builder.nodes, builder.links, "Reconciled flows"))
    rows = rows_of(view.solution)
    nodes, links = network_of(rows)
    plain = len({link.name for link in links}) == len(links)
    blocks = flowsheet(view, nodes, links, "Reconciled values") if len(links) > 2 else []
    if networked := bool(blocks):
        blocks.append(
            note(
                "Each box is a written balance: what enters it adds up to what leaves. "
                + ("" if plain else "A variable that stands in several balances may be drawn more than once.")
            )
        )
    if not blocks or not plain or len(nodes) < len(rows):
        blocks += incidence(view, rows)
    return Section("Network" if networked else "Equations", blocks)


def _adjustments(view: View) -> Markup:
    rows = [
        Bar(tag, z, fixed(z), "bad" * (tag in view.suspects), pick=f"s:{tag}")
        for tag in worst_first(view.document)
        if (z := view.sensors[tag]["z"]) is not None
    ]
    limit = view.document["gross_errors"]["limit"]
    limits = [Limit(side * limit, "limit") for side in (-1, 1)]
    return bars(rows, title="Adjustments, largest first", x_label="z, sigmas", limits=limits, most=BARS)


def _sigmas(view: View) -> Markup:
    used = [(tag, sensor) for tag, sensor in view.sensors.items() if sensor["role"]]
    rows = [
        Bar(
            tag, 100 * sensor["reconciled_sigma"] / sensor["sigma"],
            f"{two_digits(sensor['sigma'])} → {two_digits(sensor['reconciled_sigma'])} "
            f"{sensor['unit'] or ''}",
            before=100, pick=f"s:{tag}",
        )
        for tag, sensor in used
    ]  # fmt: skip
    rows.sort(key=lambda row: row.value or 0)
    return bars(
        rows, title="Sigma before and after, best first", x_label="% of the sensor's own sigma", most=BARS
    )


def _role_key(view: View) -> Markup:
    return note(
        "Cross-checked and improved: the other readings narrow its sigma. Critical: little or nothing "
        "checks it, so calibrate or duplicate it. Adds almost nothing: no sigma would grow by 3 % without it."
        * bool(view.sensors)
    )
