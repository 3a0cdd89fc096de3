"""Where the trouble lies in a large plant, found at the cost of a few solves however many the faults are.

Each round takes the scores that top their surroundings, and fits all the biases so far by conjugate
gradients. The choice is rough. It only settles which neighbourhoods are searched with care, and what each
of them must allow for the others.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from plantrec.studies.faults.evidence import Evidence
from plantrec.studies.faults.leaks import Leaks

ROUNDS = 10
SPILL = 0.2  # a score below this share of the largest may be its echo, and waits for the next round
SETTLED = 0.1  # what the fit may leave of a fitted score
ALIKE = 0.7  # a sketched correlation above this is no accident
HUB = 30  # a variable in more equations than this, such as a shared constant, makes no neighbours
TOGETHER = 6  # peaks in one neighbourhood
AROUND = 24  # sensors weighed for each peak
CROWD = 0.05  # when this share of the sensors is blamed, the sigmas are wrong and the search stops


@dataclass(frozen=True)
class Screening:
    peaks: np.ndarray  # sensors
    biases: np.ndarray  # by sensor, as scores
    complete: bool


def screen(evidence: Evidence, floor: float, gram_times: Callable[[np.ndarray], np.ndarray]) -> Screening:
    scores, biases = evidence.scores.copy(), np.zeros(evidence.scores.size)
    eligible, taken = evidence.leaders == np.arange(scores.size), np.zeros(scores.size, dtype=bool)
    rows, columns = _edges(evidence)
    room, directions = int(CROWD * scores.size), _directions(evidence)
    for _ in range(ROUNDS):
        heights = np.abs(scores) * (eligible & ~taken)
        if heights.max() <= floor or room <= 0:
            break
        tall = heights > max(floor, SPILL * heights.max())
        new = np.flatnonzero(tall & (heights >= _tallest_near(evidence, heights, rows, columns)))
        new = new[np.argsort(-heights[new], kind="stable")][:room]
        new = new[~np.triu(np.abs(directions[new] @ directions[new].T) > ALIKE, 1).any(axis=0)]
        taken[new], room = True, room - new.size
        direction, last = np.zeros(scores.size), np.inf
        for _ in range(30):
            gradient = scores * taken
            if np.abs(gradient).max() < SETTLED:
                break
            direction, last = gradient + direction * (gradient @ gradient / last), gradient @ gradient
            image = gram_times(direction)
            step = last / (direction @ image)
            biases += step * direction
            scores -= step * image
    return Screening(np.flatnonzero(taken), biases, bool(np.abs(scores[~taken]).max() <= evidence.limit))


def neighbourhoods(evidence: Evidence, found: Screening, leaks: Leaks) -> list[np.ndarray]:
    """Disjoint sets of faults, each around a few peaks that bear on one another."""
    model, peaks = evidence.solution.model, found.peaks
    rows, columns = _edges(evidence)
    # An unmeasured stream merges its units, so it is a short way.
    weights = np.where(evidence.solution.problem.unmeasured[columns], 0.1, 0.5)
    graph = sparse.csr_array(
        (weights, (columns, model.size + rows)), (model.size + model.equations.count,) * 2
    )
    distances, _, sources = csgraph.dijkstra(
        graph, False, model.sensor_columns[peaks], True, limit=2.6, min_only=True
    )
    peak_at = np.full(graph.shape[0] + 1, -1)
    peak_at[model.sensor_columns[peaks]] = np.arange(peaks.size)
    owners = peak_at[np.maximum(sources, -1)]
    nodes = np.append(model.sensor_columns, model.size + leaks.rows)
    owner, distance = owners[nodes], distances[nodes]

    count, directions = evidence.open.size, _directions(evidence)
    usable = np.append(
        (evidence.leaders == np.arange(count)) & evidence.open, np.ones(leaks.rows.size, dtype=bool)
    )
    usable[:count] &= evidence.detectability > 1e-3  # below this the Gram matrix has lost too many digits
    raised = np.flatnonzero(usable[:count] & (np.abs(evidence.scores) > 2.5))
    for batch in np.array_split(raised, 1 + raised.size * peaks.size // 4_000_000):
        likeness = np.abs(directions[batch] @ directions[peaks].T)
        alike = likeness.max(axis=1) > ALIKE
        owner[batch[alike]], distance[batch[alike]] = likeness[alike].argmax(axis=1), 0.5
    owner[peaks], distance[peaks], usable[peaks] = np.arange(peaks.size), -np.inf, True

    first, second = owners[columns], owners[model.size + rows]
    gaps = distances[columns] + weights + distances[model.size + rows]
    close = np.flatnonzero((first != second) & (gaps <= 2.5))
    close = close[np.argsort(gaps[close], kind="stable")]
    alike = np.nonzero(np.triu(np.abs(directions[peaks] @ directions[peaks].T) > ALIKE, 1))
    labels = _joined(peaks.size, np.append(alike[0], first[close]), np.append(alike[1], second[close]))

    merit = np.append(np.minimum(np.abs(evidence.scores), 6) / 3, np.full(leaks.rows.size, 2.0)) - distance
    faults = np.flatnonzero(usable & (owner >= 0))
    faults = faults[np.lexsort((-merit[faults], owner[faults]))]
    ranks = np.arange(faults.size) - np.searchsorted(owner[faults], owner[faults])
    faults = faults[ranks < (AROUND if found.complete else AROUND // 6)]
    faults = faults[np.argsort(labels[owner[faults]], kind="stable")]
    return np.split(faults, np.flatnonzero(np.diff(labels[owner[faults]])) + 1)


def _joined(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Labels that join the pairs in turn, as long as a set stays small."""
    labels, sets = list(range(count)), [[i] for i in range(count)]
    for i, j in zip(first.tolist(), second.tolist(), strict=True):
        kept, gone = labels[i], labels[j]
        if kept != gone and len(sets[kept]) + len(sets[gone]) <= TOGETHER:
            sets[kept] += sets[gone]
            for member in sets[gone]:
                labels[member] = kept
    return np.array(labels)


def _directions(evidence: Evidence) -> np.ndarray:
    sketch = evidence.sketch.astype(np.float32)
    return sketch / np.maximum(np.linalg.norm(sketch, axis=1, keepdims=True), 1e-30)


def _edges(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    problem = evidence.solution.problem
    pattern = problem.model.equations.pattern
    joins = problem.free & (np.bincount(pattern.columns, minlength=problem.free.size) <= HUB)
    kept = problem.on[pattern.rows] & joins[pattern.columns]
    return pattern.rows[kept], pattern.columns[kept]


def _tallest_near(
    evidence: Evidence, heights: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """By sensor: the largest height within two equations of it."""
    model = evidence.solution.model
    by_variable, by_row = np.zeros(model.size), np.zeros(model.equations.count)
    np.maximum.at(by_variable, model.sensor_columns, heights)
    for _ in range(2):
        np.maximum.at(by_row, rows, by_variable[columns])
        np.maximum.at(by_variable, columns, by_row[rows])
    return by_variable[model.sensor_columns]
