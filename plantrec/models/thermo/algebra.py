"""Functions that take a number or a Pyomo expression, so that each formula is written once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import pyomo.core as pyo

from plantrec.models.builder import Expression

R = 8.31446261815324  # J/mol/K
T_REFERENCE = 298.15
P_REFERENCE = 1e5


def is_number(value: Any) -> bool:
    return isinstance(value, float | int)


def log(value: Expression) -> Expression:
    return math.log(value) if is_number(value) else pyo.log(value)


def exp(value: Expression) -> Expression:
    return math.exp(min(value, 700.0)) if is_number(value) else pyo.exp(value)


def sqrt(value: Expression) -> Expression:
    return math.sqrt(value) if is_number(value) else pyo.sqrt(value)


def log_fraction(fraction: Expression) -> Expression:
    """log(x) that stays finite at 0, and just below it, where a solver's relaxed bounds can reach."""
    return 0.5 * log(fraction * fraction + 1e-80)


def positive_part(value: Expression) -> Expression:
    """A smooth max(value, 0) that is never exactly 0, for fractional powers."""
    return 0.5 * (value + sqrt(value * value + 1e-10))


def polynomial(coefficients: tuple[float, ...], value: Expression) -> Expression:
    """c0 + c1*value + c2*value**2 + ..., by Horner's rule."""
    total: Expression = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * value + coefficient
    return total


def variables_in(expression: Expression) -> Iterator[Any]:
    """The Pyomo variables of an expression. Shared subexpressions are visited once."""
    seen: set[int] = set()
    stack = [expression]
    while stack:
        node = stack.pop()
        if is_number(node) or id(node) in seen:
            continue
        seen.add(id(node))
        if node.is_expression_type():
            stack.extend(node.args)
        elif node.is_variable_type():
            yield node


def evaluate(expression: Expression, value_of: Callable[[Any], float | None]) -> float | None:
    """The expression's value, or None if it is undefined or `value_of` lacks one of its variables."""
    done: dict[int, float] = {}

    def visit(node: Any) -> float:
        if is_number(node):
            return node
        if id(node) not in done:
            if node.is_expression_type():
                value = node._apply_operation([visit(argument) for argument in node.args])
            else:
                value = value_of(node) if node.is_variable_type() else pyo.value(node)
            if value is None:
                raise LookupError
            done[id(node)] = value
        return done[id(node)]

    try:
        return float(visit(expression))
    except (LookupError, ArithmeticError, ValueError, TypeError):
        return None
