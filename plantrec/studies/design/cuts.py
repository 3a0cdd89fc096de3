"""Linear inequalities that every good set of sensors satisfies.

Each rests on moves of the plant that the equations allow. If a move changes a figure by 1, then
- the figure survives k failures only if k + 1 of the sensors that respond to the move are present;
- its variance is within a limit only if sum((response / sigma)^2) >= 1 / limit over those present.
Both hold for every move, so a cut is valid however its move was found.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from plantrec.studies.design.tableau import Tableau

FAINT = 1e-6  # the least coefficient of a cut, and the least presence of a sensor
VIOLATED = 1e-3
TAIL = 0.05


@dataclass(frozen=True)
class Cut:
    """weights . choice >= least"""

    weights: np.ndarray
    least: float

    def depth(self, shares: np.ndarray) -> float:
        """How far a fractional choice lies on the wrong side; 0 if that is not worth a cut."""
        lack = self.least - float(self.weights @ shares)
        return lack / (float(np.linalg.norm(self.weights)) + FAINT) if lack > VIOLATED else 0.0


@dataclass(frozen=True)
class Demands:
    """Rows of a tableau, and how many sensors must see each move that changes them."""

    figures: np.ndarray
    counts: np.ndarray
    size: int  # the sensors to be chosen; the later ones are always there

    def by_column(self, tableau: Tableau, presence: np.ndarray, spare: int = 0) -> list[Cut]:
        """Each column is a move of the plant. These are the ones that too few sensors see."""
        entries = tableau.entries.real
        counts = ((entries[self.figures] != 0) * self.counts[:, None]).max(axis=0, initial=0)
        seeing, counts = entries[: presence.size, counts > 0] != 0, counts[counts > 0]
        short = np.flatnonzero(presence.astype(float) @ seeing < counts + spare - VIOLATED)
        return [self._cut(seeing[:, j], counts[j]) for j in short]

    def by_rank(self, tableau: Tableau, presence: np.ndarray) -> Iterator[Cut]:
        """Open moves that change the figures in r independent ways take r sensors, and one more a failure."""
        figures = tableau.entries.real[self.figures][:, ~tableau.closed]
        columns = np.flatnonzero(~tableau.closed)[figures.any(axis=0)]
        if columns.size < 2:
            return
        figures = figures[:, figures.any(axis=0)]
        seeing = tableau.entries.real[: presence.size, columns] != 0
        links = sparse.csr_array(np.vstack([seeing, figures != 0]), dtype=float)
        labels = connected_components(links.T @ links, directed=False)[1]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            part, sensors = figures[:, labels == label], seeing[:, labels == label].any(axis=1)
            moved, present = part.any(axis=1), presence @ sensors
            failures = self.counts[moved].min() - 1
            if present < min(moved.sum(), part.shape[1]) + failures - VIOLATED:
                least = _clear_rank(part[moved]) + failures
                if present < least - VIOLATED:
                    yield self._cut(sensors, least)

    def after_failures(
        self, tableau: Tableau, present: np.ndarray, failed: frozenset[int], tried: set[frozenset[int]]
    ) -> Iterator[list[Cut]]:
        """Failures that blind a figure include a sensor that it now rests on. Each is tried in turn."""
        demanding = self.figures[self.counts > len(failed) + 2]
        used = tableau.closed & tableau.entries.real[demanding].any(axis=0)
        for sensor in tableau.basis[used].tolist():
            if (lost := failed | {sensor}) not in tried:
                tried.add(lost)
                working = present.copy()
                working[list(lost)] = False
                after = tableau.measuring(np.flatnonzero(working))
                if cuts := self.by_column(after, present):
                    yield cuts
                yield from self.after_failures(after, present, lost, tried)

    def _cut(self, seeing: np.ndarray, least: int) -> Cut:
        return Cut(seeing[: self.size].astype(float), float(least - seeing[self.size :].sum()))


def _clear_rank(matrix: np.ndarray) -> int:
    """Never more than the true rank, which keeps the cut valid."""
    matrix = matrix / np.abs(matrix).max(axis=1, keepdims=True)
    matrix /= np.abs(matrix).max(axis=0)
    return int(np.sum(linalg.svdvals(matrix, check_finite=False) > 1e-4))


def knapsack(parts: np.ndarray, needed: float, taken: np.ndarray) -> Cut | None:
    """From parts . choice >= needed: after all of `taken`, no other sensor counts for more than the rest.

    This is the knapsack cover inequality. It is None if `taken` leaves too little to be sure of.
    """
    rest = needed - parts[taken].sum()
    if not rest > FAINT:
        return None
    weights = np.where(taken, 0.0, np.minimum(parts / rest, 1.0))
    # A long tail of small weights slows the linear programme, so it is granted in full and left out.
    order = np.argsort(weights)
    faint = weights < FAINT
    faint[order[np.cumsum(weights[order]) < TAIL * (weights.size > 100)]] = True
    return Cut(np.where(faint, 0.0, weights), 1 - weights[faint].sum())


def short_sets(figures: np.ndarray, sensors: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each figure, add the sensors in turn, but leave out each one that would bring it within its limit.

    The arguments are `Estimate.roots` and variances. Returned are the figures' new roots, less what the
    sensors tell of them, and by figure the sensors added. A set that only just falls short gives a deep cut.
    """
    count = sensors.shape[1]
    among, cross = sensors.T @ sensors + np.eye(count), figures.T @ sensors
    variances = np.sum(figures**2, axis=0)
    factors = np.zeros((limits.size, count, count))  # of Cholesky, one a figure, a column at a time
    added, rest = np.zeros((limits.size, count), dtype=bool), cross.copy()
    for j in range(count):
        column = among[j:, j] - (factors[:, j:, :j] @ factors[:, j, :j, None])[..., 0]
        column /= np.sqrt(np.fmax(column[:, :1], 1.0))
        told = rest[:, j] / np.fmax(column[:, 0], 1.0)
        added[:, j] = variances - told**2 > limits * (1 + 1e-4)
        told *= added[:, j]
        factors[:, j:, j] = column * added[:, j, None]
        rest[:, j:] -= told[:, None] * column
        variances = variances - told**2
    systems = np.where(added[:, :, None] & added[:, None, :], among, np.eye(count))
    gains = np.linalg.solve(systems, (cross * added)[..., None])[..., 0]
    return figures - sensors @ gains.T, added
