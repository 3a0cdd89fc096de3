"""Han's residuals: the equations with the unmeasured variables eliminated, evaluated at the raw readings.

Linearised at a solution x, with y the observations and h(x) what they would read there,

    r = C (g(x) + J (y - h(x))) = C g(x) + A (y - h(x))

where the rows of C combine equations so that no unmeasured variable is left. A column of A is the signature
of a sensor's fault, and a column of C that of a leak. The observations are the sensors, then the previous
value of each inventory. Unlike a reconciled adjustment, such a residual is moved only by the faults that are
in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from plantrec.solver.elimination import Elimination
from plantrec.solver.solution import Solution
from plantrec.solver.structure import TOLERANCE, noisy_jacobian
from plantrec.studies.monitor.faults import Faults

DENSE = 40_000  # equations times variables, up to which dense arrays are the quicker
MOST_WORK = 30_000_000  # numbers in the elimination of one period
ROUNDING = 1e-9  # the part of its largest term below which a residual does not depend on something
Matrix = Any  # a NumPy array for a small model, and a sparse array for a large one


class TooLarge(ArithmeticError):
    """Too many equations are tied together by unmeasured variables."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """`effects` has a row a residual and a column a fault. `stocks` gives each inventory from this period's
    observations (NaN if they leave it open), and `stock_effects` has its rows."""

    names: list[str]
    values: np.ndarray
    effects: Matrix
    stocks: np.ndarray
    stock_effects: np.ndarray
    equations: np.ndarray  # the row that each is named for; -1 for a comparison of two sensors


class Reduction:
    """The choice of pivots for one set of observations and equations. It serves as long as they stay
    sound."""

    def __init__(
        self, faults: Faults, solution: Solution, read: np.ndarray, on: np.ndarray, free: np.ndarray
    ) -> None:
        self.faults, model = faults, faults.model
        pattern, observed = model.equations.pattern, np.flatnonzero(read)
        # The first sensor on a variable stands for it, and any other is compared with that one.
        self.first = np.full(model.size, -1)
        leading = observed[free[faults.variables[observed]]][::-1]
        self.first[faults.variables[leading]] = leading
        self.others = observed[
            (self.first[faults.variables[observed]] != observed) & (observed < faults.sensors)
        ]
        self.unmeasured = free & (self.first < 0)
        self.live = on[pattern.rows] & free[pattern.columns]
        taken = self.live & self.unmeasured[pattern.columns]
        with np.errstate(all="ignore"):
            scales = solution.linearisation.scales
            self.scales = np.where(scales.variables > 0, scales.variables, 1.0)
            entries = noisy_jacobian(model.equations, solution.x, model.noise) * self.scales[pattern.columns]
            largest = pattern.row_maxima(np.where(self.live, np.abs(entries.real), 0.0))
            self.row_scales = 1 / np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
            entries = np.where(np.isfinite(entries), entries * self.row_scales[pattern.rows], 0)
        # Balances are the last choice for a pivot, so that they are what is left, and give the residuals
        # their names.
        entries *= np.where(faults.is_balance, 0.02, 1.0)[pattern.rows]
        pivots = Elimination(
            pattern.rows[taken], pattern.columns[taken], entries[taken], TOLERANCE, [False] * model.size
        )
        self.pivot_rows = np.array(pivots.pivot_rows, dtype=np.int64)
        self.pivot_columns = np.array(pivots.pivot_columns, dtype=np.int64)
        self.loose = np.setdiff1d(np.flatnonzero(self.unmeasured), self.pivot_columns)
        self.rows = np.setdiff1d(np.flatnonzero(on), self.pivot_rows)
        self.small = (model.equations.count + len(faults.names)) * model.size <= DENSE
        self._names: tuple[bytes, list[str]] = (b"?", [])
        self._constant: Any = None
        self._prepare(on)

    def _prepare(self, on: np.ndarray) -> None:
        faults, model = self.faults, self.faults.model
        width, measured = len(faults.names), np.flatnonzero(self.first >= 0)
        # The scaled change of each variable with the observation that stands for it.
        steps = 1 / (faults.scales[self.first[measured]] * self.scales[measured])
        self._reads = self._matrix(steps, measured, self.first[measured], (model.size, width))
        leaks = faults.observations + np.arange(faults.leak_rows.size)
        self._leaks = self._matrix(
            (on * self.row_scales)[faults.leak_rows], faults.leak_rows, leaks, (model.equations.count, width)
        )
        partners, pairs = self.first[faults.variables[self.others]], np.arange(self.others.size)
        has = partners >= 0
        self._pairs = self._matrix(
            np.append(np.ones(pairs.size), -faults.scales[self.others[has]] / faults.scales[partners[has]]),
            np.append(pairs, pairs[has]), np.append(self.others, partners[has]), (pairs.size, width),
        )  # fmt: skip
        self._pair_names = [
            f"{faults.names[other]} = {faults.names[partner] if partner >= 0 else 'its fixed value'}"
            for other, partner in zip(self.others.tolist(), partners.tolist(), strict=True)
        ]
        count = faults.inventories.size
        self._stocks = self._matrix(
            self.scales[faults.inventories], np.arange(count), faults.inventories, (count, model.size)
        )

    def _matrix(
        self, entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
    ) -> Matrix:
        if not self.small:
            return sparse.csr_array((entries, (rows, columns)), shape)
        matrix = np.zeros(shape)
        matrix[rows, columns] = entries
        return matrix

    def residuals(self, x: np.ndarray, observations: np.ndarray) -> Residuals | None:
        """None if the pivots do not suit this point, as when a valve has opened or closed."""
        faults, system = self.faults, self.faults.model.equations
        values, entries = system.evaluate(x)
        parts = self._constant or self._linearised(entries)
        if parts is None:
            return None
        if system.is_linear:
            self._constant = parts
        names, effects, combination, stock_effects, stock_combination, known, equations = parts
        errors = np.zeros(len(faults.names))
        errors[: faults.observations] = observations - faults.scales * x[faults.variables] - faults.offsets
        errors[np.isnan(errors)] = 0.0
        open_by = np.where(np.isfinite(values), values, 0.0) * self.row_scales
        residuals = effects @ errors
        residuals[: combination.shape[0]] += combination @ open_by
        stocks = x[faults.inventories] + stock_effects @ errors + stock_combination @ open_by
        return Residuals(names, residuals, effects, np.where(known, stocks, np.nan), stock_effects, equations)

    def _linearised(self, entries: np.ndarray) -> tuple[Any, ...] | None:
        faults, pattern, count = self.faults, self.faults.model.equations.pattern, self.rows.size
        scaled = np.where(
            self.live, entries * self.row_scales[pattern.rows] * self.scales[pattern.columns], 0.0
        )
        if not np.isfinite(scaled).all():
            return None
        jacobian = self._matrix(scaled, pattern.rows, pattern.columns, pattern.shape)
        wanted = _stacked(jacobian[self.rows], self._stocks)
        try:
            combination = self._combination(jacobian, wanted)
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        reduced, sizes = combination @ jacobian, abs(combination) @ abs(jacobian)
        if faults.inventories.size:
            own = _stacked(0 * wanted[:count], self._stocks)
            reduced, sizes = reduced + own, sizes + own
        reduced = _without_rounding(reduced, sizes)
        undetermined = abs(reduced[:, self.loose]).sum(axis=1) > 0
        if undetermined[:count].any():
            return None
        effects = reduced @ self._reads + (combination @ self._leaks) * self._orientation(jacobian)
        # An equation that only repeats others leaves no observation behind.
        kept = np.flatnonzero(abs(effects[:count, : faults.observations]).sum(axis=1) > 0)
        effects = effects if self.small else sparse.csr_array(effects)
        used, rows = combination[kept], self.rows[kept]
        return (
            self._named(used, rows), _stacked(effects[kept], self._pairs), used, dense(effects[count:]),
            combination[count:], ~undetermined[count:], np.append(rows, np.full(self.others.size, -1)),
        )  # fmt: skip

    def _orientation(self, jacobian: Matrix) -> np.ndarray:
        """A balance is in minus out. One with an inventory may be written either way: what it had counts as
        in."""
        faults, signs = self.faults, np.ones(len(self.faults.names))
        if faults.previous.size:
            signs[faults.observations :] -= 2 * (
                jacobian[faults.leak_rows][:, faults.previous].sum(axis=1) < 0
            )
        return signs

    def _combination(self, jacobian: Matrix, wanted: Matrix) -> Matrix:
        """For each wanted row: its own equation, less the pivot rows that cancel its unmeasured variables."""
        shape, own = (wanted.shape[0], jacobian.shape[0]), np.arange(self.rows.size)
        combination = self._matrix(np.ones(own.size), own, self.rows, shape)
        if not self.pivot_rows.size:
            return combination
        square, right = jacobian[self.pivot_rows][:, self.pivot_columns], wanted[:, self.pivot_columns]
        if not self.small:
            rows, pivots, weights = _solve_by_parts(square, right)
            return combination - self._matrix(weights, rows, self.pivot_rows[pivots], shape)
        weights = np.linalg.solve(square.T, right.T).T
        weights[np.abs(weights) < 1e-13 * np.abs(weights).max(axis=1, keepdims=True)] = 0.0
        combination[:, self.pivot_rows] = -weights
        return combination

    def _named(self, combination: Matrix, rows: np.ndarray) -> list[str]:
        at, members = combination.nonzero()
        key = at.tobytes() + members.tobytes()
        if key != self._names[0]:
            names: dict[str, None] = {}
            parts = np.split(members, np.searchsorted(at, np.arange(1, rows.size)))
            for row, part in zip(rows.tolist(), parts, strict=False):
                name = self.faults.name_of(row, sorted(part.tolist()))
                names[f"{name} ({self.faults.equations[row].name})" if name in names else name] = None
            self._names = key, [*names, *self._pair_names]
        return self._names[1]


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _stacked(top: Matrix, bottom: Matrix) -> Matrix:
    if not bottom.shape[0]:
        return top
    return (
        np.concatenate([top, bottom])
        if isinstance(top, np.ndarray)
        else sparse.vstack([top, bottom], format="csr")
    )


def _without_rounding(matrix: Matrix, sizes: Matrix) -> Matrix:
    """Without the entries whose terms cancel."""
    kept = matrix * ((abs(matrix) - ROUNDING * sizes) > 0)
    return kept if isinstance(kept, np.ndarray) else sparse.csr_array(kept)


def _solve_by_parts(square: Matrix, right: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and entries of right @ inverse(square).

    The unmeasured variables fall into parts that share no pivot row. Rows of `right` in different parts do
    not meet, so they share one right-hand side.
    """
    size, right = square.shape[0], sparse.coo_array(right)
    parts = csgraph.connected_components(abs(square) + abs(square.T), directed=False)[1]
    pairs, pair_of = np.unique(
        parts[right.col].astype(np.int64) * right.shape[0] + right.row, return_inverse=True
    )
    starts = np.searchsorted(pairs // right.shape[0], np.arange(parts.max() + 1))
    slots = np.arange(pairs.size) - starts[pairs // right.shape[0]]
    width = int(slots.max(initial=0)) + 1
    if size * width > MOST_WORK:
        raise TooLarge
    sides = np.zeros((size, width))
    sides[right.col, slots[pair_of]] = right.data
    solved = splu(sparse.csc_array(square.T)).solve(sides)
    pivots, slot = np.nonzero(np.abs(solved) > 1e-13)
    return pairs[starts[parts[pivots]] + slot] % right.shape[0], pivots, solved[pivots, slot]
