import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import plantrec
from plantrec.flowsheet import Equation, Heater, Parameter, Unit, component_balances, parameter

OIL_AND_WATER = {"cp": "2 kJ/kg/K", "fluids": {"cooling": {"cp": "4.2 kJ/kg/K"}}}
ENDS = {
    "OIL.T": (110, 1, "degC"),
    "COOL.T": (60, 1, "degC"),
    "CW.T": (20, 1, "degC"),
    "WARM.T": (40, 1, "degC"),
}


def exchanger(solve, readings, flowsheet=OIL_AND_WATER, cold=None, **keys):
    units = {"E": {"type": "heat-exchanger", "in": ["OIL", "CW"], "out": ["COOL", "WARM"], **keys}}
    return solve(
        units,
        {"CW.mass_flow": (10, 0.2), **readings},
        {"CW": cold or {"fluid": "cooling"}},
        flowsheet=flowsheet,
    )


@pytest.mark.parametrize(("flow", "first", "second"), [("counter", 70, 40), ("parallel", 90, 20)])
def test_an_exchanger_gives_its_duty_and_ua(solve, flow, first, second):
    found = exchanger(solve, ENDS, flow=flow, loss="10 kW")
    assert found["E.UA"] == approx(840e3 * math.log(first / second) / (first - second))
    assert found["OIL.mass_flow"] == approx(850e3 / 2e3 / 50)


def test_ua_is_defined_when_both_ends_differ_equally(solve):
    found = exchanger(solve, {**ENDS, "COOL.T": (90, 1, "degC")})
    assert found["E.UA"] == approx(840e3 / 70)
    # duty/LMTD, where the LMTD moves by half of each temperature.
    slopes = [0.2 / 10, 1 / 20 + 0.5 / 70, 1 / 20 - 0.5 / 70, 0.5 / 70, 0.5 / 70]
    assert found.sigma("E.UA") == approx(840e3 / 70 * math.hypot(*slopes), rel=1e-4)


def test_a_known_ua_gives_both_outlets_as_the_ntu_method_does(solve):
    found = exchanger(solve, {"OIL.T": (400, 1), "CW.T": (300, 1), "OIL.mass_flow": (5, 0.1)}, UA="20 kW/K")
    ratio = 10 / 42
    decay = math.exp(-2 * (1 - ratio))
    assert found["E.duty"] == approx(1e6 * (1 - decay) / (1 - ratio * decay))


def test_an_exchanger_joins_two_property_models(solve, steam):
    found = exchanger(solve, ENDS, {"cp": 2000}, {"fluid": "water", "P": "3 bar"})
    assert found["E.duty"] == approx(10 * (steam("H", P=3e5, T=313.15) - steam("H", P=3e5, T=293.15)))


def test_crossed_temperatures_are_said(solve):
    found = exchanger(solve, {**ENDS, "WARM.T": (115, 1, "degC")})
    assert "WARM is 5 K hotter than OIL" in found.warnings
    assert found["E.duty"] == approx(10 * 4200 * 95)


@pytest.mark.parametrize(
    ("duty", "readings", "kind", "redundancy"),
    [("40 kW", {}, "fixed", 1), (None, {"H.duty": (40e3, 1e3)}, "redundant", 1), (None, {}, "observable", 0)],
)
def test_a_parameter_is_fixed_measured_or_estimated(solve, duty, readings, kind, redundancy):
    readings = {"A.mass_flow": (2, 0.1), "A.T": (300, 1), "B.T": (310, 1), **readings}
    found = solve({"H": Heater("A", "B", duty=duty)}, readings, flowsheet={"cp": 2000})
    assert (found["H.duty"], found.variables["H.duty"]["class"], found.redundancy) == (
        approx(40e3),
        kind,
        redundancy,
    )


def test_a_pump_of_constant_cp_warms_by_its_losses_alone(solve):
    found = solve(
        {"P": {"type": "pump", "in": "A", "out": "B", "pressure_rise": "40 bar"}},
        {"A.volume_flow": (36, 1, "m3/h"), "A.T": (300, 1), "A.P": (1e5, 1e3), "P.power": (50, 1, "kW")},
        flowsheet={"cp": 2000, "density": 800},
    )
    assert found["P.efficiency"] == approx(0.8)
    assert found["B.T"] - 300 == approx(10e3 / 8 / 2000)


def test_a_pressure_drop_is_zero_only_where_nothing_gives_it(solve):
    units = {"H1": Heater("A", "B"), "H2": Heater("B", "C"), "H3": Heater("C", "D")}
    found = solve(
        units,
        {"A.P": (5e5, 1e3), "B.P": (4e5, 1e3)},
        show=["H1.pressure_drop"],
        flowsheet={"cp": 2000},
        equations={"line": "D.P = C.P - 5e4"},
    )
    assert (found["H1.pressure_drop"], found["C.P"], found["D.P"], found.redundancy) == approx(
        (1e5, 4e5, 3.5e5, 0)
    )


def test_a_table_of_streams_reconciles_as_the_projection_formula(tmp_path):
    random, size = np.random.default_rng(1), 12
    ends = [(None, 0), *((i, i + 1) for i in range(size - 1)), *((i, None) for i in range(size)), (7, 2)]
    rows = [
        f"S{k},{'' if a is None else f'N{a}'},{'' if b is None else f'N{b}'}" for k, (a, b) in enumerate(ends)
    ]
    (tmp_path / "streams.csv").write_text("\n".join(["name,from,to", *rows]))
    A = np.array([[(b == node) - (a == node) for a, b in ends] for node in range(size)], dtype=float)
    y = np.array([120, *range(110, 0, -10), *[10] * size, 5]) + random.normal(size=len(ends))
    sensors = {f"S{k}.mass_flow": {"value": value, "sigma": 1} for k, value in enumerate(y.tolist())}
    result = plantrec.reconcile(plantrec.Case(streams=str(tmp_path / "streams.csv"), sensors=sensors))
    assert result.sensors["reconciled"].to_numpy() == approx(y - A.T @ np.linalg.solve(A @ A.T, A @ y))


def test_each_unit_balances_at_its_own_level(solve):
    units = {
        "CELL": {"type": "separator", "in": "FEED", "out": ["CONC", "TAIL"]},
        "DRYER": {"type": "node", "in": "CONC", "out": ["DRY", "DUST"], "balances": "mass"},
    }
    grades = {"FEED.w.Cu": (2, 0.1, "%"), "CONC.w.Cu": (25, 0.5, "%"), "TAIL.w.Cu": (2000, 100, "g/t")}
    found = solve(
        units,
        {"FEED.mass_flow": (100, 1), "DUST.mass_flow": (1, 0.1), **grades},
        show=["CELL.recovery.Cu"],
        flowsheet={"assays": ["Cu"]},
    )
    assert found["CELL.recovery.Cu"] == approx(25 * (2 - 0.2) / (2 * (25 - 0.2)))  # the two-product formula
    assert found["DRY.mass_flow"] == approx(100 * 1.8 / 24.8 - 1)
    assert "DRY.w.Cu" not in found.variables


def test_a_mass_basis_needs_no_molar_masses(solve):
    found = solve(
        {"E": {"type": "separator", "in": "MILK", "out": ["CONCENTRATE", "VAPOR"]}},
        {"MILK.mass_flow": (10, 0.1), "MILK.w.solids": (12, 0.1, "%"), "CONCENTRATE.w.solids": (48, 1, "%")},
        {"VAPOR": {"absent": ["solids"]}},
        flowsheet={"components": ["solids", "water"], "basis": "mass"},
    )
    assert found["VAPOR.mass_flow"] == approx(7.5)


def test_a_volume_meter_uses_a_measured_density_in_a_mass_balance(solve):
    found = solve(
        {"N": {"type": "node", "in": "A", "out": ["B", "C"]}},
        {"A.volume_flow": (0.01, "3%"), "A.density": (800, "4%"), "B.volume_flow": (0.002, 0)},
        {"B": {"density": "1.5 kg/l"}},
        show=["C.volume_flow"],
    )
    assert (found["C.mass_flow"], found.sigma("C.mass_flow"), found["C.volume_flow"]) == (
        approx(5),
        approx(0.4),
        None,
    )


def test_a_flow_may_be_allowed_to_reverse(solve):
    found = solve(
        {"N": {"type": "node", "in": "A", "out": ["B", "TIE"]}},
        {"A.mass_flow": (5, 0.1), "B.mass_flow": (7, 0.1)},
        {"TIE": {"mass_flow": {"lower": -math.inf}}},
    )
    assert found["TIE.mass_flow"] == approx(-2)


@dataclass(frozen=True)
class Ejector(Unit):
    inlet_ports = ("motive", "suction")

    entrainment: Parameter = parameter("-", lower=0)

    def equations(self, motive, suction, outlet):
        yield from component_balances([motive, suction], [outlet])
        yield Equation("entrainment", suction.mass_flow == self.entrainment * motive.mass_flow)


@pytest.mark.parametrize(
    "unit", [Ejector(["A", "B"], "C"), {"type": Ejector, "in": {"suction": "B", "motive": "A"}, "out": "C"}]
)
def test_a_user_adds_a_unit_type_in_one_class(solve, unit):
    found = solve({"J": unit}, {"A.mass_flow": (4, 0.1), "C.mass_flow": (5, 0.1)})
    assert found["J.entrainment"] == approx(0.25)


def test_a_case_built_from_units_can_go_to_another_process():
    case = plantrec.Case(units={"H": Heater("A", "B")}, sensors={"A.mass_flow": {"value": 3, "sigma": 1}})
    assert plantrec.reconcile(pickle.loads(pickle.dumps(case))).variables["value"]["B.mass_flow"] == approx(3)


def test_check_lists_the_equations_in_the_users_names():
    case = plantrec.Case(units={"H": Heater("A", "B")}, flowsheet={"cp": 2000}, sensors={"A.T": {"sigma": 1}})
    assert "H.energy: A.mass_flow*A.h + H.duty = B.mass_flow*B.h" in plantrec.check(case).to_text(True)


def test_a_reversed_stream_with_an_assay_is_said(solve):
    found = solve(
        {"N": {"type": "splitter", "in": "A", "out": ["B", "TIE"]}},
        {"A.mass_flow": (5, 0.1), "B.mass_flow": (7, 0.1), "A.w.Cu": (0.1, 0.01)},
        {"TIE": {"mass_flow": {"lower": -math.inf}}},
        flowsheet={"assays": ["Cu"]},
    )
    assert "TIE runs backwards" in found.warnings


def test_a_unit_spelt_two_ways_in_a_table_is_one_unit(tmp_path):
    (tmp_path / "streams.csv").write_text("name,from,to\nA,,CELL\nB,cell,\n")
    case = plantrec.Case(
        streams=str(tmp_path / "streams.csv"), sensors={"A.mass_flow": {"value": 3, "sigma": 1}}
    )
    assert plantrec.reconcile(case).variables["value"]["B.mass_flow"] == approx(3)
