"""The steam-table functions of written equations. Arguments and results are in SI."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError
from plantrec.models.builder import Expression, ModelBuilder
from plantrec.models.conversion import SAME, UnitMismatch, conversion
from plantrec.models.thermo.algebra import is_number

if TYPE_CHECKING:
    from plantrec.models.thermo.fluid import State


def _require_si(builder: ModelBuilder, function: str, argument: Expression, unit: str) -> None:
    """300 degC and 1600 kPa are both inside the tables as bare numbers, so only the unit shows the slip."""
    name = builder.name_of(argument)
    own = builder.variables[name].unit if name else None
    try:
        to_si = conversion(own, unit)
    except UnitMismatch:
        raise InputError(f"{function} needs {unit} where it has {name}, which is in {own}.") from None
    except InputError:  # a label of the user's own
        return
    if to_si != SAME:
        text = (
            f"{name}"
            + (f"*{to_si.scale:.10g}" if to_si.scale != 1 else "")
            + (f" + {to_si.offset:.10g}" if to_si.offset else "")
        )
        raise InputError(f"{function} works in {unit}, but {name} is in {own}. Write {text} in its place.")


def _state(builder: ModelBuilder, function: str, arguments: tuple[Any, ...]) -> State:
    from plantrec.models.thermo.steam_table import SteamTable

    if (
        len(arguments) not in (2, 3)
        or [isinstance(a, str) for a in arguments] != [False, False, True][: len(arguments)]
    ):
        raise InputError(
            f"{function} takes a temperature in K, a pressure in Pa and, if you wish, a phase: "
            f'{function}(T, P) or {function}(T, P, "steam").'
        )
    _require_si(builder, function, arguments[0], "K")
    _require_si(builder, function, arguments[1], "Pa")
    table = next((starter for starter in builder.starters if isinstance(starter, SteamTable)), None)
    return (table or SteamTable(builder)).state(function, *arguments)


def _saturation(function: str, meaning: str, arguments: tuple[Any, ...], builder: ModelBuilder) -> Expression:
    from plantrec.models.thermo import if97
    from plantrec.models.thermo.steam_table import watch_range

    if len(arguments) != 1 or isinstance(arguments[0], str):
        raise InputError(f"{function} takes one argument, {meaning}.")
    if function == "water_tsat":
        formula, limits = if97.saturation_temperature, (if97.P_TRIPLE, if97.P_CRITICAL)
    else:
        formula, limits = if97.saturation_pressure, (if97.T_LOWEST, if97.T_CRITICAL)
    _require_si(builder, function, arguments[0], "Pa" if function == "water_tsat" else "K")
    message = f"{function} needs {meaning} between {limits[0]:.6g} and {limits[1]:.6g}"
    if not is_number(arguments[0]):
        watch_range(builder, arguments[0], limits, message)
    elif not limits[0] <= arguments[0] <= limits[1]:
        raise InputError(f"{message}, not {arguments[0]:.6g}.")
    return formula(arguments[0])


FUNCTIONS: Mapping[str, Callable[..., Expression]] = {
    "water_h": lambda builder, *arguments: _state(builder, "water_h", arguments).h,
    "water_s": lambda builder, *arguments: _state(builder, "water_s", arguments).entropy(),
    "water_density": lambda builder, *arguments: _state(builder, "water_density", arguments).density(),
    "water_tsat": lambda builder, *arguments: _saturation(
        "water_tsat", "a pressure in Pa", arguments, builder
    ),
    "water_psat": lambda builder, *arguments: _saturation(
        "water_psat", "a temperature in K", arguments, builder
    ),
}
