"""The faults to weigh together: all of them in a small plant, and the troubled parts of a large one."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.solver.kkt import Kkt
from plantrec.studies.faults.evidence import Evidence, Region, is_large
from plantrec.studies.faults.leaks import NO_LEAKS, Leaks
from plantrec.studies.faults.screening import neighbourhoods, screen
from plantrec.studies.faults.serial import Suspect, suspects_in

UNSEEN = 1e-6  # a leak's signature, in scaled units, below which nothing shows it


@dataclass(frozen=True)
class Survey:
    regions: list[Region]
    scores: np.ndarray  # by sensor, less the effect of the faults in the regions: for those outside them
    complete: bool = True

    def suspects(self, limit: float, among: np.ndarray | None = None) -> list[list[Suspect]]:
        """Of each region that has any, the most glaring first."""
        found = (
            suspects_in(region.part(region.members < self.scores.size), limit, among)
            for region in self.regions
        )
        return sorted(filter(None, found), key=lambda suspects: -abs(suspects[0].z))


def survey(evidence: Evidence, floor: float, leaks: Leaks = NO_LEAKS) -> Survey:
    """In a large plant, only the surroundings of the scores above `floor` are looked at."""
    if not evidence.open.any():
        return Survey([], evidence.scores)
    if not is_large(evidence.solution):
        return Survey([_whole(evidence, leaks)], evidence.scores)
    if evidence.largest <= floor:
        return Survey([], evidence.scores)
    return _in_parts(evidence, floor, leaks)


def _whole(evidence: Evidence, leaks: Leaks) -> Region:
    solution, members = evidence.solution, np.flatnonzero(evidence.open)
    linearisation = solution.linearisation
    signatures = [
        linearisation.signatures(batch) for batch in linearisation.batches(evidence.observations(members))
    ]
    if leaks.names:
        rows = np.unique(leaks.shifts.indices)
        shifts = np.hstack([linearisation.equation_shifts(batch)[0] for batch in linearisation.batches(rows)])
        moved = shifts @ leaks.shifts[rows]
        seen = np.flatnonzero(np.linalg.norm(moved, axis=0) > UNSEEN * _sizes(evidence, leaks))
        signatures.append(moved[:, seen])
        members = np.append(members, evidence.open.size + seen)
    units = np.hstack(signatures)
    lengths = np.linalg.norm(units, axis=0)
    units /= lengths
    return Region(members, units.T @ units, solution.residuals @ units, lengths)


def _sizes(evidence: Evidence, leaks: Leaks) -> np.ndarray:
    return abs(leaks.shifts).T @ evidence.solution.linearisation.scales.equations


def _in_parts(evidence: Evidence, floor: float, leaks: Leaks) -> Survey:
    """With W the faults' whitened errors and B their right-hand sides, the Gram matrix is W'W - B' K^-1 B."""
    solution, count = evidence.solution, evidence.open.size
    linearisation, problem = solution.linearisation, solution.problem
    rows, size = problem.on.size, count + len(leaks.names)
    sensors = np.flatnonzero(evidence.open)
    errors = sparse.csc_array(problem.whiten) @ sparse.csc_array(
        (1 / evidence.lengths[sensors], (evidence.observations(sensors), sensors)),
        (problem.columns.size, size),
    )
    sizes, shifts = np.zeros(0), sparse.csc_array((rows, size))
    if leaks.names:
        sizes = _sizes(evidence, leaks)
        scaled = (
            sparse.diags_array(linearisation.scales.equations) @ leaks.shifts @ sparse.diags_array(1 / sizes)
        )
        shifts = sparse.hstack([sparse.csc_array((rows, count)), -scaled])
    right = sparse.csc_array(sparse.vstack([linearisation.observe.T @ errors, shifts]))

    def scores_of(whitened: np.ndarray) -> np.ndarray:
        change = linearisation.kkt.solve(np.append(linearisation.observe.T @ whitened, np.zeros(rows)))
        return errors.T @ whitened - right.T @ change

    found = screen(evidence, floor, lambda biases: scores_of(errors[:, :count] @ biases)[:count])
    left = scores_of(solution.residuals - errors[:, :count] @ found.biases)
    parts = neighbourhoods(evidence, found, leaks)
    chosen, ends = np.concatenate(parts), np.cumsum([part.size for part in parts])
    plain = sparse.csr_array(errors[:, chosen].T @ errors[:, chosen])
    biases, lengths = np.append(found.biases, np.zeros(sizes.size)), np.append(evidence.lengths, sizes)
    twins: dict[int, list[int]] = {}
    for sensor in np.flatnonzero(evidence.leaders != np.arange(count)).tolist():
        twins.setdefault(int(evidence.leaders[sensor]), []).append(sensor)
    regions = []
    for part, end, form in zip(parts, ends, _forms(linearisation.kkt, right[:, chosen], ends), strict=True):
        gram = plain[end - part.size : end, end - part.size : end].toarray() - (form + form.T) / 2
        norms = np.sqrt(np.maximum(gram.diagonal(), UNSEEN**2))
        scores = (left[part] + gram @ biases[part]) / norms
        region = Region(
            part, gram / np.outer(norms, norms), scores, lengths[part] * np.where(part < count, 1, norms)
        )
        regions.append(_with_twins(evidence, region.part(norms > 1e-4), twins))
    return Survey(regions, left[:count], found.complete)


def _forms(kkt: Kkt, right: sparse.csc_array, ends: np.ndarray) -> list[np.ndarray]:
    if not kkt.is_small:
        return kkt.quadratic_forms(right, ends)
    parts = (right[:, start:end] for start, end in itertools.pairwise([0, *ends]))
    return [part.T @ kkt.solve(part.toarray(), refine=True) for part in parts]


def _with_twins(evidence: Evidence, region: Region, twins: dict[int, list[int]]) -> Region:
    """Add the sensors whose signatures repeat a member's, and put the members in the case's order."""
    pairs = [
        (sensor, k) for k, member in enumerate(region.members.tolist()) for sensor in twins.get(member, ())
    ]
    added, like = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    signs = np.sign(evidence.sketch[added, 0] * evidence.sketch[region.members[like], 0])
    members, signs = np.append(region.members, added), np.append(np.ones(region.members.size), signs)
    copied = region.part(np.append(np.arange(region.members.size), like))
    lengths = np.append(region.lengths, evidence.lengths[added])
    return Region(members, copied.gram * np.outer(signs, signs), copied.scores * signs, lengths).part(
        np.argsort(members)
    )
