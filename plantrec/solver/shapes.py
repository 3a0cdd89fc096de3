"""One shape of nonlinear term as CasADi functions, applied to all its instances at once."""

from __future__ import annotations

import functools
import operator
from typing import Any

import casadi as ca
import numpy as np

from plantrec.solver.terms import Group, Shape

_OPERATIONS: dict[str, Any] = {
    "sum": lambda *terms: functools.reduce(operator.add, terms) if terms else ca.SX(0),
    "product": lambda *factors: functools.reduce(operator.mul, factors),
    "divide": operator.truediv,
    "negate": operator.neg,
    "power": operator.pow,
    "if": ca.if_else,
    "max": lambda *values: functools.reduce(ca.fmax, values),
    "min": lambda *values: functools.reduce(ca.fmin, values),
    "less": lambda *v: (v[0] <= v[1]) * (v[1] <= v[-1]),
    "equal": ca.eq,
    "abs": ca.fabs,
}


class ShapeFunctions:
    def __init__(self, shape: Shape, group: Group) -> None:
        self.count = len(group.instances)
        self.variables = np.array([v for v, _ in group.instances], dtype=np.int64).reshape(self.count, -1)
        constants = np.array([c for _, c in group.instances], dtype=float).reshape(self.count, -1)
        self.rows, self.terms = np.array(group.rows), np.array(group.terms)
        self.weights = np.array(group.weights)

        # A constant that all instances share is folded into the program.
        varying = np.flatnonzero((constants != constants[0]).any(axis=0))
        self._constants = ca.DM(constants[:, varying].T) if varying.size else ca.DM(0, self.count)
        self._x, self._c = ca.SX.sym("x", self.variables.shape[1]), ca.SX.sym("c", varying.size)
        numbers: list[Any] = constants[0].tolist()
        for slot, symbol in zip(varying, self._c.elements(), strict=True):
            numbers[slot] = symbol
        self._value = _run(shape, self._x.elements(), numbers)
        self._gradient = ca.densify(ca.gradient(self._value, self._x))

    def first_order(self, x: Any) -> tuple[Any, Any]:
        """The values of the terms, and their gradients one after another."""
        return self._apply(self._value, x), self._apply(self._gradient, x)

    def second_order(self, x: Any, weights: Any) -> tuple[np.ndarray, np.ndarray, Any]:
        """Rows, columns and entries of one triangle of each term's Hessian, times the term's weight."""
        hessian = ca.triu(ca.jacobian(self._gradient, self._x, {"symmetric": True}))
        rows, columns = (np.array(index, dtype=np.int64) for index in hessian.sparsity().get_triplet())
        weight = ca.SX.sym("weight")
        # if_else keeps a NaN of an equation that is switched off out of the sum.
        entries = ca.if_else(weight != 0, weight * ca.vec(hessian.nz[:]), 0) if rows.size else ca.SX(0, 1)
        function = ca.Function("hessian", [self._x, self._c, weight], [ca.densify(entries)])
        values = function.map(self.count)(self._gather(x), self._constants, weights.T)
        return self.variables[:, rows].ravel(), self.variables[:, columns].ravel(), ca.vec(values)

    def _apply(self, expression: Any, x: Any) -> Any:
        function = ca.Function("term", [self._x, self._c], [ca.densify(expression)], {"cse": True})
        return ca.vec(function.map(self.count)(self._gather(x), self._constants))

    def _gather(self, x: Any) -> Any:
        return ca.reshape(x[self.variables.ravel().tolist()], self.variables.shape[1], self.count)


def _run(shape: Shape, variables: list[Any], constants: list[Any]) -> Any:
    values: list[Any] = []
    for operation, *arguments in shape:
        if operation == "variable":
            values.append(variables[arguments[0]])
        elif operation == "constant":
            values.append(ca.SX(constants[arguments[0]]))
        elif operation == "raise":
            values.append(values[arguments[0]] ** arguments[1])
        else:
            function = _OPERATIONS.get(operation) or getattr(ca, operation)
            values.append(function(*(values[i] for i in arguments)))
    return values[-1]
