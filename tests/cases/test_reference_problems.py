import json
from pathlib import Path

import numpy as np
import pytest

import plantrec

DATA = Path(__file__).parent / "data"


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def case_of(problem):
    rows = problem["variables"].items()
    return plantrec.Case(
        equations=problem["equations"],
        variables={name: {} for name, row in rows if row[0] is None},
        sensors={name: {"value": row[0], "sigma": row[1]} for name, row in rows if row[0] is not None},
    )


def assert_matches(result, problem):
    expected = np.array([row[2:] for row in problem["variables"].values()])
    found = result.variables.loc[list(problem["variables"])]
    np.testing.assert_allclose(found["value"], expected[:, 0], rtol=1e-7)
    np.testing.assert_allclose(found["sigma"], expected[:, 1], rtol=1e-6)
    assert result.objective == pytest.approx(problem["objective"], rel=1e-7)
    assert result.redundancy == problem["redundancy"]


@pytest.mark.parametrize("solver", ["embedded", "pounce"])
@pytest.mark.parametrize(
    "name", ["cooling_water", "serth_heenan_steam", "openmodelica_splitter5c", "kim_cstr"]
)
def test_problem_matches_its_recomputed_answer_with_no_guesses(name, solver):
    problem = reference(name)
    assert_matches(plantrec.reconcile(case_of(problem), solver=solver), problem)


@pytest.mark.parametrize("solver", ["embedded", "pounce"])
def test_vdi2048_with_correlated_meters(cases, solver):
    result = plantrec.reconcile(plantrec.load(cases / "vdi2048"), solver=solver)
    assert_matches(result, reference("vdi2048_correlated"))


def test_lvd_gives_table_iii(cases):
    paper, result = reference("lvd"), plantrec.reconcile(plantrec.load(cases / "lvd"))
    table = paper["table3"]
    # Misprints: V27 stands in the row of V26, V11 is not the sum of V3 and V5, V48's sigma is a column to the left.
    table["V27"], table["V11"][0], table["V48"][1] = table.pop("V26"), 430.255, 13.071
    found = result.variables
    np.testing.assert_allclose(found.loc[list(table), ["value", "sigma"]], list(table.values()), atol=6e-4)
    assert list(found.index[found["class"] == "unobservable"]) == paper["unobservable"]
    assert (result.objective, result.redundancy) == (pytest.approx(27.676, abs=5e-4), 4)


def test_lvd_gives_table_iv(cases):
    table = reference("lvd")["table4"]
    # Misprints: two residuals lost a zero, and three sensors must share the z of those parallel to them.
    table["V10"][0], table["V13"][0] = -0.076, 0.020
    table["V3"][1], table["V21"][1], table["V23"][1] = -1.700, -2.863, -2.863
    del table["V4"]  # exact, so it has no z
    found = plantrec.reconcile(plantrec.load(cases / "lvd")).sensors
    assert set(found.index[found["z"].notna()]) == set(table)
    found = found.loc[list(table)]
    np.testing.assert_allclose(
        np.c_[found["measured"] - found["reconciled"], found["z"]], list(table.values()), atol=6e-4
    )


def flotation(measured=None):
    paper = reference("flotation")
    names = {f"{kind}_{j}": (kind, j) for kind in paper["readings"] for j in range(1, 10)}
    sensors = {
        name: {"value": paper["readings"][kind][j - 1], "sigma": paper["variances"][kind][j - 1] ** 0.5}
        for name, (kind, j) in names.items()
        if measured is None or j in measured[kind]
    }
    return plantrec.Case(
        variables={name: {} for name in names}, equations=paper["equations"], sensors=sensors
    )


def test_flotation_gives_table_2():
    result = plantrec.reconcile(flotation())
    np.testing.assert_allclose(
        result.variables["value"], np.ravel(list(reference("flotation")["table2"].values())), atol=0.08
    )
    assert (result.objective, result.redundancy) == (pytest.approx(47.0075, abs=1e-4), 16)


def test_flotation_observability_example():
    """The paper lists Y3_9 as observable, but its only balance also holds the unknown Y3_2."""
    found = plantrec.reconcile(flotation(reference("flotation")["section3_measured"])).variables
    assert list(found.index[found["class"] == "unobservable"]) == [
        "X_1",
        "X_7",
        "Y1_7",
        "Y2_1",
        "Y3_2",
        "Y3_9",
    ]
    assert "redundant" not in set(found["class"])
