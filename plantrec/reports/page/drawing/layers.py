"""The first half of Sugiyama's method: units in layers along the flow, ordered so that few streams cross.

Units take the even layers. The odd ones hold the streams' labels, as nodes with room of their own, so that
nothing can be drawn over a label. A recycle runs between two turns: after its source and before its target.
"""

from __future__ import annotations

import itertools
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

Ends = tuple[int | None, int | None]  # the units that a stream leaves and enters; None is the outside
SWEEPS = 6
EFFORT = 2500  # nodes times fresh starts


@dataclass(eq=False)
class Node:
    kind: Literal["unit", "feed", "product", "bend", "turn"]
    layer: int
    above: list[Piece] = field(default_factory=list)
    below: list[Piece] = field(default_factory=list)
    place: int = 0  # in its layer


@dataclass(eq=False)
class Piece:
    """The part of a stream between two neighbouring layers."""

    upper: Node
    lower: Node


@dataclass(frozen=True)
class Route:
    pieces: list[tuple[Piece, bool]]  # from source to target, and whether the stream runs up it
    label: Node


@dataclass(frozen=True)
class Layers:
    rows: list[list[Node]]
    units: list[Node]
    routes: list[Route]


def layers_of(count: int, streams: Sequence[Ends]) -> Layers:
    units = [Node("unit", 2 * rank) for rank in _ranks(count, streams)]
    routes = [_route(*(None if end is None else units[end] for end in ends)) for ends in streams]
    nodes = dict.fromkeys(
        [*units, *(node for route in routes for p, _ in route.pieces for node in (p.upper, p.lower))]
    )
    rows = [[node for node in nodes if node.layer == layer] for layer in sorted({n.layer for n in nodes})]
    _untangle(rows, max(1, min(12, EFFORT // len(nodes))))
    _restore_order(rows, units)
    for node in nodes:
        node.above.sort(key=lambda piece: piece.upper.place)
        node.below.sort(key=lambda piece: piece.lower.place)
    return Layers(rows, units, routes)


def _ranks(count: int, streams: Sequence[Ends]) -> list[int]:
    """A depth-first search from the feeds finds the recycles. Every other stream runs to a higher rank."""
    inner = [(a, b) for a, b in streams if a is not None and b is not None]
    after = [[b for a, b in inner if a == unit] for unit in range(count)]
    entered, fed = {b for _, b in inner}, {b for a, b in streams if a is None}
    seen, finished = set(), []

    def visit(unit: int) -> None:
        if unit not in seen:
            seen.add(unit)
            for other in after[unit]:
                visit(other)
            finished.append(unit)

    for unit in sorted(range(count), key=lambda unit: (unit in entered, unit not in fed)):
        visit(unit)
    forward = [(a, b) for a, b in inner if finished.index(a) > finished.index(b)]
    ranks = [0] * count
    for unit in reversed(finished):
        ranks[unit] = max((ranks[a] + 1 for a, b in forward if b == unit), default=0)
    for unit in finished:  # a unit with more streams out than in moves up to those that it feeds
        fed_ranks = [ranks[b] for a, b in forward if a == unit]
        if len(fed_ranks) > sum(b == unit for _, b in forward):
            ranks[unit] = min(fed_ranks) - 1
    return ranks


def _route(source: Node | None, target: Node | None) -> Route:
    if source is None:
        assert target is not None
        source = Node("feed", target.layer - 1)
        return Route([(_chain(source, target)[0], False)], source)
    if target is None:
        target = Node("product", source.layer + 1)
        return Route([(_chain(source, target)[0], False)], target)
    if source.layer < target.layer:
        pieces = _chain(source, target)
        return Route([(piece, False) for piece in pieces], pieces[0].lower)
    first, last = Node("turn", source.layer + 1), Node("turn", target.layer - 1)
    (out,), back, (into,) = _chain(source, first), _chain(last, first), _chain(last, target)
    bends = [piece.upper for piece in back[1:]]
    bends = [bend for bend in bends if bend.layer % 2] or bends
    return Route(
        [(out, False), *((piece, True) for piece in back[::-1]), (into, False)], bends[len(bends) // 2]
    )


def _chain(upper: Node, lower: Node) -> list[Piece]:
    nodes = [upper, *(Node("bend", layer) for layer in range(upper.layer + 1, lower.layer)), lower]
    pieces = [Piece(a, b) for a, b in itertools.pairwise(nodes)]
    for piece in pieces:
        piece.upper.below.append(piece)
        piece.lower.above.append(piece)
    return pieces


def crossings(rows: list[list[Node]]) -> int:
    return sum(
        (a.upper.place - b.upper.place) * (a.lower.place - b.lower.place) < 0
        for row in rows
        for a, b in itertools.combinations([piece for node in row for piece in node.below], 2)
    )


def _untangle(rows: list[list[Node]], starts: int) -> None:
    """Barycentre sweeps with swaps of neighbours, from the declared order and then from seeded shuffles."""
    shuffler, fewest, best = random.Random(0), None, [list(row) for row in rows]
    for start, sweep in itertools.product(range(starts), range(SWEEPS)):
        if sweep == 0:
            for row in rows:
                _arrange(row, shuffler.sample(row, len(row)) if start else row)
        for row in rows if sweep % 2 == 0 else rows[::-1]:
            _sort(row, downward=sweep % 2 == 0)
        for row in [*rows, *rows[::-1]]:
            _swap(row, ties=sweep % 3 == 2)
        if (found := crossings(rows)) < (found + 1 if fewest is None else fewest):
            fewest, best = found, [list(row) for row in rows]
        if found == 0:
            break
    for row, order in zip(rows, best, strict=True):
        _arrange(row, order)


def _restore_order(rows: list[list[Node]], units: list[Node]) -> None:
    """Parallel units go back to their declared order (B1, B2, B3), wherever that adds no crossing."""
    for k, row in enumerate(rows):
        declared = iter([unit for unit in units if unit.layer == row[0].layer])
        order = [next(declared) if node.kind == "unit" else node for node in row]
        if order == row:
            continue
        before, saved = crossings(rows), [list(other) for other in rows]
        _arrange(row, order)
        for distance in range(1, 8):
            for other in (k - distance, k + distance):
                if 0 <= other < len(rows):
                    _sort(rows[other], downward=other > k)
            if crossings(rows) <= before:
                break
        if crossings(rows) > before:
            for changed, old in zip(rows, saved, strict=True):
                _arrange(changed, old)


def _arrange(row: list[Node], order: list[Node]) -> None:
    row[:] = order
    for place, node in enumerate(row):
        node.place = place


def _neighbours(node: Node, above: bool) -> list[int]:
    return [p.upper.place for p in node.above] if above else [p.lower.place for p in node.below]


def _sort(row: list[Node], downward: bool) -> None:
    """Nodes with no neighbour on that side keep their places."""
    centres = {n: sum(places) / len(places) for n in row if (places := _neighbours(n, downward))}
    moving = iter(sorted(centres, key=centres.__getitem__))
    _arrange(row, [next(moving) if node in centres else node for node in row])


def _swap(row: list[Node], ties: bool) -> None:
    for place in [*range(len(row) - 1), *range(len(row) - 3, -1, -1)]:
        left, right = row[place : place + 2]
        gaps = [a - b for up in (True, False) for a in _neighbours(left, up) for b in _neighbours(right, up)]
        now, swapped = sum(gap > 0 for gap in gaps), sum(gap < 0 for gap in gaps)
        if swapped < now or (ties and swapped == now > 0):
            row[place : place + 2] = right, left
            left.place, right.place = right.place, left.place
