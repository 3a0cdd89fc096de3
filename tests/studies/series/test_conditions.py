import json

import numpy as np
import pandas as pd
import pytest

import plantrec
from plantrec.errors import InputError
from plantrec.models.case import plant_of
from plantrec.readings.history import read_history
from plantrec.studies.series.conditions import (
    DOUBTFUL,
    NO,
    YES,
    Conditions,
    condition_columns,
    equations_off,
    find_conditions,
)


def prepared(condition, sigma=0.05, **columns):
    plant = plant_of(
        plantrec.Case(
            variables={"inflow": {}},
            equations={
                "shut": {"equation": "inflow = 0", "when": "not delivery"},
                "open": {"equation": "inflow = 600", "when": "delivery"},
            },
            sensors={"L": {"sigma": sigma}},
            conditions={"delivery": condition},
        )
    )
    size = len(next(iter(columns.values())))
    frame = pd.DataFrame({"L": 1.0, **columns}, pd.date_range("2025-01-01", periods=size, freq="min"))
    return plant, read_history(frame, plant.tags, extra=condition_columns(plant))


def tank(seed, noise, size=6000, minutes=45):
    truck = (np.arange(size) % 750 >= 400) & (np.arange(size) % 750 < 400 + minutes)
    level = 50 + np.cumsum(truck * 15 / minutes - 0.02)
    return level + np.random.default_rng(seed).normal(0, noise, size), truck


@pytest.mark.parametrize(("noise", "minutes"), [(0.02, 45), (0.05, 45), (0.5, 45), (0.05, 1), (0.05, 200)])
def test_no_minute_of_a_delivery_is_taken_for_a_quiet_one(noise, minutes):
    for seed in range(5):
        level, truck = tank(seed, noise, minutes=minutes)
        states = find_conditions(*prepared({"rises": "L"}, noise, L=level))["delivery"]
        assert (states[truck] != NO).all()
        assert np.mean(states[~truck] == NO) > 0.95
        assert np.mean(states[truck] == YES) > 0.7


def test_a_delivery_hidden_in_a_gap_of_the_level_is_doubtful():
    level, truck = tank(0, 0.05)
    level[380:470] = np.nan
    states = find_conditions(*prepared({"rises": "L"}, L=level))["delivery"]
    assert (states[truck] != NO).all()
    assert states[470] != NO


def test_a_fall_is_found_like_a_rise():
    level, _ = tank(0, 0.05)
    rises = find_conditions(*prepared({"rises": "L"}, L=level))["delivery"]
    assert (find_conditions(*prepared({"falls": "L"}, L=-level))["delivery"] == rises).all()


def test_online_verdicts_are_those_of_the_whole_history_and_come_as_late_as_stated():
    level, _ = tank(1, 0.3, 1300)
    level[np.random.default_rng(0).random(level.size) < 0.05] = np.nan
    plant, history = prepared({"rises": "L"}, 0.3, L=level)
    cuts = [0, *sorted(np.random.default_rng(1).integers(0, 1300, 150)), 1300]
    state, parts = None, []
    for start, end in zip(cuts, cuts[1:], strict=False):
        online = Conditions(plant, state)
        parts.append(online.push(history.rows(slice(start, end)), final=end == 1300))
        state = json.loads(json.dumps(online.state(), allow_nan=False))
        assert end == 1300 or sum(map(len, parts)) == max(0, end - online.look_ahead)
    assert (np.concatenate(parts)[:, 0] == find_conditions(plant, history)["delivery"]).all()


@pytest.mark.parametrize(
    ("condition", "cells", "expected"),
    [
        ({}, [0, 1, None, 0.4, 0], [NO, YES, DOUBTFUL, DOUBTFUL, NO]),
        ({}, ["off", "on", "false"], [NO, YES, NO]),
        ({"hold": True}, [None, 1, None, 0, None], [DOUBTFUL, YES, YES, NO, NO]),
        ({"above": 5}, [2, 7, None], [NO, YES, DOUBTFUL]),
        ({"equals": "Truck"}, ["idle", "truck", None], [NO, YES, DOUBTFUL]),
        ({"margin": 1}, [0, 0, 1, 0, 0], [NO, DOUBTFUL, YES, DOUBTFUL, NO]),
    ],
)
def test_a_condition_is_read_from_its_column(condition, cells, expected):
    assert find_conditions(*prepared(condition, delivery=cells))["delivery"].tolist() == expected


def test_a_doubtful_period_uses_neither_equation():
    plant, _ = prepared({}, delivery=[0])
    off = [equations_off(plant, {"delivery": state}) for state in (NO, YES, DOUBTFUL)]
    assert off == [{"open"}, {"shut"}, {"open", "shut"}]


def test_a_named_column_that_is_absent_is_an_error():
    with pytest.raises(InputError, match='no column "truck"'):
        find_conditions(*prepared({"column": "truck"}, L=[1.0, 2.0]))
