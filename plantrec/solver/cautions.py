"""Warnings where the linear sigmas of a solution should not be taken at face value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from plantrec.errors import listing

if TYPE_CHECKING:
    from plantrec.solver.solution import Solution

BENT = 0.5  # the relative change of a slope, within one sigma, from which the linearisation is in doubt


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
    """Estimates whose slopes change much over plausible states, as an assay's do when its flow could be near 0."""
    model, problem, linearisation = solution.model, solution.problem, solution.linearisation
    if model.equations.is_linear and model.quantities.is_linear:
        return []
    pattern, scales = model.equations.pattern, linearisation.scales
    slopes = linearisation.jacobian * scales.equations[pattern.rows]
    derived = model.quantities.pattern
    sigmas = np.nan_to_num(solution.sigmas[: model.size])[derived.columns]
    gradients = model.quantities.evaluate(solution.x)[1]
    bends = []
    with np.errstate(all="ignore"):
        for shift in linearisation.plausible_shifts().T:
            x = np.clip(solution.x + shift, problem.lower, problem.upper)
            change = problem.evaluate(x)[1] * scales.equations[pattern.rows] - slopes
            turn = model.quantities.evaluate(x)[1] - gradients
            variables = pattern.column_sums(change**2) / pattern.column_sums(slopes**2) * problem.unmeasured
            bends.append(
                np.append(
                    variables,
                    derived.row_sums((turn * sigmas) ** 2) / derived.row_sums((gradients * sigmas) ** 2),
                )
            )
        # The median of the size of a normal shift is 0.67 sigma.
        bent = (np.median(bends, axis=0) > (0.67 * BENT) ** 2) & (solution.sigmas > 0) & ~model.hidden
    results = model.plant.results
    names = [model.names[i] for i in np.flatnonzero(bent) if i < model.size or model.names[i] in results]
    return sorted(names, key=lambda name: name not in results)
