"""A multifrontal factorisation of a symmetric indefinite matrix, and the diagonal of its inverse.

Variables are eliminated in blocks, each a dense problem for LAPACK. A pivot that would amplify rounding
is delayed to the parent block, so no regularisation is needed. The diagonal of the inverse follows from
Takahashi's recurrence, which walks the same blocks back and never leaves them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

BLOCK = 40  # variables eliminated together
GROWTH = 1e3  # the largest multiplier allowed
SINGULAR = 1e-14


@dataclass(slots=True)
class _Front:
    pivots: np.ndarray
    rest: np.ndarray  # sorted; all of them are in the parent's front
    inverse: np.ndarray  # of the pivot block A
    multipliers: np.ndarray  # A^-1 B, where B joins the pivots to the rest
    parent: int


class Fronts:
    def __init__(self, matrix: sparse.csc_array, block_size: int = BLOCK) -> None:
        self._order, ends = _blocks(matrix, block_size)
        lower = sparse.csc_array(sparse.tril(matrix[self._order][:, self._order]))
        waiting: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        self._fronts: list[_Front] = []
        start = 0
        for block, end in enumerate(ends.tolist()):
            indices, front = _assemble(lower, start, end, waiting.pop(block, []))
            ready = int(np.searchsorted(indices, end))
            chosen, others, inverse, multipliers = _pivot_block(front, ready)
            parent = int(np.searchsorted(ends, indices[ready], side="right")) if ready < indices.size else -1
            if parent >= 0:
                coupling = front[others]
                update = coupling[:, others] - coupling[:, chosen] @ multipliers
                waiting.setdefault(parent, []).append((indices[others], update))
            self._fronts.append(_Front(indices[chosen], indices[others], inverse, multipliers, parent))
            start = end

    def solve(self, right: np.ndarray) -> np.ndarray:
        work = right[self._order]
        for front in self._fronts:
            part = work[front.pivots]
            if part.any():
                work[front.rest] -= front.multipliers.T @ part
                work[front.pivots] = front.inverse @ part
        for front in reversed(self._fronts):
            work[front.pivots] -= front.multipliers @ work[front.rest]
        solution = np.empty_like(work)
        solution[self._order] = work
        return solution

    def inverse_diagonal(self) -> np.ndarray:
        diagonal = np.empty(self._order.size)
        for block, _, inner in self._walk():
            diagonal[self._order[self._fronts[block].pivots]] = inner.diagonal()
        return diagonal

    def quadratic_forms(self, right: sparse.csr_array, ends: np.ndarray) -> list[np.ndarray]:
        """B' A^-1 B for each run of columns.

        The forward solve stops where its paths meet, and the inverse there finishes it.
        """
        columns = sparse.csc_array(right[self._order])
        home = np.empty(self._order.size, dtype=np.int64)
        for block, front in enumerate(self._fronts):
            home[front.pivots] = block
        place = np.empty_like(home)
        forms = []
        unfinished: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        for start, end in itertools.pairwise([0, *ends.tolist()]):
            span = slice(columns.indptr[start], columns.indptr[end])
            rows, at = np.unique(columns.indices[span], return_inverse=True)
            dense = np.zeros((rows.size, end - start))
            dense[at, np.repeat(np.arange(end - start), np.diff(columns.indptr[start : end + 1]))] = (
                columns.data[span]
            )
            waiting = {b: [(rows[home[rows] == b], dense[home[rows] == b])] for b in set(home[rows].tolist())}
            form = np.zeros((end - start, end - start))
            forms.append(form)
            while waiting:
                block = min(waiting)
                front, count = self._fronts[block], self._fronts[block].pivots.size
                place[front.pivots], place[front.rest] = np.arange(count), count + np.arange(front.rest.size)
                work = np.zeros((count + front.rest.size, end - start))
                for indices, values in waiting.pop(block):
                    work[place[indices]] += values
                form += work[:count].T @ (front.inverse @ work[:count])
                rest = work[count:] - front.multipliers.T @ work[:count]
                if not waiting:
                    unfinished.setdefault(block, []).append((form, rest))
                elif front.parent >= 0:
                    waiting.setdefault(front.parent, []).append((front.rest, rest))
        for block, outer, _ in self._walk():
            for form, rest in unfinished.get(block, ()):
                form += rest.T @ (outer @ rest)
        return forms

    def _walk(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """From the roots down: each block, with the inverse on its front's rest and on its pivots."""
        children: dict[int, list[int]] = {}
        for block, front in enumerate(self._fronts):
            children.setdefault(front.parent, []).append(block)
        stack = [(block, np.zeros((0, 0))) for block in children.get(-1, [])]
        while stack:
            block, outer = stack.pop()
            front = self._fronts[block]
            side = -front.multipliers @ outer
            inner = front.inverse - side @ front.multipliers.T
            yield block, outer, inner
            if block in children:
                whole = np.block([[inner, side], [side.T, outer]])
                indices = np.concatenate([front.pivots, front.rest])
                order = np.argsort(indices)
                for child in children[block]:
                    places = order[np.searchsorted(indices, self._fronts[child].rest, sorter=order)]
                    stack.append((child, whole[places][:, places]))


def _blocks(matrix: sparse.csc_array, block_size: int) -> tuple[np.ndarray, np.ndarray]:
    """A fill-reducing order, in which neighbours in the elimination tree are together, and where its blocks end."""
    size = matrix.shape[0]
    pattern = sparse.csc_array(abs(matrix) + abs(matrix).T + sparse.eye_array(size))
    order = np.array(_sparsity(pattern).amd())
    parents = _sparsity(sparse.csc_array(pattern[order][:, order])).etree(False)
    gathered: dict[int, list[int]] = {}
    closed: list[int] = []
    ends = []
    for node, parent in enumerate(parents):
        members = gathered.pop(node, [])
        members.append(node)
        if len(members) < block_size and parent in gathered:
            members += gathered.pop(parent)
        if len(members) < block_size:
            gathered[parent] = members
        else:
            closed += members
            ends.append(len(closed))
    if roots := gathered.get(-1):
        closed += roots
        ends.append(size)
    return order[closed], np.array(ends)


def _sparsity(matrix: sparse.csc_array) -> ca.Sparsity:
    matrix.sort_indices()
    return ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())


def _assemble(
    lower: sparse.csc_array, start: int, end: int, updates: list[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    span = slice(lower.indptr[start], lower.indptr[end])
    own = np.arange(start, end)
    indices = np.unique(np.concatenate([own, lower.indices[span], *(rest for rest, _ in updates)]))
    rows = np.searchsorted(indices, lower.indices[span])
    columns = np.repeat(np.searchsorted(indices, own), np.diff(lower.indptr[start : end + 1]))
    front = np.zeros((indices.size, indices.size))
    front[rows, columns] = front[columns, rows] = lower.data[span]
    for rest, update in updates:
        places = np.searchsorted(indices, rest)
        front[places[:, None], places] += update
    return indices, front


def _pivot_block(front: np.ndarray, ready: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Choose, among the first `ready` variables, as many as can be eliminated safely."""
    size = front.shape[0]
    if ready == size:
        return np.arange(size), np.arange(0), np.linalg.inv(front), np.zeros((size, 0))
    chosen = np.arange(ready)
    while chosen.size:
        # The independent columns of a symmetric matrix give a nonsingular principal block.
        factors, order, *_ = lapack.dgeqp3(front[chosen[:, None], chosen])
        strength = np.abs(factors.diagonal())
        chosen = chosen[order - 1][strength > SINGULAR * max(strength[0], 1.0)]
        if not chosen.size:
            break
        mask = np.ones(size, dtype=bool)
        mask[chosen] = False
        others, rows = np.flatnonzero(mask), front[chosen]
        factors, swaps, multipliers, singular = lapack.dgesv(rows[:, chosen], rows[:, others])
        unsafe = (
            np.ones(chosen.size, dtype=bool) if singular else ~(np.abs(multipliers).max(axis=1) <= GROWTH)
        )
        if not unsafe.any():
            return chosen, others, lapack.dgetri(factors, swaps)[0], multipliers
        weak = unsafe & (strength[: chosen.size] < 10 / GROWTH)
        weak[np.flatnonzero(unsafe)[-1]] = True
        chosen = chosen[~weak]
    return chosen, np.arange(size), np.zeros((0, 0)), np.zeros((0, size))
