"""Accuracy, coverage and speed of `calibrate` on the simulated caustic tank.

python -m benchmarks.calibration [REPLICATES]
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np

import plantrec
from cases.caustic.simulate import FLOWS, Fault, simulate

MINUTES = 40_000
FAULT = [Fault("F2", slope=25 / 15)]
TRUE_SLOPES = np.array([1, 25 / 15, 1, 1, 1, 1])
COMPARED = 20  # replicates on which the paper's least squares runs too


def replicates(case: plantrec.Case, count: int) -> None:
    slopes, covered, halves, right = [], [], [], 0
    for seed in range(count):
        data = simulate(MINUTES, seed, FAULT, valves=False)
        found = plantrec.calibrate(case, data).sensors.loc[FLOWS]
        slopes.append(found.slope["F2"])
        covered.append((found.slope_low < TRUE_SLOPES) & (found.slope_high > TRUE_SLOPES))
        halves.append((found.slope_high - found.slope_low)["F2"] / 2)
        right += found.state.tolist() == ["clear", "faulty", *["clear"] * 4]
    errors = np.array(slopes) - 25 / 15
    print(f"{count} replicates of {MINUTES:,} minutes, F2 reading 25/15 too high")
    print(
        f"  slope of F2: mean {np.mean(slopes):.4f}, rms error {rms(errors):.4f}, worst {abs(errors).max():.4f}"
    )
    print(f"  median half-width of its 95 % interval: {np.median(halves):.4f}")
    print(f"  coverage of F1..F6: {np.mean(covered, axis=0).round(2)}, in all {np.mean(covered):.3f}")
    print(f"  F2 faulty and the other five clear: {right} of {count}")
    histories = (simulate(MINUTES, seed, FAULT, valves=False) for seed in range(min(count, COMPARED)))
    ordinary = [plantrec.calibrate(case, data, method="ols").sensors.loc["F2"] for data in histories]
    plain = rms(np.array([row.slope for row in ordinary]) - 25 / 15)
    print(
        f"  ols on {len(ordinary)}: rms error {plain:.4f}, {plain / rms(errors[:COMPARED]):.0f} times that of gls; "
        f"median half-width {np.median([row.slope_high - row.slope for row in ordinary]):.2f}"
    )


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def small_faults(case: plantrec.Case) -> None:
    for seed, tag in enumerate(FLOWS, 1000):
        found = plantrec.calibrate(case, simulate(MINUTES, seed, [Fault(tag, 1.1)], valves=False)).sensors
        print(
            f"10 % on {tag}: slope {found.slope[tag]:.4f}, faulty {found.index[found.state == 'faulty'].tolist()}"
        )


def speed(case: plantrec.Case) -> None:
    for valves in (False, True):
        data, start = simulate(MINUTES, 0, FAULT, valves=valves), time.process_time()
        plantrec.calibrate(case, data)
        print(
            f"CPU time {'with' if valves else 'without'} the valve curves: {time.process_time() - start:.1f} s"
        )


def main(count: int = 100) -> None:
    case = plantrec.load(Path(__file__).parents[1] / "cases" / "caustic")
    speed(case)
    small_faults(case)
    replicates(case, count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
