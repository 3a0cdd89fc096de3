import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from pytest import approx

import plantrec
from plantrec.models.thermo import if97

FUNCTIONS = {"H": "water_h(T, P)", "S": "water_s(T, P)", "D": "water_density(T, P)"}


def oracle(key, *inputs):
    return PropsSI(key, *inputs, "IF97::Water")


def table(results, **sensors):
    sensors = {name: {"value": value, "sigma": sigma} for name, (value, sigma) in sensors.items()}
    return plantrec.Case(sensors=sensors, results=results)


def values(case, **readings):
    return plantrec.reconcile(case, readings or None).to_dict()


def test_properties_agree_with_coolprop_in_every_region():
    case, random = table(FUNCTIONS, T=(300, 1), P=(1e5, 10)), np.random.default_rng(0)
    points = [(random.uniform(275, 1070), 10 ** random.uniform(3, 8)) for _ in range(30)]
    points += [(random.uniform(625, 720), random.uniform(32e6, 99e6)) for _ in range(8)]
    points += [(630, 19e6), (640, 19e6), (1500, 0.5e6), (2000, 30e6)]
    regions = set()
    for T, P in points:
        found = values(case, T=T, P=P)["variables"]
        regions.add(region := if97.region(T, P, P > 22.064e6 or oracle("T", "P", P, "Q", 0) > T))
        for key in FUNCTIONS:
            assert found[key]["value"] == approx(
                oracle(key, "T", T, "P", P), rel=2e-5 if region == 3 else 1e-6
            )
    assert regions == {1, 2, 3, 5}


def test_region_3_matches_the_standards_own_check_values():
    # IAPWS R7-97, Table 33: 650 K and 500 kg/m3.
    found = values(table(FUNCTIONS, T=(650, 1), P=(25.5837018e6, 1e3)))["variables"]
    assert [found[key]["value"] for key in "HSD"] == approx([1863430.19, 4054.27273, 500], rel=1e-7)


@pytest.mark.parametrize(("T", "P"), [(350, 5e5), (700, 50e5)])
def test_a_sigma_passes_through_the_enthalpy(T, P):
    found = values(table({"H": "water_h(T, P)"}, T=(T, 2), P=(P, 1e-3)))["variables"]
    assert found["H"]["sigma"] == approx(2 * oracle("C", "T", T, "P", P), rel=1e-6)


def test_both_sides_of_the_saturation_line_are_available():
    results = {"Ts": "water_tsat(P)", "back": "water_psat(water_tsat(P))"}
    results |= {phase: f'water_h(water_tsat(P), P, "{phase}")' for phase in ("liquid", "steam")}
    found = values(table(results, P=(12e5, 1e3)))
    expected = [oracle("T", "P", 12e5, "Q", 0), 12e5, *(oracle("H", "P", 12e5, "Q", q) for q in (0, 1))]
    assert [found["variables"][name]["value"] for name in results] == approx(expected, rel=1e-6)
    assert found["warnings"] == []


def test_a_reading_just_below_saturation_is_said():
    T = oracle("T", "P", 10e5, "Q", 0) - 1
    (warning,) = values(table({"H": "water_h(T, P)"}, T=(T, 1), P=(10e5, 1e3)))["warnings"]
    assert "water_h(T, P) reads 1.0 K below saturation" in warning


@pytest.mark.parametrize(
    ("T", "P"), [(320, 10e5), (440, 10e5), (470, 10e5), (900, 10e5), (400, 250e5), (660, 250e5), (800, 250e5)]
)
def test_an_unknown_temperature_is_found_in_whichever_phase(T, P):
    case = plantrec.Case(
        variables={"T": {}},
        equations={"enthalpy": "h = water_h(T, P)"},
        sensors={"h": {"value": oracle("H", "T", T, "P", P), "sigma": 1e3}, "P": {"value": P, "sigma": 1e3}},
    )
    assert values(case)["variables"]["T"]["value"] == approx(T, abs=0.01)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("water_h(T)", "takes a temperature in K"),
        ('water_h(T, P, "stem")', 'Did you mean "steam"'),
        ('water_h(T, P, "wet")', "cannot tell how wet"),
        ("water_h(T - 273.15, P/1e5)", "in K and Pa"),
        ("water_h(water_tsat(P), P)", "on the saturation line"),
        ("water_tsat(5)", "between 611"),
        ("water_tsat(P/1e3)", "between 611"),
    ],
)
def test_misuse_is_named(expression, message):
    with pytest.raises(plantrec.PlantrecError, match=message):
        values(table({"r": expression}, T=(400, 1), P=(1e5, 1e3)))


def test_a_variable_in_another_unit_is_refused_with_its_conversion():
    with pytest.raises(plantrec.InputError, match=r"T is in degC. Write T \+ 273.15"):
        plantrec.Case(variables={"T": {"unit": "degC"}}, results={"h": "water_h(T, 1e5)"})
