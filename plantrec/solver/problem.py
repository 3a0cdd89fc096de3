"""The least-squares problem of one snapshot: minimise |observe @ x - target|^2 under g(x) = 0 and bounds."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.errors import SolveError, listing
from plantrec.models.builder import Known
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.snapshot import Snapshot

LARGEST = 1e50
FINEST = 1e-14  # a sigma against its reading


@dataclass(frozen=True)
class Problem:
    """The observations are the sensors in `used`, then the prior's variables.

    `whiten` turns their errors, in the sensors' units, into independent ones of unit variance.
    """

    model: CompiledModel
    snapshot: Snapshot
    used: np.ndarray  # sensors with a reading and a sigma above 0
    columns: np.ndarray  # the variable of each observation
    blocks: list[tuple[np.ndarray, np.ndarray]]  # correlated observations, with their covariance
    sigmas: np.ndarray
    whiten: sparse.csr_array
    observe: sparse.csr_array
    readings: np.ndarray  # less the offsets of their units
    target: np.ndarray
    known: np.ndarray  # from readings and fixed values; NaN elsewhere
    precision: np.ndarray  # 1 / the sigma that its sensors give a variable; 0 if it has none
    lower: np.ndarray
    upper: np.ndarray
    free: np.ndarray  # variables that are not held at a value
    on: np.ndarray  # equations that hold
    guesses: np.ndarray
    warnings: tuple[str, ...]

    @property
    def unmeasured(self) -> np.ndarray:
        return self.free & (self.precision == 0)

    def holding(self, columns: np.ndarray, values: np.ndarray) -> Problem:
        lower, upper, free = self.lower.copy(), self.upper.copy(), self.free.copy()
        lower[columns], upper[columns], free[columns] = values, values, False
        return dataclasses.replace(self, lower=lower, upper=upper, free=free)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return self.target - self.observe @ x

    def objective(self, x: np.ndarray) -> float:
        return float(np.sum(self.residuals(x) ** 2))

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g(x) and its Jacobian's entries, with zeros for equations that are off and variables that are held."""
        values, entries = self.model.equations.evaluate(x)
        pattern = self.model.equations.pattern
        return np.where(self.on, values, 0.0), np.where(
            self.on[pattern.rows] & self.free[pattern.columns], entries, 0.0
        )


def problem_of(
    model: CompiledModel, snapshot: Snapshot, warm: bool = False, hints: Mapping[str, float] | None = None
) -> Problem:
    read = np.isfinite(snapshot.values)
    used, exact = np.flatnonzero(read & (snapshot.sigmas > 0)), np.flatnonzero(read & (snapshot.sigmas == 0))
    columns, scales, sigmas = model.sensor_columns[used], model.sensor_scales[used], snapshot.sigmas[used]
    readings = snapshot.values[used] - model.sensor_offsets[used]
    _check_range(model, snapshot, used)
    blocks = _correlated_blocks(model, used, sigmas)
    if (prior := snapshot.prior) is not None:
        if prior.covariance.ndim == 2:
            blocks.append((used.size + np.arange(len(prior.names)), prior.covariance))
        columns = np.append(columns, [model.entries[name] for name in prior.names]).astype(np.int64)
        scales, readings = np.append(scales, np.ones(len(prior.names))), np.append(readings, prior.mean)
        sigmas = np.append(
            sigmas, np.sqrt(prior.covariance.diagonal() if prior.covariance.ndim == 2 else prior.covariance)
        )
    whiten = _whitening(sigmas, blocks)
    observe = sparse.csr_array(
        (whiten.data * scales[whiten.indices], columns[whiten.indices], whiten.indptr),
        (columns.size, model.size),
        copy=True,
    )

    observe.sum_duplicates()

    weights = (scales / sigmas) ** 2
    precision = np.sqrt(np.bincount(columns, weights, model.size))
    with np.errstate(invalid="ignore"):
        known = np.bincount(columns, weights * readings / scales, model.size) / precision**2
    held = np.where(model.lower == model.upper, model.lower, model.fixed)
    guesses = np.where(np.isnan(model.fixed), model.guesses, model.fixed)
    held[[model.entries[name] for name in snapshot.freed]] = np.nan
    _assign(held, model, snapshot.fixed.items())
    warnings = _hold_exact(held, model, snapshot, exact)

    off = snapshot.off | model.plant.equations_off(snapshot.conditions)
    for starter in model.plant.builder.starters:
        setup = starter(_by_name(model, known, precision, held, hints or {}), warm)
        _assign(guesses, model, setup.guesses.items())
        _assign(
            held,
            model,
            ((name, value) for name, value in setup.fixed.items() if np.isnan(held[model.entries[name]])),
        )
        off |= setup.off
        warnings += setup.warnings
    free = np.isnan(held)
    on = np.ones(model.equations.count, dtype=bool)
    on[[model.rows[name] for name in off]] = False
    on[model.stand_in_rows] &= ~(free & (precision == 0))[model.stand_in_columns]
    return Problem(
        model, snapshot, used, columns, blocks, sigmas, whiten, observe, readings, whiten @ readings,
        np.where(free, known, held), precision, np.where(free, model.lower, held), np.where(free, model.upper, held),
        free, on, guesses, tuple(warnings),
    )  # fmt: skip


def _check_range(model: CompiledModel, snapshot: Snapshot, used: np.ndarray) -> None:
    values, sigmas = snapshot.values[used], snapshot.sigmas[used]
    wild = (
        (np.abs(values) > LARGEST)
        | (sigmas > LARGEST)
        | (sigmas < np.maximum(1 / LARGEST, FINEST * np.abs(values)))
    )
    for i in used[wild]:
        raise SolveError(
            f"No solution: {model.plant.tags[i]} reads {snapshot.values[i]:g} with a sigma of {snapshot.sigmas[i]:g}, "
            "which is beyond the precision of the arithmetic. Correct the reading, or write sigma = 0 for an exact one."
        )


def _assign(array: np.ndarray, model: CompiledModel, values: Iterable[tuple[str, float]]) -> None:
    for name, value in values:
        array[model.entries[name]] = value


def _by_name(
    model: CompiledModel,
    known: np.ndarray,
    precision: np.ndarray,
    held: np.ndarray,
    hints: Mapping[str, float],
) -> Known:
    values = np.where(np.isnan(held), known, held).tolist()
    named = Known((model.known_as[j], value) for j, value in enumerate(values) if value == value)
    named.update(hints)
    named.exact = frozenset(model.known_as[j] for j in np.flatnonzero(~np.isnan(held)).tolist())
    measured = np.flatnonzero(precision)
    named.sigmas = dict(
        zip((model.known_as[j] for j in measured.tolist()), (1 / precision[measured]).tolist(), strict=True)
    )
    return named


def _hold_exact(held: np.ndarray, model: CompiledModel, snapshot: Snapshot, exact: np.ndarray) -> list[str]:
    """A sigma of 0 holds the variable at the reading."""
    for i in exact:
        sensor, column = model.plant.sensors[i], model.sensor_columns[i]
        value = sensor.to_reading.back(snapshot.values[i])
        if not np.isnan(held[column]) and not np.isclose(held[column], value, rtol=1e-12, atol=0):
            others = [model.plant.tags[k] for k in exact if k < i and model.sensor_columns[k] == column]
            problem = f"{others[0]} reads" if others else "it is fixed at"
            problem += f" {sensor.to_reading(held[column]):g}"
        elif not model.lower[column] <= value <= model.upper[column]:
            problem = "that is outside its bounds"
        else:
            held[column] = value
            continue
        raise SolveError(
            f"No solution: {sensor.tag} holds {sensor.measures} at exactly {snapshot.values[i]:g} (its sigma is 0), "
            f"but {problem}. Give {sensor.tag} a sigma or a sigma_min."
        )
    zeros = [model.plant.tags[i] for i in exact if model.relative_sigmas[i] > 0 and snapshot.values[i] == 0]
    if not zeros:
        return []
    return [
        f"{listing(zeros)}: a percentage of a zero reading is a sigma of 0, so the zero is taken as exact. "
        "Set sigma_min if it is not."
    ]


def _correlated_blocks(
    model: CompiledModel, used: np.ndarray, sigmas: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    position = np.full(model.sensor_columns.size, -1)
    position[used] = np.arange(used.size)
    blocks = []
    for group in model.plant.correlations:
        present = position[group.sensors] >= 0
        if present.sum() > 1:
            rows = position[group.sensors[present]]
            blocks.append(
                (rows, group.matrix[np.ix_(present, present)] * np.outer(sigmas[rows], sigmas[rows]))
            )
    return blocks


def _whitening(sigmas: np.ndarray, blocks: list[tuple[np.ndarray, np.ndarray]]) -> sparse.csr_array:
    count = sigmas.size
    if not blocks:
        return sparse.csr_array((1 / sigmas, np.arange(count), np.arange(count + 1)), (count, count))
    alone = np.setdiff1d(np.arange(count), np.concatenate([members for members, _ in blocks]))
    rows, columns, entries = [alone], [alone], [1 / sigmas[alone]]
    for members, covariance in blocks:
        correlation = covariance / np.outer(sigmas[members], sigmas[members])
        inverse = np.linalg.inv(np.linalg.cholesky(correlation)) / sigmas[members]
        i, j = np.tril_indices(members.size)
        rows.append(members[i])
        columns.append(members[j])
        entries.append(inverse[i, j])
    return sparse.csr_array(
        (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), (count, count)
    )
