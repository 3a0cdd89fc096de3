"""The plant as the raw readings give it, before any balance is used."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.solver.compiled import CompiledModel
from plantrec.solver.solution import Solution
from plantrec.studies.faults.rows import is_written

WAVES = 30  # definitions that rest on definitions
NEWTON = 12


@dataclass(frozen=True)
class RawState:
    x: np.ndarray  # the reconciled value stands in for a variable that the readings do not give
    unknown: np.ndarray  # those variables
    gradient: sparse.csr_array  # of x, by observation
    spent: np.ndarray  # equations that gave a variable, and so test nothing


def raw_state(solution: Solution) -> RawState:
    """Measured variables take their readings. Definitions, such as h from T and P, give others in turn."""
    problem, model = solution.problem, solution.model
    system, pattern = model.equations, model.equations.pattern
    unknown = problem.unmeasured.copy()
    x = np.where(unknown, solution.x, problem.known)
    count = problem.columns.size
    scales = np.append(model.sensor_scales[problem.used], np.ones(count - problem.used.size))
    weights = (
        scales / (problem.sigmas * problem.precision[problem.columns]) ** 2 * problem.free[problem.columns]
    )
    gradient = sparse.csr_array((weights, (problem.columns, np.arange(count))), (model.size, count))
    defining, spent = _definitions(model) & problem.on, np.zeros(system.count, dtype=bool)
    for _ in range(WAVES):
        ready = defining & (pattern.row_sums(unknown[pattern.columns]) == 1)
        places = np.flatnonzero(ready[pattern.rows] & unknown[pattern.columns])
        if not places.size:
            break
        places = places[np.unique(pattern.columns[places], return_index=True)[1]]
        defining[pattern.rows[places]] = False
        x, places, entries = _solved(solution, x, places)
        rows, columns = pattern.rows[places], pattern.columns[places]
        spread = sparse.csr_array((-1 / entries[places], (columns, rows)), (model.size, system.count))
        jacobian = pattern.matrix(np.where(np.isfinite(entries), entries, 0.0))
        gradient = sparse.csr_array(gradient + spread @ jacobian @ gradient)
        unknown[columns], spent[rows] = False, True
    return RawState(x, unknown, gradient, spent)


def _definitions(model: CompiledModel) -> np.ndarray:
    """A flowsheet's equations other than its balances, and written formulas with a name alone on the left."""
    system, equations = model.equations, list(model.plant.builder.equations.values())
    written = is_written(model)
    found = ~written & np.array([equation.balance is None for equation in equations], dtype=bool)
    for row in np.flatnonzero(written & (system.pattern.row_sums(system.nonlinear_entries) > 0)).tolist():
        found[row] = model.plant.builder.name_of(equations[row].constraint.expr.args[0]) is not None
    found[list(model.slacks.values())] = False
    return found


def _solved(
    solution: Solution, x: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve each entry's equation for its variable. Gives x, the entries that worked, and the Jacobian."""
    system, x = solution.model.equations, x.copy()
    rows, columns = system.pattern.rows[places], system.pattern.columns[places]
    sizes = solution.linearisation.scales.variables[columns]
    with np.errstate(all="ignore"):
        for _ in range(NEWTON):
            values, entries = system.evaluate(x)
            steps = values[rows] / entries[places]
            settled = np.abs(steps) <= 1e-8 * sizes + 1e-12 * np.abs(x[columns])
            moving = np.isfinite(steps) & ~settled
            if not moving.any():
                break
            x[columns[moving]] -= steps[moving]
    x[columns[~settled]] = solution.x[columns[~settled]]
    return x, places[settled], entries
