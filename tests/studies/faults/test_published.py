"""Maquin and Ragot (1989), Ragot, Maquin and Darouach (1991), and Serth and Heenan (1986)."""

import itertools

import numpy as np
import pytest

import plantrec
from benchmarks import faults as benchmark

NODES = ["1", "2", "3", "4", "13", "23", "24", "34"]
TABLE_4 = {
    "mass": [-2.3, 0.1, 2.5, 0.1, 0.0, 2.7, 0.1, 2.1],
    "Cu": [-1.7, -2.2, 1.7, 2.7, 0.0, -0.5, 0.0, 3.0],
    "Pb": [-1.3, 0.0, 1.5, -2.5, -0.1, 1.6, -2.3, -0.9],
    "Zn": [-1.5, -0.9, 1.7, 0.1, -0.1, 0.9, -0.9, 1.4],
}
TABLE_6 = {
    "X": [0, None, 1, 0, 1, 0, 0, 0, 0],
    "Y1": [0, 1, 0, None, 1, 0, 0, 1, 0],
    "Y2": [0, 1, 0, 1, None, 0, 0, 0, 0],
    "Y3": [1, 0, 1, 0, 0, 0, 0, None, 0],
}


@pytest.fixture(scope="module")
def lvd(cases):
    return plantrec.load(cases / "lvd")


@pytest.fixture(scope="module")
def flotation(cases):
    return plantrec.load(cases / "flotation")


def test_lvd_names_v31_and_v39_together(lvd, run):
    result = run(lvd)
    (suspect,) = result["suspects"]
    assert suspect["tags"] == ["V31", "V39"]
    assert suspect["z"] == pytest.approx(5.061, abs=5e-4)
    assert suspect["bias"] == pytest.approx(82.9, abs=0.05)
    assert {sensor["state"] for sensor in result["sensors"].values()} == {"used"}


def test_lvd_loses_both_streams_by_elimination(lvd, run):
    result = run(lvd, gross_errors="eliminate")
    assert (result["objective"], result["redundancy"]) == (pytest.approx(2.066, abs=5e-4), 3)
    assert result["gross_errors"]["steps"][0]["unobservable"] == ["V31", "V39"]
    assert result["variables"]["V31"]["class"] == result["variables"]["V39"]["class"] == "unobservable"
    assert (result["sensors"]["V31"]["measured"], result["sensors"]["V31"]["state"]) == (121.54, "eliminated")


def test_flotation_balances_give_table_4(flotation, run):
    found = {(b["balance"], "".join(n[1] for n in b["nodes"])): b["z"] for b in run(flotation)["balances"]}
    table = {(kind, nodes): z for kind, row in TABLE_4.items() for nodes, z in zip(NODES, row, strict=True)}
    assert found == pytest.approx(table, abs=0.08)


def test_flotation_elimination_gives_table_6(flotation, run):
    result = run(flotation, gross_errors="eliminate", threshold=2)
    assert [step["tags"] for step in result["gross_errors"]["steps"]] == [
        ["Y2_5"],
        ["Y1_4"],
        ["X_2"],
        ["Y3_8"],
    ]
    for name, row in TABLE_6.items():
        sensors = [result["sensors"][f"{name}_{j}"] for j in range(1, 10)]
        moved = [
            round(100 * abs(s["reconciled"] / s["measured"] - 1)) if s["state"] == "used" else None
            for s in sensors
        ]
        assert moved == row


def test_flotation_signatures_agree_with_trying_every_set_and_not_with_the_paper(flotation, run):
    """The paper lists X_2, Y1_4, Y2_5, Y3_2 and Y3_8, though no zinc balance in its Table 4 exceeds 2."""
    result = run(flotation, threshold=2)
    failing = {b["name"] for b in result["balances"] if abs(b["z"]) > 2}
    marks = {tag: {b["name"] for b in result["balances"] if tag in b["tags"]} for tag in result["sensors"]}
    matches = result["gross_errors"]["signatures"]
    for match in matches:
        sets = itertools.combinations(marks, match["faults"])
        distances = {tags: len(failing ^ set().union(*(marks[tag] for tag in tags))) for tags in sets}
        assert match["distance"] == min(distances.values())
        assert {tuple(tags) for tags in match["sets"]} == {
            t for t, d in distances.items() if d == match["distance"]
        }
    assert [match["distance"] for match in matches] == [7, 6, 7, 7]
    assert matches[1]["sets"] == [["Y1_4", "Y2_5"]]


def test_steam_network_has_the_published_detectability(run):
    sensors = run(benchmark.serth_heenan())["sensors"]
    published = {"F1": 0.0154209, "F3": 0.8314203, "F8": 0.9458292, "F11": 0.2418585, "F24": 0.6389671}
    assert {tag: sensors[tag]["detectability"] for tag in published} == pytest.approx(published, abs=1e-6)


def test_steam_network_has_the_published_power():
    power, _ = benchmark.single_fault_power((2, 7), 20)
    assert power == pytest.approx(0.369, abs=3 * np.sqrt(0.369 * 0.631 / 560))


def test_probabilities_beat_serial_elimination_on_three_faults():
    found = benchmark.several_faults(benchmark.serth_heenan(), 3, 0.5, 60)
    assert found["probability"][0] > found["serial"][0] + 0.1
    assert found["probability"][1] < found["serial"][1] / 2
