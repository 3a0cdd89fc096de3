"""Start values from the readings alone.

Each pass fits all the flows at once, then walks the units in the direction of flow to give every
stream a temperature, a phase and a root. A few passes settle the recycles.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from plantrec.models.flowsheet.flows import Flows
from plantrec.models.flowsheet.installation import Installation
from plantrec.models.flowsheet.network import Network
from plantrec.models.thermo.algebra import T_REFERENCE
from plantrec.models.thermo.fluid import (
    DOUBT,
    LIQUID,
    SATURATED,
    SATURATED_LIQUID,
    SATURATED_VAPOR,
    TWO_PHASE,
    VAPOR,
    VAPOR_FRACTION,
    Draft,
    Fractions,
    Point,
    State,
    doubtful,
)

_PASSES = 8


@dataclass(frozen=True)
class Blend:
    """Some streams taken together. h and T are None where they have no state."""

    flow: float
    x: Fractions
    h: float | None
    T: float | None


class Estimates(Flows):
    def __init__(
        self, network: Network, known: Mapping[str, float], shut: set[str], present: Mapping[str, set[str]]
    ) -> None:
        super().__init__(network, network.pooled(known, shut), shut, present)
        self.known = known
        self.P: dict[str, float] = {}
        self.inner: dict[State, Point] = {}
        self.warnings: dict[str, str] = {}
        self.certain: set[str] = set()  # streams whose enthalpy follows from readings
        self.guessed: set[str] = set()  # streams whose state is only borrowed from a neighbour

    def run(self) -> Estimates:
        mixtures = any(len(species) > 1 for species in self.species.values())
        volumes = any(f"{name}.volume_flow" in self.values for name in self.streams)
        for number in range(_PASSES if mixtures else 2 if volumes else 1):
            before = self.fitted
            self.fit_flows()
            self._walk()
            largest = max(self.flow.values())
            if number and all(
                abs(v - before[key]) < 0.03 * abs(v) + 1e-3 * largest for key, v in self.fitted.items()
            ):
                break
        return self

    def _walk(self) -> None:
        values, streams = self.values, self.streams
        anchors = {name: values[f"{name}.P"] for name in streams if values.get(f"{name}.P", 0.0) > 0}
        for name, stream in streams.items():
            boils = stream.state and stream.state.phase in SATURATED and stream.fluid.has_phases
            if boils and name not in anchors and len(stream.x) <= 1 and values.get(f"{name}.T", 0.0) > 10:
                anchors[name] = stream.fluid.saturation_pressure(values[f"{name}.T"], self.x[name], TWO_PHASE)
        found = self.network.pressures(anchors, values)
        for name, stream in streams.items():
            low, high = stream.fluid.pressures
            self.P[name] = min(max(found.get(name, 101325.0), low), high)
        self.relations, self.warnings, done = [], {}, set()
        for site in self.network.order:
            for name in site.inlets:
                if name not in done and (name not in self.points or not streams[name].plan.source):
                    self.settle(name)
            if self.shut.issuperset(site.outlets) and not site.unit.accumulates:
                self.pass_through(site, site.inlets, site.outlets, None)
            else:
                site.unit.estimate(self)
            done.update(site.outlets)
            if self.guessed.intersection(site.inlets):
                self.guessed.update(site.outlets)

    def blend(self, names: Sequence[str]) -> Blend:
        weights = {name: self.flow[name] or 1e-30 for name in names}
        total, moles = sum(weights.values()), dict[str, float]()
        for name, flow in weights.items():
            x = self.x[name]
            for c, fraction in x.items():
                moles[c] = moles.get(c, 0.0) + flow / self.streams[name].fluid.molar_mass(x) * fraction
        x = {c: amount / sum(moles.values()) for c, amount in moles.items()}
        if not names or any(name not in self.points for name in names):
            return Blend(total, x, None, None)
        h, T = (
            sum(flow * getattr(self.points[name], key) for name, flow in weights.items()) / total
            for key in "hT"
        )
        return Blend(total, x, h, T)

    def pass_through(
        self, site: Installation, inlets: Sequence[str], outlets: Sequence[str], heat: float | None
    ) -> None:
        """Start the outlets from the blend of the inlets, plus `heat` if it is known."""
        feed, uniform = self.blend(inlets), site.unit.uniform
        single = uniform or len(outlets) == 1
        h = (
            feed.h + heat / feed.flow
            if heat is not None and feed.h is not None and single and feed.flow > 1e-20
            else None
        )
        source = site.name if site.unit.has_contents else inlets[0] if uniform else None
        metered = all(name in self.metered or name in self.shut for name in inlets)
        live = [name for name in inlets if name not in self.shut]
        sure = (
            heat == 0
            and self.certain.issuperset(live)
            and (metered or len({self.points[name].phase for name in live}) == 1)
        )
        if site.unit.has_contents:
            read = self.blend(outlets if outlets and not self.shut.issuperset(outlets) else inlets).x
            self.settle(site.name, x=read or None, h=h, like=feed, sure=sure)
        # An outlet with no meter that the fit has left dry gets a little, or it would stay dry for good.
        least = 0.02 * sum(self.flow[name] for name in outlets)
        flows = {
            name: max(self.flow[name], 0.0 if name in self.metered or name in self.shut else least)
            for name in outlets
        }
        total = sum(flows.values())
        for name in outlets:
            if uniform and site.unit.has_energy and source in self.points and name not in self.shut:
                point, stream = self.points[source], self.streams[name]
                if stream.plan.phase not in (None, point.phase):
                    point = stream.fluid.at_temperature(point.T, point.P, point.x, stream.plan.phase)
                self.points[name], self.x[name] = point, point.x
                for group in (self.certain, self.guessed):
                    if source in group:
                        group.add(name)
            else:
                self.settle(name, x=self.x[source] if source else None, h=h, like=feed, sure=sure)
            if uniform and total > 0:
                share = self.values.get(f"{site.name}.split.{name}", flows[name] / total)
                self.divide(name, outlets, dict.fromkeys(self.species[name], share))

    def settle(
        self,
        name: str,
        *,
        x: Fractions | None = None,
        h: float | None = None,
        T: float | None = None,
        like: Blend | None = None,
        sure: bool = False,
    ) -> None:
        """Choose a stream's state: from its thermometer, else from `h` or `T`, else like its neighbours.

        `sure` says that `h` is certain enough to overrule a thermometer that shows another phase.
        """
        stream = self.streams[name]
        self.warnings.pop(name, None)  # the stream that opens a loop is settled twice
        if x and stream.x:
            kept = {c: max(x.get(c, 0.0), 1e-30) for c in self.species[name]}
            self.x[name] = {c: fraction / sum(kept.values()) for c, fraction in kept.items()}
        state, fluid, x, P = stream.state, stream.fluid, self.x[name], self.P[name]
        if state is None:
            return
        read, h = self.values.get(f"{name}.T"), self.values.get(f"{name}.h", h)
        near = read or T or (like.T if like else None) or T_REFERENCE
        if point := state.recall(self.known):
            self.points[name] = point
        elif f"{name}.vapor_fraction" in self.values and fluid.has_phases:
            self.points[name] = fluid.at_fraction(
                min(max(self.values[f"{name}.vapor_fraction"], 0.0), 1.0), P, x, near
            )
        elif read is not None and not (state.phase == TWO_PHASE and len(x) <= 1 and h is not None):
            self.points[name] = (
                fluid.at_temperature(read, P, x, state.phase)
                if state.phase
                else self._read(name, read, h, sure)
            )
        else:
            if h is None and T is None:
                if not (state.phase == VAPOR and len(x) <= 1 and fluid.has_phases):  # at least saturated
                    self.guessed.add(name)
                T = self._downstream(name)
                h = like.h if like and T is None else None
                if (
                    T is None
                    and fluid.has_phases
                    and state.phase in (None, TWO_PHASE)
                    and (q := self._parting(name))
                ):
                    self.points[name] = fluid.at_fraction(q, P, x, near)
                    return
            self.points[name] = (
                fluid.at_temperature(T or near, P, x, state.phase)
                if h is None
                else fluid.at("h", h, P, x, state.phase, near)
            )
        single = read is not None and self.points[name].phase != TWO_PHASE
        if sure or single or state.phase in (SATURATED_LIQUID, SATURATED_VAPOR):
            self.certain.add(name)

    def _next(self, name: str) -> list[str]:
        site = self.network.layout.units.get(self.streams[name].plan.target or name)
        return (
            [s for ins, outs in site.sides if name in ins or name == site.name for s in outs] if site else []
        )

    def _downstream(self, name: str) -> float | None:
        """The first temperature that is read a little further on."""
        names = [name]
        for _ in range(2):
            names = [other for name in names for other in self._next(name)]
            for other in names:
                if f"{other}.T" in self.values:
                    return self.values[f"{other}.T"]
        return None

    def _parting(self, name: str) -> float | None:
        """The vapor fraction that the fitted flows give, if the stream goes on to a flash."""
        outlets = self._next(name)
        if [VAPOR_FRACTION.get(self.streams[other].plan.phase or "") for other in outlets] != [1, 0]:
            return None
        vapor, liquid = (self.flow[s] / self.streams[s].fluid.molar_mass(self.x[s]) for s in outlets)
        return min(max(vapor / (vapor + liquid or 1.0), 0.02), 0.98)

    def _read(self, name: str, T: float, h: float | None, sure: bool) -> Point:
        """The state of a stream with a thermometer and no stated phase."""
        fluid, x, P = self.streams[name].fluid, self.x[name], self.P[name]
        superheat = fluid.superheat(T, P, x)
        if superheat is None:
            return fluid.at_temperature(T, P, x)
        side = VAPOR if superheat >= 0 else LIQUID
        if h is not None and (sure or abs(superheat) < DOUBT):
            expected = fluid.at("h", h, P, x, None, T)
            if abs(superheat) >= DOUBT and expected.phase != side:
                self.warnings[name] = (
                    f"The temperature of {name} is that of a {side}, but the stream that feeds it makes it "
                    f"{expected.phase}, and so it is taken. Check both thermometers, or state its phase."
                )
                return expected
            return expected if expected.phase == TWO_PHASE else fluid.at_temperature(T, P, x, expected.phase)
        if abs(superheat) < DOUBT and name not in self.shut:
            side = self._likely(name) or side
            self.warnings[name] = doubtful(name, superheat, side)
        return fluid.at_temperature(T, P, x, side)

    def _likely(self, name: str, reach: int = 3) -> str | None:
        """The phase that the next unit suggests: a turbine takes steam, and an adiabatic unit keeps it."""
        site = self.network.layout.units.get(self.streams[name].plan.target or name)
        if site is None or site.unit.likely_phase:
            return site.unit.likely_phase if site else None
        if site.unit.has_energy and site.unit.heat_gain(self) == 0:
            for other in self._next(name):
                T, stream = self.values.get(f"{other}.T"), self.streams[other]
                superheat = stream.fluid.superheat(T, self.P[other], self.x[other]) if T else None
                if (superheat or 0.0) > DOUBT:
                    return VAPOR
                if site.unit.uniform and reach and (phase := self._likely(other, reach - 1)):
                    return phase
        return None

    def write(self, draft: Draft) -> None:
        guesses = draft.guesses
        for name, stream in self.streams.items():
            x = self.x[name]
            guesses.update({f"{name}.{stream.basis}.{c}": fraction for c, fraction in x.items()})
            if stream.plan.flowing:
                guesses[f"{name}.mass_flow"] = self.flow[name]
                if "molar_flow" in stream.variables and x:
                    guesses[f"{name}.molar_flow"] = self.flow[name] / stream.fluid.molar_mass(x)
            if stream.state:
                stream.state.start(self.points[name], draft)
        for site in self.network.order:
            guesses.update(
                {f"{site.name}.{extent}": self.fitted[site.name, extent] for extent in site.reactions}
            )
            for state in site.states.values():
                outlet = self.points[site.outlets[0]]
                point = self.inner.get(state) or state.fluid.at_temperature(
                    outlet.T, outlet.P, outlet.x, state.phase
                )
                state.start(point, draft)
        variables = self.network.builder.variables
        for name in [
            name for name in guesses if variables[name].guess is not None or variables[name].var.fixed
        ]:
            del guesses[name]  # the user's own guess, or value, stands
        draft.warnings += self.warnings.values()
