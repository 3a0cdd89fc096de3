"""Whether a choice of sensors meets the targets, and the cuts that show why not."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plantrec.studies.design.cuts import FAINT, Cut, Demands, knapsack, short_sets
from plantrec.studies.design.estimate import Estimate
from plantrec.studies.design.network import Network
from plantrec.studies.design.tableau import Tableau

ROUNDING = 1e-9  # a sigma this much above its limit still meets it
SAFETY = 1e-7  # cuts are made for a limit this much wider, so that rounding cannot cut off a good set
LEVELS = 40  # of price or of presence, at which the moves still open are looked at
PLENTY = 20  # with this many simple cuts, the costlier ones can wait
ROUND = 150  # cuts at a time
SWEEP = 4_000_000  # numbers in the factors of `short_sets`


@dataclass(frozen=True)
class Need:
    """Of a figure; or of a sensor's row, which is judged without that sensor and binds if it is present."""

    row: int
    sigma: float = math.inf
    survives: int = 0


class Requirements:
    """The first `size` sensors of the network are to be chosen, and the others are always there.

    `guard` has the same sensors first and the same figures, and every sensor whose failure can matter.
    Of each of `exclusive` exactly one sensor is present (the installed one is first), and of each of
    `watched` at least one.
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
        self._demands = Demands(
            np.array([need.row - network.count + self._guard.count for need in figures], dtype=np.int64),
            np.array([need.survives + 1 for need in figures], dtype=np.int64),
            size,
        )
        pairs = [(group[0], new) for group in exclusive for new in group[1:]]
        self._olds, self._news = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        self._latest: tuple[bytes, Estimate] | None = None
        self._guarded: Tableau | None = None
        self._swept: Tableau | None = None
        self.standing = [Cut(self._members(group), 1.0) for group in watched if (group < size).all()]
        for group in exclusive:
            self.standing += [Cut(self._members(group), 1.0), Cut(-self._members(group), -1.0)]

    def missed(self, choice: np.ndarray) -> list[Cut]:
        """Cuts that this set of sensors breaks. There are none exactly when it meets every need."""
        cuts = [cut for cut in self.standing if cut.weights @ choice < cut.least]
        estimate, present = self._estimate(choice), self._guard.filled(choice)
        tableau = self._tableau(choice)
        cuts += self._demands.by_column(tableau, present)
        if (active := self._doubtful(estimate)).size:
            squares, background = estimate.directions(self._rows[active])
            information = np.fmin(background + estimate.weights @ squares, 1e300)
            for k in np.flatnonzero(self._limits[active] < (1 - 2 * ROUNDING) / np.fmax(information, 1e-300)):
                cut = self._deepest(active[k], squares[:, k], background[k], [choice], choice)
                # Too near the limit for that cut to be safe: still, some other sensor must be added.
                cuts.append(cut or self._if_present(active[k], Cut((~choice).astype(float), 1.0)))
        if not cuts and self._demands.counts.max(initial=0) > 2:
            cuts += next(self._demands.after_failures(tableau, present, frozenset(), set()), [])
        return cuts

    def first_cuts(self, costs: np.ndarray) -> list[Cut]:
        """What the dearer sensors must supply that the cheaper ones cannot."""
        merits = np.append(-costs, np.ones(self._guard.count - self.size))
        nothing = self._guard.filled(np.zeros(self.size))
        return [
            cut for tableau in self._sweep(merits, LEVELS) for cut in self._demands.by_rank(tableau, nothing)
        ]

    def separate(self, shares: np.ndarray, centre: np.ndarray | None = None) -> list[Cut]:
        """Some cuts that a fractional choice breaks. Those taken nearer a good `centre` last longer."""
        presence = self._guard.filled(shares)
        merits = np.where(presence > FAINT, np.round(presence, 6), -np.inf)
        cuts = []
        for tableau in list(self._sweep(merits, LEVELS))[-1:]:
            cuts += self._demands.by_column(tableau, presence)
        if len(cuts) < PLENTY and self._demands.figures.size > 1:
            cuts += [cut for t in self._sweep(merits, 6) for cut in self._demands.by_rank(t, presence)]
        if (active := self._active(self.network.filled(shares))).size:
            with contextlib.suppress(np.linalg.LinAlgError):
                if centre is not None:
                    cuts += filter(None, self._tangents(shares, active, centre))
                if centre is None or len(cuts) < PLENTY:
                    cuts += filter(None, self._covers(shares, active))
                    cuts += filter(None, self._tangents(shares, active, shares))
        return cuts if len(cuts) <= ROUND else sorted(cuts, key=lambda cut: -cut.depth(shares))[:ROUND]

    def harms(self, choice: np.ndarray) -> np.ndarray:
        """For each sensor of a good set, about what part of the room under a limit its removal would take."""
        estimate, harms = self._estimate(choice), np.zeros(self.size)
        chosen = np.flatnonzero(choice)
        for cut in self._demands.by_column(self._tableau(choice), self._guard.filled(choice), spare=1):
            harms[cut.weights > 0] = np.inf
        harms[self._news] = 0.0  # the old sensor returns
        if (figures := self._rows >= self.network.count).any() and chosen.size:
            own, roots = estimate.roots(chosen), estimate.roots(self._rows[figures])
            lost = self._increments()[chosen]
            rises = (own.T @ roots) ** 2 * (lost / np.fmax(1 - lost * np.sum(own**2, axis=0), 1e-12))[:, None]
            limits = self._limits[figures]
            room = np.fmax(limits - np.sum(roots**2, axis=0), 0.0) + FAINT * limits
            harms[chosen] = np.fmax(harms[chosen], (rises / room).max(axis=1))
        return harms

    def _sweep(self, merits: np.ndarray, most: int) -> Iterator[Tableau]:
        """One tableau, as ever more sensors are measured in the order of their merits, from 1 down."""
        if not (self._demands.figures.size and self._guard.tableau.closed.size):
            return
        tableau = self._guard.tableau.or_nearer(self._swept).measuring(np.flatnonzero(merits >= 1))
        self._swept = tableau
        yield tableau
        levels = np.unique(merits[(merits < 1) & (merits > -np.inf)])[::-1]
        for level in levels[np.unique(np.linspace(0, levels.size - 1, min(most, levels.size)).astype(int))]:
            before = tableau.closed.sum()
            if before < tableau.closed.size:
                tableau.measure(np.flatnonzero(merits >= level))
            if tableau.closed.sum() > before:
                yield tableau

    def _tangents(self, shares: np.ndarray, active: np.ndarray, at: np.ndarray) -> Iterator[Cut | None]:
        """From the moves that are hardest to see with each sensor present in part."""
        estimate = Estimate(self.network, self.network.filled(np.fmax(at, FAINT)))
        squares, background = estimate.directions(self._rows[active])
        takens = [shares > level for level in (2.0, 1 - FAINT, 0.5)]
        for k, need in enumerate(active):
            yield self._deepest(need, squares[:, k], background[k], takens, shares)

    def _covers(self, shares: np.ndarray, active: np.ndarray) -> Iterator[Cut | None]:
        """From the sets that hold most of the choice, and still fall short of one limit."""
        sure = shares > 1 - FAINT
        sure[self._olds] = True
        active = active[self._rows[active] >= self.network.count]
        partial = np.flatnonzero(~sure & (shares > FAINT))
        partial = partial[np.argsort(-shares[partial], kind="stable")][
            : int((SWEEP / (active.size + 1)) ** 0.5)
        ]
        increments = self._increments()
        estimate = Estimate(self.network, self.network.filled(np.fmax(sure * increments, FAINT)))
        figures = estimate.roots(self._rows[active])
        short = np.sum(figures**2, axis=0) > self._limits[active]
        if not (active := active[short]).size:
            return
        sensors = estimate.roots(partial) * np.sqrt(increments[partial])
        roots, added = short_sets(figures[:, short], sensors, self._limits[active])
        squares, background = estimate.responses(self._rows[active], roots)
        for k, need in enumerate(active):
            taken = sure.copy()
            taken[partial] = added[k]
            yield self._deepest(need, squares[:, k] ** 2, background[k], [taken], shares)

    def _deepest(
        self, need: int, squares: np.ndarray, background: float, takens: list[np.ndarray], shares: np.ndarray
    ) -> Cut | None:
        if not self._limits[need]:
            return self._if_present(need, Cut(np.zeros(self.size), 1.0))
        limit = self._limits[need] * (1 + SAFETY)
        parts = squares[: self.size] * limit
        for group in self.exclusive if self._rows[need] < self.size else ():
            parts[group] *= self._rows[need] not in group  # with this sensor present, its rivals are not
        # An upgrade brings only what it has over the old sensor, which is there otherwise.
        parts[self._news] = np.fmax(parts[self._news] - parts[self._olds], 0.0)
        needed = 1 - limit * (background + squares[self.size :].sum())
        best, deepest = None, 0.0
        for taken in takens:
            taken = taken.copy()
            taken[self._olds] = True
            if (cut := knapsack(parts, needed, taken)) is not None:
                cut = self._if_present(need, cut)
                if (depth := cut.depth(shares)) > deepest:
                    best, deepest = cut, depth
        return best

    def _if_present(self, need: int, cut: Cut) -> Cut:
        if (row := self._rows[need]) >= self.size:
            return cut
        cut.weights[row] = -cut.least
        return Cut(cut.weights, 0.0)

    def _increments(self) -> np.ndarray:
        """The part of each sensor's information that is new, if upgrades measure what the old ones did."""
        network, increments = self.network, np.ones(self.size)
        old, new = (
            np.sum(network.spread[rows] ** 2, axis=1)
            + np.sum(network.tableau.entries.real[rows] ** 2, axis=1)
            for rows in (self._olds, self._news)
        )
        increments[self._news] = np.clip(1 - old / np.fmax(new, old + 1e-300), 0.0, 1.0)
        return increments

    def _estimate(self, choice: np.ndarray) -> Estimate:
        if self._latest is None or self._latest[0] != choice.tobytes():
            recent = self._latest[1].tableau if self._latest else None
            self._latest = choice.tobytes(), Estimate(self.network, self.network.filled(choice), recent)
        return self._latest[1]

    def _tableau(self, choice: np.ndarray) -> Tableau:
        if self._guard is self.network:
            return self._estimate(choice).tableau
        start = self._guard.tableau.or_nearer(self._guarded)
        self._guarded = start.measuring(np.flatnonzero(self._guard.filled(choice)))
        return self._guarded

    def _members(self, group: np.ndarray) -> np.ndarray:
        return np.bincount(group, minlength=self.size).astype(float)

    def _doubtful(self, estimate: Estimate) -> np.ndarray:
        """The limits that bind, but for those of figures that are clearly within them."""
        active = self._active(estimate.weights)
        rows = self._rows[active]
        within = np.sum(estimate.roots(rows) ** 2, axis=0) < self._limits[active] * (1 - 1e-4)
        return active[~(within & estimate.known[rows] & (rows >= self.network.count))]

    def _active(self, weights: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.append(weights, 1.0)[np.minimum(self._rows, weights.size)] > FAINT)
