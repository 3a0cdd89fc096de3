"""The plant with its candidates built in, as sensors that are out of service.

That gives each its unit, its accuracy and its row as any sensor has them, and lets the solver judge any set.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantrec.errors import InputError, did_you_mean
from plantrec.models.case import Plant
from plantrec.models.parser import is_name
from plantrec.models.sections.design import CandidateSpec
from plantrec.models.sections.sensors import InstrumentSpec

MOST_CANDIDATES = 5000

# A star that cannot be a product: at an end, or beside the dot or bracket of a name.
_PATTERN = re.compile(r"^\*|\*$|\*\.(?!\d)|[^\W\d]\w*\.\*|[\[,]\*|\*\]|\?")


@dataclass(frozen=True)
class Catalogue:
    """Sensors are numbered as in `plant`: the case's own, and then the candidates."""

    plant: Plant
    installed: np.ndarray  # those in service
    candidates: np.ndarray
    replaces: Mapping[int, int]  # an upgrade -> the installed sensor
    lines: Mapping[str, list[str]]  # the tags that each line of [candidates] stands for
    priced: bool  # if no candidate has a cost, each counts as 1
    warnings: tuple[str, ...]

    def costs(self, candidates: np.ndarray) -> np.ndarray:
        return np.array([self.plant.sensors[i].cost if self.priced else 1.0 for i in candidates])

    def with_added(self, added: Iterable[int]) -> np.ndarray:
        """The sensors that are in place once these candidates are bought."""
        added = [int(i) for i in added]
        gone = [self.replaces[i] for i in added if i in self.replaces]
        return np.union1d(np.setdiff1d(self.installed, gone), added).astype(np.int64)

    def assumptions_lost(self, added: Iterable[int]) -> list[str]:
        """Equations that a flowsheet assumes only while nothing measures, as that a pressure drop is zero."""
        plant, tags = self.plant, {self.plant.tags[i] for i in added}
        if not (plant.builder.links and tags):
            return []
        built = Plant(dataclasses.replace(plant.source, offered=plant.source.offered - tags))
        return [name for name in plant.builder.equations if name not in built.builder.equations]


def is_pattern(text: str) -> bool:
    return _PATTERN.search(text.strip()) is not None


def matches(pattern: str, names: Iterable[str]) -> dict[str, str]:
    """The names that fit, each with what the wildcards stood for. Brackets are literal, as in F[*]."""
    parts = [{"*": "(.*)", "?": "(.)"}.get(c, re.escape(c)) for c in re.sub(r"\*+", "*", pattern.strip())]
    if parts.count("(.*)") > 4:
        raise InputError(f'The pattern "{pattern}" has more than four stars. Use fewer, or list the names.')
    expression = re.compile("".join(parts))
    return {name: ".".join(found.groups()) or name for name in names if (found := expression.fullmatch(name))}


def selected(patterns: str | Sequence[str], names: Sequence[str], place: str, kind: str) -> dict[str, str]:
    """As `matches`, for several names or patterns, each of which must find something."""
    known = set(names)
    found: dict[str, str] = {}
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        fitting = {pattern: pattern} if pattern in known else matches(pattern, names)
        if not fitting:
            raise InputError(f'{place}: no {kind} matches "{pattern}".{did_you_mean(pattern, names)}')
        found |= fitting
    return found


def catalogue_of(plant: Plant, candidates: Mapping[str, CandidateSpec], rebuild: bool = False) -> Catalogue:
    """`rebuild` asks for a copy even without candidates, for a caller that will add quantities to it."""
    place = plant.source.place
    offered: dict[str, dict[str, Any]] = {}
    replaced: dict[str, int] = {}
    lines: dict[str, list[str]] = {line: [] for line in candidates}
    names = list(plant.builder.names())
    for line, spec in candidates.items():
        for tag, keys, old in _expanded(plant, names, line, spec):
            if tag in offered or tag in plant.positions:
                raise InputError(
                    f'{place}, candidate "{line}": the tag "{tag}" is taken. Give it a tag of its own, with '
                    'measures = "..." for a second sensor or replaces = "..." for an upgrade.'
                )
            offered[tag] = keys | {"in_service": False}
            lines[line].append(tag)
            if old is not None:
                replaced[tag] = old
    if len(offered) > MOST_CANDIDATES:
        raise InputError(
            f"{place}: there are {len(offered):,} candidates, and the limit is {MOST_CANDIDATES:,}. "
            "Narrow the patterns, or design one part of the plant at a time."
        )
    built = _rebuilt(plant, offered) if offered or rebuild else plant
    free = [line for line, spec in candidates.items() if "cost" not in spec.model_fields_set]
    priced = len(free) < len(candidates)
    warnings = [f'Candidate "{line}" has no cost, so it is taken to be free.' for line in free if priced]
    return Catalogue(
        built,
        np.flatnonzero([sensor.in_service for sensor in built.sensors]),
        np.arange(len(plant.sensors), len(built.sensors)),
        {built.positions[tag]: old for tag, old in replaced.items()},
        lines,
        priced,
        tuple(warnings),
    )


def _expanded(
    plant: Plant, names: list[str], line: str, spec: CandidateSpec
) -> Iterator[tuple[str, dict[str, Any], int | None]]:
    """The tag, the keys and the replaced sensor of each candidate that one line stands for."""
    place = f'{plant.source.place}, candidate "{line}"'
    keys = spec.model_dump(include=set(InstrumentSpec.model_fields), exclude_unset=True)
    each = spec.measures if spec.each is None and is_pattern(spec.measures or "") else spec.each
    if spec.each is not None and spec.measures is not None:
        raise InputError(f"{place}: it has both each and measures. Give one.")
    if spec.replaces is not None:
        if each is not None or spec.copies > 1:
            raise InputError(f"{place}: an upgrade takes the place of one sensor. Leave out each and copies.")
        yield from _upgrades(plant, line, spec, keys, place)
        return
    if each is None:
        measures = (spec.measures or line).strip()
        # A sensor declares the variable that it names, but a candidate's misspelling must not.
        plain = is_name(measures) or spec.measures is None
        if plain and not plant.builder.links and "[" not in measures and measures not in names:
            hint = did_you_mean(measures, names) or ' Say what it measures, with measures = "...".'
            raise InputError(f'{place}: the model has no "{measures}".{hint}')
        if spec.exclude:
            raise InputError(f'{place}: exclude needs a pattern to take from, such as each = "F*".')
        points = {line: measures}
    else:
        excluded = selected(spec.exclude, names, place, "variable")
        found = selected(each, names, place, "variable")
        points = _tagged(line, {name: part for name, part in found.items() if name not in excluded})
    for tag, measures in points.items():
        for copy in range(1, spec.copies + 1):
            yield tag if copy == 1 else f"{tag}#{copy}", keys | {"measures": measures}, None


def _upgrades(
    plant: Plant, line: str, spec: CandidateSpec, keys: dict[str, Any], place: str
) -> Iterator[tuple[str, dict[str, Any], int | None]]:
    assert spec.replaces is not None
    found = selected(spec.replaces, plant.tags, place, "sensor")
    excluded = selected(spec.exclude, plant.tags, place, "sensor")
    single = spec.replaces in plant.positions
    tags = (
        {line: spec.replaces}
        if single
        else _tagged(line, {t: p for t, p in found.items() if t not in excluded})
    )
    for tag, old in tags.items():
        sensor, position = plant.spec.sensors[old], plant.positions[old]
        inherited: dict[str, object] = {"measures": sensor.measures or old}
        if spec.measures is None:
            inherited |= sensor.model_dump(include={"unit", "expression_unit"}, exclude_none=True)
            if sensor.span and spec.unit in (None, sensor.unit):
                inherited |= {"span": sensor.span}
        elif is_name(spec.measures) and not plant.builder.links and not plant.builder.find(spec.measures):
            hint = did_you_mean(spec.measures, plant.builder.names())
            raise InputError(f'{place}: the model has no "{spec.measures}".{hint}')
        yield tag, inherited | keys, position if sensor.in_service else None


def _tagged(line: str, found: Mapping[str, str]) -> dict[str, str]:
    """A star in the tag takes what the pattern's star stood for. Other tags are followed by the name."""
    parts = list(found.values())
    if "*" in line and len(set(parts)) == len(parts):
        return {line.replace("*", part): name for name, part in found.items()}
    return {line.replace("*", name) if "*" in line else f"{line}:{name}": name for name in found}


def _rebuilt(plant: Plant, offered: Mapping[str, Mapping[str, Any]]) -> Plant:
    sections = dict(plant.source.sections)
    sections["sensors"] = {**sections.get("sensors", {}), **offered}
    try:
        built = Plant(dataclasses.replace(plant.source, sections=sections, offered=frozenset(offered)))
    except InputError as error:
        raise InputError(str(error).replace(', sensor "', ', candidate "', 1)) from None
    # A candidate declares nothing, so the doubt about an undeclared variable is not about it.
    further = [text for text in built.builder.warnings if text not in plant.builder.warnings]
    built.builder.warnings[:] = plant.builder.warnings + [
        text.replace(', sensor "', ', candidate "', 1) for text in further if "is not declared" not in text
    ]
    known = set(plant.builder.names())
    for sensor in built.sensors[len(plant.sensors) :]:
        name = sensor.measures
        if is_name(name) and name not in known and "." not in name and "[" not in name:
            raise InputError(
                f'{plant.source.place}, candidate "{sensor.tag}": the model has no "{name}".'
                + did_you_mean(name, known)
            )
    return built
