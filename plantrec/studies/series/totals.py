"""Totals and means over days and months, with sigmas in which a sensor's bias does not average out.

The error of a total is the sum of the periods' errors. A sensor's `systematic` share is the same error in
every period, so its gains add before they are squared; the rest adds as variances. The sigma is never taken
below that for wholly independent errors, because a constant bias would be the hopeful assumption where
gains cancel, as in the difference of two levels.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantrec.studies.series.noise import Noise
from plantrec.studies.series.windows import Calendar, Totalled

TOO_LONG = 1.5  # a window whose periods outlast it by this factor has no total: a week's flow is no day's


@dataclass(eq=False)
class Sums:
    """Over some periods, for each entry, weighted by the periods' lengths."""

    values: np.ndarray
    weights: np.ndarray  # of the periods in which it was known
    seconds: np.ndarray  # the same in seconds
    periods: np.ndarray
    variances: np.ndarray  # two rows: with every error taken as independent, and of the fresh shares alone
    lasting: np.ndarray  # the summed gains for the systematic shares

    @classmethod
    def zero(cls, entries: int, sensors: int) -> Sums:
        return cls(*map(np.zeros, [entries] * 4 + [(2, entries), (entries, sensors)]))

    def add(self, other: Sums) -> None:
        for name, array in vars(self).items():
            array += getattr(other, name)


class Total(NamedTuple):
    """One window. The arrays run over the totalled entries."""

    kind: str  # "day", "month" or "all"
    name: str  # such as 2025-03-30
    means: np.ndarray
    mean_sigmas: np.ndarray
    totals: np.ndarray  # over the periods in which the entry was known: nothing is filled in
    total_sigmas: np.ndarray
    coverage: np.ndarray  # the length of those periods over the window's
    periods: np.ndarray


def sums_by_day(
    noise: Noise,
    days: np.ndarray,
    durations: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    gains: np.ndarray,
) -> Iterator[tuple[np.datetime64, Sums]]:
    """For periods that carry nothing from one to the next."""
    known = ~np.isnan(values)
    weights = weights * known
    cuts = [0, *(np.flatnonzero(days[1:] != days[:-1]) + 1), days.size]
    for rows in map(slice, cuts, cuts[1:]):
        weighted = gains[rows] * weights[rows, :, None]
        parts = (weighted, weighted * noise.fresh) if noise.fresh.any() else (weighted, weighted[:0])
        yield days[rows.start], Sums(
            np.nansum(weights[rows] * values[rows], axis=0),
            weights[rows].sum(axis=0),
            np.nan_to_num(durations[rows]) @ known[rows],
            known[rows].sum(axis=0, dtype=float),
            np.array([np.einsum("rij,rij->i", part, part) for part in map(noise.mixed, parts)]),
            noise.mixed(weighted.sum(axis=0) * noise.lasting),
        )  # fmt: skip


class Ledger:
    """Keeps one open window of each kind, and closes it when the periods leave it."""

    def __init__(self, totalled: Totalled, calendar: Calendar, sensors: int) -> None:
        self.totalled, self.calendar, self._shape = totalled, calendar, (totalled.entries.size, sensors)
        self.open = [Sums.zero(*self._shape) for _ in calendar.kinds]
        self._day: np.datetime64 | None = None
        self._names: list[str] = []
        self._closed: list[Total] = []

    def turn_to(self, day: np.datetime64) -> list[int]:
        """Returns the positions of the windows that are new."""
        if self._day is not None and day <= self._day:  # where the clocks go back at midnight, a day returns
            return []
        old, self._day, self._names = self._names, day, self.calendar.windows(day)
        ended = [i for i, name in enumerate(old) if name != self._names[i]]
        for i in ended:
            self._close(i, old[i], self.calendar.seconds(old[i]))
            self.open[i] = Sums.zero(*self._shape)
        return ended

    def add(self, day: np.datetime64, sums: Sums) -> None:
        self.turn_to(day)
        for window in self.open:
            window.add(sums)

    def closed(self) -> list[Total]:
        """The windows that have ended since this was last asked."""
        closed, self._closed = self._closed, []
        return closed

    def finish(self, seconds: float, periods: int) -> None:
        """The history has ended, after this many seconds (NaN if it has no times) and periods."""
        for i, name in enumerate(self._names):
            self._close(i, name, seconds if name == "all" else self.calendar.seconds(name), periods)

    def _close(self, i: int, name: str, seconds: float, periods: int = 0) -> None:
        sums, totalled = self.open[i], self.totalled
        stated = sums.variances[1] + np.einsum("ij,ij->i", sums.lasting, sums.lasting)
        sigmas = np.sqrt(np.maximum(np.maximum(stated, sums.variances[0]), 0.0))
        weights = np.where(sums.periods > 0, sums.weights, np.nan)
        timed = np.isfinite(seconds)
        lengths = np.where((sums.periods > 0) & (timed | totalled.by_period), totalled.seconds, np.nan)
        coverage = sums.seconds / seconds if timed else sums.periods / periods
        if name != "all" and coverage.max(initial=0) > TOO_LONG:
            return
        self._closed.append(
            Total(
                self.calendar.kinds[i], name, sums.values / weights, sigmas / weights, sums.values / lengths,
                sigmas / lengths, coverage, sums.periods,
            )
        )  # fmt: skip
