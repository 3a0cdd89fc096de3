"""Estimated sigmas as a web page."""

from __future__ import annotations

import numpy as np

from plantrec.reports import page as kit
from plantrec.reports.calibration.page import time_axis
from plantrec.reports.document import Document
from plantrec.reports.rounding import digits
from plantrec.reports.variances import document as words
from plantrec.studies.variances import Variances

PLOTS = 40
DOTS = 1000  # in one plot


def variances_page(document: Document, found: Variances) -> str:
    sensors, (verdict, tone) = document["sensors"], words.verdict(document)
    ratios = {tag: s["sigma"] / s["stated"] for tag, s in sensors.items() if s["sigma"] and s["stated"]}
    order = sorted(ratios, key=lambda tag: -abs(np.log(ratios[tag])))
    intervals = [
        kit.Interval(
            tag, ratios[tag], _over(s["sigma_low"], s["stated"]), _over(s["sigma_high"], s["stated"]),
            digits(ratios[tag], 2), "warn" if s["differs"] or s["state"] == "floor" else "",
        )
        for tag, s in ((tag, sensors[tag]) for tag in order)
    ]  # fmt: skip
    more = (
        f"These are the {PLOTS} of {len(order):,} that differ most from the case."
        if len(order) > PLOTS
        else ""
    )
    return kit.page(
        document["title"], kind="Sigmas from repeats", verdict=verdict, tone=tone, actions=words.actions(document),
        warnings=document["warnings"], provenance=document["provenance"],
        sections=[
            kit.Section("Sensors", [
                kit.intervals(intervals, title="Estimated over stated sigma", reference=1, wide=True),
                kit.table(*words.sensor_table(document)),
                kit.note(words.basis(document)),
            ]),
            kit.Section(
                "Repeats", [kit.grid(_trends(found, order[:PLOTS])), kit.note(more)],
                "The readings, and the reconciled value with a band of two estimated sigmas.",
            ),
        ],
    )  # fmt: skip


def _over(limit: float | None, stated: float) -> float | None:
    return None if limit is None else limit / stated


def _trends(found: Variances, tags: list[str]) -> list[str]:
    model = found.solution.model
    rows = np.flatnonzero(found.members >= 0)
    rows = rows[:: -(-rows.size // DOTS)]
    x, x_label = time_axis(found.history, rows)
    reconciled = np.array([values for _, values in found.points.values()])
    bands = 2 * found.multiples * model.sigmas_for(reconciled)
    charts: list[str] = []
    for tag in tags:
        i = model.plant.positions[tag]
        middle, band = reconciled[found.members[rows], i], bands[found.members[rows], i]
        series = [
            kit.Series("reconciled", x, middle, middle - band, middle + band),
            kit.Series("read", x, found.readings[rows, i], kind="points", tone="muted"),
        ]
        charts.append(
            kit.trend(series, title=tag, unit=model.plant.sensors[i].unit, x_label=x_label, height=170)
        )
    return charts


def variances_card(document: Document) -> str:
    verdict, tone = words.verdict(document)
    return kit.card(
        document["title"], verdict=verdict, tone=tone, actions=[*words.actions(document), *document["warnings"]],
        tables=[words.sensor_table(document)], footnote=words.basis(document),
    )  # fmt: skip
