"""Hampel's redescending estimator, by reweighted least squares.

Such an objective has many minima, and least squares is a poor start because it smears a fault over the
healthy sensors. So the start is the solution without the most probable set of faults. No pass can then
raise the objective.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from plantrec.errors import SolveError
from plantrec.solver.engine import Engine
from plantrec.studies.faults.evidence import Evidence, is_large
from plantrec.studies.faults.handling import Outcome, Step, failure, refitted, sensors_of, step_of, widened
from plantrec.studies.faults.serial import Suspect

KNOTS = (2 / 3, 1.0, 5 / 3)  # in test limits: full weight up to the first, and none beyond the last
PASSES, PASSES_IF_LARGE = 60, 6
STEADY = 1e-3  # the change of a weight
LEAST = 1e-3  # a smaller weight is none


def hampel_weights(errors: np.ndarray, limit: float) -> np.ndarray:
    """psi(e) / e, for errors in sigmas."""
    a, b, c = (knot * limit for knot in KNOTS)
    size = np.maximum(np.abs(errors), a)
    return a / size * np.clip((c - size) / (c - b), 0.0, 1.0)


def robust(engine: Engine, evidence: Evidence, suspects: Sequence[Suspect]) -> Outcome:
    first = solution = evidence.solution
    # The estimator would blame whichever member of a group has the widest sigma. So a suspect group is
    # relaxed instead, and no group is reweighted.
    groups = [suspect for suspect in suspects if len(suspect.sensors) > 1]
    base = widened(first.snapshot, groups, evidence.settings.prior_bias)
    moving = evidence.open & (np.bincount(evidence.leaders)[evidence.leaders] == 1)
    moving[sensors_of(groups)] = False
    weights = np.ones(moving.size)
    weights[sensors_of(suspect for suspect in suspects if len(suspect.sensors) == 1)] = 0.0
    steps: list[Step] = []
    notes: tuple[str, ...] = ()
    changed, passes = sensors_of(suspects), PASSES_IF_LARGE if is_large(first) else PASSES
    for _ in range(passes):
        sigmas = base.sigmas / np.sqrt(np.where(weights > 0, weights, 1.0))
        snapshot = dataclasses.replace(base, sigmas=sigmas).without(np.flatnonzero(weights == 0))
        try:
            after = engine.solve(snapshot, solution)
        except SolveError as error:
            notes = (failure(first, "reweight", changed, error),)
            break
        steps.append(step_of("reweight", changed, solution, after))
        solution = after
        with np.errstate(all="ignore"):
            new = hampel_weights((base.values - solution.reconciled) / base.sigmas, evidence.limit)
        new = np.where(moving & np.isfinite(new), new * (new >= LEAST), weights)
        changed, weights = np.flatnonzero(np.abs(new - weights) > STEADY).tolist(), new
        if not changed:
            break
    else:
        notes = (f"The robust weights had not settled when the search was cut short after {passes} solves.",)
    return Outcome(solution, refitted(suspects, first, solution), tuple(steps), notes)
