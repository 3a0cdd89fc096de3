import numpy as np
import pytest

import plantrec
from benchmarks.plants import chain


def figures(result):
    return {b["name"]: (b["imbalance"], b["sigma"]) for b in result["balances"] if b["z"] is not None}


def test_nodes_merge_across_an_unmeasured_stream_whichever_way_they_are_written(network, run):
    equations = {"a": "A = B + U", "b": "C = U", "c": "C = D + E"}
    result = run(network(equations, {"A": 10, "B": 3, "C": 5, "D": 1, "E": 3}, variables={"U": {}}))
    assert figures(result) == {
        "c": pytest.approx((1, 3**0.5)),
        "a + b": pytest.approx((2, 3**0.5)),
        "a + b + c": pytest.approx((3, 2)),
    }
    assert [b["reconciled"] for b in result["balances"]] == pytest.approx([0] * 5, abs=1e-9)


def test_the_sigma_allows_for_correlation_units_and_a_second_meter(network, run):
    readings = {
        "A": {"value": 10, "sigma": 1},
        "A2": {"measures": "A", "value": 12000, "sigma": 1000, "unit": "kg/h"},
        "B": 3,
        "C": 5,
    }
    sections = {
        "variables": {n: {"unit": "t/h"} for n in "ABC"},
        "correlations": [{"tags": ["B", "C"], "r": 0.5}],
    }
    (balance,) = run(network({"a": "A = B + C"}, readings, **sections))["balances"]
    assert (balance["imbalance"], balance["sigma"] ** 2, balance["unit"]) == (
        pytest.approx(3),
        pytest.approx(3.5),
        "t/h",
    )


def test_a_formula_carries_the_raw_readings_into_a_balance(network, run):
    equations = {"mass": "M = rho*V", "node": "M = B + C"}
    result = run(
        network(equations, {"rho": {"value": 2, "sigma": 0.1}, "V": 10, "B": 8, "C": 9}, variables={"M": {}})
    )
    assert figures(result) == {"node": pytest.approx((3, (1 + 4 + 2) ** 0.5))}


def test_the_original_readings_are_tested_after_elimination(cases, run):
    case = plantrec.load(cases / "flotation")
    assert figures(run(case, gross_errors="eliminate")) == figures(run(case))


def test_healthy_balances_have_a_z_of_unit_variance(run):
    result = run(plantrec.Case(**chain(900).sections()))
    z = np.array([b["z"] for b in result["balances"] if b["z"] is not None])
    assert z.size > 300 and z.std() == pytest.approx(1, abs=0.15)


def test_a_flowsheet_of_components_gets_its_mass_balances(cases, run):
    balances = run(plantrec.load(cases / "ammonia"))["balances"]
    assert any(b["balance"] == "mass" and b["z"] is not None for b in balances)
    assert max(abs(b["reconciled"]) for b in balances) < 1e-3


def test_a_pyomo_models_constraints_are_balances(run):
    import pyomo.core as pyo

    model = pyo.ConcreteModel()
    model.F = pyo.Var([1, 2, 3])
    model.node = pyo.Constraint(expr=model.F[1] == model.F[2] + model.F[3])
    model.most = pyo.Constraint(expr=model.F[1] * model.F[2] <= 1e4)
    sensors = {
        f"FI{k}": {"measures": f"F[{k}]", "value": v, "sigma": 1} for k, v in {1: 10, 2: 3, 3: 5}.items()
    }
    assert figures(run(plantrec.Case(model=model, sensors=sensors))) == {"node": pytest.approx((2, 3**0.5))}
