"""A vector of expressions, compiled once with its exact sparse first and second derivatives."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plantrec.solver.shapes import ShapeFunctions
from plantrec.solver.terms import Terms

# Up to this many operations a function is expanded into scalar ones, which run faster but take time to build.
EXPANDED = 10_000


@dataclass(frozen=True)
class Pattern:
    """Where the entries of a sparse matrix are, column by column. Matrices travel as their entries alone."""

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray

    @staticmethod
    def of(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> tuple[Pattern, np.ndarray]:
        """The pattern of entries that may repeat, and the position of each in it."""
        height = max(shape[0], 1)
        keys, positions = np.unique(columns * height + rows, return_inverse=True)
        return Pattern(shape, keys % height, keys // height), positions

    @functools.cached_property
    def starts(self) -> np.ndarray:
        return np.searchsorted(self.columns, np.arange(self.shape[1] + 1))

    def matrix(self, entries: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array(
            (entries.copy(), self.rows.astype(np.int32), self.starts.astype(np.int32)), self.shape
        )

    def sparsity(self) -> Any:
        return ca.Sparsity(*self.shape, self.starts.tolist(), self.rows.tolist())

    def row_sums(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, entries, self.shape[0]).astype(float, copy=False)

    def column_sums(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self.columns, entries, self.shape[1]).astype(float, copy=False)

    def groups(self, entries: np.ndarray) -> np.ndarray:
        """A label for each column. Columns that the chosen entries join through rows have the same label."""
        size = sum(self.shape)
        links = (self.columns[entries], self.shape[1] + self.rows[entries])
        graph = sparse.coo_array((np.ones(links[0].size), links), (size, size))
        return connected_components(graph, directed=False)[1][: self.shape[1]]

    def row_maxima(self, entries: np.ndarray) -> np.ndarray:
        maxima = np.zeros(self.shape[0])
        np.fmax.at(maxima, self.rows, entries)
        return maxima


class System:
    def __init__(self, terms: Terms, size: int) -> None:
        self.size = size
        self.count = len(terms.constants)
        self.constants = np.array(terms.constants)
        self._shapes = [ShapeFunctions(shape, group) for shape, group in terms.groups.items()]
        self.is_linear = not self._shapes

        rows, columns = (np.array(index, dtype=np.int64) for index in terms.linear[:2])
        all_rows = [rows] + [np.repeat(s.rows, s.variables.shape[1]) for s in self._shapes]
        all_columns = [columns] + [s.variables[s.terms].ravel() for s in self._shapes]
        self.pattern, positions = Pattern.of(
            (self.count, size), np.concatenate(all_rows), np.concatenate(all_columns)
        )
        entries = self.pattern.rows.size
        self._linear = np.bincount(positions[: rows.size], terms.linear[2], entries).astype(float)
        self.nonlinear_entries = np.zeros(entries, dtype=bool)  # those that depend on the point
        self.nonlinear_entries[positions[rows.size :]] = True
        self._positions = positions[rows.size :]
        self._is_small = (
            entries + sum(len(s) * len(group.instances) for s, group in terms.groups.items()) <= EXPANDED
        )

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the entries of the Jacobian in the order of `pattern`."""
        if self.is_linear:
            return self.pattern.row_sums(
                self._linear * x[self.pattern.columns]
            ) + self.constants, self._linear.copy()
        values, jacobian = self._call_first(x)
        return values, jacobian

    def hessian(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The upper triangle of the Hessian of multipliers . values, in the order of `hessian_pattern`."""
        return (
            np.zeros(self.hessian_pattern.rows.size)
            if self.is_linear
            else self._call_second(x, multipliers)[0]
        )

    @functools.cached_property
    def is_mostly_products(self) -> bool:
        """Whether the nonlinear terms are those of balances: a product of two variables has constant curvature."""
        here, there = (self.hessian(np.full(self.size, x), np.ones(self.count)) for x in (0.7, 1.3))
        return here.size > 0 and bool(np.mean((here == there) & np.isfinite(here)) > 0.9)

    @functools.cached_property
    def symbolic(self) -> tuple[Any, Any]:
        """CasADi functions of x: the values, and the Jacobian's entries."""
        x = ca.MX.sym("x", self.size)
        values = ca.DM(self.constants) + product(self.pattern.matrix(self._linear), x)
        jacobian = ca.MX(ca.DM(self._linear))
        if self._shapes:
            terms, gradients = zip(*(shape.first_order(x) for shape in self._shapes), strict=True)
            values += product(self._term_weights, ca.vertcat(*terms))
            sources, offset = [], 0
            for shape in self._shapes:
                width = shape.variables.shape[1]
                sources.append((offset + shape.terms[:, None] * width + np.arange(width)).ravel())
                offset += shape.variables.size
            weights = np.concatenate([np.repeat(s.weights, s.variables.shape[1]) for s in self._shapes])
            spread = sparse.csc_array(
                (weights, (self._positions, np.concatenate(sources))), (self._linear.size, offset)
            )
            jacobian += product(spread, ca.vertcat(*gradients))
        return ca.Function("values", [x], [ca.densify(values)]), ca.Function(
            "jacobian", [x], [ca.densify(jacobian)]
        )

    @property
    def hessian_pattern(self) -> Pattern:
        return self._second_order[0]

    @property
    def symbolic_hessian(self) -> Any:
        return self._second_order[1]

    @functools.cached_property
    def _second_order(self) -> tuple[Pattern, Any]:
        x, multipliers = ca.MX.sym("x", self.size), ca.MX.sym("multipliers", self.count)
        rows, columns, entries, offset = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [ca.MX(0, 1)], 0
        if self._shapes:
            weights = product(self._term_weights.T, multipliers)
        for shape in self._shapes:
            i, j, values = shape.second_order(x, weights[offset : offset + shape.count])
            rows.append(np.minimum(i, j))
            columns.append(np.maximum(i, j))
            entries.append(values)
            offset += shape.count
        pattern, positions = Pattern.of((self.size, self.size), np.concatenate(rows), np.concatenate(columns))
        count = positions.size
        spread = sparse.csc_array((np.ones(count), (positions, np.arange(count))), (pattern.rows.size, count))
        return pattern, ca.Function("hessian", [x, multipliers], [product(spread, ca.vertcat(*entries))])

    @functools.cached_property
    def _term_weights(self) -> sparse.csc_array:
        offsets = np.cumsum([0] + [shape.count for shape in self._shapes])
        terms = np.concatenate([offset + s.terms for offset, s in zip(offsets, self._shapes, strict=False)])
        rows, weights = (
            np.concatenate([getattr(s, key) for s in self._shapes]) for key in ("rows", "weights")
        )
        return sparse.csc_array((weights, (rows, terms)), (self.count, offsets[-1]))

    @functools.cached_property
    def _call_first(self) -> _Call:
        x = ca.MX.sym("x", self.size)
        return _Call(ca.Function("first", [x], [function(x) for function in self.symbolic]), self._is_small)

    @functools.cached_property
    def _call_second(self) -> _Call:
        return _Call(self.symbolic_hessian, self._is_small)


def product(matrix: Any, vector: Any) -> Any:
    """A constant sparse matrix times a CasADi vector, as a dense vector."""
    matrix = sparse.csc_array(matrix, copy=True)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    if matrix.nnz == 0:
        return ca.MX.zeros(matrix.shape[0], 1)
    sparsity = ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.densify(ca.mtimes(ca.DM(sparsity, matrix.data.tolist()), vector))


class _Call:
    """Calls a CasADi function on NumPy memory: its usual conversions cost more than the work."""

    def __init__(self, function: Any, expand: bool) -> None:
        self._function = function = function.expand() if expand else function
        self._buffer, self._run = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for attach, arrays in ((self._buffer.set_arg, self._inputs), (self._buffer.set_res, self._outputs)):
            for i, array in enumerate(arrays):
                if array.size:
                    attach(i, array.data)

    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return [array.copy() for array in self._outputs]
