import csv

import plantrec

LINE = {"a": "A = B", "b": "B = C", "c": "C = D", "d": "D = E"}


def said(equations, readings, everything=False, **sections):
    sensors = {t: r if isinstance(r, dict) else {"value": r, "sigma": 1} for t, r in readings.items()}
    result = plantrec.reconcile(plantrec.Case(equations=equations, sensors=sensors, **sections))
    return " ".join(result.to_text(everything).split())


def test_the_verdict_names_the_pair(cli, cases):
    lines = cli("run", cases / "lvd").out.splitlines()
    assert lines[1] == "V31 or V39 reads about 83 too high. No balance can tell the two apart."


def test_elimination_says_what_it_cost(cli, cases):
    text = " ".join(cli("run", cases / "lvd", "--gross-errors", "eliminate").out.split())
    assert "V31 and V39 were left out" in text and "That made V31 and V39 unobservable." in text


def test_members_of_a_group_each_get_their_own_direction():
    text = said({"a": "A = B + C"}, {"A": 30, "B": 5, "C": 5})
    assert "A reads about 20 too high, or B or C reads about 20 too low." in text


def test_an_assays_bias_is_in_percentage_points(cli, cases):
    assert "Y2_5 reads about 10 percentage points too high." in cli("run", cases / "flotation").out


def test_a_likelier_leak_comes_before_the_serial_suspects():
    readings = dict(zip("ABCDE", [100, 100, 80, 80, 80], strict=True))
    text = said(LINE, readings, variables={name: {"unit": "t/h"} for name in readings})
    assert text.index('puts the left of "b" about 20 t/h above the right') < text.index("instead")


def test_a_trusted_sensor_that_looks_worst_is_mentioned():
    readings = dict.fromkeys("ABDE", 100) | {"C": {"value": 120, "sigma": 1, "trusted": True}}
    assert "C is trusted, so it is not blamed, but it has the largest z" in said(LINE, readings)


def test_a_bound_is_not_blamed_on_a_sensor():
    text = said({"a": "A = B"}, {"A": -5, "B": -5}, variables={"A": {"lower": 0}})
    assert "it is a bound or an inequality" in text and "Suspects" not in text


def test_healthy_readings_get_no_block_on_faults_unless_all_is_asked_for():
    readings = dict.fromkeys("ABCDE", 100)
    assert "chance faulty" not in said(LINE, readings) and "Balances" not in said(LINE, readings)
    assert "chance faulty" in said(LINE, readings, True) and "Balances" in said(LINE, readings, True)


def test_the_saved_table_has_a_row_for_each_member(cli, cases, tmp_path):
    assert cli("run", cases / "lvd", "--out", tmp_path).code == 0
    with (tmp_path / "suspects.csv").open(encoding="utf-8-sig") as file:
        assert [(row["suspect"], row["tag"]) for row in csv.DictReader(file)] == [("1", "V31"), ("1", "V39")]


def test_all_shows_the_signature_matches(cli, cases):
    assert (
        "2 faults, distance 6: Y1_4 + Y2_5" in cli("run", cases / "flotation", "--threshold", 2, "--all").out
    )
