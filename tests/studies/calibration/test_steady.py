"""Calibration on models without inventories. The truth is what the simulation put in."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import plantrec


def holds(row, kind, truth):
    """Within four sigmas, so that a test does not hang on its seed."""
    return abs(row[kind] - truth) < 4 * row[f"{kind}_sigma"]


def test_two_meters_on_one_line_give_demings_regression(bench):
    flow = bench.random.normal(100, 5, 1000)
    case = plantrec.Case(
        sensors={
            "M1": {"measures": "F", "unit": "t/h", "sigma": 2},
            "M2": {"measures": "F", "unit": "kg/s", "sigma": 0.25},
        }
    )
    data = bench.read({"M1": flow, "M2": flow / 3.6}, {"M1": 2, "M2": 0.25}, M2=(1.1, 1))
    found = plantrec.calibrate(case, data, suspects=["M2"], noise="stated").sensors.loc["M2"]

    x, y, ratio = data.M1 / 3.6, data.M2, (0.25 / (2 / 3.6)) ** 2
    (xx, xy), (_, yy) = np.cov(x, y)
    slope = (yy - ratio * xx + np.hypot(yy - ratio * xx, 2 * np.sqrt(ratio) * xy)) / (2 * xy)
    assert found.slope == pytest.approx(slope, abs=0.1 * found.slope_sigma)
    assert found.offset == pytest.approx(y.mean() - slope * x.mean(), abs=0.1 * found.offset_sigma)
    assert abs(xy / xx - 1.1) > 0.1  # a plain regression is diluted
    assert holds(found, "slope", 1.1)


def test_correlated_sensors_give_the_maximum_of_the_likelihood(bench):
    case = bench.splitter(correlations=[{"tags": ["A", "B"], "r": 0.7}])
    covariance = np.array([[4, 0.7 * 3, 0], [0.7 * 3, 2.25, 0], [0, 0, 1]])
    data = pd.DataFrame(bench.flows(variation=0.06)) * [1, 1.2, 1]
    data += bench.random.multivariate_normal(np.zeros(3), covariance, len(data))

    def weighted(unknowns):
        row = np.array([1, -1 / unknowns[0], -1])
        return (data @ row + unknowns[1] / unknowns[0]) / np.sqrt(row @ covariance @ row)

    found = plantrec.calibrate(case, data, suspects=["B"], noise="stated").sensors.loc["B"]
    assert found.slope == pytest.approx(
        optimize.least_squares(weighted, [1, 0]).x[0], abs=0.1 * found.slope_sigma
    )


@pytest.mark.parametrize("real", [{"A": 2, "B": 1.5, "C": 1}, {"A": 4.5, "B": 3.5, "C": 1.5}])
def test_intervals_cover_the_truth_even_if_the_stated_sigmas_are_wrong(bench, real):
    case, covered = bench.splitter(), 0
    for _ in range(30):
        data = bench.read(bench.flows(400), real, B=(1.2, 2))
        found = plantrec.calibrate(case, data, suspects=["B"]).to_dict()["sensors"]["B"]
        covered += found["slope_low"] < 1.2 < found["slope_high"]
        assert found["slope_high"] - found["slope_low"] < 0.7
    assert covered >= 26


def test_the_faulty_sensor_is_found_when_no_suspect_is_named(bench):
    sensors = plantrec.calibrate(bench.splitter(), bench.read(bench.flows(), B=(1.2, 0))).sensors
    assert sensors.state.to_dict() == {"A": "clear", "B": "faulty", "C": "clear"}
    assert all(holds(sensors.loc[tag], "slope", slope) for tag, slope in {"A": 1, "B": 1.2, "C": 1}.items())


def test_healthy_sensors_are_cleared(bench):
    result = plantrec.calibrate(bench.splitter(), bench.read(bench.flows()))
    assert set(result.sensors.state) == {"clear"}
    assert result.to_text().startswith("No calibration error was found.")


def test_a_common_scale_is_given_as_ratios_only(bench):
    result = plantrec.calibrate(
        bench.splitter(), bench.read(bench.flows(), B=(1.2, 0)), suspects=["A", "B", "C"]
    )
    assert result.sensors.slope.isna().all()
    assert result.combinations.value[["B / A", "C / A"]].tolist() == pytest.approx([1.2, 1], abs=0.04)
    assert "cannot place it" in result.to_text()


def test_offsets_in_one_balance_are_given_as_their_sum(bench):
    document = plantrec.calibrate(bench.splitter(), bench.read(bench.flows(), B=(1, 3))).to_dict()
    (total,) = document["offset_sums"]
    assert (total["tags"], total["significant"]) == (["A", "B", "C"], True)
    assert total["weights"] == pytest.approx([1, -1, -1])
    assert total["value"] == pytest.approx(-3, abs=0.25)
    assert {(s["offset"], s["state"]) for s in document["sensors"].values()} == {(None, "undecided")}


@pytest.mark.parametrize("noise", [1.5, 5])
def test_a_flow_that_never_varies_has_a_bias_but_no_slope(bench, noise):
    data = bench.read(bench.flows(variation=0), {"A": 2, "B": noise, "C": 1}, B=(1.2, 0))
    found = plantrec.calibrate(bench.splitter(), data, suspects=["B"]).sensors.loc["B"]
    assert np.isnan([found.slope, found.offset]).all()
    assert found.bias == pytest.approx(12, abs=0.5)


def test_exact_data_and_a_repeated_balance_give_the_exact_slope(bench):
    case = bench.case({"total": "A = B + C", "again": "2*A = 2*B + 2*C"}, {"A": 0, "B": 1.5, "C": 1})
    data = bench.read(bench.flows(200), dict.fromkeys("ABC", 0), B=(1.25, -2))
    found = plantrec.calibrate(case, data, suspects=["B"]).sensors.loc["B"]
    assert [found.slope, found.offset] == pytest.approx([1.25, -2], abs=1e-3)


def test_an_assay_is_calibrated_beside_unmeasured_and_unobservable_flows(bench):
    true = bench.flows() | {"b": bench.random.normal(8, 1, 2000), "c": bench.random.normal(1, 0.2, 2000)}
    true["a"] = (true["B"] * true["b"] + true["C"] * true["c"]) / true["A"]
    sigmas = {"A": 1, "B": 0.6, "a": 0.05, "b": 0.08, "c": 0.02}
    equations = {"total": "A = B + C", "copper": "A*a = B*b + C*c", "split": "C = U + V"}
    case = bench.case(equations, sigmas, variables={"C": {}, "U": {}, "V": {}})
    data = bench.read(true, sigmas, b=(0.9, 0.3)).mask(bench.random.random((2000, 5)) < 0.05)
    found = plantrec.calibrate(case, data, suspects=["b"]).sensors.loc["b"]
    assert holds(found, "slope", 0.9) and holds(found, "offset", 0.3) and found.slope_sigma < 0.01


def exchanger(bench, start, **faults):
    flow, inlet = bench.random.uniform(2, 5, 1500), bench.random.uniform(20, 30, 1500)
    true = {"m": flow, "Tin": inlet, "Tout": 150 - (150 - inlet) * np.exp(-9 / (4.2 * flow))}
    sigmas = {"m": 0.03, "Tin": 0.2, "Tout": 0.2}
    equations = {
        "duty": "Q = 4.2*m*(Tout - Tin)",
        "area": "Q = UA*(Tout - Tin)/log((150 - Tin)/(150 - Tout))",
    }
    case = bench.case(equations, sigmas, variables={"Q": {}}, parameters={"UA": start})
    return case, bench.read(true, sigmas, **faults)


@pytest.mark.parametrize("start", [0.5, 60])
def test_ua_is_fitted_from_a_poor_start_beside_a_thermometers_offset(bench, start):
    result = plantrec.calibrate(*exchanger(bench, start, Tout=(1, 2)), parameters=["UA"], suspects=["Tout"])
    ua = result.parameters.loc["UA"]
    assert abs(ua.value - 9) < 4 * ua.sigma < 0.45
    assert holds(result.sensors.loc["Tout"], "offset", 2)


def test_ua_and_the_slope_of_its_flow_meter_cannot_both_be_known(bench):
    result = plantrec.calibrate(*exchanger(bench, 7), parameters=["UA"], suspects=["m"])
    assert np.isnan([result.parameters.value["UA"], result.sensors.slope["m"]]).all()
    assert not result.to_dict()["error_found"]


def test_spikes_are_left_out_and_counted(bench):
    data = bench.read(bench.flows(), B=(1.2, 0))
    data.loc[[100, 900], "B"], data.loc[[300, 1500], "A"] = 99999, 0
    result = plantrec.calibrate(bench.splitter(), data, suspects=["B"])
    assert holds(result.sensors.loc["B"], "slope", 1.2) and result.sensors.slope_sigma["B"] < 0.02
    assert result.sensors.spikes.sum() == 4 and "Spikes were left out" in result.warnings[0]


def test_a_fault_that_begins_midway_is_not_taken_for_spikes(bench):
    data = bench.read(bench.flows())
    data.loc[1500:, "B"] *= 1.5
    result = plantrec.calibrate(bench.splitter(), data, suspects=["B"])
    assert result.sensors.state["B"] == "faulty" and holds(result.sensors.loc["B"], "slope", 1.5)


def test_an_error_that_wanders_widens_the_intervals_and_is_no_change(bench):
    data = bench.read(bench.flows())
    data["B"] += 8 * np.sin(np.arange(len(data)) / 50)
    result = plantrec.calibrate(bench.splitter(), data, suspects=["B"])
    assert result.sensors.state["B"] != "faulty" and result.to_dict()["change"] is None
    assert any("Parts of the history disagree" in warning for warning in result.warnings)


def test_an_equation_holds_only_under_its_condition(bench):
    equations = {
        "open": {"equation": "A = B + C", "when": "bypass"},
        "shut": {"equation": "A = B", "when": "not bypass"},
    }
    true, bypass = bench.flows(), np.arange(2000) // 100 % 2
    true["A"] = true["B"] + bypass * true["C"]
    case = bench.case(equations, bench.SIGMAS, conditions={"bypass": {}})
    data = bench.read(true, C=(0.8, 0)).assign(bypass=bypass)
    assert holds(plantrec.calibrate(case, data, suspects=["B", "C"]).sensors.loc["C"], "slope", 0.8)


def test_a_history_cut_into_stretches_gives_the_same_fit(bench, monkeypatch):
    case, data = bench.splitter(), bench.read(bench.flows(), B=(1.2, 0))
    whole = plantrec.calibrate(case, data, suspects=["B"]).sensors.loc["B"]
    monkeypatch.setattr("plantrec.studies.calibration.fit.NUMBERS", 5000)
    cut = plantrec.calibrate(case, data, suspects=["B"]).sensors.loc["B"]
    assert cut.slope == pytest.approx(whole.slope, abs=0.05 * whole.slope_sigma)
    assert cut.slope_sigma == pytest.approx(whole.slope_sigma, rel=0.1)


def test_the_ua_of_a_flowsheets_exchanger_is_fitted(bench):
    oil, water = bench.random.uniform(4, 6, 200), bench.random.uniform(8, 12, 200)
    ratio = 2 * oil / (4.2 * water)
    decay = np.exp(-20 / (2 * oil) * (1 - ratio))
    fall = 100 * (1 - decay) / (1 - ratio * decay)  # by the NTU method, for 20 kW/K in counterflow
    true = {"OIL.mass_flow": oil, "CW.mass_flow": water, "COOL.T": 400 - fall, "WARM.T": 300 + ratio * fall}
    true |= {"OIL.T": 400, "CW.T": 300}
    sigmas = {tag: 0.2 if tag.endswith(".T") else 0.05 for tag in true}
    case = bench.case(
        {},
        sigmas,
        flowsheet={"cp": "2 kJ/kg/K", "fluids": {"cooling": {"cp": "4.2 kJ/kg/K"}}},
        units={
            "E": {"type": "heat-exchanger", "in": ["OIL", "CW"], "out": ["COOL", "WARM"], "UA": "15 kW/K"}
        },
        streams={"CW": {"fluid": "cooling"}},
    )
    result = plantrec.calibrate(case, bench.read(true, sigmas), suspects=[], parameters=["E.UA"])
    ua = result.parameters.loc["E.UA"]
    assert abs(ua.value - 20e3) < 4 * ua.sigma < 200
