"""What the start-up needs to know of a flowsheet's shape. It is worked out once."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from statistics import median

from plantrec.models.flowsheet.groups import Groups
from plantrec.models.flowsheet.installation import Installation
from plantrec.models.flowsheet.layout import Layout
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.thermo.algebra import is_number

Neighbours = dict[str, list[tuple[str, str | None, float]]]  # stream -> (stream, drop's name, its sign)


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
                if drop.assumed or name in self.builder.variables:
                    _link(self.across_drops, drop.upstream.name, drop.downstream.name, name)
            for inlets, outlets in site.sides:
                first, *others = (*inlets, *outlets, *([site.name] if site.unit.has_contents else []))
                for other in others:
                    _link(self.across_units, first, other, None)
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

    def pressures(self, anchors: dict[str, float], values: Mapping[str, float]) -> dict[str, float]:
        """Spread known pressures across drops first, and across machines and valves only then."""
        found = dict(anchors)
        for graphs in ([self.across_drops], [self.across_drops, self.across_units]):
            queue = deque(found)
            while queue:
                name = queue.popleft()
                for other, drop, sign in (link for graph in graphs for link in graph.get(name, ())):
                    if other not in found:
                        found[other] = max(
                            found[name] - sign * values.get(drop or "", 0.0), 0.01 * found[name]
                        )
                        queue.append(other)
        return found


def _link(graph: Neighbours, upstream: str, downstream: str, drop: str | None) -> None:
    graph.setdefault(upstream, []).append((downstream, drop, 1.0))
    graph.setdefault(downstream, []).append((upstream, drop, -1.0))
