"""Units whose outlets differ in composition or phase."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError
from plantrec.models.builder import Finding
from plantrec.models.flowsheet.balances import (
    component_balances,
    energy_balance,
    joining,
)
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.unit import (
    Equation,
    Figure,
    Item,
    Parameter,
    PressureDrop,
    Unit,
    option,
    parameter,
)
from plantrec.models.flowsheet.units.junctions import splits
from plantrec.models.thermo.fluid import (
    LIQUID,
    SATURATED_LIQUID,
    SATURATED_VAPOR,
    TWO_PHASE,
    VAPOR,
)
from plantrec.models.thermo.mixture import identical
from plantrec.models.thermo.mixture_state import MixtureState, equilibrium, twin_phases

if TYPE_CHECKING:
    from plantrec.models.flowsheet.estimates import Estimates


@dataclass(frozen=True)
class Separator(Unit):
    """Parts a feed in any way: a flotation cell, a filter, a column.

    `recovery.NAME` is the share of a component or an assay that leaves by the first outlet.
    """

    inlet_ports = ("inlets*",)
    outlet_ports = ("outlets*",)

    duty: Parameter = parameter("W", 0.0, energy=True)
    recovery: Any = option()
    split: Any = option()
    same_temperature: bool = option(False)
    pressure_drop: Any = option(energy=True)

    def equations(self, inlets: list[Stream], outlets: list[Stream]) -> Iterator[Item]:
        first, *others = outlets
        if not others:
            raise InputError(f'{self.site.place}: this separator lacks its second outlet. List it in "out".')
        yield from component_balances(inlets, outlets)
        yield from energy_balance(inlets, outlets, self.duty)
        yield from joining(inlets, first)
        yield from splits(outlets)
        for outlet in others if self.has_energy else ():
            yield PressureDrop(first, outlet, None)
            if self.same_temperature:
                yield Equation(f"{outlet.name}.T", outlet.T == first.T)
        for name in (*first.x, *first.assays):
            fed = sum(inlet.flow_of(name) for inlet in inlets)
            yield Figure(f"recovery.{name}", first.flow_of(name), per=fed, shown=False)

    def estimate(self, start: Estimates) -> None:
        super().estimate(start)
        name, outlets = self.site.name, self.site.outlets
        shares = {
            c: share
            for c in start.x[outlets[0]]
            if (share := start.value(f"{name}.recovery.{c}")) is not None
        }
        start.divide(outlets[0], outlets, shares)


@dataclass(frozen=True)
class Flash(Unit):
    """Vapor and liquid leave in equilibrium, at one temperature and pressure. `duty` is 0 by default."""

    inlet_ports = ("inlets*",)
    outlet_ports = ("vapor", "liquid")

    duty: Parameter = parameter("W", 0.0, energy=True)
    pressure_drop: Any = option(energy=True)

    def phases(self, pure_water: bool) -> Mapping[str, str]:
        return (
            {"vapor": SATURATED_VAPOR, "liquid": SATURATED_LIQUID}
            if pure_water
            else {"vapor": VAPOR, "liquid": LIQUID}
        )

    def equations(self, inlets: list[Stream], vapor: Stream, liquid: Stream) -> Iterator[Item]:
        yield from component_balances(inlets, [vapor, liquid])
        if not self.has_energy:
            return
        if not vapor.fluid.has_phases:
            raise InputError(
                f'{self.site.place}: a {self.site.kind} needs thermo = "raoult", "peng-robinson" or "water". '
                "Use a separator for balances alone."
            )
        yield from energy_balance(inlets, [vapor, liquid], self.duty)
        yield from joining(inlets, vapor)
        yield Equation("pressure", liquid.P == vapor.P)
        yield Figure(
            "vapor_fraction", vapor.molar_flow, per=vapor.molar_flow + liquid.molar_flow, shown=False
        )
        if isinstance(vapor.state, MixtureState) and isinstance(liquid.state, MixtureState):
            if (vapor.state.phase, liquid.state.phase) != (VAPOR, LIQUID):
                raise InputError(
                    f"{self.site.place}: {vapor.name} leaves as vapor and {liquid.name} as liquid. "
                    'List the vapor first in "out", and state no other phase for them.'
                )
            yield Equation("temperature", liquid.T == vapor.T)
            for name in (name for name in vapor.x if name in liquid.x):
                relation = equilibrium(liquid.state.parts[LIQUID], vapor.state.parts[VAPOR], name)
                text = f"fugacity of {name} in {liquid.name} = in {vapor.name}"
                yield Equation(f"equilibrium.{name}", relation, text, component=name)

    def estimate(self, start: Estimates) -> None:
        inlets, (vapor, liquid), fluid = self.site.inlets, self.site.outlets, self.site.fluid
        feed = start.blend(inlets)
        if not self.has_energy or feed.h is None or feed.T is None:
            return super().estimate(start)
        T, duty, P = start.value(f"{vapor}.T"), start.value(self.duty), start.P[vapor]
        # A species that only one outlet may hold takes no part in the equilibrium.
        shared = {c: x for c, x in feed.x.items() if c in start.x[vapor] and c in start.x[liquid]}
        if len(shared) < len(feed.x) or (duty is None and len(shared) <= 1):
            for name in (vapor, liquid):
                start.settle(name, T=T or feed.T)
            return None
        if (T is None or len(shared) <= 1) and duty is not None:
            point = fluid.at("h", feed.h + duty / feed.flow, P, feed.x, TWO_PHASE, T or feed.T)
        else:
            point = fluid.at_temperature(T or feed.T, P, feed.x, TWO_PHASE)
        q = point.vapor_fraction
        phases: dict[str, Mapping[str, float]] = {
            side: point.parts[side].x if shared else {} for side in (VAPOR, LIQUID)
        }
        start.settle(vapor, x=phases[VAPOR], T=point.T)
        start.settle(liquid, x=phases[LIQUID], T=point.T)
        shares = {c: q * y / (q * y + (1 - q) * phases[LIQUID][c] or 1.0) for c, y in phases[VAPOR].items()}
        return start.divide(vapor, [vapor, liquid], shares or {"": q})

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        fed = sum(values[f"{name}.mass_flow"] for name in self.site.inlets)
        for name in self.site.outlets:
            # An outlet that is shut has no enthalpy, and imposes no equilibrium.
            if values[f"{name}.mass_flow"] <= 1e-9 * fed + 1e-12 and (
                fed < 1e-12 or not math.isnan(values[f"{name}.h"])
            ):
                message = (
                    f"Nothing leaves {self.site.name} by {name}, yet its other outlet is held at saturation."
                )
                return [
                    Finding(f"{message} The feed may be one phase there: check its temperature and pressure.")
                ]
        vapor, liquid = (self.site.streams[name].state for name in self.site.outlets)
        if (
            self.has_energy
            and isinstance(vapor, MixtureState)
            and isinstance(liquid, MixtureState)
            and liquid.is_cubic
        ):
            first, second = liquid.solved(LIQUID, values), vapor.solved(VAPOR, values)
            if first and second and identical(first, second):
                return [Finding(twin_phases(self.site.name), fatal=True)]
        return []


@dataclass(frozen=True)
class Drum(Flash):
    """A steam drum: a flash whose duty is estimated. Steam and blowdown leave saturated."""

    duty: Parameter = parameter("W", energy=True)
