"""Acting on the suspects: leave them out, or widen their sigmas."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from plantrec.errors import SolveError, listing
from plantrec.solver.engine import Engine
from plantrec.solver.snapshot import Snapshot
from plantrec.solver.solution import Solution
from plantrec.studies.faults.evidence import Evidence
from plantrec.studies.faults.regions import survey
from plantrec.studies.faults.serial import TIE, Suspect

ONE_BY_ONE = 12, 300  # with more suspects or more readings than these, one solve serves many suspects
SOLVES = 20
ECHO = 0.25  # in a nonlinear model, a score below this share of a neighbour's may be only curvature


@dataclass(frozen=True)
class Step:
    """One full solve, and what was changed for it."""

    action: str  # "eliminate", "relax" or "reweight"
    sensors: tuple[int, ...]
    objective: float
    redundancy: int
    unobservable: tuple[int, ...]  # the entries that this step lost


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    suspects: tuple[Suspect, ...] = ()
    steps: tuple[Step, ...] = ()
    notes: tuple[str, ...] = ()  # what was cut short, or failed


def step_of(action: str, sensors: Iterable[int], before: Solution, after: Solution) -> Step:
    lost = np.flatnonzero(np.isnan(after.values) & ~np.isnan(before.values) & ~after.model.hidden)
    return Step(action, tuple(sensors), after.objective, after.redundancy, tuple(lost.tolist()))


def sensors_of(suspects: Iterable[Suspect]) -> list[int]:
    return list(dict.fromkeys(sensor for suspect in suspects for sensor in suspect.sensors))


def failure(solution: Solution, action: str, sensors: Iterable[int], error: SolveError) -> str:
    tags = listing(solution.model.plant.tags[sensor] for sensor in sensors)
    return f"The solve that was to {action} {tags} failed, so that step was not taken. {error}"


def eliminate(engine: Engine, first: Evidence) -> Outcome:
    """Leave out the worst group and solve again, until every sensor passes at the first run's limit."""
    evidence, solution = first, first.solution
    suspects: list[Suspect] = []
    steps: list[Step] = []
    notes: list[str] = []
    while evidence.largest > first.limit:
        if len(steps) == SOLVES:
            notes.append(
                f"Elimination was cut short after {SOLVES} solves, and some sensors still fail their test."
            )
            break
        if not (worst := _next(evidence, first.limit, len(suspects))):
            break
        try:
            after = engine.solve(solution.snapshot.without(sensors_of(worst)), solution)
        except SolveError as error:
            notes.append(failure(solution, "eliminate", sensors_of(worst), error))
            suspects += worst
            break
        suspects += worst
        steps.append(step_of("eliminate", sensors_of(worst), solution, after))
        solution, evidence = after, Evidence(after, first.settings)
    return Outcome(solution, refitted(suspects, first.solution, solution), tuple(steps), tuple(notes))


def _next(evidence: Evidence, limit: float, done: int) -> list[Suspect]:
    found = survey(evidence, limit).suspects(limit)
    if done + sum(map(len, found)) <= ONE_BY_ONE[0] and evidence.solution.problem.used.size <= ONE_BY_ONE[1]:
        return [s for part in found for s in part if math.isclose(abs(s.z), abs(part[0].z), rel_tol=TIE)]
    echo = 0.0 if evidence.solution.model.equations.is_linear else ECHO
    return [s for part in found for s in part if abs(s.z) >= echo * abs(part[0].z)]


def refitted(suspects: Iterable[Suspect], first: Solution, clean: Solution) -> tuple[Suspect, ...]:
    """Where a sensor was left out and the others tell its value, the bias needs no linearisation."""
    given, problem = first.snapshot, first.problem
    usable = np.isnan(clean.snapshot.values) & np.isfinite(clean.reconciled)
    for members, _ in problem.blocks:  # a correlated sensor's own noise is partly known from its partners
        usable[problem.used[members[members < problem.used.size]]] = False
    found = []
    for suspect in suspects:
        if len(suspect.sensors) == 1 and usable[i := suspect.sensors[0]]:
            bias, sigma = (
                given.values[i] - clean.reconciled[i],
                np.hypot(given.sigmas[i], clean.reconciled_sigmas[i]),
            )
            suspect = dataclasses.replace(suspect, biases=(float(bias),), sigmas=(float(sigma),))
        found.append(suspect)
    return tuple(found)


def widened(snapshot: Snapshot, suspects: Iterable[Suspect], prior_bias: float) -> Snapshot:
    """Add to each sensor's variance its squared bias, times the chance that it is the one in its group."""
    sigmas = snapshot.sigmas.copy()
    for suspect in suspects:
        sensors, biases = list(suspect.sensors), np.array(suspect.biases)
        sizes = np.maximum(np.abs(biases) / snapshot.sigmas[sensors] / prior_bias, 1e-9)
        # The prior density of the bias that each would need, with the tail that the posterior gives it.
        chances = sizes * np.exp(-(sizes**2) / 2) + np.exp(-0.5) / 10 * np.minimum(sizes, 1 / sizes)
        sigmas[sensors] = np.hypot(sigmas[sensors], biases * np.sqrt(chances / chances.sum()))
    return dataclasses.replace(snapshot, sigmas=sigmas)


def relax(engine: Engine, evidence: Evidence, found: Outcome) -> Outcome:
    """Keep the suspects that elimination found, with sigmas that cover their biases."""
    first, sensors = evidence.solution, sensors_of(found.suspects)
    if not sensors:
        return Outcome(first, notes=found.notes)
    try:
        solution = engine.solve(widened(first.snapshot, found.suspects, evidence.settings.prior_bias), first)
    except SolveError as error:
        return Outcome(first, found.suspects, (), (failure(first, "relax", sensors, error),))
    return Outcome(solution, found.suspects, (step_of("relax", sensors, first, solution),), found.notes)
