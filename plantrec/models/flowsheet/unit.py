"""What a unit type is made of: ports, parameters, and the equations that it yields."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from plantrec.models.builder import Expression, Finding
from plantrec.models.flowsheet.sections import Level

if TYPE_CHECKING:
    from plantrec.models.flowsheet.estimates import Estimates
    from plantrec.models.flowsheet.installation import Installation
    from plantrec.models.flowsheet.stream import Stream

# As the user gives it: a number in SI, "270 bar", a parameter's name, "free", or { guess, lower, upper }.
# Inside `equations` it is the Pyomo variable.
Parameter = Any
Ports = Mapping[str, list[str]]
Side = tuple[list[str], list[str]]


def parameter(
    unit: str = "-",
    default: float | None = None,
    *,
    lower: float | None = None,
    upper: float | None = None,
    guess: float | None = None,
    energy: bool = False,
) -> Any:
    """Declare a variable of a unit, which the user may fix, measure or leave to be estimated.

    With a `default` it is fixed there, unless the user gives another value or "free", or a sensor or a
    written equation names it. With `energy`, it exists only where energy is balanced, and is None elsewhere.
    """
    details = {key: v for key, v in (("lower", lower), ("upper", upper), ("guess", guess)) if v is not None}
    return field(
        default=None, kw_only=True, metadata={"parameter": (unit, default, details), "energy": energy}
    )


def option(default: Any = None, *, energy: bool = False) -> Any:
    """Declare a key that reaches `equations` as the user wrote it, or that fixes the `Figure` of its name."""
    return field(default=default, kw_only=True, metadata={"energy": energy})


@dataclass(frozen=True)
class Equation:
    """One equation of a unit. It is listed as UNIT.name."""

    name: str
    relation: Any
    text: str | None = None
    balance: str | None = None  # what it conserves, if it is written as (in - out) == 0
    component: str | None = None  # the species without which it does not apply
    when: str | None = None


@dataclass(frozen=True)
class Figure:
    """A derived figure of a unit, `value / per`, reported as UNIT.name with its sigma.

    It may be measured, or fixed by the unit's key of the same name.
    """

    name: str
    value: Expression
    unit: str = "-"
    per: Expression = 1.0
    text: str | None = None
    shown: bool = True  # False: it exists only if the case refers to it
    solved: bool = False  # always a variable, so that `per` may be 0 in a unit that is shut down
    guess: float | None = None


@dataclass(frozen=True)
class PressureDrop:
    """The fall in pressure between two streams: 0 unless it is given, or both pressures are known."""

    upstream: Stream
    downstream: Stream
    name: str | None = "pressure_drop"  # None for a side inlet, which only borrows the pressure
    assumed: bool = True  # False: never taken as 0


Item = Equation | Figure | PressureDrop


@dataclass(frozen=True)
class Unit:
    """A unit operation. A subclass names its ports, declares its parameters and yields its equations.

    A port whose name ends in "*" takes one stream or more, in "**" any number, and in "?" one or none.
    `equations` gets the ports as keyword arguments.
    """

    inlet_ports: ClassVar[tuple[str, ...]] = ("inlet",)
    outlet_ports: ClassVar[tuple[str, ...]] = ("outlet",)
    uniform: ClassVar[bool] = False  # its outlets share one state, that of its contents or its inlet
    has_contents: ClassVar[bool] = False  # it has a state of its own, passed to `equations` as `contents`
    accumulates: ClassVar[bool] = False
    likely_phase: ClassVar[str | None] = None  # of an inlet that reads too close to saturation to tell

    ins: str | Sequence[str] | Mapping[str, Any] = ()
    outs: str | Sequence[str] | Mapping[str, Any] = ()
    balances: str | None = option()
    in_service: Any = option(True)
    site: Installation = field(default=None, init=False, repr=False, compare=False)  # type: ignore[assignment]

    def equations(self, *streams: Any, **ports: Any) -> Iterator[Item]:
        raise NotImplementedError

    @property
    def has_energy(self) -> bool:
        return self.site.level == Level.ENERGY

    def sides(self, inlets: Ports, outlets: Ports) -> list[Side]:
        """The inlets and outlets of each space whose fluid is kept apart from the others'."""
        return [
            ([s for port in inlets.values() for s in port], [s for port in outlets.values() for s in port])
        ]

    def phases(self, pure_water: bool) -> Mapping[str, str]:
        """The phase at each port, where the unit settles it and the user states none."""
        return {}

    def stoichiometry(self) -> Mapping[str, Mapping[str, float]]:
        """The moles of each species made per unit of extent, by the name of the extent."""
        return {}

    def heat_gain(self, start: Estimates) -> float | None:
        """The power that enters the fluid, if the readings tell it. It only guides the start-up."""
        return None

    def estimate(self, start: Estimates) -> None:
        """Give the outlets a state to start from. The default suits most units."""
        for inlets, outlets in self.site.sides:
            start.pass_through(self.site, inlets, outlets, self.heat_gain(start) if self.has_energy else None)

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        """What is wrong with a solution, given by name. An unobservable value is NaN."""
        return []


_KEYS: dict[type, dict[str, dataclasses.Field[Any]]] = {}


def keys_of(kind: type) -> dict[str, dataclasses.Field[Any]]:
    """The keys that a unit of this type takes, besides its streams."""
    if kind not in _KEYS:
        fields = (entry for entry in dataclasses.fields(kind) if entry.init)
        _KEYS[kind] = {entry.name: entry for entry in fields if entry.name not in ("ins", "outs")}
    return _KEYS[kind]
