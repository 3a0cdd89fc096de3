"""Finds a calibration that changes within the history. One slope fitted across it would blame other sensors.

This is the score test for a break at an unknown time (Andrews's sup-LM), tried between the blocks of time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plantrec.studies.calibration.estimate import LEAST_BLOCKS, noise_floor
from plantrec.studies.calibration.stages import Stage

LIMIT = 30.0  # chi-square with one degree of freedom; chance passes it once in 20 million tries
DOMINANT = 0.6  # of the scatter between the blocks; errors that merely wander leave no step this plain


@dataclass(frozen=True)
class Break:
    """Positions in the record. The time is known only to a block, so a block on each side is left out."""

    until: int
    near: int
    since: int


def find_break(stage: Stage) -> Break | None:
    fitted, unknowns = stage.fitted, stage.fit.unknowns
    evidence, count = fitted.evidence, len(fitted.evidence.block_information)
    terms = fitted.measured < 2 * unknowns.sensors
    if count < LEAST_BLOCKS or not terms.any():
        return None
    inside = np.searchsorted(fitted.measured, fitted.estimate.which)
    moved = (fitted.estimate.values - fitted.point)[fitted.measured]
    scores = evidence.block_scores + evidence.block_information @ moved
    scales = unknowns.scales(fitted.point)[fitted.measured]
    floor = np.diag(noise_floor(evidence, scales)) / scales**2
    variance = max(1.0, evidence.misfit / fitted.freedom)

    # Row k is for a step at the start of block k + 1.
    later_scores = np.cumsum(scores[::-1], axis=0)[-2::-1]
    later = np.cumsum(evidence.block_information[::-1], axis=0)[-2::-1]
    whole = np.diag(evidence.information)
    shares = np.einsum("kii->ki", later) / np.where(whole > 0, whole, np.inf)
    # A step is judged against a constant error of the same term, whether or not that was fitted.
    own = np.einsum("kii->ki", later) * (1 - shares)
    shared = later[:, :, inside] - shares[:, :, None] * evidence.information[:, inside]
    own -= np.einsum("kij,kij->ki", shared @ fitted.estimate.inverse, shared)
    usable = terms & (own > 1e-3 * whole) & (whole > floor)
    tests = (later_scores - shares * scores.sum(axis=0)) ** 2 / np.where(usable, own, np.inf)

    block, term = np.unravel_index(tests.argmax(), tests.shape)
    weights = evidence.block_information[:, term, term]
    scatter = np.sum(scores[weights > 0, term] ** 2 / weights[weights > 0])
    if tests[block, term] < max(LIMIT * variance, DOMINANT * scatter):
        return None
    until, near, since = np.searchsorted(stage.fit.blocks, block + np.arange(3)).tolist()
    return Break(until, near, min(since, (near + stage.fit.blocks.size) // 2))
