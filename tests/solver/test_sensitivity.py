import copy

import numpy as np
import pytest
from pytest import approx

import plantrec
from plantrec.solver import kkt

LINEAR = {
    "variables": {name: {"unit": "t/h"} for name in "FABCD"},
    "equations": {"split": "F = A + B", "join": "A + C = D", "mix": "B = 0.5*C + 20"},
    "sensors": {
        "F1": {"measures": "F", "value": 100, "sigma": 2},
        "F2": {"measures": "F", "value": 28.5, "unit": "kg/s", "sigma": 0.4},
        "A": {"value": 61, "sigma": 1},
        "C": {"value": 38, "sigma": 1.5},
        "sum": {"measures": "B + D", "value": 143, "sigma": 3},
    },
    "results": {"net": "D - 2*B"},
}
CORRELATED = LINEAR | {"correlations": [{"tags": ["F1", "F2"], "r": 0.6}, {"tags": ["F2", "C"], "r": -0.3}]}
CURVED = CORRELATED | {
    "equations": LINEAR["equations"] | {"mix": "B = C**2/exp(A/17)"},
    "results": {"net": "D/B"},
}


def difference(sections, tag, key, step=1e-4):
    values = []
    for sign in (1, -1):
        moved = copy.deepcopy(sections)
        moved["sensors"][tag][key] += sign * step
        values.append(plantrec.reconcile(plantrec.Case(**moved)).variables["value"])
    return (values[0] - values[1]) / (2 * step)


@pytest.mark.parametrize("small", [kkt.SMALL, 0])
@pytest.mark.parametrize(
    ("sections", "kind"), [(LINEAR, "linearised"), (CORRELATED, "linearised"), (CURVED, "full")]
)
def test_both_reports_agree_with_finite_differences(sections, kind, small, monkeypatch):
    monkeypatch.setattr(kkt, "SMALL", small)
    result = plantrec.reconcile(plantrec.Case(**sections), sensitivities=kind)
    totals = dict.fromkeys(result.variables.index, 0.0)
    for tag in sections["sensors"]:
        d_values, d_sigmas = difference(sections, tag, "value"), difference(sections, tag, "sigma")
        for found in result.explain(tag, min_share=0).to_dict()["sensor"]["contributions"]:
            name = found.pop("variable")
            assert (found["d_value"], found["d_sigma"]) == approx((d_values[name], d_sigmas[name]), abs=1e-6)
            mirror = result.explain(name, min_share=0).to_dict()["variable"]["contributions"]
            assert next(entry for entry in mirror if entry["tag"] == tag) == approx(found | {"tag": tag})
            totals[name] += found["share"]
    assert list(totals.values()) == approx([1] * len(totals))


def test_covariance_and_penalties_of_a_node_have_their_closed_form():
    sensors = {tag: {"value": value, "sigma": 1} for tag, value in zip("FAB", (100, 41, 62), strict=True)}
    result = plantrec.reconcile(plantrec.Case(equations={"node": "F = A + B"}, sensors=sensors))
    normal = np.array([1, -1, -1])
    assert result.covariance(list("FAB")).to_numpy() == approx(np.eye(3) - np.outer(normal, normal) / 3)
    assert result.sensors["penalty"].tolist() == approx([1, 1, 1])
    assert result.sensors["sigma_reduction"].tolist() == approx([1 - (2 / 3) ** 0.5] * 3)


def test_penalties_of_correlated_sensors_add_up_to_the_objective():
    result = plantrec.reconcile(plantrec.Case(**CORRELATED))
    assert result.sensors["penalty"].sum() == approx(result.objective)
