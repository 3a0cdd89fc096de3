"""The fluids of a flowsheet, from [flowsheet], [flowsheet.fluids.NAME] and [components]."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.models.flowsheet.sections import ComponentSection, FlowsheetSection, FluidSection
from plantrec.models.flowsheet.workspace import Workspace
from plantrec.models.schema import validate
from plantrec.models.thermo.components import Component
from plantrec.models.thermo.constant_cp import ConstantCp
from plantrec.models.thermo.fluid import Fluid
from plantrec.models.thermo.mixture import IDEAL_GAS, PENG_ROBINSON, RAOULT, Mixture

MAIN, WATER, CONSTANT_CP = "main", "water", "constant-cp"
_MODELS = {
    **{name: name for name in (CONSTANT_CP, IDEAL_GAS, RAOULT, PENG_ROBINSON, WATER)},
    **dict.fromkeys(("if97", "iapws", "iapws-if97", "steam"), WATER),
    "pr": PENG_ROBINSON,
    "ideal": RAOULT,
}
_UNITS = {
    "molar_mass": "kg/mol", "Tc": "K", "Pc": "Pa", "omega": None, "hf": "J/mol", "s0": "J/mol/K",
    "cp": "J/kg/K", "latent_heat": "J/mol", "density": "kg/m3", "pressure": "Pa",
}  # fmt: skip


def check_names(names: Iterable[str], known: Iterable[str], kind: str, place: str) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            hint = did_you_mean(name, known) or (
                f" There are {listing(known)}." if known else " There is none."
            )
            raise InputError(f'{place}: unknown {kind} "{name}".{hint}')


class Fluids:
    """Builds each fluid when a stream first needs it."""

    def __init__(self, section: FlowsheetSection, components: Any, work: Workspace) -> None:
        self.work, self.place = work, work.context.place
        if isinstance(components, list | tuple):
            self._refuse_repeats(list(components), f"{self.place}, components")
            components = {str(name): {} for name in components}
        if not isinstance(components, Mapping):
            raise InputError(
                f'{self.place}, components: expected a list of names, like ["H2", "N2"], or a table.'
            )
        self.overrides = {name: self._overrides(name, entry) for name, entry in components.items()}
        if MAIN in section.fluids:
            raise InputError(f'{self.place}: "{MAIN}" is the fluid of [flowsheet] itself. Rename the other.')
        self.sections = {WATER: FluidSection(thermo=WATER), **section.fluids, MAIN: section}
        listed = {name for entry in self.sections.values() for name in entry.components or ()}
        self.unlisted = [name for name in self.overrides if name not in listed]
        if section.components is not None:
            check_names(self.unlisted, sorted(listed), "component", f"{self.place}, [components]")
        self.built: dict[str, Fluid] = {}

    def _refuse_repeats(self, names: list[str], place: str) -> None:
        for name in names:
            if names.count(name) > 1:
                raise InputError(f'{place}: "{name}" is listed twice among the components and assays.')
            if name in ("mass", "energy"):
                raise InputError(
                    f'{place}: "{name}" names a balance, so it cannot name a species. Rename it.'
                )

    def _positive(self, value: Any, key: str, place: str) -> float:
        number = self.work.context.number(value, _UNITS[key], f"{place}.{key}")
        if key not in ("omega", "hf") and not number > 0:
            raise InputError(f"{place}.{key}: it must be above 0.")
        if key == "molar_mass" and not isinstance(value, str) and number >= 1:
            raise InputError(
                f'{place}.{key}: a bare number is in kg/mol. Write "{number:g} g/mol" or "{number:g} kg/mol".'
            )
        return number

    def _overrides(self, name: str, entry: Any) -> dict[str, Any]:
        place = f"{self.place}, components.{name}"
        section = validate(ComponentSection, {"id": entry} if isinstance(entry, str) else entry, place)
        return {
            key: self._positive(v, key, place) if key in _UNITS else v for key, v in section if v is not None
        }

    def __getitem__(self, name: str) -> Fluid:
        if name not in self.built:
            place = f"{self.place}, flowsheet" + ("" if name == MAIN else f".fluids.{name}")
            self.built[name] = self._build(name, self.sections[name], place)
        return self.built[name]

    def _build(self, name: str, section: FluidSection, place: str) -> Fluid:
        names = section.components or (self.unlisted if name == MAIN else [])
        self._refuse_repeats([*names, *section.assays], place)
        shared = {"heat_capacity": section.heat_capacity} if section.heat_capacity else {}
        components = {
            c: Component(c, {**shared, **self.overrides.get(c, {})}, f'{self.place}, component "{c}"')
            for c in names
        }
        cp, density, pressure = (
            None if getattr(section, key) is None else self._positive(getattr(section, key), key, place)
            for key in ("cp", "density", "pressure")
        )
        model = CONSTANT_CP if cp else None
        if section.thermo is not None:
            written = self.work.context.parameters.get(section.thermo, section.thermo)
            written = str(written).lower().replace("_", "-").replace(" ", "-")
            check_names([written], _MODELS, "thermo model", place)
            model = _MODELS[written]
        by_mass, fluid = section.basis == "mass", None
        if model in (None, CONSTANT_CP):
            if model and not cp and not components:
                raise InputError(f'{place}: constant-cp needs a heat capacity, such as cp = "4.18 kJ/kg/K".')
            fluid = (
                ConstantCp(name, components, by_mass, cp, density)
                if model
                else Fluid(name, components, by_mass)
            )
        elif cp or density or by_mass:
            key = "cp" if cp else "density" if density else 'basis = "mass"'
            raise InputError(f'{place}: {key} does not go with thermo = "{model}". Remove one.')
        if section.kij and model != PENG_ROBINSON and section.thermo not in self.work.context.parameters:
            raise InputError(f'{place}: kij needs thermo = "{PENG_ROBINSON}".')
        if model == WATER:
            from plantrec.models.thermo.water import Water

            if components:
                raise InputError(
                    f"{place}: IAPWS-IF97 is for pure water. Remove the components, or list them as assays."
                )
            fluid = Water(name)
        elif fluid is None:
            if not components:
                raise InputError(f'{place}: {model} needs components, such as components = ["N2", "O2"].')
            fluid = Mixture(name, str(model), components, self._kij(section, names, f"{place}.kij"))
        fluid.assays, fluid.density, fluid.pressure = tuple(section.assays), density, pressure
        if not by_mass:
            self.work.builder.warnings.extend(filter(None, (c.ambiguity() for c in components.values())))
        return fluid

    def _kij(self, section: FluidSection, names: list[str], place: str) -> dict[tuple[str, str], float]:
        pairs: dict[tuple[str, str], float] = {}
        for first, row in section.kij.items():
            check_names([first, *row], names, "component", place)
            for second, given in row.items():
                value = self.work.context.number(given, None, f"{place}.{first}.{second}")
                if first == second or pairs.get((second, first), value) != value:
                    raise InputError(
                        f"{place}: give one value for each pair of different components ({first}, {second})."
                    )
                pairs[first, second] = value
        return pairs
