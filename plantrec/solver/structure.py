"""Which equations are independent, and which unmeasured variables they leave open, at one point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plantrec.solver.compiled import CompiledModel
from plantrec.solver.elimination import NOISE, Elimination
from plantrec.solver.problem import Problem
from plantrec.solver.system import Pattern, System

TOLERANCE = 1e-10  # a relative change in the data that is put down to rounding


@dataclass(frozen=True)
class Structure:
    independent: np.ndarray  # by equation: a largest independent set
    loose: np.ndarray  # by variable: a smallest set that, if measured, would leave nothing unobservable
    drift: np.ndarray  # a random direction that no equation or sensor resists, with its noise
    redundancy: int
    tolerance: float

    @property
    def unobservable(self) -> np.ndarray:
        return self.drift != 0

    def sees(self, system: System, x: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Which of the system's expressions are observable, although their variables may not be."""
        moving = self.unobservable[system.pattern.columns]
        if not moving.any():
            return np.ones(system.count, dtype=bool)
        with np.errstate(all="ignore"):
            terms = np.where(moving, noisy_jacobian(system, x, noise) * self.drift[system.pattern.columns], 0)
            change, spread = (
                np.abs(system.pattern.row_sums(part)) for part in (terms.real, terms.imag / NOISE)
            )
            return change <= self.tolerance * (spread + system.pattern.row_maxima(np.abs(terms)))


def noisy_jacobian(system: System, x: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The Jacobian's entries as `Elimination` takes them. A coefficient such as c1 - c2 may be noise alone."""
    entries = system.evaluate(x)[1]
    with np.errstate(all="ignore"):
        change = entries * np.sin(np.arange(entries.size) ** 2.0 + 1)
        if not system.is_linear:
            moved = (system.evaluate(x * (1 + 1e-8 * noise))[1] - entries) / 1e-8
            change += np.where(np.isfinite(moved), moved, 0.0)
        return entries + 1j * NOISE * change


def independent_rows(
    problem: Problem, entries: np.ndarray, columns: np.ndarray, tolerance: float
) -> np.ndarray:
    pattern = problem.model.equations.pattern
    taken = columns[pattern.columns] & problem.on[pattern.rows]
    elimination = Elimination(
        pattern.rows[taken], pattern.columns[taken], entries[taken], tolerance, [False] * columns.size
    )
    independent = np.zeros(pattern.shape[0], dtype=bool)
    independent[elimination.pivot_rows] = True
    return independent


def open_directions(
    pattern: Pattern,
    entries: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    model: CompiledModel,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Of the chosen rows and columns: the columns without a pivot, and a random null vector."""
    taken = columns[pattern.columns] & rows[pattern.rows]
    # Hidden variables pivot first, so that the loose ones are those that a user can measure.
    later = (~model.hidden[: model.size]).tolist()
    elimination = Elimination(pattern.rows[taken], pattern.columns[taken], entries[taken], tolerance, later)
    loose = columns.copy()
    loose[elimination.pivot_columns] = False
    if not loose.any():
        return loose, np.zeros(columns.size, dtype=complex)
    return loose, elimination.null_vector(loose * (model.noise + np.copysign(0.5, model.noise)))


def structure_at(
    problem: Problem, x: np.ndarray, entry_scales: np.ndarray, scales: np.ndarray, tolerance: float
) -> Structure:
    model = problem.model
    with np.errstate(invalid="ignore"):
        entries = noisy_jacobian(model.equations, x, model.noise) * entry_scales
        loose, drift = open_directions(
            model.equations.pattern, entries, problem.on, problem.unmeasured, model, tolerance
        )
        drift = drift * scales
    estimated = problem.free & ~loose
    independent = independent_rows(problem, entries, estimated, tolerance)
    redundancy = problem.columns.size + int(independent.sum()) - int(estimated.sum())
    return Structure(independent, loose, drift, redundancy, tolerance)
