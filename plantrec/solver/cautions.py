"""Warnings where the linear sigmas of a solution should not be taken at face value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from plantrec.errors import listing
from plantrec.solver.structure import noisy_jacobian, open_directions

if TYPE_CHECKING:
    from plantrec.solver.solution import Solution

BENT = 0.5  # the second-order error, in sigmas, from which the linearisation is in doubt
NEAR_ZERO = 3.0  # sigmas
UNDEFINED = 0.2  # the share of plausible states at which an equation may have no value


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
    if bent := [model.names[i] for i in np.flatnonzero(solution.in_doubt)]:
        bent.sort(key=lambda name: name not in model.plant.results)
        messages.append(
            f"The sigma of {listing(bent)} may mislead: within the uncertainty of the plant's state, the "
            "equations behind it are far from linear. Check with --monte-carlo."
        )
    if backwards := [model.names[i] for i in np.flatnonzero(_negative_factors(solution))]:
        messages.append(
            f"{listing(backwards)}: clearly negative, although no reading is. If that cannot be, set lower = 0, "
            "or the balances may be met by a false state."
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


def sigmas_in_doubt(solution: Solution) -> np.ndarray:
    """By entry. The doubt of a flow that could be zero, or is negative, passes to what is unmeasured beside it."""
    model, system = solution.model, solution.model.equations
    if system.is_linear and model.quantities.is_linear:
        return np.zeros(solution.values.size, dtype=bool)
    doubt, pattern = _bent(solution), system.pattern
    values, sigmas = solution.values[: model.size], solution.sigmas[: model.size]
    unmeasured = solution.problem.unmeasured & (sigmas > 0)
    shaky = (unmeasured & doubt[: model.size] & (np.abs(values) < NEAR_ZERO * sigmas)) | _negative_factors(
        solution
    )
    totals = pattern.row_sums(system.nonlinear_entries) == 0
    shaky &= (
        pattern.column_sums(totals[pattern.rows]) > 0
    )  # a flow, unlike an assay, also stands in a plain sum
    if shaky.any() and system.is_mostly_products:
        rows = pattern.row_sums(shaky[pattern.columns] & system.nonlinear_entries) > 0
        beside = (
            pattern.column_sums((rows & solution.problem.on)[pattern.rows] & system.nonlinear_entries) > 0
        )
        doubt[: model.size] |= beside & unmeasured
    return doubt & ~model.hidden


def _negative_factors(solution: Solution) -> np.ndarray:
    """By variable: unmeasured flows and assays below zero, in a plant where all that is known is positive."""
    model, problem, system = solution.model, solution.problem, solution.model.equations
    below = solution.values[: model.size] < -NEAR_ZERO * solution.sigmas[: model.size]
    below &= problem.unmeasured & np.isinf(problem.lower) & (problem.upper > 0) & ~(problem.guesses < 0)
    below &= ~model.hidden[: model.size]
    if not below.any() or (problem.known < 0).any() or not system.is_mostly_products:
        return np.zeros(model.size, dtype=bool)
    balances = system.pattern.row_sums(system.nonlinear_entries) >= 6  # three products, unlike a duty's F*dT
    return below & (system.pattern.column_sums(system.nonlinear_entries & balances[system.pattern.rows]) > 0)


def _bent(solution: Solution) -> np.ndarray:
    """Estimates whose second-order error rivals their sigma, as an assay's does when its flow could be near 0."""
    model, linearisation = solution.model, solution.linearisation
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
        return (errors > BENT * solution.sigmas + rounding) | (undefined & (solution.sigmas > 0))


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
