"""Newton's method on the optimality conditions, from a point near the solution.

It takes Ipopt's answer to full precision, with variables exactly on their bounds, which the rank needs.
From an earlier solution it also replaces Ipopt altogether. The damping makes dependent equations and
unobservable directions harmless. It shapes the steps only, so it does not move the solution.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plantrec.solver.kkt import Kkt, Singular
from plantrec.solver.problem import Problem
from plantrec.solver.scaling import Scales, scales_at

DAMPING = 1e-10
STIFF = 1e-3
TARGET = 1e-10  # in sigmas
ENOUGH = 1e-7  # accepted once the steps stop gaining
NEAR = 1e-3  # from here on, a multiplier of the wrong sign that stands out of the error frees its variable
ROUNDING = 2e-15
STEPS = 50
PATIENCE = 4  # steps that gain little, after which a large problem is taken to have no solution nearby
REACH = 1e3  # in sigmas: a step beyond this, and beyond thrice the value, has left the neighbourhood


@dataclass(frozen=True)
class Point:
    x: np.ndarray
    multipliers: np.ndarray  # of the unscaled equations, for half the objective
    exact: bool = False  # the equations hold to rounding, and so do the optimality conditions unless `adrift`
    adrift: bool = (
        False  # the fit would still gain a little, far out along some direction that is barely observable
    )


def refine(problem: Problem, start: Point) -> Point | None:
    """The solution near `start`, or None if the steps do not close in on one."""
    with np.errstate(all="ignore"):
        try:
            return _Newton(problem, start).run()
        except Singular:
            return None


def settle(problem: Problem, start: Point) -> Point | None:
    """Meet the equations to rounding near a point that is optimal but for directions which are almost flat."""
    with np.errstate(all="ignore"):
        try:
            return _Newton(problem, start).settle()
        except Singular:
            return None


class _Newton:
    def __init__(self, problem: Problem, start: Point) -> None:
        self.problem = problem
        self.pattern = problem.model.equations.pattern
        self.x = np.clip(start.x, problem.lower, problem.upper)
        self.evaluated = problem.evaluate(self.x)
        self.scales: Scales = scales_at(problem, self.x, self.evaluated[1])
        self.entry_scales = self.scales.of_entries(problem)
        self.multipliers = np.where(problem.on, start.multipliers / self.scales.equations, 0.0)
        self.transposed = problem.observe.T
        self.rounding = ROUNDING * (1 + np.abs(problem.target).max(initial=0))
        self._measure()
        room = np.minimum(self.x - problem.lower, problem.upper - self.x) / self.scales.variables
        self.side = np.where(self.x - problem.lower <= problem.upper - self.x, -1.0, 1.0)
        pressed = (room < 1e-2) & (room < -self.side * self.gradient) & bool(start.multipliers.any())
        self.held = problem.free & ((room < 1e-6) | pressed)
        if self.held.any():
            self._move(np.where(self.held, np.where(self.side < 0, problem.lower, problem.upper), self.x))

    def run(self) -> Point | None:
        problem, size = self.problem, self.x.size
        kkt, last, changes, fresh, stalls = None, np.inf, 0, False, 0
        for _ in range(STEPS):
            error = self._error()
            if not np.isfinite(error):
                return None
            stalled = error > 0.7 * last and kkt is not None and fresh
            if error < NEAR or stalled:
                pulled = self.held & (
                    self.side * self.gradient > (ENOUGH if stalled else max(ENOUGH, 30 * error))
                )
                if pulled.any():
                    self.held &= ~pulled
                    kkt, last, changes = None, np.inf, changes + 1
                    continue
                if error < (ENOUGH if stalled else TARGET):
                    return Point(self.x, self.multipliers * self.scales.equations, exact=True)
            stalls += stalled and kkt is not None and not kkt.is_small
            if changes > 15 or stalls >= PATIENCE:
                return None
            fresh = kkt is None or error > 0.1 * last
            if kkt is None or fresh:
                hessian = problem.model.equations.hessian(self.x, self.multipliers * self.scales.equations)
                kkt = Kkt(
                    problem,
                    self.scales,
                    self.jacobian,
                    problem.free & ~self.held,
                    problem.on,
                    hessian,
                    (DAMPING, DAMPING),
                )
            step = kkt.solve(-np.concatenate([self.gradient, self.values]))
            reach = np.maximum(REACH, 3 * np.abs(self.x) / self.scales.variables)
            if not problem.model.equations.is_linear and (np.abs(step[:size]) > reach).any():
                return None
            self.multipliers = self.multipliers + step[size:]
            x = self.x + self.scales.variables * step[:size]
            inside = np.clip(x, problem.lower, problem.upper)
            crossed = np.abs(x - inside) > TARGET * self.scales.variables
            last = error
            if crossed.any():
                self.side[crossed] = np.sign(x - inside)[crossed]
                self.held |= crossed
                kkt, last, changes = None, np.inf, changes + 1
            self._move(inside)
        return None

    def settle(self) -> Point | None:
        problem, size = self.problem, self.x.size
        kkt = Kkt(
            problem, self.scales, self.jacobian, problem.free & ~self.held, problem.on, None, (STIFF, DAMPING)
        )
        for _ in range(STEPS):
            if self._miss() < TARGET:
                return Point(self.x, self.multipliers * self.scales.equations, exact=True, adrift=True)
            step = kkt.solve(-np.concatenate([np.zeros(size), self.values]))
            self._move(np.clip(self.x + self.scales.variables * step[:size], problem.lower, problem.upper))
        return None

    def _move(self, x: np.ndarray) -> None:
        self.x, self.evaluated = x, self.problem.evaluate(x)
        self._measure()

    def _measure(self) -> None:
        values, entries = self.evaluated
        self.values, self.jacobian = values * self.scales.equations, entries * self.entry_scales
        pull = self.scales.variables * (self.transposed @ self.problem.residuals(self.x))
        self.gradient = self.pattern.column_sums(self.jacobian * self.multipliers[self.pattern.rows]) - pull

    def _miss(self) -> float:
        """How far the equations are from holding, beyond what rounding explains."""
        terms = self.pattern.row_sums(np.abs(self.evaluated[1] * self.x[self.pattern.columns]))
        terms *= 1 + np.bincount(self.pattern.rows, minlength=terms.size) / 20  # a long sum gathers more
        return 10 * float((np.abs(self.values) - ROUNDING * terms * self.scales.equations).max(initial=0.0))

    def _error(self) -> float:
        """The same for all the optimality conditions."""
        forces = self.pattern.column_sums(np.abs(self.jacobian * self.multipliers[self.pattern.rows]))
        slope = (np.abs(self.gradient) - self.rounding) / (1 + np.minimum(forces, 1e4))
        return float(slope[self.problem.free & ~self.held].max(initial=self._miss()))
