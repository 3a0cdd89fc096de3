import pytest
from CoolProp.CoolProp import PropsSI

import plantrec


class Solved:
    """A result, read by name."""

    def __init__(self, result):
        self.result, self.variables = result, result.to_dict()["variables"]
        self.objective, self.redundancy = result.objective, result.redundancy
        self.warnings = " ".join(result.warnings)

    def __getitem__(self, name):
        return self.variables[name]["value"]

    def sigma(self, name):
        return self.variables[name]["sigma"]


@pytest.fixture
def solve():
    """Reconcile a flowsheet. Each reading is (value, sigma) or (value, sigma, unit), by what it measures."""

    def run(units, readings, streams=None, show=(), **sections):
        sensors = {
            name: dict(zip(("value", "sigma", "unit"), reading, strict=False))
            for name, reading in readings.items()
        }
        results = {f"r{number}": name for number, name in enumerate(show)}
        case = plantrec.Case(units=units, streams=streams or {}, sensors=sensors, results=results, **sections)
        return Solved(plantrec.reconcile(case))

    return run


@pytest.fixture
def steam():
    """CoolProp's IF97: steam("H", P=1e5, T=400)."""

    def look_up(output, **inputs):
        return PropsSI(output, *(item for pair in inputs.items() for item in pair), "IF97::Water")

    return look_up
