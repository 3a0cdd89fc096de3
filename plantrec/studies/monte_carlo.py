"""Honest error bars: solve again with resampled readings, and compare the spread with the linear sigmas."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
import time
from dataclasses import dataclass

import numpy as np
from scipy import special

from plantrec.errors import InputError, SolveError
from plantrec.models.case import Plant
from plantrec.solver.engine import Engine, SolverSettings, engine_of
from plantrec.solver.snapshot import Snapshot
from plantrec.solver.solution import Solution
from plantrec.studies.workers import check_workers, in_order

FEWEST = 20
MOST_NUMBERS = 200_000_000  # samples times variables, which are all kept for the percentiles
CHUNK = 25
WORTH_WORKERS = 15.0  # seconds of work from which processes repay their start
MATERIAL = 0.25  # in sigmas: an end of the interval that is off by less misleads nobody


@dataclass(frozen=True)
class Simulation:
    """Arrays run over `entries`: the reported variables and results that have a sigma."""

    samples: int
    solved: int
    seed: int
    entries: np.ndarray
    means: np.ndarray
    sigmas: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    misleading: np.ndarray


@dataclass
class _Job:
    """Each sample has its own seed and starts from the same solution, so the workers cannot change the result."""

    plant: Plant
    settings: SolverSettings
    snapshot: Snapshot
    entries: np.ndarray
    seed: int

    @functools.cached_property
    def centre(self) -> Solution:
        return engine_of(self.plant, self.settings).solve(self.snapshot)

    def __call__(self, samples: range) -> np.ndarray:
        centre, engine = self.centre, engine_of(self.plant, self.settings)
        problem = centre.problem
        factors = [(members, np.linalg.cholesky(covariance)) for members, covariance in problem.blocks]
        found = np.full((len(samples), self.entries.size), np.nan)
        for row, sample in enumerate(samples):
            draw = np.random.default_rng([self.seed, sample]).normal(size=problem.sigmas.size)
            errors = draw * problem.sigmas
            for members, factor in factors:
                errors[members] = factor @ draw[members]
            values = self.snapshot.values + centre.by_sensor(errors, 0.0)
            try:
                found[row] = engine.solve(dataclasses.replace(self.snapshot, values=values), centre).values[
                    self.entries
                ]
            except SolveError:
                continue
        return found


def simulate(
    engine: Engine, solution: Solution, samples: int, seed: int, workers: int | None, confidence: float
) -> Simulation:
    """Adds each sensor's own noise to its reading, with the sigmas and correlations of the solution."""
    entries = solution.model.visible[solution.sigmas[solution.model.visible] > 0]
    _check(samples, seed, entries.size)
    check_workers(workers)
    job = _Job(
        engine.plant,
        dataclasses.replace(engine.settings, sensitivities="linearised"),
        solution.snapshot,
        entries,
        seed,
    )
    if workers is None:
        trial = dataclasses.replace(job)
        trial(range(1))
        began = time.perf_counter()
        trial(range(2))
        workers = (
            min(os.cpu_count() or 1, 8) if (time.perf_counter() - began) * samples / 2 > WORTH_WORKERS else 1
        )
    chunks = (range(start, min(start + CHUNK, samples)) for start in range(0, samples, CHUNK))
    with in_order(job, chunks, workers) as results:
        values = np.concatenate(list(results))
    values = values[np.isfinite(values).any(axis=1)] if entries.size else values
    if len(values) < FEWEST // 2:
        raise SolveError(
            f"Only {len(values)} of {samples} resampled runs have a solution, so the sigmas cannot be checked. "
            "The readings lie at the edge of what the equations allow."
        )
    return _compare(solution, entries, values, samples, seed, confidence)


def _check(samples: int, seed: int, count: int) -> None:
    if not isinstance(samples, int) or samples < FEWEST:
        raise InputError(
            f"Monte Carlo needs a whole number of runs, {FEWEST} or more, not {samples!r}. Try 1000."
        )
    if samples * count > MOST_NUMBERS:
        raise InputError(
            f"{samples:,} runs of {count:,} variables do not fit in memory. Use {MOST_NUMBERS // count:,} or fewer."
        )
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")


def _compare(
    solution: Solution, entries: np.ndarray, values: np.ndarray, samples: int, seed: int, confidence: float
) -> Simulation:
    """The linear sigma misleads if an end of its interval is off by more than sampling explains, and materially."""
    tail = (1 - confidence) / 2
    width = -special.ndtri(tail)
    centres, sigmas = solution.values[entries], solution.sigmas[entries]
    # An estimate is NaN in a run in which it became unobservable, as an assay does when its flow stops.
    seen = np.isfinite(values).sum(axis=0)
    values = np.where(seen > 1, values, centres)
    lows, highs = np.nanquantile(values, [tail, 1 - tail], axis=0).reshape(2, -1)
    # The standard error of a normal quantile, in sigmas, at a level that allows for the number of ends compared.
    error = np.sqrt(tail * (1 - tail) / np.maximum(seen, 1)) / (
        math.exp(-(width**2) / 2) / math.sqrt(2 * math.pi)
    )
    allowed = np.maximum(MATERIAL, -special.ndtri(0.01 / (4 * max(entries.size, 1))) * error)
    off = (
        np.maximum(np.abs(lows - centres + width * sigmas), np.abs(highs - centres - width * sigmas)) / sigmas
    )
    return Simulation(
        samples, len(values), seed, entries, np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1), lows, highs,
        (off > allowed) | (seen < (1 - tail) * len(values)),
    )  # fmt: skip
