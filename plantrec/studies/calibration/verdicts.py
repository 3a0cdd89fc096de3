"""What a fit says of each sensor, and what to beware of."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plantrec.errors import listing
from plantrec.models.sections.calibration import CalibrationSpec
from plantrec.studies.calibration.estimate import estimate
from plantrec.studies.calibration.figures import Figure, Figures
from plantrec.studies.calibration.stages import Stage
from plantrec.studies.record import Record

SURE_NOISE = 0.15  # the standard deviation of log(variance) below which a noise level is shown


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


def judge_sensors(
    record: Record, stages: list[Stage], figures: Figures, named: np.ndarray
) -> list[SensorFit]:
    """`named` holds the suspects, or the sensors among which they were sought."""
    stage, unknowns = stages[0], stages[0].fit.unknowns
    noise, spikes = np.full(unknowns.sensors, np.nan), np.zeros(unknowns.sensors, dtype=int)
    for each in reversed(stages):
        used = each.fit.frame.sensors
        spikes[used] = np.maximum(spikes[used], each.fit.spikes)
        if each.fitted.noise_doubt is not None:
            sure = np.diag(each.fitted.noise_doubt) < SURE_NOISE**2
            noise[used[sure]] = each.fit.noise[sure]
    frame, checked = stage.fit.frame, np.zeros(unknowns.sensors, dtype=bool)
    exact = frame.sigmas(unknowns.sizes[frame.sensors]) == 0
    checked[frame.sensors] = exact | (stage.fitted.evidence.overlaps.sum(axis=1) > 1e-9)
    found = []
    for i, count in enumerate(np.isfinite(record.readings).sum(axis=0).tolist()):
        state = "missing" if not count else "reference" if checked[i] else "unchecked"
        sensor = SensorFit(
            state, count, unknowns.means[i] if count else np.nan, noise=noise[i], spikes=int(spikes[i])
        )
        found.append(_judged(sensor, i, stage, figures) if checked[i] and i in named else sensor)
    return found


def _judged(sensor: SensorFit, i: int, stage: Stage, figures: Figures) -> SensorFit:
    fitted, unknowns, settings = stage.fitted, stage.fit.unknowns, stage.fit.settings
    own, result = unknowns.terms([i], settings.terms), stage.estimate
    inside = np.isin(own, result.which)
    if settings.method == "ols" and not inside.any():
        return sensor
    if settings.method == "gls" and not inside.all():
        wider = np.union1d(result.which, own)
        result = estimate(fitted.evidence, fitted.measured, wider, fitted.point, unknowns, fitted.noise_doubt)
    slope, offset, bias = figures.slope(result, i), figures.offset(result, i), figures.bias(result, i)
    state = _verdict(slope, offset, bias, settings, unknowns.sizes[i])
    return dataclasses.replace(
        sensor, state=state, fitted=bool(inside.any()), slope=slope, offset=offset, bias=bias
    )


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


def stage_warnings(stage: Stage) -> Iterator[str]:
    fit, fitted = stage.fit, stage.fitted
    tags = np.array(fit.frame.model.plant.tags, dtype=object)[fit.frame.sensors]
    if not fitted.converged:
        what = "parameters" if (fitted.estimate.which >= 2 * fit.unknowns.sensors).all() else "sensors"
        yield f"The fit of the {what} did not converge. Fit fewer terms, or start the parameters nearer."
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
            f"After the fit, the scatter of {listing(tags[noisy])} is still up to "
            f"{fit.noise[noisy].max():.1f} times the stated sigma. The intervals allow for that, but the cause may "
            "be a fault in the model or in a sensor that is no suspect."
        )
    widening = fitted.estimate.widening()
    if widening > 2 and fit.settings.method == "gls":
        yield (
            f"Parts of the history disagree, so the intervals are widened up to {widening:.0f} times. A fault may "
            "have begun or drifted within it: see the trends, and calibrate each part alone."
        )
