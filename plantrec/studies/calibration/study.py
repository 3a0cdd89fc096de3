"""A whole calibration: the sensors first, then the parameters that only curves hold."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from plantrec.errors import InputError, SolveError, listing
from plantrec.models.case import Plant
from plantrec.models.sections.calibration import CalibrationSpec
from plantrec.readings.periods import History
from plantrec.solver.engine import engine_of
from plantrec.solver.solution import Solution
from plantrec.studies.calibration.change import Break, find_break
from plantrec.studies.calibration.figures import Combination, Figure, Figures
from plantrec.studies.calibration.periods import lay_out
from plantrec.studies.calibration.stages import (
    Stage,
    carried_sigma,
    curves_of,
    fit_curves,
    parameters_outside,
    run_stage,
)
from plantrec.studies.calibration.trends import Trend, adjustment_trends, bins_of, misclosure_trends
from plantrec.studies.calibration.unknowns import Unknowns, with_parameters_freed
from plantrec.studies.calibration.verdicts import SensorFit, judge_sensors, stage_warnings
from plantrec.studies.record import Record, condition_counts, digest_of, record_of


@dataclass(frozen=True, eq=False)
class Change:
    """A break in the history. The calibration's own figures are those after it."""

    rows: Break
    before: tuple[SensorFit, ...]  # empty if that part could not be fitted


@dataclass(frozen=True, eq=False)
class Calibration:
    settings: CalibrationSpec
    sensors: tuple[SensorFit, ...]
    any_error: bool  # whether the sensors are surely not all right
    combinations: tuple[Combination, ...]
    parameters: dict[str, tuple[float, Figure | None]]  # the case's value, and the fitted one
    change: Change | None
    periods: int
    freedom: float
    conditions: dict[str, tuple[int, int]]
    converged: bool
    stated_sigmas: np.ndarray  # at the mean readings
    history: History
    middles: np.ndarray  # the period at each point of the trends
    misclosures: dict[str, Trend]
    adjustments: dict[str, Trend]
    warnings: tuple[str, ...]
    typical: Solution
    digest: bytes


def calibrate(plant: Plant, history: History, settings: CalibrationSpec) -> Calibration:
    choose = settings.suspects is None
    tags = [s.tag for s in plant.sensors if not s.trusted] if choose else settings.suspects or []
    if not tags and not settings.parameters:
        raise InputError(
            f"{plant.source.place}: there is nothing to fit. Name suspects or parameters under [calibration]."
        )
    engine = engine_of(with_parameters_freed(plant, settings.parameters))
    model, record = engine.model, record_of(engine, history)
    unknowns = Unknowns.of(model, record.readings, settings.parameters)
    curves = curves_of(model, settings)
    later = parameters_outside(model, unknowns, curves, settings)
    layout = lay_out(engine, record, curves)
    named = np.array([plant.positions[tag] for tag in tags], dtype=np.int64)
    terms = unknowns.terms(np.intersect1d(named, layout.sensors), settings.terms)
    which = np.setdiff1d(unknowns.parameters, later)
    which = which if choose else np.union1d(terms, which)

    def fit(rows: slice) -> Stage | None:
        search = choose and terms.size > 0
        return run_stage(model, layout.part(rows), unknowns, settings, unknowns.nominal, which, terms, search)

    def figures_of(stage: Stage) -> Figures:
        exact = settings.method == "gls"
        return Figures(unknowns, settings.confidence, stage.fitted.freedom, terms.size, exact)

    if (whole := fit(slice(None))) is None:
        raise InputError(_nothing_checked(plant, record, layout.checks))
    first, change = whole, None
    if (rows := find_break(whole)) and (after := _attempt(fit, slice(rows.since, None))):
        before = _attempt(fit, slice(rows.until)) if rows.until else None
        earlier = judge_sensors(record, [before], figures_of(before), named) if before else ()
        first, change = after, Change(rows, tuple(earlier))
    second, warnings = None, list(record.warnings)
    try:
        second = fit_curves(engine, record, first, later) if later.size else None
    except SolveError as error:
        warnings.append(f"The curves could not be fitted, which leaves the sensors' figures valid. {error}")
    stages = [first] if second is None else [first, second]

    figures = figures_of(first)
    sensors = judge_sensors(record, stages, figures, named)
    combinations = tuple(figures.combinations(first.estimate, _lacking(first, sensors)))
    doubtful = {i for each in combinations if each.figure.significant for i in each.sensors}
    sensors = [
        dataclasses.replace(sensor, state="undecided")
        if i in doubtful and sensor.state == "clear"
        else sensor
        for i, sensor in enumerate(sensors)
    ]
    warnings += [text for stage in stages for text in stage_warnings(stage)]
    if doubtful and second is not None:
        warnings.append("The curves are fitted as if the unplaced error were shared by its sensors.")

    bins = bins_of(len(record.readings))
    whole.fit.values = first.fit.values  # the plots cover the whole history, so that they show a change
    misclosures = {
        name: trend for s in (whole, *stages[1:]) for name, trend in misclosure_trends(s.fit, bins).items()
    }
    edges = np.searchsorted(bins, np.arange(bins[-1] + 2))
    return Calibration(
        settings=settings,
        sensors=tuple(sensors),
        any_error=bool(doubtful or change)
        or any(s.state == "faulty" for s in sensors)
        or figures.any_error(first.estimate),
        combinations=combinations,
        parameters=dict(_parameters(first, second, figures, sensors)),
        change=change,
        periods=len(first.fit.periods),
        freedom=first.fitted.freedom,
        conditions=condition_counts(engine, record),
        converged=first.fitted.converged,
        stated_sigmas=model.sigmas_for(unknowns.means),
        history=record.history,
        middles=(edges[:-1] + edges[1:]) // 2,
        misclosures=misclosures,
        adjustments=adjustment_trends(whole.fit, bins),
        warnings=tuple(dict.fromkeys(warnings)),
        typical=layout.typical,
        digest=digest_of(history),
    )


def _attempt(fit: Callable[[slice], Stage | None], rows: slice) -> Stage | None:
    with contextlib.suppress(SolveError):
        stage = fit(rows)
        return stage if stage and stage.fitted.converged else None
    return None


def _nothing_checked(plant: Plant, record: Record, checks: bool) -> str:
    absent = [plant.tags[i] for i in np.flatnonzero(np.isnan(record.readings).all(axis=0))]
    cause, cure = (
        ("the history has too few rows in which an equation checks the readings", "Add rows.")
        if checks
        else ("no equation checks the readings", "Add a sensor or an equation; `plantrec check` shows where.")
    )
    cure = f"The history has no readings of {listing(absent)}." if absent else cure
    return f"There is nothing to calibrate against: {cause}. {cure}"


def _lacking(stage: Stage, sensors: list[SensorFit]) -> dict[str, list[int]]:
    """For each kind of figure, the sensors for which it was fitted but is not determined."""
    fitted, count = set(stage.estimate.which.tolist()), len(sensors)
    return {
        "slope": [i for i, s in enumerate(sensors) if s.fitted and s.slope is None and i in fitted],
        "offset": [i for i, s in enumerate(sensors) if s.fitted and s.offset is None and count + i in fitted],
        "bias": [i for i, s in enumerate(sensors) if s.fitted and s.bias is None],
    }


def _parameters(
    first: Stage, second: Stage | None, figures: Figures, sensors: list[SensorFit]
) -> Iterator[tuple[str, tuple[float, Figure | None]]]:
    unknowns = first.fit.unknowns
    # A curve is of the corrected readings, which mean nothing if a slope is open.
    strict = bool(_lacking(first, sensors)["slope"])
    for name, term in zip(first.fit.settings.parameters, unknowns.parameters, strict=True):
        gradient, figure = unknowns.combination({term: 1.0}), None
        if term in first.estimate.which:
            figure = figures.of(first.estimate.values[term], first.estimate.sigma(gradient))
        elif second is not None and second.fitted.converged:
            figure = figures.of(second.estimate.values[term], carried_sigma(first, second, gradient, strict))
        yield name, (float(unknowns.nominal[term]), figure)
