"""Units that change the pressure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError
from plantrec.models.builder import Finding
from plantrec.models.flowsheet.balances import (
    energy_balance,
    through_balances,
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
from plantrec.models.thermo.constant_cp import ConstantCp
from plantrec.models.thermo.fluid import (
    DOUBT,
    LIQUID,
    VAPOR,
)

if TYPE_CHECKING:
    from plantrec.models.flowsheet.estimates import Estimates


_USUAL_EFFICIENCY = 0.75  # only to start from


@dataclass(frozen=True)
class Valve(Unit):
    """Lets the pressure down at constant enthalpy."""

    pressure_drop: Any = option(energy=True)

    def equations(self, inlet: Stream, outlet: Stream) -> Iterator[Item]:
        yield from through_balances(inlet, outlet)
        if self.has_energy:
            yield Equation("enthalpy", outlet.h == inlet.h)
            yield PressureDrop(inlet, outlet, assumed=False)

    def heat_gain(self, start: Estimates) -> float | None:
        return 0.0


@dataclass(frozen=True)
class Machine(Unit):
    """What pumps, compressors and turbines share. `power` is at the coupling, or at the terminals."""

    power: Parameter = parameter("W", energy=True)
    efficiency: Any = option(energy=True)
    mechanical_efficiency: Parameter = parameter("-", 1.0, lower=0.0, guess=0.95, energy=True)
    pressure_ratio: Any = option(energy=True)

    def ideal_change(self, inlet: Stream, outlet: Stream) -> Iterator[Item]:
        """Yields the equations of the isentropic outlet, and leaves it in the site's states."""
        if isinstance(inlet.fluid, ConstantCp) or inlet.state is None:
            raise InputError(
                f"{self.site.place}: a {self.site.kind} needs a gas or steam model, not a constant "
                'cp. Use thermo = "ideal-gas", or a pump.'
            )
        ideal = self.site.inner_state(
            "isentropic", outlet, VAPOR if isinstance(self, Compressor) and inlet.x else None
        )
        text = f"entropy(isentropic outlet at {outlet.name}.P) = entropy({inlet.name})"
        yield Equation("isentropic", ideal.entropy() == inlet.state.entropy(), text)

    def real_change(self, ideal: float, efficiency: float) -> float:
        return ideal / efficiency

    def estimate(self, start: Estimates) -> None:
        (inlet,), (outlet,) = self.site.sides[0]
        if not self.has_energy:
            return super().estimate(start)
        before, P = start.points[inlet], start.P[outlet]
        ideal = (P - before.P) / before.density
        for state in self.site.states.values():
            point = state.recall(start.known) or state.fluid.at(
                "s", before.s, P, before.x, state.phase, before.T
            )
            start.inner[state], ideal = point, point.h - before.h
        power, efficiency = start.value(self.power), start.value(f"{self.site.name}.efficiency")
        change = self.real_change(ideal, efficiency or _USUAL_EFFICIENCY)
        if power and not efficiency and ideal and start.value(f"{inlet}.mass_flow"):
            change = ideal * min(max(abs(power / start.flow[inlet] / ideal), 0.2), 3.0)
        # No outlet is colder than the isentropic one, whatever its thermometer says.
        read = start.value(f"{outlet}.T")
        too_cold = read is not None and any(
            read < start.inner[state].T - DOUBT for state in self.site.states.values()
        )
        return start.settle(
            outlet,
            x=before.x,
            h=before.h + change,
            like=start.blend([inlet]),
            sure=too_cold and inlet in start.certain,
        )

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        name = self.site.name
        efficiency = values.get(f"{name}.efficiency", math.nan)
        if efficiency > 1 + 1e-9 or efficiency < 0:
            message = f"The efficiency of {name} comes out at {efficiency:.3g}, which no machine has."
            return [Finding(f"{message} See its sigma, and check the readings around it.")]
        return []


@dataclass(frozen=True)
class Compressor(Machine):
    """Compresses a gas. efficiency = isentropic enthalpy rise / real rise."""

    def phases(self, pure_water: bool) -> Mapping[str, str]:
        return {"inlet": VAPOR, "outlet": VAPOR}

    def equations(self, inlet: Stream, outlet: Stream) -> Iterator[Item]:
        yield from through_balances(inlet, outlet)
        if self.has_energy:
            yield from energy_balance([inlet], [outlet], self.power * self.mechanical_efficiency)
            yield from self.ideal_change(inlet, outlet)
            ideal = self.site.states["isentropic"].h - inlet.h
            yield Figure("efficiency", ideal, per=outlet.h - inlet.h, solved=True, guess=_USUAL_EFFICIENCY)
            yield Figure("pressure_ratio", outlet.P, per=inlet.P, shown=False)


@dataclass(frozen=True)
class Pump(Machine):
    """Raises a liquid's pressure. efficiency = volume * pressure rise / enthalpy rise."""

    pressure_rise: Any = option(energy=True)

    def phases(self, pure_water: bool) -> Mapping[str, str]:
        return {"inlet": LIQUID, "outlet": LIQUID}

    def equations(self, inlet: Stream, outlet: Stream) -> Iterator[Item]:
        yield from through_balances(inlet, outlet)
        if self.has_energy:
            if inlet.fluid.needs_pressure and not inlet.fluid.has_phases:
                raise InputError(
                    f"{self.site.place}: an ideal gas cannot be pumped. Use a compressor, or "
                    'thermo = "raoult".'
                )
            if isinstance(inlet.fluid, ConstantCp) and inlet.fluid.constant_density(inlet.x) is None:
                raise InputError(
                    f'{self.site.place}: a pump needs its fluid\'s density, such as density = "850 kg/m3".'
                )
            yield from energy_balance([inlet], [outlet], self.power * self.mechanical_efficiency)
            ideal = (outlet.P - inlet.P) * (0.5 / inlet.density + 0.5 / outlet.density)
            text = f"mean volume*({outlet.name}.P - {inlet.name}.P)/({outlet.name}.h - {inlet.name}.h)"
            yield Figure(
                "efficiency", ideal, per=outlet.h - inlet.h, text=text, solved=True, guess=_USUAL_EFFICIENCY
            )
            yield Figure("pressure_ratio", outlet.P, per=inlet.P, shown=False)
            yield Figure("pressure_rise", outlet.P - inlet.P, "Pa", shown=False)


@dataclass(frozen=True)
class Turbine(Machine):
    """Expands steam or gas. efficiency = real enthalpy drop / isentropic drop; `power` is what it gives."""

    likely_phase = VAPOR

    def equations(self, inlet: Stream, outlet: Stream) -> Iterator[Item]:
        yield from through_balances(inlet, outlet)
        if self.has_energy:
            yield from energy_balance([inlet], [outlet], -self.power / self.mechanical_efficiency)
            yield from self.ideal_change(inlet, outlet)
            ideal = inlet.h - self.site.states["isentropic"].h
            yield Figure("efficiency", inlet.h - outlet.h, per=ideal, solved=True, guess=_USUAL_EFFICIENCY)
            yield Figure("pressure_ratio", inlet.P, per=outlet.P, shown=False)

    def real_change(self, ideal: float, efficiency: float) -> float:
        return ideal * efficiency
