"""Warnings where the linear sigmas of a solution should not be taken at face value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from plantrec.errors import listing
from plantrec.solver.structure import noisy_jacobian, open_directions

if TYPE_CHECKING:
    from plantrec.solver.solution import Solution

BENT = 0.5  # the second-order error, in sigmas, from which the linearisation is in doubt
UNDEFINED = 0.2  # likewise, the share of plausible states at which an equation has no value


def cautions(solution: Solution) -> list[str]:
    model, messages = solution.model, []
    if not solution.point.exact:
        messages.append(
            "The solution is at a kink or a singular point of the equations, so its sigmas and classes may "
            "mislead. Check them with --monte-carlo."
        )
    elif solution.point.adrift:
        messages.append(
            "The best fit lies at a singular point, or ever further out along a direction that the readings barely "
            "see, so the search stopped short of it. Give bounds to the unmeasured variables with the largest sigmas."
        )
    if bent := _bent(solution):
        messages.append(
            f"The sigma of {listing(bent)} may mislead: within the uncertainty of the plant's state, the "
            "equations behind it are far from linear. Check with --monte-carlo."
        )
    if solution.point.exact and (hidden := _hidden_by_chance(solution)):
        messages.append(
            f"{listing(hidden)}: unobservable only because a flow happens to be zero, or two values equal. The sigmas "
            "nearby take that as exact, and may be too small. If it is, state it with a sigma of 0 or an equation."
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
    states, pattern = (solution.x[:, None] + shifts).T, model.equations.pattern
    with np.errstate(all="ignore"):
        # A shift keeps to the tangent plane, so what the equations miss by is of second order.
        misses = np.array([solution.problem.evaluate(x)[0] for x in states]).T
        corrections = linearisation.correction(np.where(np.isfinite(misses), misses, 0.0))
        derived = np.array([model.quantities.evaluate(x)[0] for x in states]).T
        derived += gradients @ (corrections - shifts) - solution.values[model.size :, None]
        errors = np.vstack([corrections, derived])
        undefined = np.mean(~np.isfinite(errors), axis=1) > UNDEFINED
        edge = np.mean(~np.isfinite(misses), axis=1) > UNDEFINED
        undefined[: model.size] = (pattern.column_sums(edge[pattern.rows]) > 0) & solution.problem.unmeasured
        errors = np.sqrt(np.mean(np.where(np.isfinite(errors), errors, 0.0) ** 2, axis=1))
        scales = linearisation.scales.variables
        rounding = 1e-6 * np.append(scales, abs(gradients) @ scales) + 1e-12 * np.abs(solution.values)
        bent = (errors > BENT * solution.sigmas + rounding) | (undefined & (solution.sigmas > 0))
    names = (model.names[i] for i in np.flatnonzero(bent & ~model.hidden))
    return sorted(names, key=lambda name: name not in model.plant.results)


def _hidden_by_chance(solution: Solution) -> list[str]:
    """Variables that are unobservable here, but not at plausible states nearby."""
    model, problem, linearisation = solution.model, solution.problem, solution.linearisation
    system, structure, scales = model.equations, linearisation.structure, linearisation.scales
    blind = structure.unobservable & ~model.hidden[: model.size]
    if not (blind[system.pattern.columns] & problem.on[system.pattern.rows] & system.nonlinear_entries).any():
        return []
    with np.errstate(all="ignore"):
        # The step is so small that its second order, which leaves the equations, stays below the tolerance.
        drift = structure.drift.real / np.nanmax(np.abs(structure.drift.real) / scales.variables)
        nearby = solution.x + 1e-4 * (linearisation.plausible_shifts()[:, 0] + drift)
        entries = noisy_jacobian(system, nearby, model.noise) * scales.of_entries(problem)
        _, drift = open_directions(system.pattern, entries, problem.on, structure.unobservable, model, 1e-8)
    return [model.names[i] for i in np.flatnonzero(blind & (drift == 0))]
