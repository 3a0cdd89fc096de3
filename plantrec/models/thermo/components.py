"""Pure-component data: the user's overrides first, then `chemicals`, looked up only when needed."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

from plantrec.errors import InputError
from plantrec.models.builder import Expression
from plantrec.models.thermo.algebra import P_REFERENCE, T_REFERENCE, R, exp, log, polynomial, positive_part

WATER_CAS = "7732-18-5"
_TRC_RANGE = (200.0, 2500.0)


@cache
def _search(identifier: str) -> Any:
    from chemicals.identifiers import search_chemical

    try:
        return search_chemical(identifier)
    except ValueError:
        return None


def _row(table: Any, cas: str | None) -> Any:
    return table.loc[cas] if table is not None and cas in table.index else None


def _active_tables() -> Any:
    """The first source of `chemicals.Hfg`, which would take half a second to load all the others as well."""
    from chemicals import data_reader

    try:
        return data_reader.data_source("ATcT 1.112 (g).tsv")
    except KeyError:  # another edition
        return None


class Component:
    """One species. `given` holds overrides in SI, under the keys of the case file."""

    def __init__(self, name: str, given: Mapping[str, Any] | None = None, place: str = "") -> None:
        self.name, self.given = name, dict(given or {})
        self.place = place or f'component "{name}"'

    @cached_property
    def record(self) -> Any:
        # A species with its own molar mass is the user's own: "B" or "C1" must not borrow another's data.
        if "molar_mass" in self.given and "id" not in self.given:
            return None
        record = _search(self.given.get("id", self.name))
        if record is None:
            raise InputError(
                f'{self.place}: "{self.given.get("id", self.name)}" is not a name, formula or '
                "CAS number that "
                'the chemicals package knows. Correct it, set id = "a CAS number", or give its molar_mass. '
                'For balances by mass alone, set basis = "mass" in [flowsheet].'
            )
        return record

    @property
    def cas(self) -> str | None:
        return self.record.CASs if self.record else None

    def _missing(self, key: str) -> InputError:
        hint = "" if self.record else ' To look it up, add id = "its name or CAS number".'
        return InputError(
            f"{self.place}: its {key} is not known. Give {key} in [components.{self.name}].{hint}"
        )

    def _constant(self, key: str, function: str) -> float:
        value = self.given.get(key)
        if value is None and self.cas:
            import chemicals

            value = getattr(chemicals, function)(self.cas)
        if value is None:
            raise self._missing(key)
        return float(value)

    @cached_property
    def molar_mass(self) -> float:
        return self.given.get("molar_mass") or self.record.MW / 1000

    @cached_property
    def elements(self) -> Mapping[str, float] | None:
        from chemicals.elements import nested_formula_parser

        formula = self.given.get("formula") or (self.record.formula if self.record else None)
        try:
            return nested_formula_parser(formula) if formula else None
        except (ValueError, IndexError, KeyError):
            raise InputError(f'{self.place}: "{formula}" is not a formula. Write it like "C2H5OH".') from None

    def ambiguity(self) -> str | None:
        """A warning if the species was named by a formula that isomers share."""
        identifier = self.given.get("id", self.name)
        if not self.record or identifier != self.record.formula or not self.elements:
            return None
        carbon = self.elements.get("C", 0)
        if carbon >= 4 or (carbon >= 2 and set(self.elements) - {"C", "H"}):
            return (
                f"The formula {identifier} is read as {self.record.common_name}. If you mean an "
                'isomer, give id = "its '
                f'name" in [components.{self.name}].'
            )
        return None

    @cached_property
    def Tc(self) -> float:
        return self._constant("Tc", "Tc")

    @cached_property
    def Pc(self) -> float:
        return self._constant("Pc", "Pc")

    @cached_property
    def omega(self) -> float:
        return self._constant("omega", "omega")

    @cached_property
    def hf(self) -> float:
        """The ideal gas's enthalpy of formation at 25 degC."""
        if "hf" not in self.given and (row := _row(_active_tables(), self.cas)) is not None:
            return float(row.Hfg)
        return self._constant("hf", "Hfg")

    @cached_property
    def s0(self) -> float:
        """The ideal gas's absolute entropy at 25 degC and 1 bar."""
        return self._constant("s0", "S0g")

    @cached_property
    def heat_capacity(self) -> tuple[tuple[float, ...], float, float]:
        """The ideal gas's cp in J/mol/K as a polynomial in T, and the range of T in which it holds."""
        if "cp_coefficients" in self.given:
            return tuple(self.given["cp_coefficients"]), 0.0, float("inf")
        if "cp" in self.given:
            return (self.given["cp"] * self.molar_mass,), 0.0, float("inf")
        import numpy as np
        from chemicals import heat_capacity

        poling, trc = _row(heat_capacity.Cp_data_Poling, self.cas), _row(heat_capacity.TRC_gas_data, self.cas)
        if poling is not None and not np.isnan(poling.a0):
            coefficients = tuple(np.trim_zeros([R * float(poling[f"a{k}"]) for k in range(5)], "b"))
            if len(coefficients) == 1:  # a monatomic gas
                return coefficients, 0.0, float("inf")
            if trc is None or self.given.get("heat_capacity") != "trc":
                return coefficients, float(poling.Tmin), float(poling.Tmax)
        if trc is None:
            raise self._missing("cp")
        low, high = max(float(trc.Tmin), _TRC_RANGE[0]), min(float(trc.Tmax), _TRC_RANGE[1])
        grid = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 60))) / 2
        cp = [heat_capacity.TRCCp(T, *(trc[f"a{k}"] for k in range(8))) for T in grid]
        return tuple(map(float, np.polynomial.Polynomial.fit(grid, cp, 9).convert().coef)), low, high

    @cached_property
    def _integrals(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        cp = self.heat_capacity[0]
        h = (0.0, *(c / (k + 1) for k, c in enumerate(cp)))
        s = (0.0, *(c / k for k, c in enumerate(cp) if k))
        return (-polynomial(h, T_REFERENCE), *h[1:]), (-polynomial(s, T_REFERENCE), *s[1:])

    def sensible_enthalpy(self, T: Expression) -> Expression:
        """The ideal gas's enthalpy above 25 degC, in J/mol."""
        return polynomial(self._integrals[0], T)

    def sensible_entropy(self, T: Expression) -> Expression:
        return self.heat_capacity[0][0] * log(T / T_REFERENCE) + polynomial(self._integrals[1], T)

    def gibbs_energy(self, T: Expression) -> Expression:
        """Of the ideal gas at 1 bar, in J/mol. The elements' entropies cancel in a balanced reaction."""
        return self.hf + self.sensible_enthalpy(T) - T * (self.s0 + self.sensible_entropy(T))

    @cached_property
    def _vapor_pressure(self) -> tuple[float, ...] | None:
        from chemicals.vapor_pressure import Psat_data_Perrys2_8

        row = _row(Psat_data_Perrys2_8, self.cas)
        # A light gas is far above its critical point in any flash, where this form runs away.
        if row is None or row.Tmax < 273.15:
            return None
        return tuple(float(row[key]) for key in ("C1", "C2", "C3", "C4", "C5", "Tmin", "Tmax"))

    @cached_property
    def liquid_range(self) -> tuple[float, float]:
        if "antoine" in self.given:
            return 0.0, float("inf")
        return (self._vapor_pressure[5], self._vapor_pressure[6]) if self._vapor_pressure else (0.0, self.Tc)

    def log_vapor_pressure(self, T: Expression) -> Expression:
        """ln(Psat/Pa): Antoine if given, else Perry's table 2-8 (DIPPR 101), else Wilson's estimate."""
        if "antoine" in self.given:
            A, B, C = self.given["antoine"]
            return log(P_REFERENCE) + log(10.0) * (A - B / (positive_part(T + C - 1) + 1))
        if self._vapor_pressure:
            a, b, c, d, e, _, highest = self._vapor_pressure
            capped = T - positive_part(T - highest)
            return a + b / T + c * log(capped) + d * capped**e
        return self.log_wilson_pressure(T)

    def log_wilson_pressure(self, T: Expression) -> Expression:
        return log(self.Pc) + 5.373 * (1 + self.omega) * (1 - self.Tc / T)

    @cached_property
    def _latent(self) -> tuple[float, ...] | None:
        from chemicals.phase_change import phase_change_data_Perrys2_150

        row = _row(phase_change_data_Perrys2_150, self.cas)
        return None if row is None else tuple(float(row[key]) for key in ("Tc", "C1", "C2", "C3", "C4"))

    def latent_heat(self, T: Expression) -> Expression:
        """In J/mol: as given, else Perry's table 2-150 (DIPPR 106), else Pitzer's correlation."""
        if "latent_heat" in self.given:
            return self.given["latent_heat"]
        if self._latent:
            Tc, scale, *exponent = self._latent
            tau = positive_part(1 - T / Tc)
            return scale * exp(polynomial(tuple(exponent), 1 - tau) * log(tau))
        tau = positive_part(1 - T / self.Tc)
        return R * self.Tc * (7.08 * tau**0.354 + 10.95 * self.omega * tau**0.456)

    @cached_property
    def _liquid_density(self) -> tuple[float, ...] | None:
        from chemicals.volume import rho_data_VDI_PPDS_2

        row = _row(rho_data_VDI_PPDS_2, self.cas)
        return None if row is None else tuple(float(row[key]) for key in ("Tc", "rhoc", "A", "B", "C", "D"))

    def liquid_volume(self, T: Expression) -> Expression:
        """In m3/mol: as given, else the VDI Heat Atlas's PPDS equation, else Rackett's."""
        if "density" in self.given:
            return self.molar_mass / self.given["density"]
        if self._liquid_density:
            Tc, critical, a, b, c, d = self._liquid_density
            tau = positive_part(1 - T / Tc)
            return self.molar_mass / (
                critical + a * tau**0.35 + b * tau ** (2 / 3) + c * tau + d * tau ** (4 / 3)
            )
        exponent = 1 + positive_part(1 - T / self.Tc) ** (2 / 7)
        return R * self.Tc / self.Pc * exp(log(0.29056 - 0.08775 * self.omega) * exponent)
