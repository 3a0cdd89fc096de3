"""The two stages of a calibration: the sensors against the balances, then the parameters of curves."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from plantrec.errors import InputError
from plantrec.models.sections.calibration import CalibrationSpec
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.engine import Engine
from plantrec.studies.calibration.equations import Frame
from plantrec.studies.calibration.estimate import Estimate
from plantrec.studies.calibration.fit import Fit, Fitted
from plantrec.studies.calibration.periods import Layout, lay_out
from plantrec.studies.calibration.unknowns import Unknowns
from plantrec.studies.record import Record

LEAST_FREEDOM = 2


@dataclass(frozen=True, eq=False)
class Stage:
    fit: Fit
    fitted: Fitted
    estimate: Estimate  # by the method asked for


def curves_of(model: CompiledModel, settings: CalibrationSpec) -> frozenset[str]:
    """The equations that do not judge the sensors."""
    if settings.balances is None:
        return frozenset()
    equations = model.plant.builder.equations.values()
    return frozenset(e.name for e in equations if not e.hidden and e.name not in settings.balances)


def parameters_outside(
    model: CompiledModel, unknowns: Unknowns, curves: frozenset[str], settings: CalibrationSpec
) -> np.ndarray:
    pattern, columns = model.equations.pattern, unknowns.parameter_columns
    for name, column in zip(settings.parameters, columns, strict=True):
        if column not in pattern.columns:
            raise InputError(
                f'{model.plant.source.place}, calibration: no equation holds "{name}" as a term, so it cannot be '
                "fitted. Fit a parameter of a written equation, or a fixed variable such as a unit's UA. In a Pyomo "
                "model, make it a Var and fix it."
            )
    judging = ~np.isin(pattern.rows, [model.rows[name] for name in curves])
    return unknowns.parameters[~np.isin(columns, pattern.columns[judging])]


def run_stage(
    model: CompiledModel,
    layout: Layout,
    unknowns: Unknowns,
    settings: CalibrationSpec,
    values: np.ndarray,
    which: np.ndarray,
    also: np.ndarray,
    choose: bool = False,
) -> Stage | None:
    if not layout.checks:
        return None
    fit = Fit(Frame(model, layout, unknowns), layout.periods, settings, values, np.union1d(which, also).size)
    fitted = fit.run(which, also, choose)
    if fitted.freedom < LEAST_FREEDOM:
        return None
    return Stage(fit, fitted, fitted.estimate if settings.method == "gls" else fit.ordinary(fitted))


def fit_curves(engine: Engine, record: Record, stage: Stage, which: np.ndarray) -> Stage | None:
    """The parameters that the balances do not hold, from the corrected readings."""
    model, fit = engine.model, stage.fit
    pattern = model.equations.pattern
    # A reading that never changes, like the position of a valve in manual, says nothing of a curve's shape.
    frozen = np.fmax.reduce(record.readings) == np.fmin.reduce(record.readings)
    frozen &= ~np.isin(np.arange(frozen.size), fit.frame.sensors) & (model.sigmas_for(fit.unknowns.sizes) > 0)
    record = dataclasses.replace(record, readings=np.where(frozen, np.nan, record.readings))
    unmeasured = np.isnan(model.fixed)
    unmeasured[model.sensor_columns[np.isfinite(record.readings).any(axis=0)]] = False
    unmeasured[fit.frame.previous] = False
    # A balance is needed again only if it may give a curve an unmeasured variable.
    closed = pattern.row_sums(unmeasured[pattern.columns]) == 0
    layout = lay_out(
        engine, record, [name for name in fit.settings.balances or () if closed[model.rows[name]]]
    )
    layout = layout.part(slice(fit.periods.numbers[0], None))
    return run_stage(model, layout, fit.unknowns, fit.settings, fit.values, which, stage.estimate.which)


def carried_sigma(first: Stage, second: Stage, gradient: np.ndarray, strict: bool) -> float:
    """The sigma of a curve's parameter, with what it inherits from the calibration of the sensors."""
    weighted, measured = second.fitted.estimate, second.fitted.measured
    response = weighted.inverse @ gradient[weighted.which]
    inherited = np.zeros(gradient.size)
    inherited[measured] = second.fitted.evidence.information[:, np.isin(measured, weighted.which)] @ response
    inherited[weighted.which] = 0.0
    carried = first.estimate.sigma(inherited, strict) if inherited.any() else 0.0
    return float(np.hypot(second.estimate.sigma(gradient), carried))
