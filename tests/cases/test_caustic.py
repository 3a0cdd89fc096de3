"""Han's tank, on simulated data: the paper publishes none. F2 reads 25/15 too high, as it did in the plant."""

import numpy as np
import pandas as pd
import pytest

import plantrec
from cases.caustic.simulate import FLOWS, LITRES_PER_UNIT, VOLUME, Fault, main, simulate

RANGE_FAULT = [Fault("F2", slope=25 / 15)]


@pytest.fixture(scope="module")
def case(cases):
    return plantrec.load(cases / "caustic")


def assert_only_f2_is_faulty(result):
    sensors = result.sensors.loc[FLOWS]
    assert (abs(sensors.slope - [1, 25 / 15, 1, 1, 1, 1]) < 4 * sensors.slope_sigma).all()
    assert sensors.index[sensors.state == "faulty"].tolist() == ["F2"]


def test_the_range_fault_is_found_in_a_month_without_the_valve_columns(case):
    result = plantrec.calibrate(case, simulate(40_000, 1, RANGE_FAULT, valves=False))
    sensors, document = result.sensors, result.to_dict()
    assert sensors.slope["F2"] == pytest.approx(25 / 15, abs=0.02)
    assert sensors.state[FLOWS].tolist() == ["clear", "faulty", "clear", "clear", "clear", "clear"]
    assert sensors.noise["L"] == pytest.approx(0.05, rel=0.02)
    assert sensors.offset.isna().all()
    (total,) = document["offset_sums"]
    assert total["tags"] == FLOWS and total["weights"] == pytest.approx(LITRES_PER_UNIT)


def test_a_tenth_is_found_on_any_meter(case):
    healthy = simulate(8000, 2, valves=False)
    for tag in FLOWS:
        sensors = plantrec.calibrate(case, healthy.assign(**{tag: 1.1 * healthy[tag]})).sensors
        assert sensors.index[sensors.state == "faulty"].tolist() == [tag]
        assert sensors.slope[tag] == pytest.approx(1.1, abs=0.03)


def test_both_methods_equal_their_textbook_formulas(case):
    data = simulate(700, 3, RANGE_FAULT, valves=False, memory=60, level_noise=0.005, flow_noise=0, truth=True)
    data = data[: data.delivery.argmax() - 30 if data.delivery.any() else None]
    fall = -np.diff(data.L) * VOLUME / 100
    design = np.column_stack([data[FLOWS][1:] * LITRES_PER_UNIT, -np.ones(fall.size)])
    sensors = {tag: {"sigma": 0} for tag in FLOWS} | {"L": {"sigma": 0.005}}
    equation = "2000*change(L) + F1 + F4 + (F2 + F3 + F5 + F6)/1.52 = 0"
    tank, data = plantrec.Case(equations={"MB": equation}, sensors=sensors), data[["time", "L", *FLOWS]]

    gains, squares, *_ = np.linalg.lstsq(design, fall)  # Han's equation 13
    sigmas = np.sqrt(squares / (fall.size - 7) * np.diag(np.linalg.inv(design.T @ design)))
    found = plantrec.calibrate(tank, data, suspects=FLOWS, method="ols").sensors.loc[FLOWS]
    assert found.slope.tolist() == pytest.approx(1 / gains[:6], rel=1e-6)
    assert found.slope_sigma.tolist() == pytest.approx((sigmas / gains**2)[:6], rel=1e-2)

    weighted = np.linalg.solve(
        2 * np.eye(fall.size) - np.eye(fall.size, k=1) - np.eye(fall.size, k=-1), design
    )
    gains = np.linalg.solve(weighted.T @ design, weighted.T @ fall)  # Aitken, for differenced noise
    found = plantrec.calibrate(tank, data, suspects=FLOWS).sensors.loc[FLOWS]
    assert found.slope.tolist() == pytest.approx(1 / gains[:6], rel=1e-5)


def test_other_valves_are_fitted_beside_the_meters(case):
    fmin, rangeability = [0.3, 0.5, 1, 0.2, 3, 1], [100, 50, 30, 120, 20, 50]
    result = plantrec.calibrate(case, simulate(6000, 4, RANGE_FAULT, fmin=fmin, rangeability=rangeability))
    assert_only_f2_is_faulty(result)
    fitted = result.parameters
    assert (abs(fitted.value - np.column_stack([fmin, rangeability]).ravel()) < 4 * fitted.sigma).all()
    assert (fitted.sigma < 0.1 * fitted.value).all()


def test_a_frozen_and_an_absent_valve_leave_the_other_curves_known(case):
    result = plantrec.calibrate(case, simulate(3000, 4, RANGE_FAULT).assign(P2=50.0).drop(columns="P3"))
    fitted = result.parameters.value
    assert fitted.index[fitted.isna()].tolist() == ["Fmin2", "R2", "Fmin3", "R3"]
    assert fitted["R1"] == pytest.approx(45, rel=0.1)


@pytest.mark.parametrize(
    "plant",
    [{"level_noise": 0.01}, {"level_noise": 0.15}, {"unloading": 1}, {"unloading": 500}, {"memory": 30}],
    ids=str,
)
def test_other_noise_and_other_trucks_need_no_settings(case, plant):
    assert_only_f2_is_faulty(
        plantrec.calibrate(case, simulate(10_000, 5, RANGE_FAULT, valves=False, **plant))
    )


def test_gaps_spikes_and_a_coarse_level_do_not_bend_the_fit(case):
    data = simulate(10_000, 6, RANGE_FAULT, valves=False, level_noise=0.005)
    data["L"] = data.L.round(1)
    data.loc[2000:2900, "L"] = np.nan
    data.loc[4000:4050, "F5"] = np.nan
    data.loc[[500, 5000], "F3"] = 9999
    assert_only_f2_is_faulty(plantrec.calibrate(case, data.drop(range(7000, 7400))))


def test_a_sudden_loss_is_cut_out_and_reported(case):
    faults = [*RANGE_FAULT, Fault("leak", offset=200, start=3400, end=3410)]
    result = plantrec.calibrate(case, simulate(10_000, 7, faults, valves=False))
    assert_only_f2_is_faulty(result)
    assert result.sensors.slope_sigma["F2"] < 0.02
    assert any("flows do not explain" in warning for warning in result.warnings)


def test_the_shipped_sample_is_what_its_readme_says(cases, cli, tmp_path):
    sample = cases / "caustic" / "simulated.csv"
    main([str(tmp_path / "again.csv"), "--minutes", "2880", "--slope", "F2=1.6667"])
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "again.csv"), pd.read_csv(sample), atol=2e-3)
    assert cli("calibrate", cases / "caustic", "--data", sample).out.startswith("F2 is out of calibration.")
