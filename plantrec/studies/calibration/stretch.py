"""Consecutive periods reconciled together for given unknowns, and the evidence on those unknowns.

This is the Gauss-Helmert model. Derivatives are taken at the reconciled readings and not the raw ones, which
makes the fit the maximum of the likelihood and frees it of the dilution that noisy regressors cause.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import sparse

from plantrec.studies.calibration.equations import Equations, Frame, Linear, factorise
from plantrec.studies.calibration.periods import Periods

STEPS = 24
ATTEMPTS = 3
SETTLED = 0.01  # the root mean square of the last step, in sigmas
MOST_IN_PARTS = 5_000_000  # numbers in the information, if it is to be kept by block of time or by sensor
PROBED_PERIODS = 200  # a shorter history is probed several times


class Mode(Enum):
    RECONCILED = auto()
    RAW = auto()  # weighted, but linearised at the readings: safe when the parameters are far off
    ORDINARY = auto()  # Han's equation 6: the plain sum of the squared misclosures


class Depth(Enum):
    FIT = auto()  # what a step needs
    NOISE = auto()  # and what the noise levels need
    ALL = auto()  # and what the intervals need


@dataclass(frozen=True, eq=False)
class Evidence:
    """Sums over periods. The objective, after a step d of the unknowns, is misfit + 2 score.d + d.information.d."""

    misfit: float
    score: np.ndarray
    information: np.ndarray
    spurious: np.ndarray  # the part of the information that noise alone would give
    periods: np.ndarray  # by unknown: the periods that bear on it
    block_scores: np.ndarray  # the score of each block of time
    block_information: np.ndarray  # and its information; empty unless it is needed and fits
    sensor_information: np.ndarray  # the part that each sensor's errors carry; likewise
    squares: np.ndarray  # by sensor: the misfit
    overlaps: np.ndarray  # by two sensors: the redundancy that they share. A row adds up to a sensor's own.
    noise_effects: np.ndarray  # by unknown and sensor: the score's mean, per unit of log(noise variance)

    def __add__(self, other: Evidence) -> Evidence:
        return Evidence(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True, eq=False)
class _Solved:
    linear: Linear
    by_error: sparse.csr_array
    solve: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    sigmas: np.ndarray
    errors: np.ndarray  # independent, of unit variance


class Stretch:
    def __init__(self, frame: Frame, periods: Periods) -> None:
        self.frame, self.periods = frame, periods
        self.x = periods.start.copy()
        self.fitted = np.nan_to_num(periods.readings)
        self.failed = np.zeros(len(periods), dtype=bool)
        self.adjustments = np.zeros(self.fitted.shape)  # reading - reconciled, in sigmas
        self.sigmas = np.zeros(self.fitted.shape)
        self.restructure()

    def restructure(self) -> None:
        """Call it after a change to `periods`."""
        self.equations = Equations(self.frame, self.periods)
        self.raw, self.read = np.nan_to_num(self.periods.readings), np.isfinite(self.periods.readings)
        self.fitted = np.where(self.read, self.fitted, 0.0)

    def settle(
        self, values: np.ndarray, noise: np.ndarray, mode: Mode, trial: bool = False
    ) -> _Solved | None:
        """Reconcile all the periods; None if that fails. Outside a trial, a period that fails is left out."""
        for _ in range(ATTEMPTS):
            solved, unsettled = self._iterate(values, noise, mode, trial)
            if solved is None or unsettled.sum() <= (0.01 * unsettled.size if trial else 0):
                return solved
            if trial:
                break
            self._give_up(np.flatnonzero(unsettled))
        return None

    def _iterate(
        self, values: np.ndarray, noise: np.ndarray, mode: Mode, trial: bool
    ) -> tuple[_Solved | None, np.ndarray]:
        if mode is not Mode.RECONCILED:
            self.fitted = self.raw.copy()
        before, sizes = (self.x.copy(), self.fitted), np.zeros(len(self.x))
        for step in range(STEPS + 1):
            linear = self._defined(values, *before, trial)
            if linear is None:
                return None, sizes > 0
            solved, fitted, change = self._project(linear, values, noise, mode)
            moves = fitted - self.fitted if mode is Mode.RECONCILED else np.zeros(fitted.shape)
            sizes = np.max(np.abs(moves) / np.where(solved.sigmas > 0, solved.sigmas, 1.0), axis=1)
            np.maximum.at(sizes, self.equations.open_cells // self.x.shape[1], np.abs(change))
            # Where the readings fit badly, there is no point in placing them finely.
            sizes /= max(1.0, float(np.sqrt(solved.errors @ solved.errors / max(self.equations.count, 1))))
            if np.mean(sizes**2) < SETTLED**2 or step == STEPS:
                break
            before, length = (self.x.copy(), self.fitted), 1.0 if step < STEPS // 3 else 0.5
            self.fitted = self.fitted + length * moves
            self.x.ravel()[self.equations.open_cells] += length * change * self.equations.open_scales
        return solved, ~(sizes < 1)

    def _defined(self, values: np.ndarray, x: np.ndarray, fitted: np.ndarray, trial: bool) -> Linear | None:
        """The linearisation, after going back towards `x` and `fitted` where a step left the equations' domain."""
        for attempt in range(12):
            with np.errstate(all="ignore"):
                linear = self.equations.at(self.x, self.fitted, values)
                bad = self.equations.undefined(linear)
            if not bad.size:
                return linear
            self.fitted = self.fitted.copy()
            for now, then in ((self.x, x), (self.fitted, fitted)):
                now[bad] = (now[bad] + then[bad]) / 2 if attempt < 10 else then[bad]
        if trial:
            return None
        self._give_up(bad)
        return self._defined(values, x, fitted, trial)

    def _give_up(self, periods: np.ndarray) -> None:
        self.failed[periods] = True
        self.periods.on[periods], self.periods.readings[periods] = False, np.nan
        self.x[periods] = self.periods.start[periods]
        self.restructure()

    def _project(
        self, linear: Linear, values: np.ndarray, noise: np.ndarray, mode: Mode
    ) -> tuple[_Solved, np.ndarray, np.ndarray]:
        frame = self.frame
        gains = values[frame.sensors]
        # A percentage is of the reconciled reading: weights that follow the noise would bias the fit.
        sigmas = frame.sigmas(self.fitted) * noise * self.read
        if mode is Mode.ORDINARY:
            by_error = sparse.eye_array(self.equations.count, format="csr")
        else:
            by_error = linear.by_truth.copy()
            by_error.data *= (gains * sigmas).ravel()[by_error.indices]
            if frame.mixing is not None:
                by_error = by_error @ sparse.kron(
                    sparse.eye_array(len(self.x)), sparse.csr_array(frame.mixing), format="csr"
                )
        solve = factorise(by_error, linear.by_open)
        misclosures = linear.values + linear.by_truth @ (gains * (self.raw - self.fitted)).ravel()
        multipliers, change = solve(misclosures)
        errors = by_error.T @ multipliers
        if mode is not Mode.ORDINARY:
            self.adjustments, self.sigmas = self._mixed(errors) * (sigmas > 0), sigmas
        return _Solved(linear, by_error, solve, sigmas, errors), self.raw - sigmas * self.adjustments, change

    def _mixed(self, errors: np.ndarray) -> np.ndarray:
        errors = errors.reshape(self.fitted.shape)
        return errors if self.frame.mixing is None else errors @ self.frame.mixing.T

    def evidence(
        self, solved: _Solved, values: np.ndarray, which: np.ndarray, blocks: np.ndarray, depth: Depth | None
    ) -> Evidence:
        """`blocks` holds the block of time of each period of the record. `depth` is None for Mode.ORDINARY."""
        (count, width), size = self.fitted.shape, which.size
        design = self.equations.by_unknown(solved.linear, self.fitted, which)
        whitened = solved.by_error.T @ solved.solve(design.toarray())[0]
        touched = np.zeros((count, size), dtype=bool)
        touched[np.repeat(self.equations.row_periods, np.diff(design.indptr)), design.indices] = True
        by_block, by_sensor = (
            parts * (wanted and parts * size**2 <= MOST_IN_PARTS)
            for parts, wanted in (
                (blocks[-1] + 1, depth is Depth.ALL),
                (width, depth in (Depth.NOISE, Depth.ALL)),
            )
        )
        found = Evidence(
            float(solved.errors @ solved.errors), solved.errors @ whitened, whitened.T @ whitened,
            np.zeros((size, size)), touched.sum(axis=0), np.zeros((blocks[-1] + 1, size)),
            np.zeros((by_block, size, size)), np.zeros((by_sensor, size, size)), np.zeros(width),
            np.zeros((width, width)), np.zeros((size, width)),
        )  # fmt: skip
        if depth is None:
            return found
        errors = solved.errors.reshape(count, width)
        found.squares[:] = np.sum(errors**2, axis=0)
        if depth is Depth.ALL:
            by_period = np.einsum("ks,ksu->ku", errors, whitened.reshape(count, width, size))
            np.add.at(found.block_scores, blocks[self.periods.numbers], by_period)
        for sensor in range(by_sensor):
            found.sensor_information[sensor] = whitened[sensor::width].T @ whitened[sensor::width]
        if by_block:
            edges = np.searchsorted(blocks[self.periods.numbers], np.arange(1, by_block)) * width
            found.block_information[:] = [part.T @ part for part in np.split(whitened, edges)]
        random = np.random.default_rng(self.periods.numbers[0])
        repeats = int(np.clip(PROBED_PERIODS // blocks.size, 1, 10)) if width < 100 else 1
        for _ in range(repeats):
            signs = random.choice([-1.0, 1.0], (count, width))
            self._probe(solved, values, which, design, signs, depth, found, 1 / repeats)
        return dataclasses.replace(found, overlaps=(found.overlaps + found.overlaps.T) / 2)

    def _probe(
        self,
        solved: _Solved,
        values: np.ndarray,
        which: np.ndarray,
        design: sparse.csr_array,
        signs: np.ndarray,
        depth: Depth,
        found: Evidence,
        weight: float,
    ) -> None:
        """Send made-up errors of one sigma through the reconciliation, and add what they do to `found`."""

        def response(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            multipliers, change = solved.solve(solved.by_error @ errors.ravel())
            return multipliers, change, (solved.by_error.T @ multipliers).reshape(signs.shape)

        def design_change(left: np.ndarray, change: np.ndarray) -> sparse.csr_array:
            x, fitted = self.x.copy(), self.fitted + solved.sigmas * self._mixed(left)
            x.ravel()[self.equations.open_cells] += change * self.equations.open_scales
            with np.errstate(all="ignore"):
                moved = (
                    self.equations.by_unknown(self.equations.at(x, fitted, values), fitted, which) - design
                )
            moved.data[~np.isfinite(moved.data)] = 0.0
            return moved

        _, change, removed = response(signs)
        if which.size:
            spurious = solved.by_error.T @ solved.solve(design_change(signs - removed, change).toarray())[0]
            found.spurious[:] += weight * (spurious.T @ spurious)
        if depth is Depth.FIT:
            found.overlaps[0, 0] += weight * np.sum(removed**2)  # only the total is wanted
            return
        for sensor in range(signs.shape[1]):
            errors = np.zeros(signs.shape)
            errors[:, sensor] = signs[:, sensor]
            multipliers, change, removed = response(errors)
            found.overlaps[sensor] += weight * np.einsum("ks,ks->s", removed, removed)
            if depth is Depth.ALL and which.size:
                found.noise_effects[:, sensor] += weight * (
                    multipliers @ design_change(errors - removed, change)
                )

    def misclosures(self, values: np.ndarray) -> np.ndarray:
        """Left side minus right side of each equation, from the corrected readings. NaN where they do not give it."""
        equations = self.equations
        with np.errstate(all="ignore"):
            sums = equations.at(self.x.copy(), self.raw, values).values / equations.row_scales
        table = np.full(equations.active.shape, np.nan)
        table[equations.active] = np.where(equations.closed, sums, np.nan)
        return table[:, : self.periods.on.shape[1]]
