"""The nodal test: how far each balance is from closing on the raw readings, in its own sigmas.

Balances that share an unmeasured stream are added up until it drops out. Then neighbours are added in pairs
(Ragot's aggregated nodes): a fault in the stream between them leaves both open and their sum closed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from plantrec.solver.solution import Solution
from plantrec.studies.faults.raw_state import RawState, raw_state
from plantrec.studies.faults.rows import flow_balances, flow_columns, flow_unit, is_written, units_by_row

CANCELLED = 1e-9  # of the terms that went into a sum
SHARED = 4  # a term in more equations than this is no stream between two nodes


@dataclass(frozen=True)
class Balances:
    """Parallel arrays. The figures are NaN for a balance that holds something unmeasured."""

    equations: list[tuple[str, ...]]  # those that were added up
    nodes: list[tuple[str, ...]]
    kinds: list[str | None]  # "mass", "energy" or a component
    units: list[str | None]
    imbalances: np.ndarray  # in - out, or left - right of the first equation
    sigmas: np.ndarray
    reconciled: np.ndarray  # the imbalance that is left
    sensors: sparse.csr_array  # which sensors each rests on

    @property
    def z(self) -> np.ndarray:
        return self.imbalances / np.where(self.sigmas > 0, self.sigmas, np.nan)


class _Rows:
    """The model's equations, and a total mass balance for each unit that has only its components'."""

    def __init__(self, solution: Solution, raw: RawState) -> None:
        self._model = model = solution.model
        equations = list(model.plant.builder.equations.values())
        totals, self._totals = _mass_totals(solution)
        self.names = model.equation_names + [f"{node}.mass" for node in totals]
        self.nodes = [equation.node for equation in equations] + totals
        self.kinds = [equation.balance for equation in equations] + ["mass"] * len(totals)
        used = solution.problem.on & ~raw.spent & ~np.array([e.hidden for e in equations], dtype=bool)
        used[[*model.slacks.values(), *model.stand_in_rows]] = False
        self.used = np.append(used, np.ones(len(totals), dtype=bool))
        self.listed = np.array([kind is not None for kind in self.kinds], dtype=bool)
        self.listed[: used.size] |= is_written(model)

        units, (mass, factor) = units_by_row(model, flow_balances(model)), flow_unit(model)
        molar = np.array([unit == "mol/s" for unit in model.units[: model.size]], dtype=bool)
        by_moles = model.equations.pattern.row_sums(molar[model.equations.pattern.columns]) > 0
        self.factors = np.ones(self.used.size)
        for row, kind in enumerate(self.kinds):
            if kind == "energy":
                units[row], self.factors[row] = "kW", 1e-3
            elif kind:
                units[row], self.factors[row] = (
                    ("mol/s", 1.0) if kind != "mass" and by_moles[row] else (mass, factor)
                )
        self.units = units

    def at(self, x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        system = self._model.equations
        with np.errstate(all="ignore"):
            values, entries = system.evaluate(x)
        jacobian = sparse.csr_array(sparse.vstack([system.pattern.matrix(entries), self._totals]))
        return np.append(values, self._totals @ x), jacobian


def _mass_totals(solution: Solution) -> tuple[list[str], sparse.csr_array]:
    model = solution.model
    builder = model.plant.builder
    kinds = {(equation.node, equation.balance) for equation in builder.equations.values() if equation.balance}
    nodes = [n for n, kind in builder.nodes.items() if (n, "mass") not in kinds and kind != "tank"]
    place = {node: k for k, node in enumerate(nodes)}
    entries = [
        (place[node], columns[0], sign)
        for link in builder.links
        if (columns := flow_columns(model, link))
        for node, sign in ((link.target, 1), (link.source, -1))
        if node in place
    ]
    rows, columns_, signs = np.array(entries, dtype=np.int64).reshape(-1, 3).T
    totals = sparse.csr_array((1.0 * signs, (rows, columns_)), (len(nodes), model.size))
    # Only where the model does conserve mass over the unit's streams.
    kept = np.flatnonzero(np.abs(totals @ solution.x) < 1e-6 * (abs(totals) @ np.abs(solution.x)))
    return [nodes[k] for k in kept], totals[kept]


def balances_of(first: Solution, final: Solution) -> Balances:
    raw, problem = raw_state(first), first.problem
    rows = _Rows(first, raw)
    sums, testable = _sums(first, raw, rows)
    values, jacobian = rows.at(raw.x)
    gradient = _cleaned(sums @ jacobian @ raw.gradient, abs(sums) @ abs(jacobian) @ abs(raw.gradient))
    variances = gradient.power(2) @ problem.sigmas**2
    for members, covariance in problem.blocks:
        part = gradient[:, members]
        variances += part.multiply(part @ sparse.csr_array(covariance - np.diag(covariance.diagonal()))).sum(
            axis=1
        )
    heads = sums.indices[sums.indptr[:-1]]
    imbalances, factors = sums @ values, rows.factors[heads]
    factors_if_known = np.where(testable & np.isfinite(imbalances + variances), factors, np.nan)
    after = np.where(final.problem.on[np.minimum(heads, final.problem.on.size - 1)], 1.0, np.nan)
    touched = sparse.coo_array(gradient[:, : problem.used.size])
    known = np.isfinite(factors_if_known)[touched.row]
    starts, members_ = sums.indptr.tolist(), sums.indices.tolist()
    parts = [members_[start:end] for start, end in zip(starts, starts[1:], strict=False)]
    return Balances(
        [tuple(map(rows.names.__getitem__, part)) for part in parts],
        [tuple(filter(None, map(rows.nodes.__getitem__, part))) for part in parts],
        [rows.kinds[head] for head in heads.tolist()],
        [rows.units.get(head) for head in heads.tolist()],
        imbalances * factors_if_known,
        np.sqrt(np.maximum(variances, 0.0)) * factors_if_known,
        sums @ rows.at(final.x)[0] * factors * after,
        sparse.csr_array(
            (np.ones(known.sum(), dtype=bool), (touched.row[known], problem.used[touched.col[known]])),
            (heads.size, first.snapshot.values.size),
        ),
    )


def _sums(solution: Solution, raw: RawState, rows: _Rows) -> tuple[sparse.csr_array, np.ndarray]:
    """The balances as signed sums of rows, and which of them hold nothing unknown."""
    # Away from any coincidence, such as two equal assays or a flow of zero.
    scales, count = solution.linearisation.scales.variables, rows.used.size
    jacobian = rows.at(solution.x + 1e-3 * scales * (1.5 + solution.model.noise))[1]
    jacobian.data[~np.isfinite(jacobian.data)] = 1.0
    blind = jacobian @ sparse.diags_array(1.0 * raw.unknown)

    def clear(sums: sparse.csr_array) -> np.ndarray:
        return np.diff(_cleaned(sums @ blind, abs(sums) @ abs(blind)).indptr) == 0

    single = sparse.csr_array(sparse.eye_array(count))
    alone = clear(single) & rows.used
    shown = np.flatnonzero(alone | (rows.used & rows.listed))
    first, second, signs, columns = _shared_terms(jacobian, rows, solution.problem.free)
    merged = _merged(count, *(part[raw.unknown[columns]] for part in (first, second, signs)))
    merged = merged[np.flatnonzero(clear(merged))]

    nodes = sparse.csr_array(sparse.vstack([single[np.flatnonzero(alone)], merged]))
    node_of, sign_of = np.full(count, -1), np.zeros(count)
    node_of[nodes.indices], sign_of[nodes.indices] = sparse.coo_array(nodes).row, nodes.data
    pairs, signs = (
        np.sort([node_of[first], node_of[second]], axis=0),
        signs * sign_of[first] * sign_of[second],
    )
    apart = np.flatnonzero((pairs[0] >= 0) & (pairs[0] != pairs[1]))
    apart = apart[np.unique(pairs[0, apart] * count + pairs[1, apart], return_index=True)[1]]
    neighbours = nodes[pairs[0, apart]] + sparse.diags_array(signs[apart]) @ nodes[pairs[1, apart]]
    sums = sparse.csr_array(sparse.vstack([single[shown], merged, neighbours]))
    sums.sort_indices()
    sums.data *= np.repeat(sums.data[sums.indptr[:-1]], np.diff(sums.indptr))
    return sums, np.append(alone[shown], np.ones(sums.shape[0] - shown.size, dtype=bool))


def _shared_terms(jacobian: sparse.csr_array, rows: _Rows, free: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pairs of rows with a term in common, the sign that cancels it when they are added, and its variable."""
    entries = sparse.coo_array(jacobian)
    kept = (rows.used & rows.listed)[entries.row] & free[entries.col] & (entries.data != 0)
    row, column, value = entries.row[kept], entries.col[kept], entries.data[kept]
    codes = {kind: code for code, kind in enumerate(dict.fromkeys(rows.kinds))}
    kind = np.array([codes[kind] for kind in rows.kinds], dtype=np.int64)[row]
    order = np.lexsort((np.abs(value), kind, column))
    row, column, value, kind = row[order], column[order], value[order], kind[order]
    fresh = (np.diff(column, prepend=-1) != 0) | (np.diff(kind, prepend=-1) != 0)
    run = np.cumsum(fresh | (np.abs(np.diff(np.abs(value), prepend=0.0)) > CANCELLED * np.abs(value)))
    short = np.bincount(run)[run] <= SHARED
    starts = [np.flatnonzero((run[:-gap] == run[gap:]) & short[gap:]) for gap in range(1, SHARED)]
    i, j = np.concatenate(starts), np.concatenate([start + gap for gap, start in enumerate(starts, 1)])
    return row[i], row[j], -np.sign(value[i] * value[j]), column[i]


def _merged(count: int, first: np.ndarray, second: np.ndarray, signs: np.ndarray) -> sparse.csr_array:
    """The signed sum of each connected set of rows. The graph holds each row twice, once with each sign."""
    other = second + count * (signs < 0)
    ends = np.append(first, first + count), np.append(other, (other + count) % (2 * count))
    graph = sparse.csr_array((np.ones(2 * first.size), ends), (2 * count, 2 * count))
    plus, minus = csgraph.connected_components(graph, directed=False)[1].reshape(2, count)
    rows = np.union1d(first, second)
    rows = rows[plus[rows] != minus[rows]]
    sets, labels = np.unique(np.minimum(plus, minus)[rows], return_inverse=True)
    return sparse.csr_array((np.where(plus < minus, 1.0, -1.0)[rows], (labels, rows)), (sets.size, count))


def _cleaned(total: sparse.sparray, terms: sparse.sparray) -> sparse.csr_array:
    """Without the entries that are only what rounding left of terms that cancel."""
    total = sparse.csr_array(total)
    cleaned = sparse.csr_array(total.multiply((abs(total) - CANCELLED * terms) > 0))
    cleaned.eliminate_zeros()
    return cleaned
