"""Serial identification: blame the largest score, take its signature out of the others, and look again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plantrec.studies.faults.evidence import Region

SPANNED = 1e-7  # a signature with less than this left of its squared length lies among those taken out
TIE = 1e-7
RIVAL = 4.0  # a rival's objective is higher by less than this: odds of about 7 to 1 at worst


@dataclass(frozen=True)
class Suspect:
    """Sensors of which at least one is faulty, and that no test can tell apart."""

    sensors: tuple[int, ...]
    z: float  # of the first, once the earlier suspects are allowed for
    biases: tuple[float, ...]  # of each, were it the faulty one
    sigmas: tuple[float, ...]
    rivals: tuple[int, ...] = ()  # other sensors that explain the same misfit nearly as well


@dataclass
class _Pick:
    pivot: int
    group: np.ndarray
    z: float
    rivals: np.ndarray


def suspects_in(region: Region, limit: float, among: np.ndarray | None = None) -> list[Suspect]:
    """With `among`, those members are the faults whatever their scores, and only their groups are sought."""
    size = region.scores.size
    scores, left = region.scores.copy(), np.ones(size)
    allowed = np.ones(size, dtype=bool) if among is None else np.isin(region.members, among)
    factor = np.zeros((min(size, 16), size))  # rows of a pivoted Cholesky factor of the Gram matrix
    picks: list[_Pick] = []
    z = scores.copy()
    while (top := np.abs(z * allowed).max(initial=0.0)) > (limit if among is None else 0.0):
        # Equal scores are taken in one step, so that the order of the sensors decides nothing.
        before, alive = z, left > SPANNED
        pivots: list[int] = []
        for pivot in np.flatnonzero(allowed & (np.abs(z) >= top * (1 - TIE))).tolist():
            if left[pivot] <= SPANNED:
                continue
            count, root = len(picks) + len(pivots), np.sqrt(left[pivot])
            if count == factor.shape[0]:
                factor = np.vstack([factor, np.zeros_like(factor)])
            factor[count] = row = (region.gram[pivot] - factor[:count, pivot] @ factor[:count]) / root
            scores -= row * (scores[pivot] / root)
            left -= row**2
            left[pivot] = 0.0
            pivots.append(pivot)
        z = np.where(left > SPANNED, scores / np.sqrt(np.maximum(left, SPANNED)), 0.0)
        spanned, rows = (
            np.flatnonzero(alive & (left <= SPANNED)),
            factor[len(picks) : len(picks) + len(pivots)],
        )
        parts = np.abs(np.linalg.solve(rows[:, pivots], rows[:, spanned]))
        close = (before**2 > max(top**2 - RIVAL, limit**2)) & (left > SPANNED) & (z**2 < RIVAL)
        picks += [
            _Pick(
                pivot, spanned[part > 1e-3 * parts.max(axis=0)], float(before[pivot]), np.flatnonzero(close)
            )
            for pivot, part in zip(pivots, parts, strict=True)
        ]
    return _estimated(region, picks, joint_z=among is not None) if picks else []


def _estimated(region: Region, picks: list[_Pick], joint_z: bool) -> list[Suspect]:
    """Fit the biases together. One that depends on which of another group is faulty gets a wider sigma."""
    pivots = np.array([pick.pivot for pick in picks])
    covariance = np.linalg.inv(region.gram[pivots][:, pivots])
    fitted, sigmas = covariance @ region.scores[pivots], np.sqrt(np.abs(covariance.diagonal()))
    low, high, factors = fitted.copy(), fitted.copy(), []
    for k, pick in enumerate(picks):
        mix = covariance @ region.gram[pivots][:, pick.group]  # each member's signature, from the pivots'
        factors.append(1 / (mix[k] * region.lengths[pick.group]))
        others = fitted[:, None] - mix * (fitted[k] / mix[k])
        others[k] = fitted[k]
        low, high = np.minimum(low, others.min(axis=1)), np.maximum(high, others.max(axis=1))
    middle, spread = (low + high) / 2, np.hypot(sigmas, (high - low) / 2)
    return [
        Suspect(
            tuple(region.members[pick.group].tolist()),
            float(np.sign(factor[0]) * (fitted[k] / sigmas[k] if joint_z else pick.z)),
            tuple((middle[k] * factor).tolist()),
            tuple((spread[k] * np.abs(factor)).tolist()),
            tuple(region.members[pick.rivals].tolist()),
        )
        for k, (pick, factor) in enumerate(zip(picks, factors, strict=True))
    ]
