"""A stream: its variables, and the figures that sensors may measure on it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyomo.core.expr.visitor import expression_to_string

from plantrec.errors import InputError
from plantrec.models.builder import Expression, ModelBuilder
from plantrec.models.flowsheet.groups import Groups
from plantrec.models.flowsheet.sections import Level, StreamSection
from plantrec.models.flowsheet.workspace import Workspace
from plantrec.models.thermo.algebra import R, is_number
from plantrec.models.thermo.fluid import Fluid, Site, State

NORMAL_VOLUME = R * 273.15 / 101325  # m3/mol of an ideal gas at 0 degC and 1 atm
STATE_KEYS = ("T", "P", "h", "s", "vapor_fraction")
DENSITY_KEYS = ("density", "volume_flow")
_VALUES = ("mass_flow", "molar_flow", "normal_flow", *DENSITY_KEYS, "T", "P", "h", "vapor_fraction")


class _Names:
    def __init__(self, builder: ModelBuilder) -> None:
        self.getSymbol = lambda variable, labeler=None: builder.name_of(variable)


def describe(builder: ModelBuilder, expression: Expression) -> str:
    """A small expression in the user's names."""
    if is_number(expression):
        return f"{expression:g}"
    name = builder.name_of(expression)
    if name is None:
        name = expression_to_string(expression, smap=_Names(builder)).replace("  ==  ", " = ")
    return name


@dataclass
class StreamPlan:
    """What the layout settles about a stream before any variable exists."""

    name: str
    given: StreamSection
    source: str | None = None
    target: str | None = None
    flowing: bool = True  # False for the contents of a header or a tank
    fluid: Fluid = Fluid("", {})
    level: Level = Level.MASS
    present: tuple[str, ...] = ()
    phase: str | None = None
    has_state: bool = False
    has_pressure: bool = False
    has_thermometer: bool = False
    shut: bool = False


class Stream:
    """The Pyomo variables of one stream, in SI.

    `mass_flow`, `molar_flow`, `T`, `P` and `h` (per kg) are variables. `x` holds the fractions of the
    species that can be present, and `assays` the mass fractions that need not add up to 1.
    """

    def __init__(self, plan: StreamPlan, work: Workspace, compositions: Groups) -> None:
        self.plan, self.work, self.compositions, self.builder = plan, work, compositions, work.builder
        self.name, self.fluid, self.level, self.has_pressure = (
            plan.name,
            plan.fluid,
            plan.level,
            plan.has_pressure,
        )
        self.basis = "w" if self.fluid.by_mass else "x"
        self.variables: dict[str, Any] = {}
        self.equations: list[str] = []
        self.properties: dict[str, str] = {}
        self.fractions: dict[str, Any] = {}  # of every component; the absent are fixed at 0
        self.x: dict[str, Any] = {}
        self.assays: dict[str, Any] = {}
        self.state: State | None = None
        self._density: list[Expression] = []  # a list, so that the views of a stream share it
        self.unused = {key: value for key in _VALUES if (value := getattr(plan.given, key)) is not None}
        for key in "xw":
            self.unused.update({f"{key}.{name}": value for name, value in getattr(plan.given, key).items()})
        if plan.shut:
            self.unused = {key: value for key, value in self.unused.items() if not key.endswith("_flow")}
            self.unused["mass_flow"] = 0.0
        if plan.flowing:
            self.mass_flow = self._variable("mass_flow", "kg/s", lower=0.0)
        if self.level >= Level.ASSAYS:
            for name in self.fluid.assays:
                self.assays[name] = self._variable(f"w.{name}", "kg/kg", lower=0.0, upper=1.0, nominal=0.01)
        if plan.present:
            self._add_composition()
        if plan.has_state:
            self._add_state()
        for key, make, unit in self._figures():
            self._offer(key, make, unit)

    def _variable(self, key: str, unit: str, **details: Any) -> Any:
        name = self.properties[key] = f"{self.name}.{key}"
        self.variables[key] = self.work.variable(name, unit, self.unused.pop(key, None), **details)
        return self.variables[key]

    def add_equation(self, key: str, relation: Any, text: str | None = None) -> None:
        self.equations.append(f"{self.name}.{key}")
        self.builder.equation(self.equations[-1], relation, text=text or describe(self.builder, relation))

    def _add_composition(self) -> None:
        present, unit = self.plan.present, "kg/kg" if self.fluid.by_mass else "mol/mol"
        for name in self.fluid.components:
            key = f"{self.basis}.{name}"
            if name not in present or len(present) == 1:
                self.unused.pop(f"w.{name}", None)
                self.unused.pop(f"x.{name}", None)
                self.unused[key] = float(name in present)
            self.fractions[name] = self._variable(key, unit, lower=0.0, upper=1.0, nominal=0.01)
        self.x = {name: self.fractions[name] for name in present}
        if self.plan.flowing and not self.fluid.by_mass:
            moles = self._variable("molar_flow", "mol/s", lower=0.0)
            text = f"{self.name}.mass_flow = {self.name}.molar_flow*molar mass({self.name}.x)"
            self.add_equation("molar_mass", self.mass_flow == moles * self.molar_mass, text)

    def _add_state(self) -> None:
        low, high = self.fluid.temperatures
        T = self._variable("T", "K", lower=low, upper=high)
        P = (
            self._variable("P", "Pa", lower=self.fluid.pressures[0], upper=self.fluid.pressures[1])
            if self.has_pressure
            else None
        )
        site = Site(self.builder, self.name, T, P, self.x, self.plan.phase, self.plan.has_thermometer)
        self.state = self.fluid.state(site)
        for key in ("h", "vapor_fraction"):
            if entry := self.builder.variables.get(f"{self.name}.{key}"):
                self.variables[key], self.properties[key] = entry.var, entry.name
                if self.work.is_fixed(given := self.unused.pop(key, None)):
                    value = self.work.number(given, entry.name, entry.unit)
                    if key != "h" and not 0 <= value <= 1:
                        raise InputError(
                            f"{self.work.context.place}, {entry.name}: it must be between 0 and 1."
                        )
                    entry.var.fix(value, skip_validation=True)

    def _figures(self) -> Iterator[tuple[str, Callable[[], Expression], str]]:
        yield "density", lambda: self.density, "kg/m3"
        has_moles = self.fluid.molar_mass({}) or (self.x and not self.fluid.by_mass)
        if has_moles:
            yield "molar_mass", lambda: self.molar_mass, "kg/mol"
        if self.state:
            yield "s", self.state.entropy, "J/kg/K"
        if self.plan.flowing:
            yield "volume_flow", lambda: self.mass_flow / self.density, "m3/s"
            if has_moles:
                yield "molar_flow", lambda: self.molar_flow, "mol/s"
                yield "normal_flow", lambda: self.molar_flow * NORMAL_VOLUME, "Nm3/s"
            if self.state:
                yield "enthalpy_flow", lambda: self.enthalpy_flow, "W"
            for name in [*self.assays, *self.fractions]:
                yield f"mass_flow.{name}", partial(self.mass_flow_of, name), "kg/s"
            if has_moles:
                for name in self.fractions:
                    yield f"molar_flow.{name}", partial(self.flow_of, name), "mol/s"
        water = self.fluid.water if self.fractions else None
        for name in self.fractions:
            yield f"w.{name}", partial(self.mass_fraction, name), "kg/kg"
            if water and name != water and set(self.x) != {water}:
                yield f"w_dry.{name}", partial(self._dry, self.mass_fraction, name, water), "kg/kg"
                if not self.fluid.by_mass:
                    yield (
                        f"x_dry.{name}",
                        partial(self._dry, self.fractions.__getitem__, name, water),
                        "mol/mol",
                    )

    def _offer(self, key: str, make: Callable[[], Expression], unit: str) -> None:
        name = f"{self.name}.{key}"
        if key == "density" and any(self.asks_for(other) for other in DENSITY_KEYS):
            make()  # without a property model it is a variable
        if key in self.variables:
            return
        if key in self.unused:
            self.add_equation(f"given.{key}", self._variable(key, unit) == make(), f"{name} is as given")
        else:
            self.builder.offer(name, make, unit)
            if name in self.work.context.measured:
                self.properties[key] = name

    def asks_for(self, key: str) -> bool:
        return getattr(self.plan.given, key, None) is not None or self.work.wanted(f"{self.name}.{key}")

    def close(self) -> None:
        """Make the fractions add up to 1, unless the stream copies another's."""
        if self.compositions.leader(self.name) == self.name and not all(x.fixed for x in self.x.values()):
            self.add_equation("fractions", sum(self.x.values()) == 1)

    def seen_at(self, level: Level) -> Stream:
        """The stream as a unit of this level sees it."""
        if level >= self.level:
            return self
        view = copy.copy(self)
        view.level = level
        view.x = self.x if level >= Level.COMPOSITION else {}
        view.assays = self.assays if level >= Level.ASSAYS else {}
        return view

    def _of_state(self, key: str) -> Any:
        if key not in self.variables:
            raise InputError(
                f'The stream "{self.name}" has no {key}. Give [flowsheet] a thermo model, balance '
                "energy in the "
                "unit that needs it, and give a pressure if the fluid has a constant cp."
            )
        return self.variables[key]

    @property
    def T(self) -> Any:
        return self._of_state("T")

    @property
    def P(self) -> Any:
        return self._of_state("P")

    @property
    def h(self) -> Any:
        return self._of_state("h")

    @property
    def enthalpy_flow(self) -> Expression:
        return self.mass_flow * self.h

    @property
    def molar_mass(self) -> Expression:
        return self.fluid.molar_mass({name: self.fractions[name] for name in self.plan.present})

    @property
    def molar_flow(self) -> Expression:
        return (
            self.variables["molar_flow"]
            if "molar_flow" in self.variables
            else self.mass_flow / self.molar_mass
        )

    @property
    def density(self) -> Expression:
        if not self._density:
            density = None if "density" in self.unused else self.fluid.constant_density(self.x)
            if density is None and self.state and self.fluid.needs_pressure:
                density = self.state.density()
            if density is None and any(self.asks_for(key) for key in DENSITY_KEYS):
                density = self._variable("density", "kg/m3", lower=1e-6, guess=1000.0)
            elif density is None:  # nothing tells it, so whatever needs it is unobservable
                density = self.builder.variable(
                    f"{self.name}.density#", lower=1e-6, guess=1000.0, hidden=True
                )
            self._density.append(density)
        return self._density[0]

    def carries(self, name: str) -> bool:
        return name in self.x or name in self.assays

    def flow_of(self, name: str) -> Expression:
        """The flow of an assay in kg/s, or of a component in mol/s (kg/s on a mass basis)."""
        if name in self.assays:
            return self.mass_flow * self.assays[name]
        return (self.mass_flow if self.fluid.by_mass else self.molar_flow) * self.fractions[name]

    def mass_flow_of(self, name: str) -> Expression:
        return self.flow_of(name) * (1.0 if name in self.assays else self.fluid.weight(name))

    def mass_fraction(self, name: str) -> Expression:
        if name in self.assays or self.fluid.by_mass:
            return self.assays[name] if name in self.assays else self.fractions[name]
        return self.fractions[name] * self.fluid.weight(name) / self.molar_mass

    @staticmethod
    def _dry(fraction: Callable[[str], Expression], name: str, water: str) -> Expression:
        return fraction(name) / (1 - fraction(water))
