"""The page of a stored span: the monitor's status page, and the page of `plantrec report`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from plantrec.errors import listing
from plantrec.models.sensors import U95
from plantrec.readings.zones import zone
from plantrec.reports import page as kit
from plantrec.reports.document import Document
from plantrec.reports.monitor.alarms import local
from plantrec.reports.monitor.stored import (
    alarm_line,
    alarm_verdict,
    open_alarms,
    provisional_sentence,
    span_sentence,
)
from plantrec.reports.rounding import by_sigma, digits, fixed, plus_minus, two_digits
from plantrec.studies.store.reader import Extract

CHARTS = 8  # in one section
REFRESH = 15  # seconds


def status_page(extract: Extract, document: Document, written: str, trouble: str | None = None) -> str:
    """`written` is the time now, so that a reader can tell a page whose monitor has stopped."""
    verdict, tone = alarm_verdict(document)
    newest = extract.runs[-1] if extract.runs else None
    figures = [kit.Figure("Page written", local(written, extract.timezone))]
    warnings = list(document["warnings"])
    if newest:
        state, look = {True: ("passes the global test", ""), False: ("fails the global test", "warn")}.get(
            newest["passed"],
            ("nothing to test", "") if newest["status"] == "solved" else (newest["status"], "bad"),
        )
        figures.insert(0, kit.Figure("Newest period", local(newest["time"], extract.timezone), state, look))
        readings = zip(extract.readings.names, extract.readings.figures["measured"][-1], strict=True)
        if missing := [tag for tag, value in readings if np.isnan(value)]:
            warnings.insert(0, f"The newest period has no reading of {listing(missing, 'or', most=12)}.")
    for name in document["results"][:4]:
        result = document["variables"][name]
        if result["latest"] is not None:
            value = plus_minus(result["latest"], U95 * (result["latest_sigma"] or 0), result["unit"])
            figures.append(kit.Figure(name, value, "95 % interval"))
    if trouble:
        verdict, tone = f"Nothing is being checked. {trouble}", "bad"
    return _page(extract, document, "Status", verdict, tone, figures, warnings, REFRESH)


def report_page(extract: Extract, document: Document) -> str:
    test = document["global_test"]
    figures = [
        kit.Figure(
            "Periods", f"{document['periods']:,}", f"{document['statuses'].get('solved', 0):,} solved"
        ),
        kit.Figure("Fail the global test", f"{test['failed']:,}", f"of {test['tested']:,} tested"),
        kit.Figure("Alarms", f"{len(document['alarms']):,}", f"{len(open_alarms(document)):,} still open"),
    ]
    return _page(
        extract, document, "Stored record", *alarm_verdict(document), figures, document["warnings"], None
    )


def notebook_card(document: Document) -> str:
    verdict, tone = alarm_verdict(document)
    actions = [alarm_line(alarm, document["timezone"]) for alarm in document["alarms"]]
    return kit.card(
        document["title"] or document["case"],
        verdict=verdict,
        tone=tone,
        actions=actions,
        footnote=span_sentence(document),
    )


def _page(
    extract: Extract, document: Document, kind: str, verdict: str, tone: str, figures: Sequence[kit.Figure],
    warnings: Sequence[str], refresh: int | None,
) -> str:  # fmt: skip
    charts = _Charts(extract, document) if extract.runs else None
    sections = _sections(charts, document) if charts else []
    actions = [f"Alarm {alarm['number']}: {alarm['message']}" for alarm in open_alarms(document)]
    return kit.page(
        document["title"] or document["case"],
        kind=kind,
        verdict=verdict,
        tone=tone,
        actions=actions,
        warnings=warnings,
        figures=figures,
        sections=sections,
        refresh=refresh,
        provenance={"store": document["store"], "case": document["case"], **document["provenance"]},
    )


def _sections(charts: _Charts, document: Document) -> list[kit.Section]:
    bands = "With their 95 % bands."
    if charts.spans and document["provenance"]["settings"]["gross_errors"]["method"] == "report":
        bands += " In an alarm the values rest on suspect readings, and the bands do not allow for that."
    test = [span_sentence(document), charts.global_test(), kit.note(provisional_sentence(document))]
    return [
        kit.Section("Global test", test),
        kit.Section("Key results", [charts.results()], bands),
        kit.Section("Suspects", [charts.suspects()]),
        kit.Section("Residuals", [charts.residuals()], "Each equation at the raw readings, in sigmas."),
        kit.Section("Alarms", [_alarm_table(document)]),
        kit.Section("Sensors", [_sensor_table(document)]),
        kit.Section("Reconciled values", [_value_table(document)]),
    ]


class _Charts:
    def __init__(self, extract: Extract, document: Document) -> None:
        self._extract, self._document, runs = extract, document, extract.runs
        self._x = _x_axis(extract)
        rows = {run["time"]: row for row, run in enumerate(runs)}
        recent = [
            a
            for a in document["alarms"]
            if a["closed"] is None or a["closed"] in rows or a["started"] in rows
        ]
        self._alarms = sorted(recent, key=lambda alarm: alarm["closed"] is not None)
        self.spans = [
            kit.Span(self._x[rows.get(a["started"], 0)], self._x[rows.get(a["closed"], -1)], "alarm", "bad")
            for a in recent
        ]

    def global_test(self) -> str:
        objective, limit = (
            np.array([run[key] for run in self._extract.runs], dtype=float)
            for key in ("objective", "critical")
        )
        if np.isnan(limit).all():
            return ""
        top = max(1.5 * np.nanmax(limit), 1.2 * float(np.nanquantile(objective, 0.99)))
        series = [
            kit.Series("objective", self._x, objective),
            kit.Series("limit", self._x, limit, kind="step", tone="bad"),
        ]
        return kit.trend(
            series, title="Weighted sum of squares", spans=self.spans, y_range=(0, top), wide=True
        )

    def results(self) -> str:
        extract, charts = self._extract, []
        names = self._document["results"] or [
            name for name, v in self._document["variables"].items() if v["sigma"]
        ]
        for name in names[: 2 * CHARTS if self._document["results"] else 4]:
            values, band = (
                extract.estimates.column("value", name),
                U95 * extract.estimates.column("sigma", name),
            )
            declared = extract.names["result"].get(name, {})
            limits = [
                kit.Limit(declared[key], label)
                for key, label in (("low", "min"), ("high", "max"))
                if declared.get(key) is not None
            ]
            series = [kit.Series(name, self._x, values, values - band, values + band)]
            unit = self._document["variables"][name]["unit"]
            charts.append(
                kit.trend(
                    series, title=name, unit=unit, limits=limits, spans=self.spans, wide=len(names) == 1
                )
            )
        return kit.grid(charts) if len(charts) > 1 else charts[0] if charts else ""

    def suspects(self) -> str:
        readings = self._extract.readings
        tags = dict.fromkeys(
            tag for alarm in self._alarms for tag in alarm["suspects"] if tag in readings.names
        )
        return kit.grid(
            kit.trend(
                [
                    kit.Series(
                        "measured", self._x, readings.column("measured", tag), kind="points", tone="muted"
                    ),
                    kit.Series("reconciled", self._x, readings.column("reconciled", tag)),
                ],
                title=tag,
                unit=self._document["sensors"][tag]["unit"],
                spans=self.spans,
            )
            for tag in list(tags)[:CHARTS]
        )

    def residuals(self) -> str:
        sheet = self._extract.residuals
        tripped = [name for alarm in self._alarms for name in alarm["residuals"] if name in sheet.names]
        usual = np.isfinite(sheet.figures["z"]).mean(axis=0) > 0.05
        highest = np.nan_to_num(sheet.figures["cumulative"]).max(axis=0)
        ranked = [sheet.names[i] for i in np.argsort(-highest) if usual[i]]
        return kit.grid(
            kit.trend(
                [kit.Series(name, self._x, sheet.column("z", name))], title=name, spans=self.spans, height=200
            )
            for name in sorted(list(dict.fromkeys(tripped + ranked))[:CHARTS])
        )


def _x_axis(extract: Extract) -> Any:
    runs = extract.runs
    if not extract.is_stamped:
        return np.array(
            [row + 1 if run["seconds"] is None else float(run["time"]) for row, run in enumerate(runs)]
        )
    import pandas as pd

    times = pd.to_datetime(np.array([run["seconds"] for run in runs], dtype=float), unit="s")
    if not runs[-1]["time"].endswith("+00:00"):
        return times
    return times.tz_localize("UTC").tz_convert(zone(extract.timezone or "UTC"))


def _alarm_table(document: Document) -> str:
    def when(time: str | None) -> Any:
        return local(time, document["timezone"]) if time else kit.Cell("open", tone="bad")

    rows = (
        [a["number"], when(a["started"]), when(a["opened"]), when(a["closed"]), a["message"]]
        for a in reversed(document["alarms"])
    )
    return kit.table([">alarm", "started", "opened", "closed", "finding"], rows)


def _sensor_table(document: Document) -> str:
    suspects = {tag for alarm in open_alarms(document) for tag in alarm["suspects"]}
    rows = (
        [
            kit.Cell(tag, tone="bad" * (tag in suspects)),
            s["unit"] or "",
            s["missing"],
            digits(s["mean_measured"], 5),
            digits(s["mean_adjustment"]),
            fixed(s["mean_z"], 2),
        ]
        for tag, s in document["sensors"].items()
    )
    return kit.table(["tag", "unit", ">missing", ">mean reading", ">mean adjustment", ">mean z"], rows)


def _value_table(document: Document) -> str:
    rows = (
        [
            name,
            v["unit"] or "",
            *(by_sigma(v[key], v["sigma"]) for key in ("latest", "mean", "min", "max")),
            two_digits(v["sigma"]),
        ]
        for name, v in document["variables"].items()
    )
    return kit.table(["name", "unit", ">latest", ">mean", ">lowest", ">highest", ">sigma of a period"], rows)
