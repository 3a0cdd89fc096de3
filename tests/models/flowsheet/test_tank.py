import pytest
from pytest import approx

import plantrec

TANK = {"type": "tank", "in": "IN", "out": "OUT", "area": "10 m2", "density": 1500}


def test_a_single_snapshot_gives_the_inventory_and_checks_no_flow(solve):
    found = solve({"T1": TANK}, {"IN.mass_flow": (5, 0.1), "OUT.mass_flow": (1, 0.1), "T1.level": (2, 0.01)})
    assert (found["T1.mass"], found.sigma("T1.mass"), found.redundancy) == approx((30000, 150, 0))


def test_the_change_of_inventory_closes_the_balance(solve):
    readings = {"OUT.mass_flow": (1, 0.1), "T1.level": (2, 0.001), "previous(T1.mass)": (29700, 20)}
    found = solve({"T1": TANK}, readings)
    assert found["IN.mass_flow"] == approx(1 + 300 / 60)
    assert found.sigma("IN.mass_flow") == approx((0.1**2 + (25 / 60) ** 2) ** 0.5)


def test_the_contents_mix_and_warm_up(solve):
    readings = {
        "IN.mass_flow": (5, 0.1), "IN.w.NaOH": (0.5, 0.01), "IN.T": (350, 1), "OUT.mass_flow": (2, 0.1),
        "previous(T1.mass)": (900, 1), "previous(T1.holdup.NaOH)": (90, 1), "previous(T1.enthalpy)": (0, 1),
    }  # fmt: skip
    found = solve(
        {"T1": {"type": "tank", "in": "IN", "out": "OUT"}},
        readings,
        flowsheet={"assays": ["NaOH"], "cp": 4000},
    )
    assert found["T1.mass"] == approx(900 + 3 * 60)
    assert found["OUT.w.NaOH"] == approx((90 + 150) / 1200)
    assert found["OUT.T"] == approx((900 * 298.15 + 300 * 350) / 1200)


def test_a_tank_of_components_balances_each(solve):
    readings = {
        "IN.mass_flow": (5, 0.1), "IN.w.ethanol": (0.5, 0.01), "OUT.mass_flow": (2, 0.1),
        "previous(T1.holdup.water)": (810, 1), "previous(T1.holdup.ethanol)": (90, 1),
    }  # fmt: skip
    found = solve(
        {"T1": {"type": "tank", "in": "IN", "out": "OUT"}},
        readings,
        show=["OUT.w.ethanol"],
        components=["water", "ethanol"],
    )
    assert (found["T1.mass"], found["OUT.w.ethanol"]) == approx((1080, 0.2))


def test_a_tank_drains_with_its_inlet_shut(solve):
    readings = {"IN.mass_flow": (0, "1%"), "T1.level": (2, 0.001), "previous(T1.mass)": (30120, 20)}
    assert solve({"T1": TANK}, readings)["OUT.mass_flow"] == approx(2)


@pytest.mark.parametrize(("delivery", "inflow"), [(False, 0), (True, None)])
def test_nothing_flows_in_outside_a_delivery(solve, delivery, inflow):
    units = {"T1": {**TANK, "inflow_when": "delivery"}}
    found = solve(units, {"T1.level": (2, 0.001)}, conditions={"delivery": {"default": delivery}})
    assert found["IN.mass_flow"] == inflow


def test_an_unknown_condition_is_named():
    with pytest.raises(plantrec.InputError, match="delivery"):
        plantrec.Case(units={"T1": {**TANK, "inflow_when": "delivery"}})
