"""What a calibration fits: two numbers a sensor, then the model's parameters.

Han's meter, reading = slope * true + offset + noise, is fitted as true = gain * (reading - noise) + shift,
since a linear balance is then linear in the unknowns.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantrec.errors import InputError, did_you_mean
from plantrec.models.case import Plant
from plantrec.models.schema import validate
from plantrec.models.sections.calibration import CalibrationSpec
from plantrec.solver.compiled import CompiledModel


@dataclass(frozen=True, eq=False)
class Unknowns:
    """An unknown is a position in `nominal`: all the gains, all the shifts, then the parameters."""

    sensors: int
    parameter_columns: np.ndarray  # the model's variable for each parameter
    nominal: np.ndarray
    means: np.ndarray  # of each sensor's readings
    sizes: np.ndarray  # the root mean square of each sensor's readings

    @staticmethod
    def of(model: CompiledModel, readings: np.ndarray, parameters: Sequence[str]) -> Unknowns:
        columns = np.array([model.entries[name] for name in parameters], dtype=np.int64)
        count = np.maximum(np.isfinite(readings).sum(axis=0), 1)
        means, squares = (np.nansum(readings**power, axis=0) / count for power in (1, 2))
        sizes = np.maximum(np.sqrt(squares), model.sigma_floors)
        nominal = np.concatenate([np.ones(means.size), np.zeros(means.size), model.fixed[columns]])
        return Unknowns(means.size, columns, nominal, means, np.where(sizes > 0, sizes, 1.0))

    @property
    def parameters(self) -> np.ndarray:
        return np.arange(2 * self.sensors, self.nominal.size)

    def terms(self, sensors: Iterable[int], kinds: Iterable[str] = ("slope", "offset")) -> np.ndarray:
        starts = [0 if kind == "slope" else self.sensors for kind in set(kinds)]
        return np.array(sorted(start + i for i in sensors for start in starts), dtype=np.int64)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """The gains, the shifts and the parameters."""
        return np.split(values, [self.sensors, 2 * self.sensors])

    def scales(self, values: np.ndarray) -> np.ndarray:
        """A change of 100 % in each unknown."""
        sizes = np.maximum(np.abs(values), 1e-3 * np.abs(self.nominal))[self.parameters]
        return np.concatenate([np.ones(self.sensors), self.sizes, np.where(sizes > 0, sizes, 1.0)])

    def combination(self, weights: Mapping[int, float]) -> np.ndarray:
        vector = np.zeros(self.nominal.size)
        vector[list(weights)] = list(weights.values())
        return vector


def settings_of(plant: Plant, **given: Any) -> CalibrationSpec:
    """The case's [calibration], under the arguments that are not None."""
    lists = {"suspects", "terms", "parameters", "balances"}
    given = {
        key: [value] if key in lists and isinstance(value, str) else value for key, value in given.items()
    }
    merged = plant.spec.calibration.model_dump() | {k: v for k, v in given.items() if v is not None}
    place = f"{plant.source.place}, calibration"
    settings = validate(CalibrationSpec, merged, place)
    fixed = [name for name, v in plant.builder.variables.items() if v.var.fixed and not v.hidden]
    for names, known, noun in (
        (settings.suspects, plant.tags, "sensor"),
        (settings.balances, plant.builder.equations, "equation"),
        (settings.parameters, [*plant.parameters, *fixed], "parameter or fixed variable"),
    ):
        for at, name in enumerate(names or ()):
            if name not in known:
                raise InputError(f'{place}: there is no {noun} named "{name}".{did_you_mean(name, known)}')
            if name in (names or ())[:at]:
                raise InputError(f'{place}: "{name}" is listed twice. Remove one.')
    return settings


def with_parameters_freed(plant: Plant, names: Sequence[str]) -> Plant:
    """The plant built so that each of these parameters is a fixed variable."""
    constants = tuple(name for name in names if name not in plant.builder.variables)
    if not constants:
        return plant
    return Plant(dataclasses.replace(plant.source, free_parameters=constants))
