"""Small cases of the kind that break reconciliation tools. Each expected figure has a closed form."""

import math

import pytest
from pytest import approx

HALF = math.sqrt(0.5)


@pytest.fixture
def run(cli, tmp_path):
    def run(equations, sensors, more="", *flags):
        lines = [
            "format = 1",
            "[equations]",
            *(f'{name} = "{text}"' for name, text in equations.items()),
            "[sensors]",
        ]
        for tag, entry in sensors.items():
            lines.append(
                f"{tag} = {{ {entry if isinstance(entry, str) else f'value = {entry[0]}, sigma = {entry[1]!r}'} }}"
            )
        (tmp_path / "case.toml").write_text("\n".join([*lines, more]), encoding="utf-8")
        return cli("run", tmp_path, *(flags or ["--json"]))

    return run


def column(document, key):
    return {name: variable[key] for name, variable in document["variables"].items()}


def correlated(*pairs):
    return "\n".join(f'[[correlations]]\ntags = ["{a}", "{b}"]\nr = {r}' for a, b, r in pairs)


def test_closed_valve_is_an_exact_zero_with_no_composition(run):
    found = run(
        {"total": "feed = main + side", "salt": "feed*c_feed = main*c_main + side*c_side"},
        {"feed": (100, 1), "main": (97, 1), "side": (0, "2%"), "c_feed": (0.2, 0.01), "c_main": (0.22, 0.01)},
        "[variables]\nc_side = { lower = 0, upper = 1 }",
    ).json
    assert column(found, "value") == approx(
        {"feed": 98.5, "main": 98.5, "side": 0, "c_feed": 0.21, "c_main": 0.21, "c_side": None}
    )
    assert column(found, "class")["c_side"] == "unobservable"
    assert (found["redundancy"], found["objective"]) == (2, approx(6.5))
    assert "side" in found["warnings"][0]


def test_contradiction_names_its_equations_and_no_others(run):
    outcome = run(
        {"sealed": "A = B", "leaking": "A = B + 5", "cooler": "B = C"},
        {"A": (101, 1), "B": (100, 1), "C": (99, 1)},
    )
    assert (outcome.code, outcome.json["status"]) == (1, "failed")
    assert '"sealed" and "leaking"' in outcome.err and "cooler" not in outcome.err


def test_dependent_balances_are_harmless(run):
    found = run(
        {"pump": "A = B", "cooler": "B = C", "overall": "A = C", "doubled": "2*A = B + C"},
        {"A": (101, 1), "B": (100, 1), "C": (99, 1)},
    ).json
    assert list(column(found, "value").values()) == approx([100] * 3)
    assert list(column(found, "sigma").values()) == approx([3**-0.5] * 3)
    assert (found["redundancy"], found["objective"]) == (2, approx(2))


def test_flow_at_its_bound_is_flagged_and_keeps_its_sigma(run):
    found = run(
        {"drum": "feed = product + drain"},
        {"feed": (100, 1), "product": (103, 1), "drain": (0.2, 1)},
        "[variables]\ndrain = { lower = 0 }",
    ).json
    assert column(found, "value") == approx({"feed": 101.5, "product": 101.5, "drain": 0})
    assert column(found, "at_bound") == {"feed": False, "product": False, "drain": True}
    assert list(column(found, "sigma").values()) == approx([(2 / 3) ** 0.5] * 3)
    assert found["objective"] == approx(4.54)


def test_impossible_correlations_are_refused_by_name(run):
    outcome = run(
        {"node": "FT1 = FT2 + FT3"},
        {"FT1": (100, 1), "FT2": (41, 1), "FT3": (60, 1)},
        correlated(("FT1", "FT2", 0.9), ("FT1", "FT3", 0.9), ("FT2", "FT3", -0.9)),
    )
    assert outcome.code == 2 and "FT1, FT2 and FT3" in outcome.err


def test_missing_reading_is_estimated_and_nothing_is_said_to_pass(run):
    case = ({"node": "A = B + C"}, {"A": (100, 1), "B": ("nan", 1), "C": (60, 1)}, "")
    found = run(*case).json
    assert found["sensors"]["B"]["state"] == "missing"
    assert (column(found, "value")["B"], column(found, "sigma")["B"]) == approx((40, 2**0.5))
    assert (found["redundancy"], found["global_test"]["passed"]) == (0, None)
    assert run(*case, "--all").out.startswith("Nothing could be checked")


def test_near_total_correlation_solves_with_a_warning(run):
    found = run({"pipe": "A = B"}, {"A": (100, 1), "B": (100.01, 1)}, correlated(("A", "B", 0.9999))).json
    assert (column(found, "value")["A"], column(found, "sigma")["A"]) == approx((100.005, 0.99995**0.5))
    assert found["objective"] == approx(0.5)
    assert "A and B" in found["warnings"][0]


def test_exchanger_needs_no_start_values(run):
    found = run(
        {
            "water": "duty = flow*4.2*(water_out - water_in)",
            "hot": "hot_end = oil_in - water_out",
            "cold": "cold_end = oil_out - water_in",
            "transfer": "duty = UA*(hot_end - cold_end)/log(hot_end/cold_end)",
        },
        {
            "flow": (10, 0.2),
            "water_in": (20, 0.5),
            "water_out": (40, 0.5),
            "oil_in": (110, 1),
            "oil_out": (60, 1),
        },
        "[variables]\nduty = {}\nhot_end = {}\ncold_end = {}\nUA = {}",
    ).json
    assert list(column(found, "value").values())[:4] == approx([840, 70, 40, 840 * math.log(70 / 40) / 30])


def test_offset_units_convert_readings_but_not_sigmas(run):
    found = run(
        {},
        {
            "TI-1": 'measures = "T", value = 20, unit = "°C", sigma = 1',
            "TI-2": 'measures = "T", value = 69.8, unit = "degF", sigma = 1.8',
            "PI-1": 'measures = "P", value = 4, unit = "barg", sigma = "2.5%"',
        },
        '[variables]\nT = { unit = "K" }\nP = { unit = "Pa" }',
    ).json
    assert column(found, "value") == approx({"T": 293.65, "P": 501325})
    assert column(found, "sigma") == approx({"T": HALF, "P": 10000})
    assert [sensor["reconciled"] for sensor in found["sensors"].values()] == approx([20.5, 68.9, 4])


def test_typo_is_refused_with_the_nearest_name(run):
    outcome = run(
        {"drum": "feed = stean + blowdown"}, {"feed": (100, 1), "steam": (96, 1), "blowdown": (3, 0.2)}
    )
    assert outcome.code == 2
    assert outcome.err == 'case.toml, equation "drum": unknown name "stean". Did you mean "steam"?\n'


def test_unmetered_bypass_shows_no_number_but_its_sum(run):
    case = (
        {"split": "feed = cooler + bypass", "join": "cooler + bypass = product"},
        {"feed": (100, 1), "product": (98, 1)},
        '[variables]\ncooler = {}\nbypass = {}\n[results]\nboth = "cooler + bypass"',
    )
    found = run(*case).json
    assert column(found, "value") == approx(
        {"cooler": None, "bypass": None, "feed": 99, "product": 99, "both": 99}
    )
    assert column(found, "sigma") == approx(
        {"cooler": None, "bypass": None, "feed": HALF, "product": HALF, "both": HALF}
    )
    assert found["redundancy"] == 1
    assert "only their sum is known (99.00 ± 0.71). One meter on either" in " ".join(
        run(*case, "--all").out.split()
    )


def test_wide_scales_are_both_reconciled(run):
    found = run(
        {"heat": "heat_in = heat_out", "trace": "trace_in = trace_out"},
        {
            "heat_in": (3e9, 1e7),
            "heat_out": (3.02e9, 1e7),
            "trace_in": (2e-9, 1e-11),
            "trace_out": (2.02e-9, 1e-11),
        },
    ).json
    assert set(column(found, "class").values()) == {"redundant"}
    assert list(column(found, "value").values()) == approx([3.01e9] * 2 + [2.01e-9] * 2, rel=1e-12, abs=0)
    assert list(column(found, "sigma").values()) == approx(
        [1e7 * HALF] * 2 + [1e-11 * HALF] * 2, rel=1e-12, abs=0
    )
    assert (found["redundancy"], found["objective"]) == (2, approx(4))
