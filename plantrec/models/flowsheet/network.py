"""What the start-up needs to know of a flowsheet's shape. It is worked out once."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Mapping
from statistics import geometric_mean, median

from plantrec.models.flowsheet.groups import Groups
from plantrec.models.flowsheet.installation import Installation
from plantrec.models.flowsheet.layout import Layout
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.thermo.algebra import is_number
from plantrec.models.thermo.fluid import LIQUID, TWO_PHASE, VAPOR

Neighbours = dict[
    str, list[tuple[str, str | None, float]]
]  # stream -> (stream, the drop or unit between, +1 if downstream)


class Network:
    def __init__(self, layout: Layout, streams: Mapping[str, Stream]) -> None:
        self.layout, self.streams, self.builder = layout, streams, layout.work.builder
        self.order = self._in_flow_order()
        equal = Groups()
        self.across_drops: Neighbours = {}
        self.across_units: Neighbours = {}
        self.constants: dict[str, float] = {}  # from written equations such as "S1.P = 5e5"
        for equation in self.builder.equations.values():
            if equation.constraint.equality and not equation.when:
                left, right = equation.constraint.expr.args[:2]
                first, second = self.builder.name_of(left), self.builder.name_of(right)
                if first and second:
                    equal.join(first, second)
                elif (first and is_number(right)) or (second and is_number(left)):
                    self.constants[str(first or second)] = right if first else left
        for site in self.order:
            for outlet in site.outlets if site.unit.uniform and site.unit.has_energy else ():
                equal.join(f"{site.name if site.unit.has_contents else site.inlets[0]}.T", f"{outlet}.T")
            for drop in site.drops:
                name = f"{site.name}.{drop.name}"
                ends = drop.upstream.name, drop.downstream.name
                if drop.name and (drop.assumed or name in self.builder.variables):
                    _link(self.across_drops, *ends, name)
            for inlets, outlets in site.sides:
                for inlet, outlet in itertools.product(inlets, outlets):
                    _link(self.across_units, inlet, outlet, site.name)
        self.equals = [names for names in equal.among(self.builder.variables) if len(names) > 1]
        for names in self.equals:
            for first, second in zip(names, names[1:], strict=False):
                if all(name.endswith(".P") and name[:-2] in streams for name in (first, second)):
                    _link(self.across_drops, first[:-2], second[:-2], None)

    def _in_flow_order(self) -> list[Installation]:
        """Each unit after those that feed it; a recycle is opened at a unit that some feed has reached."""
        streams, units = self.layout.streams, self.layout.units
        waiting = {name: sum(1 for s in site.inlets if streams[s].source) for name, site in units.items()}
        ready, order = deque(name for name, count in waiting.items() if not count), []
        while waiting:
            name = (
                ready.popleft()
                if ready
                else min(waiting, key=lambda name: waiting[name] / len(units[name].inlets))
            )
            if waiting.pop(name, None) is None:
                continue
            order.append(units[name])
            for target in (streams[outlet].target for outlet in units[name].outlets):
                if target in waiting:
                    waiting[target] -= 1
                    if not waiting[target]:
                        ready.append(target)
        return order

    def pooled(self, known: Mapping[str, float], shut: set[str]) -> dict[str, float]:
        """The known values, shared among the variables that the equations make equal."""
        values = {
            name: value
            for name, value in (self.constants | dict(known)).items()
            if name.rpartition(".")[0] not in shut
        }
        for names in self.equals:
            if found := [values[name] for name in names if name in values]:
                values.update(dict.fromkeys(names, median(found)))
        return values

    def pressures(self, anchors: Mapping[str, float], values: Mapping[str, float]) -> dict[str, float]:
        """Spread the known pressures across drops. A stretch with none lies between its neighbours."""
        found = self._across_drops(anchors, values)
        progress = True
        while progress:
            progress = False
            for name in (name for name, stream in self.streams.items() if stream.has_pressure):
                if name not in found:
                    stretch = self._across_drops({name: 1e5}, {})
                    if pressure := self._between(stretch, found, values):
                        found.update(self._across_drops({name: pressure}, values))
                        progress = True
        return found

    def _across_drops(self, anchors: Mapping[str, float], values: Mapping[str, float]) -> dict[str, float]:
        found, queue = dict(anchors), deque(anchors)
        while queue:
            name = queue.popleft()
            for other, drop, sign in self.across_drops.get(name, ()):
                if other not in found:
                    found[other] = max(found[name] - sign * values.get(drop or "", 0.0), 0.01 * found[name])
                    queue.append(other)
        return found

    def _between(
        self, stretch: Mapping[str, float], found: Mapping[str, float], values: Mapping[str, float]
    ) -> float | None:
        sides: dict[float, list[float]] = {1.0: [], -1.0: []}  # downstream, upstream
        for name in stretch:
            for other, unit, sign in self.across_units.get(name, ()):
                if other in found:
                    if ratio := values.get(f"{unit}.pressure_ratio"):
                        rises = -1 if self.builder.nodes[str(unit)] == "turbine" else 1
                        return found[other] / abs(ratio) ** (sign * rises)
                    if rise := values.get(f"{unit}.pressure_rise"):
                        return max(found[other] - sign * rise, 0.01 * found[other])
                    sides[sign].append(found[other])
        ends = [pick(sides[sign]) for sign, pick in ((1.0, max), (-1.0, min)) if sides[sign]]
        pressure = geometric_mean(ends) if ends else None
        for stream in (self.streams[name] for name in stretch if values.get(f"{name}.T", 0.0) > 100):
            if stream.fluid.has_phases and len(stream.x) <= 1 and stream.plan.phase in (LIQUID, VAPOR):
                pure = dict.fromkeys(stream.x, 1.0)
                boiling = stream.fluid.saturation_pressure(values[f"{stream.name}.T"], pure, TWO_PHASE)
                pressure = (
                    min(pressure or 1e5, 0.7 * boiling)
                    if stream.plan.phase == VAPOR
                    else max(pressure or 1e5, 1.5 * boiling)
                )
        return pressure


def _link(graph: Neighbours, upstream: str, downstream: str, drop: str | None) -> None:
    graph.setdefault(upstream, []).append((downstream, drop, 1.0))
    graph.setdefault(downstream, []).append((upstream, drop, -1.0))
