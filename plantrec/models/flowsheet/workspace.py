"""The builder and the case's context together: where given values become fixed or free variables."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from plantrec.errors import InputError
from plantrec.models.builder import ModelBuilder
from plantrec.models.context import Context
from plantrec.models.flowsheet.sections import Estimated
from plantrec.models.schema import validate

FREE = "free"


@dataclass(frozen=True)
class Workspace:
    builder: ModelBuilder
    context: Context

    def wanted(self, name: str) -> bool:
        """Whether a sensor or a written equation bears on this name."""
        return name in self.context.measured or name in self.context.mentioned

    def is_free(self, given: Any) -> bool:
        if isinstance(given, str):
            given = self.context.parameters.get(given, given)
        return given == FREE or isinstance(given, dict)

    def is_fixed(self, given: Any) -> bool:
        return given is not None and not self.is_free(given)

    def number(self, given: Any, name: str, unit: str | None) -> float:
        return self.context.number(given, unit, f"{self.context.place}, {name}")

    def variable(self, name: str, unit: str | None, given: Any = None, **details: Any) -> Any:
        """A variable that `given` fixes (a value), bounds (a table) or leaves free ("free" or None)."""
        place = f"{self.context.place}, {name}"
        if isinstance(given, dict):
            for key, value in validate(Estimated, given, place):
                if value is not None:
                    details[key] = self.number(value, name, unit)
            if details.get("lower", -math.inf) > details.get("upper", math.inf):
                raise InputError(f"{place}: the lower bound is above the upper one.")
        elif self.is_fixed(given):
            value = details["fixed"] = self.number(given, name, unit)
            lower, upper = details.get("lower", -math.inf), details.get("upper", math.inf)
            if not lower <= value <= upper or math.isinf(value):
                raise InputError(
                    f"{place}: {value:g}{'' if unit == '-' else f' {unit}'} is outside its range, "
                    f"{lower:g} to {upper:g}. "
                    'A bare number is in SI, and a fraction is of 1: write the unit, as in "40 '
                    'degC", "3 bar" or "5 %".'
                )
        return self.builder.variable(name, unit, **details)
