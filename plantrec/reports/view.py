"""A result as the page and the workbook show it: in the plant's units, by stream, with its suspects."""

from __future__ import annotations

import functools
from collections import defaultdict
from statistics import NormalDist

from plantrec.models.builder import Link
from plantrec.reports.display import in_plant_units
from plantrec.reports.document import ALL_CONTRIBUTIONS, Document, contributions
from plantrec.reports.rounding import by_sigma, percent, plus_minus
from plantrec.solver import sensitivity
from plantrec.solver.solution import Solution

LIKELY = 0.5  # the chance from which a fault is marked, whatever the serial test says
EXPLAINED = 100  # sensors of a large plant whose variables get their contributions

_PROPERTIES = {"T": "temperature", "P": "pressure", "h": "enthalpy"}


class View:
    def __init__(self, document: Document, solution: Solution) -> None:
        self.document, self.solution = document, solution
        self.plant = solution.model.plant
        self.variables: Document = in_plant_units(_explained(document, solution), self.plant)["variables"]
        self.sensors: Document = document["sensors"]
        self.suspects = suspected(document)
        confidence = document["global_test"]["confidence"]
        self.level = f"{100 * confidence:g} %"
        self._coverage = NormalDist().inv_cdf((1 + confidence) / 2)

    @functools.cached_property
    def tags_on(self) -> dict[str, list[str]]:
        """By variable; empty for one with no sensor."""
        found = defaultdict(list)
        for sensor in self.plant.sensors:
            found[sensor.entry].append(sensor.tag)
        return found

    def suspects_on(self, name: str) -> list[str]:
        return [tag for tag in self.tags_on[name] if tag in self.suspects]

    def trouble(self, name: str) -> tuple[bool, float]:
        """Orders variables by their worst sensor: whether it is a suspect, and then its adjustment."""
        found = ((tag in self.suspects, abs(self.sensors[tag]["z"] or 0)) for tag in self.tags_on[name])
        return max(found, default=(False, 0.0))

    def interval(self, name: str) -> tuple[float, float] | tuple[None, None]:
        """At the confidence of the global test."""
        value, sigma = self.variables[name]["value"], self.variables[name]["sigma"]
        return (value - self._coverage * sigma, value + self._coverage * sigma) if sigma else (None, None)

    def interval_text(self, name: str) -> str:
        ends = [
            by_sigma(end, self.variables[name]["sigma"]) for end in self.interval(name) if end is not None
        ]
        return f"{self.level} interval {ends[0]} to {ends[1]}" if ends else ""

    def stream_columns(self) -> dict[tuple[str, str], dict[str, str]]:
        """By property and unit, flows first: each stream's variable."""
        columns: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for link in self.plant.builder.links:
            for key, name in link.properties.items():
                if name in self.variables:
                    heading = _PROPERTIES.get(key) or key.replace("_flow", " flow").replace(
                        "_fraction", " fraction"
                    )
                    columns[heading, self.variables[name]["unit"] or ""][link.name] = name
        first = ["mass flow", "molar flow", "temperature", "pressure"]
        return dict(
            sorted(columns.items(), key=lambda c: first.index(c[0][0]) if c[0][0] in first else len(first))
        )

    def flow_of(self, link: Link) -> str | None:
        names = (link.properties.get(key) for key in ("mass_flow", "molar_flow", *link.properties))
        return next((name for name in names if name in self.variables), None)


def suspected(document: Document) -> set[str]:
    """The tags that the serial test accuses, that were eliminated or relaxed, or that are likely faulty."""
    tags = {tag for suspect in document["suspects"] for tag in suspect["tags"]}
    wrong = bool(tags) or document["gross_errors"]["first"]["passed"] is False
    return tags | {
        tag
        for tag, sensor in document["sensors"].items()
        if sensor["state"] in ("eliminated", "relaxed")
        or (wrong and (sensor["fault_probability"] or 0) > LIKELY)
    }


def worst_first(document: Document) -> list[str]:
    """The tags: suspects first, and then by the size of the adjustment."""
    sensors, suspects = document["sensors"], suspected(document)
    return sorted(sensors, key=lambda tag: (tag not in suspects, -abs(sensors[tag]["z"] or 0)))


def _explained(document: Document, solution: Solution) -> Document:
    """A large plant's document lacks most contributions. Add those that a reader will look for first."""
    variables, model = dict(document["variables"]), solution.model
    if len(variables) <= ALL_CONTRIBUTIONS:
        return document
    entries = model.sensor_entries[[model.plant.positions[tag] for tag in worst_first(document)[:EXPLAINED]]]
    for entry, found in zip(entries, sensitivity.by_variable(solution, entries), strict=True):
        if (name := model.names[entry]) in variables:
            variables[name] = variables[name] | {
                "contributions": contributions(found, "tag", model.plant.tags)
            }
    return document | {"variables": variables}


def tone(document: Document) -> str:
    """Green only if the readings were checked, fit, and none is suspected."""
    passed = document["global_test"]["passed"]
    if passed is False:
        return "bad"
    return "good" if passed and not suspected(document) else "warn"


def estimate(variable: Document, with_unit: bool = True) -> str:
    if variable["value"] is None:
        return "unknown"
    unit = variable["unit"] if with_unit and variable["unit"] != "-" else None
    if variable["sigma"]:
        return plus_minus(variable["value"], variable["sigma"], unit)
    return f"{by_sigma(variable['value'], None)} {unit or ''}".rstrip()


def rests_on(variable: Document, most: int = 3) -> str:
    return ", ".join(
        f"{entry['tag']} ({percent(entry['share'])})" for entry in variable["contributions"][:most]
    )
