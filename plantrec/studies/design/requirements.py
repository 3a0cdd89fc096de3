"""Targets as linear inequalities on the choice of sensors, found as they are needed.

Each rests on one move v of the plant that the equations allow. If v changes a figure by 1, then
- the figure survives k failures only if k + 1 of the sensors that respond to v are present;
- its variance is within a limit only if sum((response / sigma)^2) >= 1 / limit over the sensors present.
Both hold for every v, so every cut is valid however v was found. A set that misses a target has a v that shows it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plantrec.studies.design.estimate import Estimate
from plantrec.studies.design.network import Network
from plantrec.studies.design.tableau import Tableau

ROUNDING = 1e-9  # a sigma this much above its limit still meets it
SAFETY = 1e-7  # cuts are made for a limit this much wider, so that rounding cannot cut off a good set
FAINT = 1e-6  # the least coefficient of a cut, and the least presence of a sensor
VIOLATED = 1e-3


@dataclass(frozen=True)
class Need:
    """Of a figure; or of a sensor's row, which binds only if the sensor is present and is judged without it."""

    row: int
    sigma: float = math.inf
    survives: int = 0


@dataclass(frozen=True)
class Cut:
    """weights . choice >= least"""

    weights: np.ndarray
    least: float


class Requirements:
    """The first `size` sensors of the network are to be chosen, and the others are always there.

    `guard` has the same sensors first and the same figures, and also every sensor whose failure can matter.
    Of each of `exclusive` exactly one sensor is present (the installed one is first), and of each of `watched`
    at least one.
    """

    def __init__(
        self,
        network: Network,
        size: int,
        needs: Sequence[Need],
        guard: Network | None = None,
        exclusive: Sequence[np.ndarray] = (),
        watched: Sequence[np.ndarray] = (),
    ) -> None:
        self.network, self.size, self.exclusive = network, size, exclusive
        self._guard = guard or network
        accurate = [need for need in needs if need.sigma < math.inf]
        self._rows = np.array([need.row for need in accurate], dtype=np.int64)
        self._limits = np.array([need.sigma**2 for need in accurate])
        figures = [need for need in needs if need.row >= network.count]
        self._figures = np.array([n.row - network.count + self._guard.count for n in figures], dtype=np.int64)
        self._demands = np.array([need.survives + 1 for need in figures], dtype=np.int64)
        self._latest: tuple[bytes, Estimate] | None = None
        self.standing = [Cut(self._members(group), 1.0) for group in watched if (group < size).all()]
        for group in exclusive:
            self.standing += [Cut(self._members(group), 1.0), Cut(-self._members(group), -1.0)]

    def estimate(self, choice: np.ndarray) -> Estimate:
        if self._latest is None or self._latest[0] != choice.tobytes():
            self._latest = choice.tobytes(), Estimate(self.network, self.network.filled(choice))
        return self._latest[1]

    def missed(self, choice: np.ndarray) -> list[Cut]:
        """Cuts that this set of sensors breaks. There are none exactly when it meets every need."""
        cuts = [cut for cut in self.standing if cut.weights @ choice < cut.least]
        estimate, present = self.estimate(choice), self._guard.filled(choice)
        tableau = self._tableau(choice)
        cuts += self._covers(tableau, present)
        active = self._active(estimate.weights)
        squares, background = estimate.directions(self._rows[active])
        for k, row, limit in zip(range(active.size), self._rows[active], self._limits[active], strict=True):
            if not limit or (background[k] + estimate.weights @ squares[:, k]) * limit < 1 - 2 * ROUNDING:
                cut = self._knapsack(row, limit, squares[:, k], background[k], choice)
                # Too near the limit for that cut to be safe: still, some other sensor must be added.
                cuts.append(cut or self._if_present(row, (~choice).astype(float), 1.0))
        if not cuts and self._demands.max(initial=0) > 2:
            cuts += next(self._after_failures(tableau, present, frozenset(), set()), [])
        return cuts

    def separate(self, shares: np.ndarray) -> list[Cut]:
        """Some cuts that a fractional choice breaks."""
        cuts = []
        if self._figures.size and self._guard.tableau.closed.size:
            weights = self._guard.filled(np.round(shares, 6))
            first, *levels = np.unique(np.append(weights[weights > 0], 1.0))[::-1]
            tableau = self._guard.tableau.measuring(np.flatnonzero(weights == first))
            for level in levels:
                if tableau.closed.all():
                    break
                tableau.measure(np.flatnonzero(weights == level))
            cuts += self._covers(tableau, weights)
        if self._rows.size:
            weights = self.network.filled(shares)
            active = self._active(weights)
            squares, background = Estimate(self.network, np.fmax(weights, FAINT)).directions(
                self._rows[active]
            )
            taken = [shares > level for level in (2.0, 1 - FAINT, 0.75, 0.4)]
            taken = list({mask.tobytes(): mask for mask in taken}.values())
            for k, row, limit in zip(
                range(active.size), self._rows[active], self._limits[active], strict=True
            ):
                found = (self._knapsack(row, limit, squares[:, k], background[k], mask) for mask in taken)
                broken = [cut for cut in found if cut and cut.least - cut.weights @ shares > VIOLATED]
                cuts += sorted(broken, key=lambda cut: _depth(cut, shares))[-2:]
        return cuts

    def harms(self, choice: np.ndarray) -> np.ndarray:
        """For each sensor of a good set, about what part of the room under some limit its removal would take."""
        estimate, harms = self.estimate(choice), np.zeros(self.size)
        chosen = np.flatnonzero(choice)
        for cut in self._covers(self._tableau(choice), self._guard.filled(choice), spare=1):
            harms[cut.weights > 0] = np.inf
        if (figures := self._rows >= self.network.count).any() and chosen.size:
            own, roots = estimate.roots(chosen), estimate.roots(self._rows[figures])
            rises = (own.T @ roots) ** 2 / np.fmax(1 - np.sum(own**2, axis=0), 1e-12)[:, None]
            limits = self._limits[figures]
            room = np.fmax(limits - np.sum(roots**2, axis=0), 0.0) + FAINT * limits
            harms[chosen] = np.fmax(harms[chosen], (rises / room).max(axis=1))
        return harms

    def _tableau(self, choice: np.ndarray) -> Tableau:
        if self._guard is self.network:
            return self.estimate(choice).tableau
        return self._guard.tableau.measuring(np.flatnonzero(self._guard.filled(choice)))

    def _members(self, group: np.ndarray) -> np.ndarray:
        return np.bincount(group, minlength=self.size).astype(float)

    def _active(self, weights: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.append(weights, 1.0)[np.minimum(self._rows, weights.size)] > FAINT)

    def _covers(self, tableau: Tableau, presence: np.ndarray, spare: int = 0) -> list[Cut]:
        """Each column is a move of the plant. These are the ones that too few sensors see."""
        entries = tableau.entries.real
        demands = ((entries[self._figures] != 0) * self._demands[:, None]).max(axis=0, initial=0)
        seeing = entries[: presence.size, demands > 0] != 0
        demands = demands[demands > 0]
        short = np.flatnonzero(presence.astype(float) @ seeing < demands + spare - VIOLATED)
        return [
            Cut(seeing[: self.size, j].astype(float), float(demands[j] - seeing[self.size :, j].sum()))
            for j in short
        ]

    def _after_failures(
        self, tableau: Tableau, present: np.ndarray, failed: frozenset[int], tried: set[frozenset[int]]
    ) -> Iterator[list[Cut]]:
        """Failures that blind a figure include a sensor of its present basis: try each, down to the last but one."""
        demanding = self._figures[self._demands > len(failed) + 2]
        used = tableau.closed & tableau.entries.real[demanding].any(axis=0)
        for sensor in tableau.basis[used].tolist():
            if (lost := failed | {sensor}) not in tried:
                tried.add(lost)
                working = present.copy()
                working[list(lost)] = False
                after = tableau.measuring(np.flatnonzero(working))
                if cuts := self._covers(after, present):
                    yield cuts
                yield from self._after_failures(after, present, lost, tried)

    def _knapsack(
        self, row: int, limit: float, squares: np.ndarray, background: float, taken: np.ndarray
    ) -> Cut | None:
        """Even with all of `taken`, the others must bring the rest, and none can count for more than all of it.

        This is the knapsack cover inequality. It is None if `taken` leaves too little to be sure of.
        """
        if not limit:
            return self._if_present(row, np.zeros(self.size), 1.0)
        limit *= 1 + SAFETY
        parts = squares[: self.size] * limit
        rest = 1 - limit * (background + squares[self.size :].sum()) - parts[taken].sum()
        if not rest > FAINT:
            return None
        weights = np.where(taken, 0.0, np.minimum(parts / rest, 1.0))
        faint = weights < FAINT
        return self._if_present(row, np.where(faint, 0.0, weights), 1 - weights[faint].sum())

    def _if_present(self, row: int, weights: np.ndarray, least: float) -> Cut:
        if row >= self.size:
            return Cut(weights, least)
        weights[row] = -least
        return Cut(weights, 0.0)


def _depth(cut: Cut, shares: np.ndarray) -> float:
    return float((cut.least - cut.weights @ shares) / (np.linalg.norm(cut.weights) + FAINT))
