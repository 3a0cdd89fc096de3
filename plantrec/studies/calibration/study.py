"""A whole calibration: the sensors first, then the parameters that only curves hold."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plantrec.errors import InputError, listing
from plantrec.models.case import Plant
from plantrec.models.sections.calibration import CalibrationSpec
from plantrec.readings.periods import History
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.engine import Engine, engine_of
from plantrec.solver.solution import Solution
from plantrec.studies.calibration.equations import Frame
from plantrec.studies.calibration.estimate import Estimate, estimate
from plantrec.studies.calibration.figures import Combination, Figure, Figures
from plantrec.studies.calibration.fit import Fit, Fitted
from plantrec.studies.calibration.periods import Layout, lay_out
from plantrec.studies.calibration.record import Record, condition_counts, digest_of, record_of
from plantrec.studies.calibration.trends import Trend, adjustment_trends, bins_of, misclosure_trends
from plantrec.studies.calibration.unknowns import Unknowns, with_parameters_freed

LEAST_FREEDOM = 2
SURE_NOISE = 0.3  # the standard deviation of log(variance) below which a noise level is shown


@dataclass(frozen=True)
class SensorFit:
    """`state` is faulty, clear, undecided, reference, unchecked or missing. A figure is None if undetermined."""

    state: str
    readings: int
    mean: float
    fitted: bool = False  # if not, its figures come from adding it alone to the fit
    slope: Figure | None = None
    offset: Figure | None = None
    bias: Figure | None = None
    noise: float = np.nan  # as a multiple of its stated sigma
    spikes: int = 0


@dataclass(frozen=True, eq=False)
class Calibration:
    settings: CalibrationSpec
    sensors: tuple[SensorFit, ...]
    combinations: tuple[Combination, ...]
    parameters: dict[str, tuple[float, Figure | None]]  # the case's value, and the fitted one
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


@dataclass(frozen=True, eq=False)
class _Stage:
    fit: Fit
    fitted: Fitted
    estimate: Estimate  # by the method asked for


def calibrate(plant: Plant, history: History, settings: CalibrationSpec) -> Calibration:
    engine = engine_of(with_parameters_freed(plant, settings.parameters))
    model, record = engine.model, record_of(engine, history)
    unknowns = Unknowns.of(model, record.readings, settings.parameters)
    curves = _curves(model, settings)
    later = _parameters_outside(model, unknowns, curves, settings)
    layout = lay_out(engine, record, curves)
    choose = settings.suspects is None
    named = [s.tag for s in plant.sensors if not s.trusted] if choose else settings.suspects or []
    suspects = np.intersect1d([plant.positions[tag] for tag in named], layout.sensors).astype(np.int64)
    terms, first = unknowns.terms(suspects, settings.terms), np.setdiff1d(unknowns.parameters, later)
    if not named and not settings.parameters:
        raise InputError(
            f"{plant.source.place}: there is nothing to fit. Name suspects or parameters under [calibration]."
        )
    which = first if choose else np.union1d(terms, first)
    stage = _stage(
        model, layout, unknowns, settings, unknowns.nominal, which, terms, choose and terms.size > 0
    )
    if stage is None:
        absent = [
            tag for tag, column in zip(plant.tags, record.readings.T, strict=True) if np.isnan(column).all()
        ]
        raise InputError(
            f"The history ({len(record.readings):,} periods) is too short, or no equation checks its readings, "
            "so there is nothing to calibrate against."
            + (f" It has no readings of {listing(absent)}." if absent else " Add periods or sensors.")
        )
    exact, tests = settings.method == "gls", terms.size
    figures = Figures(unknowns, settings.confidence, stage.fitted.freedom, tests, exact)
    second = _fit_curves(engine, record, stage, later) if later.size else None
    stages = [stage] if second is None else [second, stage]
    sensors = _sensors(record, stages, figures, suspects, {plant.positions[tag] for tag in named})

    parameters = {}
    for name, term in zip(settings.parameters, unknowns.parameters, strict=True):
        gradient, figure = unknowns.combination({term: 1.0}), None
        if term in first:
            figure = figures.of(stage.estimate.values[term], stage.estimate.sigma(gradient))
        elif second is not None:
            settled = all(s.slope for s in sensors if s.fitted) or "slope" not in settings.terms
            figure = figures.of(second.estimate.values[term], _carried(stage, second, gradient, not settled))
        parameters[name] = float(unknowns.nominal[term]), figure
    lacking = {
        kind: [i for i, s in enumerate(sensors) if s.fitted and getattr(s, kind) is None]
        for kind in ("offset", "bias", "slope")
    }
    lacking["slope"] = [i for i in lacking["slope"] if i in stage.estimate.which]
    lacking["offset"] = [i for i in lacking["offset"] if unknowns.sensors + i in stage.estimate.which]
    combinations = tuple(figures.combinations(stage.estimate, lacking))
    doubtful = {i for c in combinations if c.figure.significant for i in c.sensors}
    sensors = [
        dataclasses.replace(s, state="undecided") if i in doubtful and s.state == "clear" else s
        for i, s in enumerate(sensors)
    ]
    warnings = [*record.warnings, *(text for each in reversed(stages) for text in _warnings(each))]
    if doubtful and second is not None:
        warnings.append(
            "The parameters are fitted as if an error that cannot be placed were shared by its sensors."
        )

    bins = bins_of(len(record.readings))
    misclosures: dict[str, Trend] = {}
    for each in stages:
        misclosures |= misclosure_trends(each.fit, bins)
    adjustments = adjustment_trends(stage.fit, bins)
    middles = (np.searchsorted(bins, np.unique(bins)) + np.searchsorted(bins, np.unique(bins), "right")) // 2
    return Calibration(
        settings, tuple(sensors), combinations, parameters, len(record.readings), stage.fitted.freedom,
        condition_counts(engine, record), all(each.fitted.converged for each in stages), model.sigmas_for(unknowns.means),
        record.history, middles,
        {name: misclosures[name] for name in model.equation_names if name in misclosures}, adjustments,
        tuple(dict.fromkeys(warnings)), layout.typical, digest_of(history),
    )  # fmt: skip


def _curves(model: CompiledModel, settings: CalibrationSpec) -> frozenset[str]:
    """The equations that do not judge the sensors."""
    if settings.balances is None:
        return frozenset()
    equations = model.plant.builder.equations.values()
    return frozenset(e.name for e in equations if not e.hidden and e.name not in settings.balances)


def _parameters_outside(
    model: CompiledModel, unknowns: Unknowns, curves: frozenset[str], settings: CalibrationSpec
) -> np.ndarray:
    pattern, columns = model.equations.pattern, unknowns.parameter_columns
    for name, column in zip(settings.parameters, columns, strict=True):
        if column not in pattern.columns:
            raise InputError(
                f'{model.plant.source.place}, calibration: no equation holds "{name}" as a term, so it cannot be '
                "fitted. Fit a parameter of a written equation, or a fixed variable such as a unit's UA."
            )
    judging = ~np.isin(pattern.rows, [model.rows[name] for name in curves])
    return unknowns.parameters[~np.isin(columns, pattern.columns[judging])]


def _stage(
    model: CompiledModel,
    layout: Layout,
    unknowns: Unknowns,
    settings: CalibrationSpec,
    values: np.ndarray,
    which: np.ndarray,
    also: np.ndarray,
    choose: bool = False,
) -> _Stage | None:
    if not layout.checks:
        return None
    fit = Fit(Frame(model, layout, unknowns), layout.periods, settings, values, np.union1d(which, also).size)
    fitted = fit.run(which, also, choose)
    if fitted.freedom < LEAST_FREEDOM:
        return None
    return _Stage(fit, fitted, fitted.estimate if settings.method == "gls" else fit.ordinary(fitted))


def _fit_curves(engine: Engine, record: Record, stage: _Stage, which: np.ndarray) -> _Stage | None:
    """The parameters that the balances do not hold, from the corrected readings."""
    model, fit = engine.model, stage.fit
    pattern = model.equations.pattern
    unmeasured = np.isnan(model.fixed)
    unmeasured[model.sensor_columns[np.isfinite(record.readings).any(axis=0)]] = False
    unmeasured[fit.frame.previous] = False
    # A balance is needed again only if it may give a curve an unmeasured variable.
    closed = pattern.row_sums(unmeasured[pattern.columns]) == 0
    layout = lay_out(
        engine, record, [name for name in fit.settings.balances or () if closed[model.rows[name]]]
    )
    return _stage(model, layout, fit.unknowns, fit.settings, fit.values, which, stage.estimate.which)


def _carried(first: _Stage, second: _Stage, gradient: np.ndarray, strict: bool) -> float:
    """The sigma of a curve's parameter, with what it inherits from the calibration of the sensors."""
    weighted, measured = second.fitted.estimate, second.fitted.measured
    response = weighted.inverse @ gradient[weighted.which]
    inherited = np.zeros(gradient.size)
    inherited[measured] = second.fitted.evidence.information[:, np.isin(measured, weighted.which)] @ response
    inherited[weighted.which] = 0.0
    carried = first.estimate.sigma(inherited, strict) if inherited.any() else 0.0
    return float(np.hypot(second.estimate.sigma(gradient), carried))


def _sensors(
    record: Record, stages: list[_Stage], figures: Figures, suspects: np.ndarray, named: set[int]
) -> list[SensorFit]:
    stage = stages[-1]
    fitted, unknowns, settings = stage.fitted, stage.fit.unknowns, stage.fit.settings
    noise, spikes = np.full(unknowns.sensors, np.nan), np.zeros(unknowns.sensors, dtype=int)
    for each in stages:
        used = each.fit.frame.sensors
        spikes[used] = np.maximum(spikes[used], each.fit.spikes)
        if each.fitted.noise_doubt is not None:
            sure = np.diag(each.fitted.noise_doubt) < SURE_NOISE**2
            noise[used[sure]] = each.fit.noise[sure]
    checked = np.zeros(unknowns.sensors, dtype=bool)
    checked[stage.fit.frame.sensors] = fitted.evidence.overlaps.sum(axis=1) > 1e-9
    checked[stage.fit.frame.sensors] |= ~stage.fit.frame.sigmas(
        unknowns.sizes[stage.fit.frame.sensors]
    ).astype(bool)
    found = []
    for i, count in enumerate(np.isfinite(record.readings).sum(axis=0).tolist()):
        state = "missing" if not count else "reference" if checked[i] and i not in named else "unchecked"
        sensor = SensorFit(
            state, count, unknowns.means[i] if count else np.nan, noise=noise[i], spikes=int(spikes[i])
        )
        if i in suspects and checked[i]:
            own, result = unknowns.terms([i], settings.terms), stage.estimate
            inside = np.isin(own, result.which)
            if not inside.all() and settings.method == "gls":
                wider = np.union1d(result.which, own)
                result = estimate(
                    fitted.evidence, fitted.measured, wider, fitted.point, unknowns, fitted.noise_doubt
                )
            slope, offset, bias = figures.slope(result, i), figures.offset(result, i), figures.bias(result, i)
            state = _verdict(slope, offset, bias, settings, unknowns.sizes[i])
            sensor = dataclasses.replace(
                sensor, state=state, fitted=bool(inside.any()), slope=slope, offset=offset, bias=bias
            )
            if not inside.any() and settings.method == "ols":
                sensor = dataclasses.replace(sensor, state="reference")
        found.append(sensor)
    return found


def _verdict(
    slope: Figure | None, offset: Figure | None, bias: Figure | None, settings: CalibrationSpec, size: float
) -> str:
    if any(figure and figure.significant for figure in (slope, offset, bias)):
        return "faulty"
    if slope is not None and max(1 - slope.low, slope.high - 1) <= settings.tolerance:
        return "clear"
    if bias is not None and max(-bias.low, bias.high) <= settings.tolerance * size:
        return "clear"
    return "undecided"


def _warnings(stage: _Stage) -> Iterator[str]:
    fit, fitted = stage.fit, stage.fitted
    tags = np.array(fit.frame.model.plant.tags, dtype=object)[fit.frame.sensors]
    if not fitted.converged:
        yield "The fit did not converge, so do not rely on it. Fit fewer terms, or start the parameters nearer."
    if failed := sum(int(stretch.failed.sum()) for stretch in fit.stretches):
        yield f"{failed:,} periods could not be reconciled, and are left out."
    if fit.spikes.any():
        counts = (f"{count:,} of {tag}" for tag, count in zip(tags, fit.spikes, strict=True) if count)
        yield f"Spikes were left out: {listing(counts)}."
    if fit.cuts:
        yield (
            f"An inventory changed in a way that the flows do not explain, as in an unrecorded delivery or a leak. "
            f"Its balance is left out for {fit.cuts:,} periods."
        )
    ratio = np.sqrt(fitted.evidence.misfit / fitted.freedom)
    if fit.settings.noise == "stated" and ratio > 1 + 3 / np.sqrt(2 * fitted.freedom) and ratio > 1.1:
        yield (
            f"The scatter is {ratio:.1f} times what the stated sigmas allow, so the intervals may be too narrow. "
            "Let the noise be estimated."
        )
    if (noisy := (fit.noise > 2) & (fitted.evidence.overlaps.sum(axis=1) > 10)).any():
        yield (
            f"After the fit, {listing(tags[noisy])} still scatter{'s' * (noisy.sum() == 1)} up to "
            f"{fit.noise[noisy].max():.1f} times the stated sigma. The intervals allow for that, but the cause may "
            "be a fault in the model or in a sensor that is no suspect."
        )
    pairs = [
        fitted.estimate.variances(fit.unknowns.combination({term: 1.0})) for term in fitted.estimate.which
    ]
    widening = np.sqrt(max((seen / theory for theory, seen in pairs if theory > 0), default=0.0))
    if widening > 2 and fit.settings.method == "gls":
        yield (
            f"Parts of the history disagree, so the intervals are widened up to {widening:.0f} times. A fault may "
            "have begun or drifted within it: see the trends, and calibrate each part alone."
        )
