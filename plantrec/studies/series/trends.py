"""A history of any length, thinned to a fixed number of stretches for plots and for the ranking."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np


class Trends:
    """The means of named arrays over stretches of `width` periods. When they are full, neighbours merge."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self.width, self._periods = capacity + capacity % 2, 1, 0
        self._sums: dict[str, np.ndarray] = {}  # the sums, and the counts of what was not NaN

    def add(self, arrays: Mapping[str, np.ndarray]) -> None:
        count = len(next(iter(arrays.values())))
        while self._periods + count > self._capacity * self.width:
            self.width *= 2
            for sums in self._sums.values():
                sums[:, : self._capacity // 2] = sums[:, ::2] + sums[:, 1::2]
                sums[:, self._capacity // 2 :] = 0.0
        stretches = (self._periods + np.arange(count)) // self.width
        firsts = np.flatnonzero(np.diff(stretches, prepend=-1))
        for name, array in arrays.items():
            if name not in self._sums:
                self._sums[name] = np.zeros((2, self._capacity, *array.shape[1:]))
            known = np.isfinite(array)
            for sums, part in zip(self._sums[name], (np.where(known, array, 0.0), known), strict=True):
                sums[stretches[firsts]] += np.add.reduceat(part, firsts, axis=0, dtype=float)
        self._periods += count

    def means(self) -> dict[str, np.ndarray]:
        filled = -(-self._periods // self.width)
        return {
            name: (sums / np.where(counts > 0, counts, np.nan))[:filled]
            for name, (sums, counts) in self._sums.items()
        }
