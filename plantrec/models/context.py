"""What every part of a case may need while it is built."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from plantrec.errors import InputError
from plantrec.models.conversion import conversion
from plantrec.models.parser import parse_expression
from plantrec.models.scope import ParameterScope
from plantrec.readings.options import TableOptions

_WITH_UNIT = re.compile(
    r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?:\s+([^\W\d].*?)|\s*([%°].*?))\s*"
)


@dataclass(frozen=True)
class Context:
    folder: Path = Path()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    place: str = "case"  # the file's name, for messages
    table_options: TableOptions | None = None
    measured: frozenset[str] = frozenset()  # the names that sensors measure directly
    relations: tuple[frozenset[str], ...] = ()  # the names in each written equation and measured expression

    @functools.cached_property
    def mentioned(self) -> frozenset[str]:
        return frozenset().union(*self.relations)

    def number(self, value: Any, unit: str | None, place: str) -> float:
        """A number, an expression of parameters, or text such as "270 bar", in `unit`."""
        if isinstance(value, int | float) and not isinstance(value, bool) and not math.isnan(value):
            return float(value)
        if not isinstance(value, str):
            raise InputError(f"{place}: expected a number, not {value!r}.")
        if isinstance(self.parameters.get(value), str):
            value = self.parameters[value]
        if match := _WITH_UNIT.fullmatch(value[:200]):
            try:
                return float(conversion(match[2] or match[3], unit)(float(match[1])))
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        return float(parse_expression(value, ParameterScope(self.parameters), place))
