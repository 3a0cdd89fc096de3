"""Page's cumulative sums, on each residual and on each sensor's best test.

A chart adds z - k each period, stays at or above 0, and signals at h. Each channel has four: up and down, for
a slow drift and for a jump. Without a fault a chart signals after (exp(2kb) - 2kb - 1) / 2k^2 periods on
average, with b = h + 1.166 (Siegmund's approximation), and h shares the allowed rate of false alarms among
all the charts.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from plantrec.models.sections.monitor import MonitorSpec
from plantrec.studies.monitor.packing import packed, unpacked

JUMP = 3.0  # the shift, in sigmas, that the quick charts are tuned to
PLAIN_JUMP = 5.5  # a z that dates a fault by itself
NOISE_MEMORY = 500  # periods
_SIGNS = np.array([1.0, -1.0, 1.0, -1.0])
# The columns of the table: four sums, the periods in which they left zero, and the channel's own noise.
_SUMS, _STARTS, _LAST, _VARIANCE, _COUNT = slice(0, 4), slice(4, 8), 8, 9, 10


@functools.lru_cache(maxsize=256)
def limit(k: float, periods: float) -> float:
    """The h at which one chart signals once in so many periods."""
    exponent = 1.0
    for _ in range(50):
        exponent = math.log(2 * k * k * periods + exponent + 1)
    return max(exponent / (2 * k) - 1.166, 0.1)


class Signal(NamedTuple):
    """The state of one channel. `share` is its highest sum as a part of the limit."""

    name: str
    share: float
    start: int
    time: str
    noise: float


class Charts:
    """A channel that a period lacks keeps its sums, so a test goes on where it left off."""

    def __init__(self, spec: MonitorSpec, state: dict[str, Any] | None = None) -> None:
        self._spec = spec
        self._k = np.repeat([spec.drift / 2, max(JUMP, 2 * spec.drift) / 2], 2)
        self._slots: dict[str, int] = {name: i for i, name in enumerate(state["names"])} if state else {}
        self._table = unpacked(state["table"]) if state else np.zeros((0, _COUNT + 1))
        self._times: dict[int, str] = dict(state["times"]) if state else {}
        self._names: Sequence[str] = ()
        self._rows, self._limits = np.zeros(0, np.int64), np.ones(4)

    def state(self) -> dict[str, Any]:
        starts = set(self._table[:, _STARTS][self._table[:, _SUMS] > 0].tolist())
        self._times = {period: time for period, time in self._times.items() if period in starts}
        return {"names": list(self._slots), "table": packed(self._table), "times": list(self._times.items())}

    def add(self, names: Sequence[str], z: np.ndarray, period: int, time: str) -> np.ndarray:
        """Returns each channel's highest sum, as a part of its limit."""
        if names != self._names:
            self._select(names)
        table = self._table[self._rows]
        # Noise beyond the stated sigmas is measured from successive differences, which a bias does not touch.
        scatter = np.minimum((z - table[:, _LAST]) ** 2 / 2, 9 * np.maximum(table[:, _VARIANCE], 1))
        weight = (table[:, _COUNT] > 0) / np.minimum(table[:, _COUNT] + 1, NOISE_MEMORY)
        table[:, _VARIANCE] += weight * (scatter - table[:, _VARIANCE])
        table[:, _LAST], table[:, _COUNT] = z, table[:, _COUNT] + 1
        steps = (z / np.sqrt(np.maximum(table[:, _VARIANCE], 1)))[:, None] * _SIGNS - self._k
        sums = table[:, _SUMS]
        table[:, _STARTS][sums == 0] = period
        sums[:] = np.maximum(sums + np.minimum(steps, self._limits * 1.001 / self._spec.persistence), 0)
        self._table[self._rows], self._times[period] = table, time
        return (sums / self._limits).max(axis=1)

    def signal(self, name: str) -> Signal:
        if name not in self._slots:
            return Signal(name, 0.0, 0, "", 1.0)
        row = self._table[self._slots[name]]
        shares, noise = row[_SUMS] / self._limits, math.sqrt(max(row[_VARIANCE], 1))
        chart, quick = int(shares.argmax()), 2 + int(shares[2:].argmax())
        if shares[quick] >= 1 or (shares[quick] > 0 and abs(row[_LAST]) > PLAIN_JUMP * noise):
            chart = quick  # a slow chart has often left zero by chance, some periods before a jump
        start = int(row[_STARTS][chart])
        return Signal(name, float(shares.max()), start, self._times.get(start, ""), noise)

    def noisy(self, ratio: float, periods: int) -> dict[str, float]:
        """The channels that have scattered over `ratio` times as widely as the sigmas say, for long
        enough."""
        wide = (self._table[:, _VARIANCE] > ratio**2) & (self._table[:, _COUNT] >= periods)
        names = list(self._slots) if wide.any() else []
        return {names[row]: math.sqrt(self._table[row, _VARIANCE]) for row in np.flatnonzero(wide)}

    def clear(self, names: Sequence[str]) -> None:
        self._table[[self._slots[name] for name in names if name in self._slots], _SUMS] = 0.0

    def _select(self, names: Sequence[str]) -> None:
        # Each pattern of missing sensors has residuals of its own.
        if len(self._slots) > 4 * len(names) + 200:
            kept = [name for name in names if name in self._slots]
            self._table = self._table[[self._slots[name] for name in kept]]
            self._slots = {name: i for i, name in enumerate(kept)}
        self._rows = np.array(
            [self._slots.setdefault(name, len(self._slots)) for name in names], dtype=np.int64
        )
        new = np.zeros((len(self._slots) - len(self._table), _COUNT + 1))
        new[:, _VARIANCE] = 1.0
        self._table, self._names = np.concatenate([self._table, new]), names
        periods = self._spec.false_alarm_periods * self._k.size * len(names)
        self._limits = np.array([limit(k, periods) for k in self._k.tolist()])
