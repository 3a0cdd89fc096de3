"""A leak at a unit, as a shift of its balances. What is lost has the make-up of the unit's outflow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.solver.solution import Solution
from plantrec.studies.faults.rows import flow_balances, flow_unit, is_written, outlet_columns, units_by_row


@dataclass(frozen=True)
class Leaks:
    names: tuple[str, ...]  # of the unit, or of a written balance
    units: tuple[str | None, ...]
    at_units: int  # the first so many are at a flowsheet's units
    rows: np.ndarray  # a balance that each lies in
    shifts: sparse.csc_array  # a column a leak: what one unit of it leaves open in each equation


NO_LEAKS = Leaks((), (), 0, np.zeros(0, dtype=np.int64), sparse.csc_array((0, 0)))


def leaks_of(solution: Solution) -> Leaks:
    model = solution.model
    jacobian = sparse.csr_array(model.equations.pattern.matrix(model.equations.evaluate(solution.x)[1]))
    jacobian.data[~np.isfinite(jacobian.data)] = 0.0
    jacobian = sparse.csr_array(sparse.diags_array(1.0 * solution.problem.on) @ jacobian)
    unit, scale = flow_unit(model)
    names, at_units = _at_units(solution, jacobian)
    rows, written = _written(solution, jacobian)
    shifts = sparse.csc_array(sparse.hstack([at_units / scale, written]))
    shifts.eliminate_zeros()
    kept = np.flatnonzero(_possible(solution, shifts) & (np.diff(shifts.indptr) > 0))
    count, shifts = len(names), shifts[:, kept]
    shared = units_by_row(model, np.isin(np.arange(model.equations.count), rows))
    units = [unit] * count + [shared[row] for row in rows.tolist()]
    names += [model.equation_names[row] for row in rows.tolist()]
    return Leaks(
        tuple(names[k] for k in kept), tuple(units[k] for k in kept), int(np.sum(kept < count)),
        shifts.indices[shifts.indptr[:-1]].astype(np.int64), shifts,
    )  # fmt: skip


def _at_units(solution: Solution, jacobian: sparse.csr_array) -> tuple[list[str], sparse.csc_array]:
    model, x = solution.model, solution.x
    balances: dict[str, list[tuple[int, str]]] = {}
    for row, equation in enumerate(model.plant.builder.equations.values()):
        if equation.node and equation.balance:
            balances.setdefault(equation.node, []).append((row, equation.balance))
    names: list[str] = []
    entries: list[tuple[int, int, float]] = []
    for node, outlets in outlet_columns(model).items():
        terms = {}
        for row, _ in balances.get(node, ()):
            span = slice(jacobian.indptr[row], jacobian.indptr[row + 1])
            terms[row] = dict(zip(jacobian.indices[span].tolist(), jacobian.data[span].tolist(), strict=True))
        # Outlets that share a material balance are one side of the unit. An exchanger has two.
        sides: list[set[str]] = []
        for row in (row for row, kind in balances.get(node, ()) if kind != "energy"):
            if side := {name for name, columns in outlets.items() if terms[row].keys() & set(columns)}:
                joined = side.union(*(other for other in sides if other & side))
                sides = [*(other for other in sides if not other & side), joined]
        for side in sides:
            if (flow := sum(x[outlets[name][0]] for name in sorted(side))) > 0:
                columns = [j for name in sorted(side) for j in outlets[name]]
                entries += [
                    (row, len(names), -sum(term.get(j, 0.0) * x[j] for j in columns) / flow)
                    for row, term in terms.items()
                ]
                names.append(node if len(sides) == 1 else f"{node} ({min(side)} side)")
    table = np.array(entries).reshape(-1, 3)
    places = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64)
    return names, sparse.csc_array((table[:, 2], places), (jacobian.shape[0], len(names)))


def _written(solution: Solution, jacobian: sparse.csr_array) -> tuple[np.ndarray, sparse.csc_array]:
    """A written flow balance opens together with the nonlinear balances that hold all of its flows."""
    model, system = solution.model, solution.model.equations
    rows = np.flatnonzero(flow_balances(model) & solution.problem.on)
    flows = jacobian[rows]
    own = sparse.csc_array((np.ones(rows.size), (rows, np.arange(rows.size))), (system.count, rows.size))
    carriers = is_written(model) & (system.pattern.row_sums(system.nonlinear_entries) > 0)
    shared = sparse.coo_array(sparse.diags_array(1.0 * carriers) @ (1.0 * (jacobian != 0)) @ abs(flows).T)
    whole = shared.data == np.diff(flows.indptr)[shared.col]
    carried = sparse.csc_array((np.ones(whole.sum()), (shared.row[whole], shared.col[whole])), own.shape)
    out = (1.0 * (flows < 0)) @ sparse.diags_array(solution.x)
    totals = out.sum(axis=1)
    shares = sparse.diags_array(np.divide(-1, totals, out=np.zeros(rows.size), where=totals != 0)) @ out
    return rows, sparse.csc_array(own + carried.multiply(jacobian @ shares.T))


def _possible(solution: Solution, shifts: sparse.csc_array) -> np.ndarray:
    """Where equations repeat one another, as round a closed loop, the others may rule a leak out."""
    linearisation, problem = solution.linearisation, solution.problem
    repeated = problem.on & ~linearisation.structure.independent
    if not repeated.any():
        return np.ones(shifts.shape[1], dtype=bool)
    scales, pattern = linearisation.scales, problem.model.equations.pattern
    weights = repeated * np.random.default_rng(0).uniform(1, 2, repeated.size)
    right = pattern.column_sums(linearisation.jacobian * scales.of_entries(problem) * weights[pattern.rows])
    # These weights add the scaled equations up to nothing, so they must do the same to a leak.
    weights -= linearisation.kkt.solve(np.append(right, np.zeros(weights.size)), refine=True)[right.size :]
    return np.abs(shifts.T @ (weights * scales.equations)) <= 1e-6 * (abs(shifts).T @ scales.equations)
