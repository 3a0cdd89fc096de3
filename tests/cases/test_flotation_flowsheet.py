"""Ragot, Maquin and Darouach (1991), Table 2: the flotation circuit as four nodes with assays."""

import tomllib

import pytest
from pytest import approx

import plantrec

TABLE_2 = {
    "X": [154.9, 106.7, 135.3, 105.9, 96.9, 8.9, 48.3, 29.4, 19.6],
    "Y1": [8.4, 9.5, 9.6, 8.8, 8.6, 10.2, 5.9, 12.7, 10.1],
    "Y2": [13.7, 10.9, 12.9, 14.7, 14.2, 19.6, 19.9, 6.5, 20.9],
    "Y3": [7.0, 6.6, 6.6, 5.5, 5.1, 10.0, 7.8, 10.6, 5.0],
}
NODES = [((1,), (2, 7)), ((3,), (4, 8)), ((2, 6, 9), (3,)), ((4,), (5, 6))]


@pytest.fixture(scope="module")
def result(cases):
    return plantrec.reconcile(plantrec.load(cases / "flotation"))


def test_it_gives_the_papers_estimates(result):
    assert result.redundancy == 16
    for key, values in TABLE_2.items():
        assert [result.sensors["reconciled"][f"{key}_{j}"] for j in range(1, 10)] == approx(values, abs=0.08)


def test_it_gives_the_same_answers_and_recoveries_as_written_equations(cases, result):
    def flows(key, streams):
        return " + ".join(f"X_{j}" if key == "X" else f"X_{j}*{key}_{j}" for j in streams)

    sensors = tomllib.loads((cases / "flotation" / "case.toml").read_text())["sensors"]
    metals = {"Cu": "Y1", "Pb": "Y2", "Zn": "Y3"}
    written = plantrec.reconcile(
        plantrec.Case(
            equations={
                f"{key}{n}": f"{flows(key, ins)} = {flows(key, outs)}"
                for key in TABLE_2
                for n, (ins, outs) in enumerate(NODES)
            },
            sensors={
                tag: {"value": sensor["value"], "sigma": sensor["sigma"]} for tag, sensor in sensors.items()
            },
            results={
                f"recovery_{metal}": f"100*({flows(key, (7, 8))})/({flows(key, (1, 9))})"
                for metal, key in metals.items()
            },
        )
    )
    columns, recoveries = ["reconciled", "reconciled_sigma", "z"], [f"recovery_{metal}" for metal in metals]
    assert result.sensors[columns].to_numpy() == approx(written.sensors[columns].to_numpy(), rel=1e-6)
    ours, theirs = (r.variables.loc[recoveries, ["value", "sigma"]].to_numpy() for r in (result, written))
    assert ours == approx(theirs, rel=1e-6)
