import itertools

import numpy as np
import pytest
from scipy import stats

import plantrec
from benchmarks.faults import FLOWS, serth_heenan

INCIDENCE = np.array(
    [
        [1, -1, -1, 0, 0, 0, 0, 0],
        [0, 1, 0, -1, -1, 0, 0, 0],
        [0, 0, 1, 0, 1, -1, 0, 0],
        [0, 0, 0, 1, 0, 1, -1, -1],
    ]
)
EQUATIONS = {"a": "F0 = F1 + F2", "b": "F1 = F3 + F4", "c": "F2 + F4 = F5", "d": "F3 + F5 = F6 + F7"}
TRUTH = np.array([100, 60, 40, 35, 25, 65, 70, 30.0])


def by_every_set(readings, covariance, odds, size):
    """The posterior from the density of the imbalances under each of the 256 sets."""
    sets = np.array(list(itertools.product([0, 1], repeat=8)))
    spreads = (
        INCIDENCE @ (covariance + np.diag(s * size**2 * covariance.diagonal())) @ INCIDENCE.T for s in sets
    )
    weights = odds ** sets.sum(axis=1) * [
        stats.multivariate_normal.pdf(INCIDENCE @ readings, cov=s) for s in spreads
    ]
    return weights @ sets / weights.sum()


@pytest.mark.parametrize("seed", range(9))
def test_probabilities_equal_those_from_every_set(network, run, seed):
    random = np.random.default_rng(seed)
    sigmas, r = random.uniform(0.7, 1.5, 8), 0.5 * (seed % 2)
    errors = random.normal(size=8)
    errors[random.choice(8, seed % 3, replace=False)] += random.uniform(4, 9)
    readings, covariance = TRUTH + errors * sigmas, np.diag(sigmas**2)
    covariance[1, 2] = covariance[2, 1] = r * sigmas[1] * sigmas[2]
    sensors = {f"F{k}": {"value": readings[k], "sigma": sigmas[k]} for k in range(8)}
    case = network(EQUATIONS, sensors, correlations=[{"tags": ["F1", "F2"], "r": r}])
    odds, size = (0.07, 10) if seed < 6 else (0.2, 15)
    result = run(
        case, gross_errors={"leak_odds": 0} | ({} if seed < 6 else {"prior_odds": odds, "prior_bias": size})
    )
    found = [sensor["fault_probability"] for sensor in result["sensors"].values()]
    assert found == pytest.approx(by_every_set(readings, covariance, odds, size), abs=2e-3)


def test_a_sensor_that_nothing_checks_keeps_its_prior(network, run):
    result = run(network({"a": "A = B + C"}, {"A": 10, "B": 3}, variables={"C": {}}))
    assert result["sensors"]["A"]["fault_probability"] == pytest.approx(0.07 / 1.07)


@pytest.mark.parametrize("reading", [0.0, 9999.0, 1e7])
def test_a_wild_reading_does_not_get_its_neighbours_accused(run, reading):
    readings = {f"F{k}": flow for k, flow in enumerate(FLOWS, 1)} | {"F13": reading}
    result = run(serth_heenan(), readings)
    assert [tag for tag, sensor in result["sensors"].items() if sensor["fault_probability"] > 0.5] == ["F13"]
    assert result["gross_errors"]["confirmation"]["passed"]


def test_a_leak_in_a_written_balance_is_likelier_than_several_biases(network, run):
    readings = dict(zip((f"F{k}" for k in range(8)), [100, 60, 40, 35, 25, 45, 50, 30], strict=True))
    found = run(network(EQUATIONS, readings))["gross_errors"]
    (fault,) = found["explanations"][0]["faults"]
    assert (fault["kind"], fault["name"], fault["size"]) == ("gap", "c", pytest.approx(20))
    assert found["leaks"][0]["name"] == "c" and found["leaks"][0]["probability"] > 0.5
    assert found["confirmation"]["objective"] == pytest.approx(0, abs=1e-9)


def leaking_line(lost):
    """Three units in a row, of which the middle one loses slurry."""
    flows = {"S1": 100, "S2": 100, "S3": 100 - lost, "S4": 100 - lost}
    sensors = {
        f"F{s}": {"measures": f"{s}.mass_flow", "value": v, "sigma": 1, "unit": "t/h"}
        for s, v in flows.items()
    }
    sensors |= {f"A{s}": {"measures": f"{s}.w.Cu", "value": 5, "sigma": 0.05, "unit": "%"} for s in flows}
    units = {f"N{k}": {"type": "node", "in": f"S{k}", "out": f"S{k + 1}"} for k in (1, 2, 3)}
    return plantrec.Case(flowsheet={"assays": ["Cu"]}, units=units, sensors=sensors)


def test_a_leak_at_a_unit_carries_its_assay_and_is_given_in_the_meters_unit(run):
    (fault,) = run(leaking_line(10))["gross_errors"]["explanations"][0]["faults"]
    assert (fault["kind"], fault["name"], fault["unit"]) == ("leak", "N2", "t/h")
    assert (fault["size"], fault["sigma"]) == pytest.approx((10, 1))


def test_a_leak_in_written_bilinear_balances_carries_its_assay(network, run):
    equations = {f"m{k}": f"F{k} = F{k + 1}" for k in (1, 2, 3)}
    equations |= {f"c{k}": f"F{k}*x{k} = F{k + 1}*x{k + 1}" for k in (1, 2, 3)}
    readings = {"F1": 100, "F2": 100, "F3": 90, "F4": 90} | {
        f"x{k}": {"value": 5, "sigma": 0.05} for k in range(1, 5)
    }
    case = network(equations, readings, variables={f"F{k}": {"unit": "t/h"} for k in range(1, 5)})
    (fault,) = run(case)["gross_errors"]["explanations"][0]["faults"]
    assert (fault["name"], fault["size"]) == ("m2", pytest.approx(10))


def test_leaks_can_be_ruled_out_by_a_setting_or_by_an_overall_balance(network, run):
    readings = dict(zip((f"F{k}" for k in range(8)), [100, 60, 40, 35, 25, 45, 50, 30], strict=True))
    closed = run(network(EQUATIONS | {"all": "F0 = F6 + F7"}, readings))
    for result in closed, run(leaking_line(10), gross_errors={"leak_odds": 0}):
        assert {f["kind"] for e in result["gross_errors"]["explanations"] for f in e["faults"]} == {"bias"}


def test_each_side_of_an_exchanger_can_leak(run):
    flows = {"H0": 50, "H1": 50, "H2": 40, "H3": 40, "C0": 80, "C1": 80}
    sensors = {f"F{s}": {"measures": f"{s}.mass_flow", "value": v, "sigma": 0.5} for s, v in flows.items()}
    units = {
        "E": {"type": "heat-exchanger", "in": ["H1", "C0"], "out": ["H2", "C1"]},
        "A": {"type": "node", "in": "H0", "out": "H1"},
        "B": {"type": "node", "in": "H2", "out": "H3"},
    }
    (fault,) = run(plantrec.Case(units=units, sensors=sensors))["gross_errors"]["explanations"][0]["faults"]
    assert (fault["name"], fault["size"]) == ("E (H2 side)", pytest.approx(10))
