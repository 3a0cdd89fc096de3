"""What a flowsheet decides from the readings before each solve, and checks after it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

from plantrec.errors import listing
from plantrec.models.builder import Finding, Known, Setup
from plantrec.models.flowsheet.estimates import Estimates
from plantrec.models.flowsheet.installation import Installation
from plantrec.models.flowsheet.layout import Layout
from plantrec.models.flowsheet.network import Network
from plantrec.models.flowsheet.presence import shut_streams, species_present
from plantrec.models.flowsheet.reactions import can_react
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.unit import Unit
from plantrec.models.flowsheet.units import TYPES
from plantrec.models.thermo.algebra import variables_in
from plantrec.models.thermo.fluid import Draft

_FLOWS = ("mass_flow", "molar_flow", "volume_flow", "normal_flow")
_EXTENSIVE = ("W", "kg/s", "mol/s")
_COLD = 40.0  # kelvin below what the branch would be at, if it flowed
# The streams that are shut, the species in each stream, and what that fixes and switches off.
Emptiness = tuple[set[str], dict[str, set[str]], Draft]


class Startup:
    def __init__(self, layout: Layout, streams: Mapping[str, Stream]) -> None:
        self.layout, self.streams, self.builder = layout, streams, layout.work.builder
        self.states = [(name, stream.state) for name, stream in streams.items() if stream.state]
        self.states += [
            (site.outlets[0], state) for site in layout.units.values() for state in site.states.values()
        ]
        self.follows_readings = any(state.follows_readings for _, state in self.states)
        # Mass and assay balances start well from the readings as they are.
        self.is_estimated = bool(self.states) or any(stream.x for stream in streams.values())
        self.flows = {
            f"{name}.{key}": name for name, s in streams.items() if s.plan.flowing for key in _FLOWS
        }
        self.fractions = {
            f"{name}.{key}.{c}": (name, c)
            for name, stream in streams.items()
            for c in (*stream.x, *stream.assays)
            for key in ("x", "w", "x_dry", "w_dry")
        }
        self.read_fractions = [name for name in self.fractions if name in layout.work.context.measured]
        self._emptiness: dict[tuple[frozenset[str], frozenset[str]], Emptiness] = {}
        self.reversible = {
            name
            for name, s in streams.items()
            if s.plan.flowing and (s.mass_flow.lb is None or s.mass_flow.lb < 0)
        }
        self.one_way = sorted(
            name for name in self.reversible if streams[name].state or streams[name].x or streams[name].assays
        )
        self.read_flows = [name for name in self.flows if name in layout.work.context.measured]
        self.has_thermometers = any(stream.plan.has_thermometer for stream in streams.values())

    @cached_property
    def network(self) -> Network:
        return Network(self.layout, self.streams)

    def start(self, known: Known, warm: bool) -> Setup:
        exact = known.exact
        zeros = frozenset(
            name for name in exact if known[name] == 0 and (name in self.flows or name in self.fractions)
        )
        running = frozenset(self.flows[name] for name in exact if name in self.flows and known[name] != 0)
        draft = Draft()
        if self.has_thermometers:
            zeros |= self._idle_flows(known, zeros, running, draft)
        shut, present, empty = self._empty(zeros, running)
        if self.is_estimated and (self.follows_readings or not warm):
            Estimates(self.network, known, shut, present).run().write(draft)
        draft.fixed.update(empty.fixed)
        draft.off |= empty.off
        for name in shut:
            draft.fixed.pop(f"{name}.vapor_fraction", None)
        draft.warnings += empty.warnings
        if percentages := [name for name in self.read_fractions if known.get(name, 0) > 1.5]:
            draft.warnings.append(
                f"A fraction is of 1, but the reading of {listing(percentages)} is above that. Give "
                'its sensor unit = "%".'
            )
        return draft.finish()

    def _idle_flows(
        self, known: Known, zeros: frozenset[str], running: frozenset[str], draft: Draft
    ) -> set[str]:
        """The meters that read 0 within their noise, on a branch that has also gone cold.

        A meter alone may have failed, and must stay open to the tests. Two witnesses make a shut branch.
        """
        idle: set[str] = set()
        for meter in self.read_flows:
            if meter not in known or meter in known.exact or abs(known[meter]) > 3 * known.sigmas[meter]:
                continue
            shut, present, _ = self._empty(zeros | idle, running)
            branch = self._empty(zeros | idle | {meter}, running)[0] - shut
            readings = {name: known[f"{name}.T"] for name in branch if f"{name}.T" in known}
            # Another meter that shows a flow outweighs both.
            others = (name for name in self.read_flows if self.flows[name] in branch and name in known)
            if not readings or any(abs(known[name]) > 4 * known.sigmas.get(name, 0.0) for name in others):
                continue
            rest = {name: value for name, value in known.items() if name.removesuffix(".T") not in readings}
            expected = Estimates(self.network, rest, shut, present).run()
            if cold := sorted(
                s
                for s, T in readings.items()
                if s not in expected.guessed and expected.points[s].T - T > _COLD
            ):
                idle.add(meter)
                draft.warnings.append(
                    f"{self.flows[meter]} reads no flow and {cold[0]} is cold, so that branch is "
                    "taken as shut down."
                )
        return idle

    def _empty(self, zeros: frozenset[str], running: frozenset[str]) -> Emptiness:
        if (zeros, running) not in self._emptiness:
            if len(self._emptiness) > 64:
                self._emptiness.clear()
            self._emptiness[zeros, running] = self._leave_out(zeros, running)
        return self._emptiness[zeros, running]

    def _leave_out(self, zeros: frozenset[str], running: frozenset[str]) -> Emptiness:
        """Hold at exactly 0 what is not there, and switch off the equations that describe it."""
        draft = Draft()
        closed = {self.flows[name] for name in zeros if name in self.flows}
        present = {name: set(stream.x) for name, stream in self.streams.items() if stream.x}
        if not zeros:
            return set(), present, draft

        shut = shut_streams(self.layout, closed, running | (self.reversible - closed))
        for name, component in (self.fractions[name] for name in zeros if name in self.fractions):
            if len(present.get(name, ())) > 1:
                present[name].discard(component)
        reached = species_present(self.layout, present, shut)
        present = {
            name: present[name] if name in shut else reached[name] or present[name] for name in present
        }
        self._drop_species(present, draft)
        self._shut_down(shut, draft)
        return shut, present, draft

    def _hold_at_zero(self, name: str, draft: Draft) -> None:
        if name in self.builder.variables and not self.builder.variables[name].var.fixed:
            draft.fixed[name] = 0.0

    def _drop_species(self, present: Mapping[str, set[str]], draft: Draft) -> None:
        for name, stream in self.streams.items():
            for component in set(stream.x) - present.get(name, set()):
                self._hold_at_zero(f"{name}.{stream.basis}.{component}", draft)
        for name, state in self.states:
            for component in set(state.site.x) - present.get(name, set()):
                state.without(component, draft)
        for site in self.layout.units.values():
            inside = [present[name] for name in (*site.inlets, *site.outlets) if name in present]
            anywhere = set().union(*inside)
            for extent, reaction in site.reactions.items():
                if not can_react(reaction, anywhere):
                    self._hold_at_zero(f"{site.name}.{extent}", draft)
                    draft.off.update({f"{site.name}.{extent}.equilibrium"} & site.equations.keys())
            for name, equation in site.equations.items():
                # A flash's equilibrium lapses if the species is missing from either phase.
                lapses = equation.name.startswith("equilibrium.") and any(
                    equation.component not in present[s] for s in site.outlets
                )
                if lapses or (
                    equation.component in site.fluid.components and equation.component not in anywhere
                ):
                    draft.off.add(name)

    def _shut_down(self, shut: set[str], draft: Draft) -> None:
        """A stream that does not flow has no state: its thermometer may well read the air."""
        intensive = set()
        for name in shut:
            stream = self.streams[name]
            for key in _FLOWS:
                self._hold_at_zero(f"{name}.{key}", draft)
            intensive |= {id(var) for key, var in stream.variables.items() if key not in _FLOWS}
            draft.off.update(stream.equations)
        for name, state in self.states:
            if name in shut:
                draft.off.update(state.equations)
        ends = {
            end
            for name in shut
            for end in (self.streams[name].plan.source, self.streams[name].plan.target)
            if end
        }
        for site in (self.layout.units[end] for end in ends):
            if shut.issuperset((*site.inlets, *site.outlets)) and not site.unit.accumulates:
                draft.off.update(site.equations)
                for name in site.variables:
                    if self.builder.variables[name].unit in _EXTENSIVE:
                        self._hold_at_zero(name, draft)
            for name, equation in site.equations.items():
                if not equation.balance and any(
                    id(var) in intensive for var in variables_in(equation.relation)
                ):
                    draft.off.add(name)

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        findings = [
            Finding(
                f"{name} runs backwards, but carries the state of its declared source. Swap its two ends."
            )
            for name in self.one_way
            if values[f"{name}.mass_flow"] < 0
        ]
        for name, state in self.states:
            if not self._is_idle(name, values):
                findings += state.inspect(values)
        for site in self.checking:
            if not any(ins and all(self._is_shut(name, values) for name in ins) for ins, _ in site.sides):
                findings += site.unit.inspect(values)
        return findings

    @cached_property
    def checking(self) -> list[Installation]:
        return [
            site
            for site in self.layout.units.values()
            if type(site.unit).inspect is not Unit.inspect
            and (site.unit.has_energy or type(site.unit) not in TYPES.values())
        ]

    def _is_shut(self, name: str, values: Mapping[str, float]) -> bool:
        """Idle and without a state, unlike a flow that only the fit has taken to 0."""
        return self._is_idle(name, values) and math.isnan(values.get(f"{name}.h", math.nan))

    def _is_idle(self, name: str, values: Mapping[str, float]) -> bool:
        site = self.layout.units.get(name)
        if site is not None:
            return not site.unit.accumulates and all(self._is_idle(inlet, values) for inlet in site.inlets)
        return abs(values[f"{name}.mass_flow"]) < 1e-12
