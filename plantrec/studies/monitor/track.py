"""Follows one disturbance: which fault explains the residuals, how large it is, and when it is gone.

Each candidate's signature is fitted to the residuals by least squares, and the candidates are compared by the
misfit that they leave. A fault's size is constant only within a stretch, which ends as soon as the size is
well known. So an offset, a wrong slope and a stuck sensor are all named alike: by which residuals move, and
in what proportion.
"""

from __future__ import annotations

import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from plantrec.models.sections.monitor import MonitorSpec
from plantrec.studies.monitor.faults import Faults
from plantrec.studies.monitor.packing import packed, unpacked
from plantrec.studies.monitor.residuals import dense
from plantrec.studies.monitor.signatures import alike
from plantrec.studies.monitor.view import Aside, Evidence, Look, Reductions, View

MARGIN = 14.0  # a candidate whose misfit is greater by this much is out: odds of 1,000 to 1
LEANING = 6.0  # odds of 20 to 1
WELL_KNOWN = 50.0  # (size / its sigma)^2 that ends a stretch
LONGEST_STRETCH = 500
FADING = 0.99  # a period's weight in the size, against that of the next
TRIPPED = 4.0  # the z of a residual's mean; or, for one that the only suspect must disturb:
CONFIRMED = 2.5
GONE = 12.0  # the log of the odds that close an alarm
GROSS = 50.0  # what a fault explains in one period, from which the curvature of the equations matters
ALL_ROWS = 150  # with more residuals than this, only those of the candidates are fitted
RELATED = 0.3  # the least correlation of a candidate's signature with that of the sensor whose chart rose

# The rows of the table of sums, which has a column a candidate: the fit in this stretch, the misfit so far,
# the fit of one size to the recent periods (a score, its weight, and the weighted reading), and that fit as
# it
# stood when the fault last showed.
_SCORE, _WEIGHT, _MISFIT = range(3)
_RECENT, _SHOWN = slice(3, 6), slice(6, 9)


class Size(NamedTuple):
    """What a sensor reads too high, or what a balance loses. `share` is the size over the true value."""

    fault: str
    size: float
    sigma: float
    unit: str | None
    share: float | None


class Track:
    """`facts` holds what is plain JSON. `_carried` holds, for each candidate, the error of the inventories:
    per unit of size in this stretch, from the stretches before, and per unit of a size that never changed."""

    def __init__(
        self, faults: Faults, view: View, facts: dict[str, Any], sums: np.ndarray, carried: np.ndarray
    ) -> None:
        self._faults, self.view, self.facts, self._sums, self._carried = faults, view, facts, sums, carried
        self._columns = np.array(facts["candidates"], dtype=np.int64)
        self.latest: dict[str, float] = {}  # the z of the suspects' residuals in the last period

    @staticmethod
    def begin(faults: Faults, view: View, look: Look, row: int | None, sensor: int | None) -> Track:
        """For the residual, or else the sensor, whose chart has risen."""
        effects = look.residuals.effects
        if row is not None:
            related = dense(effects[[row]])[0] != 0
        else:
            signatures = look.whitened[1]
            lengths = np.linalg.norm(signatures, axis=0)
            related = np.abs(signatures[:, sensor] @ signatures) > RELATED * lengths * lengths[sensor]
        related[faults.carried] = False
        columns = np.flatnonzero(related & faults.possible if (related & faults.possible).any() else related)
        facts = {
            "candidates": columns.tolist(), "suspects": [], "noise": 1.0, "stretch": 0, "misfit": 0.0,
            "tied": [columns.tolist()], "among": None,  # see _untie
            "gross": False, "reach": [], "left_out": None, "corrections": {},  # see leave_out
            "residuals": {}, "tripped": [], "equations": {},  # see _note_residuals
            "quiet": [0.0, 0.0, 0], "level": 0.0, "stuck_at": [None, None],  # see _is_gone
        }  # fmt: skip
        return Track(
            faults,
            view,
            facts,
            np.zeros((9, columns.size)),
            np.zeros((3, faults.previous.size, columns.size)),
        )

    @staticmethod
    def restored(reductions: Reductions, state: list[Any]) -> Track:
        view = View(reductions, state[0])
        return Track(reductions.faults, view, state[1], unpacked(state[2]), unpacked(state[3]))

    def state(self) -> list[Any]:
        return [self.view.state(), self.facts, packed(self._sums), packed(self._carried)]

    @property
    def suspects(self) -> list[int]:
        return self.facts["suspects"]

    @property
    def best(self) -> int:
        misfits = dict(zip(self.facts["candidates"], self._misfits().tolist(), strict=True))
        return min(self.suspects, key=misfits.__getitem__)

    @property
    def is_convincing(self) -> bool:
        """Whether some candidate explains enough to rule out those that explain nothing."""
        return self.facts["misfit"] - self._misfits().min() > 1.25 * MARGIN * self.facts["noise"] ** 2

    @property
    def is_gross(self) -> bool:
        return self.facts["gross"]

    def leave_out(self) -> Aside:
        """What the next point is to be found without. It is the suspect in the most residuals, whose
        proportions decide between the suspects. Sizes that were found at another point are forgotten."""
        facts = self.facts
        if not self.is_gross:
            return Aside()
        reach = dict(zip(facts["candidates"], facts["reach"], strict=True))
        column = (
            facts["left_out"]
            if facts["left_out"] in self.suspects
            else max(self.suspects, key=reach.__getitem__)
        )
        if column != facts["left_out"]:
            self._close_stretch()
            facts["left_out"], facts["corrections"], self._sums[_MISFIT + 1 :] = column, {}, 0.0
        return self.aside([column])

    def correct_size(self, column: int, size: float, sigma: float) -> None:
        """Scale a suspect's size to one found by a solve, if they differ. NaN says that none fits."""
        name = self._faults.names[column]
        for found in self.sizes():
            if found.fault == name and found.size and not abs(size - found.size) <= 4 * sigma:
                self.facts["corrections"][name] = (
                    [size / found.size, sigma] if math.isfinite(size + sigma) else None
                )

    def likeliest(self) -> str | None:
        misfits = dict(zip(self.facts["candidates"], self._misfits().tolist(), strict=True))
        best, *others = sorted(self.suspects, key=misfits.__getitem__)
        if not others or any(best in group for group in self.facts["tied"]):
            return None
        return (
            self._faults.names[best]
            if misfits[others[0]] - misfits[best] > LEANING * self.facts["noise"] ** 2
            else None
        )

    def aside(self, columns: list[int] | None = None) -> Aside:
        faults, columns = self._faults, self.suspects if columns is None else columns
        leaks = frozenset(column for column in columns if faults.is_leak(column))
        return Aside(frozenset(columns) - leaks, frozenset(map(faults.leak_row, leaks)))

    def forget(self) -> None:
        self.view.forget()
        self._carried[:] = 0.0

    def sizes(self) -> list[Size]:
        """Of the suspects that fit. They are in the case's order, unless one fits clearly better."""
        faults, sums, noise, found = self._faults, self._sums, self.facts["noise"], []
        score, weight, reading = sums[_SHOWN if sums[_SHOWN].any() else _RECENT]
        at = np.searchsorted(self._columns, self.suspects)
        behind = self._misfits()[at] / noise**2
        behind -= behind.min()
        for gap, i in sorted(zip((behind // LEANING).tolist(), at.tolist(), strict=True)):
            if gap * LEANING <= MARGIN and weight[i] > 0:
                column, size = int(self._columns[i]), float(score[i] / weight[i])
                correction = self.facts["corrections"].get(faults.names[column], [1.0, 0.0])
                if correction is None:
                    continue
                size, sigma = (
                    size * correction[0],
                    math.hypot(correction[0] * noise / weight[i] ** 0.5, correction[1]),
                )
                true = float(reading[i] / weight[i]) - size
                relative = not faults.is_leak(column) and faults.model.relative_sigmas[column] > 0
                share = size / true if relative and true > 0 else None
                found.append(Size(faults.names[column], size, sigma, faults.units[column], share))
        return found

    def follow(self, evidence: Evidence, aside: Aside, spec: MonitorSpec, is_open: bool) -> bool:
        """Take in one period. Returns whether the fault is gone."""
        look, self.latest = self.view.look(evidence, aside), {}
        if look is None:
            self._carried[:] = 0.0
            return False
        faults, columns, found, facts = self._faults, self._columns, look.residuals, self.facts
        before, self._carried = self._carried, look.carry[:, faults.carried] @ self._carried
        self._carried[::2] += look.carry[:, columns]
        if not found.names:
            return False
        if len(found.names) <= ALL_ROWS:
            values, effects = look.whitened
        else:
            rows = np.flatnonzero(abs(found.effects[:, columns]).sum(axis=1))
            effects = dense(found.effects[rows])
            whiten = look.whitening(effects)
            values, effects = whiten @ found.values[rows], whiten @ effects
        shown = effects[:, faults.carried] @ before
        signatures, left, lasting = (
            effects[:, columns] + shown[0],
            values[:, None] - shown[1],
            effects[:, columns] + shown[2],
        )
        scores, weights = values @ lasting, np.sum(lasting**2, axis=0)
        readings = np.append(evidence.readings, 0.0)[np.minimum(columns, faults.sensors)]
        weighted = weights * np.where(np.isnan(readings), 0.0, readings)
        self._sums[_RECENT] = FADING * self._sums[_RECENT] + (scores, weights, weighted)
        score, weight, _ = fit = np.sum([signatures * left, signatures**2, left**2], axis=1)
        self._sums[: _MISFIT + 1] += fit
        facts["misfit"] += float(values @ values)
        facts["stretch"] += 1
        facts["gross"] |= bool((score**2 > GROSS * facts["noise"] ** 2 * weight).any())
        self._end_stretch()
        self._untie(look)
        self._name_suspects(is_open)
        self._note_residuals(look)
        return is_open and self._is_gone(evidence, scores, weights, spec)

    def _explained(self) -> np.ndarray:
        return self._sums[_SCORE] ** 2 / np.where(self._sums[_WEIGHT] > 0, self._sums[_WEIGHT], np.inf)

    def _misfits(self) -> np.ndarray:
        return self._sums[_MISFIT] - self._explained()

    def _end_stretch(self) -> None:
        sums, facts, explained = self._sums, self.facts, self._explained()
        strength = explained.max() / facts["noise"] ** 2
        if strength < WELL_KNOWN and facts["stretch"] < LONGEST_STRETCH:
            return
        if strength > TRIPPED**2:  # the quiet after a fault must not water its size down
            sums[_SHOWN] = sums[_RECENT]
        self._close_stretch()

    def _close_stretch(self) -> None:
        sums, facts, explained = self._sums, self.facts, self._explained()
        self._carried[1] += (
            self._carried[0] * sums[_SCORE] / np.where(sums[_WEIGHT] > 0, sums[_WEIGHT], np.inf)
        )
        sums[_MISFIT] -= explained
        self._carried[0], sums[:_MISFIT], facts["stretch"] = 0.0, 0.0, 0

    def _untie(self, look: Look) -> None:
        """Faults stay together until a residual treats them differently, as a balance does after a delivery.

        Without that, their misfits would differ only by their assumed course over time, which proves nothing.
        """
        facts, among = self.facts, zlib.crc32("\n".join(look.residuals.names).encode())
        if among != facts["among"]:
            reach = (look.residuals.effects[:, self._columns] != 0).sum(axis=0)
            facts["reach"] = np.maximum(reach, facts["reach"] or 0).tolist()
            groups: list[list[int]] = []
            for group in facts["tied"]:
                parts = alike(look.residuals.effects, np.array(group))
                all_seen = sum(map(len, parts)) == len(group)
                groups += parts if all_seen or facts["among"] is None else [group]
            facts["tied"], facts["among"] = [group for group in groups if len(group) > 1], among

    def _name_suspects(self, is_open: bool) -> None:
        misfits = self._misfits()
        fitting = set(self._columns[misfits <= misfits.min() + MARGIN * self.facts["noise"] ** 2].tolist())
        if is_open:  # the list only shrinks, unless all on it have been ruled out
            fitting = fitting.intersection(self.suspects) or fitting
        for group in self.facts["tied"]:
            if fitting.intersection(group):
                fitting.update(group)
        self.facts["suspects"] = sorted(fitting)

    def _note_residuals(self, look: Look) -> None:
        facts, names = self.facts, look.residuals.names
        touched = np.flatnonzero(abs(look.residuals.effects[:, self.suspects]).sum(axis=1)).tolist()
        bar = (CONFIRMED if len(self.suspects) == 1 else TRIPPED) * facts["noise"]
        for row in touched:
            self.latest[names[row]] = float(look.z[row])
            total, count = facts["residuals"].get(names[row], (0.0, 0))
            total, count = facts["residuals"][names[row]] = [total + float(look.z[row]), count + 1]
            if abs(total) > bar * math.sqrt(count) and names[row] not in facts["tripped"]:
                facts["tripped"].append(names[row])
                facts["equations"][names[row]] = int(look.residuals.equations[row])

    def _is_gone(
        self, evidence: Evidence, scores: np.ndarray, weights: np.ndarray, spec: MonitorSpec
    ) -> bool:
        """Page's test the other way round: for no fault, against one of the recent size, of either sign."""
        facts, best = self.facts, self.best
        # In the long run a level's bias leaves no trace in a balance, so the leak stands for both.
        group = next((group for group in facts["tied"] if best in group), [best])
        i = facts["candidates"].index(group[-1] if self._faults.is_leak(group[-1]) else best)
        if not weights[i] > 0:
            return False
        if len(group) == 1 and not self._faults.is_leak(best):
            if facts["stuck_at"][0] != best:
                facts["stuck_at"] = [best, float(evidence.readings[best])]
            if facts["stuck_at"][1] == evidence.readings[best]:  # a stuck sensor is right now and then
                return False
        above, below, periods = facts["quiet"]
        if not periods:
            score, weight, _ = self._sums[_RECENT, i]
            facts["level"] = abs(score / weight)
        scale = math.sqrt(weights[i])
        z = scores[i] / scale / facts["noise"]
        shift = min(max(facts["level"] * scale / facts["noise"], spec.drift / 2), max(2.0, spec.drift))
        above, below = (
            min(max(total + shift * (shift / 2 - sign * z), 0.0), 1.5 * GONE)
            for total, sign in ((above, 1), (below, -1))
        )
        facts["quiet"] = [above, below, periods + 1 if min(above, below) > 0 else 0]
        return min(above, below) >= GONE and periods + 1 >= spec.clear
