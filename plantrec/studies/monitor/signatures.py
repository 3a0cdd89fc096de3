"""Han's Table 3, derived from the model: which residuals each fault disturbs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.solver.solution import Solution
from plantrec.studies.monitor.faults import Faults
from plantrec.studies.monitor.residuals import Matrix, Reduction

PARALLEL = 1e-6  # signatures that differ by less are the same


@dataclass(frozen=True)
class IsolationTable:
    residuals: tuple[str, ...]
    signatures: dict[str, tuple[str, ...]]  # a sensor's tag or a leak -> the residuals that it disturbs
    together: tuple[tuple[str, ...], ...]  # faults that no residual tells apart


def isolation_table(solution: Solution) -> IsolationTable | None:
    """For a running plant: with every inventory known from the period before. None at a singular point."""
    faults, given = Faults(solution.model), solution.snapshot
    observations = np.append(given.values, solution.x[faults.previous])
    read = np.isfinite(observations)
    free = solution.problem.free.copy()
    free[faults.variables[read]] |= np.isnan(solution.model.fixed[faults.variables[read]])
    found = Reduction(faults, solution, read, solution.problem.on, free).residuals(solution.x, observations)
    if found is None:
        return None
    columns = np.r_[np.flatnonzero(read[: faults.sensors]), faults.observations : len(faults.names)]
    signatures = zip(columns.tolist(), _columns(found.effects, columns), strict=True)
    groups = (group for group in alike(found.effects, columns) if len(group) > 1)
    return IsolationTable(
        tuple(found.names),
        {faults.names[c]: tuple(found.names[row] for row in rows.tolist()) for c, (rows, _) in signatures},
        tuple(tuple(faults.names[c] for c in group) for group in groups),
    )


def alike(effects: Matrix, columns: np.ndarray) -> list[list[int]]:
    """The faults that disturb anything, in groups that disturb the same residuals in the same proportions."""
    by_rows: dict[bytes, list[tuple[np.ndarray, list[int]]]] = {}
    for column, (rows, entries) in zip(columns.tolist(), _columns(effects, columns), strict=True):
        if rows.size:
            shape, groups = entries / entries[0], by_rows.setdefault(rows.tobytes(), [])
            same = (group for other, group in groups if (abs(shape - other) <= PARALLEL * abs(other)).all())
            if group := next(same, None):
                group.append(column)
            else:
                groups.append((shape, [column]))
    return sorted(group for groups in by_rows.values() for _, group in groups)


def _columns(effects: Matrix, columns: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and the entries that are not zero, of each of these columns."""
    if isinstance(effects, np.ndarray):
        return [(rows := np.flatnonzero(entries), entries[rows]) for entries in effects.T[columns]]
    chosen = sparse.csc_array(effects)[:, columns]
    chosen.eliminate_zeros()
    chosen.sort_indices()
    spans = map(slice, chosen.indptr.tolist(), chosen.indptr[1:].tolist())
    return [(chosen.indices[span], chosen.data[span]) for span in spans]
