"""Units where streams meet or part."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from plantrec.models.flowsheet.balances import (
    component_balances,
    energy_balance,
    joining,
    mass_balance,
    same_state,
)
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.unit import (
    Figure,
    Item,
    Parameter,
    PressureDrop,
    Unit,
    option,
    parameter,
)

if TYPE_CHECKING:
    from plantrec.models.flowsheet.estimates import Estimates


def splits(outlets: list[Stream]) -> Iterator[Figure]:
    total = sum(outlet.mass_flow for outlet in outlets)
    for outlet in outlets:
        yield Figure(f"split.{outlet.name}", outlet.mass_flow, per=total, shown=False)


@dataclass(frozen=True)
class Node(Unit):
    """Balances alone: the outlets may differ in every way. `duty` is heat added, 0 by default."""

    inlet_ports = ("inlets*",)
    outlet_ports = ("outlets*",)

    duty: Parameter = parameter("W", 0.0, energy=True)
    pressure_drop: Any = option(energy=True)
    split: Any = option()

    def equations(self, inlets: list[Stream], outlets: list[Stream]) -> Iterator[Item]:
        yield from component_balances(inlets, outlets)
        yield from energy_balance(inlets, outlets, self.duty)
        yield from joining(inlets, outlets[0])
        yield from (PressureDrop(outlets[0], outlet, None) for outlet in outlets[1:])
        yield from splits(outlets)

    def heat_gain(self, start: Estimates) -> float | None:
        return start.value(self.duty)


@dataclass(frozen=True)
class Mixer(Unit):
    """Joins streams into one. `loss` is heat lost, 0 by default."""

    inlet_ports = ("inlets*",)

    loss: Parameter = parameter("W", 0.0, energy=True)
    pressure_drop: Any = option(energy=True)

    def equations(self, inlets: list[Stream], outlet: Stream) -> Iterator[Item]:
        yield from component_balances(inlets, [outlet])
        if self.has_energy:
            yield from energy_balance(inlets, [outlet], -self.loss)
            yield from joining(inlets, outlet)

    def heat_gain(self, start: Estimates) -> float | None:
        return -(start.value(self.loss) or 0.0)


@dataclass(frozen=True)
class Splitter(Unit):
    """Divides a stream into outlets of the same composition and state."""

    outlet_ports = ("outlets*",)
    uniform = True

    split: Any = option()

    def equations(self, inlet: Stream, outlets: list[Stream]) -> Iterator[Item]:
        yield mass_balance([inlet], outlets)
        for outlet in outlets:
            yield from same_state(inlet, outlet)
        yield from splits(outlets)

    def heat_gain(self, start: Estimates) -> float | None:
        return 0.0


@dataclass(frozen=True)
class Vessel(Unit):
    """A well-mixed space with a state of its own (UNIT.T, UNIT.P), at which every outlet leaves."""

    uniform = has_contents = True

    T: Any = option(energy=True)
    P: Any = option(energy=True)
    phase: str | None = option()
    density: Any = option()
    loss: Parameter = parameter("W", 0.0, energy=True)

    def leaving(self, inlets: list[Stream], outlets: list[Stream], contents: Stream) -> Iterator[Item]:
        yield from (PressureDrop(inlet, contents, None) for inlet in inlets)
        for outlet in outlets:
            yield from same_state(contents, outlet)


@dataclass(frozen=True)
class Header(Vessel):
    """A steam or gas main: what enters mixes, and every user draws the same. `loss` is heat lost."""

    inlet_ports = ("inlets*",)
    outlet_ports = ("outlets*",)

    def equations(self, inlets: list[Stream], outlets: list[Stream], contents: Stream) -> Iterator[Item]:
        yield from component_balances(inlets, outlets)
        if self.has_energy:
            yield from energy_balance(inlets, outlets, -self.loss)
        yield from self.leaving(inlets, outlets, contents)

    def heat_gain(self, start: Estimates) -> float | None:
        return -(start.value(self.loss) or 0.0)
