"""Means over time, before and after the calibration, for the report's plots."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from plantrec.studies.calibration.fit import Fit
from plantrec.studies.calibration.stretch import Mode

POINTS = 200


@dataclass(frozen=True, eq=False)
class Trend:
    before: np.ndarray
    after: np.ndarray


def bins_of(count: int) -> np.ndarray:
    """The point of the plots to which each period belongs."""
    return np.arange(count) * min(POINTS, count) // count


def misclosure_trends(fit: Fit, bins: np.ndarray) -> dict[str, Trend]:
    """Han's Figures 3 and 4, for each equation that the readings alone give."""
    before, after = (
        _means(fit, bins, (stretch.misclosures(values) for stretch in fit.stretches))
        for values in (fit.unknowns.nominal, fit.values)
    )
    equations = fit.frame.model.plant.builder.equations.values()
    return {
        equation.name: Trend(before[:, row], after[:, row])
        for row, equation in enumerate(equations)
        if not equation.hidden and np.isfinite(after[:, row]).any()
    }


def adjustment_trends(fit: Fit, bins: np.ndarray) -> dict[str, Trend]:
    """Reading minus reconciled value of each sensor, with the fitted parameters. It unsettles the fit."""
    uncorrected = fit.values.copy()
    uncorrected[: 2 * fit.unknowns.sensors] = fit.unknowns.nominal[: 2 * fit.unknowns.sensors]

    def adjustments(values: np.ndarray) -> Iterable[np.ndarray]:
        for stretch in fit.stretches:
            solved = stretch.settle(values, fit.noise, Mode.RAW, trial=True)
            sizes = np.nan * stretch.raw if solved is None else stretch.adjustments * solved.sigmas
            yield np.where(np.abs(stretch.adjustments) > 1e-9, sizes, np.nan)

    after, before = (_means(fit, bins, adjustments(values)) for values in (fit.values, uncorrected))
    tags = fit.frame.model.plant.tags
    return {
        tags[sensor]: Trend(before[:, i], after[:, i])
        for i, sensor in enumerate(fit.frame.sensors)
        if np.isfinite(after[:, i]).any()
    }


def _means(fit: Fit, bins: np.ndarray, tables: Iterable[np.ndarray]) -> np.ndarray:
    totals = None
    for stretch, table in zip(fit.stretches, tables, strict=True):
        if totals is None:
            totals = np.zeros((2, bins[-1] + 1, table.shape[1]))
        points, starts = np.unique(bins[stretch.periods.numbers], return_index=True)
        known = np.isfinite(table)
        totals[:, points] += np.add.reduceat(np.stack([np.where(known, table, 0.0), known]), starts, axis=1)
    assert totals is not None
    return totals[0] / np.where(totals[1] > 0, totals[1], np.nan)
