"""The KKT matrix [[W + H, J'], [J, 0]] in scaled variables, factorised."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from plantrec.solver.fronts import BLOCK, Fronts
from plantrec.solver.problem import Problem
from plantrec.solver.scaling import Scales
from plantrec.solver.system import Pattern

SMALL = 2500  # up to this size SuperLU is the quicker, and a solve for every sensor is cheap


class Singular(ArithmeticError):
    """The matrix could not be factorised, or its inverse failed a check."""


class Kkt:
    """On the chosen variables and equations. Vectors have their full length, with zeros for the others.

    `jacobian` holds scaled entries. `hessian` holds unscaled ones, or is None for Heyen's matrix.
    """

    def __init__(
        self,
        problem: Problem,
        scales: Scales,
        jacobian: np.ndarray,
        variables: np.ndarray,
        equations: np.ndarray,
        hessian: np.ndarray | None = None,
        damping: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        system, size = problem.model.equations, variables.size
        self.size = size
        self._length = size + equations.size
        self._kept = np.flatnonzero(np.concatenate([variables, equations]))
        place = np.full(self._length, -1)
        place[self._kept] = np.arange(self._kept.size)

        s = scales.variables
        i, j, weights = _weights(problem)
        pattern = system.pattern
        parts = [
            (i, j, weights * s[i] * s[j]),
            (pattern.rows + size, pattern.columns, jacobian),
            (pattern.columns, pattern.rows + size, jacobian),
            (self._kept, self._kept, np.where(self._kept < size, damping[0], -damping[1])),
        ]
        if hessian is not None and hessian.size:
            i, j = system.hessian_pattern.rows, system.hessian_pattern.columns
            with np.errstate(invalid="ignore"):
                halves = hessian * s[i] * s[j] * np.where(i == j, 0.5, 1.0)
            parts += [(i, j, halves), (j, i, halves)]
        rows, columns, entries = (np.concatenate(part) for part in zip(*parts, strict=True))
        rows, columns = place[rows], place[columns]
        taken = (rows >= 0) & (columns >= 0) & (entries != 0)
        if not np.isfinite(entries[taken]).all():
            raise Singular
        layout, positions = Pattern.of((self._kept.size, self._kept.size), rows[taken], columns[taken])
        self._matrix = layout.matrix(np.bincount(positions, entries[taken]).astype(float))
        self.is_small = self._kept.size <= SMALL
        try:
            if self._kept.size:
                self._factor = (
                    splu(self._matrix, relax=1, panel_size=1) if self.is_small else Fronts(self._matrix)
                )
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise Singular from error

    def solve(self, right: np.ndarray, refine: bool = False) -> np.ndarray:
        """`right` has a row a variable, and may go on with a row an equation. The solution has the same rows."""
        count = int(np.searchsorted(self._kept, right.shape[0]))
        packed = np.zeros((self._kept.size, *right.shape[1:]))
        packed[:count] = right[self._kept[:count]]
        solution = np.zeros(right.shape)
        if packed.size:
            answer = self._factor.solve(packed)
            if refine:
                answer += self._factor.solve(packed - self._matrix @ answer)
            solution[self._kept[:count]] = answer[:count]
        return solution

    def inverse_diagonal(self, again: bool = False) -> np.ndarray:
        """For the variables of a matrix that is not small. `again` uses other pivots, so rounding falls otherwise."""
        diagonal = np.zeros(self._length)
        diagonal[self._kept] = (Fronts(self._matrix, BLOCK + 7) if again else self._factor).inverse_diagonal()
        return diagonal[: self.size]

    def quadratic_forms(self, right: sparse.csc_array, ends: np.ndarray) -> list[np.ndarray]:
        """B' K^-1 B for each run of columns B of `right`, in a matrix that is not small."""
        return self._factor.quadratic_forms(sparse.csr_array(right)[self._kept], ends)


def _weights(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and entries of W = observe' observe."""
    if not problem.blocks:
        return problem.columns, problem.columns, problem.observe.data**2
    weights = sparse.coo_array(problem.observe.T @ problem.observe)
    return weights.row, weights.col, weights.data
