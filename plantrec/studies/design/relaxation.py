"""The linear programme over the cuts so far, on HiGHS, with a bound that is free of its tolerances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from plantrec.studies.design.cuts import Cut

IDLE = 30  # solves for which a cut may have no price before it is taken out


@dataclass(frozen=True)
class Relaxed:
    shares: np.ndarray | None  # None if HiGHS gave no point
    bound: float  # infinite if the cuts cannot all be met
    reduced_costs: np.ndarray


class Relaxation:
    def __init__(self, costs: np.ndarray, standing: Sequence[Cut]) -> None:
        self._costs, self._unit = costs, float(np.median(costs[costs > 0])) if costs.any() else 1.0
        self._columns = np.arange(costs.size, dtype=np.int32)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.addVars(costs.size, np.zeros(costs.size), np.ones(costs.size))
        highs.changeColsCost(costs.size, self._columns, costs / self._unit)
        self._weights, self._least, self._idle = np.zeros((0, costs.size)), np.zeros(0), np.zeros(0)
        self.add(standing)
        self._standing = self._least.size

    def add(self, cuts: Sequence[Cut]) -> None:
        cuts = list({(cut.weights.tobytes(), cut.least): cut for cut in cuts}.values())
        if not cuts:
            return
        weights, least = np.array([cut.weights for cut in cuts]), np.array([cut.least for cut in cuts])
        rows, columns = np.nonzero(weights)
        starts = np.searchsorted(rows, np.arange(least.size)).astype(np.int32)
        self._highs.addRows(
            least.size, least, np.full(least.size, np.inf), rows.size, starts, columns.astype(np.int32),
            weights[rows, columns],
        )  # fmt: skip
        self._weights, self._least = np.vstack([self._weights, weights]), np.append(self._least, least)
        self._idle = np.append(self._idle, np.zeros(least.size))

    def tidy(self) -> None:
        """Take out the cuts that have long been slack. They are found again if they are needed."""
        stale = self._idle > IDLE
        stale[: self._standing] = False
        if stale.sum() > max(20, stale.size // 4):
            self._highs.deleteRows(int(stale.sum()), np.flatnonzero(stale).astype(np.int32))
            self._weights, self._least, self._idle = (
                self._weights[~stale],
                self._least[~stale],
                self._idle[~stale],
            )

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> Relaxed:
        highs, costs = self._highs, self._costs
        highs.changeColsBounds(costs.size, self._columns, lower.astype(float), upper.astype(float))
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Relaxed(None, np.inf, costs)
        if status != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return Relaxed(None, float(costs @ lower), costs)
        solution = highs.getSolution()
        # Any prices that are not negative give a true bound, by Lagrangian duality.
        prices = np.fmax(np.array(solution.row_dual), 0.0) * self._unit
        reduced = costs - prices @ self._weights
        bound = prices @ self._least + np.where(reduced > 0, reduced * lower, reduced * upper).sum()
        self._idle = np.where(prices > 0, 0, self._idle + 1)
        return Relaxed(np.clip(solution.col_value, lower, upper), float(bound), reduced)
