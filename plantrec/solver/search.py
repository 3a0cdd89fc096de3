"""Finding the solution from a cold start: Ipopt, with ever more patient attempts."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Sequence

import numpy as np

from plantrec.errors import SolveError
from plantrec.solver import diagnosis
from plantrec.solver.collapse import collapsed, pins_against_collapse
from plantrec.solver.newton import Point, refine, settle
from plantrec.solver.nlp import Backend, Nlp, nlp_from
from plantrec.solver.problem import Problem
from plantrec.solver.start import start_values, undefined_rows
from plantrec.solver.statistics import chi2_limit
from plantrec.solver.structure import TOLERANCE, independent_rows, noisy_jacobian

STARTS = 4
CHEAP = 3000  # up to this many variables, a poor fit is tried again from another start
ROUNDS = 3
LEGS, LEG = 5, 40  # restarts of a large problem, and the iterations between them
PINS = 5  # collapsed groups that are tried one by one, if they cannot all be revived together
FEASIBLE = 1e-5  # in sigmas
SAME_FIT = 1e-2  # objectives this close are equally good


class Search:
    def __init__(self, problem: Problem, backend: Backend, time_limit: float) -> None:
        self._problem = problem
        self._backend = backend
        self._time_limit = time_limit
        self._deadline = time.monotonic() + time_limit
        self._status = ""

    def run(self) -> Point:
        problem = self._problem
        linear = problem.model.equations.is_linear
        first = start_values(problem)
        diagnosis.require_defined(problem, first)
        found: list[Point] = []
        for attempt in range(1 if linear else STARTS):
            if found and time.monotonic() > self._deadline:
                break
            start = start_values(problem, attempt) if attempt else first
            if not undefined_rows(problem, start).any() and (point := self._from(start)):
                found.append(point)
                if len(found) == 2 or point.x.size > CHEAP or not self._doubtful(point):
                    break
        if (best := self._best(found)) is None:
            raise diagnosis.failure(problem, first, self._backend, self._status)
        return self._revived(best, first)

    def _revived(self, point: Point, start: np.ndarray) -> Point:
        """Where unmetered flows have collapsed to zero, hold one of each group open and solve again."""
        problem = self._problem
        pins = pins_against_collapse(problem, start, point.x)
        for group in [pins, *np.split(pins, pins.size)[:PINS]][pins.size == 1 :] if pins.size else []:
            gone, sizes = collapsed(problem, start, point.x), np.abs(start[group])
            if not gone[group].all():
                continue
            held = Search(problem.holding(group, sizes), self._backend, self._time_limit)
            held._deadline = self._deadline
            x = np.clip(np.where(gone, np.abs(start), point.x), held._problem.lower, held._problem.upper)
            found = held._constrained(x, generic=True)
            free = refine(problem, found) if found else None
            # If a flow stays put once it is let go, holding it cost nothing: it is unobservable. If another
            # must run backwards to make up for it, the branch is really shut.
            if (
                free
                and np.allclose(free.x[group], sizes, rtol=0.5, atol=0)
                and (free.x > -1e-6 * np.abs(start))[gone].all()
            ):
                point = free
        return point

    def _doubtful(self, point: Point) -> bool:
        """A poor fit may be a local minimum, if some start values had to be made up."""
        problem = self._problem
        if point.adrift or not point.exact:
            return True
        if problem.model.equations.is_linear or not (problem.unmeasured & np.isnan(problem.guesses)).any():
            return False
        redundancy = max(1, problem.on.sum() - problem.unmeasured.sum())
        return problem.objective(point.x) > chi2_limit(int(redundancy), 0.9)

    def _from(self, start: np.ndarray) -> Point | None:
        problem, point = self._problem, self._constrained(start, generic=True)
        if point is None or not (point.exact or start.size > CHEAP):
            point = self._best([point, self._penalised(start)])
        if point is None or point.exact:
            return point
        # Near a singular point, the last digits of the equations can cost much of the fit.
        settled = settle(problem, point)
        return settled if settled and problem.objective(settled.x) < problem.objective(point.x) + 1 else point

    def _penalised(self, x: np.ndarray) -> Point | None:
        """A penalty on the equations copes with any dependence among them, and with a start far from them."""
        problem = self._problem
        for penalty in (1.0, 1e3, 1e6):
            soft, _ = self._solve(nlp_from(problem, x, penalty))
            x = x if undefined_rows(problem, soft.x).any() else soft.x
        return refine(problem, soft) or self._constrained(x, generic=False)

    def _constrained(self, x: np.ndarray, generic: bool) -> Point | None:
        """A weakly observable variable may have far to go, and each round moves its anchor along."""
        problem, feasible = self._problem, None
        for round_ in range(ROUNDS):
            nlp = self._without_dependent_rows(nlp_from(problem, x), generic and round_ == 0)
            nlp, point, converged = self._in_legs(nlp)
            if not converged or undefined_rows(problem, point.x).any():
                break
            x, exact = point.x, refine(problem, point)
            if not np.abs(problem.evaluate(x)[0] * nlp.scales.equations).max(initial=0) < FEASIBLE:
                return exact or feasible
            # Newton's method finds saddles as readily as minima, and a saddle lies higher.
            if exact and problem.objective(exact.x) < problem.objective(x) * (1 + 1e-6) + SAME_FIT:
                return exact
            if feasible and x.size > CHEAP:
                return point
            feasible = point
        return feasible

    def _in_legs(self, nlp: Nlp) -> tuple[Nlp, Point, bool]:
        """In a large plant a few hard corners stall all the rest. A restart, with scales taken there, frees them."""
        problem = nlp.problem
        for _ in range(LEGS if nlp.start.size > CHEAP and not problem.model.equations.is_linear else 0):
            point, converged = self._solve(dataclasses.replace(nlp, iterations=LEG))
            if converged:
                return nlp, point, True
            if undefined_rows(problem, point.x).any():
                break
            nlp = dataclasses.replace(nlp_from(problem, point.x), rows=nlp.rows)
        return nlp, *self._solve(nlp)

    def _best(self, points: Sequence[Point | None]) -> Point | None:
        """The first, unless a later one is clearly better."""
        best, least = None, np.inf
        for point in filter(None, points):
            if (
                fit := self._problem.objective(point.x) + 2 * SAME_FIT * (point.adrift or not point.exact)
            ) < least:
                best, least = point, fit * (1 - 1e-9) - SAME_FIT
        return best

    def _solve(self, nlp: Nlp) -> tuple[Point, bool]:
        if time.monotonic() > self._deadline:
            raise SolveError(
                f"No solution within the time limit of {self._time_limit:g} s. Raise it with --time-limit, "
                "or give guesses and bounds to the unmeasured variables."
            )
        outcome = self._backend.solve(nlp)
        self._status = self._status or ("" if outcome.converged else outcome.status)
        return outcome.point, outcome.converged

    def _without_dependent_rows(self, nlp: Nlp, generic: bool) -> Nlp:
        """Ipopt needs independent equations. All of them are checked again at the end."""
        problem, x = nlp.problem, nlp.start
        if generic:
            moved = np.clip(
                x + 0.1 * nlp.scales.variables * problem.model.noise[::-1], problem.lower, problem.upper
            )
            x = x if undefined_rows(problem, moved).any() else moved
        with np.errstate(invalid="ignore"):
            entries = noisy_jacobian(problem.model.equations, x, problem.model.noise) * nlp.scales.of_entries(
                problem
            )
        return dataclasses.replace(
            nlp, rows=independent_rows(problem, entries, problem.free, TOLERANCE if generic else 1e-6)
        )
