"""From the evidence to estimates: what the history determines, and how well."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from plantrec.studies.calibration.stretch import Evidence
from plantrec.studies.calibration.unknowns import Unknowns

FAINT = 1e-3  # squared sigmas a period; a change of 100 % that shows less than this does not show
OPEN_RANGE = 0.5  # how far an undetermined direction is taken to be able to move, in units of 100 %
OPEN_SHARE = 0.02  # a figure with more than this share along such a direction is undetermined
LEAST_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Estimate:
    """Matrices run over `which`; `values` and gradients run over all the unknowns."""

    which: np.ndarray
    values: np.ndarray  # after one step from the point of the evidence
    scales: np.ndarray
    open_directions: np.ndarray  # orthonormal columns, in units of `scales`
    inverse: np.ndarray  # turns a score into a step
    covariance: np.ndarray  # if the errors are independent in time and their sigmas are known
    block_scores: np.ndarray
    noise_covariance: np.ndarray  # of the score, from the doubt about the noise levels
    step: float  # the largest move from the point of the evidence, in sigmas
    gain: float  # the fall in the misfit that the step promises

    def variances(self, gradient: np.ndarray) -> tuple[float, float]:
        """In theory, and judged by the scatter between blocks of time."""
        gradient = gradient[self.which]
        response = self.inverse @ gradient
        blocks = self.block_scores @ response
        seen = blocks.size * np.var(blocks, ddof=1) if blocks.size >= LEAST_BLOCKS else 0.0
        return max(0.0, float(gradient @ self.covariance @ gradient)), float(seen)

    def widening(self) -> float:
        """How many times the scatter between blocks of time exceeds the theory, for the worst unknown."""
        units = (np.arange(self.values.size) == term for term in self.which)
        pairs = (self.variances(unit.astype(float)) for unit in units)
        return float(np.sqrt(max((seen / theory for theory, seen in pairs if theory > 0), default=0.0)))

    def sigma(self, gradient: np.ndarray, strict: bool = True) -> float:
        """Of a function of the unknowns with this gradient; NaN if the history does not determine it.

        Without `strict`, the undetermined directions are taken to be as they stand.
        """
        response = self.inverse @ gradient[self.which]
        theory, seen = self.variances(gradient)
        # Scatter far above the theory persists from block to block, so the blocks understate it.
        variance = max(theory, seen, 2 * (seen - theory)) + max(
            0.0, response @ self.noise_covariance @ response
        )
        if not strict:
            return float(np.sqrt(variance))
        scaled = gradient[self.which] * self.scales
        loose, size = np.linalg.norm(self.open_directions.T @ scaled), np.linalg.norm(scaled)
        if not size or loose > OPEN_SHARE * size or OPEN_RANGE * loose > max(np.sqrt(variance), 1e-4 * size):
            return np.nan
        return float(np.sqrt(variance + (OPEN_RANGE * loose) ** 2))


def noise_floor(evidence: Evidence, scales: np.ndarray) -> np.ndarray:
    """The information, in units of `scales`, that proves nothing: what noise and rounding give."""
    least = FAINT * np.maximum(evidence.periods, 1) + 1e-11 * np.diag(evidence.information) * scales**2
    return evidence.spurious * np.outer(scales, scales) + np.diag(least)


def estimate(
    evidence: Evidence,
    measured: np.ndarray,
    which: np.ndarray,
    values: np.ndarray,
    unknowns: Unknowns,
    noise_doubt: np.ndarray | None = None,
    cautious: bool = False,
) -> Estimate:
    """The fit of the unknowns `which`, a part of those `measured`, with the others held at `values`.

    A slope shows only as far as the true value varies. Noise makes a steady reading seem to vary, so a direction
    counts as determined only if its information is over twice what noise alone gives. The covariance then has
    the errors-in-variables form (H - N)^-1 H (H - N)^-1. A `cautious` step is the shorter one of H^-1.
    """
    at = np.searchsorted(measured, which)
    all_scales = unknowns.scales(values)[measured]
    scales, square = all_scales[at], np.ix_(at, at)
    information = evidence.information[square] * np.outer(scales, scales)
    ratios, vectors = np.zeros(0), np.zeros((0, 0))
    if which.size:
        ratios, vectors = linalg.eigh(information, noise_floor(evidence, all_scales)[square])
    known = ratios > 2 * (1 + 3 / np.sqrt(max(1, evidence.periods[at].max(initial=0))))
    open_directions = np.linalg.qr(vectors[:, ~known])[0]
    ratios, vectors = ratios[known], vectors[:, known]
    # Of all the equally good fits, take the one nearest to the nominal values.
    moves = scales[:, None] * (vectors - open_directions @ (open_directions.T @ vectors))
    sources = scales[:, None] * vectors
    curvatures = ratios if cautious else ratios - 1
    pulls = evidence.score[at] @ sources
    stepped = values.copy()
    stepped[which] -= moves @ (pulls / curvatures)
    if not cautious:
        away = (values - unknowns.nominal)[which] / scales * (which < 2 * unknowns.sensors)
        stepped[which] -= scales * (open_directions @ (open_directions.T @ away))
    effects = evidence.noise_effects[at]
    return Estimate(
        which, stepped, scales, open_directions, (sources / curvatures) @ moves.T,
        (moves * ratios / curvatures**2) @ moves.T, evidence.block_scores[:, at],
        np.zeros(information.shape) if noise_doubt is None else effects @ noise_doubt @ effects.T,
        float(np.max(np.abs(pulls) / np.sqrt(ratios), initial=0.0)), float(np.sum(pulls**2 / ratios)),
    )  # fmt: skip


def ordinary_estimate(evidence: Evidence, weighted: Estimate, values: np.ndarray, freedom: float) -> Estimate:
    """Least squares with its textbook covariance, in the directions that the weighted fit found determined."""
    size = weighted.which.size
    others = linalg.null_space(weighted.open_directions.T) if weighted.open_directions.size else np.eye(size)
    basis = weighted.scales[:, None] * others
    inverse = basis @ np.linalg.pinv(basis.T @ evidence.information @ basis, 1e-15, hermitian=True) @ basis.T
    stepped = values.copy()
    stepped[weighted.which] -= inverse @ evidence.score
    gain = max(0.0, float(evidence.score @ inverse @ evidence.score))
    variance = max(evidence.misfit - gain, 1e-300) / max(freedom, 1.0)
    return Estimate(
        weighted.which, stepped, weighted.scales, weighted.open_directions, inverse, variance * inverse,
        np.zeros((0, size)), np.zeros((size, size)), float(np.sqrt(gain / variance)), gain,
    )  # fmt: skip
