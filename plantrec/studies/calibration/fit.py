"""The iterations of one fit."""

from __future__ import annotations

import functools
import operator
from dataclasses import dataclass, replace

import numpy as np

from plantrec.errors import SolveError
from plantrec.models.sections.calibration import CalibrationSpec
from plantrec.studies.calibration.equations import Frame
from plantrec.studies.calibration.estimate import Estimate, estimate, ordinary_estimate
from plantrec.studies.calibration.noise import freedom_spent, improved_noise, noise_doubt
from plantrec.studies.calibration.periods import Periods
from plantrec.studies.calibration.screening import screen, wild_readings
from plantrec.studies.calibration.selection import select
from plantrec.studies.calibration.stretch import Depth, Evidence, Mode, Stretch
from plantrec.studies.series.timeline import inventory_sensors

NUMBERS = 6_000_000  # in the largest array of a stretch
SHORTEST_LINKED = 2000  # periods; an inventory starts afresh with each stretch
SAMPLE = 40, 50  # runs of periods, and their length, on which parameters are first fitted
BLOCKS = 30
ROUNDS = 40
SCREENINGS = 12
IDLE_ROUNDS = 10  # in a row, without coming near the answer


@dataclass(frozen=True, eq=False)
class Fitted:
    estimate: Estimate
    evidence: Evidence
    measured: np.ndarray  # the unknowns that the evidence covers
    point: np.ndarray  # where it was taken
    noise_doubt: np.ndarray | None
    converged: bool

    @property
    def freedom(self) -> float:
        known = self.estimate.which.size - self.estimate.open_directions.shape[1]
        return float(self.evidence.overlaps.sum() - known)


class Fit:
    def __init__(
        self, frame: Frame, periods: Periods, settings: CalibrationSpec, values: np.ndarray, widest: int
    ) -> None:
        """`widest` is the most unknowns that will be measured at once."""
        self.frame, self.periods, self.settings, self.values = frame, periods, settings, values.copy()
        self.unknowns = frame.unknowns
        self.noise = np.ones(frame.sensors.size)
        self.spikes, self.cuts = np.zeros(frame.sensors.size, dtype=int), 0
        if settings.screen:
            wild = wild_readings(periods.readings)
            self.periods = periods = replace(periods, readings=np.where(wild, np.nan, periods.readings))
            self.spikes = wild.sum(axis=0)
        pattern, used = frame.model.equations.pattern, periods.on.max(axis=0)
        linked = np.isin(pattern.columns[used[pattern.rows]], frame.previous).any()
        self._inventories = inventory_sensors(frame.model)[frame.sensors] & linked
        width = max(max(frame.sensors.size, used.sum()) * max(widest, 1), 4 * pattern.rows.size)
        length = max(NUMBERS // width, SHORTEST_LINKED if linked else 1)
        parts = np.array_split(np.arange(len(periods)), -(-len(periods) // length))
        self.stretches = [Stretch(frame, periods.rows(part)) for part in parts]
        places = np.arange(periods.numbers[-1] + 1) - periods.numbers[0]
        self.blocks = (
            np.maximum(places, 0) * int(np.clip((places[-1] + 1) // 20, 1, BLOCKS)) // (places[-1] + 1)
        )

    def run(self, which: np.ndarray, also: np.ndarray, choose: bool = False) -> Fitted:
        """Fit the unknowns `which`, and measure those in `also` too. With `choose`, those that help join the fit."""
        measured = np.union1d(which, also)
        self._start_parameters(which[which >= 2 * self.unknowns.sensors])
        self._approach(which, Mode.RECONCILED)
        for _ in range(5 if choose else 0):
            before, which = which, self._choose(self._evidence(measured, Depth.FIT), measured)
            if np.array_equal(before, which):
                break
            self._approach(which, Mode.RECONCILED)
        fitted = self._finish(which, measured)
        for _ in range(2 if choose else 0):
            self.values = fitted.point.copy()
            before, which = which, self._choose(fitted.evidence, measured)
            if np.array_equal(before, which):
                break
            self._approach(which, Mode.RECONCILED)
            fitted = self._finish(which, measured)
        self.values = fitted.estimate.values
        return fitted

    def ordinary(self, weighted: Fitted) -> Estimate:
        """Han's least squares, on the periods that the weighted fit kept."""
        for _ in range(ROUNDS):
            evidence = self._evidence(weighted.estimate.which, None, Mode.ORDINARY)
            found = ordinary_estimate(evidence, weighted.estimate, self.values, weighted.freedom)
            self.values = found.values
            if found.step < 0.01 or found.gain < 1e-12:
                return found
        raise SolveError("The ordinary least squares did not converge. Use the default method, gls.")

    def _choose(self, evidence: Evidence, measured: np.ndarray) -> np.ndarray:
        which = select(evidence, measured, self.values, self.unknowns, self.settings.confidence)
        dropped = np.setdiff1d(measured, which)
        self.values[dropped] = self.unknowns.nominal[dropped]
        return which

    def _start_parameters(self, which: np.ndarray) -> None:
        """Parameters may start far off and take many steps, so those are taken on a sample."""
        if not which.size:
            return
        runs, length = SAMPLE
        if len(self.periods) <= 2 * runs * length:
            self._approach(which, Mode.RAW)
            return
        starts = np.linspace(0, len(self.periods) - length, runs).astype(int)
        periods = self.periods.rows((starts[:, None] + np.arange(length)).ravel())
        sample = Fit(self.frame, periods, self.settings, self.values, which.size)
        sample._approach(which, Mode.RAW)
        self.values = sample.values

    def _approach(self, which: np.ndarray, mode: Mode) -> None:
        """Gauss-Newton steps at the present noise levels, halved until the misfit falls."""
        if not which.size:
            return
        evidence = self._evidence(which, Depth.FIT, mode)
        for _ in range(ROUNDS):
            start = self.values
            found = estimate(evidence, which, which, start, self.unknowns, cautious=True)
            if found.gain <= 0.02 * evidence.misfit:
                self.values = found.values
                return
            states = [(stretch.x.copy(), stretch.fitted) for stretch in self.stretches]
            for halvings in range(12):
                self.values = start + (found.values - start) / 2**halvings
                tried = self._trial(which, Depth.FIT, mode, trial=True)
                if tried is not None and tried.misfit < evidence.misfit:
                    if halvings > 2 and tried.misfit > 0.95 * evidence.misfit:
                        return  # creeping along a valley, which no number of steps would end
                    evidence = tried
                    break
                for stretch, (x, fitted) in zip(self.stretches, states, strict=True):
                    stretch.x, stretch.fitted = x.copy(), fitted
            else:
                self.values = start
                return

    def _finish(self, which: np.ndarray, measured: np.ndarray) -> Fitted:
        """Improve the unknowns, the noise levels and the screening together, until none of them moves."""
        estimated, screenings = self.settings.noise == "estimated", SCREENINGS if self.settings.screen else 0
        near, idle = False, 0
        for rounds_left in reversed(range(ROUNDS)):
            last = near or not rounds_left
            covered = measured if last else which
            evidence = self._evidence(covered, Depth.ALL if last else Depth.NOISE)
            found = estimate(evidence, covered, which, self.values, self.unknowns)
            known = which.size - found.open_directions.shape[1]
            spent = freedom_spent(evidence, found, covered)
            changed = screenings > 0 and self._screen()
            screenings -= changed
            # Spikes, and what a step would still remove, are no noise.
            steady = not changed and found.gain < 4 * max(
                1.0, evidence.misfit / max(evidence.overlaps.sum(), 1)
            )
            noise, move = (
                improved_noise(evidence, self.noise, spent, self.frame.relative)
                if estimated and steady
                else (self.noise, 0.0)
            )
            idle = 0 if steady or changed else idle + 1
            hopeless = idle > IDLE_ROUNDS or evidence.overlaps.sum() - known < 1
            if last and (not rounds_left or hopeless or (steady and found.step < 1 and move < 1)):
                break
            near = hopeless or (steady and move < 5)
            self.values, self.noise = found.values, noise
        doubt = noise_doubt(evidence, self.noise, spent) if estimated else None
        found = estimate(evidence, measured, which, self.values, self.unknowns, doubt)
        return Fitted(found, evidence, measured, self.values, doubt, found.step < 3)

    def _screen(self) -> bool:
        before = self.spikes.sum() + self.cuts
        for stretch in self.stretches:
            spikes, cuts = screen(stretch, self._inventories)
            self.spikes, self.cuts = self.spikes + spikes, self.cuts + cuts
        return bool(self.spikes.sum() + self.cuts > before)

    def _evidence(self, which: np.ndarray, depth: Depth | None, mode: Mode = Mode.RECONCILED) -> Evidence:
        evidence = self._trial(which, depth, mode, trial=False)
        if evidence is None or np.mean(np.concatenate([s.failed for s in self.stretches])) > 0.5:
            raise SolveError(
                "Most periods of the history cannot be reconciled. Check the units of the readings, and give the "
                "parameters that are fitted better values to start from."
            )
        return evidence

    def _trial(self, which: np.ndarray, depth: Depth | None, mode: Mode, trial: bool) -> Evidence | None:
        parts = []
        for stretch in self.stretches:
            solved = stretch.settle(self.values, self.noise, mode, trial)
            if solved is None:
                return None
            parts.append(stretch.evidence(solved, self.values, which, self.blocks, depth))
            parts = [functools.reduce(operator.add, parts)]
        return parts[0]
