"""Units of measurement: pint, with the spellings and the gauge pressures of process plants."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from typing import Any

from plantrec.errors import InputError

ATMOSPHERE = 101325.0  # Pa

_DEFINITIONS = (
    "Nm3_ = 44.615033 * mol",  # ideal gas at 0 degC and 101325 Pa
    "Sm3_ = 42.292543 * mol",  # ideal gas at 15 degC and 101325 Pa (ISO 13443)
    "lbmol = 453.59237 * mol",
    "ppb = 1e-9",
    "tph = tonne / hour",
    "tpd = tonne / day",
    "gpm = gallon / minute",
    "MMBtu = 1e6 * Btu",
    "klb = 1000 * pound",
    "delta_K = kelvin",
)
_TEMPERATURES = {"c": "degC", "f": "degF", "k": "K", "r": "degR"}
_TEMPERATURE = re.compile(r"(?:°|º|deg)?[ _]?([CFKR])", re.IGNORECASE)
_PRESSURE = re.compile(r"(m?bar|psi|[kMh]?Pa|kgf?/cm\^?2) ?\(?([ga])\)?", re.IGNORECASE)
_BASES = {"mol": "mole", "vol": "volume", "v": "volume", "wt": "mass", "w": "mass", "mass": "mass"}
_FRACTION = re.compile(r"(?:(mol|vol|wt|mass)[ .-]?)?(%|ppm|ppb) ?(?:\(?(mol|vol|wt|mass|v|w)(?:/[vw])?\)?)?")
_RATIO = re.compile(r"(?:[kmuµ]?(mol)/[km]?mol|(?:[kmuµ]?g|t)/(?:k?g|t))")
# pint would take "ton" as the short ton, "mt" as a millitonne, "kt" as a knot and "T/h" as tesla an hour.
_AMBIGUOUS = re.compile(r"\b(tons?|mt|MT|kt|T)\b")
_PLAIN = re.compile(r"[\w%°µ²³·/*^() .-]{1,60}")
_KINDS = {
    "K": "a temperature", "Pa": "a pressure", "kg/s": "a mass flow", "mol/s": "a molar flow", "W": "a power",
    "m**3/s": "a volumetric flow", "J": "an energy", "kg": "a mass", "m": "a length", "m**3": "a volume",
    "kg/m**3": "a density", "J/kg": "a specific energy", "": "a fraction or a pure number",
}  # fmt: skip
# Starting pint takes half a second, so the commonest units are known without it: their sizes, by SI unit.
_COMMON = {
    "K": {"K": 1, "delta_K": 1, "degC": 1, "degF": 5 / 9},
    "Pa": {"Pa": 1, "kPa": 1e3, "MPa": 1e6, "bar": 1e5},
    "kg/s": {"kg/s": 1, "kg/min": 1 / 60, "kg/h": 1 / 3600, "t/h": 1 / 3.6, "t/d": 1 / 86.4},
    "mol/s": {"mol/s": 1, "kmol/s": 1e3, "kmol/h": 1 / 3.6},
    "W": {"W": 1, "kW": 1e3, "MW": 1e6},
    "m**3/s": {"m**3/s": 1, "m**3/h": 1 / 3600, "L/min": 1 / 60e3},
    "J/kg": {"J/kg": 1, "kJ/kg": 1e3},
    "": {"dimensionless": 1, "%": 0.01, "ppm": 1e-6, "mol/mol": 1, "kg/kg": 1},
}
_ZEROS = {"degC": 273.15, "degF": 459.67 * 5 / 9}


@dataclass(frozen=True)
class Conversion:
    """to = scale * from + offset. A sigma is a difference, so it takes the scale alone."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return self.scale * value + self.offset

    def back(self, value: Any) -> Any:
        return (value - self.offset) / self.scale


SAME = Conversion()


@dataclass(frozen=True)
class _Measure:
    to_si: Conversion
    dimension: str  # the SI unit if it is a kind that has a name, else as pint writes it
    basis: str | None = None  # of a fraction
    difference: bool = False


class UnitMismatch(InputError):
    """Two known units that measure different things. `kind` describes the first."""

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


def conversion(source: str | None, target: str | None, *, difference: bool = False) -> Conversion:
    """From one unit to another. Equal or unstated units need no conversion, and may be any label."""
    if not source or not target or source == target:
        return SAME
    old, new = _measure(source), _measure(target)
    bases = {old.basis, new.basis} - {None}
    if old.dimension != new.dimension or ("mass" in bases and len(bases) > 1):
        raise UnitMismatch(f"{source} cannot be converted to {target}.", _kind(old, source))
    scale = old.to_si.scale / new.to_si.scale
    if difference or old.difference or new.difference:
        return Conversion(scale)
    return Conversion(scale, new.to_si.back(old.to_si.offset))


def has_offset(unit: str) -> bool:
    """Whether the unit's zero is not nature's, as with degC and barg."""
    return _measure(unit).to_si.offset != 0


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


@functools.cache
def _measure(unit: str) -> _Measure:
    text, gauge, basis = unit.strip().replace("℃", "degC").replace("℉", "degF"), 0.0, None
    if match := _TEMPERATURE.fullmatch(text):
        text = _TEMPERATURES[match[1].lower()]
    elif match := _PRESSURE.fullmatch(text):
        text = match[1].lower() if match[1].lower() in ("bar", "psi") else match[1].replace("kg/", "kgf/")
        gauge = ATMOSPHERE if match[2].lower() == "g" else 0.0
    elif match := _FRACTION.fullmatch(text):
        text, basis = match[2], _BASES.get(match[1] or match[3])
    elif match := _RATIO.fullmatch(text):
        basis = "mole" if match[1] else "mass"
    elif text in ("-", "1", "fraction"):
        text = "dimensionless"
    if _AMBIGUOUS.search(text):
        raise InputError(f'the unit "{unit}" is ambiguous. Write "t" for tonnes, or "short_ton".')
    text = re.sub(r"([NS])m[3³]", r"\1m3_", text)
    text = re.sub(r"\b([mcdk]?m|ft|in)([23])\b", r"\1**\2", text)
    to_si, dimension = _common(text) or _from_pint(text, unit)
    return _Measure(
        Conversion(to_si.scale, to_si.offset + gauge), dimension, basis, text.startswith("delta_")
    )


def _common(text: str) -> tuple[Conversion, str] | None:
    found = (
        (Conversion(sizes[text], _ZEROS.get(text, 0.0)), si) for si, sizes in _COMMON.items() if text in sizes
    )
    return next(found, None)


def _from_pint(text: str, unit: str) -> tuple[Conversion, str]:
    unknown = InputError(f'unknown unit "{unit[:60]}". Write it like "t/h", "degC", "barg" or "mol%".')
    # pint evaluates powers, so only one-digit ones reach it, and never one upon another.
    if not _PLAIN.fullmatch(text) or re.search(r"\d\d|\d[\s)]*(\*\*|\^)", text):
        raise unknown
    registry = _registry()
    try:
        zero, one = (registry.Quantity(x, registry.Unit(text)).to_base_units() for x in (0.0, 1.0))
    except Exception:  # pint's parser raises many kinds, some of them Python's own
        raise unknown from None
    kinds = (si for si in _KINDS if registry.Unit(si).dimensionality == one.dimensionality)
    scale = float(f"{one.magnitude - zero.magnitude:.13g}")
    return Conversion(scale, zero.magnitude), next(kinds, str(sorted(one.dimensionality.items())))


def _kind(measure: _Measure, unit: str) -> str:
    return f"a {measure.basis} fraction" if measure.basis else _KINDS.get(measure.dimension, f"in {unit}")
