import pytest

import plantrec


@pytest.fixture(scope="session")
def network():
    """Builds a case of written balances from {tag: reading}; every sigma is 1 unless a reading is a table."""

    def build(equations, readings, **sections):
        sensors = {t: r if isinstance(r, dict) else {"value": r, "sigma": 1} for t, r in readings.items()}
        return plantrec.Case(equations=equations, sensors=sensors, **sections)

    return build


@pytest.fixture(scope="session")
def run():
    return lambda case, *arguments, **options: plantrec.reconcile(case, *arguments, **options).to_dict()
