"""A calibration as a web page."""

from __future__ import annotations

from typing import Any

import numpy as np

from plantrec.readings.periods import History
from plantrec.reports import page as kit
from plantrec.reports.calibration import document as words
from plantrec.reports.document import Document
from plantrec.studies.calibration.study import Calibration
from plantrec.studies.calibration.trends import Trend

PLOTS = 16  # in one section
TONES = {"faulty": "bad", "undecided": "warn", "clear": "good"}


def time_axis(history: History, rows: np.ndarray) -> tuple[Any, str]:
    """The x values of some rows, and the axis's label."""
    if history.kind in ("stamp", "number"):
        return history.rows(rows).index(), "" if history.kind == "stamp" else history.time_name
    return rows + 1, "row"


def calibration_page(document: Document, found: Calibration) -> str:
    sensors, (verdict, tone) = document["sensors"], words.verdict(document)
    header, rows = words.sensor_table(document)
    x, x_label = time_axis(found.history, found.middles)

    def plots(trends: dict[str, Trend], unit: Any) -> list[str]:
        # Those that the calibration changed most come first.
        change = {
            name: np.nanmean(np.abs(np.nan_to_num(t.before) - t.after)) / (np.nanmean(np.abs(t.after)) or 1.0)
            for name, t in trends.items()
        }
        names = sorted(trends, key=lambda name: -change[name])
        charts = [
            kit.trend(
                [
                    kit.Series("before", x, trends[name].before, tone="muted"),
                    kit.Series("after", x, trends[name].after),
                ],
                title=name, unit=unit(name), x_label=x_label, limits=[kit.Limit(0, tone="muted")],
            )
            for name in names[:PLOTS]
        ]  # fmt: skip
        more = f"These are the {PLOTS} of {len(names):,} that changed most." if len(names) > PLOTS else ""
        return [kit.grid(charts), kit.note(more)]

    slopes = [
        kit.Interval(tag, sensor["slope"], sensor["slope_low"], sensor["slope_high"], shown, TONES[state])
        for tag, state, shown, *_ in rows
        if (sensor := sensors[tag])["slope"] is not None
    ]
    return kit.page(
        document["title"], kind="Calibration", verdict=verdict, tone=tone, actions=words.actions(document),
        warnings=document["warnings"], provenance=document["provenance"],
        sections=[
            kit.Section("Sensors", [
                kit.intervals(slopes, title="Slope", reference=1, wide=True) if slopes else "",
                kit.table(header, [[tag, kit.Cell(state, tone=TONES[state]), *rest] for tag, state, *rest in rows]),
                kit.table(*words.combination_table(document), title="Known only together"),
                kit.note(words.basis(document)),
            ]),
            kit.Section(
                "Misclosures", plots(found.misclosures, lambda name: None),
                "Left side minus right side of each equation, before and after the fit, as means over time. "
                "After a good fit they scatter about zero.",
            ),
            kit.Section(
                "Adjustments", plots(found.adjustments, lambda tag: sensors[tag]["unit"]),
                "Reading minus reconciled value, before and after the sensors are corrected.",
            ),
            kit.Section("Parameters", [kit.table(*words.parameter_table(document))]),
            kit.Section("Noise", [kit.table(*words.noise_table(document))], "Where the history shows it."),
        ],
    )  # fmt: skip


def calibration_card(document: Document) -> str:
    verdict, tone = words.verdict(document)
    tables = (make(document) for make in (words.sensor_table, words.combination_table, words.parameter_table))
    return kit.card(
        document["title"], verdict=verdict, tone=tone, actions=[*words.actions(document), *document["warnings"]],
        tables=[table for table in tables if table[1]], footnote=words.basis(document),
    )  # fmt: skip
