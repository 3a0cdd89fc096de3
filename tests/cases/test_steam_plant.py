"""The simulated steam plant, against the true state that its simulator works out with CoolProp."""

import runpy

import pytest
from pytest import approx

import plantrec


@pytest.fixture(scope="module")
def simulator(cases):
    return runpy.run_path(str(cases / "steam-plant" / "simulate.py"))


@pytest.fixture(scope="module")
def case(cases):
    return plantrec.load(cases / "steam-plant")


def true_readings(simulator, boilers):
    return {tag: value for tag, (value, _) in simulator["true_readings"](boilers).items()}


def test_it_is_as_large_as_the_papers_site(case):
    assert len(case.tags) == 66
    assert len(plantrec.check(case).to_dict()["equations"]) >= 200


@pytest.mark.parametrize("boilers", [5, 3])
def test_readings_without_noise_give_back_the_truth(cases, simulator, boilers):
    result = plantrec.reconcile(
        plantrec.load(cases / "steam-plant", boilers=boilers), true_readings(simulator, boilers)
    )
    assert result.objective == approx(0, abs=1e-6)
    for name, value in simulator["true_state"](boilers).items():
        assert result.variables["value"][name] == approx(value, rel=1e-6), name


def test_efficiencies_come_with_sigmas_that_cover_the_truth(case, simulator):
    result, truth = plantrec.reconcile(case), simulator["true_state"]()
    assert result.passed
    for name in (name for name in truth if name.endswith(".efficiency")):
        value, sigma = result.variables.loc[name, ["value", "sigma"]]
        assert abs(value - truth[name]) < 3 * sigma < 0.05


def test_a_boiler_that_reads_zero_is_shut_down_without_being_told(case, simulator):
    variables = plantrec.reconcile(case, true_readings(simulator, 4)).to_dict()["variables"]
    assert (variables["B5.duty"]["value"], variables["efficiency_B5"]["value"]) == (0, None)
    assert variables["efficiency_B1"]["value"] == approx(91.5)


def test_it_starts_without_the_gauge_of_a_header(case, simulator):
    result = plantrec.reconcile(case, {**true_readings(simulator, 5), "PI-701": None})
    assert result.variables["value"]["MP.P"] == approx(22e5, rel=1e-3)


def test_the_shipped_readings_are_the_simulators(cases, case, simulator):
    shipped = plantrec.reconcile(case).sensors["measured"].to_dict()
    assert shipped == approx(simulator["readings"](5), rel=1e-4)
    rows = (cases / "steam-plant" / "four-boilers.csv").read_text().split()[1:]
    assert {tag: float(value) for tag, value in (row.split(",") for row in rows)} == approx(
        simulator["readings"](4), rel=1e-4
    )


@pytest.mark.parametrize("tag", ["PI-601", "PI-701"])
def test_a_dead_pressure_transmitter_is_eliminated(case, tag):
    sound = plantrec.reconcile(case)
    readings = sound.sensors["measured"].to_dict()
    result = plantrec.reconcile(case, readings | {tag: 0.0}, "eliminate")
    assert result.sensors["state"][tag] == "eliminated"
    assert result.passed
