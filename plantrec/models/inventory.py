"""The link between one period and the next, for tanks and other inventories.

In a single snapshot the earlier value is unknown, so a balance that holds it checks nothing. A series
supplies it, with its uncertainty, from the period before.
"""

from __future__ import annotations

from plantrec.errors import InputError
from plantrec.models.builder import Expression, ModelBuilder

PERIOD = "dt"  # the length of a period in seconds, as written equations name it
PERIOD_VARIABLE = "period()"


def previous(builder: ModelBuilder, name: str) -> Expression:
    """The value of a variable at the end of the period before."""
    if name not in builder.variables:
        raise InputError(f'"{name}" is not a variable, so it has no previous value.')
    if name not in builder.inventories:
        now = builder.variables[name]
        builder.inventories[name] = f"previous({name})"
        builder.variable(builder.inventories[name], now.unit, nominal=now.nominal, hidden=True)
    return builder.variables[builder.inventories[name]].var


def period(builder: ModelBuilder) -> Expression:
    """The length of the period in seconds. A series sets it for each solve."""
    if PERIOD_VARIABLE not in builder.variables:
        builder.variable(PERIOD_VARIABLE, "s", fixed=60.0, hidden=True)
    return builder.variables[PERIOD_VARIABLE].var
