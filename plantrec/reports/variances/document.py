"""Estimated sigmas as a JSON document, as text, and as an instrument list."""

from __future__ import annotations

from typing import Any

from plantrec.errors import listing
from plantrec.reports import layout
from plantrec.reports.document import Document, provenance
from plantrec.reports.files import number, numbers
from plantrec.reports.rounding import digits
from plantrec.studies.variances import Variances

FORMAT = 1
ROWS = 60
AGAINST_STATED = {1: "noisier", -1: "steadier", 0: None}


def variances_document(found: Variances) -> Document:
    plant, settings = found.solution.model.plant, found.settings
    sigmas = {
        "sigma": found.multiples,
        "sigma_low": found.low,
        "sigma_high": found.high,
        "scatter": found.scatter,
    }
    return {
        "format": FORMAT,
        "title": plant.title,
        "method": settings.method,
        "confidence": settings.confidence,
        "converged": found.converged,
        "sensors": {
            sensor.tag: {
                "state": found.states[i],
                **{key: number(multiples[i] * found.stated[i]) for key, multiples in sigmas.items()},
                "stated": number(found.stated[i]),
                "differs": AGAINST_STATED[found.differing[i]],
                "bias": number(found.biases[i]),
                "unit": sensor.unit,
                "readings": int(found.counts[i]),
                "degrees_of_freedom": number(found.freedom[i]),
            }
            for i, sensor in enumerate(plant.sensors)
        },
        "points": {
            name: {"rows": rows, "reconciled": dict(zip(plant.tags, numbers(values), strict=True))}
            for name, (rows, values) in found.points.items()
        },
        "warnings": list(found.warnings),
        "provenance": provenance(found.solution, settings.model_dump(), found.digest),
    }


def instrument_rows(found: Variances) -> list[dict[str, Any]]:
    """The case's sensors with the estimated sigmas. A percentage of the reading stays one."""
    plant, rows = found.solution.model.plant, []
    for sensor, multiple in zip(plant.sensors, numbers(found.multiples), strict=True):
        row = {"tag": sensor.tag, **plant.spec.sensors[sensor.tag].model_dump(exclude_defaults=True)}
        if multiple is not None:
            row.pop("u95", None)
            floor, relative = (
                float(digits(multiple * part, 4))
                for part in (sensor.accuracy.floor, 100 * sensor.accuracy.relative)
            )
            row["sigma"] = f"{relative:g}%" if relative else floor
            if relative and floor:
                row["sigma_min"] = floor
        if span := row.pop("span", None):
            row["span_low"], row["span_high"] = span
        rows.append({key: str(cell).lower() if isinstance(cell, bool) else cell for key, cell in row.items()})
    return rows


def verdict(document: Document) -> tuple[str, str]:
    """The headline, and its tone."""
    estimated = [sensor for sensor in document["sensors"].values() if sensor["sigma"] is not None]
    rows, points = sum(point["rows"] for point in document["points"].values()), len(document["points"])
    differing = sum(sensor["differs"] is not None for sensor in estimated)
    outcome = f"{differing:,} {'differs' if differing == 1 else 'differ'}" if differing else "None differs"
    return (
        f"{layout.count(len(estimated), 'sigma')} estimated from {layout.count(rows, 'repeat')} at "
        f"{layout.count(points, 'operating point')}. {outcome} clearly from the case.",
        "warn" if differing or document["warnings"] else "good",
    )


def actions(document: Document) -> list[str]:
    def ratio(tag: str) -> float:
        return float(document["sensors"][tag]["sigma"] / document["sensors"][tag]["stated"])

    def named(sign: int) -> str:
        tags = (
            tag for tag, sensor in document["sensors"].items() if sensor["differs"] == AGAINST_STATED[sign]
        )
        return listing(
            f"{tag} ({digits(ratio(tag), 2)} times)" for tag in sorted(tags, key=lambda t: -sign * ratio(t))
        )

    noisier, steadier = named(1), named(-1)
    found = (
        [f"Noisier than stated: {noisier}. Raise these sigmas, or expect false alarms."] if noisier else []
    )
    if steadier:
        found.append(
            f"Steadier than stated: {steadier}. Repeats hardly show a constant bias, so lower a sigma only if it "
            "need not cover one."
        )
    return found


def sensor_table(document: Document) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            tag, digits(s["sigma"]), f"{digits(s['sigma_low'])} to {digits(s['sigma_high'])}" if s["sigma_low"] else "",
            digits(s["stated"]), digits(s["scatter"]), s["unit"] or "", f"{s['readings']:,}",
            "" if s["state"] == "estimated" else s["state"],
        ]
        for tag, s in document["sensors"].items()
    ]  # fmt: skip
    return ["tag", ">sigma", "interval", ">stated", ">scatter", "unit", ">readings", "note"], rows


def basis(document: Document) -> str:
    method = "Maximum likelihood" if document["method"] == "ml" else "Restricted maximum likelihood"
    return (
        f"{method}, with intervals at {100 * document['confidence']:g} %. Sigma is about the reconciled value, and "
        "scatter about the sensor's own mean."
    )


def variances_text(document: Document, everything: bool) -> str:
    most = None if everything else ROWS
    return layout.blocks(
        layout.paragraph(verdict(document)[0]),
        layout.bullets("To act on", actions(document), most),
        layout.bullets("Warnings", document["warnings"], most),
        layout.table("Sensors", *sensor_table(document), most),
        layout.paragraph(basis(document)),
    )
