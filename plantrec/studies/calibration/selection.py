"""Finds the suspects when the case names none: the fewest slopes and offsets that explain the history.

Balances never fix the scale of all their meters at once, so some must be taken as right. This is stepwise
regression on the linearised fit, by Goodnight's sweep operator.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from plantrec.studies.calibration.estimate import noise_floor
from plantrec.studies.calibration.stretch import Evidence
from plantrec.studies.calibration.unknowns import Unknowns

AS_GOOD = 6.0  # a rival that leaves at most this much more misfit is at least 1/20 as likely


def select(
    evidence: Evidence, measured: np.ndarray, values: np.ndarray, unknowns: Unknowns, confidence: float
) -> np.ndarray:
    """The unknowns to fit: the parameters, the terms chosen, and every term that could stand in for one."""
    scales = unknowns.scales(values)[measured]
    information = evidence.information * np.outer(scales, scales)
    moved, score = (values - unknowns.nominal)[measured] / scales, evidence.score * scales
    misfit = evidence.misfit - 2 * score @ moved + moved @ information @ moved
    score = score - information @ moved
    table = np.block([[information, score[:, None]], [score, misfit]])
    floors = 2 * np.diag(noise_floor(evidence, scales))
    forced, chosen = measured >= 2 * unknowns.sensors, np.zeros(measured.size, dtype=bool)
    limit = special.ndtri((1 - confidence) / (2 * max(1, (~forced).sum()))) ** 2

    def gains(of: np.ndarray) -> np.ndarray:
        """How far the misfit falls if a term enters, or rises if it leaves."""
        pivots = np.diag(of)[:-1]
        usable = (pivots > floors) | (pivots < 0) & chosen
        return np.where(usable, of[-1, :-1] ** 2 / np.where(usable, np.abs(pivots), 1.0), 0.0)

    def variance(left: float) -> float:
        return max(left / max(1.0, evidence.overlaps.sum() - chosen.sum() - 1), 1e-6)

    for term in np.flatnonzero(forced):
        if table[term, term] > floors[term]:
            table, chosen[term] = _swept(table, term), True
    for _ in range(2 * measured.size):
        sizes = gains(table)
        entering, leaving = np.where(chosen | forced, 0.0, sizes), np.where(chosen & ~forced, sizes, np.inf)
        if leaving.min() < 0.9 * limit * variance(table[-1, -1]):
            term = leaving.argmin()
        elif entering.max() > limit * variance(table[-1, -1] - entering.max()):
            term = entering.argmax()
        else:
            break
        table, chosen[term] = _swept(table, term), not chosen[term]

    kept = chosen | forced
    for term in np.flatnonzero(chosen & ~forced):
        without = _swept(table, term)
        sizes = gains(without)
        kept |= (sizes > 0) & (without[-1, -1] - sizes < table[-1, -1] + AS_GOOD * variance(table[-1, -1]))
    terms = measured[kept]
    # A slope fitted through zero would look surer than it is.
    return np.union1d(terms, np.intersect1d(terms[terms < unknowns.sensors] + unknowns.sensors, measured))


def _swept(table: np.ndarray, term: np.intp) -> np.ndarray:
    """Brings a term into the regression, or takes it out again."""
    pivot, column = table[term, term], table[:, term]
    swept = table - np.outer(column, column) / pivot
    swept[term], swept[:, term] = column / abs(pivot), column / abs(pivot)
    swept[term, term] = -1 / pivot
    return swept
