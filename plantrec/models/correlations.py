"""Correlated sensor errors, as groups that each have one correlation matrix."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plantrec.errors import InputError, did_you_mean, listing
from plantrec.models import limits
from plantrec.models.sections.sensors import CorrelationSpec

SINGULAR = 1e-9  # an eigenvalue of a correlation matrix below this counts as zero
NEARLY_SINGULAR = 2e-3  # a pair reaches this at r = 0.998


@dataclass(frozen=True)
class CorrelatedGroup:
    sensors: np.ndarray  # positions in the case's sensors
    matrix: np.ndarray


def correlated_groups(
    specs: Sequence[CorrelationSpec], positions: Mapping[str, int], place: str, warnings: list[str]
) -> list[CorrelatedGroup]:
    pairs = _pairs(specs, positions, place)
    members: dict[str, list[str]] = {}
    for pair in pairs:
        small, large = sorted((members.setdefault(tag, [tag]) for tag in pair), key=len)
        if small is not large:
            large += small
            members.update(dict.fromkeys(small, large))
    groups = {
        id(tags): sorted(tags, key=positions.__getitem__)
        for tags in {id(t): t for t in members.values()}.values()
    }
    for tags in groups.values():
        _check_size(tags, place)
    rank = {tag: i for tags in groups.values() for i, tag in enumerate(tags)}
    matrices = {key: np.eye(len(tags)) for key, tags in groups.items()}
    for (a, b), r in pairs.items():
        matrices[id(members[a])][[rank[a], rank[b]], [rank[b], rank[a]]] = r
    for key, tags in groups.items():
        _check_possible(tags, matrices[key], place, warnings)
    return [
        CorrelatedGroup(np.array([positions[t] for t in tags]), matrices[key]) for key, tags in groups.items()
    ]


def _pairs(
    specs: Sequence[CorrelationSpec], positions: Mapping[str, int], place: str
) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    for number, spec in enumerate(specs, 1):
        where = f"{place}, correlation {number}"
        for tag in spec.tags:
            if tag not in positions:
                raise InputError(f'{where}: no sensor has the tag "{tag}".{did_you_mean(tag, positions)}')
        if len(set(spec.tags)) < len(spec.tags):
            raise InputError(f"{where}: a tag is listed twice. List each once.")
        _check_size(spec.tags, place)
        for a, b in itertools.combinations(sorted(spec.tags), 2):
            if pairs.setdefault((a, b), spec.r) != spec.r:
                raise InputError(f"{where}: {a} and {b} already have r = {pairs[a, b]}. Keep one value.")
    return {pair: r for pair, r in pairs.items() if r != 0}


def _check_size(tags: list[str], place: str) -> None:
    if len(tags) > limits.CORRELATED_SENSORS:
        raise InputError(
            f"{place}: correlations join {len(tags):,} sensors ({listing(tags, most=4)}), and the limit is "
            f"{limits.CORRELATED_SENSORS:,}. Model their common error as a variable with a sensor of its own."
        )


def _check_possible(tags: list[str], matrix: np.ndarray, place: str, warnings: list[str]) -> None:
    values, vectors = np.linalg.eigh(matrix)
    weights = np.abs(vectors[:, 0])
    involved = listing(
        tag for tag, weight in zip(tags, weights, strict=True) if weight > 0.05 * weights.max()
    )
    if values[0] < -SINGULAR:
        raise InputError(
            f"{place}: the correlations of {involved} cannot all hold at once. Check their signs, or weaken them."
        )
    if values[0] < SINGULAR:
        raise InputError(
            f"{place}: the errors of {involved} are totally correlated, so one reading repeats the others. "
            "Drop one sensor, or keep r between -1 and 1."
        )
    if values[0] < NEARLY_SINGULAR:
        warnings.append(
            f"The errors of {involved} are almost totally correlated, so a tiny disagreement between them "
            "weighs heavily. Check r."
        )
