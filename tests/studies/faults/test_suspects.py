import itertools

import numpy as np
import pytest
from scipy import stats

import plantrec
from benchmarks.faults import FLOWS, SIGMAS, serth_heenan
from plantrec.errors import InputError, SolveError
from plantrec.solver.engine import Engine

LINE = {"a": "A = B", "b": "B = C", "c": "C = D", "d": "D = E"}
READINGS = {"A": 100.5, "B": 99.5, "C": 112, "D": 100.2, "E": 99.8}
METHODS = ["report", "eliminate", "relax", "robust"]


@pytest.mark.parametrize("method", METHODS)
def test_the_bias_is_the_reading_less_the_mean_of_the_others(network, run, method):
    (suspect,) = run(network(LINE, READINGS), gross_errors=method)["suspects"]
    assert suspect["tags"] == ["C"]
    assert (suspect["bias"], suspect["bias_sigma"], suspect["z"]) == pytest.approx(
        (12, 1.25**0.5, 12 / 1.25**0.5)
    )


@pytest.mark.parametrize(
    "method, weight", [("report", 1), ("eliminate", 0), ("relax", 1 / 145), ("robust", 0)]
)
def test_each_method_gives_its_weighted_mean_and_keeps_the_reading(network, run, method, weight):
    result = run(network(LINE, READINGS), gross_errors=method)
    assert result["variables"]["A"]["value"] == pytest.approx((400 + 112 * weight) / (4 + weight))
    assert (result["sensors"]["C"]["measured"], result["sensors"]["C"]["sigma"]) == (112, 1)
    assert result["sensors"]["C"]["state"] == {0: "eliminated", 1: "used"}.get(weight, "relaxed")


@pytest.mark.parametrize("method", METHODS)
def test_readings_that_pass_are_left_alone(network, run, method):
    result = run(network(LINE, READINGS | {"C": 101}), gross_errors=method)
    assert result["suspects"] == result["gross_errors"]["steps"] == []
    assert result["variables"]["A"]["value"] == pytest.approx(100.2)


def test_the_limit_is_sidaks_over_the_tests_that_differ(network, run):
    limit = run(network(LINE, READINGS), confidence=0.9)["gross_errors"]["limit"]
    assert (1 - 2 * stats.norm.sf(limit)) ** 5 == pytest.approx(0.9)
    one = run(network({"a": "A = B + C"}, {"A": 10, "B": 3, "C": 3.3}))
    assert one["gross_errors"]["limit"] == pytest.approx(stats.norm.isf(0.025))
    assert [member["bias"] for member in one["suspects"][0]["members"]] == pytest.approx([3.7, -3.7, -3.7])


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_sensors_decides_nothing(network, run, method):
    found = []
    for order in itertools.permutations([("A", 90), ("B", 100), ("C", 110)]):
        result = run(network({"a": "A = B", "b": "B = C"}, dict(order)), gross_errors=method)
        named = {tag for suspect in result["suspects"] for tag in suspect["tags"]}
        found.append(
            {
                t: (t in named, s["state"], round(s["fault_probability"], 6))
                for t, s in result["sensors"].items()
            }
        )
    assert all(one == found[0] for one in found)
    assert found[0]["A"] == found[0]["C"]


@pytest.mark.parametrize("method", METHODS[1:])
def test_two_meters_that_disagree_are_treated_alike(network, run, method):
    meters = {tag: {"measures": "F", "value": value, "sigma": 1} for tag, value in (("A", 100), ("B", 120))}
    result = run(network({}, meters, variables={"F": {}}), gross_errors=method)
    assert result["suspects"][0]["tags"] == ["A", "B"]
    if method == "eliminate":
        assert result["variables"]["F"]["value"] is None
    else:  # either may be right, and the sigma reaches both
        assert (result["variables"]["F"]["value"], result["variables"]["F"]["sigma"]) == pytest.approx(
            (110, 10), rel=0.01
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_trusted_sensor_is_never_blamed(network, run, method):
    readings = {"A": {"value": 20, "sigma": 1, "trusted": True}, "B": 3, "C": 3}
    result = run(network({"a": "A = B + C"}, readings), gross_errors=method)
    assert result["suspects"][0]["tags"] == ["B", "C"]
    assert (result["sensors"]["A"]["state"], result["sensors"]["A"]["fault_probability"]) == ("used", 0)


def test_a_sensor_out_of_service_is_not_tested(network, run):
    result = run(network(LINE, READINGS | {"C": {"value": 112, "sigma": 1, "in_service": False}}))
    assert result["suspects"] == []
    assert result["sensors"]["C"]["fault_probability"] is None


def test_a_correlated_suspects_z_is_the_root_of_the_fall_in_the_objective(network, run):
    case = network(LINE, READINGS, correlations=[{"tags": ["B", "C"], "r": 0.6}])
    before, after = run(case), run(case, {"C": None})
    assert before["suspects"][0]["z"] ** 2 == pytest.approx(before["objective"] - after["objective"])


def test_a_nonlinear_bias_comes_from_a_full_solve(network, run):
    readings = {
        tag: {"value": value, "sigma": 0.01} for tag, value in {"x": 2, "y": 4, "z": 8, "w": 5}.items()
    }
    (suspect,) = run(network({"a": "y = x^2", "b": "z = x^3", "c": "w = x^4"}, readings))["suspects"]
    assert (suspect["tags"], suspect["bias"]) == (["w"], pytest.approx(5 - 16))


def test_a_bias_that_depends_on_another_groups_member_has_a_sigma_that_covers_both(network, run):
    readings = {"A": 150, "B": 100, "C": 110}  # A is 40 or 50 too high, as B or C is the faulty one
    first, second = run(network({"a": "A = B", "b": "B = C"}, readings))["suspects"]
    assert (first["tags"], second["tags"]) == (["A"], ["B", "C"])
    assert first["bias"] == pytest.approx(45) and first["bias_sigma"] > 5


def test_robust_recovers_from_two_faults_that_look_like_a_third(run):
    case = serth_heenan()
    readings = {f"F{k}": flow for k, flow in enumerate(FLOWS, 1)}
    wrong = 0
    for pair in [(5, 10), (6, 13), (10, 12), (3, 4), (8, 26), (14, 21)]:
        given = readings | {f"F{k}": FLOWS[k - 1] + 10 * SIGMAS[k - 1] for k in pair}
        serial, robust = (run(case, given, method) for method in ("eliminate", "robust"))
        errors = [
            max(
                abs((r["sensors"][tag]["reconciled"] or np.inf) - flow) / r["sensors"][tag]["sigma"]
                for tag, flow in readings.items()
            )
            for r in (serial, robust)
        ]
        assert errors[1] <= errors[0] + 0.1
        wrong += errors[0] > 3 > errors[1]
    assert wrong


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_failed_solve_leaves_the_first_result_and_says_so(network, run, monkeypatch, method):
    solve = Engine.solve

    def only_the_first(engine, snapshot, warm=None, **options):
        if warm is not None:
            raise SolveError("No solution.")
        return solve(engine, snapshot)

    monkeypatch.setattr(Engine, "solve", only_the_first)
    result = run(network(LINE, READINGS), gross_errors=method)
    assert result["suspects"][0]["tags"] == ["C"] and result["sensors"]["C"]["state"] == "used"
    assert not result["gross_errors"]["complete"] and "failed" in result["gross_errors"]["notes"][0]


@pytest.mark.parametrize(
    "settings",
    [{"prior_odds": 0}, {"threshold": float("inf")}, {"power": 1}, {"confirm": "no"}, {"prior": 1}],
)
def test_a_bad_setting_is_named(network, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        plantrec.reconcile(network(LINE, READINGS), gross_errors=settings)


def test_the_detectable_bias_is_caught_with_the_stated_power(network, run):
    variables = {"G": {}}
    case = network(
        LINE | {"e": "G = E + H"}, READINGS | {"C": 100, "H": 5}, variables=variables, results={"out": "2*G"}
    )
    result = run(case, gross_errors={"power": 0.8, "threshold": 2})
    checked, unchecked = result["sensors"]["A"], result["sensors"]["H"]
    assert stats.norm.sf(2 - checked["detectable_bias"] * 0.8**0.5) == pytest.approx(0.8)
    assert checked["undetected_effects"] == {"out": pytest.approx(2 * checked["detectable_bias"] / 5)}
    assert (unchecked["detectable_bias"], unchecked["undetected_effects"]) == (None, {"out": None})
    assert result["gross_errors"]["undetected"]["out"][0]["tag"] == "H"


def test_vdi_ratio_floors_the_adjustments_variance(network, run):
    result = run(network({"a": "A = B"}, {"A": {"value": 10, "sigma": 0.1}, "B": 13}))
    assert result["sensors"]["A"]["vdi_ratio"] == pytest.approx(3 * 0.01 / 1.01 / (0.01 / 10) ** 0.5)
    assert result["sensors"]["B"]["vdi_ratio"] == pytest.approx(3 / 1.01**0.5)
    assert result["global_test"]["quality"] == pytest.approx(9 / 1.01 / stats.chi2.ppf(0.95, 1))


def test_relaxing_a_group_spares_the_member_that_would_have_to_be_absurdly_wrong(network, run):
    readings = {"A": 115, "B": {"value": 99, "sigma": 0.01}, "C": {"value": 1, "sigma": 0.01}}
    sensors = run(network({"a": "A = B + C"}, readings), gross_errors="relax")["sensors"]
    assert {sensor["state"] for sensor in sensors.values()} == {"relaxed"}
    assert sensors["C"]["reconciled"] == pytest.approx(1, abs=0.05)
