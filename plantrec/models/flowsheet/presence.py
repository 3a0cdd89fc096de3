"""What is not there: species that cannot reach a stream, and branches that are shut down."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Set

from plantrec.models.flowsheet.layout import Layout
from plantrec.models.flowsheet.reactions import can_react
from plantrec.models.flowsheet.sections import Level


def species_present(
    layout: Layout, allowed: Mapping[str, set[str]], shut: Set[str] = frozenset()
) -> dict[str, set[str]]:
    """Carry the feeds' species downstream, through recycles and reactions."""
    present: dict[str, set[str]] = {name: set() for name in allowed}

    def spread(name: str) -> None:
        present[name] = set(allowed[name])
        queue = deque([name])
        while queue:
            reached = queue.popleft()
            site = layout.units.get(layout.streams[reached].target or "")
            if site is None or site.level < Level.COMPOSITION:
                continue
            for inlets, outlets in site.sides:
                found = {c for inlet in inlets if inlet not in shut for c in present.get(inlet, ())}
                for _ in site.reactions:
                    found.update(*(r for r in site.reactions.values() if can_react(r, found)))
                for outlet in [*outlets, site.name]:
                    if outlet in allowed and not found & allowed[outlet] <= present[outlet]:
                        present[outlet] |= found & allowed[outlet]
                        queue.append(outlet)

    for name in allowed:
        source = layout.units.get(layout.streams[name].source or name)
        if source is None or source.level < Level.COMPOSITION or source.unit.accumulates:
            spread(name)
    for name in sorted(allowed, key=lambda name: len(allowed[name])):
        if not present[name] and not _is_fed(layout, name):  # a closed loop
            spread(name)
    return present


def _is_fed(layout: Layout, name: str) -> bool:
    seen, stack = {name}, [name]
    while stack:
        name = stack.pop()
        site = layout.units.get(layout.streams[name].source or name)
        if site is None:
            return True
        inlets = {s for ins, outs in site.sides if name in outs or name == site.name for s in ins} - seen
        seen |= inlets
        stack.extend(inlets)
    return False


def shut_streams(layout: Layout, zero: Set[str], flowing: Set[str]) -> set[str]:
    """The streams that carry nothing, given some that are exactly zero and some that may not be."""
    shut, queue = set(zero), deque(zero)
    while queue:
        plan = layout.streams[queue.popleft()]
        for site in (layout.units[end] for end in (plan.source, plan.target) if end):
            for inlets, outlets in () if site.unit.accumulates else site.sides:
                streams = {*inlets, *outlets}
                if (shut.issuperset(inlets) or shut.issuperset(outlets)) and not streams & flowing:
                    queue.extend(streams - shut)
                    shut |= streams
                    if site.unit.has_contents:
                        shut.add(site.name)
    return shut
