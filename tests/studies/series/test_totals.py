import numpy as np
import pandas as pd
import pytest

import plantrec


def pipe(systematic, unit="t/h", **sections):
    sensor = {"unit": unit, "sigma": 2, "systematic": systematic}
    return plantrec.Case(equations={"pipe": "A = B"}, sensors={"A": sensor, "B": sensor}, **sections)


def steady(times):
    return pd.DataFrame({"A": 101.0, "B": 99.0}, times)


def totals(case, frame, window, variable="A"):
    table = plantrec.series(case, frame).totals
    return table[(table.window == window) & (table.variable == variable)].set_index("start")


@pytest.mark.parametrize("systematic", [0, 0.25, 1])
def test_only_the_random_share_of_an_error_averages_out(systematic):
    day = totals(pipe(systematic), steady(pd.date_range("2025-01-01", periods=48, freq="h")), "day").iloc[0]
    assert (day.total, day.total_unit, day.coverage) == (pytest.approx(2400), "t", 1)
    assert day.total_sigma == pytest.approx(2**0.5 * np.sqrt(systematic * 24**2 + (1 - systematic) * 24))
    assert (day["mean"], day.mean_sigma) == pytest.approx((100, day.total_sigma / 24))


def test_days_are_the_plants_own_when_the_clocks_change():
    times = pd.date_range("2025-03-29", "2025-04-01 23:00", freq="h", tz="Europe/Berlin")
    days, months = (totals(pipe(1), steady(times), window) for window in ("day", "month"))
    assert days.total.tolist() == pytest.approx([2400, 2300, 2400, 2400])
    assert days.coverage.tolist() == [1, 1, 1, 1]
    assert months.total.to_dict() == pytest.approx({"2025-03": 7100, "2025-04": 2400})
    assert months.coverage["2025-04"] == pytest.approx(1 / 30)


def test_a_day_may_start_with_the_morning_shift():
    frame = steady(pd.date_range("2025-01-01", periods=30, freq="h"))
    days = totals(pipe(1, series={"day_starts": "6 h"}), frame, "day")
    assert days.periods.to_dict() == {"2024-12-31": 6, "2025-01-01": 24}


def test_a_hole_is_not_filled_in_and_shows_in_the_coverage():
    times = pd.date_range("2025-01-01", periods=24, freq="h").delete(slice(10, 16))
    day = totals(pipe(1), steady(times), "day").iloc[0]
    assert (day.total, day.coverage) == pytest.approx((1800, 0.75))
    assert any("only part" in warning for warning in plantrec.series(pipe(1), steady(times)).warnings)


def test_an_averaging_window_counts_for_as_long_as_its_readings_last():
    times = pd.date_range("2025-03-29", periods=24 + 23 + 6, freq="h", tz="Europe/Berlin")
    days = totals(pipe(1, filters={"average": "1 d"}), steady(times), "day")
    assert days.total.tolist() == pytest.approx([2400, 2300, 600])
    assert days.coverage.tolist() == [1, 1, 0.25]


def test_weekly_readings_give_no_daily_totals():
    table = plantrec.series(pipe(1), steady(pd.date_range("2025-01-01", periods=9, freq="7D"))).totals
    assert set(table.window) == {"month", "all"}


def test_irregular_stamps_are_weighted_by_their_lengths():
    times = pd.Timestamp("2025-01-01") + pd.to_timedelta([60, 120, 150, 240, 300], "min")
    frame = pd.DataFrame({"A": [10.0, 20, 30, 40, 50]}, times).assign(B=lambda table: table.A)
    assert totals(pipe(1), frame, "all").total.item() == pytest.approx(10 + 20 + 15 + 60 + 50)


@pytest.mark.parametrize(
    ("declared", "expected"), [({}, np.nan), ({"*": "per min"}, 6000), ({"A": "per period"}, 600)]
)
def test_a_variable_that_is_no_rate_is_totalled_only_as_declared(declared, expected):
    frame = steady(pd.date_range("2025-01-01", periods=6, freq="10min"))
    total = totals(pipe(1, None, series={"totals": declared}), frame, "all").total.item()
    assert total == pytest.approx(expected, nan_ok=True)


def tank(level_share, flow_share, inflow_metered):
    sensors = {"V": {"sigma": 2, "systematic": level_share}, "out": {"sigma": 1, "systematic": flow_share}}
    return plantrec.Case(
        variables={name: {"unit": "t/h"} for name in ("feed", "out")},
        equations={"tank": "change(V) = (feed - out) * dt / 3600"},
        sensors=sensors | ({"feed": {"sigma": 3, "systematic": flow_share}} if inflow_metered else {}),
    )


def tank_readings(size):
    noise = np.random.default_rng(0).normal(size=(size, 3)) * [2, 1, 3]
    truth = np.column_stack([100 + 5 * np.arange(size), np.full(size, 10), np.full(size, 15)])
    return pd.DataFrame(
        truth + noise, pd.date_range("2025-01-01", periods=size, freq="h"), ["V", "out", "feed"]
    )


def test_the_errors_of_a_level_telescope_in_the_total_of_an_unmetered_feed():
    frame = tank_readings(48)
    day = totals(tank(0, 0, False), frame[["V", "out"]], "day", "feed").iloc[1]
    assert day.total == pytest.approx(frame.V.iloc[47] - frame.V.iloc[23] + frame.out.iloc[24:].sum())
    assert day.total_sigma == pytest.approx(np.sqrt(2 * 2**2 + 24 * 1**2))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_totals_of_a_tank_are_those_of_one_fit_of_all_the_periods(share):
    size, frame = 48, tank_readings(48)
    # The unknowns are the 49 volumes and the 48 outflows. Each feed is the outflow plus the rise.
    volume, out = np.eye(size, 2 * size + 1, 1), np.eye(size, 2 * size + 1, size + 1)
    feed = volume - np.eye(size, 2 * size + 1) + out
    sigmas = np.repeat([2, 1, 3], size)
    gains = feed[24:].sum(axis=0) @ np.linalg.pinv(np.vstack([volume, out, feed]) / sigmas[:, None])
    stated = (1 - share) * gains @ gains + share * np.sum(gains.reshape(3, size).sum(axis=1) ** 2)
    day = totals(tank(share, share, True), frame, "day", "feed").iloc[1]
    assert day.total == pytest.approx(gains @ (frame.to_numpy().T.ravel() / sigmas))
    assert day.total_sigma == pytest.approx(np.sqrt(max(stated, gains @ gains)))


def test_a_level_is_never_claimed_to_be_better_than_its_gauges_bias():
    frame = tank_readings(30)
    biased, noisy = (plantrec.series(tank(share, 0, True), frame).sigma.V.iloc[-1] for share in (1, 0))
    assert noisy < 2 <= biased


def test_an_averaged_window_takes_the_level_at_its_end():
    case = plantrec.Case(
        equations={"tank": "change(V) = -out * dt / 60"},
        sensors={"V": {"sigma": 0.1}, "out": {"sigma": 0.1}},
        filters={"average": "10 min"},
    )
    out = np.repeat([1.0, 9, 2, 7], 10)
    frame = pd.DataFrame(
        {"V": 500 - out.cumsum(), "out": out}, pd.date_range("2025-01-01", periods=40, freq="min")
    )
    status = plantrec.series(case, frame).status
    assert status.redundancy.tolist() == [0, 1, 1, 1]
    assert status.objective.max() < 1e-12


def test_plain_numbers_count_in_the_unit_that_makes_a_step_one_period():
    case = plantrec.Case(
        equations={"tank": "change(V) = -out * dt / 60"},
        sensors={"V": {"sigma": 0.1}, "out": {"sigma": 0.1}},
        series={"period": "1 min"},
    )
    result = plantrec.series(case, pd.DataFrame({"time": range(5), "V": 50.0 - 3 * np.arange(5), "out": 3.0}))
    assert result.status.objective.max() < 1e-12
    assert any("count in minutes" in warning for warning in result.warnings)
