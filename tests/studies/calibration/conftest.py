import numpy as np
import pandas as pd
import pytest

import plantrec


class Bench:
    """Makes small cases, and simulated readings with known faults."""

    SIGMAS = {"A": 2.0, "B": 1.5, "C": 1.0}

    def __init__(self):
        self.random = np.random.default_rng(7)

    def case(self, equations, sigmas, **sections):
        sensors = {tag: {"sigma": sigma} for tag, sigma in sigmas.items()}
        return plantrec.Case(equations=equations, sensors=sensors, **sections)

    def splitter(self, **sections):
        return self.case({"total": "A = B + C"}, self.SIGMAS, **sections)

    def flows(self, rows=2000, variation=0.2):
        b, c = np.array([[60], [40]]) * (1 + variation * self.random.standard_normal((2, rows)))
        return {"A": b + c, "B": b, "C": c}

    def read(self, true, sigmas=SIGMAS, **faults):
        """Each fault is (slope, offset)."""
        table = pd.DataFrame({tag: true[tag] for tag in sigmas})
        for tag, (slope, offset) in faults.items():
            table[tag] = slope * table[tag] + offset
        return table + self.random.standard_normal(table.shape) * list(sigmas.values())


@pytest.fixture
def bench():
    return Bench()
