"""Unobservable corners of the plant: what is in them, what is known of them, and which meters would settle them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.solver.solution import Solution

SUMS = 20  # corners for which a known sum is looked up


@dataclass(frozen=True)
class KnownSum:
    signs: tuple[int, ...]  # one for each name of the corner
    value: float
    sigma: float


@dataclass(frozen=True)
class BlindSpot:
    names: tuple[str, ...]
    meters: tuple[str, ...]  # a smallest set that settles it; if that is one meter, any of `names` will do
    known: KnownSum | None


def blind_spots(solution: Solution) -> list[BlindSpot]:
    model, structure = solution.model, solution.linearisation.structure
    pattern, blind = model.equations.pattern, structure.unobservable
    ties = blind[pattern.columns] & (solution.linearisation.jacobian != 0)
    # An inequality ties nothing.
    labels = pattern.groups(ties & ~np.isin(pattern.rows, list(model.slacks.values())))
    corners: dict[int, list[int]] = {}
    for column in np.flatnonzero(blind & ~model.hidden[: model.size]).tolist():
        corners.setdefault(labels[column], []).append(column)
    return [
        BlindSpot(
            tuple(model.names[j] for j in members),
            tuple(model.names[j] for j in members if structure.loose[j]),
            _known_sum(solution, members) if 1 < len(members) <= 4 and number < SUMS else None,
        )
        for number, members in enumerate(corners.values())
    ]


def _known_sum(solution: Solution, members: list[int]) -> KnownSum | None:
    """From an equation in which the corner's variables, and no other unobservable one, are simply added."""
    system, linearisation = solution.model.equations, solution.linearisation
    pattern = system.pattern
    blind = linearisation.structure.unobservable[pattern.columns]
    for row in pattern.rows[pattern.columns == members[0]]:
        entries = np.flatnonzero(blind & (pattern.rows == row))
        weights = linearisation.jacobian[entries]
        simple = (
            not system.nonlinear_entries[entries].any()
            and weights[0] != 0
            and np.allclose(np.abs(weights), abs(weights[0]), atol=0)
        )
        if simple and pattern.columns[entries].tolist() == members:
            signs = np.sign(weights / weights[0])
            gradient = sparse.csr_array((signs, members, [0, len(members)]), (1, system.size))
            sigma = float(np.sqrt(linearisation.variances_of(gradient)[0]))
            return KnownSum(tuple(signs.astype(int).tolist()), float(signs @ solution.x[members]), sigma)
    return None
