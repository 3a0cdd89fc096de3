"""A linear model, reduced once for each pattern of missing readings. None of this depends on the sigmas.

The equations leave x = origin + basis t. The readings y, counted from those of the origin, then obey
`balances @ y = 0`, and any y that does gives `x = origin + estimator @ y`.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from plantrec.solver.compiled import CompiledModel

ZERO, NONZERO = 1e-12, 1e-6  # a singular value between these leaves the rank to the engine
CACHE_BYTES = 30e6


@dataclass(frozen=True)
class Pattern:
    balances: np.ndarray  # a row a redundancy
    estimator: np.ndarray
    origin: np.ndarray
    drift: np.ndarray  # a random direction that nothing sees; 0 for an observable variable
    tests: np.ndarray  # by sensor: the first sensor that no balance tells from it


class Reduction:
    """For one set of equations. What no reading decides stays near `reference`, a feasible state."""

    def __init__(self, model: CompiledModel, off: frozenset[str], reference: np.ndarray) -> None:
        self._model, self._reference = model, reference
        held = np.where(model.lower == model.upper, model.lower, model.fixed)
        free = np.isnan(held)
        on = np.array([name not in off for name in model.equation_names], dtype=bool)
        self.origin = np.nan_to_num(held)
        misses, entries = model.equations.evaluate(self.origin)
        jacobian = model.equations.pattern.matrix(entries).toarray()[np.ix_(on, free)]
        row_scales, scales = _equilibrated(jacobian)
        jacobian, misses = row_scales[:, None] * jacobian * scales, row_scales * misses[on]
        left, sizes, right = np.linalg.svd(jacobian)
        rank = int(np.count_nonzero(sizes > NONZERO))
        step = right[:rank].T @ (left[:, :rank].T @ misses / sizes[:rank])
        consistent = np.abs(misses - jacobian @ step).max(initial=0) <= ZERO * np.abs(misses).max(initial=0)
        self.usable = bool(consistent and (sizes[rank:] < ZERO).all())
        self.origin[free] = -scales * step
        self._scales, self._basis = np.ones(model.size), np.zeros((model.size, right.shape[0] - rank))
        self._scales[free], self._basis[free] = scales, _cleaned(right[rank:].T)
        self._per_reading = 1 / (model.sensor_scales * self._scales[model.sensor_columns])
        self.zero_readings = model.sensor_scales * self.origin[model.sensor_columns] + model.sensor_offsets
        size = 16 * model.size * model.sensor_columns.size + 1000
        self.pattern = functools.lru_cache(int(CACHE_BYTES / size))(self._pattern)
        sensors = model.sensor_columns.size
        # With no reading at all. It keeps the place of a period that has no pattern.
        self.blind = Pattern(
            np.zeros((0, sensors)),
            np.zeros((model.size, sensors)),
            self.origin,
            model.noise,
            np.arange(sensors),
        )

    def _pattern(self, read: bytes) -> Pattern | None:
        """`read` holds a flag for each sensor."""
        model, basis, scales = self._model, self._basis, self._scales
        used = np.flatnonzero(np.frombuffer(read, dtype=bool))
        left, sizes, right = np.linalg.svd(basis[model.sensor_columns[used]])
        rank = int(np.count_nonzero(sizes > NONZERO))
        if (sizes[rank:] > ZERO).any():
            return None
        balances, estimator = np.zeros((used.size - rank, len(read))), np.zeros((model.size, len(read)))
        balances[:, used] = _cleaned(left[:, rank:].T) * self._per_reading[used]
        inverse = _cleaned(basis @ (right[:rank].T / sizes[:rank]) @ left[:, :rank].T)
        estimator[:, used] = scales[:, None] * inverse * self._per_reading[used]
        lengths = np.linalg.norm(balances, axis=0)
        directions = balances / np.where(lengths > 0, lengths, 1.0)
        tests = np.argmax(np.abs(directions.T @ directions) > 1 - 1e-11, axis=1)
        if rank == basis.shape[1]:
            return Pattern(balances, estimator, self.origin, np.zeros(model.size), tests)
        unseen = _cleaned(basis @ right[rank:].T)
        origin = self.origin + scales * (unseen @ (unseen.T @ ((self._reference - self.origin) / scales)))
        return Pattern(balances, estimator, origin, scales * (unseen @ (unseen.T @ model.noise)), tests)


def _equilibrated(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ruiz's scales, which bring the largest entry of each row and column near to 1."""
    rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(8):
        sizes = np.abs(rows[:, None] * matrix * columns)
        for scales, axis in ((rows, 1), (columns, 0)):
            largest = sizes.max(axis=axis, initial=0)
            scales /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return rows, columns


def _cleaned(matrix: np.ndarray) -> np.ndarray:
    """Entries of the order of 1, without the rounding that stands for a zero."""
    return np.where(np.abs(matrix) < 1e-14, 0.0, matrix)
