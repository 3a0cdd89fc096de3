"""Units that move heat."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError
from plantrec.models.builder import Expression, Finding
from plantrec.models.flowsheet.balances import (
    component_balances,
    energy_balance,
    joining,
    through_balances,
)
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.unit import (
    Equation,
    Figure,
    Item,
    Parameter,
    Ports,
    PressureDrop,
    Side,
    Unit,
    option,
    parameter,
)
from plantrec.models.thermo.algebra import log, sqrt
from plantrec.models.thermo.fluid import (
    LIQUID,
    SATURATED_LIQUID,
    TWO_PHASE,
    VAPOR,
)

if TYPE_CHECKING:
    from plantrec.models.flowsheet.estimates import Estimates


@dataclass(frozen=True)
class Heater(Unit):
    """Adds heat to one stream; a negative duty cools it."""

    duty: Parameter = parameter("W", energy=True)
    pressure_drop: Any = option(energy=True)

    def equations(self, inlet: Stream, outlet: Stream) -> Iterator[Item]:
        yield from through_balances(inlet, outlet)
        yield from energy_balance([inlet], [outlet], self.duty)
        yield PressureDrop(inlet, outlet)

    def heat_gain(self, start: Estimates) -> float | None:
        return start.value(self.duty)


@dataclass(frozen=True)
class Cooler(Unit):
    """Takes heat from a stream. Its duty is the heat removed."""

    inlet_ports = ("inlets*",)

    duty: Parameter = parameter("W", energy=True)
    pressure_drop: Any = option(energy=True)

    def equations(self, inlets: list[Stream], outlet: Stream) -> Iterator[Item]:
        yield from (
            through_balances(inlets[0], outlet) if len(inlets) == 1 else component_balances(inlets, [outlet])
        )
        if self.has_energy:
            yield from energy_balance(inlets, [outlet], -self.duty)
            yield from joining(inlets, outlet)

    def heat_gain(self, start: Estimates) -> float | None:
        duty = start.value(self.duty)
        return None if duty is None else -duty


@dataclass(frozen=True)
class Condenser(Cooler):
    """A cooler whose outlet is saturated liquid. State the outlet's phase as "liquid" if it is subcooled."""

    def phases(self, pure_water: bool) -> Mapping[str, str]:
        if self.has_energy and not self.site.fluid.has_phases:
            raise InputError(
                f'{self.site.place}: a condenser needs thermo = "water", "raoult" or '
                '"peng-robinson". Or use a cooler.'
            )
        return {"outlet": SATURATED_LIQUID}


def log_mean(first: Expression, second: Expression) -> Expression:
    """(first - second)/ln(first/second), in a form that is smooth where the two are equal."""
    ratio = (first - second) / (first + second)
    spread = sqrt(ratio * ratio + 1e-10)
    return (first + second) * spread / log((1 + spread) / (1 - spread))


@dataclass(frozen=True)
class HeatExchanger(Unit):
    """Passes heat from a hot stream to a cold one. The cold side gets `duty`; the hot side also gives `loss`.

    duty = UA * correction * the log-mean temperature difference of the four ends.
    """

    inlet_ports = ("hot_in", "cold_in")
    outlet_ports = ("hot_out", "cold_out")

    duty: Parameter = parameter("W", energy=True)
    loss: Parameter = parameter("W", 0.0, energy=True)
    correction: Parameter = parameter("-", 1.0, lower=0.0, guess=1.0, energy=True)
    UA: Any = option(energy=True)
    flow: str = option("counter")
    hot_pressure_drop: Any = option(energy=True)
    cold_pressure_drop: Any = option(energy=True)

    def sides(self, inlets: Ports, outlets: Ports) -> list[Side]:
        return [(inlets[f"{side}_in"], outlets[f"{side}_out"]) for side in ("hot", "cold")]

    def _ends(self) -> list[tuple[str, str]]:
        """The hot and the cold stream that face each other at each end."""
        if self.flow not in ("counter", "parallel"):
            raise InputError(f'{self.site.place}: flow is "counter" or "parallel", not "{self.flow}".')
        hot, cold = ([*inlets, *outlets] for inlets, outlets in self.site.sides)
        return list(zip(hot, cold[::-1] if self.flow == "counter" else cold, strict=True))

    def equations(self, hot_in: Stream, cold_in: Stream, hot_out: Stream, cold_out: Stream) -> Iterator[Item]:
        for side, inlet, outlet in (("hot", hot_in, hot_out), ("cold", cold_in, cold_out)):
            gain = None if not self.has_energy else self.duty if side == "cold" else -self.duty - self.loss
            for equation in (*through_balances(inlet, outlet), *energy_balance([inlet], [outlet], gain)):
                yield replace(equation, name=f"{side}.{equation.name}")
            yield PressureDrop(inlet, outlet, f"{side}_pressure_drop")
        if self.has_energy:
            streams = self.site.streams
            mean = log_mean(*(streams[hot].T - streams[cold].T for hot, cold in self._ends()))
            text = "duty/(correction*log-mean temperature difference)"
            yield Figure("UA", self.duty, "W/K", per=self.correction * mean, text=text)
            yield Figure("lmtd", mean, "delta_K", text="log-mean temperature difference", shown=False)

    def estimate(self, start: Estimates) -> None:
        (hot_in, hot_out), (cold_in, cold_out) = sides = [(ins[0], outs[0]) for ins, outs in self.site.sides]
        duty = start.value(self.duty) if self.has_energy else None
        for sign, (inlet, outlet) in zip((-1, 1), sides, strict=True):
            if self.has_energy and duty is None and start.value(f"{outlet}.T") is not None:
                start.settle(outlet, like=start.blend([inlet]))
                before, after = start.points[inlet], start.points[outlet]
                if before.phase == after.phase != TWO_PHASE or start.value(f"{inlet}.mass_flow"):
                    duty = sign * start.flow[inlet] * (after.h - before.h)
        for sign, (inlet, outlet) in zip((-1, 1), sides, strict=True):
            # A flow that only this balance gives is still a rough guess, and so would its outlet be.
            read = start.value(f"{outlet}.T") is not None and start.value(f"{inlet}.mass_flow") is None
            start.pass_through(self.site, [inlet], [outlet], None if duty is None or read else sign * duty)
        if self.has_energy:
            low, high = start.points[cold_in].T, start.points[hot_in].T
            for name in (hot_out, cold_out):
                if not low < start.points[name].T < high and start.value(f"{name}.T") is None and duty:
                    start.settle(name, T=(low + high) / 2)

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        for hot, cold in self._ends() if self.has_energy else ():
            if (cross := values[f"{cold}.T"] - values[f"{hot}.T"]) > 1e-6:
                message = (
                    f"In {self.site.name}, the cold stream {cold} is {cross:.3g} K hotter than {hot}, "
                    "so UA has no meaning."
                )
                return [Finding(f"{message} Check the readings, and that the hot side is listed first.")]
        return []


@dataclass(frozen=True)
class Boiler(Unit):
    """Raises steam from feedwater. efficiency = duty/firing, and firing = fuel_flow*heating_value.

    The blowdown leaves as saturated liquid at its own pressure, which is the steam's unless it is known.
    """

    inlet_ports = ("feedwater*",)
    outlet_ports = ("steam", "blowdown?")

    duty: Parameter = parameter("W", energy=True)
    firing: Any = option(energy=True)
    efficiency: Any = option(energy=True)
    fuel_flow: Any = option(energy=True)
    heating_value: Any = option(energy=True)
    blowdown_ratio: Any = option()
    pressure_drop: Any = option(energy=True)

    def phases(self, pure_water: bool) -> Mapping[str, str]:
        return {"feedwater": LIQUID, "steam": VAPOR, "blowdown": SATURATED_LIQUID}

    def equations(self, feedwater: list[Stream], steam: Stream, blowdown: Stream | None) -> Iterator[Item]:
        outlets, site = [steam, blowdown] if blowdown else [steam], self.site
        yield from component_balances(feedwater, outlets)
        yield from energy_balance(feedwater, outlets, self.duty)
        if blowdown:
            yield PressureDrop(blowdown, steam, "drum_pressure_drop")
            fed = sum(stream.mass_flow for stream in feedwater)
            yield Figure("blowdown_ratio", blowdown.mass_flow, per=fed, shown=False)
        elif self.blowdown_ratio is not None:
            raise InputError(f'{site.place}: blowdown_ratio needs a blowdown. List it second in "out".')
        yield from joining(feedwater, steam)
        if self.has_energy and any(
            map(site.asks_for, ("firing", "efficiency", "fuel_flow", "heating_value"))
        ):
            firing = site.variable("firing", "W")
            if site.asks_for("fuel_flow") or site.asks_for("heating_value"):
                fuel = site.variable("fuel_flow", "kg/s", lower=0.0) * site.variable("heating_value", "J/kg")
                yield Equation("firing", firing == fuel)
            yield Figure("efficiency", self.duty, per=firing, solved=True, guess=0.9)
