"""Units and labelled streams as SVG, left to right if that fits the page, and otherwise top to bottom."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from plantrec.reports.page import svg
from plantrec.reports.page.drawing.layers import Ends, Node, Piece, Route, layers_of
from plantrec.reports.page.drawing.placement import Placement, Size, place

LINE = 14  # the height of a line of text
ARROW = 8
MARGIN = 4
SHORT = (
    16  # a feed or a product stops this far short of the next layer, or it would seem to join a unit there
)
TURNED = 0.8  # a drawing that would have to shrink further is tried upright
SMALLEST = 0.7  # it shrinks this far to fit the page, and beyond that it scrolls
MAGNIFIED = 1.15  # a low one grows by this much
LOW = 500

Lines = Sequence[tuple[str, str]]  # words, and their CSS classes


@dataclass(frozen=True)
class Block:
    lines: Lines
    kind: str = ""  # the type of unit, which decides its shape and colour
    look: str = ""
    tip: str = ""
    pick: str = ""


@dataclass(frozen=True)
class Arrow:
    ends: Ends
    lines: Lines
    look: str = ""
    weight: float = 1.5
    tip: str = ""
    pick: str = ""


def diagram(
    blocks: Sequence[Block], arrows: Sequence[Arrow], title: str, legend: Sequence[tuple[str, str]]
) -> Markup:
    layers = layers_of(len(blocks), [arrow.ends for arrow in arrows])
    sheets = []
    for level in (True, False):
        sizes = {node: _block_size(b, level) for node, b in zip(layers.units, blocks, strict=True)}
        sizes |= {route.label: _label_size(a, level) for route, a in zip(layers.routes, arrows, strict=True)}
        sheets.append(_Sheet(place(layers, sizes), sizes, level))
        if sheets[-1].width * TURNED <= svg.WIDE:
            break
    sheet = min(sheets, key=lambda sheet: sheet.width)
    parts = [sheet.stream(route, arrow) for route, arrow in zip(layers.routes, arrows, strict=True)]
    parts += [sheet.unit(node, block) for node, block in zip(layers.units, blocks, strict=True)]
    zoom = min(MAGNIFIED if sheet.height < LOW else 1, (svg.WIDE - 1) / sheet.width)
    if zoom < SMALLEST:
        zoom, title = TURNED, f"{title} (scroll sideways for the rest)"
    body = svg.element("g", "".join(parts), transform=f"scale({zoom:.4f})")
    return svg.figure([body], zoom * sheet.width, zoom * sheet.height, title, legend, "diagram")


def _width(lines: Lines) -> float:
    return max(svg.width_of(words) * (1.1 if "name" in look else 1) for words, look in lines)


def _block_size(block: Block, level: bool) -> Size:
    width, height = max(40, _width(block.lines) + 14), LINE * len(block.lines) + 12
    return Size(width, height / 2 + 4, height / 2 + 4) if level else Size(height, width / 2, width / 2)


def _label_size(arrow: Arrow, level: bool) -> Size:
    """A level stream runs under its name and over the rest. An upright one has all the text on its right."""
    if level:
        return Size(_width(arrow.lines) + 4, LINE + 3, LINE * (len(arrow.lines) - 1) + 5)
    return Size(LINE * len(arrow.lines) + 4, 4, _width(arrow.lines) + 8)


class _Sheet:
    def __init__(self, placement: Placement, sizes: dict[Node, Size], level: bool) -> None:
        self.placement, self.sizes, self.level = placement, sizes, level
        self.width, self.height = (side + MARGIN for side in self.xy(placement.length, placement.breadth))

    def xy(self, along: float, across: float) -> tuple[float, float]:
        return (along + MARGIN, across + MARGIN) if self.level else (across + MARGIN, along + MARGIN)

    def point(self, along: float, across: float) -> str:
        return "{:.1f},{:.1f}".format(*self.xy(along, across))

    def reach(self, node: Node) -> tuple[float, float]:
        """Along the flow: where a stream from above ends, and where one going below starts."""
        start, end = self.placement.layers[node.layer]
        middle, half = (start + end) / 2, self.sizes.get(node, Size()).along / 2
        return {
            "unit": (middle - half, middle + half),
            "bend": (middle, middle),
            "turn": (start + 10, end - 10),
        }.get(node.kind, (end - SHORT, start + SHORT - 7))

    def unit(self, node: Node, block: Block) -> str:
        (start, end), (low, high) = self.reach(node), self.placement.spans[node]
        (left, top), (right, bottom) = self.xy(start, low), self.xy(end, high)
        if block.kind in ("compressor", "turbine") and len(node.above) == len(node.below) == 1:
            into, out = (-3, 5) if block.kind == "compressor" else (5, -3)
            corners = ((start, low + into), (end, low + out), (end, high - out), (start, high - into))
            shape = svg.element("polygon", points=" ".join(self.point(*corner) for corner in corners))
        else:
            radius = 13 if block.kind in ("flash", "drum", "tank", "reactor", "separator", "pump") else 3
            shape = svg.box(left, top, right - left, bottom - top, "", rx=radius)
        first = (top + bottom) / 2 + 4 - LINE * (len(block.lines) - 1) / 2
        words = "".join(
            svg.text((left + right) / 2, first + LINE * k, line, f"middle {look}")
            for k, (line, look) in enumerate(block.lines)
        )
        kind = f"unit {block.kind} {block.look}"
        return svg.element("g", shape + words, kind=kind, tip=block.tip, data_pick=block.pick)

    def stream(self, route: Route, arrow: Arrow) -> str:
        steps = [step for piece, upward in route.pieces for step in self._steps(piece, upward)]
        last = route.pieces[-1][0]
        tip, across = self.reach(last.lower)[0], self.placement.ends[last][1]
        path = f"M{''.join(steps[:-1])[1:]}L{self.point(tip - ARROW + 1, across)}"
        half = 3 + arrow.weight / 2
        head = [self.point(tip, across), *(self.point(tip - ARROW, across + side) for side in (-half, half))]
        body = svg.element("path", d=path, stroke_width=arrow.weight)
        body += svg.element("polygon", points=" ".join(head)) + "".join(self._label(route.label, arrow.lines))
        if last.lower.kind == "product":
            body += self._ring(tip + 3.5, across)
        if (first := route.pieces[0][0]).upper.kind == "feed":
            body += self._ring(self.reach(first.upper)[1], self.placement.ends[first][0])
        return svg.element("g", body, kind=f"stream {arrow.look}", tip=arrow.tip, data_pick=arrow.pick)

    def _ring(self, along: float, across: float) -> str:
        x, y = self.xy(along, across)
        return svg.element("circle", cx=x, cy=y, r=3)

    def _steps(self, piece: Piece, upward: bool) -> list[str]:
        """Straight within the two layers, and curved between them if it has to shift."""
        upper, lower = self.placement.ends[piece]
        leave, enter = (
            self.placement.layers[piece.upper.layer][1],
            self.placement.layers[piece.lower.layer][0],
        )
        enter -= 6  # the arrow's head needs a straight run
        middle = (leave + enter) / 2
        points = [
            (self.reach(piece.upper)[1], upper), (leave, upper), (middle, upper),
            (middle, lower), (enter, lower), (self.reach(piece.lower)[0], lower),
        ]  # fmt: skip
        a, b, c, d, e, f = (self.point(*point) for point in (points[::-1] if upward else points))
        return [f"L{a}", f"L{b}C{c} {d} {e}" if abs(upper - lower) >= 1 else "", f"L{f}"]

    def _label(self, node: Node, lines: Lines) -> Iterator[str]:
        across = (
            self.placement.ends[node.below[0]][0] if node.below else self.placement.ends[node.above[0]][1]
        )
        x, y = self.xy(sum(self.placement.layers[node.layer]) / 2, across)
        for k, (words, look) in enumerate(lines):
            if self.level:
                yield svg.text(x, y + (LINE * k + 2 if k else -7), words, f"middle {look}")
            else:
                yield svg.text(x + 8, y + 3 + LINE * (k - (len(lines) - 1) / 2), words, look)
