"""A first estimate of every component's flow: one linear least-squares fit, recycles and all.

In component flows the balances, the meters and the analysers are all linear. What is not (a flash, a
splitter, a conversion) enters as the share that the pass before found.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from plantrec.models.flowsheet.installation import Installation
from plantrec.models.flowsheet.stream import NORMAL_VOLUME
from plantrec.models.thermo.fluid import Fractions, Point

if TYPE_CHECKING:
    from plantrec.models.flowsheet.network import Network

Key = tuple[str, str]  # a stream and a component ("" if it has none), or a unit and an extent
BALANCE, READING, FIRM, WEAK, PRIOR = 100.0, 10.0, 1.0, 0.02, 1e-3


class FlowFit:
    def __init__(self, priors: Mapping[Key, float]) -> None:
        self.priors = priors
        self.index = {key: position for position, key in enumerate(priors)}
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.entries: list[float] = []
        self.targets: list[float] = []

    def add(self, weight: float, terms: Mapping[Key, float], target: float = 0.0) -> None:
        """Ask that the sum of the terms be the target. Flows that do not exist are zero."""
        for key, coefficient in terms.items():
            if key in self.index:
                self.rows.append(len(self.targets))
                self.columns.append(self.index[key])
                self.entries.append(weight * coefficient)
        self.targets.append(weight * target)

    def solve(self) -> dict[Key, float]:
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        size = len(self.index)
        if not size:
            return {}
        matrix = sparse.csr_array((self.entries, (self.rows, self.columns)), shape=(len(self.targets), size))
        normal = matrix.T @ matrix + PRIOR**2 * sparse.eye_array(size)
        right = matrix.T @ np.array(self.targets) + PRIOR**2 * np.fromiter(self.priors.values(), float)
        return dict(zip(self.index, np.atleast_1d(spsolve(normal.tocsc(), right)).tolist(), strict=True))


class Flows:
    """Each stream's flow and composition, as the last fit found them."""

    def __init__(
        self, network: Network, values: Mapping[str, float], shut: set[str], present: Mapping[str, set[str]]
    ) -> None:
        self.network, self.streams, self.values, self.shut = network, network.streams, values, shut
        self.species = {
            name: [c for c in s.x if c in present[name]] or [""] for name, s in self.streams.items()
        }
        self.flow: dict[str, float] = {}
        self.x: dict[str, Fractions] = {}
        self.points: dict[str, Point] = {}  # their densities turn volumetric readings into mass flows
        self.relations: list[tuple[float, dict[Key, float], float]] = []
        self.metered: set[str] = set()
        self.fitted: dict[Key, float] = {}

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

    def fit_flows(self) -> None:
        live = [
            name for name, stream in self.streams.items() if stream.plan.flowing and name not in self.shut
        ]
        meters = {name: self._mass_flow_read(name) for name in live}
        self.metered = {name for name in live if meters[name]}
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
        fitted = self.fitted = fit.solve()
        for name, species in self.species.items():
            masses = {c: fitted.get((name, c), 0.0) for c in species}
            self.flow[name] = max(sum(masses.values()), 0.0 if name in self.shut else 1e-4 * usual)
            floor = 1e-5 * (self.flow[name] or 1.0)
            moles = {c: max(mass, floor) / self._weight(name, c) for c, mass in masses.items() if c}
            self.x[name] = {c: amount / sum(moles.values()) for c, amount in moles.items()}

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
