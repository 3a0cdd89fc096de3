"""The keys of [flowsheet], [components] and [streams]. A value may be a number, a parameter or "270 bar"."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, Literal

from pydantic import Field

from plantrec.errors import InputError, did_you_mean
from plantrec.models.schema import Number, Section


class Level(IntEnum):
    """What a unit balances. Each level includes those below it, as far as the fluid defines them."""

    MASS = 0
    ASSAYS = 1
    COMPOSITION = 2
    ENERGY = 3


def level_named(text: Any, place: str) -> Level:
    names = [level.name.lower() for level in Level]
    if text not in names:
        raise InputError(
            f'{place}: unknown balances "{text}".{did_you_mean(str(text), names)} '
            'Use "mass", "assays", "composition" or "energy".'
        )
    return Level[text.upper()]


class ComponentSection(Section):
    id: str | None = None
    formula: str | None = None
    molar_mass: Any = None
    Tc: Any = None
    Pc: Any = None
    omega: Any = None
    hf: Any = None
    s0: Any = None
    cp: Any = None
    cp_coefficients: list[Number] | None = Field(None, min_length=1)
    heat_capacity: Literal["poling", "trc"] | None = None
    antoine: tuple[Number, Number, Number] | None = None
    latent_heat: Any = None
    density: Any = None


class FluidSection(Section):
    thermo: str | None = None
    components: list[str] | None = None
    assays: list[str] = []
    basis: Literal["mole", "mass"] = "mole"
    kij: dict[str, dict[str, Any]] = {}
    heat_capacity: Literal["poling", "trc"] | None = None
    cp: Any = None
    density: Any = None
    pressure: Any = None


class FlowsheetSection(FluidSection):
    balances: str | None = None
    fluids: dict[str, FluidSection] = {}
    streams: str | None = None


class StreamSection(Section):
    source: str | None = Field(default=None, alias="from")
    target: str | None = Field(default=None, alias="to")
    fluid: str | None = None
    phase: str | None = None
    components: list[str] | None = None
    absent: list[str] = []
    mass_flow: Any = None
    molar_flow: Any = None
    volume_flow: Any = None
    normal_flow: Any = None
    T: Any = None
    P: Any = None
    h: Any = None
    density: Any = None
    vapor_fraction: Any = None
    x: dict[str, Any] = {}
    w: dict[str, Any] = {}


class Estimated(Section):
    """A value that is left to the reconciliation, with a start or bounds."""

    guess: Any = None
    lower: Any = None
    upper: Any = None
