"""The page of a series. It is drawn from the document and the thinned trends alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from plantrec.reports import page as kit
from plantrec.reports.rounding import by_sigma, fixed, percent, two_digits
from plantrec.reports.series import text as words
from plantrec.reports.series.document import Document
from plantrec.solver.compiled import CompiledModel
from plantrec.studies.series.summary import Findings
from plantrec.studies.series.trends import Trends

WORST, MAPPED, MAP_COLUMNS, PLOTS = 6, 25, 96, 24
WINDOW_ROWS = 2000


def series_page(
    model: CompiledModel,
    findings: Findings,
    document: Document,
    windows: Sequence[Document] = (),
    **options: Any,
) -> str:
    """`windows` are rows of the table of totals. The `options` are further ones of `kit.page`."""
    verdict, tone = words.verdict(document)
    plots = _Plots(model, findings, document)
    return kit.page(
        document["title"], kind="History", verdict=verdict, tone=tone, actions=words.actions(document),
        warnings=words.warnings(document), figures=_figures(document), provenance=document.get("provenance"),
        sections=[*plots.sections(), _totals(document, windows), _gaps(document)], **options,
    )  # fmt: skip


def series_card(document: Document) -> str:
    verdict, tone = words.verdict(document)
    return kit.card(
        document["title"] or "History", verdict=verdict, tone=tone, actions=words.actions(document)[:8],
        tables=[words.ranking_table(document), words.totals_table(document)], most=words.SHOWN,
    )  # fmt: skip


def _figures(document: Document) -> list[kit.Figure]:
    periods, test = document["periods"], document["global_test"]
    biased = sum(sensor["persistent"] for sensor in document["sensors"].values())
    missing = sum(entry["count"] for entry in document["missing"])
    share = percent(test["failed"] / test["tested"], 1) if test["tested"] else "none tested"
    return [
        kit.Figure(
            "Periods solved",
            f"{periods['solved']:,}",
            f"of {periods['all']:,}",
            "bad" * bool(periods["failed"]),
        ),
        kit.Figure("Fail the global test", f"{test['failed']:,}", share, "bad" * (test["passed"] is False)),
        kit.Figure(
            "Sensors with a lasting bias",
            f"{biased:,}",
            f"of {len(document['sensors']):,}",
            "warn" * bool(biased),
        ),
        kit.Figure("Readings missing", f"{missing:,}", f"of {periods['all'] * len(document['sensors']):,}"),
    ]


class _Plots:
    def __init__(self, model: CompiledModel, findings: Findings, document: Document) -> None:
        self.model, self.findings, self.document = model, findings, document
        self.x, self.trends, self.sensors = findings.axis, findings.trends, document["sensors"]
        self.note = f"Each point is the mean of {findings.stretch:,} periods. " * (findings.stretch > 1)
        # Of sensors that cannot be told apart, the first stands for all.
        self.biased = biased = [model.plant.tags[i] for i in findings.ranking.persistent]
        changed = [(tag, sensor) for tag, sensor in self.sensors.items() if sensor["changed_at"]]
        erratic = [
            tag
            for tag, sensor in changed + words.erratic(document)
            if not sensor["persistent"] and (sensor["changed_at"] or not sensor["explained_by"])
        ]
        self.worst = list(dict.fromkeys(biased[:4] + erratic[:2] + biased + erratic))

    def sections(self) -> Iterator[kit.Section]:
        if self.document["global_test"]["tested"]:
            yield kit.Section(
                "The worst-behaved sensors",
                [kit.grid([self._bias_bars(), self._suspect_bars()]), self._heat_map()],
                "z is a reading's adjustment over the sigma of that adjustment. For a healthy sensor it "
                "scatters by 1 about 0; above 0 the sensor reads high. A faulty sensor shifts the z of its "
                "neighbours too, and those echoes are left out here.",
            )
            yield kit.Section(
                "Their readings",
                [kit.grid(plot for tag in self.worst[:WORST] for plot in (self._sensor(tag), self._z(tag)))],
                f"{self.note}The band is two sigmas of the reconciled value.",
            )
            yield kit.Section("Fit over time", [kit.grid(self._fit())], self.note)
        model = self.model
        keys = [model.entries[name] for name in self.document["results"]]
        yield kit.Section("Key results", [kit.grid(map(self._variable, keys[:PLOTS]))], self.note)
        others = [tag for tag in model.plant.tags if tag not in self.worst[:WORST]]
        plotted = {*keys, *model.sensor_entries.tolist()}
        unmeasured = [entry for entry in model.visible.tolist() if entry not in plotted]
        yield kit.Section(
            "Trends",
            [
                kit.details(_first("Other sensors", others), [kit.grid(map(self._sensor, others[:PLOTS]))]),
                kit.details(
                    _first("Unmeasured variables", unmeasured),
                    [kit.grid(map(self._variable, unmeasured[:PLOTS]))],
                ),
            ],
            self.note,
        )
        yield kit.Section(
            "Every sensor", [self._table()], "In order of persistent bias. Click a heading to sort."
        )

    def _bias_bars(self) -> str:
        tags = self.biased or [tag for tag, sensor in self.sensors.items() if sensor["checked"]]
        rows = []
        for tag in tags[:15]:
            sensor = self.sensors[tag]
            text = (
                f"{two_digits(sensor['bias'])} {sensor['unit'] or ''}"
                if sensor["persistent"]
                else fixed(sensor["mean_z"], 2)
            )
            tone = "muted" if not sensor["persistent"] else "warn" if sensor["same_as"] else "bad"
            rows.append(kit.Bar(tag, sensor["mean_z"], text, tone))
        twins = any(self.sensors[tag]["same_as"] for tag in tags[:15])
        label = "mean z" + "; amber: other sensors explain it as well" * twins
        return kit.bars(rows, title="Persistent bias", x_label=label)

    def _suspect_bars(self) -> str:
        often = sorted(self.sensors.items(), key=lambda item: -item[1]["suspect"])[:15]
        rows = [
            kit.Bar(tag, sensor["suspect"], f"{sensor['suspect']:,}", "" if tag in self.worst else "muted")
            for tag, sensor in often
            if sensor["suspect"]
        ]
        return kit.bars(rows, title="First suspect of a period", x_label="periods")

    def _heat_map(self) -> str:
        tags = self.worst[:MAPPED]
        if not tags or len(self.x) < 2:
            return ""
        thinned = Trends(MAP_COLUMNS)
        thinned.add({"z": self.trends["scores"][:, [self.model.plant.positions[tag] for tag in tags]]})
        z, places = thinned.means()["z"].T, self.x[:: thinned.width]
        columns = (
            places.strftime("%Y-%m-%d %H:%M") if hasattr(places, "strftime") else [f"{x:g}" for x in places]
        )
        top = max(3.0, float(np.quantile(np.nan_to_num(np.abs(z)), 0.95)))
        return kit.heat_map(tags, list(columns), z, title="z over time", top=top, text=fixed)

    def _fit(self) -> list[str]:
        fit, level = self.trends["fit"], 100 * (1 - self.document["global_test"]["confidence"])
        shares = [kit.Series("fail the global test", self.x, 100 * self.trends["misfits"])]
        if self.trends["unsolved"].any():
            shares.append(kit.Series("not solved", self.x, 100 * self.trends["unsolved"], tone="bad"))
        shares += [
            kit.Series(name, self.x, 100 * share, tone="muted", kind="step")
            for name, share in zip(self.document["conditions"], self.trends["conditions"].T, strict=True)
        ]
        return [
            kit.trend(
                [kit.Series("objective", self.x, fit)],
                title="Objective over redundancy",
                limits=[kit.Limit(1, "expected", "muted")],
            ),
            kit.trend(
                shares,
                title="Share of the periods",
                unit="%",
                limits=[kit.Limit(level, "chance", "muted")],
                y_range=(0, 104),
            ),
        ]

    def _band(self, values: np.ndarray, sigmas: np.ndarray) -> kit.Series:
        return kit.Series("reconciled", self.x, values, values - 2 * sigmas, values + 2 * sigmas)

    def _sensor(self, tag: str) -> str:
        i = self.model.plant.positions[tag]
        band = self._band(self.trends["reconciled"][:, i], self.trends["reconciled_sigmas"][:, i])
        read = kit.Series(
            "measured",
            self.x,
            self.trends["readings"][:, i],
            kind="points",
            tone="warn" if tag in self.worst else "muted",
        )
        return kit.trend([band, read], title=tag, unit=self.sensors[tag]["unit"])

    def _z(self, tag: str) -> str:
        z = self.trends["scores"][:, self.model.plant.positions[tag]]
        return kit.trend(
            [kit.Series("z", self.x, z)], title=f"z of {tag}", limits=[kit.Limit(0, tone="zero")]
        )

    def _variable(self, entry: int) -> str:
        i, name = np.searchsorted(self.model.visible, entry), self.model.names[entry]
        result = self.model.plant.results.get(name)
        ends = (("min", result.low), ("max", result.high)) if result else ()
        return kit.trend(
            [self._band(self.trends["values"][:, i], self.trends["sigmas"][:, i])],
            title=name,
            unit=self.model.units[entry],
            limits=[kit.Limit(end, word) for word, end in ends if end is not None],
        )

    def _table(self) -> str:
        header, rows = words.ranking_table(self.document)
        return kit.table(
            [">rank", *header[:-1], ">first suspect", ">handled", ">missing", header[-1]],
            (
                [
                    sensor["rank"],
                    row[0],
                    kit.Cell(row[1], abs(sensor["mean_z"] or 0)),
                    *row[2:-1],
                    sensor["suspect"],
                    sensor["handled"],
                    sensor["missing"],
                    kit.Cell(row[-1], tone="warn" * sensor["persistent"]),
                ]
                for row, sensor in zip(rows, self.sensors.values(), strict=True)
            ),
            shown=20,
        )


def _first(title: str, items: Sequence[Any]) -> str:
    return f"{title} (the first {PLOTS} of {len(items):,})" if len(items) > PLOTS else title


def _totals(document: Document, windows: Sequence[Document]) -> kit.Section:
    rows = [
        [
            row["start"],
            row["variable"],
            by_sigma(row["total"], row["total_sigma"]),
            two_digits(row["total_sigma"]),
            row["total_unit"] or "",
            by_sigma(row["mean"], row["mean_sigma"]),
            two_digits(row["mean_sigma"]),
            row["unit"] or "",
            words.coverage(row["coverage"] or 0.0),
        ]
        for row in windows
    ]
    header, whole = words.totals_table(document)
    title = f"By {windows[0]['window']}" if windows else ""
    return kit.Section(
        "Totals and means",
        [
            kit.table(header, whole, title="The whole history", shown=15),
            kit.table(["start", *header], rows, title=title, shown=15),
        ],
        "A sensor's systematic error is the same in every period, so it does not average out of these "
        "sigmas. A total leaves out the periods in which the variable was not known. Only rates, and "
        "variables named under [series] totals, have one.",
    )


def _gaps(document: Document) -> kit.Section:
    def by_reason(title: str, key: str) -> str:
        rows = ([entry["tag"], entry["reason"], entry["count"]] for entry in document[key])
        return kit.table(["tag", "reason", ">readings"], rows, title=title, shown=15)

    unsolved = (
        [entry["status"], entry["periods"], entry["first"], entry["message"]]
        for entry in document["messages"]
        if entry["status"] != "solved"
    )
    conditions = ([name, *states.values()] for name, states in document["conditions"].items())
    return kit.Section(
        "Gaps and conditions",
        [
            kit.table(
                ["status", ">periods", "first", "reason"], unsolved, title="Periods not solved", shown=15
            ),
            by_reason("Missing readings", "missing"),
            by_reason("Dropped by the filters", "dropped"),
            kit.table(
                ["variable", ">periods"], document["unobservable"].items(), title="Not observable", shown=15
            ),
            kit.table(
                ["condition", ">no", ">yes", ">doubtful"], conditions, title="Periods under each condition"
            ),
        ],
    )
