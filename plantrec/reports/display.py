"""A flowsheet's variables, which are in SI, in the units that the plant's own sensors use."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from plantrec.models.case import Plant
from plantrec.models.conversion import Conversion, conversion, has_offset

_USUAL = {"Pa": "bar", "W": "kW", "J/kg": "kJ/kg"}  # where no sensor shows a preference
_SHARED = ("kg/s", "mol/s", "m3/s", "kg", "W", "Pa")  # a sensor on any such quantity speaks for them all


def in_plant_units(document: dict[str, Any], plant: Plant) -> dict[str, Any]:
    """The document with its `variables` converted. Those that the user declared keep their units."""
    if not plant.builder.links:
        return document
    variables = document["variables"]
    votes: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for sensor in plant.sensors:
        if sensor.entry in variables and (unit := variables[sensor.entry]["unit"]):
            for kind in _kinds(sensor.entry, unit):
                # A pressure drop is never in barg.
                if kind[0] or not has_offset(sensor.unit or unit):
                    votes[kind][sensor.unit or unit] += 1
    converted = dict(variables)
    for name, variable in variables.items():
        if (unit := variable["unit"]) and name not in plant.results and name not in plant.spec.variables:
            liked = (votes[kind].most_common(1)[0][0] for kind in _kinds(name, unit) if kind in votes)
            converted[name] = _converted(variable, next(liked, _USUAL.get(unit, unit)))
    return document | {"variables": converted}


def _kinds(name: str, unit: str) -> Iterator[tuple[str, str]]:
    """From the narrowest to the widest: for FL.x.NH3, first x.NH3, and then x."""
    if rest := name.partition(".")[2]:
        yield from dict.fromkeys([(rest, unit), (rest.partition(".")[0], unit)])
    if unit in _SHARED:
        yield "", unit


@functools.cache
def _conversion(source: str, target: str) -> Conversion:
    return conversion(source, target)


def _converted(variable: dict[str, Any], unit: str) -> dict[str, Any]:
    convert = _conversion(variable["unit"], unit)
    if variable["value"] is None:
        return variable | {"unit": unit}
    return variable | {
        "unit": unit,
        "value": convert(variable["value"]),
        "sigma": variable["sigma"] and variable["sigma"] * convert.scale,
        "contributions": [
            entry | {key: entry[key] * convert.scale for key in ("d_value", "d_sigma")}
            for entry in variable["contributions"]
        ],
    }
