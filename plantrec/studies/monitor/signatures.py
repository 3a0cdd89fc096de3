"""Han's Table 3, derived from the model: which residuals each fault disturbs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.solver.solution import Solution
from plantrec.studies.monitor.residuals import Faults, Matrix, Reduction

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
    effects = sparse.csc_array(found.effects)
    effects.eliminate_zeros()
    effects.sort_indices()
    rows, starts = effects.indices.tolist(), effects.indptr.tolist()
    return IsolationTable(
        tuple(found.names),
        {
            faults.names[c]: tuple(found.names[row] for row in rows[starts[c] : starts[c + 1]])
            for c in columns.tolist()
        },
        tuple(tuple(faults.names[c] for c in group) for group in alike(effects, columns) if len(group) > 1),
    )


def alike(effects: Matrix, columns: np.ndarray) -> list[list[int]]:
    """The faults that disturb anything, in groups that disturb the same residuals in the same proportions."""
    effects = sparse.csc_array(effects, copy=True)
    effects.eliminate_zeros()
    effects.sort_indices()
    by_rows: dict[bytes, list[tuple[np.ndarray, list[int]]]] = {}
    for column in columns.tolist():
        span = slice(effects.indptr[column], effects.indptr[column + 1])
        if span.stop > span.start:
            shape = effects.data[span] / effects.data[span.start]
            groups = by_rows.setdefault(effects.indices[span].tobytes(), [])
            same = next(
                (group for other, group in groups if (abs(shape - other) <= PARALLEL * abs(other)).all()),
                None,
            )
            if same is None:
                groups.append((shape, [column]))
            else:
                same.append(column)
    return sorted(group for groups in by_rows.values() for _, group in groups)
