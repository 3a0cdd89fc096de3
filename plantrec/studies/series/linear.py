"""Thousands of periods of a linear model at once, in arrays.

With A the balances among the readings y, and S S' their covariance, the QR factors of (A S)' give T = R^-T A.
Then T y are independent residuals of unit variance, and S Q T y are the adjustments. The covariance is never
formed, so no digits are lost to squaring, and a sigma may be 0.

A period that is not plainly this simple (several bounds interact, the rank is in doubt, a sigma must be
relaxed) is left to the engine, so the answers are those of the engine.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plantrec.errors import SolveError
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.linearisation import CERTAIN, UNCHECKED
from plantrec.solver.problem import problem_of
from plantrec.studies.faults.evidence import limit_for
from plantrec.studies.series.bounds import within_bounds
from plantrec.studies.series.noise import Noise
from plantrec.studies.series.outcomes import SOLVED, Outcomes
from plantrec.studies.series.patterns import NONZERO, Pattern, Reduction
from plantrec.studies.series.stepper import PeriodSolver
from plantrec.studies.series.verdicts import leading

LARGEST = 200  # variables or sensors; beyond this the sparse engine is the quicker
ELIMINATIONS = 4  # a period that needs more is left to the engine
ROUNDING = 1e-13
CURVED = 0.15  # with a sigma above this share of its value, a nonlinear result needs the engine's check
NEAR_BOUND = 1e-5  # in sigmas


def is_batchable(model: CompiledModel) -> bool:
    builder = model.plant.builder
    simple = model.equations.is_linear and not builder.inventories and not builder.inspectors
    return simple and max(model.size, model.sensor_columns.size, model.quantities.count) <= LARGEST


class _Operators(NamedTuple):
    """What depends on the sigmas and not on the readings, for each period."""

    tests: np.ndarray  # T
    spread: np.ndarray  # the adjustments, in sigmas, for each independent residual
    gains: np.ndarray  # the change of x with one sigma of each sensor
    checked: np.ndarray
    sound: np.ndarray


class _Answers(NamedTuple):
    """A row a period. Only the `sound` ones count."""

    sound: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    gains: np.ndarray
    objective: np.ndarray
    redundancy: np.ndarray
    z: np.ndarray
    scores: np.ndarray
    lengths: np.ndarray
    tests: np.ndarray  # how many different ones the scores are
    exact: np.ndarray  # readings with a sigma of 0
    at_bound: np.ndarray


class LinearBatch:
    def __init__(self, solver: PeriodSolver, reference: np.ndarray) -> None:
        self._solver, self._model, self._reference = solver, solver.engine.model, reference
        self._noise = Noise(self._model.plant)
        sensors = self._model.plant.sensors
        self._trusted = np.array([sensor.trusted for sensor in sensors], dtype=bool)
        self._limits = np.array([limit_for(tests, solver.settings) for tests in range(len(sensors) + 1)])
        self._reductions: dict[frozenset[str], Reduction] = {}

    def solve(self, outcomes: Outcomes, entries: np.ndarray, gains: np.ndarray) -> None:
        """Fill in the periods that are simple, with the gains of `entries`. The rest keep no status."""
        block, model = outcomes.block, self._model
        readings = block.history.values
        readings = np.where(model.in_service & np.isfinite(readings), readings, np.nan)
        wanted = ~np.isnan(readings).all(axis=1)
        if self._solver.skips_unsteady:
            wanted &= ~block.unsteady.any(axis=1)
        firsts, kinds = _kinds(block.conditions)
        for kind, first in enumerate(firsts):
            off = self._solver.off(block.conditions[first])
            if off not in self._reductions:
                self._reductions[off] = Reduction(model, off, self._reference)
            rows = np.flatnonzero(wanted & (kinds == kind))
            if rows.size and self._reductions[off].usable:
                with np.errstate(all="ignore"):
                    self._solve(self._reductions[off], readings[rows], rows, outcomes, entries, gains)

    def _solve(
        self, reduction: Reduction, readings: np.ndarray, rows: np.ndarray, out: Outcomes,
        entries: np.ndarray, all_gains: np.ndarray,
    ) -> None:  # fmt: skip
        model, method = self._model, self._solver.settings.method
        first = answers = self._answers(reduction, readings)
        self._note_exact(first, rows, out)
        limits, left = self._limits[first.tests], np.arange(rows.size)
        handled = np.zeros(readings.shape, dtype=bool)
        for eliminations in range(ELIMINATIONS + 1):
            worst = leading(answers.scores, limits[left], self._trusted)
            alarming = worst.any(axis=1) & (method != "report")
            done = answers.sound & ~alarming
            kept, at, values, errors = (
                left[done],
                rows[left[done]],
                answers.values[done],
                answers.errors[done],
            )
            out.status[at], out.at_bound[at], out.limits[at] = SOLVED, answers.at_bound[done], limits[kept]
            out.objective[at], out.redundancy[at] = answers.objective[done], answers.redundancy[done]
            out.first_objective[at], out.first_redundancy[at] = first.objective[kept], first.redundancy[kept]
            out.values[at], out.sigmas[at] = values[:, model.visible], errors[:, model.visible]
            out.reconciled[at] = model.sensor_scales * values[:, model.sensor_entries] + model.sensor_offsets
            out.reconciled_sigmas[at] = np.abs(model.sensor_scales) * errors[:, model.sensor_entries]
            out.z[at], out.scores[at] = first.z[kept], first.scores[kept]
            out.lasting_scores[at], out.lengths[at] = first.scores[kept], first.lengths[kept]
            out.handled[at] = handled[kept]
            all_gains[at] = answers.gains[np.ix_(done, entries)]
            handled[left] |= worst
            left = left[answers.sound & alarming]
            if method != "eliminate" or not left.size or eliminations == ELIMINATIONS:
                break
            answers = self._answers(reduction, np.where(handled[left], np.nan, readings[left]))
            answers.sound[answers.exact.any(axis=1)] = False  # their warnings are the engine's to give

    def _answers(self, reduction: Reduction, readings: np.ndarray) -> _Answers:
        model, read = self._model, ~np.isnan(readings)
        firsts, kinds = _kinds(read)
        found = [reduction.pattern(read[first].tobytes()) for first in firsts]
        patterns = [pattern or reduction.blind for pattern in found]
        sigmas = np.where(read, model.sigmas_for(readings), 0.0)
        if model.relative_sigmas.any():
            operators = self._operators(patterns, kinds, sigmas)
        else:
            operators = self._operators(patterns, np.arange(firsts.size), sigmas[firsts])
            operators = _Operators(*(array[kinds] for array in operators))
        estimator, origin, drift, alike = (
            np.array([getattr(pattern, name) for pattern in patterns])[kinds]
            for name in ("estimator", "origin", "drift", "tests")
        )
        y = np.where(read, readings - reduction.zero_readings, 0.0)
        residuals = _times(operators.tests, y)
        adjustments = _times(operators.spread, residuals)
        x = origin + _times(estimator, y - sigmas * adjustments)
        rounding = ROUNDING * (np.abs(origin) + _times(np.abs(estimator), np.abs(y)))
        for edge in (model.lower, model.upper, 0.0):
            x = np.where(np.abs(x - edge) <= rounding, edge, x)
        holdable = (drift == 0) & ~model.hidden[: model.size]  # an inequality at its limit needs a warning
        independent, unreconciled = self._noise.mixed(operators.gains), _times(estimator**2, sigmas**2)
        # What exact readings decide has gains of mere rounding, and no bound can move it.
        holdable &= _squares(independent) > CERTAIN * unreconciled
        x, forced = within_bounds(x, independent, model.lower, model.upper, holdable)
        values, errors, gains = self._entries(x, operators.gains, drift, unreconciled)

        room = np.minimum(x - model.lower, model.upper - x)
        on_bound = holdable & (room == 0)
        inside = on_bound | (room >= NEAR_BOUND * np.nan_to_num(errors[:, : model.size])) & np.isfinite(x)
        curved = model.quantities.pattern.columns[model.quantities.nonlinear_entries]
        inside[:, curved] &= ~(errors[:, curved] > CURVED * np.abs(x[:, curved]))
        objective, variances = _squares(residuals) + forced, _squares(operators.spread)
        sound = operators.sound & inside.all(axis=1) & np.isfinite(objective)
        lengths = np.sqrt(np.where(operators.checked, _squares(operators.tests.mT), np.nan))
        tested, (period, sensor) = np.zeros_like(read), np.nonzero(operators.checked & ~self._trusted)
        tested[period, alike[period, sensor]] = True
        return _Answers(
            sound & np.array([pattern is not None for pattern in found])[kinds],
            values,
            errors,
            gains,
            objective,
            np.array([len(pattern.balances) for pattern in patterns])[kinds],
            np.where(operators.checked & (variances > UNCHECKED), adjustments / np.sqrt(variances), np.nan),
            _times(operators.tests.mT, residuals) / lengths,
            lengths,
            tested.sum(axis=1),
            read & (sigmas == 0),
            on_bound.sum(axis=1),
        )

    def _operators(self, patterns: list[Pattern], kinds: np.ndarray, sigmas: np.ndarray) -> _Operators:
        counts = np.array([len(pattern.balances) for pattern in patterns])
        padded = np.zeros((counts.size, counts.max(), sigmas.shape[1]))
        for i, pattern in enumerate(patterns):
            padded[i, : counts[i]] = pattern.balances
        balances, real = padded[kinds], np.arange(counts.max()) < counts[kinds, None]
        q, r = np.linalg.qr(self._noise.mixed(balances * sigmas[:, None]).mT)
        pivots = np.abs(np.diagonal(r, axis1=1, axis2=2))
        firm = pivots > NONZERO * np.abs(r).max(axis=(1, 2), initial=0)[:, None]
        sound = (firm | ~real).all(axis=1) & np.isfinite(r).all(axis=(1, 2))
        identity = np.eye(counts.max())
        r = np.where(sound[:, None, None], r + identity * ~real[:, None], identity)
        tests = np.linalg.inv(r).mT @ balances
        spread = self._noise.correlated(q * real[:, None])
        scaled = np.array([pattern.estimator for pattern in patterns])[kinds] * sigmas[:, None]
        weighted = tests * sigmas[:, None]
        gains = scaled - (scaled @ spread) @ weighted
        return _Operators(tests, spread, gains, _squares(weighted.mT) > UNCHECKED, sound)

    def _entries(
        self, x: np.ndarray, gains: np.ndarray, drift: np.ndarray, unreconciled: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, sigmas and gains of the variables and then the quantities."""
        system, values, known = self._model.quantities, x, drift == 0
        if system.count:
            slopes = np.zeros((1 if system.is_linear else len(x), system.count, x.shape[1]))
            pairs = [system.evaluate(state) for state in x[: len(slopes)]]
            slopes[:, system.pattern.rows, system.pattern.columns] = [pair[1] for pair in pairs]
            derived = _times(slopes, x) + system.constants if system.is_linear else [p[0] for p in pairs]
            seen = np.abs(_times(slopes, drift)) <= 1e-10 * _times(np.abs(slopes), np.abs(drift))
            values, known = np.hstack([x, derived]), np.hstack([known, seen & np.isfinite(derived)])
            unreconciled = np.hstack([unreconciled, _times(slopes**2, unreconciled)])
            gains = np.concatenate([gains, slopes @ gains], axis=1)
        variances = _squares(self._noise.mixed(gains))
        varies = known & (variances > CERTAIN * unreconciled)
        gains[~varies] = 0.0
        return np.where(known, values, np.nan), np.where(known, np.sqrt(variances * varies), np.nan), gains

    def _note_exact(self, answers: _Answers, rows: np.ndarray, out: Outcomes) -> None:
        """The engine's warnings on exact readings. A flowsheet may shut streams for them."""
        exact, done = answers.exact, answers.sound
        some = np.flatnonzero(exact.any(axis=1) & done)
        if self._model.plant.builder.starters:
            done[some] = False
        elif some.size:
            firsts, kinds = _kinds(exact[some])
            for kind, first in enumerate(firsts):
                alike = some[kinds == kind]
                try:
                    problem = problem_of(self._model, self._solver.snapshot(out.block, rows[some[first]]))
                except SolveError:
                    done[alike] = False
                else:
                    out.messages |= dict.fromkeys(
                        rows[alike].tolist() * bool(problem.warnings), problem.warnings
                    )


def _kinds(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind of row, and the kind of each row."""
    padded = np.zeros((len(flags), flags.shape[1] + 1), np.uint8)
    padded[:, 1:] = flags
    return np.unique(padded.view(f"V{padded.shape[1]}")[:, 0], return_index=True, return_inverse=True)[1:]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _squares(array: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", array, array)
