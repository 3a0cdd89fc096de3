"""What follows for each stream from the layout: its fluid, level, species and phase."""

from __future__ import annotations

from plantrec.errors import InputError, listing
from plantrec.models.flowsheet.fluids import MAIN, Fluids, check_names
from plantrec.models.flowsheet.groups import Groups
from plantrec.models.flowsheet.layout import Layout
from plantrec.models.flowsheet.presence import species_present
from plantrec.models.flowsheet.sections import Level, level_named
from plantrec.models.flowsheet.stream import DENSITY_KEYS, STATE_KEYS, StreamPlan
from plantrec.models.flowsheet.units.machines import Machine, Pump
from plantrec.models.flowsheet.workspace import Workspace
from plantrec.models.thermo.constant_cp import ConstantCp
from plantrec.models.thermo.fluid import (
    LIQUID,
    SATURATED_LIQUID,
    SATURATED_VAPOR,
    TWO_PHASE,
    VAPOR,
    Fluid,
    phase_named,
)

_PLAIN = {SATURATED_LIQUID: LIQUID, SATURATED_VAPOR: VAPOR}
_NEEDS = {
    Level.ASSAYS: 'assays = ["Cu", "Zn"]',
    Level.COMPOSITION: 'components = ["H2", "N2"]',
    Level.ENERGY: "a thermo model or a cp",
}


def plan_streams(layout: Layout, fluids: Fluids, balances: str | None) -> None:
    circuits = _assign_fluids(layout, fluids)
    _assign_levels(layout, balances)
    for circuit in circuits:
        _assign_states(layout, circuit)
    for site in layout.units.values():
        if site.level >= Level.COMPOSITION:
            site.reactions = site.unit.stoichiometry()
        if not site.in_service():
            for name in (*site.inlets, *site.outlets):
                layout.streams[name].shut = True
    for name, plan in layout.streams.items():
        given, fluid, place = plan.given, plan.fluid, f'{layout.place}, stream "{name}"'
        check_names(
            [*(given.components or ()), *given.absent, *given.x], fluid.components, "component", place
        )
        check_names(given.w, [*fluid.components, *fluid.assays], "assay or component", place)
    allowed = {
        name: _allowed(plan, layout.work)
        for name, plan in layout.streams.items()
        if plan.level >= Level.COMPOSITION and plan.fluid.components
    }
    for name, present in species_present(layout, allowed).items():
        plan = layout.streams[name]
        if not present:
            raise InputError(
                f'{layout.place}, stream "{name}": none of its components can reach it. Check '
                '"components" and "absent".'
            )
        plan.present = tuple(c for c in plan.fluid.components if c in present)
        for c in allowed[name] - present:
            if any(layout.work.is_fixed(table.get(c)) for table in (plan.given.x, plan.given.w)):
                raise InputError(
                    f'{layout.place}, stream "{name}": it is given some {c}, but no feed or '
                    "reaction brings any."
                )
    _assign_phases(layout)


def _asks_for(plan: StreamPlan, keys: tuple[str, ...], work: Workspace) -> bool:
    return any(
        getattr(plan.given, key, None) is not None or work.wanted(f"{plan.name}.{key}") for key in keys
    )


def _assign_fluids(layout: Layout, fluids: Fluids) -> list[list[StreamPlan]]:
    """A fluid that is named on one stream fills every stream that can mix with it."""
    joined = Groups()
    for site in layout.units.values():
        for inlets, outlets in site.sides:
            first, *others = (*inlets, *outlets, *([site.name] if site.unit.has_contents else []))
            for other in others:
                joined.join(first, other)
    circuits = [[layout.streams[name] for name in names] for names in joined.among(layout.streams)]
    for circuit in circuits:
        named = {plan.given.fluid: plan.name for plan in circuit if plan.given.fluid}
        for fluid, stream in named.items():
            check_names([fluid], fluids.sections, "fluid", f'{layout.place}, stream "{stream}"')
        if len(named) > 1:
            clash = listing(f"{stream} ({fluid})" for fluid, stream in named.items())
            raise InputError(
                f"{layout.place}: the streams {clash} can mix, so they need one fluid, with all "
                "their components."
            )
        for plan in circuit:
            plan.fluid = fluids[next(iter(named), MAIN)]
    return circuits


def _supports(fluid: Fluid, level: Level) -> bool:
    return bool((True, fluid.assays, fluid.components, fluid.has_properties)[level])


def _assign_levels(layout: Layout, balances: str | None) -> None:
    """A unit balances all that its fluids define, unless it or the flowsheet says less."""
    streams, parameters = layout.streams, layout.work.context.parameters
    every_fluid = {plan.fluid for plan in streams.values()}
    for site in layout.units.values():
        own = [streams[name].fluid for name in (*site.inlets, *site.outlets)]
        site.fluid = own[0]
        site.level = Level.ENERGY if all(fluid.has_properties for fluid in own) else Level.COMPOSITION
        if (text := site.unit.balances or balances) is not None:
            place = site.place if site.unit.balances else f"{layout.place}, flowsheet"
            level = level_named(parameters.get(str(text), text), place)
            possible = any(_supports(fluid, level) for fluid in (own if site.unit.balances else every_fluid))
            if not possible or (site.unit.balances and level > site.level):
                raise InputError(
                    f'{place}: balances = "{level.name.lower()}" needs {_NEEDS[level]} in [flowsheet].'
                )
            site.level, site.level_is_chosen = min(level, site.level), level <= site.level
        for name in (*site.inlets, *site.outlets, *([site.name] if site.unit.has_contents else [])):
            streams[name].level = max(streams[name].level, site.level)


def _assign_states(layout: Layout, circuit: list[StreamPlan]) -> None:
    work, fluid = layout.work, circuit[0].fluid
    if not fluid.has_properties:
        return
    sites = [layout.units[plan.source] for plan in circuit if plan.source]
    if isinstance(fluid, ConstantCp) and any(isinstance(site.unit, Pump) for site in sites):
        fluid.pumped = True
    has_pressure = (
        fluid.needs_pressure
        or any(_asks_for(plan, ("P",), work) for plan in circuit)
        or any(isinstance(site.unit, Machine) or site.asks_for("pressure_drop") for site in sites)
    )
    for plan in circuit:
        # Without an energy balance, T and P still give the density that a volumetric meter needs.
        keys = STATE_KEYS + (DENSITY_KEYS if fluid.needs_pressure and plan.given.density is None else ())
        describable = plan.level >= Level.COMPOSITION or not fluid.components
        plan.has_state = plan.level == Level.ENERGY or (describable and _asks_for(plan, keys, work))
        plan.has_pressure = plan.has_state and has_pressure


def _allowed(plan: StreamPlan, work: Workspace) -> set[str]:
    """The species that the stream's own keys leave possible."""
    given, components, place = (
        plan.given,
        plan.fluid.components,
        f'{work.context.place}, stream "{plan.name}"',
    )
    allowed = set(components if given.components is None else given.components) - set(given.absent)
    for key, table in (("x", given.x), ("w", given.w)):
        fixed = {
            name: work.number(value, f"{plan.name}.{key}.{name}", "mol/mol" if key == "x" else "kg/kg")
            for name, value in table.items()
            if name in components and work.is_fixed(value)
        }
        for name in fixed.keys() - allowed:
            if fixed[name]:
                raise InputError(f"{place}: {name} is both absent and given a fraction. Remove one.")
        total = sum(fixed.values())
        if total > 1 + 1e-9 or (allowed <= fixed.keys() and fixed and total < 1 - 1e-9):
            raise InputError(
                f"{place}: the fractions in {key} add up to {total:.9g}, not 1. Correct them, or "
                "leave one out."
            )
        allowed -= {name for name, value in fixed.items() if value == 0}
        if total > 1 - 1e-9:
            allowed &= fixed.keys()
    return allowed


def _assign_phases(layout: Layout) -> None:
    """The user's word comes first, then the unit that a stream leaves, then the one that it enters."""
    streams, work = layout.streams, layout.work
    alike = Groups()
    for site in layout.units.values():
        if site.unit.uniform and site.level == Level.ENERGY:
            for outlet in site.outlets:
                alike.join(site.name if site.unit.has_contents else site.inlets[0], outlet)
    for plan in streams.values():
        if plan.given.phase is not None:
            try:
                plan.phase = phase_named(str(work.context.parameters.get(plan.given.phase, plan.given.phase)))
            except InputError as error:
                raise InputError(f'{layout.place}, stream "{plan.name}": {error}') from None
            if plan.fluid.needs_pressure and not plan.fluid.has_phases and plan.phase != VAPOR:
                raise InputError(
                    f'{layout.place}, stream "{plan.name}": an ideal gas is all vapor. Use thermo = "raoult".'
                )
        elif _asks_for(plan, ("vapor_fraction",), work):
            plan.phase = TWO_PHASE
    groups = [
        [streams[name] for name in names] for names in alike.among(s for s in streams if streams[s].has_state)
    ]
    for ports in ("", "outlet_ports", "inlet_ports"):
        for site in layout.units.values() if ports else ():
            implied = site.unit.phases(site.fluid.has_phases and not site.fluid.components)
            for port, names in getattr(site, ports).items():
                for name in names:
                    if streams[name].phase is None and site.level == Level.ENERGY:
                        streams[name].phase = implied.get(port)
        for group in groups:
            # Only one stream of a group is held at saturation; the others follow from its enthalpy.
            phase = next((plan.phase for plan in group if plan.phase), None)
            for plan in group:
                plan.phase = plan.phase or _PLAIN.get(phase or "", phase)
    for group in groups:
        read = any(work.is_fixed(plan.given.T) or f"{plan.name}.T" in work.context.measured for plan in group)
        for plan in group:
            plan.has_thermometer = read
