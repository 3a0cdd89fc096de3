"""Water and steam on IAPWS-IF97.

A state's property is a sum over the regions, each multiplied by a switch. The switches are variables
that are held at 0 or 1 before each solve, so the compiled model serves any phase and stays smooth.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from plantrec.models.builder import Expression, Finding
from plantrec.models.thermo import if97
from plantrec.models.thermo.fluid import (
    DOUBT,
    LIQUID,
    SATURATED,
    SATURATED_LIQUID,
    SATURATED_VAPOR,
    TWO_PHASE,
    VAPOR,
    VAPOR_FRACTION,
    Draft,
    Fluid,
    Fractions,
    Point,
    Site,
    State,
    conditions,
    solve_rising,
)

_REGIONS = {LIQUID: (1, 3), VAPOR: (2, 3, 5)}
_IDLE_DENSITY = {LIQUID: 600.0, VAPOR: 110.0}
_METASTABLE = 25.0  # kelvin past saturation; beyond it a region's equation is no longer a fair extension


def boiling_point(P: float) -> float:
    return if97.saturation_temperature(min(max(P, if97.P_TRIPLE), if97.P_CRITICAL))


def _specific(key: str, T: float, P: float, side: str) -> float:
    region = if97.region(T, P, side == LIQUID)
    return if97.specific(
        key, region, T, P, if97.density_in_region_3(T, P, side == LIQUID) if region == 3 else None
    )


class Water(Fluid):
    has_properties = needs_pressure = has_phases = True
    temperatures = (260.0, 2400.0)
    pressures = (100.0, 1.2e8)

    def __init__(self, name: str = "water") -> None:
        super().__init__(name, {})

    def molar_mass(self, x: Mapping[str, Expression]) -> Expression:
        return if97.MOLAR_MASS

    def state(self, site: Site) -> State:
        return WaterState(self, site)

    def superheat(self, T: float, P: float, x: Fractions) -> float | None:
        return T - boiling_point(P) if P < if97.P_CRITICAL else None

    def saturation_pressure(self, T: float, x: Fractions, phase: str) -> float:
        return if97.saturation_pressure(min(max(T, if97.T_LOWEST), if97.T_CRITICAL))

    def at_temperature(self, T: float, P: float, x: Fractions, phase: str | None = None) -> Point:
        if phase in SATURATED:
            return self._wet(P, VAPOR_FRACTION.get(phase or "", 0.5))
        T, boiling = min(max(T, self.temperatures[0]), self.temperatures[1]), boiling_point(P)
        if P >= if97.P_CRITICAL:
            # Both sides share region 3, so a stated phase holds for as long as it has an equation.
            allowed = [side for side in (LIQUID, VAPOR) if if97.region(T, P, True) in _REGIONS[side]]
            natural = LIQUID if boiling > T else VAPOR
            if phase and phase not in allowed:
                return self._single(boiling, P, phase)
            return self._single(T, P, phase or natural)
        side = phase or (LIQUID if boiling > T else VAPOR)
        return self._single(min(T, boiling) if side == LIQUID else max(T, boiling), P, side)

    def at(self, key: str, value: float, P: float, x: Fractions, phase: str | None, near: float) -> Point:
        if phase in (SATURATED_LIQUID, SATURATED_VAPOR):
            return self.at_temperature(near, P, x, phase)
        if P < if97.P_CRITICAL or phase == TWO_PHASE:
            boiling = boiling_point(P)
            low, high = (_specific(key, boiling, P, side) for side in (LIQUID, VAPOR))
            if phase == TWO_PHASE or (phase is None and low < value < high):
                return self._wet(P, min(max((value - low) / (high - low or 1.0), 0.0), 1.0))
            phase = phase or (LIQUID if value <= low else VAPOR)
            if value >= low if phase == LIQUID else value <= high:
                return self._single(boiling, P, phase)
            side, clip = phase, min if phase == LIQUID else max
            T = solve_rising(
                lambda T: _specific(key, clip(T, boiling), P, side) - value, clip(near, boiling), self
            )
            return self._single(clip(T, boiling), P, side)
        T = solve_rising(lambda T: getattr(self.at_temperature(T, P, x, phase), key) - value, near, self)
        return self.at_temperature(T, P, x, phase)

    def _single(self, T: float, P: float, side: str) -> Point:
        region = if97.region(T, P, side == LIQUID)
        density = if97.density_in_region_3(T, P, side == LIQUID) if region == 3 else None
        h, s, v = (if97.specific(key, region, T, P, density) for key in "hsv")
        return Point(T, P, {}, side, VAPOR_FRACTION[side], h, s, 1 / v, {side: (region, 1 / v)})

    def at_fraction(self, q: float, P: float, z: Fractions, near: float) -> Point:
        return self._wet(P, q)

    def _wet(self, P: float, q: float) -> Point:
        P = min(P, 0.9999 * if97.P_CRITICAL)
        liquid, vapor = (self._single(boiling_point(P), P, side) for side in (LIQUID, VAPOR))
        return replace(
            liquid,
            phase=TWO_PHASE,
            vapor_fraction=q,
            h=liquid.h + q * (vapor.h - liquid.h),
            s=liquid.s + q * (vapor.s - liquid.s),
            density=1 / ((1 - q) / liquid.density + q / vapor.density),
            parts={**liquid.parts, **vapor.parts},
        )


class WaterState(State):
    follows_readings = True

    def __init__(self, fluid: Fluid, site: Site) -> None:
        super().__init__(fluid, site)
        T, P = site.T, site.P
        fraction = VAPOR_FRACTION.get(self.phase or "")
        if fraction is None:
            # With no stated phase it may pass 0 or 1, which shows that the stream has left the dome.
            bounds = {"lower": 0.0, "upper": 1.0} if self.phase else {}
            q = self.add_variable("vapor_fraction", "kg/kg", nominal=1.0, hidden=site.hidden, **bounds)
            self.shares = {LIQUID: 1 - q, VAPOR: q}
        else:
            self.shares = {VAPOR if fraction else LIQUID: 1.0}
        self.switches = {
            (side, region): self.add_variable(f"{side}.region{region}")
            for side in self.shares
            for region in _REGIONS[side]
        }
        self.densities = {
            side: self.add_variable(f"{side}.root", lower=20.0, upper=900.0) for side in self.shares
        }
        for side, density in self.densities.items():
            text = f"@.P = IF97 region 3 pressure(@.T, {side} density)"
            self.add_equation(
                f"{side}.region3", if97.pressure_in_region_3(T, density) == P, text, hidden=True
            )
        text = "@.T = IF97 saturation temperature(@.P)"
        if self.phase is None:
            wet = self.add_variable("wet")  # keeps the idle equation defined above the critical pressure
            self.add_variable("recalled")
            boiling = if97.saturation_temperature(wet * P + (1 - wet) * 1e5)
            self.add_equation("saturation", boiling == T, f"{text}, while it is wet")
        elif self.phase in SATURATED:
            self.add_equation("saturation", if97.saturation_temperature(P) == T, text)
        text = f"@.h = IF97 enthalpy(@.T, @.P), {self.phase or 'in the phase that the readings show'}"
        self.add_equation("enthalpy", self.h == self._property("h"), text)

    def _property(self, key: str) -> Expression:
        T, P = self.site.T, self.site.P
        return sum(
            self.shares[side] * switch * if97.specific(key, region, T, P, self.densities[side])
            for (side, region), switch in self.switches.items()
        )

    def density(self) -> Expression:
        return 1 / self._property("v")

    def entropy(self) -> Expression:
        return self._property("s")

    def start(self, point: Point, draft: Draft) -> None:
        super().start(point, draft)
        name = self.name
        for side in self.shares:
            chosen, density = point.parts.get(side, (0, None))
            for region in _REGIONS[side]:
                draft.fixed[f"{name}.{side}.region{region}"] = float(region == chosen)
            if chosen == 3:
                draft.guesses[f"{name}.{side}.root"] = density
            else:
                draft.fixed[f"{name}.{side}.root"] = _IDLE_DENSITY[side]
                draft.off.add(f"{name}.{side}.region3")
        wet = point.phase == TWO_PHASE
        if len(self.shares) == 2:
            (draft.guesses if wet else draft.fixed)[f"{name}.vapor_fraction"] = point.vapor_fraction
        if self.phase is None:
            draft.fixed[f"{name}.wet"] = float(wet)
            draft.fixed[f"{name}.recalled"] = float(point.recalled)
            if not wet:
                draft.off.add(f"{name}.saturation")

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        T, P = values[f"{self.name}.T"], values[self.pressure]
        if math.isnan(T + P):
            return self.inspect_stall(values)
        if not if97.in_range(T, P):
            message = (
                f"{self.label} is at {conditions(T, P)}, outside the range of IAPWS-IF97 (0 to "
                "800 degC up to "
                "1000 bar, and to 2000 degC up to 500 bar). Check its readings and their units."
            )
            return [Finding(message, fatal=not if97.in_range(min(T + DOUBT, max(T, 280.0)), P))]
        used = [key for key, switch in self.switches.items() if values[switch.index()] > 0.5]
        if self.phase in SATURATED or len(used) == 2:
            findings = self._inspect_wet(values, P)
        else:
            findings = self._inspect_single(values, T, P, used[0][0])
        if any(finding.fatal for finding in findings):
            return findings
        return findings + [
            found for side, region in used for found in self._inspect_region(values, side, region)
        ]

    def _inspect_wet(self, values: Mapping[str, float], P: float) -> list[Finding]:
        if P > if97.P_CRITICAL:
            message = f"{self.label} is taken as saturated at {P / 1e5:.4g} bar, above the critical pressure."
            return [Finding(f"{message} Check its pressure and phase.", fatal=True)]
        if self.phase is not None:
            return []
        q = values[f"{self.name}.vapor_fraction"]
        if math.isnan(q):
            message = f"{self.label} is taken as wet steam, but nothing tells how wet it is, or that it is."
            return [Finding(f"{message} State its phase.")]
        if not -1e-7 <= q <= 1 + 1e-7:
            message = (
                f"{self.label} is taken as wet steam, but its vapor fraction is {q:.4g}. State its phase."
            )
            if self.site.has_thermometer and values[f"{self.name}.recalled"]:
                # Its thermometer pulled it into the dome and the balances push it out: neither phase fits.
                return [Finding(f"{message} Its thermometer disagrees with the balances.")]
            return [self.again(values, message)]
        return []

    def _inspect_single(self, values: Mapping[str, float], T: float, P: float, side: str) -> list[Finding]:
        superheat = self.fluid.superheat(T, P, {})
        past = 0.0 if superheat is None else superheat if side == LIQUID else -superheat
        if past < 1e-3:
            return []
        word, way, phase = (
            ("liquid", "above", SATURATED_LIQUID) if side == LIQUID else ("steam", "below", SATURATED_VAPOR)
        )
        message = (
            f"{self.label} is taken as {word}, but at {conditions(T, P)} it is {past:.2g} K "
            f"{way} saturation. "
            f'Check its temperature and pressure, or state the phase "{phase}" or "{TWO_PHASE}".'
        )
        if self.phase is None and (past > DOUBT or not self.site.has_thermometer):
            return [self.again(values, message)]
        return [Finding(message, fatal=past > _METASTABLE)]

    def _inspect_region(self, values: Mapping[str, float], side: str, region: int) -> list[Finding]:
        T, P = values[f"{self.name}.T"], values[self.pressure]
        # The regions agree closely along their borders, so a step just over one needs no second solve.
        if all(if97.region(T + step, P, side == LIQUID) != region for step in (0.0, -0.2, 0.2)):
            message = (
                f"{self.label} is at {conditions(T, P)}, outside IF97 region {region}, in which "
                "it was solved."
            )
            return [
                self.again(values, f"{message} Check its phase.", "T" if self.site.has_thermometer else "h")
            ]
        if region == 3:
            density = values[f"{self.name}.{side}.root"]
            crossed = (
                T < if97.T_CRITICAL
                and P < if97.P_CRITICAL
                and (density > if97.DENSITY_CRITICAL) != (side == LIQUID)
            )
            if crossed or if97.stiffness_in_region_3(T, density) < 0:
                message = (
                    f"{self.label} has a density of {density:.0f} kg/m3, which is not that of the {side}"
                )
                return [self.again(values, f"{message} at {conditions(T, P)}. Check its phase.")]
        return []
