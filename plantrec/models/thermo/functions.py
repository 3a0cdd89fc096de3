"""The steam-table functions of written equations. Arguments and results are in SI."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError
from plantrec.models.builder import Expression, ModelBuilder
from plantrec.models.thermo.algebra import is_number

if TYPE_CHECKING:
    from plantrec.models.thermo.fluid import State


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
