"""Warnings where the linear sigmas of a solution should not be taken at face value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from plantrec.errors import listing

if TYPE_CHECKING:
    from plantrec.solver.solution import Solution

BENT = 0.5  # the second-order error, in sigmas, from which the linearisation is in doubt


def cautions(solution: Solution) -> list[str]:
    model, messages = solution.model, []
    if not solution.point.exact:
        messages.append(
            "The solution is at a kink or a singular point of the equations, so its sigmas and classes may "
            "mislead. Check them with --monte-carlo."
        )
    elif bent := _bent(solution):
        messages.append(
            f"The sigma of {listing(bent)} may mislead: within the uncertainty of the plant's state, the "
            "equations behind it are far from linear. Check with --monte-carlo."
        )
    tight = [
        row for column, row in model.slacks.items() if solution.at_bound[column] and solution.problem.on[row]
    ]
    if tight:
        names = listing(f'"{model.equation_names[row]}"' for row in tight)
        messages.append(
            f"At the limit: {names}. An inequality holds for the values, but does not narrow the sigmas."
        )
    return messages


def _bent(solution: Solution) -> list[str]:
    """Estimates whose second-order error rivals their sigma, as an assay's does when its flow could be near 0."""
    model, linearisation = solution.model, solution.linearisation
    if model.equations.is_linear and model.quantities.is_linear:
        return []
    shifts, gradients = (
        linearisation.plausible_shifts(),
        solution.gradients(np.arange(model.size, len(model.names))),
    )
    states = (solution.x[:, None] + shifts).T
    with np.errstate(all="ignore"):
        # A shift keeps to the tangent plane, so what the equations miss by is of second order.
        misses = np.array([solution.problem.evaluate(x)[0] for x in states]).T
        corrections = linearisation.correction(np.where(np.isfinite(misses), misses, 0.0))
        derived = np.array([model.quantities.evaluate(x)[0] for x in states]).T
        derived += gradients @ (corrections - shifts) - solution.values[model.size :, None]
        errors = np.sqrt(np.mean(np.vstack([corrections, derived]) ** 2, axis=1))
        bent = (errors > BENT * solution.sigmas) & (solution.sigmas > 0) & ~model.hidden
    return sorted(
        (model.names[i] for i in np.flatnonzero(bent)), key=lambda name: name not in model.plant.results
    )
