"""Sensors' sigmas from repeated readings: the maximum-likelihood estimate of Ragot, Maquin and Darouach.

Its two conditions are met in turn. For given sigmas, each operating point is the reconciliation of its mean
readings (their equation 13). For given points, each variance is the mean square about them (equation 12).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import special

from plantrec.errors import InputError, SolveError, listing
from plantrec.models.schema import Number, Section
from plantrec.readings.periods import History
from plantrec.solver.engine import Engine
from plantrec.solver.snapshot import Snapshot
from plantrec.solver.solution import Solution
from plantrec.studies.record import Record, digest_of, record_of, under_conditions
from plantrec.studies.series.conditions import DOUBTFUL

POINT_COLUMNS = ("point", "operating_point", "operating point")
ROUNDS = 1000
SETTLED = 1e-5  # the relative change of a sigma in one round
NOTABLE = 1.25  # a sigma that is off by less than this factor changes no decision
FEW = 10  # degrees of freedom
BIASED = 1e-4  # the chance, for one sensor, below which a mean adjustment is called a bias


class VarianceSettings(Section):
    points: str | None = None  # the column that names each row's operating point
    window: int | None = Field(default=None, ge=2)  # or, the number of consecutive rows in a point
    floor: Number = Field(default=0.01, gt=0, le=1)  # times the stated sigma
    method: Literal["ml", "reml"] = "ml"
    confidence: Number = Field(default=0.95, ge=0.5, lt=1)


@dataclass(frozen=True, eq=False)
class Variances:
    """Arrays run over the sensors, with NaN for one that has no estimate. Sigmas are at the mean reading."""

    settings: VarianceSettings
    states: tuple[str, ...]  # estimated, floor, exact, "too few" or missing
    stated: np.ndarray
    multiples: np.ndarray  # of the stated sigma
    low: np.ndarray  # multiples too, as is `scatter`
    high: np.ndarray
    scatter: np.ndarray  # about the sensor's own means, without the model
    differing: np.ndarray  # 1 if surely and notably noisier than stated, -1 if steadier, and otherwise 0
    biases: np.ndarray  # the mean of reading - reconciled
    freedom: np.ndarray
    counts: np.ndarray
    points: dict[str, tuple[int, np.ndarray]]  # the rows of each, and its reconciled readings
    history: History
    readings: np.ndarray
    members: np.ndarray  # each row's point; -1 for none
    converged: bool
    warnings: tuple[str, ...]
    solution: Solution  # of the first point
    digest: bytes


class _Repeats:
    """Sums by point and sensor. Deviations are in the sigma that the case states at the point's mean reading."""

    def __init__(self, engine: Engine, record: Record, members: np.ndarray, count: int) -> None:
        readings, members = record.readings[members >= 0], members[members >= 0]

        def sums(values: np.ndarray) -> np.ndarray:
            totals = np.zeros((count, values.shape[1]))
            np.add.at(totals, members, np.nan_to_num(values))
            return totals

        self.counts = sums(np.isfinite(readings).astype(float))
        self.means = sums(readings) / np.where(self.counts > 0, self.counts, np.nan)
        self.stated = engine.model.sigmas_for(self.means)
        self.usable = (self.counts > 0) & (self.stated > 0)
        self.divisors = np.where(self.usable, self.stated, np.nan)
        self.deviations = (readings - self.means[members]) / self.divisors[members]
        self.squares = np.nansum(self.deviations**2, axis=0)
        self.readings = np.sum(self.counts * self.usable, axis=0)
        self.freedom = self.readings - self.usable.sum(axis=0)


def estimate_variances(engine: Engine, history: History, settings: VarianceSettings) -> Variances:
    model, plant = engine.model, engine.plant
    record = record_of(engine, history)
    names, members = _points(history, record, settings)
    repeats = _Repeats(engine, record, members, len(names))
    known = repeats.freedom > 0
    if not known.any():
        raise InputError(
            "No sensor is read twice at one operating point, so there is no scatter to estimate from. Give a table "
            "with a row for each repeat and a column for each tag."
        )
    with np.errstate(all="ignore"):
        means = np.nansum(repeats.means * repeats.counts, axis=0) / repeats.counts.sum(axis=0)
        stated = model.sigmas_for(means)
        least = np.array([sensor.sigma_min for sensor in plant.spec.sensors.values()])
        floors = np.fmax(settings.floor, np.where(stated > 0, least / stated, 0.0))
        scatter = np.where(known, np.sqrt(repeats.squares / repeats.freedom), np.nan)
    conditions = [_throughout(record.conditions[members == point]) for point in range(len(names))]
    multiples, converged = np.where(known, np.fmax(scatter, floors), 1.0), False
    solutions: list[Solution | None] = [None] * len(names)
    for _ in range(ROUNDS):
        solved = list(_reconciled(engine, repeats, multiples, conditions, solutions, names))
        solutions = list(solved)
        gaps = (repeats.means - [solution.reconciled for solution in solved]) / repeats.divisors
        between = np.nansum(repeats.counts * gaps**2, axis=0)
        squares = repeats.squares + between
        divisor = repeats.freedom + _redundancies(solved) if settings.method == "reml" else repeats.readings
        before = multiples
        multiples = np.where(known, np.fmax(np.sqrt(squares / np.where(known, divisor, 1.0)), floors), 1.0)
        if converged := bool(np.abs(multiples / before - 1).max() < SETTLED):
            break

    freedom = np.where(known, repeats.freedom + _redundancies(solved), np.nan)
    tails = (1 - settings.confidence) / 2, (1 + settings.confidence) / 2
    low, high = (np.sqrt(squares / special.chdtri(freedom, tail)) for tail in tails)
    floored = known & (multiples <= floors)
    chances = special.chdtrc(freedom, squares)  # of so large a sum, if the stated sigma is right
    sure = ~floored & (np.minimum(chances, 1 - chances) < tails[0] / known.sum())
    differing = np.sign(multiples - 1).astype(int) * (sure & (np.abs(np.log(multiples)) > np.log(NOTABLE)))
    states = np.select(
        [floored, known, repeats.counts.sum(axis=0) == 0, ~repeats.usable.any(axis=0)],
        ["floor", "estimated", "missing", "exact"],
        "too few",
    )
    reconciled = np.array([solution.reconciled for solution in solved])
    with np.errstate(all="ignore"):
        biases = np.nansum(repeats.counts * (repeats.means - reconciled), axis=0) / repeats.counts.sum(axis=0)
        points = np.maximum(repeats.usable.sum(axis=0), 1)
        biased = ~floored & (special.fdtrc(points, repeats.freedom, between / points / scatter**2) < BIASED)
    warnings = [*record.warnings, *_warnings(plant.tags, settings, repeats, states, freedom, biased)]
    if not converged:
        warnings.append(
            f"The estimate was still moving after {ROUNDS} rounds. Add repeats, or raise the floor."
        )
    if unplaced := int(np.sum(members < 0)):
        warnings.append(f"{unplaced:,} rows name no operating point, and are left out.")
    return Variances(
        settings, tuple(states.tolist()), stated, np.where(known, multiples, np.nan),
        np.where(floored, np.nan, low), np.where(floored, np.nan, high), scatter, differing, biases, freedom,
        repeats.counts.sum(axis=0).astype(int),
        {name: (int(np.sum(members == point)), reconciled[point]) for point, name in enumerate(names)},
        record.history, record.readings, members, converged, tuple(dict.fromkeys(warnings)), solved[0],
        digest_of(history),
    )  # fmt: skip


def _points(history: History, record: Record, settings: VarianceSettings) -> tuple[list[str], np.ndarray]:
    """The names of the operating points, and the point of each row."""
    count = len(record.readings)
    if settings.window and settings.points:
        raise InputError("Both points and window are given. Give one of them.")
    if settings.window:
        members = np.arange(count) // settings.window
        return [str(point + 1) for point in range(members[-1] + 1)], members
    wanted = [settings.points] if settings.points else POINT_COLUMNS
    if column := next((name for name in wanted if name in history.extra), None):
        words = history.words(column)
    elif history.time_name.strip().casefold() in map(str.casefold, wanted) and history.kind == "label":
        words = history.labels()
    elif settings.points:
        raise InputError(f'The readings have no column "{settings.points}" to name the operating points.')
    else:
        return ["1"], np.zeros(count, dtype=np.int64)
    if len(words) != count:
        raise InputError(
            "The case's [filters] average the rows, which loses their operating points. Use window."
        )
    numbers = {name: at for at, name in enumerate(dict.fromkeys(word for word in words if word))}
    if not numbers:
        raise InputError(
            f'The column "{column or history.time_name}" is empty. Name each row\'s operating point.'
        )
    return list(numbers), np.array([numbers.get(word, -1) for word in words])


def _throughout(conditions: np.ndarray) -> np.ndarray:
    """A condition is sure for a point's means only if it is the same in every row."""
    return np.where((conditions == conditions[0]).all(axis=0), conditions[0], DOUBTFUL)


def _reconciled(
    engine: Engine,
    repeats: _Repeats,
    multiples: np.ndarray,
    conditions: list[np.ndarray],
    warm: list[Solution | None],
    names: list[str],
) -> Iterator[Solution]:
    sigmas = multiples * repeats.stated / np.sqrt(np.maximum(repeats.counts, 1))
    for point, name in enumerate(names):
        snapshot = Snapshot(repeats.means[point], sigmas[point])
        try:
            yield engine.solve(under_conditions(engine.plant, snapshot, conditions[point]), warm[point])
        except SolveError as error:
            raise SolveError(
                f'The mean readings of operating point "{name}" cannot be reconciled. {error}'
            ) from None


def _redundancies(solutions: list[Solution]) -> np.ndarray:
    """The degrees of freedom that the equations add to each sensor's own."""
    with np.errstate(all="ignore"):
        return np.nansum([(s.adjustment_sigmas / s.snapshot.sigmas) ** 2 for s in solutions], axis=0)


def _warnings(
    tags: list[str],
    settings: VarianceSettings,
    repeats: _Repeats,
    states: np.ndarray,
    freedom: np.ndarray,
    biased: np.ndarray,
) -> Iterator[str]:
    def named(which: np.ndarray) -> str:
        return listing(tags[i] for i in np.flatnonzero(which))

    # Von Neumann's ratio: for independent repeats it is 1, with a standard deviation of 1 / sqrt(n).
    steps = np.diff(repeats.deviations, axis=0)
    pairs = np.maximum(np.isfinite(steps).sum(axis=0), 1)
    with np.errstate(all="ignore"):
        ratios = np.nansum(steps**2, axis=0) / (2 * pairs) / (repeats.squares / repeats.freedom)
    if (moving := (ratios > 0) & (ratios < np.minimum(0.8, 1 - 3.5 / np.sqrt(pairs)))).any():
        yield (
            f"The readings of {named(moving)} drift or step from row to row, so they are not independent repeats, "
            "and the sigmas include the plant's own movement. Name each row's operating point in a column "
            '"point", or cut the rows into short windows with --window.'
        )
    if (few := freedom < FEW).any():
        least = np.nanmin(freedom)
        low, high = (np.sqrt(least / special.chdtri(least, tail)) for tail in (0.025, 0.975))
        yield (
            f"There are few repeats of {'any sensor' if few.all() else named(few)}: a true sigma may well be "
            f"{low:.1f} to {high:.1f} times its estimate. About 50 repeats give ±20 %."
        )
    if settings.method == "ml" and (short := freedom < 0.9 * repeats.readings).any():
        share = 1 - np.sqrt(np.min(freedom[short] / repeats.readings[short]))
        yield (
            f"With so few repeats at a point, maximum likelihood runs up to {100 * share:.0f} % low. "
            "--method reml corrects that."
        )
    if biased.any():
        yield (
            f"The mean of {named(biased)} is further from the balances than the scatter explains, so the sigma "
            "includes a bias, of that sensor or a neighbour. plantrec calibrate can look for it."
        )
    if (floored := states == "floor").any():
        yield (
            f"The sigma of {named(floored)} is held at the floor. A frozen or coarsely rounded signal does this: "
            "check before you trust so small a sigma."
        )
    if (single := states == "too few").any():
        yield f"No repeat of {named(single)} was found, so the stated sigma is kept."
