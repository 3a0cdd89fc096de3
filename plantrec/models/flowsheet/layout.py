"""The units and how streams join them, from [units], [streams] and a table of streams."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.models.flowsheet.installation import Installation
from plantrec.models.flowsheet.sections import StreamSection
from plantrec.models.flowsheet.stream import StreamPlan
from plantrec.models.flowsheet.unit import Unit, keys_of
from plantrec.models.flowsheet.units import TYPES
from plantrec.models.flowsheet.workspace import Workspace
from plantrec.models.schema import validate

_CONTENTS_KEYS = ("T", "P", "phase", "density", "fluid")


def _unit(entry: Any, place: str) -> Unit:
    if not isinstance(entry, Unit):
        if not isinstance(entry, Mapping):
            raise InputError(f'{place}: expected a table, like {{ type = "node", in = ["A"], out = ["B"] }}.')
        keys = dict(entry)
        kind = keys.pop("type", None)
        if kind is None:
            raise InputError(
                f'{place}: the key "type" is missing. The types are {listing(sorted(TYPES), most=30)}.'
            )
        if not (isinstance(kind, type) and issubclass(kind, Unit)):
            name = str(kind).lower().replace("_", "-").replace(" ", "-")
            if name not in TYPES:
                hint = did_you_mean(name, TYPES) or f" The types are {listing(sorted(TYPES), most=30)}."
                raise InputError(f'{place}: unknown type "{kind}".{hint}')
            kind = TYPES[name]
        known = ["type", "in", "out", *keys_of(kind)]
        for key in (key for key in keys if key not in known):
            for side, ports in (("in", kind.inlet_ports), ("out", kind.outlet_ports)):
                if key in (names := [port.rstrip("*?") for port in ports]):
                    example = ", ".join(f'{name} = "..."' for name in names)
                    raise InputError(f'{place}: "{key}" is a port. Write {side} = {{ {example} }}.')
            hint = did_you_mean(str(key), known) or f" The keys here are {listing(known, most=30)}."
            raise InputError(f'{place}: unknown key "{key}".{hint}')
        entry = kind(keys.pop("in", ()), keys.pop("out", ()), **keys)
    if any(isinstance(value, dataclasses.Field) for value in vars(type(entry)).values()):
        raise InputError(f"{place}: put @dataclass(frozen=True) above the class {type(entry).__name__}.")
    return entry


def _stream_names(given: Any, place: str) -> list[str]:
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not all(
        isinstance(name, str | int) and not isinstance(name, bool) and str(name).strip() for name in names
    ):
        raise InputError(f'{place}: expected names of streams, like ["F1", "F2"], not {given!r}.')
    return [str(name) for name in names]


def _assign(
    ports: tuple[str, ...], given: Any, extra: list[str], key: str, kind: str, place: str
) -> dict[str, list[str]]:
    """The streams at each port: by name from a table, or in order from a list."""
    names = [port.rstrip("*?") for port in ports]
    if isinstance(given, Mapping):
        for port in given.keys() - names:
            raise InputError(f'{place}: a {kind} has no port "{port}" in "{key}". It has {listing(names)}.')
        found = {name: _stream_names(given.get(name, []), f"{place}, {key}") for name in names}
        left = [stream for stream in extra if not any(stream in port for port in found.values())]
    else:
        found, left = {name: [] for name in names}, _stream_names(given, f"{place}, {key}")
        left += [stream for stream in extra if stream not in left]
    for port, name in zip(ports, names, strict=True):
        taken = len(left) if port.endswith("*") else 0 if found[name] else 1
        found[name], left = found[name] + left[:taken], left[taken:]
        if not found[name] and not port.endswith(("?", "**")):
            what = name.removesuffix("s").replace("_", " ")
            advice = (
                f'List {listing(names)} in "{key}", in that order'
                if len(names) > 1
                else f'Name its stream in "{key}"'
            )
            if extra or kind == "node":
                advice += (
                    ", or check the spelling of the unit; a feed has an empty from, and a product an empty to"
                )
            raise InputError(f"{place}: this {kind} lacks its {what}. {advice}.")
        if len(found[name]) > 1 and not port.endswith("*"):
            left = found[name][1:] + left
    if left:
        raise InputError(
            f'{place}: "{key}" of a {kind} takes only {listing(names)}, so "{left[0]}" has no port.'
        )
    return found


class Layout:
    def __init__(self, units: Any, streams: Any, table: str | None, work: Workspace) -> None:
        self.work, self.place = work, work.context.place
        self.streams: dict[str, StreamPlan] = {}
        self.units: dict[str, Installation] = {}
        self._blank = StreamSection()
        if isinstance(streams, str):
            table, streams = streams, {}
        for key, section in (("units", units), ("streams", streams)):
            if not isinstance(section, Mapping):
                raise InputError(f"{self.place}, {key}: expected tables named like [{key}.NAME].")
        if table:
            self._read_table(table, {str(name): entry for name, entry in units.items()})
        for name, entry in streams.items():
            plan = self._plan(str(name))
            plan.given = validate(StreamSection, entry, f'{self.place}, stream "{name}"')
            for end in ("source", "target"):
                self._connect(plan, end, getattr(plan.given, end), self.place)
        drawn: dict[str, tuple[list[str], list[str]]] = {}
        for plan in self.streams.values():
            for position, unit in enumerate((plan.target, plan.source)):
                if unit:
                    drawn.setdefault(unit, ([], []))[position].append(plan.name)
        declared = {str(name): _unit(entry, f'{self.place}, unit "{name}"') for name, entry in units.items()}
        node = TYPES["node"]()
        for name in {**declared, **drawn}:
            self._install(name, declared.get(name, node), *drawn.get(name, ([], [])))
        self._check()

    def _plan(self, name: str) -> StreamPlan:
        if name not in self.streams:
            self.streams[name] = StreamPlan(name, self._blank)
        return self.streams[name]

    def _read_table(self, file: str, declared: Mapping[str, Any]) -> None:
        from plantrec.readings.cells import fold
        from plantrec.readings.records import read_records

        context = self.work.context
        records = read_records(
            context.folder / file,
            required=["name", "from", "to"],
            optional=[],
            numeric=[],
            options=context.table_options,
            sheet="streams",
            warnings=self.work.builder.warnings,
        )
        spellings = {fold(name): name for name in declared}
        for record in records:
            name, source, target = (
                str(record.cells.get(key) or "").strip() for key in ("name", "from", "to")
            )
            source, target = (
                end if end in declared else spellings.setdefault(fold(end), end) for end in (source, target)
            )
            if not name or name in self.streams:
                raise InputError(
                    f"{record.place}: "
                    + (f'the stream "{name}" is listed twice.' if name else "the stream has no name.")
                )
            if not source and not target:
                raise InputError(f'{record.place}: the stream "{name}" has neither a from nor a to.')
            self._connect(self._plan(name), "source", source, record.place)
            self._connect(self._plan(name), "target", target, record.place)

    def _connect(self, plan: StreamPlan, end: str, unit: str | None, place: str) -> None:
        if not unit:
            return
        other = getattr(plan, end)
        if other not in (None, unit):
            verb, fix = ("leaves", "mixer") if end == "source" else ("enters", "splitter")
            raise InputError(
                f'{place}: the stream "{plan.name}" is connected twice: it {verb} both "{other}" '
                f'and "{unit}". '
                f"Give each its own stream, with a {fix} if they meet."
            )
        setattr(plan, end, unit)
        if plan.source == plan.target:
            raise InputError(
                f'{place}: the stream "{plan.name}" both leaves and enters "{unit}". Rename one end.'
            )

    def _install(self, name: str, unit: Unit, entering: list[str], leaving: list[str]) -> None:
        place = f'{self.place}, unit "{name}"'
        kind = next((key for key, known in TYPES.items() if known is type(unit)), type(unit).__name__.lower())
        inlets = _assign(unit.inlet_ports, unit.ins, entering, "in", kind, place)
        outlets = _assign(unit.outlet_ports, unit.outs, leaving, "out", kind, place)
        for end, ports in (("target", inlets), ("source", outlets)):
            seen = set()
            for stream in (stream for port in ports.values() for stream in port):
                if stream in seen:
                    raise InputError(f'{place}: the stream "{stream}" is connected twice. List it once.')
                seen.add(stream)
                self._connect(self._plan(stream), end, name, self.place)
        if not any(inlets.values()) and not any(outlets.values()):
            raise InputError(f'{place}: it has no stream. Name them in "in" and "out".')
        self.units[name] = Installation(name, kind, unit, inlets, outlets, self.work)

    def _check(self) -> None:
        for name, plan in self.streams.items():
            if name in self.units:
                raise InputError(f'{self.place}: "{name}" names both a unit and a stream. Rename one.')
            if not plan.source and not plan.target:
                joined = [other.name for other in self.streams.values() if other.source or other.target]
                hint = did_you_mean(name, joined) or ' Name it in a unit\'s "in" or "out".'
                raise InputError(f'{self.place}: no unit is connected to the stream "{name}".{hint}')
        for name, site in self.units.items():
            if site.unit.has_contents:
                keys = {
                    key: value
                    for key in _CONTENTS_KEYS
                    if (value := getattr(site.unit, key, None)) is not None
                }
                self.streams[name] = StreamPlan(
                    name, validate(StreamSection, keys, site.place), flowing=False
                )
