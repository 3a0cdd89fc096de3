"""Bounds for many linear periods at once.

With G the gains of independent errors, holding some variables at their bounds moves the estimate by G u for
the shortest u that does so, and adds |u|^2 to the objective. The worst violation is held first, then the
next. The result is the optimum if it is feasible and every held variable presses on its bound.
"""

from __future__ import annotations

import numpy as np

MOST = 4  # variables held in one period
SNAP = 1e-9  # in sigmas
DEPENDENT = 1e-8
FARTHEST = 1e4  # in sigmas: a longer move would magnify the rounding of the gains


def within_bounds(
    x: np.ndarray, gains: np.ndarray, lower: np.ndarray, upper: np.ndarray, holdable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states, and what the bounds add to each objective. A period that is not settled keeps its `x`."""
    result, added = x.copy(), np.zeros(len(x))
    rows = np.flatnonzero((((x < lower) | (x > upper)) & holdable).any(axis=1))
    start, gains = x[rows], gains[rows]
    sigmas = np.sqrt((gains**2).sum(axis=2))
    holdable, sigmas = holdable[rows] & (sigmas > 0), np.where(sigmas > 0, sigmas, 1.0)
    each = np.arange(rows.size)[:, None]
    state, held, edges = start, np.zeros((rows.size, 0), np.int64), np.zeros((rows.size, 0))
    pending = holdable.any(axis=1)
    for count in range(1, MOST + 1):
        if not pending.any():
            break
        worst = np.argmax(
            np.where(holdable, np.maximum(lower - state, state - upper) / sigmas, -np.inf), axis=1
        )
        held = np.column_stack([held, worst])
        edges = np.column_stack([edges, np.clip(state, lower, upper)[each[:, 0], worst]])
        directions = gains[each, held] / sigmas[each, held, None]
        correlations = directions @ directions.mT
        pending &= np.linalg.det(correlations) > DEPENDENT
        distances = (edges - start[each, held]) / sigmas[each, held]
        pending &= (np.abs(distances) < FARTHEST).all(axis=1)
        solvable = np.where(pending[:, None, None], correlations, np.eye(count))
        forces = np.linalg.solve(solvable, distances[..., None])
        state = start + (gains @ (directions.mT @ forces))[..., 0]
        for edge in (lower, upper):
            state = np.where(np.abs(state - edge) < SNAP * sigmas, edge, state)
        feasible = ~(((state < lower) | (state > upper)) & holdable).any(axis=1)
        pressing = (np.where(edges == lower[held], 1, -1) * forces[..., 0] > 0).all(axis=1)
        settled = pending & feasible & pressing
        result[rows[settled]] = state[settled]
        added[rows[settled]] = (forces[..., 0] * distances).sum(axis=1)[settled]
        pending &= ~feasible
    return result, added
