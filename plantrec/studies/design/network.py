"""The linearised model, reduced to the sensors in question and the figures of interest.

All other sensors form the background, which one sparse factorisation deals with. Each row is then

    row = tableau @ t + spread @ e

where nothing is known of t, and e has unit variance. So the size of a network follows the number of
sensors in question, and not that of the model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from plantrec.errors import InputError
from plantrec.solver.elimination import NOISE, Elimination
from plantrec.solver.linearisation import CERTAIN
from plantrec.solver.solution import Solution
from plantrec.solver.structure import noisy_jacobian
from plantrec.studies.design.operating import Operating
from plantrec.studies.design.tableau import Tableau

EXACT = 1e-7  # the sigma that stands for 0, against the usual sigma of what the sensor measures


@dataclass(frozen=True)
class Network:
    """The rows are `sensors`, each in units of its sigma, and then the figures in the model's units."""

    sensors: np.ndarray
    sigmas: np.ndarray  # of the part of its error that a sensor shares with no other
    exact: np.ndarray
    tableau: Tableau
    spread: np.ndarray

    @property
    def count(self) -> int:
        return self.sensors.size

    @property
    def figures(self) -> np.ndarray:
        return np.arange(self.count, self.spread.shape[0])

    def filled(self, choice: np.ndarray) -> np.ndarray:
        """A choice among the first sensors, with all the later ones present."""
        return np.append(choice, np.ones(self.count - choice.size, dtype=choice.dtype))


def network_of(
    state: Operating,
    installed: np.ndarray,
    sensors: np.ndarray,
    entries: np.ndarray,
    sigmas: np.ndarray | None = None,
) -> Network:
    """`sensors` may repeat, with other `sigmas`. Installed ones correlated with them are added."""
    model = state.engine.model
    groups = [group for group in model.plant.correlations if np.isin(group.sensors, sensors).any()]
    partners = np.concatenate([np.zeros(0, np.int64), *(group.sensors for group in groups)])
    partners = np.setdiff1d(np.intersect1d(partners, installed), sensors)
    sigmas = np.append(state.sigmas[sensors] if sigmas is None else sigmas, state.sigmas[partners])
    sensors = np.append(sensors, partners).astype(np.int64)

    background = state.solution(np.setdiff1d(installed, sensors))
    problem, scales = background.problem, background.linearisation.scales.variables
    gradients = _gradients(background, np.append(model.sensor_entries[sensors], entries).astype(np.int64))
    to_unit = np.append(model.sensor_scales[sensors], np.ones(len(entries)))
    gradients = sparse.csr_array(sparse.diags_array(to_unit) @ gradients)
    slopes = gradients.real.copy()  # SciPy's `real` is a view, and sorting it would scramble the original
    usual = np.sqrt(slopes.power(2) @ scales**2)

    later = (~model.hidden[: model.size]).tolist()
    elimination = _eliminated(background, problem.unmeasured, problem.on, later)
    open_part = _dense(_reduced(elimination, gradients, scales * problem.unmeasured))

    # A shared error is one more unknown with a unit variance. What is left of each error is independent.
    parts, own = [_spread(background, slopes, usual)], sigmas.copy()
    for group in groups:
        variances, shapes = np.linalg.eigh(group.matrix)
        rows, members = np.nonzero(sensors[:, None] == group.sensors)
        shared = np.zeros((to_unit.size, variances.size - 1))
        shared[rows] = sigmas[rows, None] * shapes[members, 1:] * np.sqrt(variances[1:] - variances[0])
        own[rows] *= np.sqrt(max(variances[0], 1e-14))
        parts.append(shared)
    exact = own == 0
    own[exact] = EXACT * np.where(usual > 0, usual, 1.0)[: own.size][exact]
    weights = np.append(1 / own, np.ones(len(entries)))[:, None]
    tableau = Tableau.of(open_part * weights, sensors.size, background.linearisation.structure.tolerance)
    return Network(sensors, own, exact, tableau, np.hstack(parts) * weights)


def backups(state: Operating, lasting: np.ndarray, entries: np.ndarray, failures: int) -> np.ndarray:
    """The sensors of `lasting` that can matter to these entries when up to `failures` sensors fail.

    Each round takes out sensors that tell all that `lasting` tells of the entries, and of the sensors taken
    before. Of one round more than there are failures, one is untouched: so the last need not be taken.
    """
    model = state.engine.model
    taken = np.zeros(0, np.int64)
    for _ in range(failures):
        rest = np.setdiff1d(lasting, taken)
        solution = state.solution(rest)
        sensor_at = dict(zip(model.sensor_columns[rest].tolist(), rest.tolist(), strict=True))
        measured = np.isin(np.arange(model.size), model.sensor_columns[rest])
        held = state.free & ~solution.problem.free  # by an exact sensor
        scales = np.where(
            held, EXACT * np.fmax(np.abs(solution.x), 1), solution.linearisation.scales.variables
        )
        elimination = _eliminated(solution, state.free, solution.problem.on, measured.tolist(), scales)
        gradients = _gradients(solution, np.append(entries, model.sensor_entries[taken]), state.free)
        columns = {j for row in _reduced(elimination, gradients, scales) for j in row}
        found = np.array(sorted(sensor_at[j] for j in columns if j in sensor_at), dtype=np.int64)
        taken = np.append(taken, found[~solution.checked[found]] if failures == 1 else found)
    return taken


def _gradients(solution: Solution, entries: np.ndarray, free: np.ndarray | None = None) -> sparse.csr_array:
    """Complex, with their noise."""
    model, system = solution.model, solution.model.quantities
    free = solution.problem.free if free is None else free
    derived = np.where(free[system.pattern.columns], noisy_jacobian(system, solution.x, model.noise), 0)
    rows = [sparse.diags_array(free.astype(complex)), system.pattern.matrix(derived)]
    gradients = sparse.vstack(rows, format="csr")[entries]
    if (undefined := ~np.isfinite(abs(gradients).sum(axis=1))).any():
        raise InputError(
            f'"{model.names[entries[undefined][0]]}" has no value or no slope at the state of the plant, '
            "as when it divides by a flow of 0. Leave it out, or give a state at which it is defined."
        )
    noise = np.abs(gradients.data.imag) / NOISE
    gradients.data[np.abs(gradients.data.real) <= solution.linearisation.structure.tolerance * noise] = 0
    gradients.eliminate_zeros()
    return gradients


def _eliminated(
    solution: Solution,
    columns: np.ndarray,
    on: np.ndarray,
    later: list[bool],
    scales: np.ndarray | None = None,
) -> Elimination:
    model, linearisation = solution.model, solution.linearisation
    pattern = model.equations.pattern
    scales = linearisation.scales.variables if scales is None else scales
    taken = columns[pattern.columns] & on[pattern.rows]
    rows, at = pattern.rows[taken], pattern.columns[taken]
    entries = noisy_jacobian(model.equations, solution.x, model.noise)[taken]
    entries = entries * linearisation.scales.equations[rows] * scales[at]
    return Elimination(rows, at, entries, linearisation.structure.tolerance, later)


def _reduced(
    elimination: Elimination, gradients: sparse.csr_array, scales: np.ndarray
) -> list[dict[int, complex]]:
    columns, entries = gradients.indices.tolist(), (gradients.data * scales[gradients.indices]).tolist()
    return [
        elimination.reduced({j: entry for j, entry in zip(columns[a:b], entries[a:b], strict=True) if entry})
        for a, b in zip(gradients.indptr[:-1], gradients.indptr[1:], strict=True)
    ]


def _dense(rows: list[dict[int, complex]]) -> np.ndarray:
    place = {j: k for k, j in enumerate(sorted({j for row in rows for j in row}))}
    matrix = np.zeros((len(rows), len(place)), dtype=complex)
    for i, row in enumerate(rows):
        matrix[i, [place[j] for j in row]] = list(row.values())
    return matrix


def _spread(background: Solution, gradients: sparse.csr_array, usual: np.ndarray) -> np.ndarray:
    """A square root of the rows' covariance under the background sensors, with no more columns than rows."""
    linearisation, count = background.linearisation, gradients.shape[0]
    if not count or not background.problem.used.size:
        return np.zeros((count, 0))
    batches = linearisation.batches(np.arange(count))
    gains = np.vstack([linearisation.whitened_gains(gradients[rows]) for rows in batches])
    gains[np.sum(gains**2, axis=1) <= CERTAIN * usual**2] = 0.0
    gains = gains[:, gains.any(axis=0)]
    return gains if gains.shape[1] <= count else linalg.qr(gains.T, mode="r")[0][:count].T
