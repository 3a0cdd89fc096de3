"""Finding when a noisy signal rises, as a tank's level does during a delivery."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plantrec.models.sensors import Accuracy

CLEAR, FAINT = 5.0, 1.5  # in sigmas of the noise
NOISE_MEMORY = 200
_LEAST_FOR_NOISE = 20
# Three quarters of the second differences of white noise are within this many of its sigmas: 1.150 * sqrt(6).
_UPPER_QUARTILE = 2.818
_CORE = 0.6  # of the greatest rise nearby; at the very start of a ramp the rise is just over a half


@dataclass(frozen=True)
class Detector:
    """Compares the mean of the readings from a period on with the mean of those before, at three widths.

    A verdict depends on `behind` earlier periods and `ahead` later ones, and on nothing else.
    """

    window: int
    accuracy: Accuracy
    by: float | None = None  # the least rise that counts; by default it is judged against the noise

    @property
    def ahead(self) -> int:
        return self.window - 1 + self.window // 2

    @property
    def behind(self) -> int:
        return max(NOISE_MEMORY + 2, self.window) + self.window // 2

    def rising(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the signal surely rose since the period before, and where it may have."""
        noise, evidence = self._noise(signal), np.full(signal.size, -np.inf)
        for width in sorted({1, min(3, self.window), self.window}):
            (after, many), (before, few) = (
                _mean(signal, shifts) for shifts in (range(width), range(-width, 0))
            )
            with np.errstate(all="ignore"):
                sigma = noise * np.sqrt(1 / many + 1 / few) if self.by is None else self.by / CLEAR
                evidence = np.fmax(evidence, (after - before) / sigma)
        blind = (many == 0) | (few == 0)
        nearby = widened(evidence, self.window // 2)
        sure = (evidence > CLEAR) & (evidence >= _CORE * nearby) & ~blind
        return sure, blind | ((evidence > FAINT) & (nearby > CLEAR))

    def _noise(self, signal: np.ndarray) -> np.ndarray:
        """The recent scatter. The stated sigma only limits it: that holds a bias, which cancels here."""
        import pandas as pd

        known = pd.Series(np.abs(signal)).rolling(self.window + 1, min_periods=1).max().to_numpy()
        stated = np.fmax(self.accuracy.floor, self.accuracy.relative * known)
        bends = pd.Series(np.abs(np.diff(signal, 2, prepend=[np.nan, np.nan])))
        quartile = bends.rolling(NOISE_MEMORY, min_periods=_LEAST_FOR_NOISE).quantile(0.75, "lower")
        scatter = quartile.to_numpy() / _UPPER_QUARTILE
        noise = np.where(np.isnan(scatter), stated, np.clip(scatter, stated / 10, 20 * stated))
        return np.fmax(noise, 1e-12 * known)


def widened(values: np.ndarray, reach: int) -> np.ndarray:
    """The greatest of the values within `reach` places of each."""
    result = values.copy()
    for shift in range(1, reach + 1):
        np.maximum(result[shift:], values[:-shift], out=result[shift:])
        np.maximum(result[:-shift], values[shift:], out=result[:-shift])
    return result


def _mean(signal: np.ndarray, shifts: range) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the count of the readings at these distances. A running sum would keep old rounding."""
    reach = len(shifts)
    good, filled = np.pad(np.isfinite(signal), reach), np.pad(np.nan_to_num(signal), reach)
    total, count = np.zeros(signal.size), np.zeros(signal.size)
    for shift in shifts:
        part = slice(reach + shift, reach + shift + signal.size)
        total += filled[part]
        count += good[part]
    return total / np.where(count > 0, count, np.nan), count
