"""The equations of consecutive periods as one sparse system, linearised in the readings and the unknowns.

A *cell* is one sensor, or one variable, in one period. A variable with one sensor stands for that sensor's
corrected reading. A variable with several is free, and each of its sensors adds an equation. `previous(x)` is
the cell of x in the period before, which is how one level reading enters two balances.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from plantrec.solver.compiled import CompiledModel
from plantrec.studies.calibration.batch import Batch
from plantrec.studies.calibration.periods import Layout, Periods
from plantrec.studies.calibration.unknowns import Unknowns

# On a matrix in sigmas. It settles what a single period leaves open (a shut line, an unobservable variable),
# and lends such a direction 1e-24 of the information of a measured one.
JITTER = 1e-12
WIDEST_BAND = 50


class Frame:
    """What all the stretches of one fit share. Its sensor arrays run over `layout.sensors`."""

    def __init__(self, model: CompiledModel, layout: Layout, unknowns: Unknowns) -> None:
        self.model, self.layout, self.unknowns = model, layout, unknowns
        self.batch = Batch(model.equations, layout.periods.on.max(axis=0))
        self.sensors = sensors = layout.sensors
        self.columns = model.sensor_columns[sensors]
        self.scales, self.offsets = model.sensor_scales[sensors], model.sensor_offsets[sensors]
        self.floors, self.relative = model.sigma_floors[sensors], model.relative_sigmas[sensors]
        shared = np.bincount(self.columns, minlength=model.size) > 1
        self.apart = (shared | layout.periods.held.any(axis=0))[self.columns]
        pairs = [[model.entries[name] for name in pair] for pair in model.plant.builder.inventories.items()]
        self.inventories, self.previous = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        self.mixing = None  # turns independent errors into correlated ones
        if model.plant.correlations:
            correlation = np.eye(model.sensor_columns.size)
            for group in model.plant.correlations:
                correlation[np.ix_(group.sensors, group.sensors)] = group.matrix
            self.mixing = np.linalg.cholesky(correlation[np.ix_(sensors, sensors)])
        sigmas = np.abs(self.scales) * layout.variable_scales[self.columns]
        stated = model.sigmas_for(unknowns.sizes)[sensors]
        self.typical_sigmas = np.where(sigmas > 0, sigmas, np.where(stated > 0, stated, 1.0))

    def sigmas(self, readings: np.ndarray) -> np.ndarray:
        return np.maximum(self.floors, self.relative * np.abs(readings))


@dataclass(frozen=True, eq=False)
class Linear:
    """Scaled equations at one point, with their derivatives."""

    values: np.ndarray
    by_truth: sparse.csr_array  # by sensor cell, in the sensor's unit
    by_open: sparse.csr_array  # by unmeasured cell, scaled
    by_parameter: sparse.csr_array


class Equations:
    """The structure, which changes only when a reading or a period is left out."""

    def __init__(self, frame: Frame, periods: Periods) -> None:
        self.frame, self.periods = frame, periods
        model, count = frame.model, len(periods)
        pattern, width = model.equations.pattern, frame.sensors.size
        read = np.isfinite(periods.readings)
        sensor_cells = np.arange(count * width).reshape(count, width)
        cells = np.arange(count * model.size).reshape(count, model.size)
        self.linked = np.flatnonzero(periods.follows)
        cells[np.ix_(self.linked, frame.previous)] = cells[np.ix_(self.linked - 1, frame.inventories)]

        direct = read & ~frame.apart
        self._direct = cells[:, frame.columns][direct], sensor_cells[direct]
        owner = np.full(cells.size, -1)
        owner[self._direct[0]] = self._direct[1]
        # Rows are numbered period by period, which keeps the matrix banded.
        self.active = np.hstack([periods.on, read[:, frame.apart]])
        numbers = np.cumsum(self.active).reshape(self.active.shape) - 1
        self.count = int(self.active.sum())
        self.row_periods, self.row_kinds = np.nonzero(self.active)
        apart = np.flatnonzero(frame.apart)
        kind_scales = np.append(frame.layout.equation_scales, 1 / frame.typical_sigmas[apart])
        self.row_scales = kind_scales[self.row_kinds]

        # The entries: the model's Jacobian, then the variable in each added equation.
        kinds = np.append(pattern.rows, model.equations.count + np.arange(apart.size))
        columns = np.append(pattern.columns, frame.columns[apart])
        taken = np.flatnonzero(self.active[:, kinds])
        period, entry = np.divmod(taken, max(kinds.size, 1))
        rows, cell = numbers[period, kinds[entry]], cells[period, columns[entry]]
        weights = self.row_scales[rows]
        parameter = np.full(model.size, -1)
        parameter[frame.unknowns.parameter_columns] = np.arange(frame.unknowns.parameter_columns.size)

        def part(which: np.ndarray, to: np.ndarray, size: int, factors: np.ndarray | float) -> _Part:
            return _Part(rows[which], to, (self.count, size), taken[which], weights[which] * factors)

        which = np.flatnonzero(owner[cell] >= 0)
        owners = owner[cell[which]]
        self._truth = part(which, owners, sensor_cells.size, 1 / frame.scales[owners % max(width, 1)])
        which = np.flatnonzero((owner[cell] < 0) & ~periods.held.ravel()[cell])
        self.open_cells, to = np.unique(cell[which], return_inverse=True)
        self.open_scales = frame.layout.variable_scales[self.open_cells % model.size]
        self._open = part(which, to, self.open_cells.size, self.open_scales[to])
        which = np.flatnonzero(parameter[columns[entry]] >= 0)
        self._parameter = part(which, parameter[columns[entry[which]]], parameter.max() + 1, 1.0)
        added = np.flatnonzero(self.row_kinds >= model.equations.count)
        own = sensor_cells[self.row_periods[added], apart[self.row_kinds[added] - model.equations.count]]
        self._added = sparse.csr_array((-self.row_scales[added], (added, own)), self._truth.shape)
        self.closed = np.bincount(self._open.rows, minlength=self.count) == 0  # rows of readings alone

    def at(self, x: np.ndarray, readings: np.ndarray, values: np.ndarray) -> Linear:
        """`x` gives the unmeasured cells. The others are written into it from `readings` and the unknowns."""
        frame = self.frame
        gains, shifts, parameters = frame.unknowns.split(values)
        truth = gains[frame.sensors] * readings + shifts[frame.sensors]
        x.ravel()[self._direct[0]] = ((truth - frame.offsets) / frame.scales).ravel()[self._direct[1]]
        x[:, frame.unknowns.parameter_columns] = parameters
        x[np.ix_(self.linked, frame.previous)] = x[np.ix_(self.linked - 1, frame.inventories)]
        sums, entries = frame.batch.evaluate(x)
        if (apart := frame.apart).any():
            seen = frame.scales[apart] * x[:, frame.columns[apart]] + frame.offsets[apart]
            sums = np.hstack([sums, seen - truth[:, apart]])
            entries = np.hstack([entries, np.tile(frame.scales[apart], (len(x), 1))])
        by_truth = self._truth.matrix(entries)
        return Linear(
            sums[self.active] * self.row_scales,
            by_truth + self._added if apart.any() else by_truth,
            self._open.matrix(entries),
            self._parameter.matrix(entries),
        )

    def by_unknown(self, linear: Linear, readings: np.ndarray, which: np.ndarray) -> sparse.csr_array:
        """The derivatives in these unknowns."""
        frame, matrix = self.frame, linear.by_truth
        sensor = frame.sensors[matrix.indices % frame.sensors.size]
        shape = self.count, frame.unknowns.sensors
        parts = [
            sparse.csr_array((data, sensor, matrix.indptr), shape)
            for data in (matrix.data * readings.ravel()[matrix.indices], matrix.data)
        ]
        return sparse.hstack([*parts, linear.by_parameter], format="csr")[:, which]

    def undefined(self, linear: Linear) -> np.ndarray:
        """The periods in which an equation or a derivative is not a number."""
        total = linear.values.copy()
        for matrix in (linear.by_truth, linear.by_open, linear.by_parameter):
            if not np.isfinite(matrix.data).all():
                total += matrix @ np.ones(matrix.shape[1])
        return np.unique(self.row_periods[~np.isfinite(total)])


class _Part:
    """Some of the Jacobian's entries, as a matrix."""

    def __init__(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        shape: tuple[int, int],
        sources: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        order = np.argsort(rows, kind="stable")
        self.rows, self.shape = rows, shape
        self._sources, self._factors, self._columns = sources[order], factors[order], columns[order]
        self._starts = np.append(0, np.cumsum(np.bincount(rows, minlength=shape[0])))

    def matrix(self, entries: np.ndarray) -> sparse.csr_array:
        data = entries.ravel()[self._sources] * self._factors
        return sparse.csr_array((data, self._columns.copy(), self._starts.copy()), self.shape)


def factorise(
    by_error: sparse.csr_array, by_open: sparse.csr_array
) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """For misclosures w: multipliers m and a change u such that the least errors e = B'm meet B e = w + U u.

    B B' is the covariance of the misclosures. For a tank it is tridiagonal, with minus the level's variance
    beside the diagonal.
    """
    count, extra = by_open.shape
    covariance = (by_error @ by_error.T).tocoo()
    gaps = covariance.row - covariance.col
    jitter = JITTER * np.maximum(1.0, covariance.diagonal())
    if count and not extra and gaps.max(initial=0) <= WIDEST_BAND:
        band = np.zeros((gaps.max(initial=0) + 1, count))
        band[gaps[gaps >= 0], covariance.col[gaps >= 0]] = covariance.data[gaps >= 0]
        band[0] += jitter
        if len(band) == 1:
            return lambda right: ((right.T / band[0]).T, right[:0])
        factor = linalg.cholesky_banded(band, lower=True, check_finite=False), True
        return lambda right: (linalg.cho_solve_banded(factor, right, check_finite=False), right[:0])
    if not count:
        return lambda right: (right, right)
    matrix = sparse.block_array(
        [[covariance + sparse.diags_array(jitter), by_open], [by_open.T, -JITTER * sparse.eye_array(extra)]],
        format="csc",
    )
    lu = splu(matrix, relax=1, panel_size=1)

    def solve(right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solved = lu.solve(np.concatenate([right, np.zeros((extra, *right.shape[1:]))]))
        return solved[:count], -solved[count:]

    return solve
