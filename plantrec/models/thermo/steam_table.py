"""The states behind `water_h`, `water_s` and `water_density`, whose phase follows the readings."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from plantrec.errors import InputError
from plantrec.models.builder import Expression, Finding, ModelBuilder, Setup
from plantrec.models.thermo import if97
from plantrec.models.thermo.algebra import evaluate, variables_in
from plantrec.models.thermo.fluid import (
    DOUBT,
    LIQUID,
    SATURATED,
    SATURATED_LIQUID,
    SATURATED_VAPOR,
    VAPOR,
    Draft,
    Point,
    Site,
    State,
    doubtful,
    phase_named,
)
from plantrec.models.thermo.water import Water, boiling_point

# The caller gives both T and P, so a saturated phase only says which side of the line is meant.
_SIDES = {SATURATED_LIQUID: LIQUID, SATURATED_VAPOR: VAPOR}
_SI = "Its arguments are in K and Pa: convert them, as in water_h(T + 273.15, P*1e5)."


def _lookup(builder: ModelBuilder, values: Mapping[str, float]) -> Callable[[Any], float | None]:
    names = {id(entry.var): name for name, entry in builder.variables.items()}
    return lambda var: values.get(names.get(id(var), ""), var.value if var.fixed else None)


def _written(builder: ModelBuilder, expression: Expression) -> str:
    """A short name for an argument: its variables, or its value."""
    ids = {id(var) for var in variables_in(expression)}
    names = [name for name, entry in builder.variables.items() if id(entry.var) in ids]
    if not names:
        return f"{evaluate(expression, lambda var: None):.6g}"
    return names[0] if expression.is_variable_type() else f"...{' '.join(names)}..."


def watch_range(
    builder: ModelBuilder, argument: Expression, limits: tuple[float, float], message: str
) -> None:
    """Refuse readings, and solutions, that put a function's argument outside its range."""
    written = _written(builder, argument)

    def fault(values: Mapping[str, float]) -> str | None:
        value = evaluate(argument, _lookup(builder, values))
        if value is None or math.isnan(value) or limits[0] <= value <= limits[1]:
            return None
        return f"{message}, but {written} gives {value:.6g}. Check the reading and its unit."

    def start(known: Mapping[str, float], warm: bool) -> Setup:
        found = fault(known)
        guesses = {}
        if argument.is_variable_type() and written not in known and builder.variables[written].guess is None:
            guesses[written] = math.sqrt(limits[0] * limits[1])
        return Setup(guesses, warnings=(found,) if found else ())

    builder.starters.append(start)
    builder.inspectors.append(lambda values: [Finding(found, fatal=True)] if (found := fault(values)) else [])


class SteamTable:
    """The starter and the inspector of all the states that one model's equations look up."""

    def __init__(self, builder: ModelBuilder) -> None:
        self.builder, self.water = builder, Water()
        self.states: dict[tuple[str, str, str | None], tuple[State, Expression, Expression]] = {}
        builder.starters.append(self)
        builder.inspectors.append(self.inspect)

    def state(self, function: str, T: Expression, P: Expression, stated: str | None = None) -> State:
        phase = None if stated is None else _SIDES.get(phase_named(stated), phase_named(stated))
        if phase in SATURATED:
            raise InputError(
                f"{function} cannot tell how wet the steam is from T and P. Weigh the two phases: "
                f'q*{function}(T, P, "steam") + (1 - q)*{function}(T, P, "liquid").'
            )
        key = (str(T), str(P), phase)
        if key not in self.states:
            builder, name = self.builder, f"water#{len(self.states) + 1}"
            label = f"{function}({_written(builder, T)}, {_written(builder, P)})"
            low, high = self.water.temperatures
            own_T = builder.variable(f"{name}.T", "K", lower=low, upper=high, hidden=True)
            own_P = builder.variable(f"{name}.P", "Pa", lower=100.0, upper=1.2e8, hidden=True)
            builder.equation(f"{name}.temperature", own_T == T, text=f"T of {label}", hidden=True)
            builder.equation(f"{name}.pressure", own_P == P, text=f"P of {label}", hidden=True)
            site = Site(builder, name, own_T, own_P, {}, phase, True, hidden=True, label=label)
            self.states[key] = (self.water.state(site), T, P)
        return self.states[key][0]

    def __call__(self, known: Mapping[str, float], warm: bool) -> Setup:
        draft = Draft()
        guesses = {name: v.guess for name, v in self.builder.variables.items() if v.guess is not None}
        read, guessed = _lookup(self.builder, known), _lookup(self.builder, {**guesses, **known})
        for state, *arguments in self.states.values():
            T, P = (evaluate(argument, read) for argument in arguments)
            if (T is not None and not 250 < T < 2400) or (P is not None and not 300 < P < 1.2e8):
                at = ", ".join(f"{key} = {v:.6g}" for key, v in (("T", T), ("P", P)) if v is not None)
                raise InputError(f"{state.label} is called with {at}, outside the range of IAPWS-IF97. {_SI}")
            point = state.recall(known) or self._point(state, *(evaluate(a, guessed) for a in arguments))
            superheat = None if T is None or P is None else self.water.superheat(T, P, {})
            if state.phase is None and superheat is not None and abs(superheat) < DOUBT:
                if abs(superheat) < 1e-6:
                    raise InputError(
                        f"{state.label} lies on the saturation line, where it may be liquid or steam. "
                        'State which, as in water_h(T, P, "steam") or water_h(T, P, "liquid").'
                    )
                draft.warnings.append(doubtful(state.label, superheat, point.phase))
            state.start(point, draft)
        return draft.finish()

    def _point(self, state: State, T: float | None, P: float | None) -> Point:
        steam = state.phase == VAPOR
        if P is None or not 300 < P < 1.2e8:
            boiling = self.water.saturation_pressure(T or 400.0, {}, VAPOR)
            liquid = state.phase == LIQUID or (not steam and (T or 400.0) < if97.T_REGION_3)
            P = 2 * boiling + 1e5 if liquid else min(boiling / 2, 5e6)
        if T is None:
            T = boiling_point(P) + (-20.0 if state.phase == LIQUID else 20.0)
        return self.water.at_temperature(T, P, {}, state.phase)

    def inspect(self, values: Mapping[str, float]) -> list[Finding]:
        return [finding for state, _, _ in self.states.values() for finding in state.inspect(values)]
