import json

import numpy as np
import pandas as pd
import pydantic
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plantrec.errors import InputError
from plantrec.readings.filters import Drop, Filters, FilterSettings, filter_history
from plantrec.readings.history import read_history

NAN = np.nan


def minutes(start="2026-01-01", step="min", zone=None, **columns):
    frame = pd.DataFrame(columns)
    return read_history(
        frame.set_index(pd.date_range(start, periods=len(frame), freq=step, tz=zone)), columns
    )


def filtered(values, **settings):
    return filter_history(minutes(F=values), FilterSettings(**settings))


def test_a_reading_out_of_range_is_dropped_and_recorded():
    history = minutes(F=[1.0, -5, 3], T=[-5.0, 600, 3])
    result = filter_history(history, FilterSettings(min=0, tags={"T": {"min": -10, "max": 500}}))
    assert result.dropped == (
        Drop("2026-01-01T00:01:00", "F", -5, "below the range (min 0)"),
        Drop("2026-01-01T00:01:00", "T", 600, "above the range (max 500)"),
    )
    assert_array_equal(result.history.values, [[1, -5], [NAN, NAN], [3, 3]])
    assert history.values[1, 0] == -5


@pytest.mark.parametrize("limit", [True, "6 sigma", 8, "8%"])
def test_spikes_go_but_steps_and_ramps_stay(limit):
    values = np.concatenate([np.full(100, 100.0), np.full(100, 150.0), 150 + 3 * np.arange(100.0)])
    values += np.random.default_rng(0).normal(0, 1, 300)
    values[[40, 150, 151]] += [30, -40, -40]
    assert np.flatnonzero(np.isnan(filtered(values, spike=limit).history.values)).tolist() == [40, 150, 151]


def test_the_spike_filter_leaves_white_noise_nearly_alone():
    assert len(filtered(np.random.default_rng(1).normal(0, 1, 20_000), spike=True).dropped) <= 2


@pytest.mark.parametrize("length", [3, "2 min"])
def test_a_frozen_signal_is_dropped_once_it_has_stood_long_enough(length):
    result = filtered([1.0, 2, 2, 2, 2, 3, 0, 0, 0, 0], frozen=length)
    assert_array_equal(result.history.values[:, 0], [1, 2, 2, NAN, NAN, 3, 0, 0, 0, 0])
    assert len(filtered([0.0] * 4, frozen=length, frozen_at_zero=True).dropped) == 2


def test_a_lab_sample_is_held_for_a_while_and_a_bad_one_ends_the_hold():
    result = filtered([None, 5, None, None, None, 6, "Bad", None], hold="2 min")
    assert_array_equal(result.history.values[:, 0], [NAN, 5, 5, 5, NAN, 6, NAN, NAN])
    assert np.flatnonzero(result.held).tolist() == [2, 3]


@pytest.mark.parametrize("window", ["1h", "1d"])
@pytest.mark.parametrize("start", ["2026-03-27 05:00", "2026-10-23 05:00"])
def test_averages_follow_the_local_clock_as_pandas_does(window, start):
    history = minutes(start, "10min", "Europe/Berlin", F=np.random.default_rng(2).normal(size=600))
    expected = pd.Series(history.values[:, 0], history.index()).resample(window.replace("d", "D")).mean()
    result = filter_history(history, FilterSettings(average=window)).history
    assert list(result.index()) == list(expected.index)
    assert_allclose(result.values[:, 0], expected)


def test_a_level_is_taken_at_the_end_of_its_window():
    history = minutes(F=[1, 3, 5, 7, 9, 9], L=[10, 20, 30, "Bad", 50, None])
    result = filter_history(history, FilterSettings(average=2, hold=1), at_end=["L"]).history
    assert_array_equal(result.values, [[2, 20], [6, NAN], [9, NAN]])
    assert result.missing_in(1) == {"L": "Bad"}


def test_shifts_start_when_they_are_told_to():
    result = filter_history(
        minutes(step="h", F=np.arange(15.0)), FilterSettings(average="8 h", average_from="6 h")
    )
    assert [label[8:13] for label in result.history.labels()] == ["31T22", "01T06", "01T14"]
    assert result.history.values[:, 0].tolist() == [2.5, 9.5, 14]


def test_a_window_needs_enough_good_readings_but_not_a_reading_in_every_row():
    result = filtered([1, "Bad", "Bad", 1, 3, "Bad", None, 7, None], average=3).history
    assert_array_equal(result.values[:, 0], [NAN, 2, 7])
    assert result.missing_in(0) == {"F": "too few good readings in the window"}


@pytest.mark.parametrize("limit", [True, 8, "8%"])
def test_a_change_of_load_is_unsteady_and_noise_is_not(limit):
    values = np.concatenate([np.full(300, 100.0), 100 + np.arange(50.0), np.full(300, 150.0)])
    steady = filtered(
        values + np.random.default_rng(3).normal(0, 1, 650), steady=limit, steady_window="30 min"
    ).steady
    assert steady[:300].all() and not steady[315:360].any() and steady[380:].all()


@pytest.mark.parametrize("seed", range(6))
def test_the_result_does_not_depend_on_the_chunks_or_on_restarts(seed):
    random = np.random.default_rng(seed)
    columns = {
        tag: np.round(np.cumsum(random.normal(0, 1, 300)) + random.standard_t(1, 300)) for tag in "ABC"
    }
    for tag, share in zip("ABC", (0.02, 0.5, 0.97), strict=True):
        columns[tag][random.random(300) < share] = NAN
    history = minutes("2026-10-25", zone="Europe/Berlin", **columns)
    settings = FilterSettings(
        max=20,
        spike=[True, 2][seed % 2],
        frozen=[2, "1 min"][seed % 2],
        hold="7 min",
        steady=[4, True][seed % 2],
        steady_window=[10, "15 min"][seed % 2],
        average=[None, 7, "10 min"][seed % 3],
    )
    whole, parts, state = filter_history(history, settings), [], None
    cuts = [0, *sorted(random.integers(0, 300, 25)), 300]
    for start, end in zip(cuts, cuts[1:], strict=False):
        filters = Filters(settings, history.tags, state)
        parts.append(filters.push(history.rows(slice(start, end)), final=end == 300))
        state = json.loads(json.dumps(filters.state(), allow_nan=False))
    assert {drop.reason for drop in whole.dropped} >= {"spike", "frozen"}
    assert sum((part.dropped for part in parts), ()) != () and sum(filters.counts.values()) == len(
        whole.dropped
    )
    assert sorted(sum((part.dropped for part in parts), ())) == sorted(whole.dropped)
    assert sum((part.history.labels() for part in parts), []) == whole.history.labels()
    for pick in (lambda one: one.history.values, lambda one: one.held, lambda one: one.unsteady):
        assert_array_equal(np.vstack([pick(part) for part in parts]), pick(whole))


@pytest.mark.parametrize(
    "wrong",
    [
        {"average": "soon"},
        {"spike": -1},
        {"frozen": 1},
        {"min": 2, "max": 1},
        {"spkie": 1},
        {"average_from": 6},
    ],
)
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(pydantic.ValidationError):
        FilterSettings(**wrong)


def test_settings_must_fit_the_history():
    with pytest.raises(InputError, match='Did you mean "FI-101"'):
        Filters(FilterSettings(tags={"FI101": {"min": 0}}), ["FI-101"])
    with pytest.raises(InputError, match="has no times"):
        filter_history(read_history(pd.DataFrame({"F": [1.0]}), ["F"]), FilterSettings(average="1 h"))
