"""One solved reconciliation, as arrays."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum

import numpy as np
from scipy import sparse

from plantrec.errors import SolveError
from plantrec.models.builder import Finding
from plantrec.solver.cautions import cautions, sigmas_in_doubt
from plantrec.solver.linearisation import CERTAIN, Linearisation
from plantrec.solver.newton import Point
from plantrec.solver.system import System

ON_BOUND = 1e-7  # in sigmas


class Class(StrEnum):
    REDUNDANT = "redundant"
    NONREDUNDANT = "nonredundant"
    OBSERVABLE = "observable"
    UNOBSERVABLE = "unobservable"
    FIXED = "fixed"


class Solution:
    """`values`, `sigmas`, `classes` and `at_bound` run over the model's entries, with NaN for the unobservable.

    Sensor arrays run over all the case's sensors and are in their units, with NaN where a figure has no meaning.
    """

    def __init__(self, point: Point, linearisation: Linearisation, solver: str) -> None:
        self.point, self.x, self.linearisation, self.solver = point, point.x, linearisation, solver
        self.problem = problem = linearisation.problem
        self.model, self.snapshot = problem.model, problem.snapshot
        self.objective = problem.objective(self.x)
        self.redundancy = linearisation.structure.redundancy
        derived, self._gradients = self.evaluate(self.model.quantities)
        self.values = np.append(np.where(linearisation.structure.unobservable, np.nan, self.x), derived)

    def evaluate(self, system: System) -> tuple[np.ndarray, sparse.csr_array]:
        """Values (NaN if unobservable or undefined) and gradients of compiled expressions."""
        values, entries = system.evaluate(self.x)
        entries = np.where(self.problem.free[system.pattern.columns], entries, 0.0)
        known = np.isfinite(values) & (system.pattern.row_sums(~np.isfinite(entries)) == 0)
        known &= self.linearisation.structure.sees(system, self.x, self.model.noise)
        gradients = system.pattern.matrix(np.where(known[system.pattern.rows], entries, 0.0))
        return np.where(known, values, np.nan), gradients.tocsr()

    def gradients(self, entries: Sequence[int] | np.ndarray) -> sparse.csr_array:
        return self._all_gradients[np.asarray(entries, dtype=np.int64)]

    @functools.cached_property
    def _all_gradients(self) -> sparse.csr_array:
        return sparse.vstack([sparse.eye_array(self.model.size), self._gradients], format="csr")

    @functools.cached_property
    def sigmas(self) -> np.ndarray:
        linearisation = self.linearisation
        derived = linearisation.variances_of(self._gradients)
        gradients = self._gradients
        rows = np.repeat(np.arange(derived.size), np.diff(gradients.indptr))
        natural = np.bincount(
            rows, (gradients.data * linearisation.scales.variables[gradients.indices]) ** 2, derived.size
        )
        derived[derived <= CERTAIN * natural] = 0.0
        return np.where(np.isnan(self.values), np.nan, np.sqrt(np.append(linearisation.variances, derived)))

    def covariance(self, entries: Sequence[int] | np.ndarray) -> np.ndarray:
        gains = self.gains(entries)
        gains[np.isnan(self.values[np.asarray(entries, dtype=np.int64)])] = np.nan
        return self.linearisation.covariance_times(gains) @ gains.T

    def gains(self, entries: Sequence[int] | np.ndarray) -> np.ndarray:
        """The change of each entry with each observation, as a dense matrix."""
        entries = np.asarray(entries, dtype=np.int64)
        derived, gradients = entries >= self.model.size, np.zeros((entries.size, self.model.size))
        gradients[~derived, entries[~derived]] = 1.0
        if derived.any():
            gradients[derived] = self._gradients[entries[derived] - self.model.size].toarray()
        return self.linearisation.gains(gradients)

    @functools.cached_property
    def classes(self) -> list[Class]:
        order = list(Class)
        codes = np.full(self.values.size, order.index(Class.OBSERVABLE))
        used = self.problem.used
        codes[self.model.sensor_entries[used]] = order.index(Class.NONREDUNDANT)
        codes[self.sigmas == 0] = order.index(Class.FIXED)
        codes[self.model.sensor_entries[self.checked]] = order.index(Class.REDUNDANT)
        codes[: self.model.size][~self.problem.free] = order.index(Class.FIXED)
        codes[np.isnan(self.values)] = order.index(Class.UNOBSERVABLE)
        return [order[code] for code in codes.tolist()]

    @functools.cached_property
    def in_doubt(self) -> np.ndarray:
        """Whether the equations are too far from linear for the sigma to be taken at face value."""
        return sigmas_in_doubt(self)

    @functools.cached_property
    def at_bound(self) -> np.ndarray:
        room = np.minimum(self.x - self.problem.lower, self.problem.upper - self.x)
        flags = np.zeros(self.values.size, dtype=bool)
        tolerance = ON_BOUND if self.point.exact else 1e-4
        flags[: room.size] = self.problem.free & (room <= tolerance * self.linearisation.scales.variables)
        return flags & ((self.sigmas > 0) | self.model.hidden)

    @functools.cached_property
    def reconciled(self) -> np.ndarray:
        return self.model.sensor_scales * self.values[self.model.sensor_entries] + self.model.sensor_offsets

    @functools.cached_property
    def reconciled_sigmas(self) -> np.ndarray:
        return np.abs(self.model.sensor_scales) * self.sigmas[self.model.sensor_entries]

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """Whitened, by observation, from the equations alone: what a bound forces is no evidence against a sensor."""
        return self.linearisation.project(self.problem.residuals(self.x))

    @functools.cached_property
    def information(self) -> np.ndarray:
        """1 / the variance with which each sensor's bias can be estimated; 0 if nothing checks it."""
        return np.nan_to_num(self.by_sensor(self.linearisation.checks[0]))

    @property
    def checked(self) -> np.ndarray:
        return self.information > 0

    @functools.cached_property
    def adjustment_sigmas(self) -> np.ndarray:
        return np.sqrt(self.by_sensor(self.linearisation.checks[1]))

    @functools.cached_property
    def z(self) -> np.ndarray:
        """(measured - reconciled) over the sigma of that difference."""
        differences = self.linearisation.covariance_times(self.problem.whiten.T @ self.residuals)
        return self.by_sensor(differences) / np.where(
            self.adjustment_sigmas > 0, self.adjustment_sigmas, np.nan
        )

    @functools.cached_property
    def biases(self) -> np.ndarray:
        """The bias that best explains the residuals, if that sensor alone were faulty."""
        return self.by_sensor(self.problem.whiten.T @ self.residuals) / np.where(
            self.checked, self.information, np.nan
        )

    @property
    def scores(self) -> np.ndarray:
        """Each bias over its sigma: the most powerful test of one sensor. It equals z for an independent sensor."""
        return self.biases * np.sqrt(self.information)

    @functools.cached_property
    def penalties(self) -> np.ndarray:
        """Each sensor's part of the objective. A correlated sensor's part may be negative."""
        weighted = self.problem.whiten.T @ self.problem.residuals(self.x)
        return self.by_sensor(weighted * self.linearisation.covariance_times(weighted))

    def by_sensor(self, by_observation: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Spread the last axis from the observations to all the sensors."""
        spread = np.full((*by_observation.shape[:-1], self.snapshot.values.size), fill)
        spread[..., self.problem.used] = by_observation[..., : self.problem.used.size]
        return spread

    @functools.cached_property
    def findings(self) -> list[Finding]:
        """What the model's own checks say of this solution."""
        return [
            finding for inspect in self.model.plant.builder.inspectors for finding in inspect(_ByName(self))
        ]

    def require_physical(self) -> None:
        if fatal := [finding.message for finding in self.findings if finding.fatal]:
            more = f" There are {len(fatal) - 3} more such faults." if len(fatal) > 4 else ""
            raise SolveError(f"No valid solution: {' '.join(fatal[:3] if more else fatal)}{more}")

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        messages = [*self.model.plant.builder.warnings, *self.snapshot.warnings, *self.problem.warnings]
        messages += [finding.message for finding in self.findings if finding.message]
        return tuple(dict.fromkeys(messages + cautions(self)))


class _ByName(Mapping[str, float]):
    def __init__(self, solution: Solution) -> None:
        self._entries, self._values = solution.model.entries, solution.values.tolist()

    def __getitem__(self, name: str) -> float:
        return self._values[self._entries[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)
