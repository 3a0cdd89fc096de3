"""Alarms on simulated readings, whose faults are known."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import plantrec
from benchmarks.alarms import rate
from cases.caustic.simulate import Fault, simulate
from plantrec.reports.monitor.alarms import alarm_document
from plantrec.studies.monitor.charts import limit
from tests.fixtures.splitter import readings, write_case


def story(events):
    return [event.name for _, event in events if event.name != "update"]


def minute(time):
    return (pd.Timestamp(time) - pd.Timestamp("2025-01-01")) // pd.Timedelta("1 min")


@pytest.fixture
def splitter(tmp_path):
    return plantrec.load(write_case(tmp_path))


def test_a_flow_meter_trips_the_balance_and_its_valve_and_is_named(caustic, watch):
    events, still_open = watch(
        caustic, simulate(230, 1, [Fault("F5", slope=1.25, start=60, end=190)]), restart=7
    )
    assert story(events) == ["open", "close"] and not still_open
    assert events[0][0] == 62 and all("F5" in event.alarm.suspects for _, event in events)
    alarm = events[-1][1].alarm
    assert (alarm.suspects, set(alarm.residuals), minute(alarm.started)) == (("F5",), {"MB", "V5"}, 60)
    assert alarm.sizes[0].share == pytest.approx(0.25, abs=0.01)


def test_a_valve_position_trips_its_valve_alone_and_is_named(caustic, watch):
    events, (alarm,) = watch(caustic, simulate(200, 2, [Fault("P3", offset=6, start=60)]))
    assert story(events) == ["open"] and (alarm.suspects, alarm.residuals) == (("P3",), ("V3",))
    assert alarm.sizes[0].size == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize("fault", [Fault("F5", slope=0), Fault("F5", slope=8), Fault("P5", offset=25)])
def test_a_gross_fault_is_not_distorted_by_the_valves_curve(fault, caustic, watch):
    table = simulate(90, 1, [dataclasses.replace(fault, start=30)], variation=0.02, truth=True)
    events, (alarm,) = watch(caustic, table[["time", *caustic.tags]])
    assert story(events) == ["open"] and alarm.suspects == (fault.tag,)
    error = (table[fault.tag] - table[f"true {fault.tag}"])[30:].mean()
    for told in (events[0][1].alarm, alarm):
        assert next(s.size for s in told.sizes if s.fault == fault.tag) == pytest.approx(error, rel=0.05)


def test_two_tanks_with_an_unmetered_transfer_and_gaps_in_a_level_are_one_balance(watch):
    case = plantrec.Case(
        variables={"X": {}},
        equations={"t1": "10*change(L1) = (A - X)*dt/60", "t2": "20*change(L2) = (X - B)*dt/60"},
        sensors={"A": {"sigma": 0.2}, "B": {"sigma": 0.2}, "L1": {"sigma": 0.1}, "L2": {"sigma": 0.1}},
    )
    t, random = np.arange(160), np.random.default_rng(0)
    true = np.column_stack([10 + 2.0 * (t >= 100), 8 + 0 * t, 50 + t / 10, 50 + t / 20])
    table = pd.DataFrame(true + random.normal(size=true.shape) * [0.2, 0.2, 0.1, 0.1], columns=case.tags)
    table.loc[random.random(160) < 0.2, "L1"] = np.nan
    events, (alarm,) = watch(case, table.assign(time=60 * t).set_index("time"))
    assert 100 < events[0][0] < 125 and alarm.residuals == ("t1 + t2",) and "A" in alarm.suspects
    assert next(s.size for s in alarm.sizes if s.fault == "A") == pytest.approx(2, abs=0.3)


def test_a_fault_is_detected_during_a_delivery_and_named_after_it(caustic, watch):
    truth = simulate(320, 0, truck=6000, unloading=12, reorder=50, truth=True)
    start = int(truth.delivery.idxmax()) + 3
    table = simulate(
        start + 90, 0, [Fault("F2", slope=25 / 15, start=start)], truck=6000, unloading=12, reorder=50
    )
    events, (alarm,) = watch(caustic, table)
    assert story(events) == ["open"] and truth.delivery[events[0][0]]
    assert events[0][1].alarm.suspects == ("F2", "P2") and alarm.suspects == ("F2",)


@pytest.mark.parametrize(
    "fault", [Fault("leak", offset=25, start=50), Fault("L", offset=-0.6, start=50, end=None)]
)
def test_the_level_and_a_leak_are_reported_together(fault, caustic, watch):
    events, _ = watch(caustic, simulate(130, 4, [fault]))
    alarm = events[-1][1].alarm
    assert story(events).count("open") == 1 and alarm.suspects == ("L", "leak at tank")
    size = next(size for size in alarm.sizes if size.fault.startswith(fault.tag))
    assert size.size == pytest.approx(fault.offset, abs=3 * size.sigma)


def test_a_stuck_meter_is_one_alarm_and_a_second_fault_gets_its_own(caustic, watch):
    table = simulate(260, 5, [Fault("P1", offset=-8, start=200)])
    table.loc[30:, "F5"] = table.F5[30]
    events, alarms = watch(caustic, table)
    assert story(events) == ["open", "open"]
    assert "F5" in alarms[0].suspects and "P1" in alarms[1].suspects


def test_other_valve_constants_are_put_down_to_the_model_once(caustic, watch):
    events, (alarm,) = watch(
        caustic, simulate(120, 1, fmin=[1, 2, 1, 1, 1, 2], rangeability=[50] * 6), restart=9
    )
    assert story(events) == ["open"] and alarm.kind == "model"
    assert set(alarm.residuals) >= {"V1", "V2", "V3", "V5", "V6"} and "MB" not in alarm.residuals
    assert "disagree with the model from the start" in alarm_document(alarm, None)["message"]


def test_more_noise_than_stated_is_one_notice_and_no_alarm(caustic, watch):
    events, _ = watch(caustic, simulate(200, 1, flow_noise=0.025, level_noise=0.1, valve_noise=0.8))
    assert story(events) == ["notice"] and "scatter" in events[0][1].text


def test_a_slow_drift_is_caught_long_before_one_period_could_show_it(splitter, watch):
    table = readings(500, 3)
    table["A2"] += np.maximum(np.arange(500) - 100, 0) / 200
    events, (alarm,) = watch(splitter, table)
    assert story(events) == ["open"] and alarm.suspects == ("A2",)
    assert 100 < events[0][0] < 400  # while the drift is under 1.5 sigmas of the meter
    assert minute(alarm.started) == pytest.approx(170, abs=100)  # when it passed the chart's allowance


def test_spikes_and_gaps_raise_no_alarm(splitter, watch):
    table = readings(300, 4, B=(50, 100, 101), A=(-30, 200, 202))
    for tag, gaps in zip(["A", "A2", "B", "C"], np.random.default_rng(0).random((4, 300)) < 0.1, strict=True):
        table.loc[gaps, tag] = np.nan
    assert watch(splitter, table)[0] == []


def test_alike_sensors_are_named_together_and_a_trusted_one_is_not_blamed(tmp_path, splitter, watch):
    table = readings(40, 0, B=(12, 0, 40))
    (alarm,) = watch(splitter, table)[1]
    assert alarm.suspects == ("B", "C") and alarm.from_start
    path = write_case(tmp_path)
    path.write_text(path.read_text().replace("C = { ", "C = { trusted = true, "))
    assert watch(plantrec.load(path), table)[1][0].suspects == ("B",)


def test_a_chain_too_long_for_dense_arrays_is_watched_alike(watch):
    tags = [f"S{i}" for i in range(201)]
    case = plantrec.Case(
        equations={f"n{i}": f"S{i} = S{i + 1}" for i in range(200)},
        sensors={tag: {"sigma": 1} for tag in tags},
        correlations=[{"tags": ["S49", "S50"], "r": 0.5}],
    )
    table = pd.DataFrame(100 + np.random.default_rng(0).normal(size=(45, 201)), columns=tags)
    table.loc[25:, "S50"] += 10
    (alarm,) = watch(case, table)[1]
    assert alarm.suspects == ("S50",) and set(alarm.residuals) == {"n49", "n50"}


def test_periods_without_a_solution_are_one_alarm(watch):
    case = plantrec.Case(equations={"pipe": "A = B"}, sensors={"A": {"sigma": 0}, "B": {"sigma": 0}})
    events, _ = watch(case, pd.DataFrame({"A": [1.0] * 30, "B": [1.0] * 3 + [2.0] * 6 + [1.0] * 21}))
    assert story(events) == ["open", "close"]
    assert (events[0][1].alarm.kind, events[0][1].alarm.started) == ("unsolved", "4")


def test_a_plant_whose_sensors_all_fall_silent_is_not_reported_as_well(splitter, watch):
    table = readings(10)
    table.loc[5:, ["A", "A2", "B", "C"]] = np.nan
    (alarm,) = watch(splitter, table)[1]
    assert (alarm.kind, minute(alarm.started)) == ("unsolved", 5)


def test_the_limits_match_the_tabulated_run_lengths():
    # A two-sided chart with k = 0.5 signals after 168 periods at h = 4, and 465 at h = 5 (the standard
    # tables).
    assert [limit(0.5, 2 * periods) for periods in (168, 465)] == pytest.approx([4, 5], abs=0.02)


def test_white_noise_signals_no_more_often_than_stated():
    signals, allowed = rate(8000, 20)
    assert allowed / 5 < signals < allowed
