"""What one period hands to the next: the estimate of each inventory, with its covariance.

This is a Kalman filter. The next period takes the estimate as what is known of `previous(x)`, and never sees
the old level reading again, so a reading that two periods share is counted once, and the tests of successive
periods are independent.

A filter trusts its own past. A meter that reads wrong would drag the estimate ever further from the level,
and elimination would then throw out the healthy level sensor for good. So the disagreement between the
carried estimate and each period's readings is summed (Page's CUSUM), and once it is beyond chance the
estimate is dropped.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from plantrec.solver.compiled import CompiledModel
from plantrec.solver.snapshot import Prior, Snapshot
from plantrec.solver.solution import Solution

# One wild reading never restarts the filter, three in a row do, and chance does about once in 70,000 periods.
ALLOWANCE, CLIP, LIMIT = 0.5, 4.0, 10.0
TIED = 1e-9  # the share of its variance that an inventory must have apart from the others


class Inventories:
    def __init__(self, model: CompiledModel, state: Mapping[str, Any] | None = None) -> None:
        pairs = model.plant.builder.inventories
        self._previous = list(pairs.values())
        self._entries = np.array([model.entries[name] for name in pairs], dtype=np.int64)
        self.prior: Prior | None = None
        self._exact: dict[str, float] = {}
        self._sums: dict[str, list[float]] = {}
        if state:
            self._exact, self._sums = dict(state["exact"]), dict(state["sums"])
            if state["names"]:
                self.prior = Prior(
                    tuple(state["names"]), np.array(state["mean"]), np.array(state["covariance"])
                )

    def state(self) -> dict[str, Any]:
        prior = self.prior or Prior((), np.zeros(0), np.zeros((0, 0)))
        return {
            "names": list(prior.names),
            "mean": prior.mean.tolist(),
            "covariance": prior.covariance.tolist(),
            "exact": dict(self._exact),
            "sums": dict(self._sums),
        }

    def forget(self) -> None:
        """After a hole in the history or a period without a solution, nobody knows what flowed."""
        self.prior, self._exact, self._sums = None, {}, {}

    def given_to(self, snapshot: Snapshot) -> Snapshot:
        if self.prior is None and not self._exact:
            return snapshot
        return dataclasses.replace(snapshot, prior=self.prior, fixed={**snapshot.fixed, **self._exact})

    def carry(self, first: Solution, solution: Solution) -> tuple[str, ...]:
        """Take over a period's estimates. Returns the inventories whose estimate was dropped as stale."""
        if not self._previous:
            return ()
        stale = self._stale(first)
        values = solution.values[self._entries]
        covariance = solution.covariance(self._entries)
        known = [i for i, name in enumerate(self._previous) if np.isfinite(values[i]) and name not in stale]
        sigmas = solution.sigmas[self._entries]
        self._exact = {self._previous[i]: float(values[i]) for i in known if sigmas[i] == 0}
        kept = _independent(covariance, [i for i in known if sigmas[i] > 0])
        names = tuple(self._previous[i] for i in kept)
        self.prior = Prior(names, values[kept], covariance[np.ix_(kept, kept)]) if kept else None
        return tuple(name.removeprefix("previous(")[:-1] for name in stale)

    def _stale(self, first: Solution) -> list[str]:
        if self.prior is None:
            return []
        count = len(self.prior.names)
        pulls = (first.problem.whiten.T @ first.residuals)[-count:]
        information = first.linearisation.checks[0][-count:]
        stale = []
        for name, pull, weight in zip(self.prior.names, pulls.tolist(), information.tolist(), strict=True):
            if weight > 0:
                z = min(max(pull / weight**0.5, -CLIP), CLIP)
                high, low = self._sums.get(name, (0.0, 0.0))
                self._sums[name] = [max(0.0, high + z - ALLOWANCE), max(0.0, low - z - ALLOWANCE)]
                if max(self._sums[name]) > LIMIT:
                    stale.append(name)
                    del self._sums[name]
        return stale


def _independent(covariance: np.ndarray, candidates: list[int]) -> list[int]:
    """Those that the ones before them do not determine, so that their covariance is positive definite."""
    if len(candidates) < 2:
        return candidates
    kept, left = [], np.nan_to_num(covariance)
    for i in candidates:
        if left[i, i] > TIED * covariance[i, i]:
            kept.append(i)
            left = left - np.outer(left[i], left[i]) / left[i, i]
    return kept
