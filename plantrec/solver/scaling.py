"""Scales that measure every variable and every equation in sigmas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plantrec.solver.problem import Problem

WAVES = 40


@dataclass(frozen=True)
class Scales:
    variables: np.ndarray  # x = variables * scaled x; 0 for a variable that is held
    equations: np.ndarray  # scaled g = equations * g; 0 for an equation that is off

    def of_entries(self, problem: Problem) -> np.ndarray:
        pattern = problem.model.equations.pattern
        return self.equations[pattern.rows] * self.variables[pattern.columns]


def scales_at(problem: Problem, x: np.ndarray, entries: np.ndarray) -> Scales:
    """A measured variable takes its sigma. An unmeasured one takes the least that an equation passes on to it."""
    pattern = problem.model.equations.pattern
    sizes = np.where(np.isfinite(entries), np.abs(entries), 0.0)
    open_ = problem.unmeasured
    scales = np.divide(1, problem.precision, out=np.zeros(x.size), where=problem.free & ~open_)
    usual = np.fmax(np.abs(x), problem.model.nominal)
    for _ in range(WAVES):
        if not open_.any():
            break
        passed = pattern.row_maxima(sizes * scales[pattern.columns])[pattern.rows]
        usable = open_[pattern.columns] & (passed > 0) & (sizes > 0)
        if not usable.any():
            break
        found = np.full(x.size, np.inf)
        np.minimum.at(found, pattern.columns[usable], passed[usable] / sizes[usable])
        reached = np.isfinite(found)
        # A coefficient near zero, as on a dead stream, passes on a scale that means nothing.
        nonlinear = pattern.column_sums(usable & ~problem.model.equations.nonlinear_entries) == 0
        found = np.where(nonlinear & (usual > 0), np.minimum(found, np.maximum(1e3 * usual, 1.0)), found)
        scales[reached] = np.maximum(found, 1e-6 * usual)[reached]
        open_ = open_ & ~reached
    scales[open_] = 0.01 * np.where(usual > 1e-12, usual, 1.0)[open_]

    scales = _tightened(problem, scales, sizes, usual)
    largest = pattern.row_maxima(sizes * scales[pattern.columns])
    # No equation can be met more closely than the rounding of its own terms.
    terms = pattern.row_maxima(sizes * np.abs(x[pattern.columns])) + np.abs(problem.model.equations.constants)
    largest = np.where(largest > 0, np.maximum(largest, 1e-7 * terms), _held_terms(problem, x, largest))
    return Scales(scales, np.where(problem.on, 1 / largest, 0.0))


def _tightened(problem: Problem, scales: np.ndarray, sizes: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """A vast sigma, as given to a sensor that is to be ignored, yields to what the other terms of an equation imply."""
    pattern = problem.model.equations.pattern
    vast = scales > 10 * usual
    for _ in range(WAVES if (vast & (problem.precision > 0)).any() else 0):
        terms = sizes * scales[pattern.columns]
        top = terms == pattern.row_maxima(terms)[pattern.rows]
        others = pattern.row_maxima(terms * ~top)[pattern.rows]
        alone = top & (pattern.row_sums(top) == 1)[pattern.rows]
        dominant = alone & vast[pattern.columns] & (others > 0) & (terms > 1e3 * others)
        if not dominant.any():
            break
        np.minimum.at(scales, pattern.columns[dominant], others[dominant] / sizes[dominant])
    return scales


def _held_terms(problem: Problem, x: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """A scale for the equations that no free variable moves."""
    if (largest[problem.on] > 0).all():
        return np.ones(largest.size)
    system = problem.model.equations
    terms = np.nan_to_num(np.abs(system.evaluate(x)[1] * x[system.pattern.columns]), posinf=0.0)
    sizes = system.pattern.row_maxima(terms) + np.abs(system.constants)
    return np.where(sizes > 0, 0.01 * sizes, 1.0)
