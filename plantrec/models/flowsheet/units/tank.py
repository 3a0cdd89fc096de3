"""A tank, whose inventory links one period of a series to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError
from plantrec.models.builder import Expression
from plantrec.models.flowsheet.balances import (
    component_balances,
    energy_balance,
)
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.unit import (
    Equation,
    Item,
    Parameter,
    option,
    parameter,
)
from plantrec.models.flowsheet.units.junctions import Vessel
from plantrec.models.inventory import period, previous

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Tank(Vessel):
    """A well-mixed inventory: in - out = (inventory now - inventory a period ago)/period.

    mass = density*volume and volume = area*level. Flows are means over the period, and the inventory is
    that at its end. With `inflow_when` or `outflow_when`, those streams are 0 unless the condition holds.
    """

    inlet_ports = ("inlets**",)
    outlet_ports = ("outlets**",)
    accumulates = True

    mass: Parameter = parameter("kg")
    volume: Any = option()
    level: Any = option()
    area: Any = option()
    inflow_when: str | None = option()
    outflow_when: str | None = option()

    def equations(self, inlets: list[Stream], outlets: list[Stream], contents: Stream) -> Iterator[Item]:
        site = self.site
        if any(map(site.asks_for, ("volume", "level", "area"))):
            if site.asks_for("level") and not site.asks_for("area"):
                raise InputError(f'{site.place}: a level needs the area, such as area = "12 m2".')
            if (
                not contents.asks_for("density")
                and not contents.state
                and not contents.fluid.constant_density(contents.x)
            ):
                raise InputError(
                    f'{site.place}: a level or a volume needs the density, such as density = "1520 kg/m3".'
                )
            volume = site.variable("volume", "m3")
            yield Equation(
                "volume",
                self.mass == contents.density * volume,
                f"{site.name}.mass = density*{site.name}.volume",
            )
            if site.asks_for("area"):
                yield Equation(
                    "level", volume == site.variable("area", "m2", lower=0.0) * site.variable("level", "m")
                )
        gains = {"mass": self._release("mass")} if not contents.x else {}
        for name in (*contents.x, *contents.assays):
            held = self.mass * contents.mass_fraction(name)
            yield Equation(
                f"holdup.{name}",
                site.variable(f"holdup.{name}", "kg") == held,
                f"{site.name}.holdup.{name} = {site.name}.mass*{site.name}.w.{name}",
            )
            gains[name] = self._release(f"holdup.{name}") / (
                contents.fluid.weight(name) if name in contents.x else 1.0
            )
        yield from component_balances(inlets, outlets, gains)
        if self.has_energy:
            yield Equation("holdup.enthalpy", site.variable("enthalpy", "J") == self.mass * contents.h)
            yield from energy_balance(inlets, outlets, self._release("enthalpy") - self.loss)
        yield from self.leaving(inlets, outlets, contents)
        for condition, streams in ((self.inflow_when, inlets), (self.outflow_when, outlets)):
            for stream in streams if condition else ():
                text = str(condition).strip()
                opposite = text[4:].strip() if text.startswith("not ") else f"not {text}"
                yield Equation(f"{stream.name}.closed", stream.mass_flow == 0, when=opposite)

    def _release(self, key: str) -> Expression:
        """The rate at which an inventory falls."""
        builder, name = self.site.builder, f"{self.site.name}.{key}"
        return (previous(builder, name) - builder.variables[name].var) / period(builder)
