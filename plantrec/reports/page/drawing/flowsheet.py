"""The plant as units and streams, with the reconciled flows on the streams and the suspects marked."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from markupsafe import Markup

from plantrec.errors import listing
from plantrec.models.builder import Link
from plantrec.reports.page import svg
from plantrec.reports.page.drawing.diagram import Arrow, Block, diagram
from plantrec.reports.page.shell import note
from plantrec.reports.rounding import by_sigma
from plantrec.reports.view import LIKELY, View, estimate

MOST_STREAMS = 130  # a plant with more is drawn in part
PART = 32  # streams in such a part
ROOM = 130  # for a line of a label, in pixels

_LEGEND = {"metered": "measured", "deduced": "calculated", "unknown": "cannot be estimated", "bad": "suspect"}


def flowsheet(view: View, nodes: Mapping[str, str], links: Sequence[Link], title: str) -> list[Markup]:
    """`nodes` gives the type of each unit."""
    links = [link for link in links if link.source in nodes or link.target in nodes]
    if not links:
        return []
    troubled = _troubled_units(view, nodes)
    drawn, remark = list(nodes), ""
    if len(links) > MOST_STREAMS:
        drawn = _part(view, nodes, links)
        remark = (
            f"The plant is too large to draw. These are {len(drawn)} of its {len(nodes):,} units, "
            "around the largest adjustment."
        )
    index = {name: i for i, name in enumerate(drawn)}
    links = [link for link in links if link.source in index or link.target in index]
    if len(links) > MOST_STREAMS:
        return []  # a unit with so many streams makes no picture
    flows = [view.variables[name] for link in links if (name := view.flow_of(link))]
    units = Counter(flow["unit"] for flow in flows).most_common(1)
    unit = units[0][0] if units else None
    largest = max((abs(flow["value"] or 0) for flow in flows if flow["unit"] == unit), default=0)
    arrows = [_arrow(view, link, index, unit, largest) for link in links]
    blocks = [_block(name, nodes[name], troubled.get(name, [])) for name in drawn]
    looks = {look for arrow in arrows for look in arrow.look.split()}
    legend = [(words, f"line {look}") for look, words in _LEGEND.items() if look in looks]
    caption = f"{title}{f' in {unit}' if unit else ''}, ± one sigma"
    return [note(remark), diagram(blocks, arrows, caption, legend)]


def _arrow(view: View, link: Link, index: Mapping[str, int], unit: str | None, largest: float) -> Arrow:
    name = view.flow_of(link)
    flow: dict[str, Any] = view.variables[name] if name else {"value": None, "unit": unit}
    lines = [(svg.fit(link.name, ROOM), "name"), (estimate(flow, with_unit=flow["unit"] != unit), "")]
    temperature = view.variables.get(link.properties.get("T", ""))
    if temperature and temperature["value"] is not None:
        degrees = by_sigma(temperature["value"], 10 * (temperature["sigma"] or 0))
        lines.append((f"{degrees} {(temperature['unit'] or '').replace('deg', '°')}", "soft"))
    ends = ((link.source, "from"), (link.target, "to"))
    lines += [(svg.fit(f"{word} {end}", ROOM), "soft") for end, word in ends if end and end not in index]
    suspects = [tag for variable in link.properties.values() for tag in view.suspects_on(variable)]
    lines += _flags(["suspect" if tag == link.name else tag for tag in suspects])
    metered = any(
        view.sensors[tag]["state"] not in ("missing", "eliminated")
        for key, variable in link.properties.items()
        if key.endswith("flow")
        for tag in view.tags_on[variable]
    )
    look = "unknown" if flow["value"] is None else "metered" if metered else "deduced"
    size = abs(flow["value"] or 0) / largest if largest and flow["unit"] == unit else 0.0
    tip = [
        f"{link.name}: {estimate(flow)}",
        view.interval_text(name) if name else "",
        f"Suspect: {listing(suspects)}" if suspects else "",
    ]
    return Arrow(
        (index.get(link.source or ""), index.get(link.target or "")), lines, look + " bad" * bool(suspects),
        1.2 + 2.6 * size, "\n".join(filter(None, tip)), f"v:{name}" if name else "",
    )  # fmt: skip


def _block(name: str, kind: str, troubles: Sequence[str]) -> Block:
    lines = [(svg.fit(name, ROOM), "name")]
    if kind not in ("", "node") and kind != name.lower():
        lines.append((kind.replace("_", " ").replace("-", " "), "soft"))
    return Block([*lines, *_flags(troubles)], kind, "bad" * bool(troubles), name)


def _flags(troubles: Sequence[str]) -> list[tuple[str, str]]:
    shown = troubles if len(troubles) <= 3 else [*troubles[:2], f"{len(troubles) - 2} more"]
    return [(f"▲ {svg.fit(trouble, ROOM)}", "name flag") for trouble in shown]


def _troubled_units(view: View, nodes: Iterable[str]) -> dict[str, list[str]]:
    """The suspects on each unit's own variables, such as its power, and likely leaks."""
    found: dict[str, list[str]] = {name: [] for name in nodes}
    for sensor in view.plant.sensors:
        owner, dot, _ = sensor.entry.partition(".")
        if sensor.tag in view.suspects and dot and owner in found:
            found[owner].append(sensor.tag)
    for leak in view.document["gross_errors"]["leaks"]:
        if leak["name"] in found and leak["probability"] >= LIKELY:
            found[leak["name"]].append("leak")
    return found


def _part(view: View, nodes: Iterable[str], links: Sequence[Link]) -> list[str]:
    """The units nearest to the stream with the worst sensor."""
    touching = defaultdict(list)
    for link in links:
        for end in {link.source, link.target} - {None}:
            touching[end].append(link)
    start = max(links, key=lambda link: max(map(view.trouble, link.properties.values()), default=(False, 0)))
    queue = [end for end in dict.fromkeys((start.source, start.target)) if end]
    part: list[str] = []
    streams: set[int] = set()
    for unit in queue:
        streams |= set(map(id, touching[unit]))
        if part and len(streams) > PART:
            break
        part.append(unit)
        ends = (end for link in touching[unit] for end in (link.source, link.target))
        queue += [end for end in dict.fromkeys(ends) if end and end not in queue]
    return [name for name in nodes if name in part]
