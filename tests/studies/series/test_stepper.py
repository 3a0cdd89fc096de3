import json

import numpy as np
import pandas as pd
import pytest

import plantrec
from plantrec.models.case import plant_of
from plantrec.readings.history import read_history
from plantrec.solver.engine import engine_of
from plantrec.studies.faults import settings_of
from plantrec.studies.series.stepper import Stepper


def tank(**sections):
    return plant_of(
        plantrec.Case(
            variables={"inflow": {}},
            equations={
                "tank": "change(V) = (inflow - F) * dt / 60",
                "shut": {"equation": "inflow = 0", "when": "not delivery"},
            },
            sensors={"V": {"sigma": 2}, "F": {"sigma": 1}},
            **({"conditions": {"delivery": {}}} | sections),
        )
    )


def readings(size, seed=0, inflow=0.0):
    noise = np.random.default_rng(seed).normal(size=(2, size))
    return pd.DataFrame(
        {"V": 5000 + np.cumsum(inflow - np.full(size, 10.0)) + 2 * noise[0], "F": 10 + noise[1]},
        pd.date_range("2025-01-01", periods=size, freq="min"),
    )


def run(plant, frame):
    stepper = Stepper(engine_of(plant), settings_of(plant))
    return list(stepper.push(read_history(frame, plant.tags, extra=stepper.columns), final=True))


def test_the_filter_reaches_the_joint_least_squares_of_all_periods():
    plant, frame = tank(), readings(30)
    periods = run(plant, frame)
    # The unknowns are the 30 volumes. Each flow but the first is a difference of two.
    design = np.vstack([np.eye(30) / 2, -np.diff(np.eye(30), axis=0)])
    volumes, squares = np.linalg.lstsq(design, np.append(frame.V / 2, frame.F[1:]))[:2]
    last, entry = periods[-1].diagnosis.solution, engine_of(plant).model.entries["V"]
    assert last.values[entry] == pytest.approx(volumes[-1], abs=1e-7)
    assert last.sigmas[entry] ** 2 == pytest.approx(np.linalg.inv(design.T @ design)[-1, -1])
    assert sum(period.diagnosis.solution.objective for period in periods) == pytest.approx(squares[0])


def test_a_hole_in_the_history_is_not_balanced_across():
    frame = readings(40)
    periods = run(tank(), frame.drop(frame.index[20:30]))
    assert [i for i, period in enumerate(periods) if period.diagnosis.solution.redundancy == 0] == [0, 20]
    assert periods[20].duration == 60


def test_a_faulty_meter_does_not_drag_the_volume_away_for_good():
    plant, frame = tank(), readings(80)
    frame.loc[frame.index[20:50], "F"] += 30
    periods = run(plant, frame)
    assert any(period.restarted == ("V",) for period in periods[20:25])
    assert not any(period.restarted for period in periods[:20] + periods[56:])
    assert np.mean([period.diagnosis.solution.objective for period in periods[56:]]) < 2


def test_averaging_windows_keep_their_lengths_across_restarts():
    plant, frame = tank(filters={"average": "10 min"}), readings(65)
    history = read_history(frame.drop(frame.index[33:38]), plant.tags)
    state, periods = None, []
    for start in range(0, 60, 3):
        stepper = Stepper(engine_of(plant), settings_of(plant), state)
        periods += stepper.push(history.rows(slice(start, start + 3)), final=start == 57)
        state = json.loads(json.dumps(stepper.state(), allow_nan=False))
    assert [period.duration for period in periods] == [600, 600, 600, 300, 600, 600, 300]
    assert [period.follows for period in periods] == [False, True, True, False, True, True, True]


def test_a_restart_between_any_batches_changes_nothing():
    plant = tank(conditions={"delivery": {"rises": "V"}}, filters={"spike": True})
    frame = readings(90, inflow=100.0 * (np.arange(90) // 10 == 4))
    frame.loc[frame.index[70], "F"] = 500
    whole, history = run(plant, frame), read_history(frame, plant.tags)
    state, periods = None, []
    for start in range(0, 90, 7):
        stepper = Stepper(engine_of(plant), settings_of(plant), state)
        assert stepper.restored == (start > 0)
        periods += stepper.push(history.rows(slice(max(start - 2, 0), start + 7)), final=start + 7 >= 90)
        state = json.loads(json.dumps(stepper.state(), allow_nan=False))
    assert whole[70].reasons == {"F": "spike"}
    assert whole[45].conditions == {"delivery": "yes"}
    for one, other in zip(whole, periods, strict=True):
        assert (one.time, one.conditions, one.reasons) == (other.time, other.conditions, other.reasons)
        np.testing.assert_allclose(one.diagnosis.solution.values, other.diagnosis.solution.values, atol=1e-7)
