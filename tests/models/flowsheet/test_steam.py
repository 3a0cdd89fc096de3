import pytest
from pytest import approx

import plantrec

WATER = {"thermo": "water"}


@pytest.mark.parametrize("bar", [2, 40, 185])
def test_a_drum_solves_with_no_guesses(solve, steam, bar):
    P = bar * 1e5
    found = solve(
        {"D": {"type": "drum", "in": "FW", "out": ["STEAM", "BD"]}},
        {
            "FW.mass_flow": (10.2, 0.1),
            "STEAM.mass_flow": (9.9, 0.1),
            "BD.mass_flow": (0.3, 0.01),
            "FW.T": (105, 1, "degC"),
            "STEAM.P": (P, 0.01 * P),
        },
        flowsheet=WATER,
    )
    duty = 9.9 * steam("H", P=P, Q=1) + 0.3 * steam("H", P=P, Q=0) - 10.2 * steam("H", P=P, T=378.15)
    assert found["D.duty"] == approx(duty, rel=1e-6 if bar < 165 else 1e-4)
    assert found["BD.T"] == approx(steam("T", P=P, Q=0), rel=1e-9)
    assert (found.redundancy, found.warnings) == (1, "")


def test_a_thermometer_alone_gives_a_drum_its_pressure(solve, steam):
    found = solve(
        {"D": {"type": "flash", "in": "HOT", "out": ["STEAM", "DRAIN"]}},
        {"HOT.mass_flow": (5, 0.1), "HOT.P": (60e5, 1e4), "DRAIN.T": (425, 1)},
        {"HOT": {"phase": "saturated-liquid"}},
        flowsheet=WATER,
    )
    liquid, vapor = steam("H", T=425, Q=0), steam("H", T=425, Q=1)
    assert found["STEAM.mass_flow"] == approx(5 * (steam("H", P=60e5, Q=0) - liquid) / (vapor - liquid))


def heated(solve, steam, below, **streams):
    readings = {
        "A.mass_flow": (1, 0.01),
        "A.T": (350, 1),
        "A.P": (10e5, 1e3),
        "B.T": (steam("T", P=10e5, Q=1) - below, 1),
    }
    return solve({"H": {"type": "heater", "in": "A", "out": "B"}}, readings, streams, flowsheet=WATER)


def test_a_reading_a_degree_below_saturation_is_never_liquid_unnoticed(solve, steam):
    assert "B reads 1.0 K below saturation" in heated(solve, steam, 1).warnings


def test_stated_steam_stays_steam_below_saturation_and_says_so(solve, steam):
    found = heated(solve, steam, 1, B={"phase": "steam"})
    assert found["B.h"] == approx(steam("H", P=10e5, Q=1), rel=2e-3)
    assert "1 K below saturation" in found.warnings


def test_stated_steam_far_below_saturation_is_refused(solve, steam):
    with pytest.raises(plantrec.SolveError, match="B is taken as steam.*below saturation"):
        heated(solve, steam, 40, B={"phase": "steam"})


def test_steam_upstream_keeps_a_doubtful_reading_steam(solve, steam):
    boiling = steam("T", P=10e5, Q=1)
    found = solve(
        {"V": {"type": "valve", "in": "A", "out": "B"}},
        {
            "A.mass_flow": (1, 0.01),
            "A.T": (boiling + 8, 1),
            "A.P": (11e5, 1e3),
            "B.P": (10e5, 1e3),
            "B.T": (boiling - 1, 3),
        },
        flowsheet=WATER,
    )
    assert found["B.vapor_fraction"] == 1
    assert found.objective < 9


def test_a_turbine_takes_a_doubtful_inlet_as_steam(solve, steam):
    found = solve(
        {"T": {"type": "turbine", "in": "A", "out": "B", "efficiency": 0.8}},
        {
            "A.mass_flow": (1, 0.01),
            "A.T": (steam("T", P=10e5, Q=1) - 1, 1),
            "A.P": (10e5, 1e3),
            "B.P": (1e5, 1e3),
        },
        flowsheet=WATER,
    )
    assert found["A.h"] > 2.7e6
    assert "It is taken as steam" in found.warnings


def test_hot_water_flashes_across_a_valve(solve, steam):
    found = solve(
        {"V": {"type": "valve", "in": "A", "out": "B"}},
        {
            "A.mass_flow": (1, 0.01),
            "A.T": (480, 1),
            "A.P": (40e5, 1e4),
            "B.P": (2e5, 1e3),
            "B.T": (steam("T", P=2e5, Q=0), 1),
        },
        flowsheet=WATER,
    )
    assert found["B.vapor_fraction"] == approx(steam("Q", P=2e5, H=steam("H", P=40e5, T=480)), rel=1e-5)


@pytest.mark.parametrize("power", [0.3e6, 0.62e6, 0.75e6, 1.0e6])
def test_an_exhaust_is_wet_or_dry_as_the_balance_decides(solve, steam, power):
    # The power comes through a written equation, so the start-up cannot foresee the exhaust's phase.
    found = solve(
        {"T": {"type": "turbine", "in": "A", "out": "B"}},
        {
            "A.mass_flow": (1, 0.01),
            "A.T": (750, 1),
            "A.P": (60e5, 1e4),
            "B.P": (0.2e5, 100),
            "meter": (power / 2, 1e3),
        },
        flowsheet=WATER,
        equations={"generator": "T.power = 2*meter"},
    )
    h = steam("H", P=60e5, T=750)
    assert found["B.T"] == approx(steam("T", P=0.2e5, H=h - power), abs=0.02)
    ideal = steam("H", P=0.2e5, S=steam("S", P=60e5, T=750))
    assert found["T.efficiency"] == approx(power / (h - ideal), rel=1e-4)


def test_a_supercritical_boiler_passes_through_region_3(solve, steam):
    found = solve(
        {
            "E": {"type": "heater", "in": "A", "out": "B", "duty": "1 MW"},
            "S": {"type": "heater", "in": "B", "out": "C"},
        },
        {"A.mass_flow": (1, 0.01), "A.T": (560, 1), "A.P": (260e5, 1e4), "C.T": (850, 1)},
        flowsheet=WATER,
    )
    assert steam("H", P=260e5, T=found["B.T"]) == approx(steam("H", P=260e5, T=560) + 1e6, rel=2e-5)
    assert found["S.duty"] == approx(steam("H", P=260e5, T=850) - found["B.h"])


def test_a_closed_rankine_cycle_closes_its_energy_balance(solve):
    found = solve(
        {
            "B": {"type": "boiler", "in": "FW", "out": "LIVE", "heating_value": "40 MJ/kg"},
            "T": {"type": "turbine", "in": "LIVE", "out": "EXHAUST"},
            "C": {"type": "condenser", "in": "EXHAUST", "out": "COND"},
            "P": {"type": "pump", "in": "COND", "out": "FW", "efficiency": "80 %"},
        },
        {
            "FW.mass_flow": (10, 0.1),
            "LIVE.T": (750, 2),
            "LIVE.P": (80, 1, "bar"),
            "COND.T": (315, 1),
            "T.power": (9.5, 0.1, "MW"),
            "B.fuel_flow": (0.9, 0.01),
        },
        flowsheet=WATER,
    )
    assert found["B.duty"] + found["P.power"] == approx(found["T.power"] + found["C.duty"])
    assert found["B.efficiency"] == approx(found["B.duty"] / 36e6)
    assert found["P.power"] == approx(10 * 80e5 / 992 / 0.8, rel=5e-3)


LET_DOWN = {
    "S": {"type": "splitter", "in": "HP", "out": ["TO_V", "TO_T"]},
    "V": {"type": "valve", "in": "TO_V", "out": "FROM_V"},
    "T": {"type": "turbine", "in": "TO_T", "out": "FROM_T"},
    "LP": {"type": "header", "in": ["FROM_V", "FROM_T"], "out": "USERS"},
}
RUNNING = {
    "HP.mass_flow": (10, 0.1),
    "HP.T": (700, 1),
    "HP.P": (40e5, 1e4),
    "LP.P": (5e5, 1e3),
    "LP.T": (500, 1),
    "USERS.mass_flow": (9.9, 0.1),
}


@pytest.mark.parametrize("sigma", ["2%", 0.05])
@pytest.mark.parametrize("cold", [{}, {"FROM_V.T": (300, 1)}])
def test_a_shut_branch_leaves_the_rest_solved(solve, steam, sigma, cold):
    found = solve(LET_DOWN, {**RUNNING, "TO_V.mass_flow": (0, sigma), **cold}, flowsheet=WATER)
    assert found["FROM_V.mass_flow"] == approx(0, abs=1e-9)
    assert found.objective == approx(0.5)
    assert found["T.power"] == approx(9.95 * (steam("H", P=40e5, T=700) - steam("H", P=5e5, T=500)))


def test_a_turbine_out_of_service_gives_no_power_and_no_efficiency(solve):
    units = {**LET_DOWN, "T": {**LET_DOWN["T"], "in_service": False}}
    found = solve(units, {**RUNNING, "LP.T": (678, 2)}, flowsheet=WATER)
    assert (found["T.power"], found["T.efficiency"]) == (0, None)
    assert found["FROM_V.mass_flow"] == approx(9.95)


def test_a_flow_meter_stuck_at_zero_is_a_suspect_not_a_shut_branch(solve):
    readings = {
        **RUNNING,
        "TO_T.mass_flow": (0, 0.1),
        "TO_V.mass_flow": (1, 0.1),
        "FROM_T.mass_flow": (9, 0.1),
        "FROM_T.T": (481, 1),
    }
    found = solve(LET_DOWN, readings, flowsheet=WATER)
    assert found.result.sensors["z"].abs().idxmax() == "TO_T.mass_flow"


def test_an_unknown_pressure_is_said(solve):
    found = solve(
        {"H": {"type": "heater", "in": "A", "out": "B"}},
        {"A.mass_flow": (1, 0.1), "A.T": (300, 1), "B.T": (320, 1)},
        flowsheet=WATER,
    )
    assert "Nothing gives the pressure of A and B" in found.warnings
    assert found["H.duty"] is None


def test_a_state_outside_if97_is_refused(solve):
    with pytest.raises(plantrec.SolveError, match="outside the range of IAPWS-IF97"):
        solve(
            {"H": {"type": "heater", "in": "A", "out": "B"}},
            {"A.mass_flow": (1, 0.1), "A.T": (900, 1), "B.T": (1300, 1), "A.P": (700e5, 1e5)},
            flowsheet=WATER,
        )


def test_a_temperature_in_the_wrong_unit_is_not_solved_quietly(solve):
    with pytest.raises(plantrec.PlantrecError, match=r"A(\.T)? "):
        solve(
            {"H": {"type": "heater", "in": "A", "out": "B"}},
            {"A.mass_flow": (1, 0.1), "A.T": (40, 1), "B.T": (80, 1), "A.P": (3e5, 1e3)},
            flowsheet=WATER,
        )
