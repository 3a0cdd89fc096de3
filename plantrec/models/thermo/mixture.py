"""Mixtures on the ideal gas, Raoult's law or Peng-Robinson: flashes in numbers, for starts and checks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

from plantrec.models.builder import Expression
from plantrec.models.thermo.algebra import R, exp, log_fraction
from plantrec.models.thermo.components import Component
from plantrec.models.thermo.fluid import (
    LIQUID,
    SATURATED,
    TWO_PHASE,
    VAPOR,
    VAPOR_FRACTION,
    Fluid,
    Fractions,
    Point,
    Site,
    State,
    solve_rising,
)
from plantrec.models.thermo.phases import (
    CRITICAL_PACKING,
    IdealGas,
    IdealLiquid,
    PengRobinson,
    cubic_constants,
)

IDEAL_GAS, RAOULT, PENG_ROBINSON = "ideal-gas", "raoult", "peng-robinson"


def mixing_entropy(x: Mapping[str, Expression]) -> Expression:
    return -R * sum(fraction * log_fraction(fraction) for fraction in x.values())


def rachford_rice(z: Fractions, K: Fractions) -> float:
    """The vapor fraction, held between 0 and 1."""
    from fluids.numerics import brenth

    def residual(q: float) -> float:
        return sum(z[c] * (K[c] - 1) / (1 - q + q * K[c]) for c in z)

    bubble, dew = residual(0.0), residual(1.0)
    return (
        0.0
        if bubble <= 0
        else 1.0
        if dew >= 0
        else brenth(residual, 0.0, 1.0, fa=bubble, fb=dew, maxiter=300)
    )


def _normalised(amounts: Fractions) -> dict[str, float]:
    total = sum(amounts.values())
    return {name: amount / total for name, amount in amounts.items()}


def identical(liquid: IdealGas, vapor: IdealGas) -> bool:
    """Whether two phases of a cubic are the trivial solution: one phase, twice."""
    return isinstance(liquid, PengRobinson) and abs(liquid.root - vapor.root) < 1e-3 * liquid.root


class Mixture(Fluid):
    has_properties = needs_pressure = True
    temperatures = (10.0, 4000.0)

    def __init__(
        self,
        name: str,
        model: str,
        components: Mapping[str, Component],
        kij: Mapping[tuple[str, str], float] | None = None,
    ) -> None:
        super().__init__(name, components)
        self.model, self.has_phases = model, model != IDEAL_GAS
        self.formation: dict[str, float] = {}  # only species that react need an enthalpy of formation
        self.kij: dict[str, dict[str, float]] = {name: {} for name in components}
        for (first, second), value in (kij or {}).items():
            self.kij[first][second] = self.kij[second][first] = value

    @cached_property
    def cubic_constants(self) -> dict[str, tuple[float, float, float]]:
        return {name: cubic_constants(c.Tc, c.Pc, c.omega) for name, c in self.components.items()}

    def state(self, site: Site) -> State:
        from plantrec.models.thermo.mixture_state import MixtureState

        return MixtureState(self, site)

    def phase(
        self, side: str, T: Expression, P: Expression, x: Mapping[str, Expression], root: Expression = None
    ) -> IdealGas:
        """One phase. With numbers and no root, the cubic's root for that side is found."""
        if self.model != PENG_ROBINSON:
            return (IdealLiquid if side == LIQUID else IdealGas)(self, T, P, x)
        phase = PengRobinson(self, T, P, x, root)
        if root is None:
            phase.root = phase.roots()[-1 if side == LIQUID else 0]
        return phase

    def _first_ratios(self, T: float, P: float, names: Iterable[str]) -> dict[str, float]:
        estimate = (
            Component.log_wilson_pressure if self.model == PENG_ROBINSON else Component.log_vapor_pressure
        )
        return {c: exp(max(estimate(self.components[c], T), -200.0)) / P for c in names}

    def split(
        self, T: float, P: float, z: Fractions, q: float | None = None
    ) -> tuple[float, IdealGas, IdealGas, dict[str, float]]:
        """Successive substitution on the K values. Outside the dome, one phase is the incipient one."""
        K = self._first_ratios(T, P, z)
        for _ in range(60):
            fraction = rachford_rice(z, K) if q is None else q
            x = _normalised({c: z[c] / (1 - fraction + fraction * K[c]) for c in z})
            liquid = self.phase(LIQUID, T, P, x)
            vapor = self.phase(VAPOR, T, P, _normalised({c: K[c] * x[c] for c in z}))
            logs = {c: liquid.log_fugacity_coefficient(c) - vapor.log_fugacity_coefficient(c) for c in z}
            before, K = K, {c: exp(min(max(value, -200.0), 200.0)) for c, value in logs.items()}
            if identical(liquid, vapor) or max(abs(K[c] / before[c] - 1) for c in z) < 1e-6:
                break
        return fraction, liquid, vapor, K

    def _point(self, z: Fractions, phase: str, q: float, parts: Mapping[str, IdealGas]) -> Point:
        shares = [({LIQUID: 1 - q, VAPOR: q}[side], part) for side, part in parts.items()]
        mass, first = self.molar_mass(z), shares[0][1]
        h = sum(share * part.enthalpy() for share, part in shares)
        s = sum(share * (part.entropy() + mixing_entropy(part.x)) for share, part in shares) - mixing_entropy(
            z
        )
        volume = sum(share * part.volume() for share, part in shares)
        return Point(first.T, first.P, z, phase, q, h / mass, s / mass, mass / volume, parts)

    def at_temperature(self, T: float, P: float, x: Fractions, phase: str | None = None) -> Point:
        T = min(max(T, self.temperatures[0]), self.temperatures[1])
        if not self.has_phases:
            phase = VAPOR
        if phase in (None, TWO_PHASE):
            q, liquid, vapor, _ = self.split(T, P, x)
            if 0 < q < 1 and not identical(liquid, vapor):
                return self._point(x, TWO_PHASE, q, {LIQUID: liquid, VAPOR: vapor})
            if identical(liquid, vapor):
                q = float(self.phase(VAPOR, T, P, x).root < CRITICAL_PACKING)
            if phase == TWO_PHASE:
                return self.at_fraction(min(max(q, 0.05), 0.95), P, x, T)
            phase = VAPOR if q else LIQUID
        if phase in SATURATED:
            return self.at_fraction(VAPOR_FRACTION[phase or ""], P, x, T)
        side = phase or VAPOR
        return self._point(x, side, VAPOR_FRACTION[side], {side: self.phase(side, T, P, x)})

    def at_fraction(self, q: float, P: float, z: Fractions, near: float) -> Point:
        def excess(K: Fractions) -> float:
            x = {c: z[c] / (1 - q + q * K[c]) for c in z}
            return math.log(sum(K[c] * x[c] for c in z) / sum(x.values()))

        T = solve_rising(lambda T: excess(self._first_ratios(T, P, z)), near, self)
        _, liquid, vapor, K = self.split(T, P, z, q)
        for _ in range(15):
            if not identical(liquid, vapor):
                break
            T *= 0.95  # Wilson's estimate has put it above the dome
            _, liquid, vapor, K = self.split(T, P, z, q)
        for _ in range(30):
            # A Newton step with the slope of the estimated K values, which is close and never zero.
            slope = excess(self._first_ratios(T + 0.5, P, z)) - excess(self._first_ratios(T - 0.5, P, z))
            step = max(-20.0, min(excess(K) / max(slope, 1e-4), 20.0))
            if abs(step) < 1e-4 or step + self.temperatures[0] > T:
                break
            _, *trial, ratios = self.split(T - step, P, z, q)
            if identical(*trial):
                break
            T, (liquid, vapor), K = T - step, trial, ratios
        return self._point(z, TWO_PHASE, q, {LIQUID: liquid, VAPOR: vapor})

    def at(self, key: str, value: float, P: float, x: Fractions, phase: str | None, near: float) -> Point:
        if phase in SATURATED and phase != TWO_PHASE:
            return self.at_temperature(near, P, x, phase)
        point = super().at(key, value, P, x, None if phase == TWO_PHASE else phase, near)
        if self.has_phases and phase in (None, TWO_PHASE) and point.phase != TWO_PHASE:
            # A pure fluid boils at one temperature, so the search in T stops at the jump.
            _, liquid, vapor, K = self.split(point.T, P, x)
            if not identical(liquid, vapor) and abs(sum(x[c] * K[c] for c in x) - 1) < 1e-3:
                parts = {LIQUID: liquid, VAPOR: vapor}
                low, high = (getattr(self._point(x, TWO_PHASE, q, parts), key) for q in (0.0, 1.0))
                if low < value < high:
                    return self._point(x, TWO_PHASE, (value - low) / (high - low), parts)
            if phase == TWO_PHASE:
                return self.at_temperature(point.T, P, x, phase)
        return point

    def saturation_pressure(self, T: float, x: Fractions, phase: str) -> float:
        pressures = self._first_ratios(T, 1.0, x)
        bubble, dew = sum(x[c] * pressures[c] for c in x), 1 / sum(x[c] / pressures[c] for c in x)
        return {0.0: bubble, 1.0: dew}.get(VAPOR_FRACTION.get(phase, 0.5), math.sqrt(bubble * dew))

    def superheat(self, T: float, P: float, x: Fractions) -> float | None:
        if len(x) != 1 or not self.has_phases:
            return None
        boiling = self.at_fraction(0.5, P, x, T)
        return None if identical(*boiling.parts.values()) else T - boiling.T
