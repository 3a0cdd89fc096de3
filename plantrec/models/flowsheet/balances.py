"""The balances that unit types share. Each goes as deep as the unit's level: mass, assays or components."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

from plantrec.models.builder import Expression
from plantrec.models.flowsheet.sections import Level
from plantrec.models.flowsheet.stream import Stream, describe
from plantrec.models.flowsheet.unit import Equation, PressureDrop


def _balance(
    name: str,
    inlets: Sequence[Stream],
    outlets: Sequence[Stream],
    flow: Callable[[Stream], Expression],
    gain: Expression = None,
) -> Equation:
    entering, leaving = ([term for s in side if (term := flow(s)) is not None] for side in (inlets, outlets))
    if gain is not None:
        entering.append(gain)
    builder = [*inlets, *outlets][0].builder
    left, right = (
        " + ".join(describe(builder, term) for term in side) or "0" for side in (entering, leaving)
    )
    text = f"{left} = {right}".replace("+ - ", "- ").replace("+ -", "- ")
    component = None if name in ("mass", "energy") else name
    return Equation(name, sum(entering) - sum(leaving) == 0, text, balance=name, component=component)


def component_balances(
    inlets: Sequence[Stream], outlets: Sequence[Stream], gains: Mapping[str, Expression] | None = None
) -> Iterator[Equation]:
    """In = out, for total mass and each assay, or for each component.

    `gains` is what the unit adds, by "mass", assay or component, in the unit of `Stream.flow_of`.
    """
    streams, gains = [*inlets, *outlets], gains or {}
    if not streams[0].x:
        yield _balance("mass", inlets, outlets, lambda stream: stream.mass_flow, gains.get("mass"))
    # With a full composition, the components' balances add up to the total.
    for name in [*streams[0].fluid.components, *streams[0].assays]:
        if name in gains or any(stream.carries(name) for stream in streams):

            def flow(stream: Stream, name: str = name) -> Expression:
                return stream.flow_of(name) if stream.carries(name) else None

            yield _balance(name, inlets, outlets, flow, gains.get(name))


def mass_balance(inlets: Sequence[Stream], outlets: Sequence[Stream]) -> Equation:
    return _balance("mass", inlets, outlets, lambda stream: stream.mass_flow)


def energy_balance(
    inlets: Sequence[Stream], outlets: Sequence[Stream], gain: Expression = None
) -> Iterator[Equation]:
    """Enthalpy in + `gain` (W) = enthalpy out. Nothing, if the unit does not balance energy."""
    if [*inlets, *outlets][0].level == Level.ENERGY:
        yield _balance("energy", inlets, outlets, lambda stream: stream.enthalpy_flow, gain)


def same_composition(source: Stream, outlet: Stream) -> Iterator[Equation]:
    """The outlet has the source's fractions. Unlike a balance, this holds at zero flow too."""
    for name, assay in outlet.assays.items():
        yield Equation(f"{outlet.name}.{name}", assay == source.assays[name])
    if outlet.x and outlet.compositions.join(source.name, outlet.name):
        for name in outlet.fluid.components:
            first, second = outlet.fractions[name], source.fractions[name]
            if not (first.fixed and second.fixed and first.value == second.value):
                yield Equation(f"{outlet.name}.{name}", first == second, component=name)


def through_balances(inlet: Stream, outlet: Stream) -> Iterator[Equation]:
    """One stream passes through unchanged in flow and composition."""
    yield mass_balance([inlet], [outlet])
    yield from same_composition(inlet, outlet)


def same_state(source: Stream, outlet: Stream) -> Iterator[Equation]:
    yield from same_composition(source, outlet)
    if outlet.level == Level.ENERGY:
        # The enthalpy, not T: in wet steam the temperature does not settle the state.
        yield Equation(f"{outlet.name}.h", outlet.h == source.h)
        if outlet.has_pressure:
            yield Equation(f"{outlet.name}.P", outlet.P == source.P)


def joining(inlets: Sequence[Stream], outlet: Stream) -> Iterator[PressureDrop]:
    """The first inlet sets an unknown outlet pressure, and the outlet sets the other inlets'."""
    for position, inlet in enumerate(inlets):
        yield PressureDrop(inlet, outlet, None if position else "pressure_drop")
