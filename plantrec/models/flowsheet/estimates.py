"""Start values from the readings alone.

Each pass fits all the flows at once, then walks the units in the direction of flow to give every
stream a temperature, a phase and a root. A few passes settle the recycles.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from plantrec.models.flowsheet.flows import BALANCE, FIRM, READING, WEAK, FlowFit, Key
from plantrec.models.flowsheet.installation import Installation
from plantrec.models.flowsheet.network import Network
from plantrec.models.flowsheet.stream import NORMAL_VOLUME
from plantrec.models.thermo.algebra import T_REFERENCE
from plantrec.models.thermo.fluid import (
    DOUBT,
    LIQUID,
    SATURATED,
    TWO_PHASE,
    VAPOR,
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


class Estimates:
    def __init__(
        self,
        network: Network,
        known: Mapping[str, float],
        shut: set[str],
        present: Mapping[str, set[str]],
        draft: Draft,
    ) -> None:
        self.network, self.streams, self.known, self.shut, self.draft = (
            network,
            network.streams,
            known,
            shut,
            draft,
        )
        self.values = network.pooled(known, shut)
        self.species = {
            name: [c for c in s.x if c in present[name]] or [""] for name, s in self.streams.items()
        }
        self.flow: dict[str, float] = {}
        self.x: dict[str, Fractions] = {}
        self.points: dict[str, Point] = {}
        self.inner: dict[State, Point] = {}
        self.relations: list[tuple[float, dict[Key, float], float]] = []
        self.warnings: dict[str, str] = {}
        self.P: dict[str, float] = {}

    def run(self) -> None:
        mixtures = any(len(species) > 1 for species in self.species.values())
        volumes = any(f"{name}.volume_flow" in self.values for name in self.streams)
        fitted: dict[Key, float] = {}
        for number in range(_PASSES if mixtures else 2 if volumes else 1):
            before, fitted = fitted, self._fit_flows()
            largest = max(self.flow.values())
            if number > 1 and all(
                abs(v - before[key]) < 0.03 * abs(v) + 1e-3 * largest for key, v in fitted.items()
            ):
                break
            self._walk()
        self._write(fitted)

    def value(self, variable: Any) -> float | None:
        """A variable's reading or fixed value; a name will do for the variable."""
        name = variable if isinstance(variable, str) else self.network.builder.name_of(variable)
        return self.values.get(name or "")

    def _weight(self, name: str, component: str) -> float:
        return self.streams[name].fluid.weight(component) if component else 1.0

    def _mass_flow_read(self, name: str) -> list[tuple[float, dict[Key, float]]]:
        """Each meter on a stream, as a mass flow and the terms that add up to it."""
        stream, values, species = self.streams[name], self.values, self.species[name]
        ones = {(name, c): 1.0 for c in species}
        found = [(values[f"{name}.mass_flow"], ones)] if f"{name}.mass_flow" in values else []
        if f"{name}.volume_flow" in values:
            density = self.points[name].density if name in self.points else stream.fluid.density or 1000.0
            if name in self.points or not stream.state:
                found.append((values[f"{name}.volume_flow"] * values.get(f"{name}.density", density), ones))
        for key, moles in (("molar_flow", 1.0), ("normal_flow", 1 / NORMAL_VOLUME)):
            if f"{name}.{key}" in values:
                masses = {c: self._weight(name, c) if c else stream.fluid.molar_mass({}) for c in species}
                mean = sum(masses.values()) / len(masses)
                found.append(
                    (values[f"{name}.{key}"] * moles * mean, {(name, c): mean / masses[c] for c in species})
                )
        return found

    def _fit_flows(self) -> dict[Key, float]:
        live = [
            name for name, stream in self.streams.items() if stream.plan.flowing and name not in self.shut
        ]
        meters = {name: self._mass_flow_read(name) for name in live}
        usual = median([flow for found in meters.values() for flow, _ in found if flow > 0] or [1.0])
        priors = {(name, c): usual / len(self.species[name]) for name in live for c in self.species[name]}
        priors.update({(site.name, extent): 0.0 for site in self.network.order for extent in site.reactions})
        fit = FlowFit(priors)
        for name in live:
            for flow, terms in meters[name]:
                fit.add(READING * min(max(usual / max(flow, 1e-12), 0.3), 5.0) ** 0.5, terms, flow)
            self._add_analyses(fit, name)
        for site in self.network.order:
            self._add_balances(fit, site)
        for relation in self.relations:
            fit.add(*relation)
        fitted = fit.solve()
        for name, species in self.species.items():
            masses = {c: fitted.get((name, c), 0.0) for c in species}
            self.flow[name] = max(sum(masses.values()), 0.0 if name in self.shut else 1e-4 * usual)
            floor = 1e-5 * (self.flow[name] or 1.0)
            moles = {c: max(mass, floor) / self._weight(name, c) for c, mass in masses.items() if c}
            self.x[name] = {c: amount / sum(moles.values()) for c, amount in moles.items()}
        return fitted

    def _add_analyses(self, fit: FlowFit, name: str) -> None:
        species, fluid = self.species[name], self.streams[name].fluid
        if len(species) == 1:
            return
        lightest = min(self._weight(name, c) for c in species)
        for key in ("x", "w", "x_dry", "w_dry"):
            read = {
                c: max(self.values[label], 0.0)
                for c in species
                if (label := f"{name}.{key}.{c}") in self.values
            }
            counted = [c for c in species if "dry" not in key or c != fluid.water] if read else []
            total = sum(read.values())
            scale = total if total > 0 and (len(read) == len(counted) or total > 1) else 1.0
            amounts = {(name, c): lightest / self._weight(name, c) if key[0] == "x" else 1.0 for c in counted}
            for c, fraction in read.items():
                terms = {
                    other: amount * ((other[1] == c) - fraction / scale) for other, amount in amounts.items()
                }
                fit.add(READING, terms)

    def _add_balances(self, fit: FlowFit, site: Installation) -> None:
        for inlets, outlets in site.sides:
            signs = {**dict.fromkeys(inlets, 1.0), **dict.fromkeys(outlets, -1.0)}
            weight = WEAK if site.unit.accumulates else BALANCE
            if not site.streams[next(iter(signs))].x:
                fit.add(weight, {(name, c): sign for name, sign in signs.items() for c in self.species[name]})
                continue
            for c in dict.fromkeys(c for name in signs for c in self.species[name]):
                made = {
                    (site.name, extent): r[c] * site.fluid.weight(c)
                    for extent, r in site.reactions.items()
                    if c in r
                }
                fit.add(weight, {**{(name, c): sign for name, sign in signs.items()}, **made})
                for outlet in outlets if len(outlets) > 1 else ():
                    fit.add(WEAK, {(name, c): (name == outlet) - 1 / len(outlets) for name in outlets})

    def divide(self, outlet: str, outlets: Sequence[str], shares: Fractions) -> None:
        """Tell the next fit what share of each component leaves by one of some outlets."""
        for c, share in shares.items():
            self.relations.append((FIRM, {(name, c): (name == outlet) - share for name in outlets}, 0.0))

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
        if site.unit.has_contents:
            read = self.blend(outlets if outlets and not self.shut.issuperset(outlets) else inlets).x
            self.settle(site.name, x=read or None, h=h, like=feed, sure=len(inlets) == 1 and heat == 0)
        total = sum(self.flow[name] for name in outlets)
        for name in outlets:
            if uniform and site.unit.has_energy and source in self.points and name not in self.shut:
                point, stream = self.points[source], self.streams[name]
                if stream.plan.phase not in (None, point.phase):
                    point = stream.fluid.at_temperature(point.T, point.P, point.x, stream.plan.phase)
                self.points[name], self.x[name] = point, point.x
            else:
                self.settle(name, h=h, like=feed, sure=len(inlets) == 1 and heat == 0)
            if uniform and total > 0:
                share = self.values.get(f"{site.name}.split.{name}", self.flow[name] / total)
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
                T = self._downstream(name)
                h = like.h if like and T is None else None
            self.points[name] = (
                fluid.at_temperature(T or near, P, x, state.phase)
                if h is None
                else fluid.at("h", h, P, x, state.phase, near)
            )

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

    def _likely(self, name: str) -> str | None:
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
                if site.unit.uniform and (phase := self._likely(other)):
                    return phase
        return None

    def _write(self, fitted: Mapping[Key, float]) -> None:
        guesses = self.draft.guesses
        for name, stream in self.streams.items():
            x = self.x[name]
            guesses.update({f"{name}.{stream.basis}.{c}": fraction for c, fraction in x.items()})
            if stream.plan.flowing:
                guesses[f"{name}.mass_flow"] = self.flow[name]
                if "molar_flow" in stream.variables and x:
                    guesses[f"{name}.molar_flow"] = self.flow[name] / stream.fluid.molar_mass(x)
            if stream.state:
                stream.state.start(self.points[name], self.draft)
        for site in self.network.order:
            guesses.update({f"{site.name}.{extent}": fitted[site.name, extent] for extent in site.reactions})
            for state in site.states.values():
                outlet = self.points[site.outlets[0]]
                point = self.inner.get(state) or state.fluid.at_temperature(
                    outlet.T, outlet.P, outlet.x, state.phase
                )
                state.start(point, self.draft)
        variables = self.network.builder.variables
        for name in [
            name for name in guesses if variables[name].guess is not None or variables[name].var.fixed
        ]:
            del guesses[name]  # the user's own guess, or value, stands
        self.draft.warnings += self.warnings.values()
