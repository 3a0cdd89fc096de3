"""Each sensor's noise, as a multiple of its stated sigma, from the size of its adjustments.

These are variance components. The balances often show only the sum of several sensors' variances, so the stated
sigmas serve as a prior on the logarithms. The doubt that remains goes into the intervals.
"""

from __future__ import annotations

import numpy as np

from plantrec.studies.calibration.estimate import Estimate
from plantrec.studies.calibration.stretch import Evidence

# Standard deviations of log(variance):
OWN = 0.5  # one sensor against the others, at the least: about 25 % in its sigma
COMMON = 2.0  # all the sensors together
WIDEST = 2.0
KNOWN = 0.15  # a variance that the data give this well needs no prior
STILL = 0.2  # the estimates are settled once no step is longer
LEAST_LEFT = 0.2  # of a sensor's degrees of freedom, since the probes give a small count only roughly
STRIDE = 1.0  # the longest of Fisher's steps
NOISIEST = 0.1  # of the reading; a percentage beyond this is a misfit, not noise
LIMITS = 1e-3, 1e4  # on the multiple


def improved_noise(
    evidence: Evidence, noise: np.ndarray, spent: np.ndarray, relative: np.ndarray
) -> tuple[np.ndarray, float]:
    """One step of Fisher's scoring, and its size in standard errors.

    `spent` is from `freedom_spent`, and `relative` holds the stated sigmas that are fractions of the reading.
    """
    logs = 2 * np.log(noise)
    shares, information = _shares(evidence, spent)
    checked = shares > 1e-6
    # The score is (squares - shares) / 2. Its logarithmic form gets there in one step from far away.
    excess = np.zeros(logs.size)
    excess[checked] = np.log(np.maximum(evidence.squares[checked] / shares[checked], 1e-12))
    # A sensor that proves far from the others is let go, as under a prior with heavy tails.
    apart = np.abs(logs - np.median(logs[checked])) if checked.any() else 0 * logs
    # That a level gauge is as noisy as stated says little of the flow meters, so it does not hold them back.
    known = np.diag(np.linalg.inv(information + _precision(np.full(logs.size, WIDEST)))) < KNOWN**2
    prior = _precision(np.maximum(np.where(known, WIDEST, OWN), apart / 2))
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
    # The information on a faint noise grows with it, so a long step counts even where it seems insignificant.
    size = np.sqrt(step @ (information + prior) @ step / logs.size)
    return improved, float(max(size, min(2.0, step.max() / STILL)))


def noise_doubt(evidence: Evidence, noise: np.ndarray, spent: np.ndarray) -> np.ndarray:
    """The covariance of log(variance). Where one stated sigma proves far out, the others may be too."""
    width = np.clip(np.abs(2 * np.log(noise)).max(initial=0.0), OWN, WIDEST)
    return np.linalg.inv(_shares(evidence, spent)[1] + _precision(np.full(noise.size, width)))


def freedom_spent(evidence: Evidence, found: Estimate, covered: np.ndarray) -> np.ndarray:
    """The degrees of freedom that the fit takes from each sensor, as in restricted maximum likelihood.

    They are far from even: slopes absorb the slow swings of a tank's balance, which alone show the flows' noise.
    """
    at = np.searchsorted(covered, found.which)
    weights = evidence.overlaps.sum(axis=1)
    if len(evidence.sensor_information):
        weights = np.einsum("sij,ij->s", evidence.sensor_information[:, at[:, None], at], found.inverse)
    weights = np.maximum(weights, 0.0)
    return (found.which.size - found.open_directions.shape[1]) * weights / max(weights.sum(), 1e-9)


def _shares(evidence: Evidence, spent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sensor's degrees of freedom, and Fisher's information on log(variance)."""
    shares = evidence.overlaps.sum(axis=1)
    left = np.clip(1 - spent / np.maximum(shares, 1e-9), LEAST_LEFT, 1.0)
    overlaps = evidence.overlaps * np.sqrt(np.outer(left, left))
    # Probes give a matrix that is positive semidefinite only on average.
    sizes, vectors = np.linalg.eigh(overlaps)
    return shares * left, (vectors * np.where(sizes > -3 * sizes.min(), sizes, 0.0)) @ vectors.T / 2


def _precision(own: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.diag(own**2) + COMMON**2)
