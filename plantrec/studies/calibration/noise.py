"""Each sensor's noise, as a multiple of its stated sigma, from the size of its adjustments.

These are variance components. The balances often show only the sum of several sensors' variances, so the stated
sigmas serve as a prior on the logarithms. The doubt that remains goes into the intervals.
"""

from __future__ import annotations

import numpy as np

from plantrec.studies.calibration.stretch import Evidence

# Standard deviations of log(variance):
OWN = 0.5  # one sensor against the others, at the least: about 25 % in its sigma
COMMON = 2.0  # all the sensors together
WIDEST = 2.0
STRIDE = 1.0  # the longest of Fisher's steps
NOISIEST = 0.1  # of the reading; a percentage beyond this is a misfit, not noise
LIMITS = 1e-3, 1e4  # on the multiple


def improved_noise(
    evidence: Evidence, noise: np.ndarray, fitted: int, relative: np.ndarray
) -> tuple[np.ndarray, float]:
    """One step of Fisher's scoring, and its size in standard errors.

    `fitted` counts the unknowns, and `relative` holds the stated sigmas that are fractions of the reading.
    """
    logs = 2 * np.log(noise)
    shares, information = _shares(evidence, fitted)
    checked = shares > 1e-6
    # The score is (squares - shares) / 2. Its logarithmic form gets there in one step from far away.
    excess = np.zeros(logs.size)
    excess[checked] = np.log(np.maximum(evidence.squares[checked] / shares[checked], 1e-12))
    # A sensor that proves far from the others is let go, as under a prior with heavy tails.
    apart = np.abs(logs - np.median(logs[checked])) if checked.any() else 0 * logs
    prior = _precision(np.maximum(OWN, apart / 2))
    ceiling = np.clip(NOISIEST / np.maximum(relative, 1e-300), 1.0, LIMITS[1])
    free = np.where(excess > 0, noise < ceiling, noise > LIMITS[0])
    # Fisher's information holds only near the answer. Far from it, each sensor is scaled by its own excess.
    far = min(1.0, np.max(np.abs(excess) * free - 3 / np.sqrt(np.maximum(shares, 1e-6)), initial=0.0) * 3)
    curvature = (1 - far) * information + far * np.diag(shares / 2) + prior
    step = np.zeros(logs.size)
    step[free] = np.linalg.solve(curvature[np.ix_(free, free)], (shares * excess / 2 - prior @ logs)[free])
    if not far:
        step *= STRIDE / max(STRIDE, np.abs(step).max())
    improved = np.clip(noise * np.exp(step / 2), LIMITS[0], ceiling)
    step = 2 * np.log(improved) - logs
    if np.abs(step).max(initial=0.0) < 0.02:
        return improved, 0.0
    return improved, float(np.sqrt(step @ (information + prior) @ step / logs.size))


def noise_doubt(evidence: Evidence, noise: np.ndarray, fitted: int) -> np.ndarray:
    """The covariance of log(variance). Where one stated sigma proves far out, the others may be too."""
    width = np.clip(np.abs(2 * np.log(noise)).max(initial=0.0), OWN, WIDEST)
    return np.linalg.inv(_shares(evidence, fitted)[1] + _precision(np.full(noise.size, width)))


def _shares(evidence: Evidence, fitted: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sensor's degrees of freedom, and Fisher's information on log(variance)."""
    overlaps = evidence.overlaps * max(0.0, 1 - fitted / max(evidence.overlaps.sum(), 1e-9))
    # Probes give a matrix that is positive semidefinite only on average.
    sizes, vectors = np.linalg.eigh(overlaps)
    return overlaps.sum(axis=1), (vectors * np.where(sizes > -3 * sizes.min(), sizes, 0.0)) @ vectors.T / 2


def _precision(own: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.diag(own**2) + COMMON**2)
