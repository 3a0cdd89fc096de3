"""Simulated bilinear plants of any size: flows and assays under total and component balances."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

OUTSIDE = -1


@dataclass(frozen=True)
class SimulatedPlant:
    ends: np.ndarray  # the unit that each stream leaves, and the one that it enters
    names: list[str]  # all flows, then each assay in turn
    truth: np.ndarray
    measured: np.ndarray
    readings: np.ndarray
    sigmas: np.ndarray

    def balances(self) -> dict[str, tuple[list[int], list[int], int]]:
        """By name: the streams in, the streams out, and the assay (0 for the total)."""
        units = self.ends.max() + 1
        into: list[list[int]] = [[] for _ in range(units + 1)]
        out: list[list[int]] = [[] for _ in range(units + 1)]
        for stream, (source, target) in enumerate(self.ends.tolist()):
            out[source].append(stream)
            into[target].append(stream)
        assays = len(self.names) // len(self.ends)
        return {f"U{u}_{a}": (into[u], out[u], a) for u in range(units) for a in range(assays)}

    def sections(self) -> dict[str, Any]:
        """The arguments of plantrec.Case."""

        def side(streams: list[int], assay: int) -> str:
            return " + ".join(f"F{s}*c{assay}_{s}" if assay else f"F{s}" for s in streams)

        rows = list(zip(self.names, self.measured, self.readings.tolist(), self.sigmas.tolist(), strict=True))
        return {
            "variables": {name: {} for name, measured, _, _ in rows if not measured},
            "equations": {
                name: f"{side(i, a)} = {side(o, a)}" for name, (i, o, a) in self.balances().items()
            },
            "sensors": {
                name: {"value": value, "sigma": sigma} for name, measured, value, sigma in rows if measured
            },
        }

    def write(self, folder: Path) -> Path:
        sections = self.sections()
        lines = [
            'format = 1\ntitle = "Simulated plant"\n[variables]',
            *(f"{name} = {{}}" for name in sections["variables"]),
        ]
        lines += [
            "[equations]",
            *(f'{name} = "{text}"' for name, text in sections["equations"].items()),
            "[sensors]",
        ]
        lines += [
            f"{tag} = {{ value = {s['value']!r}, sigma = {s['sigma']!r} }}"
            for tag, s in sections["sensors"].items()
        ]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "case.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return folder / "case.toml"


def chain(
    variables: int, flows_measured: float = 0.85, assays_measured: float = 1.0, seed: int = 0
) -> SimulatedPlant:
    """Separators in a row, alternately fed and drawn from, with a recycle at every fourth: 9 variables a unit."""
    ends = [(OUTSIDE, 0)]
    units = max(2, variables // 9)
    for unit in range(units):
        ends.append((unit, unit + 1 if unit + 1 < units else OUTSIDE))
        ends.append((unit, OUTSIDE) if unit % 2 == 0 else (OUTSIDE, unit))
        if unit % 4 == 3:
            ends.append((unit, unit - 2))
    return simulate(np.array(ends), flows_measured, assays_measured, seed)


def mesh(
    variables: int, flows_measured: float = 0.85, assays_measured: float = 1.0, seed: int = 0
) -> SimulatedPlant:
    """A square grid in which each unit feeds three neighbours."""
    width = max(2, round((variables / 12) ** 0.5))
    ends = []
    for row in range(width):
        for column in range(width):
            unit = row * width + column
            if row == 0 or column == 0:
                ends.append((OUTSIDE, unit))
            for i, j in ((row, column + 1), (row + 1, column), (row + 1, column + 1)):
                ends.append((unit, i * width + j if max(i, j) < width else OUTSIDE))
    return simulate(np.array(ends), flows_measured, assays_measured, seed)


def simulate(
    ends: np.ndarray, flows_measured: float, assays_measured: float, seed: int, assays: int = 3
) -> SimulatedPlant:
    """A true state from random feeds and splits, and readings of it with 2 % noise."""
    random = np.random.default_rng(seed)
    streams, units = len(ends), ends.max() + 1
    source, target = ends.T
    inner, entering = np.flatnonzero(source != OUTSIDE), np.flatnonzero(target != OUTSIDE)
    collect = sparse.csr_array((np.ones(entering.size), (target[entering], entering)), (units, streams))

    def carried(weights: np.ndarray, feeds: np.ndarray) -> np.ndarray:
        splits = weights[inner] / np.bincount(source[inner], weights[inner])[source[inner]]
        spread = sparse.csr_array((splits, (inner, source[inner])), (streams, units))
        return spsolve(
            sparse.csc_array(sparse.eye_array(streams) - spread @ collect), feeds * (source == OUTSIDE)
        )

    weights = random.uniform(1, 3, streams)
    flows = carried(weights, random.uniform(50, 150, streams))
    grades = [
        carried(weights * random.uniform(0.5, 2, streams), flows * random.uniform(2, 12, streams)) / flows
        for _ in range(assays)
    ]
    truth = np.concatenate([flows, *grades])
    names = [f"F{s}" for s in range(streams)] + [
        f"c{a + 1}_{s}" for a in range(assays) for s in range(streams)
    ]
    measured = random.random(truth.size) < np.repeat([flows_measured] + [assays_measured] * assays, streams)
    return SimulatedPlant(
        ends, names, truth, measured, truth * (1 + 0.02 * random.normal(size=truth.size)), 0.02 * truth
    )
