"""Convergence from the readings alone, and the coverage of 95 % intervals, on the three flowsheet cases.

    python -m benchmarks.coverage [DATA_SETS]

Each data set is a true state plus seeded normal noise, and is solved from a cold start. The steam plant's
truth comes from its own simulator. For the other two it is the reconciled state of the published readings.
"""

import runpy
import sys
import time
from pathlib import Path

import numpy as np

import plantrec

CASES = Path(__file__).parents[1] / "cases"
KEY_RESULTS = {
    "ammonia": ["production", "conversion_per_pass", "hydrogen_purged", "W3.power", "FL.x.NH3", "FL.x.N2"],
    "steam-plant": [
        *(f"efficiency_{unit}" for unit in ("B1", "B2", "B3", "B4", "B5", "TG1", "TG2", "TG3")),
        "generation",
    ],
    "flotation": ["recovery_Cu", "recovery_Pb", "recovery_Zn"],
}


def truth_of(name, case):
    """Each sensor's true value and sigma, and the true key results."""
    if name == "steam-plant":
        simulator = runpy.run_path(str(CASES / name / "simulate.py"))
        state = simulator["true_state"]()
        results = {
            f"efficiency_{key.split('.')[0]}": 100 * value
            for key, value in state.items()
            if key.endswith(".efficiency")
        }
        results["generation"] = sum(state[f"TG{number}.power"] for number in (1, 2, 3)) / 1e6
        return simulator["true_readings"](), results
    solved = plantrec.reconcile(case).to_dict()
    sensors = {tag: (sensor["reconciled"], sensor["sigma"]) for tag, sensor in solved["sensors"].items()}
    return sensors, {key: solved["variables"][key]["value"] for key in KEY_RESULTS[name]}


def measure(name, count):
    case, random = plantrec.load(CASES / name), np.random.default_rng(1996)
    sensors, truth = truth_of(name, case)
    covered, objectives, began = dict.fromkeys(KEY_RESULTS[name], 0), [], time.process_time()
    for _ in range(count):
        readings = {tag: random.normal(value, sigma) for tag, (value, sigma) in sensors.items()}
        try:
            result = plantrec.reconcile(case, readings)
        except plantrec.SolveError:
            continue
        objectives.append(result.objective)
        variables = result.variables
        for key in covered:
            covered[key] += abs(variables["value"][key] - truth[key]) <= 1.96 * variables["sigma"][key]
    seconds = (time.process_time() - began) / count
    print(
        f"{name}: {len(objectives)} of {count} converged, {1000 * seconds:.0f} ms each; "
        f"mean objective {np.mean(objectives):.1f} for {result.redundancy} redundancies"
    )
    for key, hits in covered.items():
        print(f"  {key}: covered {100 * hits / len(objectives):.1f} %")


def main():
    for name in KEY_RESULTS:
        measure(name, int(sys.argv[1]) if sys.argv[1:] else 1000)


if __name__ == "__main__":
    main()
