import math

import chemicals
import pytest
from CoolProp.CoolProp import PropsSI
from pytest import approx

import plantrec

FLASH = {"F": {"type": "flash", "in": "A", "out": ["V", "L"], "duty": "free"}}
HEATER = {"H": {"type": "heater", "in": "A", "out": "B"}}
GASES = {"components": ["methane", "propane", "hexane"], "thermo": "peng-robinson"}
FEED = {"A.molar_flow": (10, 0.1), "A.T": (300, 1), "V.T": (300, 1), "A.P": (20e5, 1e4)}


def test_a_raoult_flash_follows_the_lever_rule(solve):
    antoine = {"benzene": [4.01814, 1203.835, -53.226], "toluene": [4.07827, 1343.943, -53.773]}
    found = solve(
        FLASH,
        {"A.molar_flow": (10, 0.1), "A.T": (300, 1), "V.T": (368, 0.5), "A.x.benzene": (50, 1, "mol%")},
        {"A": {"P": "1 bar"}},
        flowsheet={"thermo": "raoult"},
        components={name: {"antoine": constants} for name, constants in antoine.items()},
    )
    light, heavy = (10 ** (A - B / (368 + C)) for A, B, C in antoine.values())
    x = (1 - heavy) / (light - heavy)
    assert found["L.x.benzene"] == approx(x)
    assert found["V.molar_flow"] == approx(10 * (0.5 - x) / (light * x - x))
    # Some 150 J/mol/K over 68 K, and 32 kJ for each mole that boils.
    assert found["F.duty"] == approx(10 * 155 * 68 + found["V.molar_flow"] * 32e3, rel=0.05)


@pytest.mark.parametrize(
    ("stream", "readings"),
    [({"absent": ["propane"]}, {}), ({"x": {"propane": 0}}, {}), ({}, {"A.x.propane": (0, "5%")})],
)
def test_a_species_absent_from_a_whole_flash_is_exactly_zero(solve, stream, readings):
    known = {**FEED, "A.x.methane": (0.4, 0.01)}
    found = solve(FLASH, {**known, **readings}, {"A": stream}, flowsheet=GASES)
    binary = solve(FLASH, known, flowsheet={**GASES, "components": ["methane", "hexane"]})
    assert found["V.x.propane"] == found["L.x.propane"] == 0
    assert found["L.x.methane"] == approx(binary["L.x.methane"])
    assert found.sigma("V.mass_flow") == approx(binary.sigma("V.mass_flow"))


def test_a_species_that_reads_zero_with_some_doubt_needs_no_small_number(solve):
    found = solve(
        FLASH,
        {**FEED, "A.x.methane": (0.4, 0.01), "A.x.propane": (0, 1e-3), "V.x.propane": (0, 1e-3)},
        flowsheet=GASES,
    )
    assert found["L.x.propane"] == approx(0, abs=1e-9)


def test_a_species_that_one_phase_cannot_hold_leaves_by_the_other(solve):
    found = solve(
        FLASH,
        {"A.molar_flow": (10, 0.1), "A.T": (400, 1), "V.T": (313.15, 1), "A.x.H2O": (0.3, 0.01)},
        {"L": {"components": ["H2O"]}, "A": {"P": "1 bar"}},
        flowsheet={"components": ["N2", "H2O"], "thermo": "raoult"},
    )
    assert found["V.x.H2O"] == approx(0.07384, rel=2e-3)  # the steam tables' 73.84 mbar at 40 degC
    assert found["L.x.N2"] == 0


def test_a_flash_above_the_critical_point_is_not_two_identical_phases(solve):
    with pytest.raises(plantrec.SolveError, match="identical phases|wrong root"):
        solve(
            FLASH,
            {"A.molar_flow": (10, 0.1), "V.molar_flow": (5, 0.1), "A.x.methane": (0.5, 0.01)},
            {"A": {"T": 500, "P": "150 bar"}, "V": {"T": 500}},
            flowsheet={**GASES, "components": ["methane", "propane"]},
        )


def test_a_vapor_on_the_liquid_root_is_caught(solve):
    with pytest.raises(plantrec.SolveError, match="A is taken as vapor.*wrong root"):
        solve(
            HEATER,
            {"A.mass_flow": (1, 0.1), "A.T": (280, 1), "B.T": (290, 1), "A.P": (35e5, 1e4)},
            {"A": {"phase": "vapor"}},
            flowsheet={**GASES, "components": ["propane"]},
        )


def test_a_metastable_root_is_said(solve):
    found = solve(
        HEATER,
        {"A.mass_flow": (1, 0.1), "A.T": (290, 1), "B.T": (350, 1), "A.P": (10e5, 1e4)},
        {"A": {"phase": "vapor"}},
        flowsheet={**GASES, "components": ["propane"]},
    )
    assert "other root of the cubic is the stable one" in found.warnings


def test_a_heat_capacity_outside_its_range_is_said_and_has_a_cure(solve):
    readings = {"A.molar_flow": (1, 0.1), "A.T": (298.15, 1), "B.T": (1500, 1), "A.P": (1e5, 1e3)}
    fluid = {"components": ["CO2"], "thermo": "ideal-gas"}
    assert (
        "outside the range of the heat capacity of CO2" in solve(HEATER, readings, flowsheet=fluid).warnings
    )
    found = solve(HEATER, readings, flowsheet={**fluid, "heat_capacity": "trc"})
    assert (found["H.duty"], found.warnings) == (approx(61705, rel=3e-3), "")  # JANAF


@pytest.mark.parametrize(("duty", "lowest", "highest"), [(-1e4, 1, 1), (-1.5e5, 0.3, 0.9), (-4.6e5, 0, 0)])
def test_a_mixture_takes_the_phases_that_its_enthalpy_gives(solve, duty, lowest, highest):
    found = solve(
        HEATER,
        {
            "A.molar_flow": (10, 0.1),
            "A.T": (480, 1),
            "A.P": (20e5, 1e4),
            "A.x.propane": (0.5, 0.01),
            "meter": (duty / 2, 10),
        },
        flowsheet={**GASES, "components": ["propane", "hexane"]},
        equations={"duty": "H.duty = 2*meter"},
    )
    assert lowest <= found["B.vapor_fraction"] <= highest
    assert found.objective == approx(0, abs=1e-9)


def test_a_refrigeration_loop_of_one_species_solves(solve):
    from CoolProp.CoolProp import PropsSI

    found = solve(
        {
            "K": {"type": "compressor", "in": "SUCTION", "out": "HOT", "efficiency": 0.75},
            "C": {"type": "condenser", "in": "HOT", "out": "LIQUID"},
            "V": {"type": "valve", "in": "LIQUID", "out": "COLD"},
            "E": {"type": "heater", "in": "COLD", "out": "SUCTION"},
        },
        {"K.power": (100, 1, "kW"), "LIQUID.T": (310, 1), "SUCTION.T": (260, 1)},
        {"SUCTION": {"phase": "saturated-vapor"}},
        flowsheet={**GASES, "components": ["propane"]},
    )
    high, low = (PropsSI("P", "T", T, "Q", 0, "Propane") for T in (310, 260))
    suction, entropy = (PropsSI(key, "P", low, "Q", 1, "Propane") for key in "HS")
    work = (PropsSI("H", "P", high, "S", entropy, "Propane") - suction) / 0.75
    assert found["E.duty"] == approx(
        1e5 * (suction - PropsSI("H", "P", high, "Q", 0, "Propane")) / work, rel=0.02
    )
    assert found["COLD.T"] == approx(260)


def test_a_monatomic_gas_is_compressed_as_the_closed_form_says(solve):
    found = solve(
        {
            "K": {
                "type": "compressor",
                "in": "A",
                "out": "B",
                "pressure_ratio": 3,
                "mechanical_efficiency": 0.9,
            }
        },
        {"A.molar_flow": (2, 0.1), "A.T": (300, 1), "B.T": (520, 1), "A.P": (1e5, 1e3)},
        flowsheet={"components": ["Ar"], "thermo": "ideal-gas"},
    )
    assert found["K.efficiency"] == approx(300 * (3**0.4 - 1) / 220)
    assert found["K.power"] == approx(2 * 2.5 * 8.314462618 * 220 / 0.9)
    assert found.warnings == ""


def test_every_kind_of_meter_reads_the_same_stream(solve):
    x, T, P, moles = {"CO2": 0.1, "H2O": 0.2, "N2": 0.6999, "CO": 1e-4}, 400.0, 2e5, 50.0
    masses = {name: chemicals.MW(chemicals.CAS_from_any(name)) / 1000 * x[name] for name in x}
    mass, volume = moles * sum(masses.values()), moles * 8.314462618 * T / P
    readings = {
        "A.mass_flow": (3.6 * mass, "1%", "t/h"),
        "A.molar_flow": (3.6 * moles, "1%", "kmol/h"),
        "A.volume_flow": (3600 * volume, "1%", "m3/h"),
        "A.normal_flow": (3600 * moles * 0.022413970, "1%", "Nm3/h"),
        "A.density": (mass / volume, "1%"),
        "A.x_dry.CO2": (12.5, 0.1, "%"),
        "B.x_dry.CO": (125, 1, "ppm"),
        "B.w.H2O": (100 * masses["H2O"] / sum(masses.values()), 0.1, "wt%"),
        "B.w_dry.N2": (masses["N2"] / (sum(masses.values()) - masses["H2O"]), 0.01),
        "A.T": (T - 273.15, 1, "degC"),
        "A.P": (2 - 1.01325, 0.01, "barg"),
        "H.duty": (0, 1, "kW"),
        "B.T": (T, 1),
    }
    found = solve(HEATER, readings, flowsheet={"components": list(x), "thermo": "ideal-gas"})
    assert (found.objective, found.redundancy) == (approx(0, abs=1e-8), 6)


SHIFT = {"components": ["CO", "H2O", "CO2", "H2"], "thermo": "ideal-gas", "pressure": "10 bar"}


def shift_reactor(**keys):
    return {
        "R": {
            "type": "reactor",
            "in": "A",
            "out": "B",
            "reactions": "CO + H2O = CO2 + H2",
            "equilibrium": True,
            **keys,
        }
    }


def shift_constant(found):
    return found["B.x.CO2"] * found["B.x.H2"] / (found["B.x.CO"] * found["B.x.H2O"])


def test_a_reactor_reaches_the_tabulated_equilibrium(solve):
    feed = {"A": {"x": {"CO": 0.3, "H2O": 0.7}}}
    found = solve(
        shift_reactor(duty="free"),
        {"A.molar_flow": (1, 0.1), "A.T": (600, 1), "B.T": (700, 1)},
        feed,
        flowsheet=SHIFT,
    )
    # From JANAF's Gibbs energies of formation at 700 K, in kJ/mol.
    assert shift_constant(found) == approx(
        math.exp((395.398 - 173.518 - 208.812) / (8.314462e-3 * 700)), rel=0.02
    )


def test_an_approach_is_fixed_or_estimated(solve):
    feed, readings = {"A": {"x": {"CO": 0.3, "H2O": 0.7}}}, {"A.molar_flow": (1, 0.1), "A.T": (560, 1)}
    fixed = solve(shift_reactor(approach="20 K"), readings, feed, flowsheet=SHIFT)
    hotter = solve(
        shift_reactor(duty="free"), {**readings, "B.T": (fixed["B.T"] + 20, 1)}, feed, flowsheet=SHIFT
    )
    free = solve(
        shift_reactor(approach="free"), {**readings, "B.x.CO": (fixed["B.x.CO"], 1e-3)}, feed, flowsheet=SHIFT
    )
    assert shift_constant(fixed) == approx(shift_constant(hotter))
    assert free["R.approach"] == approx(20, abs=1e-4)


def test_a_reformer_solves_two_equilibria_from_a_feed_without_products(solve):
    reactions = {"reforming": "CH4 + H2O = CO + 3 H2", "shift": "CO + H2O = CO2 + H2"}
    found = solve(
        shift_reactor(reactions=reactions, duty="free"),
        {"A.molar_flow": (100, 1), "A.T": (800, 1), "B.T": (1100, 1)},
        {"A": {"x": {"CH4": 0.25, "H2O": 0.75}}},
        flowsheet={**SHIFT, "components": [*SHIFT["components"], "CH4"], "heat_capacity": "trc"},
    )
    constant = found["B.x.CO"] * found["B.x.H2"] ** 3 * 10**2 / (found["B.x.CH4"] * found["B.x.H2O"])
    # JANAF.
    assert constant == approx(math.exp((209.075 - 187.033 + 30.472) / (8.314462e-3 * 1100)), rel=0.04)


def test_a_burner_releases_the_heating_value(solve):
    found = solve(
        {
            "R": {
                "type": "reactor",
                "in": ["GAS", "AIR"],
                "out": "FLUE",
                "reactions": "CH4 + 2 O2 -> CO2 + 2 H2O",
                "duty": "free",
            }
        },
        {"GAS.molar_flow": (1, 0.01), "FLUE.x_dry.O2": (3, 0.1, "%")},
        {
            "GAS": {"components": ["CH4"], "T": "25 degC"},
            "AIR": {"x": {"O2": 0.21, "N2": 0.79}, "T": "25 degC"},
            "FLUE": {"absent": ["CH4"], "T": "25 degC"},
        },
        flowsheet={
            "components": ["CH4", "O2", "N2", "CO2", "H2O"],
            "thermo": "ideal-gas",
            "pressure": "1 atm",
        },
    )
    assert found["R.duty"] == approx(-802.3e3, rel=1e-3)
    assert found["AIR.molar_flow"] == approx((2 - 0.03) / (0.21 - 0.03))


def test_a_recycle_starts_with_no_reading_inside_it(solve):
    found = solve(
        {
            "M": {"type": "mixer", "in": ["FEED", "BACK"], "out": "IN"},
            "R": {
                "type": "reactor",
                "in": "IN",
                "out": "OUT",
                "reactions": "N2 + 3 H2 = 2 NH3",
                "conversion": {"N2": "20 %"},
                "duty": "free",
            },
            "F": {"type": "flash", "in": "OUT", "out": ["GAS", "PRODUCT"], "duty": "free"},
            "S": {"type": "splitter", "in": "GAS", "out": ["BACK", "PURGE"], "split": {"PURGE": 0.03}},
        },
        {"FEED.molar_flow": (100, 1)},
        {
            "FEED": {"x": {"N2": 0.245, "H2": 0.745, "Ar": 0.01}, "T": 300, "P": "200 bar"},
            "OUT": {"T": 700},
            "GAS": {"T": 260},
        },
        flowsheet={"components": ["N2", "H2", "Ar", "NH3"], "thermo": "peng-robinson"},
    )
    assert found["PRODUCT.mass_flow"] + found["PURGE.mass_flow"] == approx(found["FEED.mass_flow"])
    assert found["PRODUCT.x.NH3"] > 0.9
    assert found["R.extent"] == approx(0.2 * found["IN.molar_flow"] * found["IN.x.N2"])


def test_a_flash_whose_feed_is_one_phase_says_so(solve):
    found = solve(
        {"F": {"type": "flash", "in": "A", "out": ["V", "L"]}},
        {"A.mass_flow": (1, 0.1), "A.T": (400, 5), "A.P": (1e5, 1e3), "A.x.hexane": (0.5, 0.01)},
        flowsheet={**GASES, "components": ["propane", "hexane"]},
    )
    assert not found.result.passed
    assert "The feed may be one phase" in found.warnings


def test_a_closed_refrigeration_loop_starts_and_its_valve_flashes(solve):
    chain = [("compressor", "A", "B"), ("condenser", "B", "C"), ("valve", "C", "D"), ("heater", "D", "A")]
    readings = {
        "A.P": (3e5, 5e3),
        "B.P": (13.7e5, 1e4),
        "A.T": (265, 0.5),
        "B.T": (333, 1),
        "C.T": (313.15, 0.5),
    }
    found = solve(
        {kind: {"type": kind, "in": a, "out": b} for kind, a, b in chain},
        readings | {"D.T": (259.1, 0.5), "compressor.power": (470e3, 1e4)},
        show=["D.vapor_fraction"],
        flowsheet={"components": ["propane"], "thermo": "peng-robinson"},
    )
    liquid = PropsSI("H", "T", 313.15, "Q", 0, "propane")
    assert found["D.vapor_fraction"] == approx(PropsSI("Q", "P", 3e5, "H", liquid, "propane"), abs=0.02)
    assert not found.warnings
