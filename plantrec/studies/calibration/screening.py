"""Leaves out what no calibration explains: lone spikes, and jumps of an inventory such as a missed delivery."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from plantrec.studies.calibration.stretch import Stretch

LIMIT = 6.0  # in robust sigmas; noise passes it once in 500 million readings
LEAST_SPREAD = 0.3  # of the sigma, so that a sensor which is hardly checked is never blamed
WIDTHS = (1, 3, 10, 30, 100)
CROWD = 21, 4  # more than 4 outliers in 21 periods are a fault that lasts, and stay in
LEAST_READINGS = 30
WILD = 3.0  # times the range of the other readings


def wild_readings(readings: np.ndarray) -> np.ndarray:
    """Those far outside the range of the rest. A fit would bend to them, and so hide them from `screen`."""
    wild = np.zeros(readings.shape, dtype=bool)
    for sensor, column in enumerate(readings.T):
        ordered = np.sort(column[np.isfinite(column)])
        if ordered.size >= LEAST_READINGS:
            tail = max(2, ordered.size // 100)
            low, high = ordered[tail], ordered[-1 - tail]
            if (reach := WILD * max(high - low, 0.1 * abs(high))) > 0:
                wild[:, sensor] = _lone((column < low - reach) | (column > high + reach))
    return wild


def screen(stretch: Stretch, inventories: np.ndarray) -> tuple[np.ndarray, int]:
    """Returns the readings left out, by sensor, and the number of links between periods that were cut."""
    periods, adjustments = stretch.periods, stretch.adjustments
    scores, jumps = np.zeros(adjustments.shape), np.zeros(len(periods), dtype=bool)
    # An inventory starts afresh after a hole, and wherever the equations in force change.
    spells = np.cumsum(~periods.follows | (np.diff(periods.on, axis=0, prepend=periods.on[:1])).any(axis=1))
    for sensor, column in enumerate(adjustments.T):
        rows = np.flatnonzero(np.abs(column) > 1e-9)
        if rows.size < LEAST_READINGS:
            continue
        series = column[rows]
        # A coarsely rounded signal moves in steps, and one step is no outlier.
        resolution = np.diff(np.unique(periods.readings[rows, sensor])).min(initial=np.inf)
        rounding = (
            np.nan_to_num(resolution, posinf=0.0) / np.sqrt(12) / np.median(stretch.sigmas[rows, sensor])
        )
        least = max(LEAST_SPREAD, rounding)
        if inventories[sensor]:
            # A lost quantity shifts all the later adjustments, so a spike is judged against its neighbours.
            spread = max(_spread(np.diff(series)) / np.sqrt(2), least)
            smooth = ndimage.median_filter(series, 5, mode="mirror")
            scores[rows, sensor] = np.abs(series - smooth) / spread
            flagged = _jumps(np.where(scores[rows, sensor] > LIMIT, smooth, series), spread, spells[rows])
            jumps[rows[flagged]] = True
        else:
            scores[rows, sensor] = np.abs(series - np.median(series)) / max(_spread(series), least)
    spikes = np.flatnonzero(_lone(scores.max(axis=1, initial=0.0) > LIMIT))
    worst = scores[spikes].argmax(axis=1)
    jumps &= periods.follows
    if spikes.size or jumps.any():
        periods.readings[spikes, worst] = np.nan
        periods.follows[jumps] = False
        stretch.restructure()
    return np.bincount(worst, minlength=inventories.size), int(jumps.sum())


def _lone(outlying: np.ndarray) -> np.ndarray:
    reach, most = CROWD
    crowded = ndimage.convolve1d(outlying.astype(int), np.ones(reach, dtype=int), mode="constant") > most
    return outlying & ~ndimage.maximum_filter1d(crowded, reach)


def _jumps(series: np.ndarray, noise: float, spells: np.ndarray) -> np.ndarray:
    """Where the mean after differs from the mean before. A narrow width that sees a jump places it best."""
    sums, found = np.append(0.0, np.cumsum(series)), np.zeros(series.size, dtype=bool)
    for width in WIDTHS:
        at = np.arange(width, series.size - width + 1)
        at = at[spells[at - width] == spells[at + width - 1]]
        if at.size < 10 * width:
            break
        steps = (sums[at + width] - 2 * sums[at] + sums[at - width]) / width
        flagged = np.zeros(series.size, dtype=bool)
        flagged[at] = np.abs(steps) > LIMIT * max(_spread(steps), noise * np.sqrt(2 / width))
        flagged &= ~ndimage.maximum_filter1d(found, 2 * width + 1)
        found |= ndimage.maximum_filter1d(flagged, 2 * (width // 2) + 3)
    return found


def _spread(values: np.ndarray) -> float:
    """The median absolute deviation, as a sigma."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))
