"""One unit in its place in the flowsheet: its streams, its variables and its equations."""

from __future__ import annotations

import copy
import operator
import re
from collections.abc import Mapping
from typing import Any

from plantrec.errors import InputError, did_you_mean
from plantrec.models.builder import Expression
from plantrec.models.flowsheet.sections import Level
from plantrec.models.flowsheet.stream import Stream, describe
from plantrec.models.flowsheet.unit import Equation, Figure, Ports, PressureDrop, Unit, keys_of
from plantrec.models.flowsheet.workspace import Workspace
from plantrec.models.thermo.fluid import Fluid, Site, State

_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}


class Installation:
    def __init__(
        self, name: str, kind: str, unit: Unit, inlets: Ports, outlets: Ports, work: Workspace
    ) -> None:
        self.name, self.kind, self.work, self.builder = name, kind, work, work.builder
        self.place = f'{work.context.place}, unit "{name}"'
        self.declared, self.unit = unit, copy.copy(unit)
        object.__setattr__(self.unit, "site", self)
        self.ports = {**inlets, **outlets}
        self.inlet_ports, self.outlet_ports = inlets, outlets
        self.sides = self.unit.sides(inlets, outlets)
        self.inlets, self.outlets = (
            [s for port in ports.values() for s in port] for ports in (inlets, outlets)
        )
        self.level = Level.MASS
        self.level_is_chosen = False
        self.fluid = Fluid("", {})  # of its first side
        self.streams: dict[str, Stream] = {}
        self.states: dict[str, State] = {}
        self.variables: list[str] = []
        self.equations: dict[str, Equation] = {}
        self.drops: list[PressureDrop] = []
        self.reactions: Mapping[str, Mapping[str, float]] = {}
        self._asked: dict[str, list[str]] = {}  # key -> the entries of its table that exist

    def in_service(self) -> bool:
        given, place = self.unit.in_service, f"{self.place}, in_service"
        if isinstance(given, str):
            given = self.work.context.parameters.get(given, given)
        if isinstance(given, bool):
            return given
        if isinstance(given, str) and (match := re.fullmatch(r"([^<>=!]+)([<>=!]=|<|>)([^<>=!]+)", given)):
            left, right = (
                self.work.context.number(side.strip(), None, place) for side in (match[1], match[3])
            )
            return _COMPARISONS[match[2]](left, right)
        return self.work.context.number(given, None, place) > 0

    def given(self, key: str) -> Any:
        """What the user wrote for a key; "split.F2" is the entry F2 of the table `split`."""
        table, _, entry = key.partition(".")
        value = getattr(self.declared, table, None) if table in keys_of(type(self.unit)) else None
        if not entry:
            return value
        self._asked.setdefault(table, []).append(entry)
        if value is not None and not isinstance(value, Mapping):
            raise InputError(f"{self.place}, {table}: expected a table, like {{ {entry} = 0.5 }}.")
        return (value or {}).get(entry)

    def asks_for(self, key: str) -> bool:
        return self.given(key) is not None or self.work.wanted(f"{self.name}.{key}")

    def variable(self, key: str, unit: str = "-", default: float | None = None, **details: Any) -> Any:
        """A variable UNIT.key, fixed or free as the unit's key of that name says."""
        given = self.given(key) if self.asks_for(key) else default
        self.variables.append(f"{self.name}.{key}")
        return self.work.variable(self.variables[-1], unit, given, **details)

    def inner_state(self, key: str, like: Stream, phase: str | None) -> State:
        """A hidden state at a stream's pressure and composition, such as the isentropic outlet."""
        name, (low, high) = f"{self.name}.{key}", like.fluid.temperatures
        T = self.builder.variable(f"{name}.T", "K", lower=low, upper=high, hidden=True)
        site = Site(
            self.builder,
            name,
            T,
            like.P,
            like.x,
            phase,
            hidden=True,
            label=f"The {key} outlet of {self.name}",
        )
        self.states[key] = like.fluid.state(site)
        return self.states[key]

    def build(self, streams: Mapping[str, Stream]) -> None:
        names = [*self.inlets, *self.outlets, *([self.name] if self.unit.has_contents else [])]
        self.streams = {name: streams[name].seen_at(self.level) for name in names}
        for key, entry in keys_of(type(self.unit)).items():
            lacking = entry.metadata.get("energy") and self.level < Level.ENERGY
            if lacking and self.given(key) is not None and not self.level_is_chosen:
                raise InputError(
                    f'{self.place}: "{key}" needs an energy balance. Give [flowsheet] a thermo model or a cp.'
                )
            if "parameter" in entry.metadata:
                unit, default, details = entry.metadata["parameter"]
                object.__setattr__(
                    self.unit, key, None if lacking else self.variable(key, unit, default, **details)
                )
        ports: dict[str, Any] = {"contents": self.streams[self.name]} if self.unit.has_contents else {}
        for port in (*self.unit.inlet_ports, *self.unit.outlet_ports):
            connected = [self.streams[name] for name in self.ports[port.rstrip("*?")]]
            ports[port.rstrip("*?")] = connected if port.endswith("*") else next(iter(connected), None)
        for item in self.unit.equations(**ports):
            if isinstance(item, PressureDrop):
                if self.level == Level.ENERGY and item.upstream.has_pressure:
                    self.drops.append(item)
            elif isinstance(item, Figure):
                self.add_figure(item)
            elif isinstance(item, Equation):
                self.add_equation(item)
            else:
                raise InputError(
                    f'{self.place}: its equations must be yielded as Equation("name", left == right).'
                )
        for table, entries in self._asked.items():
            for entry in (
                (getattr(self.declared, table, None) or {}) if table in keys_of(type(self.unit)) else ()
            ):
                if entry not in entries:
                    raise InputError(
                        f'{self.place}, {table}: unknown entry "{entry}".{did_you_mean(entry, entries)}'
                    )

    def add_equation(self, equation: Equation) -> None:
        name = f"{self.name}.{equation.name}"
        if isinstance(equation.relation, bool):
            raise InputError(f'{self.place}: the equation "{equation.name}" holds no variable.')
        text = equation.text or describe(self.builder, equation.relation)
        self.builder.equation(
            name, equation.relation, text=text, node=self.name, balance=equation.balance, when=equation.when
        )
        self.equations[name] = equation

    def add_figure(self, figure: Figure) -> None:
        name = f"{self.name}.{figure.name}"

        def ratio() -> Expression:
            return (
                figure.value
                if isinstance(figure.per, float) and figure.per == 1
                else figure.value / figure.per
            )

        if self.asks_for(figure.name) or (figure.solved and figure.shown):
            variable = self.variable(
                figure.name, figure.unit, **({"guess": figure.guess} if figure.guess else {})
            )
            text = f"{name} = {figure.text or describe(self.builder, ratio())}"
            self.add_equation(Equation(figure.name, variable * figure.per == figure.value, text))
        elif figure.shown:
            self.builder.quantity(name, ratio(), figure.unit)
        else:
            self.builder.offer(name, ratio, figure.unit)
