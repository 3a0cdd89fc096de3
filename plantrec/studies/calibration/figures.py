"""The figures that an engineer reads, each with its interval: slopes, offsets, sums and ratios."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from plantrec.studies.calibration.estimate import OPEN_SHARE, Estimate
from plantrec.studies.calibration.unknowns import Unknowns

MOST_COMBINED = 200
JOINT_CHANCE = 1e-3  # strict, since the single tests already use up the false-alarm rate


@dataclass(frozen=True)
class Figure:
    value: float
    sigma: float
    low: float
    high: float
    significant: bool = False  # it differs from its nominal value, allowing for the number of tests


@dataclass(frozen=True)
class Combination:
    """Something that is known although its parts are not: a sum of offsets or of biases, or a ratio of slopes."""

    kind: str
    sensors: tuple[int, ...]
    weights: tuple[float, ...]
    figure: Figure


class Figures:
    def __init__(
        self, unknowns: Unknowns, confidence: float, freedom: float, tests: int, exact: bool
    ) -> None:
        """Unless `exact`, a slope's interval is symmetric, as the paper gives it."""
        self._unknowns, self._exact, self._freedom = unknowns, exact, max(1.0, freedom)
        tails = (1 - confidence) / 2, (1 - confidence ** (1 / max(1, tests))) / 2  # the second is Sidak's
        self._coverage, self._limit = (float(-special.stdtrit(self._freedom, tail)) for tail in tails)

    def of(self, value: float, sigma: float, nominal: float = 0.0) -> Figure | None:
        if not np.isfinite([value, sigma]).all():
            return None
        half, significant = self._coverage * sigma, abs(value - nominal) > self._limit * sigma
        return Figure(float(value), float(sigma), float(value - half), float(value + half), bool(significant))

    def slope(self, found: Estimate, sensor: int) -> Figure | None:
        """None also if the gain may be zero, since the slope then has no upper limit."""
        gain = self.of(found.values[sensor], self._sigma(found, {sensor: 1.0}), 1.0)
        if gain is None or not gain.value:
            return None
        if not self._exact:
            return self.of(1 / gain.value, gain.sigma / gain.value**2, 1.0)
        if gain.low * gain.high <= 0:
            return None
        return Figure(
            1 / gain.value, gain.sigma / gain.value**2, 1 / gain.high, 1 / gain.low, gain.significant
        )

    def offset(self, found: Estimate, sensor: int) -> Figure | None:
        term = self._unknowns.sensors + sensor
        gain, shift = found.values[[sensor, term]]
        if term not in found.which or abs(gain) <= self._coverage * self._sigma(found, {sensor: 1.0}):
            return None
        return self.of(-shift / gain, self._sigma(found, {term: -1 / gain, sensor: shift / gain**2}))

    def bias(self, found: Estimate, sensor: int) -> Figure | None:
        """Reading minus truth, at the sensor's mean reading. It is known even where the reading never varies."""
        return self._linear(found, self._gradients("bias", [sensor])[0])

    def any_error(self, found: Estimate) -> bool:
        """Wald's test that every sensor is right. It sees an error that no single figure shows."""
        terms = found.which < 2 * self._unknowns.sensors
        if not terms.any():
            return False
        vectors, moves, _ = np.linalg.svd(found.open_directions[terms])
        known = vectors[:, np.count_nonzero(moves > OPEN_SHARE) :] / found.scales[terms, None]
        if not known.size:
            return False
        covariance = found.covariance + found.inverse.T @ found.noise_covariance @ found.inverse
        errors = (found.values - self._unknowns.nominal)[found.which[terms]] @ known
        solved = np.linalg.lstsq(known.T @ covariance[np.ix_(terms, terms)] @ known, errors, rcond=1e-13)[0]
        statistic = errors @ solved / max(1.0, found.widening()) ** 2 / errors.size
        return bool(special.fdtrc(errors.size, self._freedom, statistic) < JOINT_CHANCE)

    def combinations(self, found: Estimate, unknown: dict[str, list[int]]) -> Iterator[Combination]:
        """`unknown` lists, for "offset", "bias" and "slope", the sensors that have no such figure."""
        summed: set[int] = set()
        for kind in ("offset", "bias"):
            sensors = [i for i in unknown[kind] if i not in summed][:MOST_COMBINED]
            gradients = self._gradients(kind, sensors)
            for weights in _known_sums(found, gradients):
                figure, members = self._linear(found, weights @ gradients), np.flatnonzero(weights)
                if figure is not None and members.size > 1:
                    summed.update(sensors[i] for i in members)
                    yield Combination(
                        kind, tuple(sensors[i] for i in members), tuple(weights[members].tolist()), figure
                    )
        left = unknown["slope"][:MOST_COMBINED]
        while left:
            first, gains = left.pop(0), found.values
            for other in list(left):
                gradient = {first: 1 / gains[other], other: -gains[first] / gains[other] ** 2}
                figure = self.of(gains[first] / gains[other], self._sigma(found, gradient), 1.0)
                if figure is not None and figure.low > 0:
                    left.remove(other)
                    yield Combination("ratio", (other, first), (1.0, -1.0), figure)

    def _gradients(self, kind: str, sensors: Sequence[int]) -> np.ndarray:
        """Of the bias, or of offset / slope: the form in which offsets add up in a balance."""
        unknowns = self._unknowns
        gradients = np.zeros((len(sensors), unknowns.nominal.size))
        for row, sensor in enumerate(sensors):
            gradients[row, unknowns.sensors + sensor] = -1.0
            gradients[row, sensor] = -unknowns.means[sensor] if kind == "bias" else 0.0
        return gradients

    def _linear(self, found: Estimate, gradient: np.ndarray) -> Figure | None:
        return self.of(gradient @ (found.values - self._unknowns.nominal), found.sigma(gradient))

    def _sigma(self, found: Estimate, gradient: dict[int, float]) -> float:
        return found.sigma(self._unknowns.combination(gradient))


def _known_sums(found: Estimate, gradients: np.ndarray) -> Iterator[np.ndarray]:
    """Weights for the rows of `gradients` that no undetermined direction moves, in reduced echelon form."""
    scaled = gradients[:, found.which] * found.scales
    sizes = np.linalg.norm(scaled, axis=1)
    if not sizes.all() or not sizes.size or not found.open_directions.size:
        return
    vectors, moves, _ = np.linalg.svd(scaled / sizes[:, None] @ found.open_directions)
    rows = vectors[:, np.count_nonzero(moves > OPEN_SHARE) :].T.copy()
    done = 0
    for column in range(sizes.size):
        if done < len(rows) and np.abs(rows[done:, column]).max() > OPEN_SHARE:
            best = done + np.abs(rows[done:, column]).argmax()
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done], done = pivot, done + 1
    for row in rows[:done]:
        weights = np.where(np.abs(row) > 1e-3 * np.abs(row).max(), row, 0.0) / sizes
        yield weights / weights[np.flatnonzero(weights)[0]]
