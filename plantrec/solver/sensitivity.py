"""Heyen's reports: which sensors an estimate rests on, and which estimates rest on a sensor.

With d the derivatives of an estimate by the readings, S their covariance, e = measured - reconciled:

    share_k = d_k (S d)_k / variance            d_sigma_k = -(d_k e_k + (S d)_k (S^-1 e)_k) / sigma_k

For independent sensors these are d_k^2 sigma_k^2 / variance and -2 d_k e_k / sigma_k.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plantrec.solver.solution import Solution


@dataclass(frozen=True)
class Contributions:
    """Parallel arrays, largest share first. `of` holds sensors for one entry, or entries for one sensor."""

    of: np.ndarray
    shares: np.ndarray
    d_values: np.ndarray
    d_sigmas: np.ndarray


def by_variable(
    solution: Solution, entries: Sequence[int] | np.ndarray, least: float = 0.01
) -> Iterator[Contributions]:
    """For each entry in turn, the sensors with a share of `least` or more."""
    linearisation, problem = solution.linearisation, solution.problem
    weighted = problem.whiten.T @ problem.residuals(solution.x)
    errors, count = linearisation.covariance_times(weighted), problem.used.size
    for batch in linearisation.batches(np.asarray(entries, dtype=np.int64)):
        d_values = np.ascontiguousarray(
            linearisation.whitened_gains(solution.gradients(batch)) @ problem.whiten
        )
        spread = linearisation.covariance_times(d_values)
        for entry, d, s in zip(batch, d_values, spread, strict=True):
            variance = solution.sigmas[entry] ** 2
            shares = (d * s)[:count] / variance if variance > 0 else np.zeros(0)
            k = _largest(shares, least)
            yield Contributions(
                problem.used[k], shares[k], d[k], -(d[k] * errors[k] + s[k] * weighted[k]) / problem.sigmas[k]
            )


def by_sensor(solution: Solution, sensor: int, least: float = 0.01) -> Contributions:
    """The reported entries in whose variance the sensor has a share of `least` or more."""
    linearisation, problem = solution.linearisation, solution.problem
    if sensor not in problem.used:
        return Contributions(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0), np.zeros(0))
    k = int(np.searchsorted(problem.used, sensor))
    covariances = linearisation.covariance_times(np.eye(1, problem.columns.size, k)[0])
    partners = np.flatnonzero(covariances)
    entries = solution.model.visible[solution.sigmas[solution.model.visible] > 0]
    gains = solution.gradients(entries) @ linearisation.influence(partners)
    d, s = gains[:, np.searchsorted(partners, k)], gains @ covariances[partners]
    weighted = problem.whiten.T @ problem.residuals(solution.x)
    d_sigmas = -(d * linearisation.covariance_times(weighted)[k] + s * weighted[k]) / problem.sigmas[k]
    shares = d * s / solution.sigmas[entries] ** 2
    order = _largest(shares, least)
    return Contributions(entries[order], shares[order], d[order], d_sigmas[order])


def _largest(shares: np.ndarray, least: float) -> np.ndarray:
    """With correlated sensors a share may be negative, and then counts by its size."""
    kept = np.flatnonzero(np.abs(shares) >= max(least * (1 - 1e-9), 1e-24))
    return kept[np.argsort(-shares[kept].round(12), kind="stable")]
