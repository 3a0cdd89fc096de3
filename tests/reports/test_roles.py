import numpy as np
import pytest

import plantrec
from benchmarks.plants import chain


def test_leverage_is_the_weight_of_a_meter_among_those_on_one_flow():
    sigmas = {"good": 1, "fair": 2, "poor": 10}
    sensors = {tag: {"measures": "F", "value": 10, "sigma": sigma} for tag, sigma in sigmas.items()}
    others = {"alone": {"value": 1, "sigma": 1}, "exact": {"value": 1, "sigma": 0}, "gone": {"sigma": 1}}
    found = plantrec.reconcile(plantrec.Case(sensors=sensors | others)).to_dict()["sensors"]
    assert [found[tag]["leverage"] for tag in sigmas] == pytest.approx(np.array([1, 0.25, 0.01]) / 1.26)
    assert [s["role"] for s in found.values()] == [
        "improved",
        "improved",
        "negligible",
        "critical",
        None,
        None,
    ]


def test_leverage_gives_the_largest_growth_of_any_variance_without_the_sensor_even_if_correlated():
    sections = chain(18, flows_measured=1.0).sections()
    sections["equations"] = {name: text for name, text in sections["equations"].items() if "*" not in text}
    sections["sensors"] = {tag: sensor for tag, sensor in sections["sensors"].items() if tag.startswith("F")}
    case = plantrec.Case(**sections, correlations=[{"tags": ["F0", "F1", "F3"], "r": 0.6}])
    result, names = plantrec.reconcile(case), list(sections["sensors"])
    inverse = np.linalg.pinv(result.covariance(names).to_numpy(), rcond=1e-10)
    for tag in names:
        without = plantrec.reconcile(case, {tag: None}).covariance(names).to_numpy()
        growth = np.linalg.eigvals(inverse @ without).real.max()
        assert 1 / (1 - result.sensors.leverage[tag]) == pytest.approx(growth)


def test_the_verdicts_on_the_ammonia_loop_are_heyens(cases):
    """Heyen et al. (1996) find the compressor's power hardly checked, and the condensate's assay idle."""
    roles = plantrec.reconcile(plantrec.load(cases / "ammonia")).sensors.role
    assert (roles["W3_POWER"], roles["FL_MFNH3"]) == ("critical", "negligible")


def test_an_unchecked_sensor_under_a_key_result_is_something_to_act_on():
    sensors = {"A": {"value": 5, "sigma": 1}, "B": {"value": 5, "sigma": 0.1}, "C": {"value": 5, "sigma": 1}}
    html = plantrec.reconcile(plantrec.Case(sensors=sensors, results={"total": "A + B"})).to_html()
    assert "<li>Calibrate or duplicate A. " in html
