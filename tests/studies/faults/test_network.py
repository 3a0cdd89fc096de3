import numpy as np
import pytest

import plantrec
from benchmarks.plants import mesh, simulate
from plantrec.studies.faults import network as module


def test_lvd_equations_are_those_of_the_paper(cases):
    found = plantrec.check(plantrec.load(cases / "lvd")).to_dict()
    assert found["redundancy_equations"] == [
        "V40 + V42 = V31 + V39",
        "V14 + V21 + V23 = V29 + V31 + V32 + V34 + V39",
        "V3 + V4 + V5 + V10 = V14",
        "V1 = V7 + V8 + V12 + V13",
    ]
    assert list(found["deduction_equations"]) == ["V9", "V11", "V18", "V27", "V30", "V46", "V48"]
    assert found["deduction_equations"]["V27"] == "V27 = V24 - V15 - V16 - V21"


def test_factors_constants_and_second_meters_are_kept(network):
    readings = {"A": 10, "B": 3, "A2": {"measures": "A", "value": 10, "sigma": 1}}
    found = plantrec.check(
        network({"a": "A = 2*U + 1", "b": "U = B"}, readings, variables={"U": {}})
    ).to_dict()
    assert found["redundancy_equations"] in (["A = 2*B + 1", "[A] = [A2]"], ["2*B + 1 = A", "[A] = [A2]"])
    assert found["deduction_equations"] == {"U": "U = B"}


@pytest.mark.parametrize("seed", range(4))
def test_the_equations_hold_at_the_truth_and_number_the_redundancy(seed):
    plant = simulate(mesh(200).ends, 0.6, 0, seed, assays=0)
    sections = plant.sections()
    ends = [" + ".join(f"F{s}" for s in np.flatnonzero(column == -1)) for column in plant.ends.T]
    sections["equations"]["overall"] = " = ".join(ends)
    found = plantrec.check(plantrec.Case(**sections)).to_dict()
    assert len(found["redundancy_equations"]) == found["redundancy"]
    assert set(found["deduction_equations"]) == {
        n for n, v in found["variables"].items() if v["class"] == "observable"
    }
    known = {
        name: value
        for name, value, measured in zip(plant.names, plant.truth, plant.measured, strict=True)
        if measured
    }
    for equation in [*found["redundancy_equations"], *found["deduction_equations"].values()]:
        left, right = equation.split(" = ")
        assert eval(right, known) == pytest.approx(
            eval(left, dict(zip(plant.names, plant.truth, strict=True)))
        )


def test_check_says_what_it_left_out(cli, cases, network, monkeypatch):
    assert "from the linear equations only" in cli("check", cases / "flotation").out
    monkeypatch.setattr(module, "WORK", (0, 0))
    case = network({"a": "A = U", "b": "U = B"}, {"A": 1, "B": 1}, variables={"U": {}})
    assert "cut short" in plantrec.check(case).to_text()
