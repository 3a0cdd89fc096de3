"""The global test and the sensors' test, for many periods at once."""

from __future__ import annotations

import numpy as np
from scipy import special

TIED = 1e-7  # scores this near, relatively, belong to sensors that no balance tells apart


def p_values(objective: np.ndarray, redundancy: np.ndarray) -> np.ndarray:
    """NaN where nothing was tested."""
    return special.chdtrc(np.where(redundancy > 0, redundancy, np.nan), objective)


def leading(scores: np.ndarray, limits: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """In each period, the sensor that fails its test by most, with those that cannot be told from it."""
    sizes = np.where((np.abs(scores) > limits[:, None]) & ~trusted, np.abs(scores), 0.0)
    return (sizes > 0) & (sizes >= (1 - TIED) * sizes.max(axis=1, initial=0, keepdims=True))
