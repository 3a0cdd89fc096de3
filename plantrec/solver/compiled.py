"""A plant's Pyomo model in numbers: equations g(x) = 0, bounds, and derived quantities.

An inequality becomes an equation with a bounded slack variable. Sigmas come from the equations alone,
and the slack, being unmeasured, leaves them untouched.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.relational_expr import EqualityExpression

from plantrec.errors import InputError, did_you_mean
from plantrec.models.case import Plant
from plantrec.solver.system import System
from plantrec.solver.terms import Terms


class CompiledModel:
    """An *entry* is a position in `names`: the `size` variables come first, then the quantities."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        builder = plant.builder
        variables, quantities = list(builder.variables.values()), list(builder.quantities.values())
        self._columns = {id(variable.var): i for i, variable in enumerate(variables)}
        self.equation_names = list(builder.equations)
        self.rows = {name: i for i, name in enumerate(self.equation_names)}

        bounds = [_bounds(variable.var) for variable in variables]
        self.slacks: dict[int, int] = {}  # column -> row
        terms = Terms(self._columns)
        for row, equation in enumerate(builder.equations.values()):
            parts, limits = sides(equation.constraint)
            terms.add_row(parts, f'{plant.source.place}, equation "{equation.name}"')
            if limits is not None:
                self.slacks[len(bounds)] = row
                terms.add_linear(len(bounds), -1.0)
                bounds.append(limits)
        self.size = len(bounds)
        self.equations = System(terms, self.size)
        self.quantities = self.compile((quantity.name, quantity.expression) for quantity in quantities)
        self.lower, self.upper = np.array(bounds, dtype=float).T

        def padded(values: Iterable[Any]) -> np.ndarray:
            return np.array([*values, *[None] * len(self.slacks)], dtype=float)

        self.fixed = padded(v.var.value if v.var.fixed else None for v in variables)  # NaN where free
        self.guesses = padded(v.guess for v in variables)
        self.nominal = padded(v.nominal for v in variables)
        slack_names = [f"slack({self.equation_names[row]})" for row in self.slacks.values()]
        self.names = [*builder.variables, *slack_names, *(quantity.name for quantity in quantities)]
        self.entries = {name: i for i, name in enumerate(self.names)}
        self.units = [v.unit for v in variables] + [None] * len(self.slacks) + [q.unit for q in quantities]
        self.hidden = np.array(
            [v.hidden for v in variables] + [True] * len(self.slacks) + [q.hidden for q in quantities]
        )
        self.visible = np.flatnonzero(~self.hidden)

        sensors = plant.sensors
        self.sensor_entries = np.array([self.entries[s.entry] for s in sensors], dtype=np.int64)
        self.sensor_columns = np.array([self.entries[s.variable] for s in sensors], dtype=np.int64)
        # reading = sensor_scales * x + sensor_offsets
        self.sensor_scales = np.array([s.to_reading.scale for s in sensors])
        self.sensor_offsets = np.array([s.to_reading.offset for s in sensors])
        self.sigma_floors = np.array([s.accuracy.floor for s in sensors])
        self.relative_sigmas = np.array([s.accuracy.relative for s in sensors])
        self.in_service = np.array([s.in_service for s in sensors], dtype=bool)
        stand_ins = sorted({s.variable for s in sensors if s.variable != s.entry})
        self.stand_in_columns = np.array([self.entries[name] for name in stand_ins], dtype=np.int64)
        self.stand_in_rows = np.array([self.rows[name] for name in stand_ins], dtype=np.int64)
        measured = {s.variable: s.entry for s in sensors}
        self.known_as = [measured.get(name, name) for name in self.names]  # a stand-in by its quantity's name
        # Seeded noise, one number a variable, that keeps start values and probes away from coincidences.
        self.noise = np.random.default_rng(0).uniform(-1, 1, self.size)

    def compile(self, expressions: Iterable[tuple[str, Any]]) -> System:
        """Named Pyomo expressions of this model's variables, with their gradients."""
        terms = Terms(self._columns)
        for name, expression in expressions:
            terms.add_row([(expression, 1.0)], f'{self.plant.source.place}, "{name}"')
        return System(terms, self.size)

    def entry(self, name: str) -> int:
        if name not in self.entries:
            visible = (self.names[i] for i in self.visible)
            raise InputError(f'There is no variable or result named "{name}".{did_you_mean(name, visible)}')
        return self.entries[name]

    def sigmas_for(self, values: np.ndarray) -> np.ndarray:
        """The sensors' sigmas at these readings; the last axis runs over the sensors."""
        return np.where(
            self.relative_sigmas > 0,
            np.maximum(self.sigma_floors, self.relative_sigmas * np.abs(values)),
            self.sigma_floors,
        )


def sides(constraint: Any) -> tuple[list[tuple[Any, float]], tuple[float, float] | None]:
    """The weighted parts whose sum is the row, and the limits on that sum unless it is zero."""
    relation = constraint.expr
    if isinstance(relation, EqualityExpression):
        return [(relation.args[0], 1.0), (relation.args[1], -1.0)], None
    low, body, high = constraint.to_bounded_expression()
    limits = (-math.inf if low is None else pyo.value(low), math.inf if high is None else pyo.value(high))
    return [(0.0 if body is None else body, 1.0)], limits


def _bounds(var: Any) -> tuple[float, float]:
    low, high = var.bounds
    return -math.inf if low is None else low, math.inf if high is None else high
