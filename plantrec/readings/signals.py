"""Tests on one signal: frozen, spiking, unsteady. Each takes the good readings of one tag, oldest first."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plantrec.readings.filter_settings import Band, Span

NEIGHBOURS = 2
"""A spike is at most this many readings long."""

NOISE_MEMORY = 60
_LEAST_FOR_NOISE = 8
_LEAST_FOR_TREND = 8
# The median of |a - b|, for independent normal a and b, is this many sigmas.
_MEDIAN_STEP = 0.9539
# One-sided normal quantile for a false alarm in about 4,000 windows.
_TREND_LIMIT = 3.5


def run_starts(values: np.ndarray) -> np.ndarray:
    """For each reading, where its run of equal readings began."""
    changed = np.append(True, values[1:] != values[:-1])
    return np.maximum.accumulate(np.where(changed, np.arange(len(values)), 0))


def spikes(values: np.ndarray, limit: Band) -> np.ndarray:
    """Hampel's test: far from the median of the five readings around it. A step or a ramp passes.

    The two readings at either end are not judged.
    """
    found = np.zeros(len(values), bool)
    if len(values) <= 2 * NEIGHBOURS:
        return found
    inner = slice(NEIGHBOURS, -NEIGHBOURS)
    median = np.sort(sliding_window_view(values, 2 * NEIGHBOURS + 1), axis=1)[:, NEIGHBOURS]
    scale: np.ndarray | float = 1.0
    if limit.unit == "%":
        scale = np.abs(median) / 100
    elif limit.unit == "sigma":
        # A coarse signal mostly repeats itself, which is no proof that it has no noise.
        scale = np.maximum(_noise(values)[2 * NEIGHBOURS :], 1e-3 * np.abs(median))
    found[inner] = np.abs(values[inner] - median) > limit.size * scale
    return found


def _noise(values: np.ndarray) -> np.ndarray:
    """The sigma of a signal's scatter, from the median of its recent steps; NaN until there are enough."""
    import pandas as pd

    steps = pd.Series(np.abs(np.diff(values, prepend=np.nan)))
    return steps.rolling(NOISE_MEMORY, min_periods=_LEAST_FOR_NOISE).median().to_numpy() / _MEDIAN_STEP


def window_starts(clock: np.ndarray, window: Span) -> np.ndarray:
    """For each reading, the first reading of the window that ends with it. `clock` is in microseconds."""
    if window.timed:
        return np.searchsorted(clock, clock - round(window.size * 1e6))
    return np.maximum(np.arange(len(clock)) + 1 - int(window.size), 0)


def unsteady(values: np.ndarray, starts: np.ndarray, limit: Band) -> np.ndarray:
    """Whether the window that ends with each reading moves by more than a band, or than noise explains."""
    ends = np.arange(1, len(values) + 1)
    count = ends - starts

    def over(operation: np.ufunc, terms: np.ndarray, first: np.ndarray = starts) -> np.ndarray:
        return operation.reduceat(np.append(terms, 0.0), np.column_stack([first, ends]).ravel())[::2]

    moved = over(np.maximum, values) - over(np.minimum, values)
    if limit.unit != "sigma":
        return moved > limit.size * (np.abs(over(np.add, values)) / count / 100 if limit.unit else 1)
    # Von Neumann's ratio: for steady white noise, the squared steps add up to twice the squared deviations.
    # One minus half the ratio then has mean 0 and variance (n - 2) / (n^2 - 1).
    centred = values - np.median(values)
    deviations = over(np.add, centred**2) - over(np.add, centred) ** 2 / count
    steps = over(np.add, np.diff(values, prepend=values[:1]) ** 2, np.minimum(starts + 1, ends - 1))
    judged = (count >= _LEAST_FOR_TREND) & (moved > 0) & (deviations > 0)
    n = count[judged]
    judged[judged] = 1 - steps[judged] / (2 * deviations[judged]) > _TREND_LIMIT * np.sqrt(
        (n - 2) / (n**2 - 1)
    )
    return judged
