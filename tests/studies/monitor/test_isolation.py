import numpy as np
import pytest

import plantrec
from plantrec.studies.monitor import residuals

# Table 3 of Han, Shah, Narasimhan and Zaknoun, whose "process" fault is the leak.
TABLE_3 = {"L": ["MB"], "leak at tank": ["MB"]}
TABLE_3 |= {f"F{i}": ["MB", f"V{i}"] for i in range(1, 7)} | {f"P{i}": [f"V{i}"] for i in range(1, 7)}


def test_the_derived_table_of_the_caustic_tank_is_the_papers(cli, cases):
    isolation = cli("check", cases / "caustic", "--json").json["isolation"]
    assert isolation["faults"] == TABLE_3
    assert isolation["indistinguishable"] == [["L", "leak at tank"]]
    text = cli("check", cases / "caustic").out
    assert "  F2            x       x\n" in text and "L and leak at tank" in text


def test_an_unmeasured_stream_joins_two_balances_and_a_second_meter_adds_a_residual():
    sensors = {tag: {"value": 10, "sigma": 1} for tag in "ACDX"} | {
        "A2": {"measures": "A", "value": 10, "sigma": 1}
    }
    case = plantrec.Case(
        variables={"B": {}}, equations={"a": "A = B", "b": "B = C", "c": "C = D"}, sensors=sensors
    )
    assert plantrec.check(case).to_dict()["isolation"]["faults"] == {
        "A": ["a + b", "A2 = A"],
        "C": ["a + b", "c"],
        "D": ["c"],
        "X": [],
        "A2": ["A2 = A"],
    }


@pytest.mark.parametrize("dense", [0, 10**9])
@pytest.mark.parametrize("seed", range(4))
def test_random_networks_have_the_residuals_that_linear_algebra_finds(seed, dense, monkeypatch):
    from scipy.linalg import null_space

    monkeypatch.setattr(residuals, "DENSE", dense)
    random, nodes, streams = np.random.default_rng(seed), 9, 20
    incidence = np.zeros((nodes + 1, streams))
    for stream in range(streams):
        incidence[[stream % nodes, (stream % nodes + random.integers(1, nodes)) % (nodes + 1)], stream] = (
            1,
            -1,
        )
    incidence, measured = incidence[:nodes], random.random(streams) < 0.75
    case = plantrec.Case(
        variables={f"S{j}": {} for j in range(streams)},
        equations={
            f"n{i}": " ".join(f"{a:+}*S{j}" for j, a in enumerate(row) if a) + " = 0"
            for i, row in enumerate(incidence)
        },
        sensors={f"S{j}": {"value": 1, "sigma": 1} for j in np.flatnonzero(measured)},
    )
    isolation = plantrec.check(case).to_dict()["isolation"]
    reduced = null_space(incidence[:, ~measured].T).T @ incidence[:, measured]
    columns = {f"S{j}": c for j, c in zip(np.flatnonzero(measured), reduced.T, strict=True) if c @ c > 1e-12}
    # An overall balance, which repeats the others, is a residual too.
    assert np.linalg.matrix_rank(reduced, 1e-9) <= len(isolation["residuals"]) <= len(reduced)
    assert {tag for tag, hit in isolation["faults"].items() if hit} == set(columns)
    parallel = {
        frozenset(other for other, b in columns.items() if (a @ b) ** 2 > (1 - 1e-9) * (a @ a) * (b @ b))
        for a in columns.values()
    }
    assert set(map(frozenset, isolation["indistinguishable"])) == {
        group for group in parallel if len(group) > 1
    }
