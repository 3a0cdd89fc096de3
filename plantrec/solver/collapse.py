"""Unmetered flows that the least-squares fit has switched off.

Where no meter sets the size of a group of flows, making them all zero satisfies their component balances
whatever the assays read. That is the best fit, and it is false: the size is unobservable, and the assays
must still be reconciled.
"""

from __future__ import annotations

import numpy as np

from plantrec.solver.problem import Problem
from plantrec.solver.structure import TOLERANCE, noisy_jacobian, open_directions

SHRUNK = 1e-5


def collapsed(problem: Problem, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    if problem.model.equations.is_linear:
        return np.zeros(after.size, dtype=bool)
    return problem.unmeasured & (np.abs(after) < SHRUNK * np.abs(before))


def pins_against_collapse(problem: Problem, start: np.ndarray, x: np.ndarray) -> np.ndarray:
    """One variable from each collapsed group that the total balances leave free to flow."""
    system, gone = problem.model.equations, collapsed(problem, start, x)
    if gone.sum() < 2:
        return np.zeros(0, dtype=np.int64)
    pattern = system.pattern
    totals = problem.on & (pattern.row_sums(gone[pattern.columns] & system.nonlinear_entries) == 0)
    entries = noisy_jacobian(system, start, problem.model.noise)
    moving = open_directions(pattern, entries, totals, gone, problem.model, TOLERANCE)[1] != 0
    labels = pattern.groups(moving[pattern.columns] & problem.on[pattern.rows])
    columns = np.flatnonzero(moving)
    columns = columns[np.argsort(-np.abs(start[columns]))]
    _, first, sizes = np.unique(labels[columns], return_index=True, return_counts=True)
    return columns[first[sizes > 1]]
