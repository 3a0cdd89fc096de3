"""What one solution says about each possible fault.

A fault of one unit adds its *signature* to the whitened residuals. With the signatures scaled to length 1,
a fault's score is its signature times the residuals, and the products of signatures (the Gram matrix) are
the correlations of the scores. Every test and every search here needs only those two, so the solution's one
factorisation serves them all.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.solver.solution import Solution

WHOLE = 1000  # up to this many readings, all the signatures are formed
SKETCH = 48  # random residuals, from which a large plant's correlations are estimated
SAME = 1e-5  # signatures whose fingerprints differ by less are parallel


@dataclass(frozen=True)
class Region:
    """Faults that are weighed together. Members count the sensors first, then the leaks."""

    members: np.ndarray
    gram: np.ndarray
    scores: np.ndarray
    lengths: np.ndarray  # of the signatures: the score that a fault of one unit causes

    def part(self, kept: np.ndarray) -> Region:
        return Region(self.members[kept], self.gram[kept][:, kept], self.scores[kept], self.lengths[kept])


def limit_for(tests: int, settings: GrossErrorSpec) -> float:
    """The user's threshold, or the |z| that no healthy test exceeds at the chosen confidence (Sidak)."""
    if settings.threshold is not None:
        return settings.threshold
    return float(-special.ndtri(-np.expm1(np.log(settings.confidence) / max(tests, 1)) / 2))


def is_large(solution: Solution) -> bool:
    return solution.problem.columns.size > WHOLE


class Evidence:
    """Arrays run over all the case's sensors. `open` marks those that are checked and may be blamed."""

    def __init__(self, solution: Solution, settings: GrossErrorSpec) -> None:
        self.solution, self.settings = solution, settings
        self.trusted = np.array([sensor.trusted for sensor in solution.model.plant.sensors], dtype=bool)
        self.open = solution.checked & ~self.trusted
        self.scores = np.where(self.open, solution.scores, 0.0)
        self.lengths = np.sqrt(solution.information)
        self.largest = float(np.abs(self.scores).max(initial=0.0))

    @functools.cached_property
    def detectability(self) -> np.ndarray:
        """The score that a bias of one sigma causes."""
        return np.nan_to_num(self.lengths * self.solution.snapshot.sigmas)

    def observations(self, sensors: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.solution.problem.used, sensors)

    @functools.cached_property
    def sketch(self) -> np.ndarray:
        """Each sensor's scores for some random residuals. Parallel signatures have equal rows, up to sign."""
        solution = self.solution
        problem, width = solution.problem, SKETCH if is_large(solution) and self.largest > 3 else 4
        residuals = solution.linearisation.project(_noise(problem.columns.size, width))
        raw = solution.by_sensor((problem.whiten.T @ residuals).T, 0.0).T
        return raw * (self.open / np.where(self.open, self.lengths, 1.0))[:, None]

    @functools.cached_property
    def leaders(self) -> np.ndarray:
        """By sensor: the best checked of those that no test can tell from it."""
        leaders, sensors = np.arange(self.open.size), np.flatnonzero(self.open)
        prints = self.sketch[sensors, :4] * np.sign(self.sketch[sensors, :1])
        order = np.argsort(prints[:, 0])
        sensors, prints = sensors[order], prints[order]
        fresh = np.abs(np.diff(prints, axis=0, prepend=np.inf)).max(axis=1) > SAME
        labels = np.cumsum(fresh) - 1
        best = np.lexsort((-self.detectability[sensors], labels))[fresh]
        leaders[sensors] = sensors[best][labels]
        return leaders

    @functools.cached_property
    def tests(self) -> int:
        """How many different tests the sensors' scores are."""
        return int(np.count_nonzero(self.open & (self.leaders == np.arange(self.open.size))))

    @functools.cached_property
    def limit(self) -> float:
        return limit_for(self.tests, self.settings)

    @property
    def alarming(self) -> bool:
        """Whether any sensor fails its test. Most runs are cleared before the tests are even counted."""
        return self.largest > limit_for(1, self.settings) and self.largest > self.limit


@functools.lru_cache(maxsize=1)
def _noise(count: int, width: int) -> np.ndarray:
    return np.random.default_rng(1).normal(size=(count, width))
