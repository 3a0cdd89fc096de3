"""What the names in a written equation stand for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from plantrec.errors import InputError, did_you_mean
from plantrec.models import inventory
from plantrec.models.builder import Expression, ModelBuilder, Variable
from plantrec.models.parser import FUNCTIONS


class ParameterScope:
    """Parameters alone, as in a bound or a unit's setting."""

    advice = "Add it to [parameters]."

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.parameters = parameters

    def value(self, name: str) -> Expression:
        if name in self.parameters:
            value = self.parameters[name]
            if not isinstance(value, int | float) or not math.isfinite(value):
                raise InputError(f'the parameter "{name}" is {value!r}, but a number is needed here.')
            return float(value)
        if name == "pi":
            return math.pi
        raise InputError(f'unknown name "{name}".{did_you_mean(name, self.names()) or " " + self.advice}')

    def call(self, name: str, arguments: list[Expression]) -> Expression:
        hint = did_you_mean(name, [*FUNCTIONS, "previous", "change"]) or ' A product needs its "*".'
        raise InputError(f'unknown function "{name}".{hint}')

    def names(self) -> list[str]:
        return list(self.parameters)


class ModelScope(ParameterScope):
    """Variables, quantities and parameters."""

    advice = "Declare it under [variables] or [parameters], or measure it."

    def __init__(self, builder: ModelBuilder, parameters: Mapping[str, Any]) -> None:
        super().__init__(parameters)
        self.builder = builder

    def value(self, name: str) -> Expression:
        entry = self.builder.find(name)
        if entry is None and "[" in name:
            entry = self.builder.find("".join(c for c in name if c not in " '\""))
        if entry is not None:
            return entry.var if isinstance(entry, Variable) else entry.expression
        if name == inventory.PERIOD and name not in self.parameters:
            return inventory.period(self.builder)
        return super().value(name)

    def call(self, name: str, arguments: list[Expression]) -> Expression:
        if name in ("previous", "change"):
            variable = self.builder.name_of(arguments[0]) if len(arguments) == 1 else None
            if variable is None:
                raise InputError(f"{name}() takes the name of one variable.")
            before = inventory.previous(self.builder, variable)
            return before if name == "previous" else arguments[0] - before
        if name.startswith("water_"):
            from plantrec.models.thermo.functions import FUNCTIONS as PROPERTIES

            if name not in PROPERTIES:
                raise InputError(f'unknown function "{name}".{did_you_mean(name, PROPERTIES)}')
            return PROPERTIES[name](self.builder, *arguments)
        return super().call(name, arguments)

    def names(self) -> list[str]:
        return [*self.builder.names(), *self.parameters]
