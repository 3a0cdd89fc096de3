import numpy as np
import pandas as pd
import pytest

import plantrec
from benchmarks.faults import FLOWS, SIGMAS, serth_heenan
from cases.caustic.simulate import Fault, simulate
from plantrec.studies.series.trends import Trends


def ranking(biases, seed=0, rows=1500, wild=()):
    """The biases are in sigmas, by stream number."""
    errors = np.random.default_rng(seed).normal(size=(rows, 28))
    for stream, size in biases.items():
        errors[:, stream - 1] += size
    for stream in wild:
        errors[:: rows // 10, stream - 1] += 500
    case, times = serth_heenan(), pd.date_range("2025-01-01", periods=rows, freq="min")
    return plantrec.series(case, pd.DataFrame(FLOWS + errors * SIGMAS, times, case.tags)).ranking


def test_healthy_sensors_have_no_persistent_bias():
    for seed in range(3):
        table = ranking({}, seed)
        assert not (table.persistent | table.changed_at.notna()).any()


def test_a_bias_too_small_for_one_snapshot_is_plain_in_the_history():
    table = ranking({13: 1.0})
    assert table.index[table.persistent].tolist() == ["F13"] == table.index[:1].tolist()
    assert table.bias["F13"] == pytest.approx(SIGMAS[12], rel=0.1)
    assert table.flagged["F13"] < 0.03 * 1500


def test_several_biases_are_told_from_their_echoes():
    table = ranking({3: 8, 6: -5, 26: 6})
    found = table[table.persistent].bias_in_sigmas.to_dict()
    assert found == pytest.approx({"F3": 8, "F6": -5, "F26": 6}, abs=0.2)
    assert table.explained_by["F4"] == "F3"


@pytest.mark.parametrize("start", [700, 1440])
def test_the_start_of_a_bias_is_found_even_near_the_end_of_the_history(start):
    table = ranking({13: 4.0 * (np.arange(1500) >= start)}).dropna(subset="changed_at")
    assert table.index.tolist() == ["F13"]
    found = pd.Timestamp(table.changed_at.item()) - pd.Timestamp("2025-01-01")
    assert found / pd.Timedelta("1min") == pytest.approx(start, abs=8)
    assert [table.bias_before.item(), table.bias_after.item()] == pytest.approx([0, 4 * SIGMAS[12]], abs=1)


def test_the_echo_of_a_step_is_no_change_of_a_sensor_with_a_bias_of_its_own():
    table = ranking({3: 12.0 * (np.arange(1500) >= 700), 13: 5})
    assert set(table.index[table.persistent]) >= {"F3", "F13"}
    assert table.changed_at.dropna().index.tolist() == ["F3"]


def test_two_biases_that_another_pair_would_mimic_are_not_named_with_certainty():
    # F3, F4 and F17 form a loop through the surroundings, so any two of them explain the same.
    table = ranking({3: 6, 4: 5})
    assert set(table.index[table.persistent]) == {"F3", "F4", "F17"}
    assert (table.same_as[table.persistent] != "").all()


def test_a_few_wild_readings_make_no_bias():
    table = ranking({}, wild=[8])
    assert not table.persistent.any()
    assert table.suspect.idxmax() == "F8"


def test_sensors_that_no_balance_tells_apart_are_named_together():
    case = plantrec.Case(equations={"split": "A = B + C"}, sensors={name: {"sigma": 1} for name in "ABC"})
    frame = pd.DataFrame(np.random.default_rng(0).normal([104, 60, 40], 1, (300, 3)), columns=list("ABC"))
    table = plantrec.series(case, frame).ranking
    assert table.same_as.to_dict() == {"A": "B, C", "B": "A, C", "C": "A, B"}
    assert table.bias.to_dict() == pytest.approx({"A": 4, "B": -4, "C": -4}, abs=0.3)


def test_a_tanks_balance_tells_a_meter_from_its_valve(cases):
    frame = simulate(120, 1, [Fault("F2", slope=25 / 15)])
    table = plantrec.series(plantrec.load(cases / "caustic"), frame).ranking
    assert table.index[table.persistent].tolist() == ["F2"]
    assert table.bias["F2"] == pytest.approx(0.4 * frame.F2.mean(), rel=0.1)


def test_trends_are_the_means_of_equal_stretches_however_they_arrive():
    values, trends = np.random.default_rng(0).normal(size=(1024, 2)), Trends(16)
    for part in np.split(values, [1, 7, 300, 301]):
        trends.add({"x": part})
    np.testing.assert_allclose(trends.means()["x"], values.reshape(16, 64, 2).mean(axis=1))


def seldom_read(tags, biased, **sensors):
    """A splitter whose `tags` are read in one period of ten, with a bias of 6 on one sensor."""
    sensors = {"A": {"sigma": 1}, "B": {"sigma": 1}, "C": {"sigma": 1}} | sensors
    true = [{"A": 100, "B": 60, "C": 40}[keys.get("measures", tag)] for tag, keys in sensors.items()]
    noise = np.random.default_rng(0).normal(size=(200, len(true)))
    table = pd.DataFrame(true + noise, pd.date_range("2025-01-01", periods=200, freq="h"), list(sensors))
    table[biased] += 6
    table.loc[np.arange(200) % 10 > 0, tags] = np.nan
    return plantrec.series(plantrec.Case(equations={"split": "A = B + C"}, sensors=sensors), table).ranking


def test_meters_that_only_a_rare_sample_checks_are_named_as_alternatives():
    assert seldom_read(["C"], "A").same_as.to_dict() == {"A": "B, C", "B": "A, C", "C": "A, B"}


@pytest.mark.parametrize("biased", ["A", "lab"])
def test_a_rare_sample_is_blamed_for_its_own_bias_only(biased):
    table = seldom_read(
        ["lab"], biased, A2={"measures": "A", "sigma": 1}, lab={"measures": "A", "sigma": 0.5}
    )
    assert table.index[table.persistent].tolist() == [biased]
