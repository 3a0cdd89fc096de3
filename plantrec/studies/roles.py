"""Heyen's three kinds of sensor: improved by the others, critical, or adding almost nothing.

A sensor's leverage h says how far the estimates lean on it: without it, no variance grows by more than a
factor of 1 / (1 - h), and one grows by just that. Dropping sensor k is the same as giving it a free bias, so

    h_k = 1 - (1 / variance of that bias) / (S^-1)_kk

For an independent sensor this is (reconciled sigma / sigma)^2, and no share of it is larger.
"""

from __future__ import annotations

from enum import StrEnum

import numpy as np

from plantrec.solver.solution import Solution

CRITICAL = 0.9  # from here up, a bias must be some nine sigmas before the tests are likely to see it
NEGLIGIBLE = 0.05  # below this, no sigma would grow by 3 % without the sensor


class Role(StrEnum):
    IMPROVED = "improved"
    CRITICAL = "critical"
    NEGLIGIBLE = "negligible"


def leverages(solution: Solution) -> np.ndarray:
    """By sensor. NaN for one that is missing, eliminated or exact."""
    weights = solution.by_sensor(solution.problem.whiten.power(2).sum(axis=0))
    return np.clip(1 - solution.information / weights, 0.0, 1.0)


def role_of(leverage: float) -> Role:
    if leverage >= CRITICAL:
        return Role.CRITICAL
    return Role.NEGLIGIBLE if leverage < NEGLIGIBLE else Role.IMPROVED
