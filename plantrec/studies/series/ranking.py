"""The sensors in order of persistent bias.

A sensor's evidence is the mean of its test statistic over the history, with the extreme tenth at each end
trimmed, so that a few wild periods make no bias. One biased sensor shifts the statistics of its neighbours.
So the strongest is taken first, what it explains is subtracted from the others, and so on; then any that the
later ones have made needless is dropped again. This is stepwise regression on the statistics' correlations.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.solver.solution import Solution
from plantrec.studies.faults.evidence import limit_for

TRIM = 0.1
LEAST = 0.25  # a smaller mean statistic is never called a bias: percentage sigmas alone shift it a little
LEFT_OVER = 0.1  # of what was subtracted: the correlations vary between periods, so some always remains
DISTINCT = 0.02  # the least share of a sensor's signature that those before it must leave unexplained
MOST = 100

Correlations = Callable[[int], np.ndarray]  # of one sensor's statistic with those of all


@dataclass(frozen=True)
class Ranking:
    """Arrays run over the sensors."""

    order: list[int]
    mean_z: np.ndarray
    bias: np.ndarray  # in the sensor's unit; that of the persistent ones is from their joint fit
    persistent: list[int]  # strongest first
    twins: dict[int, list[int]]  # those that could stand in for a persistent one; `bias` is for the last
    explained_by: dict[int, int]


@dataclass(frozen=True, eq=False)
class Occasional:
    """The sensors that an ordinary period does not check, such as lab samples and the meters that need them."""

    full: Solution  # a period in which they are read
    sensors: np.ndarray  # a mask

    def beside(self, usual: Correlations) -> Correlations:
        """They correlate among themselves. They are read too seldom to shift the others' means."""
        rare = correlations_in(self.full, self.sensors.size)
        return lambda i: rare(i) * self.sensors if self.sensors[i] else usual(i)

    def echoes(self, ranking: Ranking) -> dict[int, int]:
        """Those that only show the bias of a sensor that is usually checked, each with its cause."""
        causes = [i for i in ranking.persistent if not self.sensors[i] and self.full.checked[i]]
        if not causes:
            return {}
        rare = correlations_in(self.full, self.sensors.size)
        shifts = np.array([rare(i) * ranking.bias[i] * np.sqrt(self.full.information[i]) for i in causes])
        explained = self.sensors & (np.abs(ranking.mean_z - shifts.sum(axis=0)) < np.abs(ranking.mean_z) / 2)
        strongest = np.argmax(shifts * np.sign(np.nan_to_num(ranking.mean_z)), axis=0)
        return {j: causes[strongest[j]] for j in np.flatnonzero(explained).tolist()}


def rank(
    scores: np.ndarray, lengths: np.ndarray, counts: np.ndarray, correlations: Correlations,
    trusted: np.ndarray, settings: GrossErrorSpec, occasional: Occasional | None = None,
) -> Ranking:  # fmt: skip
    """A row a stretch of the history. A length is the score that a bias of one unit causes.

    `counts` are the periods in which each sensor was tested.
    """
    mean_z, length = trimmed(scores)[0], trimmed(lengths)[0]
    limit = limit_for(int(np.count_nonzero(counts)), settings)
    least = np.maximum(LEAST, limit / np.sqrt(np.maximum(counts, 1)))
    candidates = (counts > 0) & ~trusted
    rows = _forward(scores, mean_z, least, limit, candidates.copy(), correlations)
    fitted = _backward(rows, mean_z, least)
    bias, twins, chosen = mean_z / length, {}, list(rows)
    candidates[chosen] = False
    for i, (alike, sizes) in zip(chosen, _swaps(rows, fitted, least), strict=True):
        twins[i] = np.flatnonzero(candidates & alike).tolist()
        bias[twins[i]] = (sizes / length)[twins[i]]
    bias[chosen] = fitted / length[chosen]
    leaders, explained_by = [j for i in chosen for j in (i, *twins[i])], {}
    if chosen:
        shifts = fitted[:, None] * np.array(list(rows.values()))
        causes = np.argmax(shifts * np.sign(np.nan_to_num(mean_z)), axis=0)
        moved = (np.abs(mean_z) > least) & (np.abs(mean_z - shifts.sum(axis=0)) < np.abs(mean_z) / 2)
        explained_by = {j: chosen[causes[j]] for j in np.flatnonzero(moved).tolist() if j not in leaders}
    others = np.argsort(-np.nan_to_num(np.abs(mean_z), nan=-1.0).round(9), kind="stable").tolist()
    ranking = Ranking(list(dict.fromkeys(leaders + others)), mean_z, bias, chosen, twins, explained_by)
    if occasional is None or not (echoes := occasional.echoes(ranking)):
        return ranking
    cleared = trusted | np.isin(np.arange(trusted.size), list(echoes))
    ranking = rank(scores, lengths, counts, correlations, cleared, settings)
    return replace(ranking, explained_by=ranking.explained_by | echoes)


def _forward(
    scores: np.ndarray, mean_z: np.ndarray, least: np.ndarray, limit: float, candidates: np.ndarray,
    correlations: Correlations,
) -> dict[int, np.ndarray]:  # fmt: skip
    """The chosen sensors, with their correlations. Each is a pivot of a Cholesky factorisation."""
    left, spare = scores.copy(), np.ones(mean_z.size)
    rows: dict[int, np.ndarray] = {}
    factor: list[np.ndarray] = []
    while len(rows) < MOST:
        mean, error = trimmed(left)
        own = np.sqrt(np.maximum(spare, DISTINCT))
        floor = np.fmax(np.maximum(least * own, LEFT_OVER * np.abs(mean_z - mean)), limit * error)
        real = candidates & (spare > DISTINCT) & (np.abs(mean) > floor)
        if not real.any():
            break
        i = int(np.argmax(np.where(real, np.abs(mean) / own, 0).round(9)))
        rows[i], candidates[i] = correlations(i), False
        column = (rows[i] - sum(earlier * earlier[i] for earlier in factor)) / own[i]
        left -= np.outer(np.where(np.isnan(left[:, i]), mean[i], left[:, i]) / own[i], column)
        spare -= column**2
        factor.append(column)
    return rows


def _backward(rows: dict[int, np.ndarray], mean_z: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Drops from `rows` what the others explain. Returns the joint fit of the rest, as scores."""
    while chosen := list(rows):
        inverse = np.linalg.inv(np.array(list(rows.values()))[:, chosen])
        fitted = inverse @ mean_z[chosen]
        floor = np.maximum(least[chosen], LEFT_OVER * np.abs(mean_z[chosen] - fitted))
        merits = np.abs(fitted) / np.sqrt(np.abs(inverse.diagonal())) / floor
        if merits.min() > 1:
            return fitted
        del rows[chosen[int(np.argmin(merits))]]
    return np.zeros(0)


def _swaps(
    rows: dict[int, np.ndarray], fitted: np.ndarray, least: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each chosen sensor: which others could take its place unnoticed, and with what bias as a score.

    The rest are fitted afresh, so this also finds the faults of a loop, any of which the others can mimic.
    """
    if not rows:
        return
    matrix = np.array(list(rows.values()))
    inverse = np.linalg.inv(matrix[:, list(rows)])
    mix = inverse @ matrix
    outside = np.maximum(1 - (matrix * mix).sum(axis=0), 0.0)
    for k, i in enumerate(rows):
        shared = mix[k] ** 2 / inverse[k, k]
        own = np.maximum(outside + shared, 1e-12)  # of each signature, apart from the other chosen ones
        change = abs(fitted[k]) * np.sqrt(outside / own / inverse[k, k])
        alike = (change < least[i]) & (shared > np.maximum(outside, DISTINCT / 10))
        yield alike, fitted[k] * mix[k] / inverse[k, k] / own


def trimmed(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trimmed mean of each column, and its standard error (Tukey and McLaughlin). NaN is left out."""
    ordered, count = np.sort(rows, axis=0), np.count_nonzero(~np.isnan(rows), axis=0)
    cut, place = (TRIM * count).astype(int), np.arange(len(rows))[:, None]
    kept = np.where((place >= cut) & (place < count - cut), ordered, np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of columns without a number
        winsorised = np.clip(ordered, np.nanmin(kept, axis=0), np.nanmax(kept, axis=0))
        error = np.nanstd(winsorised, axis=0, ddof=1) * np.sqrt(count) / (count - 2 * cut)
        return np.nanmean(kept, axis=0), error


def correlations_in(typical: Solution | None, count: int) -> Correlations:
    """Those of an ordinary period. Without one, no sensor explains another."""

    def of(sensor: int) -> np.ndarray:
        if typical is None or not typical.checked[sensor]:
            return np.asarray(np.arange(count) == sensor, dtype=float)
        signature = typical.linearisation.signatures(np.flatnonzero(typical.problem.used == sensor))[:, 0]
        lengths = np.sqrt(np.where(typical.checked, typical.information, np.nan))
        return np.nan_to_num(
            typical.by_sensor(typical.problem.whiten.T @ signature) / lengths / lengths[sensor]
        )

    return of
