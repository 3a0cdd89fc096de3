"""From the tables of a case to the variables and equations of its flowsheet."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from plantrec.errors import InputError, did_you_mean
from plantrec.models.builder import Link, ModelBuilder
from plantrec.models.context import Context
from plantrec.models.flowsheet.fluids import Fluids
from plantrec.models.flowsheet.groups import Groups
from plantrec.models.flowsheet.layout import Layout
from plantrec.models.flowsheet.planning import plan_streams
from plantrec.models.flowsheet.pressures import settle_pressures
from plantrec.models.flowsheet.sections import FlowsheetSection
from plantrec.models.flowsheet.startup import Startup
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.workspace import Workspace
from plantrec.models.schema import validate


def build_flowsheet(builder: ModelBuilder, sections: Mapping[str, Any], context: Context) -> None:
    work = Workspace(builder, context)
    settings = validate(FlowsheetSection, sections.get("flowsheet") or {}, f"{context.place}, flowsheet")
    layout = Layout(sections.get("units") or {}, sections.get("streams") or {}, settings.streams, work)
    if not layout.units:
        raise InputError(
            f"{context.place}: the flowsheet has no unit. Add [units.NAME] tables, or a table of streams."
        )
    plan_streams(layout, Fluids(settings, sections.get("components") or {}, work), settings.balances)
    compositions = Groups()
    streams = {name: Stream(plan, work, compositions) for name, plan in layout.streams.items()}
    for name, site in layout.units.items():
        builder.nodes[name] = site.kind
        site.build(streams)
    settle_pressures(layout.units.values(), streams, work)
    for name, stream in streams.items():
        stream.close()
        if settings.balances is None:  # with a level chosen, keys for the higher levels may rest
            _refuse_unused(stream)
        if stream.plan.flowing:
            builder.links.append(Link(name, stream.plan.source, stream.plan.target, stream.properties))
    startup = Startup(layout, streams)
    builder.starters.append(startup.start)
    if startup.states or startup.checking or startup.one_way:
        builder.inspectors.append(startup.inspect)


def _refuse_unused(stream: Stream) -> None:
    for key in stream.unused:
        hint = did_you_mean(key, stream.variables) if "." in key else ""
        hint = hint or (
            " It needs the components, the assays or a thermo model in [flowsheet], and a unit "
            "that balances them."
        )
        raise InputError(f'{stream.work.context.place}, stream "{stream.name}": it has no "{key}".{hint}')
