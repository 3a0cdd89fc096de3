"""Pyomo expressions, split into a linear part and nonlinear terms that are grouped by shape.

All the terms of one shape, such as flow*assay, share one small program, which is differentiated once.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import logical_expr, relational_expr
from pyomo.core.expr import numeric_expr as nodes

from plantrec.errors import InputError

Step = tuple[Any, ...]  # an operation and the earlier steps that it takes
Shape = tuple[Step, ...]

_OPERATIONS = (
    (nodes.SumExpression, "sum"),
    (nodes.ProductExpression, "product"),
    (nodes.DivisionExpression, "divide"),
    (nodes.NegationExpression, "negate"),
    (nodes.PowExpression, "power"),
    (nodes.UnaryFunctionExpression, "function"),
    (nodes.Expr_ifExpression, "if"),
    (nodes.MaxExpression, "max"),
    (nodes.MinExpression, "min"),
    (relational_expr.InequalityExpression, "less"),
    (relational_expr.RangedExpression, "less"),
    (relational_expr.EqualityExpression, "equal"),
    (logical_expr.AndExpression, "product"),
)
_PRODUCT: Shape = (("variable", 0), ("variable", 1), ("product", 0, 1))


@dataclass
class Group:
    """The terms of one shape, and the rows that they are added to."""

    instances: dict[tuple[tuple[int, ...], tuple[float, ...]], int] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)
    terms: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)


class Terms:
    """Collects rows. `columns` gives the position of each Pyomo variable by its id()."""

    def __init__(self, columns: Mapping[int, int]) -> None:
        self.columns = columns
        self.constants: list[float] = []
        self.linear: tuple[list[int], list[int], list[float]] = ([], [], [])
        self.groups: dict[Shape, Group] = {}
        self._kinds: dict[type, str] = {}

    def add_row(self, parts: list[tuple[Any, float]], place: str) -> None:
        """Add the sum of expression * weight over `parts`."""
        self.constants.append(0.0)
        try:
            self._split(list(parts))
            if not math.isfinite(self.constants[-1]):
                raise OverflowError
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        except (ArithmeticError, ValueError) as error:
            raise InputError(
                f"{place}: a constant in it is undefined or too large ({type(error).__name__}). "
                "Check its numbers and parameters."
            ) from None

    def add_linear(self, column: int, weight: float) -> None:
        if not math.isfinite(weight):
            raise OverflowError
        self.linear[0].append(len(self.constants) - 1)
        self.linear[1].append(column)
        self.linear[2].append(weight)

    def _split(self, stack: list[tuple[Any, float]]) -> None:
        while stack:
            node, weight = stack.pop()
            kind = self._kind(node)
            if kind == "variable":
                self.add_linear(self._column(node), weight)
            elif kind == "constant":
                self.constants[-1] += weight * _number(node)
            elif kind == "sum":
                stack.extend((argument, weight) for argument in node.args)
            elif kind == "negate":
                stack.append((node.args[0], -weight))
            elif kind == "named":
                stack.append((node.expr, weight))
            elif kind == "product" and self._kind(node.args[0]) == "constant":
                stack.append((node.args[1], weight * _number(node.args[0])))
            elif kind in ("product", "divide") and self._kind(node.args[1]) == "constant":
                number = _number(node.args[1])
                stack.append((node.args[0], weight * number if kind == "product" else weight / number))
            elif weight:
                self._add_term(node, kind, weight)

    def _add_term(self, node: Any, kind: str, weight: float) -> None:
        pair = (
            tuple(self.columns.get(id(argument), -1) for argument in node.args) if kind == "product" else ()
        )
        if len(pair) == 2 and min(pair) >= 0 and pair[0] != pair[1]:
            shape, instance = _PRODUCT, (pair, ())
        else:
            shape, instance = self._program(node)  # type: ignore[assignment]
        group = self.groups.get(shape) or self.groups.setdefault(shape, Group())
        group.rows.append(len(self.constants) - 1)
        group.terms.append(group.instances.setdefault(instance, len(group.instances)))
        group.weights.append(weight)

    def _program(self, root: Any) -> tuple[Shape, tuple[tuple[int, ...], tuple[float, ...]]]:
        """The steps of a term, each shared subexpression once, with its variables and constants."""
        steps: list[Step] = []
        variables: list[int] = []
        constants: list[float] = []
        done: dict[int, int] = {}
        results: list[int] = []
        stack = [(root, False)]
        while stack:
            node, expanded = stack.pop()
            kind = self._kind(node)
            if kind == "named":
                stack.append((node.expr, False))
                continue
            if kind != "constant" and id(node) in done:
                results.append(done[id(node)])
                continue
            if kind == "constant":
                steps.append(("constant", len(constants)))
                constants.append(_number(node))
            elif kind == "variable":
                steps.append(("variable", len(variables)))
                variables.append(self._column(node))
            else:
                fixed_power = kind == "power" and self._kind(node.args[1]) == "constant"
                arguments = node.args[:1] if fixed_power else node.args
                if not expanded:
                    stack.append((node, True))
                    stack.extend((argument, False) for argument in reversed(arguments))
                    continue
                taken = results[len(results) - len(arguments) :]
                del results[len(results) - len(arguments) :]
                if fixed_power:
                    steps.append(("raise", *taken, _number(node.args[1])))
                else:
                    steps.append((node.getname() if kind == "function" else kind, *taken))
            done[id(node)] = len(steps) - 1
            results.append(len(steps) - 1)
        return tuple(steps), (tuple(variables), tuple(constants))

    def _column(self, variable: Any) -> int:
        if id(variable) not in self.columns:
            raise InputError(f'the variable "{variable.name}" is not part of the model. Add it to the model.')
        return self.columns[id(variable)]

    def _kind(self, node: Any) -> str:
        return self._kinds.get(type(node)) or self._kinds.setdefault(type(node), _kind_of(node))


def _kind_of(node: Any) -> str:
    if type(node) in native_numeric_types or isinstance(node, bool):
        return "constant"
    if node.is_variable_type():
        return "variable"
    if node.is_named_expression_type():
        return "named"
    if not node.is_expression_type() or isinstance(node, nodes.Numeric_NPV_Mixin):
        return "constant"
    for kind, name in _OPERATIONS:
        if isinstance(node, kind):
            return name
    raise InputError(
        f'it uses "{node.getname()}" ({type(node).__name__}), which cannot be differentiated here.'
    )


def _number(node: Any) -> float:
    value = node if type(node) is float else pyo.value(node, exception=False)
    if value is None:
        raise InputError(f'"{node}" has no value. Give it one.')
    if isinstance(value, complex):
        raise ValueError
    return float(value)
