"""How often the tests name the right sensors, and what they cost. All readings here are simulated.

python -m benchmarks.faults [power] [several] [speed] [--runs N]
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import plantrec
from benchmarks.plants import chain, mesh
from plantrec.errors import SolveError
from plantrec.models.case import plant_of
from plantrec.reports import faults
from plantrec.reports.document import document_of
from plantrec.solver.engine import Engine, engine_of
from plantrec.solver.snapshot import Snapshot, snapshot_of
from plantrec.solver.solution import Solution
from plantrec.solver.statistics import chi2_limit
from plantrec.studies.faults import Diagnosis, diagnose, settings_of
from plantrec.studies.faults.evidence import Evidence

CASES = Path(__file__).parents[1] / "cases"

# Serth and Heenan (1986), AIChE J. 32, 733, with the sigmas, protocol and powers of do Valle's benchmark
# collection (github.com/EDSONCV/dr-ged-benchmarks, problem P15).
FLOWS = (
    0.86, 1.0, 111.82, 109.96, 53.27, 112.27, 2.32, 164.05, 0.83, 52.41, 14.86, 67.27, 111.27, 91.86,
    60.0, 23.64, 32.73, 16.23, 7.85, 10.6, 87.32, 5.45, 2.59, 46.63, 85.46, 81.23, 70.79, 72.22,
)  # fmt: skip
SIGMAS = (
    0.022, 0.025, 2.796, 2.749, 1.332, 2.807, 0.058, 4.101, 0.021, 1.31, 0.372, 1.682, 2.782, 2.297,
    1.5, 0.591, 0.818, 0.406, 0.196, 0.263, 2.183, 0.136, 0.065, 1.166, 2.137, 2.033, 1.77, 1.806,
)  # fmt: skip
NODES = (
    "F1 + F2 + F4 = F3", "F7 + F8 = F5 + F6 + F9", "F5 = F1 + F10", "F10 + F11 = F12",
    "F3 + F13 = F11 + F14 + F15 + F16 + F17", "F6 = F2 + F13", "F14 + F18 = F7 + F19 + F20 + F21",
    "F15 + F22 = F18 + F23 + F24", "F12 + F16 = F22 + F25", "F19 + F23 + F27 = F26", "F20 + F26 + F28 = F8",
)  # fmt: skip
PUBLISHED = {
    (2, 7): (0.369, 0.462),
    (5, 9): (0.554, 0.624),
    (0, 0): (0.104, 0.103),
}  # sensor test, global test
FEWER = {"ammonia": 20, "steam-plant": 50}  # their solves cost more, so they get fewer runs
PER_SENSOR = 2.782  # the two-sided normal limit at 0.0054


def serth_heenan() -> plantrec.Case:
    sensors = {
        f"F{k}": {"value": v, "sigma": s} for k, (v, s) in enumerate(zip(FLOWS, SIGMAS, strict=True), 1)
    }
    return plantrec.Case(equations={f"N{k}": text for k, text in enumerate(NODES, 1)}, sensors=sensors)


def solved(case: plantrec.Case) -> tuple[Engine, Solution]:
    engine = engine_of(plant_of(case))
    return engine, engine.solve(snapshot_of(engine.model))


def trials(
    truth: Solution, pool: np.ndarray, count: int, sizes: tuple[float, float], runs: int, seed: int = 0
) -> Iterator[tuple[Snapshot, set[int]]]:
    """Noisy readings of a reconciled state, with `count` biases of random sign among the `pool`."""
    random, sigmas = np.random.default_rng(seed), truth.snapshot.sigmas
    for _ in range(runs):
        errors, faulty = random.normal(size=sigmas.size), random.choice(pool, count, replace=False)
        errors[faulty] += random.uniform(*sizes, count) * random.choice([-1, 1], count)
        values = np.where(np.isnan(truth.snapshot.values), np.nan, truth.reconciled + errors * sigmas)
        yield Snapshot(values, sigmas), set(faulty.tolist())


def single_fault_power(sizes: tuple[int, int], runs: int) -> tuple[float, float]:
    """How often the first suspect is the biased sensor alone, and how often the global test fails."""
    engine, truth = solved(serth_heenan())
    settings, found, failed = settings_of(engine.plant, threshold=PER_SENSOR, leak_odds=0.0), 0, 0
    for sensor in range(len(FLOWS)):
        for snapshot, _ in trials(truth, np.array([sensor]), 1, sizes, runs, seed=100 * sizes[0] + sensor):
            diagnosis = diagnose(engine, snapshot, settings, truth)
            named = [suspect.sensors for suspect in diagnosis.suspects[:1]]
            found += named == [(sensor,)] if sizes[1] else bool(named)
            failed += diagnosis.first.objective > chi2_limit(truth.redundancy, 0.9)
    return found / runs / len(FLOWS), failed / runs / len(FLOWS)


def several_faults(case: plantrec.Case, count: int, least: float, runs: int) -> dict[str, np.ndarray]:
    """By method: the share of runs exactly right, the healthy accused a run, and the faulty found a run."""
    engine, truth = solved(case)
    settings = settings_of(engine.plant)
    evidence = Evidence(truth, settings)
    pool = np.flatnonzero((evidence.detectability >= least) & (truth.by_sensor(truth.problem.sigmas) > 0))
    scores: dict[str, list[tuple[bool, int, int]]] = {"probability": [], "serial": []}
    for snapshot, faulty in trials(truth, pool, count, (5, 15), runs):
        try:
            diagnosis = diagnose(engine, snapshot, settings, truth)
        except SolveError:
            continue
        for method, named in zip(scores, accused(diagnosis), strict=True):
            scores[method].append((named == faulty, len(named - faulty), len(named & faulty)))
    return {
        method: np.append(np.mean(rows, axis=0), [len(rows), pool.size]) for method, rows in scores.items()
    }


def accused(diagnosis: Diagnosis) -> tuple[set[int], set[int]]:
    likely = set(np.flatnonzero(diagnosis.beliefs.sensors > 0.5).tolist())
    return likely, {sensor for suspect in diagnosis.suspects for sensor in suspect.sensors}


def power(runs: int) -> None:
    print(f"One bias on the Serth-Heenan network, {runs} runs a sensor (published figures in brackets)")
    for sizes, published in PUBLISHED.items():
        ours = single_fault_power(sizes, runs)
        cells = (
            f"{test} {p:.3f} ± {(p * (1 - p) / runs / len(FLOWS)) ** 0.5:.3f} ({paper})"
            for test, p, paper in zip(("sensor test", "global test"), ours, published, strict=True)
        )
        print(
            f"  {f'{sizes[0]}-{sizes[1]} sigma' if sizes[1] else 'no bias':10} {', '.join(cells)}", flush=True
        )


def several(runs: int) -> None:
    print("Biases of 5-15 sigma: runs exactly right, healthy sensors accused a run, faulty ones found a run")
    cases = {"Serth-Heenan": serth_heenan()} | {
        name: plantrec.load(CASES / name) for name in ("ammonia", "steam-plant")
    }
    for name, case in cases.items():
        for label, count, least in (
            ("3, detectability > 0.5", 3, 0.5),
            ("3, any sensor", 3, 0.0),
            ("none", 0, 0.0),
        ):
            found = several_faults(case, count, least, max(runs // FEWER.get(name, 1), 1))
            cells = (f"{method} {100 * f[0]:5.1f} % {f[1]:.2f} {f[2]:.2f}" for method, f in found.items())
            done, pool = found["serial"][3:]
            print(
                f"  {name:13}{label:23}{' | '.join(cells)} | {done:.0f} runs, {pool:.0f} sensors", flush=True
            )


def speed(sizes: list[int]) -> None:
    print("CPU seconds, with no sensor biased and with 1 % of them biased by 8-15 sigma")
    for make, size in ((make, size) for make in (chain, mesh) for size in sizes):
        start = time.process_time()
        engine, truth = solved(plantrec.Case(**make(size).sections()))
        settings, first = settings_of(engine.plant), time.process_time() - start
        pool = np.flatnonzero(Evidence(truth, settings).detectability > 0.5)
        for count in (0, truth.snapshot.values.size // 100):
            ((snapshot, faulty),) = trials(truth, pool, count, (8, 15), 1)
            solution = engine.solve(snapshot, truth)
            document = document_of(Diagnosis(engine, solution, settings), {})
            start = time.process_time()
            faults.extend(document, diagnosis := Diagnosis(engine, solution, settings), True)
            spent, (likely, serial) = time.process_time() - start, accused(diagnosis)
            print(
                f"  {make.__name__:6}{size:7,} variables, {count:4} faults: "
                f"load and solve {first:5.1f}, all of the gross-error report {spent:5.2f}; "
                f"probability finds {len(likely & faulty)} and accuses {len(likely - faulty)} more, "
                f"serial {len(serial & faulty)} and {len(serial - faulty)}",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["power", "several", "speed"])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    options = parser.parse_args()
    if "power" in options.parts:
        power(options.runs // 4)
    if "several" in options.parts:
        several(options.runs)
    if "speed" in options.parts:
        speed(options.sizes)


if __name__ == "__main__":
    main()
