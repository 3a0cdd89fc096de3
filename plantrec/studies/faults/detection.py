"""What the tests would miss, and VDI 2048's ratios."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from plantrec.solver.solution import Solution

NOTABLE = 0.1  # of a result's sigma


@dataclass(frozen=True)
class Exposure:
    """The sensors whose undetected bias could move one result, the worst first."""

    sensors: np.ndarray
    shifts: np.ndarray  # for a bias upwards; infinite for a sensor that nothing checks


def detectable_biases(solution: Solution, limit: float, power: float) -> np.ndarray:
    """The bias that fails its sensor's test with the chance `power`. Infinite if nothing checks it."""
    with np.errstate(divide="ignore"):
        sizes = (limit + special.ndtri(power)) / np.sqrt(solution.information)
    return np.where(np.isfinite(solution.by_sensor(solution.problem.sigmas)), sizes, np.nan)


def exposures(solution: Solution, biases: np.ndarray) -> dict[str, Exposure]:
    """For each key result that has a value."""
    model, problem, linearisation = solution.model, solution.problem, solution.linearisation
    entries = np.array([model.entries[name] for name in model.plant.results], dtype=np.int64)
    names, used, found = dict(zip(entries.tolist(), model.plant.results, strict=True)), problem.used, {}
    for batch in linearisation.batches(entries[solution.sigmas[entries] > 0]):
        slopes = (linearisation.whitened_gains(solution.gradients(batch)) @ problem.whiten)[:, : used.size]
        for entry, slope in zip(batch.tolist(), slopes, strict=True):
            sigma = solution.sigmas[entry]
            per_sigma = np.abs(slope) * problem.sigmas[: used.size]
            felt = np.flatnonzero(per_sigma > 1e-8 * sigma)
            shifts = slope[felt] * biases[used[felt]]
            order = np.lexsort((-per_sigma[felt], -np.abs(shifts)))
            order = order[np.abs(shifts[order]) >= NOTABLE * sigma]
            found[names[entry]] = Exposure(used[felt[order]], shifts[order])
    return found


def vdi_ratios(solution: Solution) -> np.ndarray:
    """|adjustment| over its sigma, with the adjustment's variance floored at a tenth of the sensor's."""
    floor = solution.by_sensor(solution.problem.sigmas) / np.sqrt(10)
    return np.abs(np.nan_to_num(solution.z) * solution.adjustment_sigmas) / np.maximum(
        solution.adjustment_sigmas, floor
    )
