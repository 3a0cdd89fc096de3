"""From the validated tables of a case to the variables, equations, sensors and results of its model."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from plantrec.errors import InputError, did_you_mean
from plantrec.models.builder import ModelBuilder, Variable
from plantrec.models.context import Context
from plantrec.models.conversion import SAME
from plantrec.models.measurand import measurand
from plantrec.models.parser import is_name, names_in, parse_relation
from plantrec.models.scope import ModelScope
from plantrec.models.sections.plant import CaseSpec, VariableSpec
from plantrec.models.sensors import Sensor, accuracy_of

_RELATIONS = {"=": operator.eq, "<=": operator.le, ">=": operator.ge}


@dataclass(frozen=True)
class KeyResult:
    name: str
    low: float | None
    high: float | None


def declare_variables(spec: CaseSpec, builder: ModelBuilder, context: Context) -> None:
    """Those under [variables], then those that only a sensor names."""
    generated = bool(builder.variables)
    for name, variable in spec.variables.items():
        place = f'{context.place}, variable "{name}"'
        if name in spec.parameters:
            raise InputError(f"{place}: a parameter has the same name. Rename one.")
        _declare(name, variable, builder, context, place)
    for tag, sensor in spec.sensors.items():
        name = tag if sensor.measures is None else sensor.measures.strip()
        entry = builder.find(name)
        derived = name in spec.results and spec.results[name].expression.strip() != name
        if entry is None and not derived and (sensor.measures is None or is_name(name)):
            place = f'{context.place}, sensor "{tag}"'
            if name in context.parameters:
                raise InputError(f'{place}: "{name}" is a parameter, so it is constant. Make it a variable.')
            # A tag that names no variable of a generated model, or a dotted name, is a typo and no new variable.
            if generated and ("." in name or "[" in name):
                if sensor.measures is None:
                    raise InputError(
                        f'{place}: the model has no "{name}".{did_you_mean(name, builder.names())}'
                    )
                continue
            builder.variable(name, sensor.unit)
        elif isinstance(entry, Variable) and entry.unit is None:
            entry.unit = sensor.expression_unit or sensor.unit


def _declare(name: str, spec: VariableSpec, builder: ModelBuilder, context: Context, place: str) -> None:
    """Add a variable, or refine one that a flowsheet or a Pyomo model already has."""
    entry = builder.find(name)
    if entry is None:
        if builder.links and "." in name:
            raise InputError(
                f"{place}: the flowsheet has no such variable.{did_you_mean(name, builder.names())}"
            )
        builder.variable(name, spec.unit)
        entry = builder.variables[name]
    elif not isinstance(entry, Variable):
        raise InputError(f"{place}: it is derived from other variables. Constrain it with an equation.")
    elif spec.unit and entry.unit and spec.unit != entry.unit:
        raise InputError(
            f'{place}: the model has it in {entry.unit}. Drop the unit, and write numbers like "5 {spec.unit}".'
        )
    entry.unit = entry.unit or spec.unit
    lower, upper, guess, fixed = (
        None if value is None else context.number(value, entry.unit, place)
        for value in (spec.lower, spec.upper, spec.guess, spec.fixed)
    )
    if lower == math.inf or upper == -math.inf or not all(math.isfinite(x or 0) for x in (guess, fixed)):
        raise InputError(f"{place}: it would be infinite. Give a finite number.")
    if lower is not None:
        entry.var.setlb(lower)
    if upper is not None:
        entry.var.setub(upper)
        if entry.var.lb is not None and entry.var.lb > upper:
            raise InputError(f"{place}: lower ({entry.var.lb:g}) is above upper ({upper:g}). Swap them.")
    if guess is not None:
        entry.guess = guess
    if fixed is not None:
        entry.var.fix(fixed, skip_validation=True)


def add_equations(spec: CaseSpec, scope: ModelScope, context: Context) -> None:
    builder = scope.builder
    for name, equation in spec.equations.items():
        place = f'{context.place}, equation "{name}"'
        left, sign, right = parse_relation(equation.equation, scope, place)
        relation = _RELATIONS[sign](left, right)
        if isinstance(relation, bool):
            if not relation and not math.isclose(left, right, rel_tol=1e-12):
                raise InputError(f"{place}: it has no variable, and {left:g} {sign} {right:g} is false.")
            continue
        builder.equation(
            name,
            relation,
            text=equation.equation,
            when=equation.when,
            node=equation.node,
            balance=equation.balance,
        )
    for entry in builder.equations.values():
        if entry.when and (condition := entry.when.removeprefix("not ").strip()) not in spec.conditions:
            raise InputError(
                f'{context.place}, equation "{entry.name}": unknown condition "{condition}".'
                + (did_you_mean(condition, spec.conditions) or " Declare it under [conditions].")
            )


def add_results(spec: CaseSpec, scope: ModelScope, context: Context) -> dict[str, KeyResult]:
    results = {}
    for name, result in spec.results.items():
        place = f'{context.place}, result "{name}"'
        target = measurand(scope, result.expression.strip(), result.unit, result.expression_unit, place)
        if target.name != name or target.to_unit != SAME:  # else it marks a variable as a key figure
            if scope.builder.find(name) or name in context.parameters:
                raise InputError(f"{place}: a variable or a parameter has the same name. Rename one.")
            expression = target.expression if target.to_unit == SAME else target.to_unit(target.expression)
            scope.builder.quantity(name, expression, target.unit)
        low, high = (
            None if x is None else context.number(x, target.unit, place) for x in (result.min, result.max)
        )
        if low is not None and high is not None and low > high:
            raise InputError(f"{place}: min ({low:g}) is above max ({high:g}). Swap them.")
        results[name] = KeyResult(name, low, high)
    return results


def warn_of_strays(spec: CaseSpec, builder: ModelBuilder, context: Context) -> None:
    """A sensor on a name that nothing else mentions makes a variable of its own, which may be a typo."""
    counts = Counter(sensor.measures for sensor in spec.sensors.values())
    strays = {
        tag: name
        for tag, sensor in spec.sensors.items()
        if (name := sensor.measures) in builder.variables
        and counts[name] == 1
        and name != tag
        and name not in spec.variables
        and builder.variables[name].var.parent_block() is builder.block
        and "." not in name
    }
    if not strays:
        return
    texts = [e.equation for e in spec.equations.values()] + [r.expression for r in spec.results.values()]
    used = set().union(*map(names_in, texts + [text for text in counts if text and not is_name(text)]))
    for tag, name in [(tag, name) for tag, name in strays.items() if name not in used][:10]:
        hint = did_you_mean(name, (other for other in builder.names() if other != name))
        builder.warnings.append(
            f'{context.place}, sensor "{tag}": "{name}" is not declared and is in no equation.'
            + (hint or " Declare it under [variables] if that is meant.")
        )


def add_sensors(
    spec: CaseSpec, scope: ModelScope, context: Context, reasons: Mapping[str, str]
) -> list[Sensor]:
    builder = scope.builder
    sensors = []
    for tag, sensor in spec.sensors.items():
        place = f'{context.place}, sensor "{tag}"'
        text = tag if sensor.measures is None else sensor.measures.strip()
        target = measurand(scope, text, sensor.unit, sensor.expression_unit, place)
        if target.name is None and isinstance(target.expression, float):
            raise InputError(f'{place}: "{text}" holds no variable, so there is nothing to measure.')
        variable = entry = target.name or text
        if entry not in builder.variables:
            if entry not in builder.quantities:
                builder.quantity(entry, target.expression, hidden=True)
            # With one variable to a sensor, the objective stays quadratic whatever is measured.
            variable = f"measured({entry})"
            if variable not in builder.variables:
                stand_in = builder.variable(variable, hidden=True)
                builder.equation(variable, stand_in == target.expression, text=f"{tag} = {text}", hidden=True)
        value = math.nan if sensor.value is None else sensor.value
        if math.isinf(value):
            raise InputError(f"{place}: the value is infinite. Write nan for a missing reading.")
        sensors.append(
            Sensor(
                tag, text, entry, variable, target.unit, target.to_unit, accuracy_of(sensor, place), value,
                reasons.get(tag, ""), sensor.trusted, sensor.in_service, sensor.systematic, sensor.cost,
            )
        )  # fmt: skip
    return sensors
