"""The equations of a mixture's state, in one phase or two, and the checks on their solution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from plantrec.models.builder import Expression, Finding
from plantrec.models.thermo.algebra import R, exp
from plantrec.models.thermo.fluid import (
    LIQUID,
    SATURATED,
    TWO_PHASE,
    VAPOR,
    VAPOR_FRACTION,
    Draft,
    Point,
    Site,
    State,
    conditions,
)
from plantrec.models.thermo.mixture import PENG_ROBINSON, RAOULT, Mixture, identical, mixing_entropy
from plantrec.models.thermo.phases import CRITICAL_ATTRACTION, CRITICAL_PACKING, IdealGas, PengRobinson


def equilibrium(liquid: IdealGas, vapor: IdealGas, component: str) -> Any:
    """y = K x. No logarithm of a fraction appears, so a species may be exactly 0."""
    ratio = exp(liquid.log_fugacity_coefficient(component) - vapor.log_fugacity_coefficient(component))
    return vapor.x[component] == ratio * liquid.x[component]


def twin_phases(label: str) -> str:
    return (
        f"{label} has two identical phases, which is not an equilibrium: it is probably one phase at these "
        "conditions. Check its temperature, pressure and composition."
    )


class MixtureState(State):
    fluid: Mixture

    def __init__(self, fluid: Mixture, site: Site) -> None:
        super().__init__(fluid, site)
        if not fluid.has_phases:
            self.phase = VAPOR
        self.follows_readings = self.phase is None
        self.splits = self.phase is None or self.phase in SATURATED
        self.is_cubic = fluid.model == PENG_ROBINSON
        self.parts: dict[str, IdealGas] = {}
        if self.splits:
            self._add_split()
        else:
            self.shares: dict[str, Expression] = {self.phase or VAPOR: 1.0}
            self._add_phase(self.phase or VAPOR, site.x)
        h = sum(self.shares[side] * part.enthalpy() for side, part in self.parts.items())
        text = (
            f"@.h = {fluid.model} enthalpy(@.T, @.P, @.x), "
            f"{self.phase or 'in the phases that the readings show'}"
        )
        self.add_equation("enthalpy", self.h * fluid.molar_mass(site.x) == h, text)
        ranges = [(*fluid.components[c].heat_capacity[1:], c, "heat capacity") for c in site.x]
        self._ranges = {VAPOR: ranges, LIQUID: ranges}
        if fluid.model == RAOULT and LIQUID in self.parts:
            self._ranges[LIQUID] = ranges + [
                (*fluid.components[c].liquid_range, c, "vapor pressure") for c in site.x
            ]

    def _add_phase(self, side: str, x: Mapping[str, Any]) -> None:
        root = self.add_variable(f"{side}.root", lower=1e-10, upper=0.995) if self.is_cubic else None
        part = self.parts[side] = self.fluid.phase(side, self.site.T, self.site.P, x, root)
        if isinstance(part, PengRobinson):
            text = f"@.P = peng-robinson pressure(@.T, {side} volume, composition)"
            self.add_equation(f"{side}.state", part.residual() == 0, text)

    def _add_split(self) -> None:
        z = self.site.x
        q: Expression = VAPOR_FRACTION.get(self.phase or "")
        if q is None:
            # With no stated phase it may pass 0 or 1, which shows that the stream has left the dome.
            lower, upper = (0.0, 1.0) if self.phase else (-1.0, 2.0)
            q = self.add_variable(
                "vapor_fraction", "mol/mol", lower=lower, upper=upper, nominal=1.0, hidden=self.site.hidden
            )
        self.shares = {LIQUID: 1 - q, VAPOR: q}
        for side in self.shares:
            self._add_phase(
                side, {c: self.add_variable(f"{side}.x.{c}", "mol/mol", lower=0.0, nominal=0.01) for c in z}
            )
        liquid, vapor = self.parts[LIQUID], self.parts[VAPOR]
        note = "" if self.phase else ", while it has two phases"
        for c in z:
            text = f"@.x.{c} = (1 - vapor fraction)*liquid {c} + vapor fraction*vapor {c}"
            self.add_equation(f"split.{c}", z[c] == (1 - q) * liquid.x[c] + q * vapor.x[c], text)
            text = f"fugacity of {c} in the liquid = in the vapor{note}"
            self.add_equation(f"equilibrium.{c}", equilibrium(liquid, vapor, c), text)
        text = f"sum of the liquid's fractions = sum of the vapor's{note}"
        self.add_equation("phase_sums", sum(liquid.x.values()) == sum(vapor.x.values()), text)

    def density(self) -> Expression:
        volume = sum(self.shares[side] * part.volume() for side, part in self.parts.items())
        return self.fluid.molar_mass(self.site.x) / volume

    def entropy(self) -> Expression:
        """Without the ideal entropy of mixing the whole stream, which no machine changes."""
        s = sum(self.shares[side] * part.entropy() for side, part in self.parts.items())
        if self.splits:
            s = s + sum(self.shares[side] * mixing_entropy(part.x) for side, part in self.parts.items())
            s = s - mixing_entropy(self.site.x)
        return s / self.fluid.molar_mass(self.site.x)

    def start(self, point: Point, draft: Draft) -> None:
        super().start(point, draft)
        name = self.name
        for side in self.parts:
            idle = side not in point.parts
            part = next(iter(point.parts.values())) if idle else point.parts[side]
            values = draft.fixed if idle else draft.guesses
            if part.root is not None:
                values[f"{name}.{side}.root"] = part.root
                if idle:
                    draft.off.add(f"{name}.{side}.state")
            if self.splits:
                values.update({f"{name}.{side}.x.{c}": part.x.get(c, 0.0) for c in self.site.x})
        if self.phase in (None, TWO_PHASE):
            (draft.guesses if point.phase == TWO_PHASE else draft.fixed)[f"{name}.vapor_fraction"] = (
                point.vapor_fraction
            )
        if self.splits and point.phase != TWO_PHASE:
            draft.off.update([f"{name}.phase_sums", *(f"{name}.equilibrium.{c}" for c in self.site.x)])

    def without(self, component: str, draft: Draft) -> None:
        if self.splits:
            draft.fixed.update({f"{self.name}.{side}.x.{component}": 0.0 for side in self.parts})
            draft.off.update([f"{self.name}.split.{component}", f"{self.name}.equilibrium.{component}"])

    def solved(self, side: str, values: Mapping[str, float]) -> IdealGas | None:
        """One phase of a solution, in numbers; None if the readings do not determine it."""
        part = self.parts[side]
        T, P = values[f"{self.name}.T"], values[self.pressure]
        x = {c: max(values[var.index()], 0.0) for c, var in part.x.items()}
        root = None if part.root is None else values[part.root.index()]
        return (
            None
            if math.isnan(T + P + sum(x.values()) + (root or 0.0))
            else self.fluid.phase(side, T, P, x, root)
        )

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        T, sides = values[f"{self.name}.T"], list(self.parts)
        if math.isnan(T):
            return self.inspect_stall(values)
        q = values[f"{self.name}.vapor_fraction"] if self.phase is None else math.nan
        if q in (0.0, 1.0):
            sides = [VAPOR if q else LIQUID]
        findings = [
            Finding(
                f"{self.label} is at {T:.0f} K, outside the range of the {what} of {c} ({low:.0f} "
                f"to {high:.0f} K). "
                + (
                    'Set heat_capacity = "trc", or give cp_coefficients.'
                    if what == "heat capacity"
                    else "Its properties are extrapolated."
                )
            )
            for low, high, c, what in self._ranges[sides[0]]
            if (low > T or high < T) and values[self.site.x[c].index()] != 0
        ][:1]
        if self.phase is not None and (not self.is_cubic or self._has_one_root(values)):
            return findings
        parts = {side: part for side in sides if (part := self.solved(side, values))}
        if len(parts) < len(sides):
            return findings
        faults = [self._inspect_root(side, part, len(parts) == 1) for side, part in parts.items()]
        if len(parts) == 2 and identical(*parts.values()):
            faults = [Finding(twin_phases(self.label), fatal=True)]
        elif self.phase is None and not any(faults):
            faults = [self._inspect_phases(q, parts)]
        for fault in filter(None, faults):
            # A stated phase may have begun on the wrong root, at a pressure that was only guessed.
            retry = fault.fatal and (self.phase is None or len(parts) == 1)
            findings.append(self.again(values, fault.message) if retry else fault)
        return findings

    def _has_one_root(self, values: Mapping[str, float]) -> bool:
        """Whether a single phase is above its pseudo-critical temperature, which is quick to tell."""
        if self.splits:
            return False
        constants, root = self.fluid.cubic_constants, values[f"{self.name}.{self.phase}.root"]
        b = sum(constants[c][2] * values[var.index()] for c, var in self.site.x.items())
        B = b * values[self.pressure] / (R * values[f"{self.name}.T"])
        return (root / (1 - root) - B) * (1 + root * (2 - root)) < CRITICAL_ATTRACTION * root * root

    def _inspect_root(self, side: str, part: IdealGas, alone: bool) -> Finding | None:
        if not isinstance(part, PengRobinson) or part.is_supercritical:
            return None
        roots = part.roots()
        right, other = (roots[-1], roots[0]) if side == LIQUID else (roots[0], roots[-1])
        at = f"{self.label} is taken as {side}, but at {conditions(part.T, part.P)}"
        if abs(part.root - right) > 1e-4 * right or (part.root > CRITICAL_PACKING) != (side == LIQUID):
            return Finding(
                f"{at} its solution is on the wrong root of the cubic. Check its phase and readings.",
                fatal=True,
            )
        if alone and part.gibbs_departure(other) < part.gibbs_departure(right) - 1e-3:
            message = f"{at} the other root of the cubic is the stable one. Check its phase and readings."
            return Finding(message, fatal=self.phase is None and not self.site.has_thermometer)
        return None

    def _inspect_phases(self, q: float, parts: Mapping[str, IdealGas]) -> Finding | None:
        """Whether the phases that the readings suggested are those of the solution."""
        if len(parts) == 2:
            if -1e-7 <= q <= 1 + 1e-7 or math.isnan(q):
                return None
            return Finding(
                f"{self.label} is taken as two phases, but its vapor fraction is {q:.4g}. State its phase.",
                fatal=True,
            )
        ((side, part),) = parts.items()
        stable = self.fluid.at_temperature(part.T, part.P, part.x)
        change = abs(stable.vapor_fraction - q)
        same_root = (
            part.root is not None
            and stable.phase != TWO_PHASE
            and abs(stable.parts[stable.phase].root - part.root) < 1e-4 * part.root
        )
        if change < 1e-4 or same_root:
            return None
        message = (
            f"{self.label} is taken as {side}, but at {conditions(part.T, part.P)} its vapor "
            "fraction would be "
            f"{stable.vapor_fraction:.3g}. State its phase."
        )
        return Finding(message, fatal=change > 2e-3 or not self.site.has_thermometer)
