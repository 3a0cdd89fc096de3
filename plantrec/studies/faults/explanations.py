"""Each sensor's probability of being faulty, and the sets of faults that best explain the readings."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import special

from plantrec.errors import SolveError
from plantrec.solver.engine import Engine
from plantrec.solver.solution import Solution
from plantrec.studies.faults.evidence import Evidence, Region, is_large
from plantrec.studies.faults.leaks import Leaks
from plantrec.studies.faults.posterior import Odds, evidence_for, weigh
from plantrec.studies.faults.regions import Survey, survey

ODDS = 0.07  # that a sensor is faulty
EXPECTED = 2.0  # faults in a plant, besides those that the tests find: it lowers the odds in a large one
LEAK = 0.03  # the odds of a leak, against those of a bias
WILD = 3.0  # a bias beyond this many prior sigmas is weighed under a heavy tail too
SETS = 1500  # visited in all, and no fewer than FEWEST for a region
FEWEST = 80
SHOWN = 5


@dataclass(frozen=True)
class Explanation:
    part: int  # distant parts of a plant are explained apart
    faults: tuple[int, ...]  # sensors, or leaks counted on from them; none is "nothing is wrong"
    sizes: tuple[float, ...]
    sigmas: tuple[float, ...]
    probability: float


@dataclass(frozen=True)
class Confirmation:
    """The full solve without the most probable faults. The figures are None if it failed."""

    objective: float | None
    redundancy: int | None


@dataclass(frozen=True)
class Beliefs:
    odds: float
    leak_odds: float
    sensors: np.ndarray  # NaN without a reading
    leaks: Leaks
    leak_probabilities: np.ndarray  # NaN for those that were not weighed
    explanations: tuple[Explanation, ...]  # by part, the best first
    complete: bool
    confirmation: Confirmation | None = None

    @property
    def best(self) -> list[int]:
        winners = {explanation.part: explanation for explanation in reversed(self.explanations)}
        return sorted(fault for explanation in winners.values() for fault in explanation.faults)

    @property
    def best_or_equal(self) -> list[int]:
        """With the faults of the explanations that tie with the best, so that rounding chooses nothing."""
        tops = {explanation.part: explanation.probability for explanation in reversed(self.explanations)}
        tied = (e for e in self.explanations if e.probability >= tops[e.part] * (1 - 1e-6))
        return sorted({fault for explanation in tied for fault in explanation.faults})


def prior_odds(evidence: Evidence, suspects: int) -> float:
    return evidence.settings.prior_odds or min(ODDS, (EXPECTED + suspects) / max(int(evidence.open.sum()), 1))


def beliefs_of(evidence: Evidence, found: Survey, leaks: Leaks, odds: float) -> Beliefs:
    settings, count, snapshot = evidence.settings, evidence.open.size, evidence.solution.snapshot
    leak_odds = LEAK * odds if settings.leak_odds is None else settings.leak_odds
    # A leak's prior size is the same multiple of the sigma with which it could be estimated.
    variances = (settings.prior_bias * np.append(evidence.detectability, np.ones(len(leaks.names)))) ** 2
    log_odds = np.log(np.repeat([odds, leak_odds or 1.0], [count, len(leaks.names)]))
    chances = np.full(variances.size, np.nan)
    chances[:count] = special.expit(np.log(odds) + evidence_for(found.scores, 1.0, variances[:count]))
    explanations: list[Explanation] = []
    complete, part = found.complete, 0
    for region in found.regions:
        problem = _odds_of(region, variances[region.members], log_odds[region.members], settings.prior_bias)
        for weighed in weigh(problem, max(SETS // len(found.regions), FEWEST)):
            chances[region.members[weighed.keys]] = weighed.probabilities
            complete &= weighed.complete
            shown = [(keys, p) for keys, p in weighed.sets[:SHOWN] if p >= 0.02 * weighed.sets[0][1]]
            if any(keys for keys, _ in shown):
                explanations += [_fitted(region, part, keys, p) for keys, p in shown]
                part += 1
    sensors = np.where(evidence.trusted | (snapshot.sigmas == 0), 0.0, chances[:count])
    sensors[np.isnan(snapshot.values)] = np.nan
    return Beliefs(odds, leak_odds, sensors, leaks, chances[count:], tuple(explanations), complete)


def _odds_of(region: Region, variances: np.ndarray, log_odds: np.ndarray, prior_bias: float) -> Odds:
    """Under a normal prior alone, a dead meter would be explained as many smaller faults around it.

    So a fault that would have to be wild gets a second candidate of the size needed, at odds that fall with
    that size as Cauchy's tail does.
    """
    excess = np.abs(region.scores) / np.sqrt(variances)
    wild = np.flatnonzero((excess > WILD) & (np.abs(region.scores) > WILD * min(prior_bias, 2.0)))
    keys = np.append(np.arange(variances.size), wild)
    copied = region.part(keys) if wild.size else region
    return Odds(
        keys,
        copied.gram,
        copied.scores,
        np.append(variances, region.scores[wild] ** 2),
        np.append(log_odds, log_odds[wild] - np.log(10 * excess[wild])),
    )


def _fitted(region: Region, part: int, keys: tuple[int, ...], probability: float) -> Explanation:
    chosen = region.part(np.array(keys, dtype=np.int64))
    # The ridge leaves faults that repeat one another with a sigma that says so.
    covariance = np.linalg.inv(chosen.gram + 1e-9 * np.eye(len(keys)))
    sizes, sigmas = covariance @ chosen.scores, np.sqrt(np.abs(covariance.diagonal()))
    faults, sizes, sigmas = chosen.members, sizes / chosen.lengths, sigmas / chosen.lengths
    return Explanation(
        part, tuple(faults.tolist()), tuple(sizes.tolist()), tuple(sigmas.tolist()), probability
    )


def confirmed(engine: Engine, evidence: Evidence, beliefs: Beliefs) -> Beliefs:
    """Solve without the winner. A nonlinear model is weighed again there, where no fault bends it."""
    first, count = evidence.solution, evidence.open.size
    for again in (True, True, False):
        best = beliefs.best
        if not best:
            break
        try:
            clean = _solved_without(engine, first, best, beliefs.leaks)
        except SolveError:
            return dataclasses.replace(beliefs, confirmation=Confirmation(None, None))
        if again and best[-1] < count and not (first.model.equations.is_linear or is_large(first)):
            beliefs = _weighed_at(engine, evidence, clean, beliefs)
        if beliefs.best == best:
            return dataclasses.replace(beliefs, confirmation=Confirmation(clean.objective, clean.redundancy))
    return beliefs


def _solved_without(engine: Engine, first: Solution, faults: list[int], leaks: Leaks) -> Solution:
    count = first.snapshot.values.size
    snapshot = first.snapshot.without([fault for fault in faults if fault < count])
    if leaking := [fault - count for fault in faults if fault >= count]:
        opened = {first.model.equation_names[row] for row in leaks.shifts[:, leaking].indices}
        snapshot = dataclasses.replace(snapshot, off=snapshot.off | opened)
    return engine.solve(snapshot, first)


def _weighed_at(engine: Engine, evidence: Evidence, clean: Solution, beliefs: Beliefs) -> Beliefs:
    problem = evidence.solution.problem
    if (problem.on & ~clean.problem.on).any() and np.isnan(clean.reconciled[problem.used]).any():
        return beliefs
    x = clean.x.copy()
    model, left_out = clean.model, problem.used[np.isnan(clean.snapshot.values[problem.used])]
    known = left_out[np.isfinite(clean.reconciled[left_out])]
    x[model.sensor_columns[known]] = clean.values[model.sensor_entries[known]]  # stand-ins were switched off
    if not np.array_equal(x[~problem.free], evidence.solution.x[~problem.free]):
        return beliefs  # the model has changed its form, as when a stream turns out to be in another phase
    try:
        there = Evidence(engine.analyse(problem, dataclasses.replace(clean.point, x=x)), evidence.settings)
    except SolveError:
        return beliefs
    return beliefs_of(there, survey(there, 0.0, beliefs.leaks), beliefs.leaks, beliefs.odds)
