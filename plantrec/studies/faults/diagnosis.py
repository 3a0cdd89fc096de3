"""One reconciliation with its gross errors. What the final solution does not need is worked out on demand."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.solver.engine import Engine, engine_of
from plantrec.solver.solution import Solution
from plantrec.studies.faults import handling
from plantrec.studies.faults.balances import Balances, balances_of
from plantrec.studies.faults.detection import Exposure, detectable_biases, exposures
from plantrec.studies.faults.evidence import Evidence, is_large, limit_for
from plantrec.studies.faults.explanations import Beliefs, beliefs_of, confirmed, prior_odds
from plantrec.studies.faults.handling import Outcome, Step
from plantrec.studies.faults.leaks import NO_LEAKS, Leaks, leaks_of
from plantrec.studies.faults.matching import Match, matches
from plantrec.studies.faults.regions import Survey, survey
from plantrec.studies.faults.robust import robust
from plantrec.studies.faults.serial import Suspect

CONFIRMED = 5000  # above this many variables, the confirming solve is made only on request
PATIENCE = 10.0, 0.01  # seconds for a solve that only checks, and more for each variable
CUT_SHORT = "So many sensors fail their test that the search for suspects was cut short."


class Diagnosis:
    """`first` has every reading as given. `solution` is what the chosen method makes of them."""

    def __init__(self, engine: Engine, first: Solution, settings: GrossErrorSpec) -> None:
        self._engine, self.first, self.settings = engine, first, settings
        self.solution = first if settings.method == "report" else self._outcome.solution

    @functools.cached_property
    def states(self) -> tuple[str, ...]:
        """By sensor: used, missing, eliminated or relaxed."""
        given, final = self.first.snapshot, self.solution.snapshot
        codes = np.where(
            np.isnan(final.values), 2 - np.isnan(given.values), 3 * (final.sigmas > given.sigmas)
        )
        return tuple(map(("used", "missing", "eliminated", "relaxed").__getitem__, codes.tolist()))

    @property
    def suspects(self) -> tuple[Suspect, ...]:
        return self._outcome.suspects

    @property
    def steps(self) -> tuple[Step, ...]:
        return self._outcome.steps

    @property
    def notes(self) -> tuple[str, ...]:
        return self._outcome.notes

    @functools.cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.first, self.settings)

    @functools.cached_property
    def beliefs(self) -> Beliefs:
        evidence, confirm = self.evidence, self.settings.confirm
        odds = prior_odds(evidence, len(self._linearised))
        beliefs = beliefs_of(evidence, self._survey, self._leaks, odds)
        if confirm is False or (confirm is None and self.first.model.size > CONFIRMED):
            return beliefs
        return confirmed(self._checker, evidence, beliefs)

    @functools.cached_property
    def balances(self) -> Balances:
        return balances_of(self.first, self.solution)

    @functools.cached_property
    def balance_limit(self) -> float:
        return limit_for(int(np.isfinite(self.balances.z).sum()), self.settings)

    @functools.cached_property
    def matches(self) -> list[Match]:
        return matches(self.balances, self.balance_limit, self.evidence.trusted)

    @functools.cached_property
    def detectable(self) -> np.ndarray:
        """By sensor, in the final solution."""
        return detectable_biases(self.solution, self.evidence.limit, self.settings.power)

    @functools.cached_property
    def exposures(self) -> dict[str, Exposure]:
        return exposures(self.solution, self.detectable)

    @functools.cached_property
    def _outcome(self) -> Outcome:
        evidence, method = self.evidence, self.settings.method
        if not evidence.alarming:
            return Outcome(self.first)
        if method == "report":
            return self._reported()
        if method == "robust":
            return robust(self._engine, evidence, self._likeliest() or self._linearised)
        eliminated = handling.eliminate(self._engine, evidence)
        return eliminated if method == "eliminate" else handling.relax(self._engine, evidence, eliminated)

    @property
    def _checker(self) -> Engine:
        """For solves that change no result. One with no answer must not hold the report up for minutes."""
        engine = self._engine
        limit = min(engine.settings.time_limit, PATIENCE[0] + PATIENCE[1] * engine.model.size)
        return engine_of(engine.plant, dataclasses.replace(engine.settings, time_limit=limit))

    def _likeliest(self) -> list[Suspect]:
        """The most probable faults as groups, unless a leak is among them: no weight can stand for that."""
        faults = self.beliefs.best_or_equal
        if not faults or faults[-1] >= self.evidence.open.size:
            return []
        parts = self._survey.suspects(self.evidence.limit, np.array(faults))
        return [suspect for part in parts for suspect in part]

    def _reported(self) -> Outcome:
        """A large fault bends the linearisation, so a nonlinear model's suspects come from full solves."""
        first = self.first
        if not (first.model.equations.is_linear or is_large(first)):
            trial = handling.eliminate(self._checker, self.evidence)
            if not trial.notes:
                return Outcome(first, trial.suspects)
        return Outcome(first, self._linearised, notes=() if self._survey.complete else (CUT_SHORT,))

    @functools.cached_property
    def _linearised(self) -> tuple[Suspect, ...]:
        if not self.evidence.alarming:
            return ()
        return tuple(suspect for part in self._survey.suspects(self.evidence.limit) for suspect in part)

    @functools.cached_property
    def _floor(self) -> float:
        """Below this score a sensor is neither a suspect nor likely enough to compete with its neighbours."""
        evidence = self.evidence
        return min(evidence.limit, float(np.sqrt(2 * np.log(2 / prior_odds(evidence, 0)))))

    @functools.cached_property
    def _leaks(self) -> Leaks:
        quiet = is_large(self.first) and self.evidence.largest <= self._floor
        return NO_LEAKS if quiet or self.settings.leak_odds == 0 else leaks_of(self.first)

    @functools.cached_property
    def _survey(self) -> Survey:
        return survey(self.evidence, self._floor, self._leaks)
