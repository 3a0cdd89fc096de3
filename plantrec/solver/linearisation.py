"""Heyen's matrix: the problem linearised at a solution, and all that its inverse tells.

With R the whitened observations and C the covariance of the estimates (a block of the KKT inverse),
the gain is C R', and I - R C R' projects whitened errors onto the residuals that the tests see.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from plantrec.solver.kkt import Kkt, Singular
from plantrec.solver.newton import Point
from plantrec.solver.problem import Problem
from plantrec.solver.scaling import Scales
from plantrec.solver.structure import Structure

UNCHECKED = 1e-14  # a sensor whose adjustment has less than this share of its variance is nonredundant
CERTAIN = 1e-20  # a scaled variance below this is rounding: the equations fix the variable
DELICATE = 1e-6  # below this a variance from the selected inverse has lost digits, and gets its own solve
WELL_CONDITIONED = 1e9  # the size of the inverse; a lost rank makes it about 1e20
PROBES = 15
BATCH = 4_000_000  # numbers in one block of right-hand sides


class Linearisation:
    """Arrays "by observation" follow `problem.used`, then the prior. `jacobian` holds unscaled entries."""

    def __init__(
        self,
        problem: Problem,
        scales: Scales,
        jacobian: np.ndarray,
        structure: Structure,
        hessian: np.ndarray | None = None,
    ) -> None:
        self.problem, self.scales, self.jacobian, self.structure = problem, scales, jacobian, structure
        scaled = jacobian * scales.of_entries(problem)
        estimated = problem.free & ~structure.loose
        self.kkt = Kkt(problem, scales, scaled, estimated, structure.independent)
        # The full Hessian changes how estimates respond to readings. The tests stay on Heyen's matrix.
        self._response = (
            self.kkt
            if hessian is None
            else Kkt(problem, scales, scaled, estimated, structure.independent, hessian)
        )
        observe = problem.observe
        self.observe = sparse.csr_array(
            (observe.data * scales.variables[observe.indices], observe.indices, observe.indptr),
            observe.shape,
            copy=True,
        )
        self._count = problem.columns.size
        self._gain = self.kkt.solve(self.observe.toarray().T, refine=True) if self.kkt.is_small else None

        self._doubtful = np.zeros(self.kkt.size, dtype=bool)
        try:
            self.checks = self._checks()
        except Singular:
            if self.kkt.is_small:
                raise
            # Around a barely observable corner the selected inverse loses digits. A second one shows where.
            first, second = self.kkt.inverse_diagonal(), self.kkt.inverse_diagonal(again=True)
            self._doubtful = ~(np.abs(first - second) <= 1e-8 * np.abs(first)) & ~structure.unobservable
            del self._scaled_variances
            self.checks = self._checks()

    def confirms_structure(self) -> bool:
        """Whether a structure that was found at another point holds at this one, far from any doubt."""
        problem, pattern = self.problem, self.problem.model.equations.pattern
        if self.jacobian[self.structure.unobservable[pattern.columns]].any():
            return False  # its unobservable directions turn with the point
        noise = np.sin(np.arange(self.kkt.size + problem.on.size) ** 2.0 + 1)
        if not np.abs(self.kkt.solve(noise)).max() < WELL_CONDITIONED:
            return False
        dropped = problem.on & ~self.structure.independent
        if not dropped.any():
            return True
        terms = self.jacobian * self.scales.of_entries(problem) * self._probe_shifts[pattern.columns, 0]
        return bool(np.abs(pattern.row_sums(terms)[dropped]).max() < 1e-11)

    def project(self, whitened: np.ndarray) -> np.ndarray:
        """The part of whitened errors (by observation, in columns) that shows in the residuals."""
        change = (
            self.kkt.solve(self.observe.T @ whitened, refine=True)
            if self._gain is None
            else self._gain @ whitened
        )
        return whitened - self.observe @ change

    def signatures(self, observations: np.ndarray) -> np.ndarray:
        """Whitened residuals, in columns, caused by a bias of one unit in each of these observations."""
        return self.project(self.problem.whiten[:, observations].toarray())

    def equation_shifts(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """If g[row] is really 1 and not 0 (a leak): the whitened residuals it causes, and the correction to x.

        Both are in columns. They mean nothing for an equation that others repeat.
        """
        right = np.zeros((self.kkt.size + self.scales.equations.size, rows.size))
        right[self.kkt.size + rows, np.arange(rows.size)] = self.scales.equations[rows]
        change = self.kkt.solve(right, refine=True)[: self.kkt.size]
        return self.observe @ change, self.scales.variables[:, None] * change

    def correction(self, misses: np.ndarray) -> np.ndarray:
        """The change of x that best makes up for these values of g, in columns."""
        right = np.vstack(
            [np.zeros((self.kkt.size, misses.shape[1])), -self.scales.equations[:, None] * misses]
        )
        return self.scales.variables[:, None] * self.kkt.solve(right)[: self.kkt.size]

    def whitened_gains(self, gradients: sparse.csr_array) -> np.ndarray:
        """One row an expression: its change with each whitened observation. Its variance is the row's square."""
        scaled = gradients @ sparse.diags_array(self.scales.variables) if self._gain is None else None
        if self._gain is not None and self._response is self.kkt:
            return gradients @ (self.scales.variables[:, None] * self._gain)
        scaled = gradients.toarray() * self.scales.variables if scaled is None else scaled.toarray()
        return (self.observe @ self._response.solve(scaled.T, refine=True)).T

    def prediction(self, x: np.ndarray, problem: Problem) -> Point | None:
        """The first-order step from this solution `x` to that of a problem with other readings of the same sensors."""
        old = self.problem
        if not all(
            np.array_equal(getattr(old, key), getattr(problem, key)) for key in ("columns", "free", "on")
        ):
            return None
        pull = self.observe.T @ (old.whiten @ (problem.readings - old.readings) + old.residuals(x))
        step = self.kkt.solve(np.append(pull, np.zeros(old.on.size)))
        return Point(x + self.scales.variables * step[: x.size], self.scales.equations * step[x.size :])

    def gains(self, gradients: np.ndarray) -> np.ndarray:
        """One row an expression: its change with each observation, from dense gradients."""
        scaled = gradients * self.scales.variables
        if self._gain is not None and self._response is self.kkt:
            whitened = scaled @ self._gain
        else:
            whitened = (self.observe @ self._response.solve(scaled.T, refine=True)).T
        return whitened @ self.problem.whiten if self.problem.blocks else whitened / self.problem.sigmas

    def influence(self, observations: np.ndarray) -> np.ndarray:
        """The change of x, in columns, with the reading of each of these observations."""
        right = self.observe.T @ self.problem.whiten[:, observations].toarray()
        return self.scales.variables[:, None] * self._response.solve(right, refine=True)

    def batches(self, items: np.ndarray) -> Iterator[np.ndarray]:
        """The items in groups small enough that a dense column for each fits in memory."""
        width = max(8, BATCH // (self.kkt.size + self.scales.equations.size))
        return (items[start : start + width] for start in range(0, items.size, width))

    def variances_of(self, gradients: sparse.csr_array) -> np.ndarray:
        if self._gain is not None and self._response is self.kkt:
            return np.sum(self.whitened_gains(gradients) ** 2, axis=1)
        variances = np.zeros(gradients.shape[0])
        for rows in self.batches(np.arange(variances.size)):
            variances[rows] = np.sum(self.whitened_gains(gradients[rows]) ** 2, axis=1)
        return variances

    @functools.cached_property
    def variances(self) -> np.ndarray:
        """Of every variable. Those of unobservable variables mean nothing."""
        scaled = self._scaled_variances
        if self._response is not self.kkt:
            scaled = np.zeros(self.kkt.size)
            for rows in self.batches(np.arange(self._count)):
                scaled += np.sum(
                    self._response.solve(self.observe[rows].toarray().T, refine=True) ** 2, axis=1
                )
        return np.where(scaled > CERTAIN, scaled, 0.0) * self.scales.variables**2

    @functools.cached_property
    def _scaled_variances(self) -> np.ndarray:
        if self._gain is not None:
            return np.sum(self._gain**2, axis=1)
        variances = self.kkt.inverse_diagonal()
        rough = np.mean(self._probe_shifts**2, axis=1)
        variances[rough <= CERTAIN] = 0.0
        for columns in self.batches(
            np.flatnonzero(((variances < DELICATE) | self._doubtful) & (rough > CERTAIN))
        ):
            right = np.zeros((variances.size, columns.size))
            right[columns, np.arange(columns.size)] = 1.0
            variances[columns] = np.sum(
                (self.observe @ self.kkt.solve(right, refine=bool(self._doubtful.any()))) ** 2, axis=0
            )
        return variances

    @functools.cached_property
    def _probes(self) -> np.ndarray:
        """Random whitened errors. What none of them moves, nothing moves."""
        return np.random.default_rng(0).normal(size=(self._count, PROBES))

    @functools.cached_property
    def _probe_shifts(self) -> np.ndarray:
        return self.kkt.solve(self.observe.T @ self._probes, refine=True)

    def plausible_shifts(self) -> np.ndarray:
        """A few seeded draws, in columns, of the error of the estimated state."""
        return self.scales.variables[:, None] * self._probe_shifts

    def _checks(self) -> tuple[np.ndarray, np.ndarray]:
        """By observation: the squared length of its signature, and the variance of its adjustment.

        For an independent sensor these are (sigma^2 - reconciled sigma^2) / sigma^4, and the same numerator.
        Both are 0 for a sensor that nothing checks.
        """
        problem, sigmas = self.problem, self.problem.sigmas
        if self._gain is not None:
            shares = np.sum((np.eye(self._count) - self.observe @ self._gain) ** 2, axis=0)
        else:
            shares = 1 - self.observe.power(2) @ self._scaled_variances
            rough = np.mean((self._probes - self.observe @ self._probe_shifts) ** 2, axis=1)
            shares[rough <= UNCHECKED / 1e4] = 0.0
            for rows in self.batches(np.flatnonzero((shares < DELICATE) & (rough > UNCHECKED / 1e4))):
                shares[rows] = np.sum((self.signatures(rows) * sigmas[rows]) ** 2, axis=0)
        adjustments, trace = shares.copy(), shares.copy()
        for members, covariance in problem.blocks:
            # Whitened coordinates mix the members, so each needs the whole projection on its block.
            units = np.zeros((self._count, members.size))
            units[members, np.arange(members.size)] = 1.0
            projected = self.project(units)
            whiten = problem.whiten[members][:, members].toarray()
            trace[members] = np.sum(projected**2, axis=0)
            shares[members] = np.sum((projected @ whiten * sigmas[members]) ** 2, axis=0)
            adjustments[members] = np.sum((projected @ whiten @ covariance / sigmas[members]) ** 2, axis=0)
        redundancy = self.structure.redundancy
        if not abs(trace.sum() - redundancy) < 1e-6 * max(1, redundancy) ** 0.5:
            raise Singular  # the shares of the adjustments must add up to the redundancy
        checked = shares > UNCHECKED
        return checked * shares / sigmas**2, (checked & (adjustments > UNCHECKED)) * adjustments * sigmas**2

    def covariance_times(self, vectors: np.ndarray) -> np.ndarray:
        """The observations' covariance times vectors whose last axis is by observation."""
        product = vectors * self.problem.sigmas**2
        for members, covariance in self.problem.blocks:
            product[..., members] = vectors[..., members] @ covariance
        return product
