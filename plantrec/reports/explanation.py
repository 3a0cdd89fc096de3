"""Heyen's two reports: by variable (the sensors that it rests on) and by measurement (what rests on it)."""

from __future__ import annotations

from plantrec.errors import InputError, did_you_mean
from plantrec.reports import roles, verdict
from plantrec.reports.document import FORMAT, Document, contributions
from plantrec.reports.layout import blocks, paragraph, table
from plantrec.reports.rounding import by_sigma, digits, fixed, percent, plus_minus, two_digits
from plantrec.reports.tables import relative, standing
from plantrec.solver import sensitivity
from plantrec.solver.solution import Solution


def explanation_of(solution: Solution, document: Document, name: str, least: float) -> Document:
    """A sensor also gets the report of the variable that it measures. Figures are in the document's units."""
    model, variables, sensors = solution.model, document["variables"], document["sensors"]
    if name not in variables and name not in sensors:
        hint = did_you_mean(name, [*variables, *sensors])
        raise InputError(f'There is no variable, result or sensor named "{name}".{hint}')

    def converted(entry: Document, of: str) -> Document:
        scale = variables[of]["sigma"] / float(solution.sigmas[model.entries[of]])
        return entry | {key: entry[key] * scale for key in ("d_value", "d_sigma")}

    explanation: Document = {"format": FORMAT, "name": name, "variable": None, "sensor": None}
    measured = name if name in variables else model.plant.sensors[model.plant.positions[name]].entry
    if measured in variables:
        variable = variables[measured]
        (found,) = sensitivity.by_variable(solution, [model.entries[measured]], least)
        explanation["variable"] = variable | {
            "name": measured,
            "relative_sigma": relative(variable["sigma"], variable["value"]),
            "contributions": [
                converted(entry, measured) for entry in contributions(found, "tag", model.plant.tags)
            ],
        }
    if name in sensors:
        sensor = sensors[name]
        found = sensitivity.by_sensor(solution, model.plant.positions[name], least)
        explanation["sensor"] = sensor | {
            "relative_sigma": relative(sensor["sigma"], sensor["measured"]),
            "reconciled_relative_sigma": relative(sensor["reconciled_sigma"], sensor["reconciled"]),
            "contributions": [
                converted(entry, entry["variable"]) for entry in contributions(found, "variable", model.names)
            ],
        }
    return explanation


def explanation_text(explanation: Document, document: Document) -> str:
    name, parts = explanation["name"], []
    if document["global_test"]["passed"] is False:
        parts.append(paragraph(f"{verdict.verdict(document)} Settle that before relying on these figures."))
    if explanation["variable"]:
        parts += _by_variable(explanation["variable"]["name"], explanation["variable"], document)
    if explanation["sensor"]:
        parts += _by_measurement(name, explanation["sensor"], document)
    legend = (
        "Share is of the variable's variance. d value and d sigma are the variable's change for one unit more in the "
        "sensor's reading and in the sensor's sigma."
    )
    shown = any((explanation[key] or {}).get("contributions") for key in ("variable", "sensor"))
    return blocks(*parts, paragraph(legend) if shown else "")


def _by_variable(name: str, variable: Document, document: Document) -> list[str]:
    if variable["value"] is None:
        spots = [spot for spot in document["unobservable"] if name in spot["variables"]]
        said = verdict.blind_spots(document | {"unobservable": spots})
        return [
            paragraph(
                said[0]
                if said
                else f"{name} cannot be estimated: it is unobservable, or undefined at this state."
            )
        ]
    head = f"{name} = {plus_minus(variable['value'], variable['sigma'], variable['unit'])}"
    if variable["class"] == "fixed":
        return [paragraph(f"{head}. It is fixed, and rests on no sensor.")]
    accuracy = f" ({_relative(variable['relative_sigma'])})" if variable["relative_sigma"] else ""
    rows = []
    for entry in variable["contributions"]:
        sensor = document["sensors"][entry["tag"]]
        rows.append(
            [
                entry["tag"],
                by_sigma(sensor["measured"], sensor["sigma"]),
                two_digits(sensor["sigma"]),
                sensor["unit"] or "",
                *_figures(entry),
            ]
        )
    header = ["sensor", ">measured", ">sigma", "unit", ">share", ">d value", ">d sigma"]
    lead = f"{head}{accuracy}; {standing(variable)}."
    return [paragraph(lead), table(paragraph(f"{name} rests on"), header, rows)]


def _by_measurement(tag: str, sensor: Document, document: Document) -> list[str]:
    rows = [
        [
            label,
            by_sigma(sensor[value], sensor[sigma]),
            two_digits(sensor[sigma]),
            _relative(sensor[share]),
            sensor["unit"] or "",
        ]
        for label, value, sigma, share in (
            ("measured", "measured", "sigma", "relative_sigma"),
            ("reconciled", "reconciled", "reconciled_sigma", "reconciled_relative_sigma"),
        )
    ]
    if sensor["z"] is None:
        summary = ""
    else:
        summary = (
            f"Its adjustment has z = {fixed(sensor['z'], 2)} and a penalty of {fixed(sensor['penalty'], 3)}."
        )
    resting = []
    for entry in sensor["contributions"]:
        variable = document["variables"][entry["variable"]]
        resting.append(
            [
                entry["variable"],
                by_sigma(variable["value"], variable["sigma"]),
                two_digits(variable["sigma"]),
                variable["unit"] or "",
                *_figures(entry),
            ]
        )
    return [
        table(
            paragraph(f"Sensor {tag}, on {sensor['measures']}"),
            ["", ">value", ">sigma", ">relative", "unit"],
            rows,
        ),
        paragraph(f"{summary} {roles.sentence(sensor)}".strip()),
        table(
            paragraph(f"What rests on {tag}"),
            ["variable", ">value", ">sigma", "unit", ">share", ">d value", ">d sigma"],
            resting,
        ),
    ]


def _figures(entry: Document) -> list[str]:
    return [percent(entry["share"], 1), digits(entry["d_value"]), digits(entry["d_sigma"])]


def _relative(fraction: float | None) -> str:
    return "-" if fraction is None else f"{two_digits(100 * fraction)} %"
