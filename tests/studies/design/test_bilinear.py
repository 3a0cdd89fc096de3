"""Simulated plants of flows and assays, with the solver itself as the judge of every set of candidates."""

import itertools

import numpy as np
import pytest
from scipy import special

import plantrec
from benchmarks import plants
from plantrec.models.case import plant_of
from plantrec.solver.engine import engine_of
from plantrec.solver.snapshot import snapshot_at

CANDIDATES = 5


def simulated(seed):
    """Sigmas over four powers of ten, three correlated sensors, an exact one, and guesses at the truth."""
    random = np.random.default_rng(seed)
    ends = np.array([(-1, 0), (0, 1), (0, -1), (1, 2), (1, -1), (2, -1), (2, 0)])
    plant = plants.simulate(ends, 1, 1, seed, assays=1)
    truth = dict(zip(plant.names, plant.truth.tolist(), strict=True))
    points = [*random.choice(plant.names, 7, replace=False), *random.choice(plant.names, CANDIDATES)]
    sensors = {
        f"S{k}": {"measures": str(name), "sigma": truth[name] * 10 ** random.uniform(-5, -1) * (k != 3)}
        for k, name in enumerate(points)
    }
    sections = {
        "variables": {name: {"guess": value} for name, value in truth.items()},
        "equations": plant.sections()["equations"],
        "correlations": [{"tags": ["S0", "S1", "S2"], "r": float(random.uniform(0.1, 0.99))}],
        "gross_errors": {"threshold": 2},
    }
    return sections, sensors, truth, random


@pytest.mark.parametrize("seed", range(6))
def test_the_cost_equals_that_of_reconciling_every_set(seed):
    sections, sensors, truth, random = simulated(seed)
    engine = engine_of(plant_of(plantrec.Case(**sections, sensors=sensors)))
    readings = np.array([truth[sensor["measures"]] for sensor in sensors.values()])
    full = engine.solve(snapshot_at(engine.model, readings))
    masks = list(itertools.product([False, True], repeat=CANDIDATES))
    solutions = [engine.solve(full.snapshot.without(7 + np.flatnonzero(~np.array(m))), full) for m in masks]
    prices = random.integers(1, 20, CANDIDATES)
    tags = list(sensors)
    case = plantrec.Case(
        **sections,
        sensors={tag: sensors[tag] for tag in tags[:7]},
        candidates={tag: sensors[tag] | {"cost": int(p)} for tag, p in zip(tags[7:], prices, strict=True)},
    )
    known = [name for name in truth if full.sigmas[engine.model.entries[name]] > 0]
    names = random.choice(known, 3, replace=False).tolist()
    entries = [engine.model.entries[name] for name in names]
    limits = full.sigmas[entries] * random.uniform(1.01, 3, 3)
    targets = {name: {"sigma": float(limit)} for name, limit in zip(names, limits, strict=True)}
    good = np.array([(solution.sigmas[entries] <= limits).all() for solution in solutions])
    if full.checked[0]:
        targets["S0"] = {"bias": float(1.3 * (2 + special.ndtri(0.9)) / full.information[0] ** 0.5)}
        good &= [solution.information[0] >= full.information[0] / 1.3**2 for solution in solutions]
    found = plantrec.design(case, targets=targets)
    assert found.optimal and found.cost == (np.array(masks) @ prices)[good].min()
