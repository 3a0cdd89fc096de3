"""A linear network's redundancy and deduction equations, by Gaussian elimination of what is not measured."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from plantrec.solver.solution import Solution

ONE = -1  # the column of the constant term
CANCELLED = 1e-10  # of the terms that went into a sum
WORK = 200_000, 40  # additions allowed in all, and more for each entry of the equations

Terms = dict[int, float]  # by column


@dataclass(frozen=True)
class Network:
    redundancies: list[Terms]  # each adds up to zero
    deductions: dict[int, Terms]  # an unmeasured variable, from measured ones
    linear: bool  # False if nonlinear equations were left out
    complete: bool


class _TooLong(Exception):
    """The equations grew beyond what anyone would read."""


class _Rows:
    def __init__(self, rows: dict[int, Terms]) -> None:
        self.rows = rows
        self.work = WORK[0] + WORK[1] * sum(map(len, rows.values()))

    def substitute(self, terms: Terms, column: int, value: Terms) -> None:
        self.work -= len(value)
        if self.work < 0:
            raise _TooLong
        factor = terms.pop(column)
        for j, coefficient in value.items():
            change = factor * coefficient
            terms[j] = terms.get(j, 0.0) + change
            if abs(terms[j]) <= CANCELLED * abs(change):
                del terms[j]

    def eliminate(self, columns: set[int]) -> dict[int, Terms]:
        """Solve for each column in turn, the rarest first, and take the row that gave it out of `rows`."""
        rows, solved = self.rows, {}
        holders: dict[int, set[int]] = {j: set() for j in columns}
        for i, terms in rows.items():
            for j in columns.intersection(terms):
                holders[j].add(i)
        queue = sorted((len(found), j) for j, found in holders.items())
        while queue:
            _, j = heapq.heappop(queue)
            found = [i for i in holders.pop(j, ()) if j in rows.get(i, ())]
            if not found:
                continue
            least = 0.01 * max(abs(rows[i][j]) for i in found)
            pivot = min((i for i in found if abs(rows[i][j]) >= least), key=lambda i: (len(rows[i]), i))
            terms = rows.pop(pivot)
            solved[j] = value = {k: -coefficient / terms[j] for k, coefficient in terms.items() if k != j}
            found.remove(pivot)
            for i in found:
                self.substitute(rows[i], j, value)
            for k in value.keys() & holders.keys():
                holders[k].update(found)
                holders[k].discard(pivot)
                heapq.heappush(queue, (len(holders[k]), k))
        return solved


def network_of(solution: Solution) -> Network:
    """Fixed variables and exact readings keep their names, like measured ones."""
    model, problem = solution.model, solution.problem
    system, pattern = model.equations, model.equations.pattern
    curved = pattern.row_sums(system.nonlinear_entries) > 0
    taken = problem.on.copy()
    taken[list(model.slacks.values())] = False
    linear, taken = not (taken & curved).any(), taken & ~curved
    with np.errstate(all="ignore"):
        constants, entries = system.evaluate(np.zeros(model.size))
    rows = {i: {ONE: float(constants[i])} if constants[i] else {} for i in np.flatnonzero(taken).tolist()}
    kept = taken[pattern.rows] & (entries != 0)
    for i, j, entry in zip(
        *(part[kept].tolist() for part in (pattern.rows, pattern.columns, entries)), strict=True
    ):
        rows[i][j] = entry
    unmeasured, measured = (
        set(np.flatnonzero(m).tolist()) for m in (problem.unmeasured, problem.free & ~problem.unmeasured)
    )
    table, redundancies, deductions, complete = _Rows(rows), [], {}, True
    try:
        solved = table.eliminate(unmeasured)
        # An equation that the others imply vanishes when they are eliminated in turn.
        reduced = {i: dict(terms) for i, terms in rows.items()}
        table.eliminate(measured)
        redundancies = [terms for i, terms in reduced.items() if i not in rows]
        for j, value in reversed(solved.items()):
            for k in [k for k in value if k in solved]:
                table.substitute(value, k, solved[k])
            if unmeasured.isdisjoint(value) and not model.hidden[j]:
                deductions[j] = value
    except _TooLong:
        complete = False
    return Network(redundancies, dict(sorted(deductions.items())), linear, complete)
