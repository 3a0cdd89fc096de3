"""What every property model provides: numbers to start from, and equations to solve."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.models.builder import Expression, Finding, ModelBuilder, Setup
from plantrec.models.thermo.components import WATER_CAS, Component

LIQUID, VAPOR, TWO_PHASE = "liquid", "vapor", "two-phase"
SATURATED_LIQUID, SATURATED_VAPOR = "saturated-liquid", "saturated-vapor"
PHASES = (LIQUID, VAPOR, TWO_PHASE, SATURATED_LIQUID, SATURATED_VAPOR)
SATURATED = (TWO_PHASE, SATURATED_LIQUID, SATURATED_VAPOR)
VAPOR_FRACTION = {LIQUID: 0.0, VAPOR: 1.0, SATURATED_LIQUID: 0.0, SATURATED_VAPOR: 1.0}
_SYNONYMS = {
    **{phase: phase for phase in PHASES},
    **dict.fromkeys(("steam", "gas", "vapour", "superheated"), VAPOR),
    **dict.fromkeys(("water", "subcooled"), LIQUID),
    **dict.fromkeys(("wet", "wet-steam"), TWO_PHASE),
    **dict.fromkeys(("saturated-steam", "saturated-vapour"), SATURATED_VAPOR),
    "saturated-water": SATURATED_LIQUID,
}

# Within this many kelvin of saturation, plant thermometers and gauges cannot tell the phase.
DOUBT = 5.0

Fractions = Mapping[str, float]


def phase_named(text: str) -> str:
    key = text.strip().lower().replace(" ", "-").replace("_", "-")
    if key not in _SYNONYMS:
        choices = listing([f'"{phase}"' for phase in PHASES], "or")
        raise InputError(f'unknown phase "{text}".{did_you_mean(key, _SYNONYMS)} Use {choices}.')
    return _SYNONYMS[key]


@dataclass(frozen=True, slots=True)
class Point:
    """One state in numbers. h and s are per kg; `parts` holds each phase's composition and root."""

    T: float
    P: float
    x: Fractions
    phase: str  # liquid, vapor or two-phase
    vapor_fraction: float
    h: float
    s: float
    density: float
    parts: Mapping[str, Any] = field(default_factory=dict)
    recalled: bool = False  # chosen after a solve in another phase


@dataclass
class Draft:
    """A `Setup` that is still being filled in."""

    guesses: dict[str, float] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    off: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def finish(self) -> Setup:
        guesses = {name: value for name, value in self.guesses.items() if name not in self.fixed}
        return Setup(guesses, self.fixed, frozenset(self.off), tuple(self.warnings))


class Fluid:
    """A material and its property model. This base has no properties: it serves mass balances."""

    has_properties = False
    needs_pressure = False
    has_phases = False
    temperatures = (1.0, 6000.0)  # bounds that keep the equations defined
    pressures = (1.0, 1e10)
    assays: tuple[str, ...] = ()
    density: float | None = None  # where the user gives a constant one
    pressure: float | None = None  # of the streams whose pressure nothing else tells

    def __init__(self, name: str, components: Mapping[str, Component], by_mass: bool = False) -> None:
        self.name = name
        self.components = dict(components)
        self.by_mass = by_mass  # fractions are by mass, and no molar mass is needed

    def weight(self, component: str) -> float:
        """The kg in one unit of a component: a mole, or a kg on a mass basis."""
        return 1.0 if self.by_mass else self.components[component].molar_mass

    def molar_mass(self, x: Mapping[str, Expression]) -> Expression:
        return sum(self.weight(name) * fraction for name, fraction in x.items())

    @cached_property
    def water(self) -> str | None:
        """The component that a dry analysis leaves out."""
        named = (name for name in self.components if name.lower() in ("h2o", "water", "steam", "moisture"))
        found = (name for name, c in self.components.items() if not self.by_mass and c.cas == WATER_CAS)
        return next(named, None) or next(found, None)

    def constant_density(self, x: Mapping[str, Expression]) -> Expression | None:
        """From the densities that the user gives, with volumes that add up."""
        densities = {name: self.components[name].given.get("density", self.density) for name in x}
        if self.needs_pressure or not all(densities.values()):
            return None
        if len(set(densities.values())) <= 1:
            return next(iter(densities.values()), self.density)
        return self.molar_mass(x) / sum(self.weight(name) * x[name] / densities[name] for name in x)

    def state(self, site: Site) -> State:
        raise NotImplementedError

    def at_temperature(self, T: float, P: float, x: Fractions, phase: str | None = None) -> Point:
        """The state at T and P. A saturated phase overrides T."""
        raise NotImplementedError

    def at(self, key: str, value: float, P: float, x: Fractions, phase: str | None, near: float) -> Point:
        """The state at P whose "h" or "s" has this value. `near` is a likely temperature."""
        T = solve_rising(lambda T: getattr(self.at_temperature(T, P, x, phase), key) - value, near, self)
        return self.at_temperature(T, P, x, phase)

    def at_fraction(self, q: float, P: float, z: Fractions, near: float) -> Point:
        """The state with this vapor fraction: 0 is the bubble point and 1 the dew point."""
        raise NotImplementedError

    def saturation_pressure(self, T: float, x: Fractions, phase: str) -> float:
        raise NotImplementedError

    def superheat(self, T: float, P: float, x: Fractions) -> float | None:
        """Kelvin above the boiling point of a pure fluid; None where there is no single boiling point."""
        return None


def solve_rising(residual: Callable[[float], float], near: float, fluid: Fluid) -> float:
    """The temperature at which a rising function is zero, or the end of the fluid's range."""
    from fluids.numerics import brenth

    low, high = fluid.temperatures
    here = min(max(near, low), high)
    value = residual(here)
    step = -math.copysign(10.0, value)
    while value:
        there = min(max(here + step, low), high)
        if there == here:
            break
        beyond = residual(there)
        if beyond * value < 0:
            return brenth(residual, here, there, fa=value, fb=beyond, xtol=1e-3)
        here, value, step = there, beyond, 2 * step
    return here


@dataclass(frozen=True)
class Site:
    """Where a state stands in the model. Its T is the variable `name.T`."""

    builder: ModelBuilder
    name: str
    T: Any
    P: Any
    x: Mapping[str, Any]  # the fraction variables of the species that can be present
    phase: str | None = None  # None follows the readings
    has_thermometer: bool = False
    hidden: bool = False
    label: str = ""  # for messages, where the name will not do


class State:
    """The variables and equations that tie a stream's enthalpy to its T, P and composition."""

    follows_readings = False  # whether `start` must be called before warm solves too

    def __init__(self, fluid: Fluid, site: Site) -> None:
        self.fluid, self.site, self.name, self.phase = fluid, site, site.name, site.phase
        self.label = site.label or site.name
        self.pressure = site.builder.name_of(site.P) or ""  # an isentropic outlet borrows the real one's
        self.variables: list[str] = []
        self.equations: list[str] = []
        self.h = self.add_variable("h", "J/kg", nominal=1e5, hidden=site.hidden)

    def add_variable(self, key: str, unit: str | None = None, *, hidden: bool = True, **details: Any) -> Any:
        self.variables.append(f"{self.name}.{key}")
        return self.site.builder.variable(self.variables[-1], unit, hidden=hidden, **details)

    def add_equation(self, key: str, relation: Any, text: str, hidden: bool = False) -> None:
        self.equations.append(f"{self.name}.{key}")
        text = text.replace("@", self.name)
        self.site.builder.equation(self.equations[-1], relation, text=text, hidden=hidden or self.site.hidden)

    def density(self) -> Expression:
        raise NotImplementedError

    def entropy(self) -> Expression:
        raise NotImplementedError

    def start(self, point: Point, draft: Draft) -> None:
        """Choose the phase and the start values for one solve."""
        draft.guesses.update({f"{self.name}.T": point.T, f"{self.name}.h": point.h})
        if self.site.P is not None:
            draft.guesses[self.pressure] = point.P

    def without(self, component: str, draft: Draft) -> None:
        """Leave out a species that the readings show to be absent."""

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        return []

    def inspect_stall(self, values: Mapping[str, float]) -> list[Finding]:
        """A known enthalpy with an undetermined temperature: the solver has stopped at the end of a phase."""
        names = (f"{self.name}.h", self.pressure, *(var.index() for var in self.site.x.values()))
        if not math.isnan(values[f"{self.name}.T"]) or any(math.isnan(values[name]) for name in names):
            return []
        message = (
            f"{self.label} cannot reach its enthalpy in the phase that it is taken to be in. Check its phase."
        )
        return [Finding(message, fatal=True) if self.phase else self.again(values, message)]

    def again(self, values: Mapping[str, float], message: str, key: str = "h") -> Finding:
        """A finding that asks for another solve, in the phase that the solved P and `key` belong to."""
        hints = {f"{self.name}#{part}": values[f"{self.name}.{part}"] for part in ("T", "h")}
        hints[f"{self.name}#P"] = values[self.pressure]
        hints.update({f"{self.name}#x.{name}": values[var.index()] for name, var in self.site.x.items()})
        hints[f"{self.name}#by_h"] = float(key == "h" and not math.isnan(hints[f"{self.name}#h"]))
        return Finding(message, fatal=True, retry=hints)

    def recall(self, known: Mapping[str, float]) -> Point | None:
        """The state that an earlier solve asked for with `again`."""
        if f"{self.name}#P" not in known:
            return None
        T, P, h, by_h = (known[f"{self.name}#{part}"] for part in ("T", "P", "h", "by_h"))
        x = {name: max(known[f"{self.name}#x.{name}"], 0.0) for name in self.site.x}
        if by_h:
            return replace(
                self.fluid.at("h", h, P, x, self.phase, 400.0 if math.isnan(T) else T), recalled=True
            )
        return self.fluid.at_temperature(T, P, x, self.phase)


def conditions(T: float, P: float) -> str:
    return f"{T - 273.15:.1f} degC and {P / 1e5:.4g} bar"


def doubtful(label: str, superheat: float, phase: str) -> str:
    """The warning for a phase that rests on a temperature too close to saturation."""
    way = "above" if superheat > 0 else "below"
    return (
        f"{label} reads {abs(superheat):.1f} K {way} saturation, too close to tell liquid from steam. "
        f"It is taken as {'liquid' if phase == LIQUID else 'steam'}: state its phase."
    )
