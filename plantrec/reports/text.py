"""The terminal report: the verdict, what to act on, then the tables."""

from __future__ import annotations

from plantrec.reports import faults, verdict
from plantrec.reports.document import Document
from plantrec.reports.layout import blocks, bullets, paragraph, table
from plantrec.reports.rounding import ABSENT, by_sigma, chance, fixed, percent, plus_minus, two_digits
from plantrec.reports.tables import linear_verdict, standing

ROWS = 60  # of a table, unless all are asked for


def text_report(document: Document, everything: bool = False) -> str:
    most, items = (None, None) if everything else (ROWS, 12)
    actions = verdict.actions(document)
    lead = [verdict.verdict(document), *actions[:items]]
    if items and len(actions) > items:
        lead.append(f"There are {len(actions) - items:,} more findings (--all shows them).")
    title = paragraph(document["title"])
    return blocks(
        "\n".join(paragraph(sentence) for sentence in lead),
        bullets("Warnings", document["warnings"], items),
        title and f"{title}\n{'=' * min(len(title), 80)}",
        _results(document),
        _simulation(document, most),
        _sensors(document, most),
        _variables(document, most),
        *faults.sections(document, most),
        "± and sigma are one standard deviation. z is the adjustment in its own sigmas.",
    )


def _results(document: Document) -> str:
    lines = []
    for name, limits in document["results"].items():
        result = document["variables"][name]
        if result["value"] is None:
            lines.append(paragraph(f"{name} cannot be estimated", "  "))
            continue
        lines.append(
            paragraph(f"{name} = {plus_minus(result['value'], result['sigma'], result['unit'])}", "  ")
        )
        if limits["probability"] is not None:
            lines.append(
                paragraph(
                    f"chance that it is {verdict.limit_text(limits)}: {chance(limits['probability'])}",
                    "      ",
                )
            )
        if shares := [f"{c['tag']} {percent(c['share'])}" for c in result["contributions"][:3]]:
            lines.append(paragraph(f"rests on {', '.join(shares)}", "      "))
    return "\n".join(["Results", *lines]) if lines else ""


def _simulation(document: Document, most: int | None) -> str:
    if "monte_carlo" not in document:
        return ""
    simulation, rows = document["monte_carlo"], []
    for name, found in simulation["variables"].items():
        if found["misleading"] or name in document["results"]:
            sigma = document["variables"][name]["sigma"]
            ends = (by_sigma(found[end], min(sigma, found["sigma"]) or sigma) for end in ("low", "high"))
            rows.append(
                [
                    name,
                    two_digits(sigma),
                    two_digits(found["sigma"]),
                    *ends,
                    linear_verdict(simulation, found),
                ]
            )
    title = f"Monte Carlo: {simulation['solved']:,} of {simulation['samples']:,} resampled runs solved"
    level = percent(document["global_test"]["confidence"])
    header = ["name", ">linear sigma", ">simulated", f">{level} from", ">to", "linear sigma"]
    return table(title, header, rows, most) or f"{title}; no linear sigma was found to mislead."


def _sensors(document: Document, most: int | None) -> str:
    sensors, title = list(document["sensors"].items()), "Sensors"
    if most and len(sensors) > most:
        sensors.sort(
            key=lambda item: (item[1]["state"] not in ("eliminated", "relaxed"), -abs(item[1]["z"] or 0))
        )
        title = "Sensors, largest z first"
    suspected = {tag for suspect in document["suspects"] for tag in suspect["tags"]}
    rows = [_sensor_row(tag, sensor, tag in suspected) for tag, sensor in sensors[:most]]
    header = ["tag", ">measured", ">sigma", ">reconciled", ">sigma", "unit", ">z", ""]
    return table(title, header, rows + [[]] * (len(sensors) - len(rows)), most)


def _sensor_row(tag: str, sensor: Document, suspected: bool) -> list[str]:
    if sensor["state"] != "used":
        note = sensor["state"]
    elif sensor["z"] is None:
        note = "unchecked" if sensor["sigma"] else "exact"
    else:
        note = "suspect" if suspected else ""
    after = sensor["reconciled_sigma"]
    return [
        tag, by_sigma(sensor["measured"], sensor["sigma"]), two_digits(sensor["sigma"]),
        by_sigma(sensor["reconciled"], after), two_digits(after), sensor["unit"] or "", fixed(sensor["z"]), note,
    ]  # fmt: skip


def _variables(document: Document, most: int | None) -> str:
    """Those that the sensor table does not already show under their own name and unit."""
    shown = set(document["results"])
    for tag, sensor in document["sensors"].items():
        if tag == sensor["measures"] and document["variables"].get(tag, {}).get("unit") == sensor["unit"]:
            shown.add(tag)
    others = [(name, variable) for name, variable in document["variables"].items() if name not in shown]
    rows = [
        [
            name, by_sigma(variable["value"], variable["sigma"]),
            ABSENT if variable["class"] == "fixed" else two_digits(variable["sigma"]),
            variable["unit"] or "", standing(variable),
        ]
        for name, variable in others[:most]
    ]  # fmt: skip
    title = "Other variables" if len(shown) > len(document["results"]) else "Variables"
    return table(
        title, ["name", ">value", ">sigma", "unit", "class"], rows + [[]] * (len(others) - len(rows)), most
    )
