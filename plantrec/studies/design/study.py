"""What every design question starts from: the plant with its candidates, its state, and the targets."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from plantrec.errors import InputError, listing
from plantrec.models.case import Plant
from plantrec.models.conversion import SAME, Conversion, conversion
from plantrec.models.measurand import measurand
from plantrec.models.sections.design import CandidateSpec, TargetSpec
from plantrec.models.sections.sensors import InstrumentSpec
from plantrec.models.sensors import accuracy_of
from plantrec.solver.engine import SolverSettings, engine_of
from plantrec.solver.snapshot import Snapshot, snapshot_of
from plantrec.solver.statistics import global_test
from plantrec.studies.design.catalogue import Catalogue, catalogue_of, is_pattern, matches, selected
from plantrec.studies.design.operating import Operating, operating_state
from plantrec.studies.faults.evidence import limit_for

MOST_FIGURES = 1000  # of a case that names no key results, all the variables are key up to this number


@dataclass(frozen=True)
class Figure:
    name: str
    entry: int
    unit: str | None
    to_unit: Conversion = SAME


@dataclass(frozen=True)
class Goal:
    """One demand on one figure. `limit` is a sigma or a bias in its unit, or a number of failures."""

    figure: int
    kind: str  # observable, sigma, survives or bias
    limit: float = 0.0
    relative: bool = False
    sensors: tuple[int, ...] = ()  # those whose bias must show


@dataclass(frozen=True)
class Study:
    catalogue: Catalogue
    state: Operating
    figures: tuple[Figure, ...]  # the key figures: targets, [results], and any that were asked for
    goals: tuple[Goal, ...]
    detectable: float  # the score that a bias must cause, to be seen with the chosen power
    named: bool  # whether someone chose the key figures
    warnings: tuple[str, ...]

    def tags(self, sensors: Sequence[int] | np.ndarray) -> tuple[str, ...]:
        return tuple(self.catalogue.plant.tags[i] for i in sensors)

    def value(self, figure: Figure) -> float | None:
        """None if nothing settles it."""
        state = self.state
        return None if state.arbitrary[figure.entry] else float(figure.to_unit(state.values[figure.entry]))


def study_of(
    plant: Plant,
    candidates: Mapping[str, CandidateSpec],
    targets: Mapping[str, TargetSpec],
    figures: Sequence[str],
    readings: Snapshot | None,
    settings: SolverSettings,
) -> Study:
    """`readings` are of the case's own sensors, and take the place of those in the case."""
    builder = plant.builder
    standing = {*builder.variables, *builder.quantities, *plant.tags}
    catalogue = catalogue_of(plant, candidates, rebuild=not standing.issuperset([*targets, *figures]))
    built, place = catalogue.plant, plant.source.place
    wanted = [
        (found, spec, found.name != text)
        for text, spec in targets.items()
        for found in _resolved(built, text, spec.unit, spec.bias is not None, f'{place}, target "{text}"')
    ]
    asked = [found for text in figures for found in _resolved(built, text, None, False, f'Figure "{text}"')]
    engine = engine_of(built, settings)
    model = engine.model
    snapshot = snapshot_of(model)
    if readings is not None:
        values = np.append(readings.values, snapshot.values[readings.values.size :])
        snapshot = dataclasses.replace(readings, values=values, sigmas=model.sigmas_for(values))
    state = operating_state(engine, snapshot)

    key: list[Figure] = []
    goals: list[Goal] = []
    for found, spec, by_pattern in wanted:
        figure = Figure(found.name, model.entries[found.entry], found.unit, found.to_unit)
        if figure not in key:
            key.append(figure)
        value = figure.to_unit(state.values[figure.entry])
        if by_pattern and value == 0:  # a percentage of a shut stream asks for nothing
            stated = spec.model_dump(include={"sigma", "u95", "bias"})
            spec = spec.model_copy(update={k: None for k, size in stated.items() if "%" in str(size)})
        sensors = _watched(catalogue, found) if spec.bias is not None else ()
        goals += _goals(key.index(figure), spec, value, sensors, f'{place}, target "{found.name}"')
    others = [Figure(f.name, model.entries[f.entry], f.unit, f.to_unit) for f in asked]
    named = bool(key or others or built.results)
    entries = (
        [model.entries[name] for name in built.results] if named else model.visible[:MOST_FIGURES].tolist()
    )
    others += plain_figures(state, entries)
    taken = {figure.name for figure in key}
    key += {figure.name: figure for figure in others if figure.name not in taken}.values()

    errors = built.spec.gross_errors
    # Counting every candidate as a test makes the promise hold whichever of them are bought.
    limit = limit_for(catalogue.installed.size + catalogue.candidates.size, errors)
    warnings = [*catalogue.warnings, *_warnings(catalogue, state)]
    if not named and model.visible.size > MOST_FIGURES:
        warnings.append(
            f"The case names no [results] or [targets], so its first {MOST_FIGURES:,} variables stand for "
            "them."
        )
    detectable = limit + float(special.ndtri(errors.power))
    return Study(catalogue, state, tuple(key), tuple(goals), detectable, named, tuple(warnings))


def plain_figures(state: Operating, entries: Sequence[int]) -> list[Figure]:
    """In the model's units, without those that have no value or no slope at this state."""
    model = state.engine.model
    system = model.quantities
    slopes = system.evaluate(state.anchored.x)[1]
    steep = system.pattern.row_sums(~np.isfinite(slopes) & state.free[system.pattern.columns]) > 0
    defined = np.isfinite(state.values) & ~np.append(np.zeros(model.size, dtype=bool), steep)
    return [Figure(model.names[i], int(i), model.units[i]) for i in entries if defined[i]]


@dataclass(frozen=True)
class _Found:
    name: str
    entry: str
    unit: str | None
    to_unit: Conversion
    sensor: int | None = None  # if it was named by its tag


def _resolved(plant: Plant, text: str, unit: str | None, tags_first: bool, place: str) -> Iterator[_Found]:
    """A name, a pattern, a tag or an expression. This may add quantities, so it comes before the engine."""
    builder = plant.builder
    names = [text]
    if is_pattern(text) and not builder.find(text) and text not in plant.positions:
        tags = [sensor.tag for sensor in plant.sensors if sensor.in_service]
        names = list(matches(text, tags)) if tags_first else []
        names = names or list(selected(text, list(builder.names()), place, "variable"))
    for name in names:
        if not builder.find(name) and name in plant.positions:
            sensor = plant.sensors[plant.positions[name]]
            try:
                further = conversion(sensor.unit, unit)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            to_unit = Conversion(further.scale * sensor.to_reading.scale, further(sensor.to_reading.offset))
            yield _Found(name, sensor.entry, unit or sensor.unit, to_unit, plant.positions[name])
            continue
        target = measurand(plant.scope, name, unit, None, place)
        if target.name is None:
            if isinstance(target.expression, float):
                raise InputError(f"{place}: it holds no variable, so no sensor can help it.")
            builder.quantity(name, target.expression, hidden=True)
        yield _Found(name, target.name or name, target.unit, target.to_unit)


def _watched(catalogue: Catalogue, found: _Found) -> tuple[int, ...]:
    """A tag stands for that sensor and its upgrades, and a variable for every sensor that measures it."""
    return tuple(
        i
        for i in (*catalogue.installed.tolist(), *catalogue.candidates.tolist())
        if catalogue.plant.sensors[i].entry == found.entry
        and found.sensor in (None, i, catalogue.replaces.get(i))
    )


def _goals(figure: int, spec: TargetSpec, value: float, sensors: tuple[int, ...], place: str) -> list[Goal]:
    goals = []
    if spec.sigma is not None or spec.u95 is not None:
        stated = InstrumentSpec(sigma=spec.sigma, u95=spec.u95)
        goals.append(_limited(Goal(figure, "sigma"), stated, value, place))
    if spec.survives:
        goals.append(Goal(figure, "survives", spec.survives))
    if spec.bias is not None:
        try:
            goals.append(
                _limited(Goal(figure, "bias", sensors=sensors), InstrumentSpec(sigma=spec.bias), value, place)
            )
        except InputError as error:
            raise InputError(str(error).replace(": sigma is", ": bias is")) from None
    if goals and not spec.observable:
        raise InputError(f"{place}: its other keys need it to be observable. Leave out observable = false.")
    return goals or ([Goal(figure, "observable")] if spec.observable else [])


def _limited(goal: Goal, stated: InstrumentSpec, value: float, place: str) -> Goal:
    if "span" in str(stated.sigma or stated.u95).lower():
        raise InputError(f'{place}: a target has no span. Give a number, or a percentage such as "2%".')
    accuracy = accuracy_of(stated, place)
    limit = float(accuracy.sigma(value))
    if not 1e-100 < limit < 1e100 and math.isfinite(value):
        cause = "a percentage of its value, 0," if accuracy.relative and not value else f"{limit:g}"
        raise InputError(f"{place}: {cause} is no usable limit for a {goal.kind}. Give a number above 0.")
    return dataclasses.replace(goal, limit=limit, relative=accuracy.relative > 0)


def _warnings(catalogue: Catalogue, state: Operating) -> Iterator[str]:
    plant, model = catalogue.plant, state.engine.model
    yield from (state.reconciled or state.anchored).warnings
    if (solution := state.reconciled) is not None:
        test = global_test(solution.objective, solution.redundancy, plant.spec.gross_errors.confidence)
        if test.passed is False:
            yield (
                f"The readings do not fit the model ({solution.objective:.3g} against a limit of "
                f"{test.critical:.3g}). "
                "The sigmas here hold once every sensor is as good as the case says."
            )
        if silent := [plant.tags[i] for i in catalogue.installed if np.isnan(state.snapshot.values[i])]:
            yield (
                f"No reading for {listing(silent)}: counted as working. Set in_service = false to leave "
                "one out."
            )
    unread = np.isnan(state.snapshot.values) & (
        model.in_service | np.isin(np.arange(len(plant.tags)), catalogue.candidates)
    )
    if zeros := [
        plant.tags[i] for i in np.flatnonzero(unread & (state.sigmas == 0) & (model.relative_sigmas > 0))
    ]:
        yield (
            f"{listing(zeros)} would read 0, and a percentage of 0 is exact. Set sigma_min if that is not so."
        )
