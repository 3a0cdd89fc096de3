"""One phase of a mixture, on the ideal gas, Raoult's law or Peng-Robinson.

Every formula takes numbers or Pyomo expressions. Properties are per mole, and entropies leave out the
ideal entropy of mixing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from plantrec.models.builder import Expression
from plantrec.models.thermo.algebra import P_REFERENCE, R, log, sqrt

if TYPE_CHECKING:
    from plantrec.models.thermo.mixture import Mixture

OMEGA_A, OMEGA_B = 0.4572355289213822, 0.07779607390388846
CRITICAL_PACKING = 0.2530765865415995  # b/v at the equation's critical point
CRITICAL_ATTRACTION = OMEGA_A / OMEGA_B  # a/bRT there
SQRT2 = math.sqrt(2)


class IdealGas:
    root: Expression = None

    def __init__(self, fluid: Mixture, T: Expression, P: Expression, x: Mapping[str, Expression]) -> None:
        self.fluid, self.components, self.T, self.P, self.x = fluid, fluid.components, T, P, x

    def enthalpy(self) -> Expression:
        formation = self.fluid.formation
        return sum(
            x * (self.components[c].sensible_enthalpy(self.T) + formation.get(c, 0.0))
            for c, x in self.x.items()
        )

    def entropy(self) -> Expression:
        sensible = sum(x * self.components[c].sensible_entropy(self.T) for c, x in self.x.items())
        return sensible - R * log(self.P / P_REFERENCE)

    def volume(self) -> Expression:
        return R * self.T / self.P

    def log_fugacity_coefficient(self, component: str) -> Expression:
        return 0.0


class IdealLiquid(IdealGas):
    """Raoult's law. The enthalpy is the ideal gas's less the latent heat, and pressure adds nothing to it."""

    def enthalpy(self) -> Expression:
        return super().enthalpy() - sum(x * self.components[c].latent_heat(self.T) for c, x in self.x.items())

    def entropy(self) -> Expression:
        return super().entropy() - sum(
            x * (self.components[c].latent_heat(self.T) / self.T + R * self.log_fugacity_coefficient(c))
            for c, x in self.x.items()
        )

    def volume(self) -> Expression:
        return sum(x * self.components[c].liquid_volume(self.T) for c, x in self.x.items())

    def log_fugacity_coefficient(self, component: str) -> Expression:
        return self.components[component].log_vapor_pressure(self.T) - log(self.P)


class PengRobinson(IdealGas):
    """Peng and Robinson (1976), with van der Waals mixing rules.

    The root of the cubic is carried as the packing b/v, not as Z: between 0 and 1 every logarithm is
    defined, so simple bounds keep the solver inside the equation's domain.
    """

    def __init__(
        self,
        fluid: Mixture,
        T: Expression,
        P: Expression,
        x: Mapping[str, Expression],
        root: Expression = None,
    ) -> None:
        super().__init__(fluid, T, P, x)
        self.root, self.constants, self.sqrt_T = root, fluid.cubic_constants, sqrt(T)
        # sqrt(a_i) is linear in sqrt(T). Its sign is kept where alpha passes through 0 (1400 K for nitrogen):
        # taking the magnitude there, as sqrt(a_i*a_j) does, would put a jump into the enthalpy.
        self.sqrt_a = {c: self.constants[c][0] - self.constants[c][1] * self.sqrt_T for c in x}
        weighted = {c: x[c] * self.sqrt_a[c] for c in x}
        total = sum(weighted.values())
        self.partners = {
            c: total - sum(kij * weighted[other] for other, kij in fluid.kij[c].items() if other in x)
            for c in x
        }
        self.a = sum(weighted[c] * self.partners[c] for c in x)
        self.b = sum(x[c] * self.constants[c][2] for c in x)
        self.B = self.b * P / (R * T)
        self.attraction = self.a / (self.b * R * T)  # A/B

    def residual(self) -> Expression:
        """The equation of state, multiplied by b/RT."""
        root = self.root
        return root / (1 - root) - self.attraction * root * root / (1 + root * (2 - root)) - self.B

    def roots(self) -> list[float]:
        """Every packing that satisfies the equation, from the lightest to the densest. Numbers only."""
        from fluids.numerics import roots_cubic

        B, A = self.B, self.attraction * self.B
        c2, c1, c0 = B - 1, A - B * (2 + 3 * B), B * (B * (1 + B) - A)
        found = []
        for candidate in roots_cubic(1.0, c2, c1, c0):
            Z = candidate.real
            if abs(candidate.imag) <= 1e-9 * abs(Z):
                for _ in range(3):  # the closed form loses digits on a liquid at low pressure
                    Z -= (((Z + c2) * Z + c1) * Z + c0) / ((3 * Z + 2 * c2) * Z + c1 or 1.0)
                if Z > B:
                    found.append(B / Z)
        return sorted(found) or [B / (1 + B)]

    @property
    def is_supercritical(self) -> bool:
        """Whether no pressure gives this composition three roots, so that liquid and vapor are one."""
        return self.attraction < CRITICAL_ATTRACTION

    @cached_property
    def _cohesion(self) -> Expression:
        return log((1 + (1 + SQRT2) * self.root) / (1 + (1 - SQRT2) * self.root)) / (2 * SQRT2)

    @cached_property
    def _free_volume(self) -> Expression:
        return log(self.B * (1 / self.root - 1))  # ln(Z - B)

    def _T_da_dT(self) -> Expression:
        return -self.sqrt_T * sum(x * self.constants[c][1] * self.partners[c] for c, x in self.x.items())

    def enthalpy(self) -> Expression:
        departure = self.P * self.volume() - R * self.T + (self._T_da_dT() - self.a) / self.b * self._cohesion
        return super().enthalpy() + departure

    def entropy(self) -> Expression:
        return (
            super().entropy() + R * self._free_volume + self._T_da_dT() / (self.T * self.b) * self._cohesion
        )

    def volume(self) -> Expression:
        return self.b / self.root

    def gibbs_departure(self, root: float) -> float:
        """G/RT above the ideal gas, on any of the roots."""
        cohesion = log((1 + (1 + SQRT2) * root) / (1 + (1 - SQRT2) * root)) / (2 * SQRT2)
        return self.B / root - 1 - log(self.B * (1 / root - 1)) - self.attraction * cohesion

    def log_fugacity_coefficient(self, component: str) -> Expression:
        size = self.constants[component][2] / self.b
        pull = 2 * self.sqrt_a[component] * self.partners[component] / self.a
        return (
            size * (self.B / self.root - 1)
            - self._free_volume
            - self.attraction * (pull - size) * self._cohesion
        )


def cubic_constants(Tc: float, Pc: float, omega: float) -> tuple[float, float, float]:
    """p, q and b, where sqrt(a) = p - q*sqrt(T)."""
    kappa = 0.37464 + 1.54226 * omega - 0.26992 * omega**2
    sqrt_critical = R * Tc * math.sqrt(OMEGA_A / Pc)
    return sqrt_critical * (1 + kappa), sqrt_critical * kappa / math.sqrt(Tc), OMEGA_B * R * Tc / Pc
