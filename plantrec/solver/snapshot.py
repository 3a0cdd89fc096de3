"""The numbers of one reconciliation. Changing them never rebuilds the model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from plantrec.errors import InputError
from plantrec.models.conversion import conversion
from plantrec.readings.snapshot import Readings
from plantrec.solver.compiled import CompiledModel


@dataclass(frozen=True)
class Prior:
    """What is known of some variables beforehand, such as a tank's level from the period before."""

    names: tuple[str, ...]
    mean: np.ndarray
    covariance: np.ndarray  # positive definite; or a vector of independent variances


@dataclass(frozen=True)
class Snapshot:
    values: np.ndarray  # one a sensor, in its unit; NaN leaves the sensor out
    sigmas: np.ndarray  # 0 is exact
    reasons: Mapping[str, str] = field(default_factory=dict)  # why a tag has no reading
    conditions: Mapping[str, bool] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)  # variables held at a value
    freed: frozenset[str] = frozenset()  # fixed variables that are estimated instead
    off: frozenset[str] = frozenset()  # equations left out
    prior: Prior | None = None
    warnings: tuple[str, ...] = ()

    def without(self, sensors: Sequence[int] | np.ndarray) -> Snapshot:
        values = self.values.copy()
        values[np.asarray(sensors, dtype=np.int64)] = np.nan
        return dataclasses.replace(self, values=values)


def snapshot_at(model: CompiledModel, values: np.ndarray) -> Snapshot:
    """Readings in the order of the case's sensors, with the sigmas that the case gives them."""
    values = np.where(model.in_service & np.isfinite(values), values, np.nan)
    return Snapshot(values, model.sigmas_for(values))


def snapshot_of(model: CompiledModel, readings: Readings | None = None) -> Snapshot:
    """The case's own readings, or `readings` in place of all of them."""
    sensors = model.plant.sensors
    if readings is None:
        values = np.array([sensor.value for sensor in sensors])
        reasons = {sensor.tag: sensor.reason for sensor in sensors if sensor.reason}
    else:
        values = np.array([readings.values.get(sensor.tag, np.nan) for sensor in sensors])
        values, reasons = in_sensor_units(model, values, readings.units), dict(readings.reasons)
    reasons |= {sensor.tag: "out of service" for sensor in sensors if not sensor.in_service}
    warnings = readings.warnings if readings else ()
    return dataclasses.replace(snapshot_at(model, values), reasons=reasons, warnings=warnings)


def in_sensor_units(model: CompiledModel, values: np.ndarray, units: Mapping[str, str]) -> np.ndarray:
    """Convert readings from the units that their file states. The last axis runs over the sensors."""
    values = values.copy() if units else values
    for tag, unit in units.items():
        if (i := model.plant.positions.get(tag)) is not None:
            if unit == "%" and model.plant.sensors[i].unit is None:
                raise InputError(
                    f"The readings give {tag} in %, and the case gives it no unit, so 85 % could be 85 or 0.85. "
                    'Give the sensor unit = "%" or unit = "fraction".'
                )
            try:
                values[..., i] = conversion(unit, model.plant.sensors[i].unit)(values[..., i])
            except InputError as error:
                raise InputError(
                    f"The readings give {tag} in {unit}, and the case has it in {model.plant.sensors[i].unit}: {error}"
                ) from None
    return values
