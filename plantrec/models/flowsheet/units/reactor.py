"""A reactor with any reactions, free or at equilibrium."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from plantrec.errors import InputError
from plantrec.models.builder import Expression
from plantrec.models.flowsheet.balances import (
    component_balances,
    energy_balance,
    joining,
)
from plantrec.models.flowsheet.flows import FIRM, WEAK
from plantrec.models.flowsheet.fluids import check_names
from plantrec.models.flowsheet.reactions import can_react, equilibrium_extents, parse_reaction
from plantrec.models.flowsheet.stream import Stream
from plantrec.models.flowsheet.unit import (
    Equation,
    Figure,
    Item,
    Parameter,
    Unit,
    option,
    parameter,
)
from plantrec.models.thermo.algebra import P_REFERENCE, R, log, log_fraction
from plantrec.models.thermo.fluid import (
    VAPOR,
    solve_rising,
)
from plantrec.models.thermo.mixture import Mixture
from plantrec.models.thermo.mixture_state import MixtureState

if TYPE_CHECKING:
    from plantrec.models.flowsheet.estimates import Estimates


@dataclass(frozen=True)
class Reactor(Unit):
    """`reactions` is one equation, a list of them (named 1, 2, ...) or a table of them by name.

    Each has an extent in mol/s: UNIT.extent, or UNIT.extent.NAME among several. Those that `equilibrium`
    lists (true: all) reach equilibrium at the outlet's temperature plus their `approach`.
    """

    inlet_ports = ("inlets*",)

    reactions: Any = option()
    extent: Any = option()
    conversion: Any = option()
    equilibrium: Any = option(False)
    approach: Any = option(energy=True)
    duty: Parameter = parameter("W", 0.0, energy=True)
    pressure_drop: Any = option(energy=True)

    @cached_property
    def _written(self) -> dict[str, str]:
        """Each reaction's text, by the suffix of its variables."""
        given = [self.reactions] if isinstance(self.reactions, str) else self.reactions
        if isinstance(given, list | tuple):
            given = {"" if len(given) == 1 else str(number): text for number, text in enumerate(given, 1)}
        if (
            not given
            or not isinstance(given, Mapping)
            or not all(isinstance(text, str) for text in given.values())
        ):
            raise InputError(
                f'{self.site.place}: give its reactions, like reactions = ["N2 + 3 H2 = 2 NH3"].'
            )
        return {f".{name}" if name else "": text for name, text in given.items()}

    @cached_property
    def _at_equilibrium(self) -> list[str]:
        if isinstance(self.equilibrium, bool):
            return list(self._written) if self.equilibrium else []
        names = (
            [str(n) for n in self.equilibrium]
            if isinstance(self.equilibrium, list | tuple)
            else [str(self.equilibrium)]
        )
        check_names(
            names,
            [suffix[1:] or "1" for suffix in self._written],
            "reaction",
            f"{self.site.place}, equilibrium",
        )
        return [suffix for suffix in self._written if (suffix[1:] or "1") in names]

    def stoichiometry(self) -> Mapping[str, Mapping[str, float]]:
        fluid, place = self.site.fluid, self.site.place
        if not fluid.components:
            if self.reactions is None:
                return {}
            raise InputError(f"{place}: reactions need the components in [flowsheet].")
        if fluid.by_mass:
            raise InputError(f'{place}: reactions are in moles. Remove basis = "mass" from [flowsheet].')
        found = {
            f"extent{suffix}": parse_reaction(text, fluid.components, place)
            for suffix, text in self._written.items()
        }
        for name in {name for reaction in found.values() for name in reaction} if self.has_energy else ():
            component = fluid.components[name]
            if isinstance(fluid, Mixture):
                fluid.formation[name] = component.hf
            elif "hf" not in component.given:
                raise InputError(
                    f"{component.place}: with a constant cp, give its hf (J/mol), as it reacts in "
                    f"{self.site.name}."
                )
        return found

    def equations(self, inlets: list[Stream], outlet: Stream) -> Iterator[Item]:
        site = self.site
        gains: dict[str, Expression] = {}
        for key, reaction in site.reactions.items():
            possible = any(can_react(reaction, set(x)) for x in (outlet.x, {c for s in inlets for c in s.x}))
            extent = site.variable(key, "mol/s", None if possible else 0.0)
            for name, moles in reaction.items() if possible else ():
                gains[name] = gains.get(name, 0) + moles * extent
            suffix = key.removeprefix("extent")
            if suffix in self._at_equilibrium and possible:
                yield self._equilibrium(suffix, reaction, outlet)
        if self.approach is not None and site.reactions and not self._at_equilibrium:
            raise InputError(f"{site.place}: an approach needs equilibrium = true.")
        yield from component_balances(inlets, [outlet], gains)
        yield from energy_balance(inlets, [outlet], self.duty)
        yield from joining(inlets, outlet)
        reactants = {
            name for reaction in site.reactions.values() for name, moles in reaction.items() if moles < 0
        }
        for name in (name for name in gains if name in reactants and any(name in s.x for s in inlets)):
            yield Figure(
                f"conversion.{name}", -gains[name], per=sum(s.flow_of(name) for s in inlets), shown=False
            )

    def phases(self, pure_water: bool) -> Mapping[str, str]:
        return {"outlet": VAPOR} if self.equilibrium else {}

    def _equilibrium(self, suffix: str, reaction: Mapping[str, float], outlet: Stream) -> Equation:
        state, text = outlet.state, self._written[suffix]
        if not self.has_energy or not isinstance(state, MixtureState) or state.splits:
            raise InputError(
                f"{self.site.place}: chemical equilibrium needs an energy balance, a "
                "single-phase outlet, and "
                'thermo = "ideal-gas", "raoult" or "peng-robinson".'
            )
        for name in reaction.keys() - outlet.x.keys():
            raise InputError(
                f'{self.site.place}: "{text}" cannot reach equilibrium, as {name} is absent from '
                f"{outlet.name}."
            )
        (phase,) = state.parts.values()
        T = outlet.T + self.site.variable(f"approach{suffix}", "delta_K", 0.0, guess=0.0, nominal=10.0)
        # The sum of nu*mu/RT is zero: Gibbs energies at the approached T, fugacities at the real one.
        affinity = sum(
            moles
            * (
                outlet.fluid.components[name].gibbs_energy(T) / (R * T)
                + log_fraction(outlet.x[name])
                + phase.log_fugacity_coefficient(name)
            )
            for name, moles in reaction.items()
        )
        affinity = affinity + sum(reaction.values()) * log(outlet.P / P_REFERENCE)
        return Equation(
            f"extent{suffix}.equilibrium",
            affinity == 0,
            f"{text} is at equilibrium at {outlet.name}.T + approach",
        )

    def heat_gain(self, start: Estimates) -> float | None:
        return start.value(self.duty)

    def estimate(self, start: Estimates) -> None:
        site, fluid, (outlet,) = self.site, self.site.fluid, self.site.outlets
        feed = start.blend(site.inlets)
        if not site.reactions:
            return super().estimate(start)
        total = feed.flow / fluid.molar_mass(feed.x)
        fed = {name: total * feed.x.get(name, 0.0) for name in fluid.components}
        extents, firm = self._first_extents(start, fed)
        if self._at_equilibrium:
            firm.update(f"extent{suffix}" for suffix in self._at_equilibrium)
            moles, extents, T = self._equilibrate(start, fed, extents)
            start.settle(outlet, x=moles, T=T)
        else:
            super().estimate(start)
        for key, extent in extents.items():
            # As a share of the scarcest reactant, so that it grows with a recycle.
            name = min(
                (c for c, n in site.reactions[key].items() if n * (extent or 1) < 0),
                key=lambda c: (not fed[c], fed[c] / abs(site.reactions[key][c])),
            )
            weight = fluid.weight(name)
            terms = {(inlet, name): -extent / fed[name] for inlet in site.inlets} if fed[name] else {}
            start.relations.append(
                (
                    FIRM if key in firm else WEAK,
                    {(site.name, key): weight, **terms},
                    0.0 if terms else weight * extent,
                )
            )
        return None

    def _first_extents(self, start: Estimates, fed: Mapping[str, float]) -> tuple[dict[str, float], set[str]]:
        """Extents as they are given, or else a third of what is possible; and which of them were given."""
        site, moles, extents, firm = self.site, dict(fed), {}, set()
        for key, reaction in site.reactions.items():
            extent = start.value(f"{site.name}.{key}")
            reactants = {name: -n for name, n in reaction.items() if n < 0}
            for name, n in reactants.items():
                conversion = start.value(f"{site.name}.conversion.{name}")
                if conversion is None and name not in start.x[site.outlets[0]]:
                    conversion = 1.0
                if (
                    extent is None
                    and conversion is not None
                    and sum(name in r for r in site.reactions.values()) == 1
                ):
                    extent = conversion * fed[name] / n
            if extent is not None:
                firm.add(key)
            extents[key] = (
                max(min(moles[name] / n for name, n in reactants.items()), 0.0) / 3
                if extent is None
                else extent
            )
            for name, n in reaction.items():
                moles[name] += n * extents[key]
        return extents, firm

    def _equilibrate(
        self, start: Estimates, fed: Mapping[str, float], first: Mapping[str, float]
    ) -> tuple[dict[str, float], dict[str, float], float]:
        site, fluid, (outlet,) = self.site, self.site.fluid, self.site.outlets
        feed, P, duty = start.blend(site.inlets), start.P[outlet], start.value(self.duty)
        approaches = {
            f"extent{s}": start.value(f"{site.name}.approach{s}") or 0.0 for s in self._at_equilibrium
        }

        def react(T: float) -> tuple[dict[str, float], dict[str, float]]:
            temperatures = {key: max(T + approach, 100.0) for key, approach in approaches.items()}
            return equilibrium_extents(fluid.components, site.reactions, fed, first, temperatures, P)

        def surplus(T: float) -> float:
            moles = react(T)[0]
            x = {name: amount / sum(moles.values()) for name, amount in moles.items()}
            return (
                fluid.at_temperature(T, P, x, site.streams[outlet].plan.phase).h
                - (feed.h or 0.0)
                - (duty or 0.0) / feed.flow
            )

        T = start.value(f"{outlet}.T")
        if T is None:
            T = (feed.T or 700.0) if duty is None else solve_rising(surplus, feed.T or 700.0, fluid)
        return (*react(T), T)
