"""The second half of Sugiyama's method: where each node lies across the flow, as a linear programme.

A unit may stretch, like a header, so that its streams leave straight. Streams bend only to cross one another.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.reports.page.drawing.layers import Layers, Node, Piece

GAP = 12  # between nodes of a layer, in pixels
PORT_GAP, PORT_MARGIN = 18, 12

Terms = list[tuple[int, float]]


@dataclass(frozen=True)
class Size:
    """`before` and `after` are the room taken across the flow, on either side of the node's line."""

    along: float = 0.0
    before: float = 2.0
    after: float = 2.0


@dataclass(frozen=True)
class Placement:
    spans: dict[Node, tuple[float, float]]  # across the flow
    ends: dict[Piece, tuple[float, float]]  # across the flow, at the upper node and at the lower
    layers: dict[int, tuple[float, float]]  # along the flow
    breadth: float
    length: float


class _Programme:
    """Minimises a weighted sum of non-negative unknowns."""

    def __init__(self) -> None:
        self.costs: list[float] = []
        self.rows: list[tuple[Terms, float]] = []

    def unknown(self, cost: float = 0.0) -> int:
        self.costs.append(cost)
        return len(self.costs) - 1

    def apart(self, first: int, second: int, least: float) -> None:
        self.rows.append(([(first, 1.0), (second, -1.0)], -least))

    def penalise(self, terms: Terms, cost: float) -> None:
        """Add cost * |the sum of the terms|."""
        size = self.unknown(cost)
        self.rows += [([*((i, sign * k) for i, k in terms), (size, -1.0)], 0.0) for sign in (1, -1)]

    def solve(self) -> list[float]:
        from scipy.optimize import linprog

        rows, columns, entries = zip(
            *((row, i, k) for row, (terms, _) in enumerate(self.rows) for i, k in terms), strict=True
        )
        matrix = sparse.csr_array((entries, (rows, columns)), (len(self.rows), len(self.costs)))
        return np.round(linprog(self.costs, matrix, [limit for _, limit in self.rows]).x, 1).tolist()


def place(layers: Layers, sizes: Mapping[Node, Size]) -> Placement:
    programme = _Programme()
    breadth = programme.unknown(0.4)
    edges: dict[Node, tuple[int, int]] = {}
    ports: dict[tuple[Piece, Node], int] = {}
    for row in layers.rows:
        for node in row:
            edges[node] = _add_node(programme, node, sizes.get(node, Size()), ports)
        for left, right in itertools.pairwise(row):
            programme.apart(edges[left][1], edges[right][0], GAP * (1 + (left.kind == right.kind == "unit")))
        programme.apart(edges[row[-1]][1], breadth, 0)
    pieces = [piece for node in edges for piece in node.below]
    for piece in pieces:
        through = piece.upper.kind == piece.lower.kind == "bend"
        programme.penalise(
            [(ports[piece, piece.upper], 1), (ports[piece, piece.lower], -1)], 3 if through else 2
        )
    x = programme.solve()
    ends = {piece: (x[ports[piece, piece.upper]], x[ports[piece, piece.lower]]) for piece in pieces}
    along, start, length = {}, 0.0, 0.0
    for row in layers.rows:
        length = start + max(8, *(sizes.get(node, Size()).along for node in row))
        along[row[0].layer] = start, length
        shift = max((abs(ends[p][0] - ends[p][1]) for node in row for p in node.below), default=0)
        start = length + (7 if shift < 1 else min(64, 20 + 0.2 * shift))
    spans = {node: (x[low], x[high]) for node, (low, high) in edges.items()}
    return Placement(spans, ends, along, x[breadth], length)


def _add_node(
    programme: _Programme, node: Node, size: Size, ports: dict[tuple[Piece, Node], int]
) -> tuple[int, int]:
    """The unknowns for the node's two edges. Those for its streams go into `ports`."""
    simple = max(len(node.above), len(node.below)) < 2
    stretch = 0.1 if node.kind == "turn" else 8 if simple else 0.5
    low, high = programme.unknown(-stretch), programme.unknown(stretch)
    programme.apart(low, high, size.before + size.after)
    if node.kind not in ("unit", "turn"):
        line = programme.unknown()
        programme.apart(low, line, size.before)
        programme.apart(line, high, size.after)
        ports.update({(piece, node): line for piece in node.above + node.below})
        return low, high
    margin = PORT_MARGIN if node.kind == "unit" else 2
    for side in filter(None, (node.above, node.below)):
        own = [programme.unknown() for _ in side]
        ports.update({(piece, node): port for piece, port in zip(side, own, strict=True)})
        for first, second in itertools.pairwise([low, *own, high]):
            programme.apart(first, second, margin if first == low or second == high else PORT_GAP)
        programme.penalise([(own[0], 0.5), (own[-1], 0.5), (low, -0.5), (high, -0.5)], 8 if simple else 0.05)
    return low, high
