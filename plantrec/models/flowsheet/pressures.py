"""Pressure drops. A drop is taken as zero only where nothing else determines one of its two pressures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from plantrec.errors import listing
from plantrec.models.flowsheet.groups import Groups
from plantrec.models.flowsheet.installation import Installation
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.unit import Equation, Figure, PressureDrop
from plantrec.models.flowsheet.workspace import Workspace
from plantrec.models.thermo.algebra import variables_in
from plantrec.models.thermo.fluid import SATURATED


def _is_anchor(stream: Stream) -> bool:
    boils = stream.plan.phase in SATURATED and stream.plan.has_thermometer and stream.fluid.has_phases
    given = stream.plan.given.P is not None or f"{stream.name}.P" in stream.work.context.measured
    return given or (boils and len(stream.x) <= 1)


def settle_pressures(sites: Iterable[Installation], streams: Mapping[str, Stream], work: Workspace) -> None:
    with_pressure = {f"{name}.P": stream for name, stream in streams.items() if stream.has_pressure}
    if not with_pressure:
        return
    groups, anchors = Groups(), {stream.name for stream in with_pressure.values() if _is_anchor(stream)}
    for relation in work.context.relations:
        # A written equation gives the one pressure that it names, or ties two together.
        named = sorted(with_pressure[name].name for name in relation if name in with_pressure)
        if len(named) == 2:
            groups.join(*named)
        else:
            anchors.update(named)
    open_drops: list[tuple[Installation, PressureDrop]] = []
    for site in sites:
        for equation in site.equations.values():
            # An equation among pressures and known values, such as a fixed pressure ratio, ties them.
            names = [work.builder.name_of(v) or "" for v in variables_in(equation.relation)]
            tied = [with_pressure[name].name for name in names if name in with_pressure]
            others = (name for name in names if name not in with_pressure)
            if len(tied) == 2 and all(name in site.variables for name in others):
                groups.join(*tied)
        for drop in site.drops:
            ends = drop.upstream.name, drop.downstream.name
            if drop.name and site.asks_for(drop.name):
                site.add_figure(_figure(drop))
                if work.is_free(site.given(drop.name)) and not work.wanted(f"{site.name}.{drop.name}"):
                    anchors.add(drop.downstream.name)
                else:
                    groups.join(*ends)
            else:
                open_drops.append((site, drop))
    anchored = {groups.leader(name) for name in anchors}
    assumed = set()
    # First along the main path of each unit, then back into side inlets, and only then out of them.
    for stage in range(3):
        for position, (site, drop) in enumerate(open_drops):
            first, second = groups.leader(drop.upstream.name), groups.leader(drop.downstream.name)
            waits = drop.name is None and (stage == 0 or (stage == 1 and first in anchored))
            if drop.assumed and not waits and first != second and not {first, second} <= anchored:
                groups.join(*((second, first) if second in anchored else (first, second)))
                assumed.add(position)
                text = (
                    f"{drop.downstream.name}.P = {drop.upstream.name}.P, assumed, as nothing else gives both"
                )
                key = f"no_drop.{drop.upstream.name}.{drop.downstream.name}"
                site.add_equation(Equation(key, drop.downstream.P == drop.upstream.P, text))
    for position, (site, drop) in enumerate(open_drops):
        if drop.name:
            site.add_figure(_figure(drop, shown=position not in assumed and not drop.assumed))
    unknown = []
    for names in groups.among(stream.name for stream in with_pressure.values()):
        stream = streams[names[0]]
        if groups.leader(stream.name) not in anchored:
            if stream.fluid.pressure:
                stream.P.fix(stream.fluid.pressure, skip_validation=True)
            elif stream.fluid.has_phases:
                unknown += names
    if unknown:
        work.builder.warnings.append(
            f"Nothing gives the pressure of {listing(unknown)}, on which the enthalpy depends. "
            "Give P in [streams], add a sensor, or set a default pressure in [flowsheet]."
        )


def _figure(drop: PressureDrop, shown: bool = True) -> Figure:
    return Figure(drop.name or "", drop.upstream.P - drop.downstream.P, "Pa", shown=shown)
