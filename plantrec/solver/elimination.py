"""The numerical rank of a sparse matrix, by Gaussian elimination that tracks its own noise.

Each entry is a complex number. The real part is the entry, and the imaginary part is NOISE times its
change under a random relative perturbation of the data. Complex arithmetic carries that change through
every operation to first order, so an entry counts as zero when a relative change of `tolerance` in the
data would explain it. The test does not depend on how rows and columns are scaled.
"""

from __future__ import annotations

import functools
import heapq
from collections.abc import Sequence

import numpy as np

NOISE = 1e-25
PIVOT = 0.1  # the least size of a pivot, against its column and, where possible, its row


class Elimination:
    """Columns marked `later` become pivots only when the others are used up."""

    def __init__(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        entries: np.ndarray,
        tolerance: float,
        later: Sequence[bool],
    ) -> None:
        self._tolerance = tolerance
        self._limit = tolerance / NOISE
        kept = np.abs(entries.real) > self._limit * np.abs(entries.imag)
        self._rows: dict[int, dict[int, complex]] = {}
        self._columns: dict[int, set[int]] = {}
        for i, j, entry in zip(
            rows[kept].tolist(), columns[kept].tolist(), entries[kept].tolist(), strict=True
        ):
            self._rows.setdefault(i, {})[j] = entry
            self._columns.setdefault(j, set()).add(i)
        self.pivot_rows: list[int] = []
        self.pivot_columns: list[int] = []
        self._eliminate(later)

    def null_vector(self, free: np.ndarray) -> np.ndarray:
        """The null vector with these values in the columns that have no pivot. It carries its noise too."""
        vector = free.astype(complex).tolist()
        for j in self.pivot_columns:
            vector[j] = 0j
        for i, j in zip(reversed(self.pivot_rows), reversed(self.pivot_columns), strict=True):
            terms = [entry * vector[k] for k, entry in self._rows[i].items() if vector[k]]
            total = sum(terms, 0j)
            if terms and not abs(total.real) <= self._limit * abs(total.imag) + self._tolerance * max(
                map(abs, terms)
            ):
                vector[j] = -total / self._rows[i][j]
        return np.array(vector)

    def reduced(self, row: dict[int, complex]) -> dict[int, complex]:
        """A further row, less the pivot rows: what is left of it in the columns that have no pivot."""
        steps, row = self._steps, dict(row)
        queue = sorted(steps[j] for j in row if j in steps)
        while queue:
            step = heapq.heappop(queue)
            j, pivot_row = self.pivot_columns[step], self._rows[self.pivot_rows[step]]
            if j not in row:
                continue
            factor = row.pop(j) / pivot_row[j]
            for k, entry in pivot_row.items():
                if k == j:
                    continue
                old = row.get(k, 0j)
                new = row[k] = old - factor * entry
                if abs(new.real) <= self._limit * abs(new.imag) + self._tolerance * abs(old.real):
                    del row[k]
                elif not old and k in steps:
                    heapq.heappush(queue, steps[k])
        return row

    @functools.cached_property
    def _steps(self) -> dict[int, int]:
        return {j: step for step, j in enumerate(self.pivot_columns)}

    def _eliminate(self, later: Sequence[bool]) -> None:
        rows, columns = self._rows, self._columns
        postponed: set[int] = set()

        def priority(j: int) -> tuple[bool, int, int]:
            return later[j], len(columns[j]) + 3 * (j in postponed), j

        queue = [priority(j) for j in columns]
        heapq.heapify(queue)
        while queue:
            key = heapq.heappop(queue)
            j = key[2]
            if not columns[j] or key != priority(j):
                continue
            least = PIVOT * max(abs(rows[i][j]) for i in columns[j])
            i = min((i for i in columns[j] if abs(rows[i][j]) >= least), key=lambda i: (len(rows[i]), i))
            if j not in postponed and abs(rows[i][j]) < PIVOT * max(map(abs, rows[i].values())):
                postponed.add(j)
                heapq.heappush(queue, priority(j))
                continue
            self._pivot(i, j)
            for k in rows[i]:
                if columns[k]:
                    heapq.heappush(queue, priority(k))

    def _pivot(self, i: int, j: int) -> None:
        columns, limit, tolerance = self._columns, self._limit, self._tolerance
        pivot_row = self._rows[i]
        self.pivot_rows.append(i)
        self.pivot_columns.append(j)
        for k in pivot_row:
            columns[k].discard(i)
        for other in columns[j]:
            row = self._rows[other]
            factor = row.pop(j) / pivot_row[j]
            for k, entry in pivot_row.items():
                if k == j:
                    continue
                if k not in row:
                    row[k] = -factor * entry
                    columns[k].add(other)
                    continue
                old = row[k]
                new = row[k] = old - factor * entry
                if abs(new.real) <= limit * abs(new.imag) + tolerance * abs(old.real):
                    del row[k]
                    columns[k].discard(other)
        columns[j] = set()
