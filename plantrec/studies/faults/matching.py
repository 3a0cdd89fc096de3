"""Ragot's signature matching: the faults whose balances are nearest (Hamming) to those that fail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plantrec.studies.faults.balances import Balances

FAULTS = 4
CANDIDATES = 64  # sensors; a set of them is the bits of one integer
WORK = 1_000_000  # words of signature compared for one number of faults


@dataclass(frozen=True)
class Match:
    faults: int
    distance: int
    sets: tuple[tuple[int, ...], ...]  # all that are this near
    complete: bool  # every set of this size was tried


def matches(balances: Balances, limit: float, trusted: np.ndarray) -> list[Match]:
    failing = np.abs(np.nan_to_num(balances.z)) > limit
    incidence = sparse.csc_array(balances.sensors).astype(np.int64)
    hits = incidence.T @ failing.astype(np.int64)
    # A sensor that is in no failing balance brings no set nearer.
    sensors = np.flatnonzero((hits > 0) & ~trusted)
    complete = sensors.size <= CANDIDATES
    alone = (np.diff(incidence.indptr) - 2 * hits)[sensors]
    sensors = np.sort(sensors[np.argsort(alone, kind="stable")[:CANDIDATES]])
    if not sensors.size:
        return []
    rows = np.unique(incidence[:, sensors].indices)
    signatures, seen = _packed(incidence[:, sensors][rows].toarray().T > 0), _packed(failing[None, rows])
    elsewhere, bits = (
        int(failing.sum() - failing[rows].sum()),
        np.uint64(1) << np.arange(sensors.size, dtype=np.uint64),
    )
    sets, unions, found = np.zeros(1, dtype=np.uint64), np.zeros_like(seen), []
    for faults in range(1, min(FAULTS, sensors.size) + 1):
        # While every set is kept, each is made once, by adding a later sensor.
        parents, added = np.nonzero(bits > sets[:, None] if complete else (bits & sets[:, None]) == 0)
        sets, first = np.unique(sets[parents] | bits[added], return_index=True)
        unions = unions[parents[first]] | signatures[added[first]]
        distances = np.bitwise_count(unions ^ seen).sum(axis=1, dtype=np.int64)
        nearest = sets[distances == distances.min()]
        listed = sorted(tuple(sensors[(bits & code) > 0].tolist()) for code in nearest[:50])
        found.append(
            Match(faults, int(distances.min()) + elsewhere, tuple(listed), complete and nearest.size <= 50)
        )
        room = max((WORK if complete else WORK // 20) // signatures.size, 20)
        if sets.size > room:
            kept = np.argsort(distances, kind="stable")[: max(WORK // 20 // signatures.size, 20)]
            sets, unions, complete = sets[kept], unions[kept], False
    return found


def _packed(flags: np.ndarray) -> np.ndarray:
    padded = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(padded, axis=1)).view(np.uint64)
