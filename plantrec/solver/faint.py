"""Directions that the readings see in theory, but so faintly that the arithmetic cannot follow them.

A product of many small gains passes every test of rank, and the KKT matrix then squares it. Counting such a
direction as unobservable keeps one corner from costing the whole plant its sigmas.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from plantrec.solver.kkt import Kkt
from plantrec.solver.problem import Problem
from plantrec.solver.scaling import Scales
from plantrec.solver.structure import Structure

DAMPING = 1e-13
FAINT = 1e11  # a scaled variance
MOVED = 1e-12  # what a variable must follow a faint direction by, to be lost with it


def without_faint_directions(
    problem: Problem, scales: Scales, jacobian: np.ndarray, structure: Structure
) -> Structure:
    """The structure with one more loose variable in each faint corner. Raises Singular."""
    model, pattern = problem.model, problem.model.equations.pattern
    scaled, estimated = jacobian * scales.of_entries(problem), problem.free & ~structure.loose
    kkt = Kkt(problem, scales, scaled, estimated, structure.independent, None, (DAMPING, 0.0))
    pushes = np.random.default_rng(0).normal(size=(model.size, 3))
    sizes = np.abs(kkt.solve(pushes)).max(axis=1) * problem.unmeasured
    faint = np.flatnonzero(sizes > FAINT)
    faint = faint[np.argsort(-sizes[faint])]
    corners = pattern.groups((sizes > 0)[pattern.columns] & problem.on[pattern.rows])
    pins = faint[np.unique(corners[faint], return_index=True)[1]]

    push = np.zeros(model.size)
    push[pins] = 1.0
    kkt = Kkt(problem, scales, scaled, estimated & (push == 0), structure.independent, None, (DAMPING, 0.0))
    misses = pattern.row_sums(scaled * push[pattern.columns])
    follow = push + kkt.solve(np.append(np.zeros(model.size), -misses), refine=True)[: model.size]
    follow *= problem.unmeasured & (np.abs(follow) > MOVED)
    return dataclasses.replace(
        structure,
        loose=structure.loose | (push != 0),
        drift=structure.drift + follow * scales.variables,
        redundancy=structure.redundancy + pins.size,
    )
