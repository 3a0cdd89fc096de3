"""Totals, and the tests for a lasting bias, when each period leans on the inventories of the one before.

The running totals are treated as further states of the filter (fixed-point smoothing), so a later level
reading also corrects the flows already summed. A window's totals are thus those of one least-squares fit of
all its periods, they close the tank's balance, and the level's errors telescope.
"""

from __future__ import annotations

import numpy as np

from plantrec.solver.compiled import CompiledModel
from plantrec.solver.snapshot import Prior
from plantrec.solver.solution import Solution
from plantrec.studies.series.carried import Link
from plantrec.studies.series.outcomes import Outcomes
from plantrec.studies.series.ranking import correlations_in
from plantrec.studies.series.stepper import Period
from plantrec.studies.series.timeline import inventory_sensors
from plantrec.studies.series.totals import Ledger

VISIBLE = 1e-7  # the least score that a bias of one sigma must cause
DENSE = 1000  # with more sensors, their signatures are too many to form, and a period's own scores serve


class Chain:
    def __init__(self, model: CompiledModel, ledger: Ledger) -> None:
        self._ledger, self._levels = ledger, inventory_sensors(model)
        own, count = ledger.totalled.entries.size, len(model.plant.builder.inventories)
        self._own, self._now, self._before = slice(own), slice(own, own + count), slice(own + count, None)
        # The two covariances of each open window's totals with the carried error p.
        self._cross = np.zeros((len(ledger.open), 2, own, count))
        self._dense = self._levels.size <= DENSE
        self._gram = np.zeros((self._levels.size * self._dense,) * 2)
        self._last: Solution | None = None

    def add(self, out: Outcomes, row: int, period: Period, day: np.datetime64, weights: np.ndarray) -> None:
        for window in self._ledger.turn_to(day):
            self._cross[window] = 0.0
        if period.diagnosis is not None and period.link is not None:
            first = period.diagnosis.first
            if self._dense:
                out.lasting_scores[row], out.lengths[row] = self._scores(first, period.link)
            elif self._last is None or first.redundancy >= self._last.redundancy:
                self._last = first
            self._total(period.link, first.snapshot.prior, weights, np.nan_to_num(period.duration))

    def correlations(self, sensor: int) -> np.ndarray:
        """Of the lasting scores, over all the periods."""
        if not self._dense:
            return correlations_in(self._last, self._levels.size)(sensor)
        lengths = np.sqrt(np.where(self._gram.diagonal() > 0, self._gram.diagonal(), np.inf))
        return self._gram[sensor] / lengths / lengths[sensor]

    def _total(self, link: Link, prior: Prior | None, weights: np.ndarray, seconds: float) -> None:
        own, now, before = self._own, self._now, self._before
        g, h, values, kept, carried = link
        smoother, revision = np.zeros_like(self._cross[:, 0]), np.zeros(h.shape[1])
        if prior is not None:
            revision[kept] = values[before][kept] - prior.mean
            smoother[..., kept] = self._cross[:, 0][..., kept] @ np.linalg.inv(prior.covariance)
        known = ~np.isnan(values[own])
        weights = weights * known
        # Each total's error grows by a p + d e.
        a = (smoother @ (h[before] - np.eye(revision.size)) + weights[:, None] * h[own])[:, None]
        d = smoother[:, None] @ g[:, before] + weights[:, None] * g[:, own]
        through = a @ carried.covariances
        variances = (a * (2 * self._cross + through)).sum(axis=-1) + (d[:, :2] ** 2).sum(axis=-1)
        lasting = a[:, 0] @ carried.lasting + d[:, 2]
        added = smoother @ revision + weights * np.where(known, values[own], 0.0)
        for i, sums in enumerate(self._ledger.open):
            sums.values += added[i]
            sums.weights += weights
            sums.seconds += known * seconds
            sums.periods += known
            sums.variances += variances[i]
            sums.lasting += lasting[i]
        self._cross = (self._cross + through) @ h[now].T + d[:, :2] @ g[:2, now].mT

    def _scores(self, first: Solution, link: Link) -> tuple[np.ndarray, np.ndarray]:
        """A flow meter's lasting bias shows mostly in how far it has pushed the inventory.

        A level gauge's constant bias cancels in the difference, and has no test.
        """
        problem, sigmas = first.problem, first.snapshot.sigmas
        errors = np.zeros((problem.columns.size, sigmas.size))
        errors[np.arange(problem.used.size), problem.used] = sigmas[problem.used]
        errors[problem.used.size :] = link.before.pushed[link.kept]
        signatures = first.linearisation.project(problem.whiten @ errors)
        lengths = np.sqrt((signatures**2).sum(axis=0))
        seen = (lengths > VISIBLE) & ~self._levels & (sigmas > 0)
        lengths = np.where(seen, lengths, np.nan)
        self._gram += (signatures * seen).T @ (signatures * seen)
        return first.residuals @ signatures / lengths, lengths / sigmas
