"""What a sensor or a result stands on: a name or an expression of the model, and the unit that it is in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_variables

from plantrec.errors import InputError
from plantrec.models.builder import Expression, ModelBuilder
from plantrec.models.conversion import SAME, Conversion, UnitMismatch, conversion, has_offset
from plantrec.models.parser import parse_expression
from plantrec.models.scope import ModelScope


@dataclass(frozen=True, slots=True)
class Measurand:
    expression: Expression
    name: str | None  # set when it is one variable or quantity
    unit: str | None  # the unit wanted, or else the model's
    to_unit: Conversion


def measurand(
    scope: ModelScope, text: str, unit: str | None, expression_unit: str | None, place: str
) -> Measurand:
    """Resolve `text`, with the conversion from the unit that it has in the model to `unit`."""
    builder = scope.builder
    entry = builder.find(text)
    expression = scope.value(text) if entry else parse_expression(text, scope, place)
    if isinstance(expression, float) and not entry:
        return Measurand(expression, None, unit, SAME)
    if entry is None and (name := builder.name_of(expression)):
        entry = builder.variables[name]
    own, difference = expression_unit or (entry.unit if entry else None), False
    try:
        if own is None and entry is None and unit:
            own, difference = _unit_of(expression, builder, unit, place)
        to_unit = conversion(own, unit, difference=difference)
    except UnitMismatch as error:
        raise InputError(f"{place} is in {unit}, but {text} is {error.kind} ({own}).") from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return Measurand(expression, entry.name if entry else None, unit or own, to_unit)


def _unit_of(
    expression: Expression, builder: ModelBuilder, wanted: str, place: str
) -> tuple[str | None, bool]:
    """The unit of a plain sum, mean, product or ratio, and whether it is a difference.

    A numeric factor may be the user's own conversion, so no unit is inferred through one.
    """
    units = {id(variable.var): variable.unit for variable in _variables(expression, builder)}
    if not any(units.values()):
        return None, False
    units |= {id(quantity.expression): quantity.unit for quantity in builder.quantities.values()}
    terms = _terms(expression, 1.0, units)
    found, weights = {unit for unit, _ in terms}, [weight for _, weight in terms]
    total = math.fsum(weights)
    if found == {wanted}:
        return wanted, False
    if len(found) == 1 and (own := found.pop()):
        mean = math.isclose(total, 1) and min(weights) > 0
        if mean or all(abs(weight) == 1 for weight in weights):
            offsets = has_offset(own) or has_offset(wanted)
            if not offsets or math.isclose(total, 1) or total == 0:
                return own, total == 0
    builder.warnings.append(
        f"{place}: the unit of its expression cannot be told, so it is taken to be {wanted} as written. "
        'State expression_unit = "..." to confirm that, or to have it converted.'
    )
    return None, False


def _variables(expression: Expression, builder: ModelBuilder) -> list[Any]:
    names = (builder.name_of(var) for var in identify_variables(expression))
    return [builder.variables[name] for name in names if name]


def _terms(node: Any, weight: float, units: dict[int, str | None]) -> list[tuple[str | None, float]]:
    """The unit and the numeric factor of each term of a sum."""
    if id(node) in units:
        return [(units[id(node)], weight)]
    if isinstance(node, nodes.SumExpression):
        return [term for argument in node.args for term in _terms(argument, weight, units)]
    if isinstance(node, nodes.NegationExpression):
        return _terms(node.args[0], -weight, units)
    if isinstance(node, nodes.ProductExpression | nodes.DivisionExpression):
        left, right = node.args
        divides = isinstance(node, nodes.DivisionExpression)
        if isinstance(right, int | float):
            return _terms(left, weight / right if divides else weight * right, units)
        if isinstance(left, int | float) and not divides:
            return _terms(right, weight * left, units)
        sides = [_terms(side, 1.0, units) for side in node.args]
        if all(len({u for u, _ in side}) == 1 and all(u and abs(w) == 1 for u, w in side) for side in sides):
            return [(f"({sides[0][0][0]}){'/' if divides else '*'}({sides[1][0][0]})", weight)]
    return [(None, weight)]
