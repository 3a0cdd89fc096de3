"""Sensor design: the search against brute force, 60 candidates on the steam plant, and 1,000 on a network.

All plants, prices and targets here are simulated.
"""

from __future__ import annotations

import itertools
import sys
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import linalg, special

import plantrec
from benchmarks import plants

CASES = Path(__file__).parents[1] / "cases"
KINDS = ("observable", "sigma", "relative", "survives", "survives twice", "bias", "mixed")
THRESHOLD = 2.5
SCORE = THRESHOLD + special.ndtri(0.9)  # that a bias must cause, to be seen nine times in ten


@dataclass
class Instrument:
    tag: str
    stream: int
    sigma: float
    cost: float
    replaces: str | None = None


class RandomNetwork:
    """A flow network with some meters and candidates, and its own dense algebra to judge sets of them."""

    def __init__(self, seed: int, most: int = 14) -> None:
        self.random = random = np.random.default_rng(seed)
        units = int(random.integers(3, 7))
        ends = [(-1, 0)] + [(u, u + 1) for u in range(units - 1)] + [(units - 1, -1)]
        ends += [tuple(random.choice(units + 1, 2, replace=False) - 1) for _ in range(random.integers(2, 6))]
        self.flows = plants.simulate(np.array(ends), 1, 1, seed, assays=0).truth
        self.incidence = np.array([[(b == u) * 1.0 - (a == u) for a, b in ends] for u in range(units)])
        self._known: dict[tuple[frozenset[int], int], bool] = {}
        self.moves = linalg.null_space(self.incidence)

        def instrument(tag: str, stream: int, replaces: str | None = None) -> Instrument:
            cost = float(random.integers(1, 30) * 100) if seed % 3 else float(random.uniform(1, 30))
            return Instrument(
                tag, stream, float(self.flows[stream] * random.uniform(0.005, 0.04)), cost, replaces
            )

        metered = random.choice(len(ends), random.integers(0, len(ends) // 2 + 1), replace=False)
        self.installed = [instrument(f"FI-{s}", int(s)) for s in metered]
        self.candidates = [
            instrument(f"UP-{k}", old.stream, old.tag) for k, old in enumerate(self.installed[: seed % 3])
        ]
        count = int(random.integers(most - 4, most + 1)) - len(self.candidates)
        self.candidates += [instrument(f"C-{k}", int(random.integers(len(ends)))) for k in range(count)]

    def case(self, targets: dict[str, Any]) -> plantrec.Case:
        def side(row: np.ndarray, sign: int) -> str:
            return " + ".join(f"F{s}" for s in np.flatnonzero(row == sign))

        def keys(one: Instrument) -> dict[str, Any]:
            return {"measures": f"F{one.stream}", "sigma": one.sigma, "cost": one.cost}

        return plantrec.Case(
            variables={f"F{s}": {"guess": float(flow)} for s, flow in enumerate(self.flows)},
            equations={f"U{u}": f"{side(row, 1)} = {side(row, -1)}" for u, row in enumerate(self.incidence)},
            sensors={one.tag: keys(one) for one in self.installed},
            candidates={one.tag: keys(one) | {"replaces": one.replaces} for one in self.candidates},
            targets=targets,
            gross_errors={"threshold": THRESHOLD},
        )

    def in_place(self, bought: Any) -> list[Instrument]:
        return [one for one in self.installed if one.tag not in {new.replaces for new in bought}] + list(
            bought
        )

    def sigma(self, sensors: list[Instrument], stream: int) -> float:
        """By the estimator of least norm among those without bias, if there is one."""
        if not sensors:
            return np.inf
        rows = np.array([self.moves[one.stream] / one.sigma for one in sensors])
        weights = np.linalg.lstsq(rows.T, self.moves[stream], rcond=1e-10)[0]
        return (
            float(np.linalg.norm(weights))
            if np.allclose(rows.T @ weights, self.moves[stream], atol=1e-8)
            else np.inf
        )

    def known(self, metered: frozenset[int], stream: int) -> bool:
        if (metered, stream) not in self._known:
            sensors = [Instrument("", s, 1.0, 0.0) for s in metered]
            self._known[metered, stream] = self.sigma(sensors, stream) < np.inf
        return self._known[metered, stream]

    def least_bias(self, sensors: list[Instrument], stream: int) -> float:
        return max(
            (
                SCORE
                * np.hypot(one.sigma, self.sigma([other for other in sensors if other is not one], stream))
                for one in sensors
                if one.stream == stream
            ),
            default=np.inf,
        )

    def meets(self, sensors: list[Instrument], targets: dict[str, Any]) -> bool:
        for name, target in targets.items():
            stream, limit = int(name[1:]), target.get("sigma", 1e100)
            limit = float(limit[:-1]) / 100 * self.flows[stream] if isinstance(limit, str) else limit
            if self.sigma(sensors, stream) > limit or (
                "bias" in target and self.least_bias(sensors, stream) > target["bias"]
            ):
                return False
            left = max(len(sensors) - target.get("survives", 0), 0)
            working = itertools.combinations([one.stream for one in sensors], left)
            if not all(self.known(frozenset(streams), stream) for streams in working):
                return False
        return True

    def targets(self, kind: str) -> dict[str, Any]:
        """On a few streams, mostly within reach of all the candidates together."""
        everything, targets = self.in_place(self.candidates), {}
        for stream in self.random.permutation(self.flows.size).tolist():
            chosen = self.random.choice(KINDS[:-1]) if kind == "mixed" else kind
            sigma = self.sigma(everything, stream) * self.random.uniform(1.02, 2)
            target = {
                "observable": {"observable": True},
                "sigma": {"sigma": sigma},
                "relative": {"sigma": f"{100 * sigma / self.flows[stream]:.6f}%"},
                "survives": {"survives": 1},
                "survives twice": {"survives": 2},
                "bias": {"bias": float(self.least_bias(everything, stream) * self.random.uniform(0.9, 1.6))},
            }[chosen]
            usable = np.isfinite(sigma) and np.isfinite(target.get("bias", 0))
            if (
                usable
                and len(targets) < 3
                and (chosen == "bias" or self.meets(everything, {f"F{stream}": target}))
            ):
                targets[f"F{stream}"] = target
        return targets or {"F0": {"survives": 2}}

    def brute_force(self, targets: dict[str, Any]) -> float | None:
        """The cost of the first set that will do, with all the sets in the order of their costs."""
        masks = np.array(list(itertools.product([False, True], repeat=len(self.candidates))))
        costs = masks @ np.array([one.cost for one in self.candidates])
        for k in np.argsort(costs):
            if self.meets(self.in_place(list(itertools.compress(self.candidates, masks[k]))), targets):
                return float(costs[k])
        return None


def against_brute_force(kinds: tuple[str, ...] = KINDS, networks: int = 50) -> None:
    for kind in kinds:
        equal = feasible = bought = 0
        for seed in range(networks):
            network = RandomNetwork(seed)
            targets = network.targets(kind)
            found, least = plantrec.design(network.case(targets)), network.brute_force(targets)
            same = (
                found.cost is None if least is None else found.optimal and bool(np.isclose(found.cost, least))
            )
            equal, feasible, bought = equal + same, feasible + (least is not None), bought + len(found.add)
        print(
            f"{kind}: {equal} of {networks} equal brute force ({feasible} feasible, {bought} sensors bought)",
            flush=True,
        )


def steam_plant(seed: int, candidates: int = 60) -> plantrec.Case:
    """New flow meters and upgrades at random prices, with a sigma target on every key result."""
    random = np.random.default_rng(seed)
    sections = tomllib.loads((CASES / "steam-plant" / "case.toml").read_text(encoding="utf-8"))
    sections = {key: value for key, value in sections.items() if key not in ("candidates", "targets")}
    present = plantrec.reconcile(plantrec.Case(**sections)).variables
    offers = [
        {"replaces": tag, "sigma": "0.3%" if isinstance(sensor["sigma"], str) else sensor["sigma"] / 4}
        for tag, sensor in sections["sensors"].items()
    ]
    offers += [
        {"measures": name, "sigma": "0.5%"}
        for name in present.index
        if name.endswith((".mass_flow", ".fuel_flow"))
    ]
    sections["candidates"] = {
        f"C-{k}": offers[k] | {"cost": float(random.integers(10, 100) * 100)}
        for k in sorted(random.choice(len(offers), candidates, replace=False))
    }
    names = list(sections["results"])
    everything = plantrec.what_if(plantrec.Case(**sections), add="C-*").figures.loc[names]
    # Two thirds of the way from the present sigma to the best within reach.
    limits = (everything.sigma_before + 2 * everything.sigma_after) / 3
    return plantrec.Case(**sections, targets={name: {"sigma": float(limits[name])} for name in names})


def large_network(kind: str, streams: int = 500) -> plantrec.Case:
    """Two grades of meter on any stream of a mesh that has none, with a target on every other stream."""
    ends = plants.mesh(4 * streams).ends
    plant = plants.simulate(ends, 0, 0, 0, assays=0)
    random = np.random.default_rng(0)
    offers = [
        (f"{grade}{s}", {"measures": f"F{s}", "sigma": sigma, "cost": float(random.integers(*prices) * 100)})
        for grade, sigma, prices in (("A", "2%", (10, 30)), ("B", "1%", (30, 80)))
        for s in range(len(ends))
    ]
    target = {"observable": {}, "survives": {"survives": 1}, "sigma": {"sigma": "1.5%"}}[kind]
    return plantrec.Case(
        variables={name: {"guess": float(flow)} for name, flow in zip(plant.names, plant.truth, strict=True)},
        equations=plant.sections()["equations"],
        candidates=dict(offers),
        targets={f"F{s}": target for s in range(0, len(ends), 2)},
    )


def timed(label: str, case: plantrec.Case) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    with mock.patch("time.monotonic", time.process_time):  # so that a busy machine gives the same figures
        found = plantrec.design(case, time_limit=55).to_dict()
    print(
        f"{label}: {found['candidates']} candidates, {len(found['targets'])} targets: {found['status']}, "
        f"{len(found['add'])} sensors, cost {found['cost']}, bound {found['bound']}, gap "
        f"{found['gap'] or 0:.1%}, "
        f"{found['nodes']} nodes, {time.perf_counter() - wall:.1f} s ({time.process_time() - cpu:.1f} s of "
        "CPU)",
        flush=True,
    )


def main() -> None:
    parts = sys.argv[1:] or ["brute-force", "steam", "large"]
    if "brute-force" in parts:
        against_brute_force()
    if "steam" in parts:
        for seed in range(3):
            timed(f"steam plant, seed {seed}", steam_plant(seed))
    if "large" in parts:
        for kind in ("observable", "survives", "sigma"):
            timed(f"mesh, {kind}", large_network(kind))


if __name__ == "__main__":
    main()
