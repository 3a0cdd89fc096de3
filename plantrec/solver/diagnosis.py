"""Why there is no solution, in the user's names."""

from __future__ import annotations

import numpy as np

from plantrec.errors import SolveError, listing
from plantrec.solver.nlp import Backend, nlp_from
from plantrec.solver.problem import Problem
from plantrec.solver.start import undefined_rows

SHARE = 0.02  # of the largest violation, from which an equation or a bound is named


def require_defined(problem: Problem, x: np.ndarray) -> None:
    if (rows := np.flatnonzero(undefined_rows(problem, x))).size:
        raise SolveError(
            f"No solution: {_equations(problem, rows)} cannot be evaluated at the readings or anywhere near them. "
            "Look for a division by zero, or a root or logarithm of a number that is not positive."
        )


def failure(problem: Problem, start: np.ndarray, backend: Backend, status: str) -> SolveError:
    """Find the state that breaks the equations least. Those still broken, and the bounds they press on, conflict."""
    model, x = problem.model, start
    for _ in range(2):
        nlp = nlp_from(problem, x, penalty=1.0, weight=1e-12)
        found = backend.solve(nlp).point.x
        x = x if undefined_rows(problem, found).any() else found
    values = problem.evaluate(x)[0] * nlp.scales.equations
    worst = np.abs(values).max(initial=0.0)
    if worst < 1e-4:
        return SolveError(
            f"No solution was found{f' (the solver reports: {status})' if status else ''}, although the equations "
            "and bounds can all hold. Look for readings that are far off or in the wrong unit, and give guesses "
            "or bounds to the unmeasured variables."
        )
    pattern = model.equations.pattern
    force = np.nan_to_num(
        model.equations.evaluate(x)[1] * (values * nlp.scales.equations)[pattern.rows], posinf=0, neginf=0
    )
    # A row matters if it is broken, or if it balances a broken one on some variable.
    strongest = np.zeros(x.size)
    np.maximum.at(strongest, pattern.columns, np.abs(force))
    broken = np.abs(values) > SHARE * worst
    for _ in range(20):
        touched = pattern.column_sums(broken[pattern.rows] & (force != 0)) > 0
        balances = (
            touched[pattern.columns]
            & problem.free[pattern.columns]
            & (np.abs(force) > 0.2 * strongest[pattern.columns])
        )
        broken |= pattern.row_sums(balances) > 0
    pressed = touched & (np.abs(pattern.column_sums(force)) > SHARE * strongest)
    limits = [
        text
        for j in np.flatnonzero(pressed).tolist()
        if (text := _limit(problem, x, j, nlp.scales.variables[j]))
    ]
    rows = np.flatnonzero(broken)
    claim = "cannot hold" if model.equations.is_linear else "could not be made to hold"
    together = f" with {listing(limits, most=12)}" if limits else " together" if rows.size > 1 else ""
    advice = "Correct or remove one of these." if rows.size + len(limits) > 1 else "Correct it."
    if not model.equations.is_linear:
        advice += " If they are right, give guesses to their unmeasured variables."
    return SolveError(f"No solution: {_equations(problem, rows)} {claim}{together}. {advice}")


def _equations(problem: Problem, rows: np.ndarray) -> str:
    names = [f'"{problem.model.equation_names[row]}"' for row in rows]
    return f"the equation{'s' if len(names) > 1 else ''} {listing(names, most=12)}"


def _limit(problem: Problem, x: np.ndarray, column: int, scale: float) -> str:
    model, name = problem.model, problem.model.names[column]
    if column in model.slacks:
        return ""
    if not problem.free[column]:
        exact = (
            (model.sensor_columns == column)
            & (problem.snapshot.sigmas == 0)
            & np.isfinite(problem.snapshot.values)
        )
        for i in np.flatnonzero(exact):
            return f"the exact reading {model.plant.tags[i]} = {problem.snapshot.values[i]:g} (sigma 0)"
        return f"the fixed value {name} = {x[column]:g}"
    for sign, bound in ((">=", problem.lower[column]), ("<=", problem.upper[column])):
        if abs(x[column] - bound) < 1e-3 * scale:
            return f"the bound {name} {sign} {bound:g}"
    return ""
