"""A fluid of constant heat capacity and density: oils, brines, slurries, cooling water."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from plantrec.errors import InputError
from plantrec.models.builder import Expression
from plantrec.models.thermo.algebra import P_REFERENCE, T_REFERENCE, log
from plantrec.models.thermo.components import Component
from plantrec.models.thermo.fluid import LIQUID, Fluid, Fractions, Point, Site, State


class ConstantCp(Fluid):
    has_properties = True

    def __init__(
        self,
        name: str,
        components: Mapping[str, Component],
        by_mass: bool,
        cp: float | None,
        density: float | None,
    ) -> None:
        super().__init__(name, components, by_mass)
        self.cp, self.density = cp, density
        self.pumped = False  # a pump's work stays in the fluid as pressure, so h must then depend on P
        for component in components.values():
            if cp is None and "cp" not in component.given:
                raise InputError(f'{component.place}: constant-cp needs its cp, such as cp = "4.18 kJ/kg/K".')

    def state(self, site: Site) -> State:
        return ConstantCpState(self, site)

    def _mean(self, x: Mapping[str, Expression], values: Mapping[str, Any]) -> Expression:
        """The mean by mass of a property per kg."""
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        return sum(self.weight(name) * values[name] * x[name] for name in x) / self.molar_mass(x)

    def heat_capacity(self, x: Mapping[str, Expression]) -> Expression:
        return (
            self._mean(x, {name: self.components[name].given.get("cp", self.cp) for name in x})
            if x
            else self.cp
        )

    def enthalpy(self, T: Expression, P: Expression, x: Mapping[str, Expression]) -> Expression:
        h = self.heat_capacity(x) * (T - T_REFERENCE)
        if x and not self.by_mass:
            h = h + self._mean(
                x, {name: self.components[name].given.get("hf", 0.0) / self.weight(name) for name in x}
            )
        density = self.constant_density(x) if self.pumped else None
        return h if density is None else h + (P - P_REFERENCE) / density

    def at_temperature(self, T: float, P: float, x: Fractions, phase: str | None = None) -> Point:
        T = max(T, self.temperatures[0])
        s = self.heat_capacity(x) * log(T / T_REFERENCE)
        return Point(T, P, x, LIQUID, 0.0, self.enthalpy(T, P, x), s, self.constant_density(x) or 1000.0)


class ConstantCpState(State):
    fluid: ConstantCp

    def __init__(self, fluid: ConstantCp, site: Site) -> None:
        super().__init__(fluid, site)
        text = "@.h = cp*(@.T - 298.15)" + (" + (@.P - 1e5)/density" if fluid.pumped else "")
        self.add_equation("enthalpy", self.h == fluid.enthalpy(site.T, site.P, site.x), text)

    def entropy(self) -> Expression:
        return self.fluid.heat_capacity(self.site.x) * log(self.site.T / T_REFERENCE)
