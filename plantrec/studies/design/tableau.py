"""Which quantities a set of sensors determines: a dense tableau whose zeros can be trusted.

A row is a sensor or a figure, and a column is a direction in which the plant can move unseen by the sensors
outside the tableau. As in `solver.elimination`, each entry carries its own noise in its imaginary part, so
that a remainder of rounding becomes an exact zero whatever the units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plantrec.solver.elimination import NOISE

WIDE = 60


@dataclass
class Tableau:
    """A column moves its `basis` row by 1, and no other basis row. Measuring that row closes it."""

    entries: np.ndarray
    basis: np.ndarray  # -1 for a column that no sensor sees
    closed: np.ndarray
    tolerance: float
    pivots: int = 0  # since it was made: each adds its rounding

    @staticmethod
    def of(entries: np.ndarray, sensors: int, tolerance: float) -> Tableau:
        """With a basis among the first `sensors` rows, and nothing measured."""
        width = entries.shape[1]
        tableau = Tableau(
            np.asfortranarray(entries), np.full(width, -1), np.zeros(width, dtype=bool), tolerance
        )
        tableau._close(np.arange(sensors))
        kept = tableau.entries.real.any(axis=0)
        nothing = np.zeros(kept.sum(), dtype=bool)
        return Tableau(np.asfortranarray(tableau.entries[:, kept]), tableau.basis[kept], nothing, tolerance)

    def measuring(self, rows: np.ndarray) -> Tableau:
        """A copy in which these rows are measured, and no others."""
        nothing = np.zeros_like(self.closed)
        copy = Tableau(self.entries.copy(order="F"), self.basis.copy(), nothing, self.tolerance, self.pivots)
        copy.measure(rows)
        return copy

    def or_nearer(self, recent: Tableau | None) -> Tableau:
        """A wide tableau is quicker to reach from one for a similar set, until that has had many pivots."""
        width = self.closed.size
        return recent if recent is not None and width > WIDE and recent.pivots < 2 * width else self

    def measure(self, rows: np.ndarray) -> None:
        measured = np.zeros(self.entries.shape[0] + 1, dtype=bool)  # the last stands for the basis -1
        measured[rows] = True
        self.closed |= measured[self.basis]
        self._close(rows)

    def known(self) -> np.ndarray:
        """By row: whether the measured rows determine it."""
        return np.count_nonzero(self.entries.real[:, ~self.closed], axis=1) == 0

    def _close(self, rows: np.ndarray) -> None:
        entries, open_ = self.entries.real, np.flatnonzero(~self.closed)
        for column in open_[(self.entries[:, open_].real != 0)[rows].any(axis=0)].tolist():
            while not self.closed[column]:
                sizes = np.abs(entries[rows, column])
                best = int(sizes.argmax())
                if sizes[best] == 0:
                    break
                # The largest entry of that row too, which keeps the coordinates far from parallel.
                row = int(rows[best])
                self._pivot(row, int((np.abs(entries[row]) * ~self.closed).argmax()))

    def _pivot(self, row: int, column: int) -> None:
        entries = self.entries
        rows = entries[:, column].real.nonzero()[0]
        factors = entries[rows, column] / entries[row, column]
        entries[row, column] = 0
        columns = entries[row].real.nonzero()[0]
        if columns.size:
            old = entries[rows[:, None], columns]
            new = old - factors[:, None] * entries[row, columns]
            new[np.abs(new.real) <= self.tolerance * (np.abs(new.imag) / NOISE + np.abs(old.real))] = 0
            entries[rows[:, None], columns] = new
        entries[rows, column] = factors
        entries[row] = 0
        entries[row, column] = 1
        self.pivots += 1
        self.basis[column], self.closed[column] = row, True
