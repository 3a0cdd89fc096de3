"""A sensor: what it measures, in which unit, and how well."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from plantrec.errors import InputError
from plantrec.models.conversion import Conversion
from plantrec.models.sections.sensors import InstrumentSpec

U95 = 1.96  # a 95 % half-width, in sigmas

_STATED = re.compile(
    r"\s*±?\s*([0-9.]+(?:e[-+]?[0-9]+)?)\s*(%(?:\s*(?:of\s+)?(?:the\s+)?(span|reading))?)?\s*", re.I
)


@dataclass(frozen=True, slots=True)
class Accuracy:
    """sigma = max(floor, relative * |reading|), in the sensor's unit. An absolute sigma is a floor alone."""

    floor: float
    relative: float = 0.0

    def sigma(self, reading: float) -> float:
        return max(self.floor, self.relative * abs(reading))


@dataclass(frozen=True, slots=True)
class Sensor:
    tag: str
    measures: str  # as the user wrote it
    entry: str  # the variable or quantity of the model
    variable: str  # the same, or the hidden variable that stands for a quantity
    unit: str | None
    to_reading: Conversion  # from the variable's unit to the sensor's
    accuracy: Accuracy
    value: float  # the reading in the case; NaN if there is none
    reason: str  # why there is none
    trusted: bool
    in_service: bool
    systematic: float  # the share of its variance that does not average out over time
    cost: float


def accuracy_of(spec: InstrumentSpec, place: str) -> Accuracy:
    if (spec.sigma is None) == (spec.u95 is None):
        problem = "it has no accuracy" if spec.sigma is None else "it has both sigma and u95"
        raise InputError(f'{place}: {problem}. Give one, such as sigma = 0.5, sigma = "2%" or u95 = "4%".')
    key, stated, coverage = ("sigma", spec.sigma, 1.0) if spec.u95 is None else ("u95", spec.u95, U95)
    size, percent, of_span = _parts(stated)
    if not 0 <= size < math.inf:
        raise InputError(
            f'{place}: {key} is {stated!r}. Give a number that is not negative, "2%" or "1% of span".'
        )
    size /= coverage
    if of_span:
        if spec.span is None or not 0 < spec.span[1] - spec.span[0] < math.inf:
            raise InputError(f"{place}: a percentage of span needs span = [low, high], with low below high.")
        size *= (spec.span[1] - spec.span[0]) / 100
    elif percent:
        return Accuracy(spec.sigma_min, size / 100)
    return Accuracy(max(size, spec.sigma_min))


def _parts(stated: float | str | None) -> tuple[float, bool, bool]:
    if isinstance(stated, float | int):
        return stated, False, False
    match = _STATED.fullmatch(stated or "")
    try:
        return (
            (float(match[1]), bool(match[2]), (match[3] or "").lower() == "span")
            if match
            else (-1, False, False)
        )
    except ValueError:
        return -1, False, False
