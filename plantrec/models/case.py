"""A case: the plant's model and its sensors."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from plantrec.errors import InputError, did_you_mean
from plantrec.models import assembly, limits, user_model
from plantrec.models.builder import ModelBuilder
from plantrec.models.context import Context
from plantrec.models.correlations import CorrelatedGroup, correlated_groups
from plantrec.models.parser import is_name, names_in
from plantrec.models.schema import validate
from plantrec.models.scope import ModelScope
from plantrec.models.sections.plant import FLOWSHEET_KEYS, FORMAT, CaseSpec
from plantrec.models.sensors import Sensor
from plantrec.readings.options import TableOptions


@dataclass(frozen=True)
class Source:
    """All that a case is built from. It pickles, so other processes can build the same case."""

    sections: Mapping[str, Any]
    folder: Path = Path()
    place: str = "case"
    text: str = ""  # of the case file
    overrides: Mapping[str, Any] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)  # why listed sensors have no reading
    warnings: tuple[str, ...] = ()  # from reading the tables
    offered: frozenset[str] = frozenset()  # tags of candidate sensors, which change no assumption
    free_parameters: tuple[str, ...] = ()  # built as fixed variables, so that a study can fit them


class Plant:
    """The built form of a case, which the solver, the studies and the reports work on."""

    def __init__(self, source: Source) -> None:
        self.source = source = _with_tables_read(source)
        self.spec = spec = validate(CaseSpec, dict(source.sections), source.place)
        if max(len(spec.variables), len(spec.sensors), len(spec.equations)) > limits.VARIABLES:
            raise InputError(
                f"{source.place}: it has more than {limits.VARIABLES:,} variables, sensors or equations, "
                "which is the limit. Split the plant into cases."
            )
        self.title = spec.title
        self.parameters = {**spec.parameters, **source.overrides}
        self.builder, constants = self._model()
        self.builder.warnings += source.warnings
        measured = frozenset(
            (sensor.measures or tag).strip()
            for tag, sensor in spec.sensors.items()
            if tag not in source.offered
        )
        self.context = context = Context(
            source.folder, constants | self.parameters, source.place, spec.tables, measured
        )
        if sections := {key: getattr(spec, key) for key in FLOWSHEET_KEYS if getattr(spec, key) is not None}:
            from plantrec.models.flowsheet import build_flowsheet

            texts = [e.equation for e in spec.equations.values()] + [m for m in measured if not is_name(m)]
            relations = tuple(frozenset(names_in(text)) for text in texts)
            build_flowsheet(self.builder, sections, dataclasses.replace(context, relations=relations))
        assembly.declare_variables(spec, self.builder, context)
        for name in source.free_parameters:
            self.builder.variable(name, fixed=context.number(name, None, source.place))
        self.scope = ModelScope(self.builder, context.parameters)
        self.results = assembly.add_results(spec, self.scope, context)
        assembly.add_equations(spec, self.scope, context)
        self.sensors: list[Sensor] = assembly.add_sensors(spec, self.scope, context, source.reasons)
        assembly.warn_of_strays(spec, self.builder, context)
        self.positions = {sensor.tag: i for i, sensor in enumerate(self.sensors)}
        self.tags = list(self.positions)
        spec.filters.check_tags(self.tags)
        self.correlations: list[CorrelatedGroup] = correlated_groups(
            spec.correlations, self.positions, source.place, self.builder.warnings
        )
        if not self.builder.variables:
            raise InputError(f"{source.place}: the case is empty. Add [equations] and [sensors].")
        self.engine: Any = None  # the solver keeps the compiled model here

    def _model(self) -> tuple[ModelBuilder, dict[str, Any]]:
        model, source = self.spec.model, self.source
        known = set(self.spec.parameters)
        if isinstance(model, str | PathLike):
            path = (source.folder / model).resolve()
            model, taken = user_model.build_from_file(path, self.parameters, source.place)
            known |= taken
        for name in source.overrides:
            if name not in known:
                hint = did_you_mean(name, known) or " Declare it under [parameters]."
                raise InputError(f'{source.place} has no parameter "{name}".{hint}')
        if self.spec.model is None:
            return ModelBuilder(), {}
        model = user_model.copy_of(model, source.place)
        return user_model.adopt(model, source.place), user_model.parameters_of(model)

    def position(self, tag: str) -> int:
        if tag not in self.positions:
            raise InputError(f'No sensor has the tag "{tag}".{did_you_mean(tag, self.tags)}')
        return self.positions[tag]

    def equations_off(self, conditions: Mapping[str, bool]) -> frozenset[str]:
        """The conditional equations that do not hold. A condition not given takes its default."""
        if not self.spec.conditions:
            return frozenset()
        holds = {
            name: bool(conditions.get(name, spec.default)) for name, spec in self.spec.conditions.items()
        }
        return frozenset(
            name
            for name, equation in self.builder.equations.items()
            if equation.when
            and holds[equation.when.removeprefix("not ").strip()] == equation.when.startswith("not ")
        )

    @functools.cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of what the case says, its tables and its own model included."""
        sections = {key: value for key, value in self.source.sections.items() if key != "model"}
        digest = hashlib.sha256(json.dumps([sections, self.parameters], default=_plain).encode())
        if self.spec.model is not None or self.builder.links:
            for equation in self.builder.equations.values():
                digest.update((equation.text or str(equation.constraint.expr)).encode())
            digest.update(
                repr(
                    [(v.var.bounds, v.var.fixed and v.var.value) for v in self.builder.variables.values()]
                ).encode()
            )
            digest.update(repr(self.context.parameters).encode())
        return digest.hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return Plant, (self.source,)


class Case:
    """A plant and its sensors. The arguments are the keys of a case file, as dicts and lists.

    `model` may be a Pyomo ConcreteModel, which is copied as it stands now.

        Case(equations={"pipe": "A = B"},
             sensors={"A": {"value": 101, "sigma": 1}, "B": {"value": 99, "sigma": 1}})
    """

    def __init__(self, **sections: Any) -> None:
        if sections.get("model") is not None and not isinstance(sections["model"], str | PathLike):
            sections["model"] = user_model.copy_of(sections["model"], "case")
        self._plant = Plant(Source(sections, Path.cwd()))

    @property
    def title(self) -> str:
        return self._plant.title

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self._plant.parameters)

    @property
    def tags(self) -> list[str]:
        return list(self._plant.tags)

    @property
    def model(self) -> Any:
        """A copy of the Pyomo model, to look at or to build on."""
        return self._plant.builder.model.clone()

    def __repr__(self) -> str:
        return (
            f"<Case {self.title!r}: {len(self._plant.builder.equations)} equations, {len(self.tags)} sensors>"
        )


def case_of(plant: Plant) -> Case:
    case = Case.__new__(Case)
    case._plant = plant
    return case


def plant_of(case: Case) -> Plant:
    if not isinstance(case, Case):
        raise InputError(
            f"Expected a Case, not {type(case).__name__}. Use plantrec.load(path) or plantrec.Case(...)."
        )
    return case._plant


def _with_tables_read(source: Source) -> Source:
    sections, reasons, warnings = dict(source.sections), source.reasons, list(source.warnings)
    version = sections.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        advice = (
            "Upgrade plantrec."
            if isinstance(version, int) and version > FORMAT
            else f"Write format = {FORMAT}, with no quotes."
        )
        raise InputError(
            f"{source.place}: format is {version!r}, and this version reads format {FORMAT}. {advice}"
        )
    files = [key for key in ("sensors", "correlations") if isinstance(sections.get(key), str | PathLike)]
    if files:
        from plantrec.models import instrument_list

        options = validate(TableOptions, sections.get("tables", {}), f"{source.place}, tables")
        if "sensors" in files:
            sections["sensors"], reasons = instrument_list.read_sensors(
                source.folder / sections["sensors"], options, warnings
            )
        if "correlations" in files:
            sections["correlations"] = instrument_list.read_correlations(
                source.folder / sections["correlations"], options, warnings
            )
    return dataclasses.replace(source, sections=sections, reasons=reasons, warnings=tuple(warnings))


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        return value.model_dump(exclude_defaults=True)
    return list(value) if isinstance(value, Iterable) else repr(value)
