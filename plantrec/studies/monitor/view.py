"""The residuals of successive periods, made independent of each other.

Two periods share a level reading, so the plain residuals of a tank's balance are correlated and their sum
hides a leak. A Kalman filter carries each inventory instead. It learns only from the residuals that hold an
inventory, so a fault in a valve's position never seeps into the mass balance, as it would through reconciled
flows.
"""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plantrec.solver.solution import Solution
from plantrec.studies.monitor.faults import Faults
from plantrec.studies.monitor.packing import packed, unpacked
from plantrec.studies.monitor.residuals import Reduction, Residuals, dense

MEMORY = 120  # periods; a filter that never forgot would raise an alarm for any error in the flows' sigmas
REDUCTIONS_KEPT = 32

Blocks = list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Evidence:
    """One solved period. `readings` is NaN where there is no new one, and `x` is the point to linearise
    at."""

    solution: Solution
    x: np.ndarray
    readings: np.ndarray
    sigmas: np.ndarray
    blocks: Blocks  # correlated sensors, with their covariance
    free: np.ndarray


def evidence_of(faults: Faults, solution: Solution, held: np.ndarray, x: np.ndarray) -> Evidence:
    model, given, problem = solution.model, solution.snapshot, solution.problem
    read = np.isfinite(given.values)
    # A percentage of the reading would weigh low readings more than high ones, and so give the residuals a
    # mean.
    expected = model.sigmas_for(model.sensor_scales * x[model.sensor_columns] + model.sensor_offsets)
    sigmas = np.where(read, np.clip(expected, given.sigmas / 2, given.sigmas * 2), 0.0)
    blocks = []
    for members, covariance in problem.blocks:
        if members[0] < problem.used.size:
            sensors = problem.used[members]
            ratios = sigmas[sensors] / given.sigmas[sensors]
            blocks.append((sensors, covariance * np.outer(ratios, ratios)))
    free = problem.free.copy()
    exact = np.append(model.sensor_columns[read & (given.sigmas == 0)], faults.previous)
    free[exact] = np.isnan(model.fixed[exact])
    return Evidence(solution, x, np.where(held, np.nan, given.values), sigmas, blocks, free)


@dataclass(frozen=True)
class Aside:
    """What a view does without: sensors and equations that an alarm has already accounted for."""

    sensors: frozenset[int] = frozenset()
    equations: frozenset[int] = frozenset()

    def __or__(self, other: Aside) -> Aside:
        return Aside(self.sensors | other.sensors, self.equations | other.equations)


@dataclass(eq=False)
class Look:
    """One period's residuals. `carry` maps this period's errors to those of the inventories handed on."""

    residuals: Residuals
    variances: np.ndarray  # by fault column
    blocks: Blocks
    carry: np.ndarray = field(init=False)

    def times_covariance(self, rows: np.ndarray) -> np.ndarray:
        product = rows * self.variances
        for columns, covariance in self.blocks:
            product[:, columns] = rows[:, columns] @ covariance
        return product

    @functools.cached_property
    def z(self) -> np.ndarray:
        """Each residual over its sigma. One of exact readings alone has no sigma, and counts as 0."""
        effects = self.residuals.effects
        variances = (effects * effects) @ self.variances
        for columns, covariance in self.blocks:
            part = dense(effects[:, columns])
            variances += np.sum(part @ (covariance - np.diag(self.variances[columns])) * part, axis=1)
        return self.residuals.values / np.sqrt(np.where(variances > 0, variances, np.inf))

    def whitening(self, effects: np.ndarray) -> np.ndarray:
        """W, with W S W' = I for the covariance S of these rows. Residuals that repeat others get no row."""
        covariance = self.times_covariance(effects) @ effects.T
        variances = covariance.diagonal()
        scales = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
        strengths, directions = np.linalg.eigh(covariance * scales * scales[:, None])
        kept = strengths > 1e-12
        return (directions[:, kept] / np.sqrt(strengths[kept])).T * scales

    @functools.cached_property
    def whitened(self) -> tuple[np.ndarray, np.ndarray]:
        """All the residuals, and the faults' signatures, as independent errors of unit variance."""
        effects = dense(self.residuals.effects)
        whiten = self.whitening(effects)
        return whiten @ self.residuals.values, whiten @ effects


class Reductions:
    """The reductions used lately, which all views share."""

    def __init__(self, faults: Faults) -> None:
        self.faults = faults
        self._kept: dict[bytes, Reduction] = {}

    def residuals(self, evidence: Evidence, observations: np.ndarray, on: np.ndarray) -> Residuals | None:
        read = np.isfinite(observations)
        key = read.tobytes() + on.tobytes() + evidence.free.tobytes()
        reduction = self._kept.pop(key, None)
        found = reduction.residuals(evidence.x, observations) if reduction else None
        if reduction is None or found is None:
            reduction = Reduction(self.faults, evidence.solution, read, on, evidence.free)
            found = reduction.residuals(evidence.x, observations)
        self._kept[key] = reduction
        if len(self._kept) > REDUCTIONS_KEPT:
            del self._kept[next(iter(self._kept))]
        return found


class View:
    """`memory` has a row an inventory: its estimate, its variance from one period's readings alone, and then
    the covariance of the estimates."""

    def __init__(self, reductions: Reductions, state: Any = None) -> None:
        self._reductions, self._faults = reductions, reductions.faults
        self.forget()
        if state:
            self.memory = unpacked(state)

    def state(self) -> Any:
        return packed(self.memory)

    def forget(self) -> None:
        count = self._faults.previous.size
        self.memory = np.zeros((count, count + 2))
        self.memory[:, 0] = np.nan

    def branch(self, memory: np.ndarray, doubted: bool) -> View:
        """A view that starts from an earlier memory. Inventories that a fault may have crept into are
        `doubted`, and count for no more than one reading."""
        view = View(self._reductions)
        view.memory = memory.copy()
        view.memory[:, 2:] += doubted * np.diag(memory[:, 1])
        return view

    def look(self, evidence: Evidence, aside: Aside) -> Look | None:
        """None at a singular point. A period that tests nothing has no residuals, but hands inventories
        on."""
        faults, on = self._faults, evidence.solution.problem.on
        observations = np.append(evidence.readings, self.memory[:, 0])
        if aside.sensors or aside.equations:
            on = on.copy()
            observations[list(aside.sensors)], on[list(aside.equations)] = np.nan, False
        found = self._reductions.residuals(evidence, observations, on)
        if found is None or not np.isfinite(found.values).all():
            self.forget()
            return None
        variances, blocks = np.zeros(len(faults.names)), evidence.blocks
        variances[: faults.sensors] = evidence.sigmas**2
        variances[faults.carried] = self.memory[:, 2:].diagonal()
        if faults.previous.size > 1:
            blocks = [*blocks, (np.arange(faults.sensors, faults.observations), self.memory[:, 2:])]
        look = Look(found, variances, blocks)
        look.carry = found.stock_effects
        if faults.previous.size:
            self._hand_on(look)
        return look

    def _hand_on(self, look: Look) -> None:
        found = look.residuals
        direct, stocks = found.stock_effects * np.isfinite(found.stocks)[:, None], found.stocks
        rows = np.flatnonzero(abs(found.effects[:, self._faults.carried]).sum(axis=1))
        weighted, look.carry, fading = look.times_covariance(direct), direct, 1.0
        if rows.size:
            effects = dense(found.effects[rows])
            with contextlib.suppress(np.linalg.LinAlgError):  # exact readings leave nothing to weigh
                gain = np.linalg.solve(look.times_covariance(effects) @ effects.T, effects @ weighted.T).T
                look.carry, stocks = direct - gain @ effects, stocks - gain @ found.values[rows]
                fading += 1 / MEMORY
        covariance = look.times_covariance(look.carry) @ look.carry.T
        alone = np.sum(weighted * direct, axis=1)
        # Only an inventory that was read fades. One that is only ever deduced would grow vague without end.
        fades = np.sqrt(np.where(covariance.diagonal() < alone * (1 - 1e-9), fading, 1.0))
        self.memory = np.column_stack([stocks, alone, covariance * fades * fades[:, None]])
