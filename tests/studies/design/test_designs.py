"""Small plants whose best design is known in closed form."""

import math
import tomllib

import numpy as np
import pytest
from scipy import special

import plantrec
from benchmarks import plants
from plantrec.studies.design import estimate


def splitter(guesses=(100, 60, 40), **sections):
    variables = {f"F{k + 1}": {"guess": guess, "lower": 0} for k, guess in enumerate(guesses)}
    return plantrec.Case(variables=variables, equations={"split": "F1 = F2 + F3"}, **sections)


def separator(guesses, **sections):
    names = ("F1", "F2", "F3", "c1", "c2", "c3")
    return plantrec.Case(
        variables={name: {"guess": guess, "lower": 0} for name, guess in zip(names, guesses, strict=True)},
        equations={"total": "F1 = F2 + F3", "copper": "F1*c1 = F2*c2 + F3*c3"},
        **sections,
    )


def test_a_plant_that_is_not_built_is_linearised_at_its_guesses():
    case = splitter(
        candidates={
            "F1": {"sigma": "1%", "cost": 50},
            "F2": {"sigma": "1%", "cost": 2},
            "F3": {"sigma": "1%", "cost": 3},
        },
        targets={"F1": {"sigma": "0.8%"}},
    )
    found = plantrec.design(case)
    assert (found.add, found.cost, found.optimal, found.warnings) == (["F2", "F3"], 5, True, [])
    assert found.figures.sigma_after["F1"] == pytest.approx(math.hypot(0.6, 0.4), rel=1e-9)


def test_a_sigma_exactly_at_its_limit_meets_it_and_a_hair_above_does_not():
    candidates = {"F2": {"sigma": 3, "cost": 1}, "F3": {"sigma": 4, "cost": 1}, "F1": {"sigma": 1, "cost": 9}}
    for limit, add in ((5, ["F2", "F3"]), (5 - 1e-7, ["F1"])):
        assert plantrec.design(splitter(candidates=candidates, targets={"F1": {"sigma": limit}})).add == add


def test_readings_settle_what_they_can_and_guesses_the_rest():
    case = splitter(
        (1, 30, 10),
        sensors={"F1": {"value": 200, "sigma": 2}},
        candidates={"F2": {"sigma": "1%"}},
        targets={"F3": {}},
    )
    values = plantrec.design(case, figures="F*").figures.value
    # The shortfall of 160 is shared in proportion to the squares of the guesses.
    assert values[["F1", "F2", "F3"]].tolist() == pytest.approx([200, 30 + 144, 10 + 16])


def test_a_percentage_of_a_made_up_value_is_marked_and_the_value_is_hidden():
    case = splitter(
        (None,) * 3, sensors={"F1": {"value": 100, "sigma": 1}}, candidates={"F2": {"sigma": "1%"}},
        targets={"F3": {"sigma": 5}},
    )  # fmt: skip
    found = plantrec.design(case).to_dict()
    assert found["figures"]["F3"]["assumed"] and found["figures"]["F3"]["value"] is None
    assert "Give each a guess" in found["warnings"][0]


def test_absolute_sigmas_of_a_linear_plant_need_no_guesses():
    case = splitter(
        (None,) * 3, candidates={"FI-*": {"each": "F*", "sigma": 1}}, targets={"F3": {"sigma": 0.9}}
    )
    found = plantrec.design(case)
    assert (found.add, found.cost, found.warnings) == (["FI-1", "FI-2", "FI-3"], 3, [])
    assert found.figures.sigma_after["F3"] == pytest.approx((2 / 3) ** 0.5)


ASSAYS = {"F1": {"sigma": 1, "cost": 1}, "F2": {"sigma": 1, "cost": 50}} | {
    name: {"sigma": 0.1, "cost": 1} for name in ("c1", "c2", "c3")
}


@pytest.mark.parametrize("guesses", [(100, 20, 80, 2, 8, 0.5), (1,) * 6, (None,) * 6])
def test_assays_give_the_split_whether_or_not_the_guesses_fit(guesses):
    found = plantrec.design(separator(guesses, candidates=ASSAYS, targets={"F2": {}}))
    assert (found.add, found.optimal) == (["F1", "c1", "c2", "c3"], True)


def test_equal_assays_tell_nothing_of_the_split_even_through_rounding():
    case = separator((0.3, 0.1, 0.2, 0.7, 0.7, 0.7), candidates=ASSAYS, targets={"F2": {}})
    assert plantrec.design(case).add == ["F2"]


def test_a_coincidence_of_the_guesses_is_pointed_out():
    case = separator((100, 20, 80, 2, 2, 2), candidates=ASSAYS, targets={"c3": {}})
    found = plantrec.design(case, candidates={name: ASSAYS[name] for name in ("c1", "c2")})
    assert "coincidence" in found.warnings[0]


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_the_choice_does_not_depend_on_the_units(scale):
    case = plantrec.Case(
        variables={name: {} for name in "ABCDE"},
        equations={
            "in": f"A = {0.1 * scale}*B + {0.3 * scale}*C",
            "out": f"{0.7 / 3}*B + 0.7*C = D",
            "vent": "E = 3*B",
        },
        candidates={
            "A": {"sigma": scale, "cost": 1},
            "D": {"sigma": 1, "cost": 1},
            "E": {"sigma": 1, "cost": 7},
        },
        targets={"C": {}},
    )
    # A and D see the same sum, but for rounding.
    assert plantrec.design(case).cost == 8


def test_a_trickle_beside_a_river_is_known_but_not_well():
    case = splitter(
        (1e9 + 1e-3, 1e9, 1e-3),
        candidates={name: {"sigma": "1%", "cost": cost} for name, cost in (("F1", 1), ("F2", 1), ("F3", 5))},
    )
    assert plantrec.design(case, targets={"F3": {}}).add == ["F1", "F2"]
    assert plantrec.design(case, targets={"F3": {"sigma": "2%"}}).add == ["F3"]


def test_duplicates_and_upgrades_are_weighed_against_each_other():
    case = splitter(
        sensors={"FI": {"measures": "F1", "value": 100, "sigma": 2}},
        candidates={
            "twin": {"measures": "F1", "sigma": 2, "cost": 10, "copies": 3},
            "better": {"replaces": "FI", "sigma": 1.1, "cost": 15},
        },
    )
    for target, add in (
        ({"sigma": 1.5}, ["twin"]),
        ({"sigma": 1.1}, ["better"]),
        ({"sigma": 1.0}, ["twin", "better"]),  # the upgrade removes FI, so it does not reach 0.96 alone
        ({"survives": 2}, ["twin", "twin"]),
    ):
        assert [tag.split("#")[0] for tag in plantrec.design(case, targets={"F1": target}).add] == add


def test_an_installed_sensor_can_fail_too_even_an_exact_one():
    for sigma in (1, 0):
        case = splitter(
            sensors={
                "F1": {"value": 100, "sigma": sigma},
                "F2": {"value": 60, "sigma": 1},
                "spare": {"measures": "F2", "value": 60, "sigma": 1},
            },
            candidates={
                f"new{k}": {"measures": f"F{k}", "sigma": 1, "cost": cost}
                for k, cost in ((1, 5), (2, 1), (3, 9))
            },
            targets={"F3": {"survives": 1}},
        )
        assert plantrec.design(case).add == ["new1"]


def test_a_bias_target_uses_the_power_and_the_threshold_of_the_case():
    least = (3 + special.ndtri(0.8)) * math.sqrt(3)
    for bias, status in ((least * 1.001, "optimal"), (least * 0.999, "infeasible")):
        case = splitter(
            sensors={"FI": {"measures": "F1", "value": 100, "sigma": 1}},
            candidates={"F2": {"sigma": 1}, "F3": {"sigma": 1}},
            targets={"FI": {"bias": bias}},
            gross_errors={"threshold": 3, "power": 0.8},
        )
        found = plantrec.design(case)
        assert found.status == status and found.targets.best[0] == pytest.approx(least)


def test_targets_out_of_reach_are_named_and_the_others_still_designed():
    case = splitter(
        candidates={"F1": {"sigma": 1, "cost": 4}},
        targets={"F1": {"sigma": 0.5, "survives": 1}, "F2": {}, "F2+F3": {}},
    )
    found = plantrec.design(case).to_dict()
    assert (found["status"], found["add"], found["cost"], found["optimal"]) == ("infeasible", [], None, False)
    assert [(t["name"], t["kind"], t["best"]) for t in found["unreachable"]] == [
        ("F1", "sigma", pytest.approx(1)), ("F1", "survives", 0), ("F2", "observable", None),
    ]  # fmt: skip
    assert found["partial"] == {"add": ["F1"], "cost": 4, "optimal": True}


def test_candidates_and_targets_may_be_expressions_in_other_units():
    case = plantrec.Case(
        variables={
            name: {"unit": "t/h", "guess": guess} for name, guess in (("F1", 36), ("F2", 27), ("F3", 9))
        },
        equations={"split": "F1 = F2 + F3"},
        candidates={"both": {"measures": "F2 + F3", "unit": "kg/s", "sigma": 0.1}},
        targets={"F1": {"sigma": 400, "unit": "kg/h"}},
    )
    assert plantrec.design(case).figures.sigma_after["F1"] == pytest.approx(360)
    assert "F2 + F3" not in plantrec.check(case).to_dict()["variables"]


def test_a_free_candidate_that_nothing_needs_is_not_bought():
    candidates = {"F1": {"sigma": 1, "cost": 3}, "F2": {"sigma": 1, "cost": 0}}
    assert plantrec.design(splitter(candidates=candidates, targets={"F1": {}})).add == ["F1"]


def test_a_wrong_answer_of_the_search_is_caught_by_the_whole_model(monkeypatch):
    directions = estimate.Estimate.directions
    monkeypatch.setattr(estimate.Estimate, "directions", lambda *a: tuple(4 * x for x in directions(*a)))
    found = plantrec.design(splitter(candidates={"F1": {"sigma": 1}}, targets={"F1": {"sigma": 0.6}}))
    assert (found.status, found.optimal) == ("unconfirmed", False)


def test_dropping_keeps_what_it_is_told_to_and_lets_no_missed_target_slip():
    sensors = {f"F{k}": {"value": value, "sigma": 1, "cost": k} for k, value in ((1, 100), (2, 60), (3, 40))}
    case = splitter(sensors=sensors, targets={"F1": {"sigma": 1.5}})
    assert plantrec.design(case, drop=True).drop == ["F2", "F3"]
    assert plantrec.design(case, drop=True, keep="F3").drop == ["F2"]
    assert plantrec.design(case, drop=True, targets={"F1": {"sigma": 0.1}}).drop == []


@pytest.mark.parametrize("name", ["vdi2048", "separator", "flotation"])
def test_what_if_gives_the_sigmas_of_a_reconciliation_with_those_sensors(cases, name):
    sections = tomllib.loads((cases / name / "case.toml").read_text(encoding="utf-8"))
    sections = {key: value for key, value in sections.items() if key not in ("candidates", "targets")}
    solved = plantrec.reconcile(plantrec.Case(**sections)).to_dict()["sensors"]
    # With readings that fit, a change of sensors leaves the state where it is.
    sensors = sections["sensors"] = {
        tag: {"value": s["reconciled"], "sigma": s["sigma"], "measures": s["measures"]}
        | {key: value for key, value in sections["sensors"][tag].items() if key == "unit"}
        for tag, s in solved.items()
    }
    tags = list(sensors)
    for removed, improved, copied in np.random.default_rng(0).permuted([tags] * 4, axis=1)[:, :3].tolist():
        new = {key: value for key, value in sensors[copied].items() if key != "value"}
        sigma = sensors[improved]["sigma"] / 3
        found = plantrec.what_if(
            plantrec.Case(**sections), add={"new": new}, remove=removed, improve={improved: sigma}
        )
        changed = sensors | {"new": sensors[copied], improved: sensors[improved] | {"sigma": sigma}}
        expected = plantrec.reconcile(
            plantrec.Case(**sections | {"sensors": changed}), {removed: None}
        ).variables
        assert found.figures.sigma_after[expected.index].tolist() == pytest.approx(
            expected.sigma.tolist(), rel=1e-6, nan_ok=True
        )


def test_what_if_handles_exact_sensors():
    case = splitter(
        sensors={
            "F1": {"value": 100, "sigma": 0},
            "F2": {"value": 60, "sigma": 3},
            "F3": {"value": 40, "sigma": 4},
        }
    )
    sigmas = plantrec.what_if(case, remove="F1").figures
    assert sigmas.sigma_before[["F1", "F2"]].tolist() == pytest.approx([0, 2.4], abs=1e-12)
    assert sigmas.sigma_after[["F1", "F2"]].tolist() == pytest.approx([5, 3])
    assert plantrec.what_if(case, improve={"F2": 0}).figures.sigma_after.tolist() == [0, 0, 0]


def test_a_few_candidates_in_a_large_plant_meet_the_target_in_a_real_reconciliation():
    plant = plants.chain(2700, flows_measured=0.6, assays_measured=0.8)
    sections = plant.sections()
    for tag, sensor in sections["sensors"].items():
        sensor["value"] = float(plant.truth[plant.names.index(tag)])
    near = [f"F{s}" for s in range(300, 310)]
    candidates = {f"new-{name}": {"measures": name, "sigma": "0.3%"} for name in near}
    found = plantrec.design(
        plantrec.Case(**sections),
        candidates=candidates,
        targets={name: {"sigma": "0.4%", "survives": 1} for name in near[3:6]},
    )
    assert found.optimal and 0 < len(found.add) <= 3
    for tag in found.add:
        sections["sensors"][tag] = candidates[tag] | {"value": float(plant.truth[int(tag[5:])])}
    sigmas = plantrec.reconcile(plantrec.Case(**sections)).variables.sigma[near[3:6]]
    assert sigmas.tolist() == pytest.approx(found.figures.sigma_after.tolist(), rel=1e-6)


def test_a_table_of_readings_sets_the_state_and_is_not_asked_for_the_candidates(tmp_path):
    (tmp_path / "today.csv").write_text("tag,value\nF1,200\nF2,150\n", encoding="utf-8")
    case = splitter(sensors={"F1": {"sigma": 9}, "F2": {"sigma": 9}}, candidates={"F3": {"sigma": "2%"}})
    found = plantrec.design(case, tmp_path / "today.csv", targets={"F3": {"sigma": 1}})
    assert found.sensors.sigma["F3"] == pytest.approx(1) and found.warnings == []


def test_a_gauge_that_would_end_an_assumed_pressure_drop_is_not_trusted():
    sections = {
        "flowsheet": {"thermo": "water"},
        "units": {"H": {"type": "heater", "in": "A", "out": "B"}},
        "sensors": {
            "A.P": {"value": 5e5, "sigma": 1e4},
            "A.T": {"value": 300, "sigma": 1},
            "B.T": {"value": 330, "sigma": 1},
            "A.mass_flow": {"value": 1, "sigma": 0.1},
        },
        "candidates": {"B.P": {"sigma": 1e3}},
        "targets": {"A.P": {"sigma": 2e3}},
    }
    found = plantrec.design(plantrec.Case(**sections))
    assert found.status == "unconfirmed" and "pressure_drop" in found.warnings[0]
    sections["units"]["H"]["pressure_drop"] = 0
    assert plantrec.design(plantrec.Case(**sections)).optimal


def test_dropping_without_targets_keeps_an_exact_figure_exact():
    sensors = {
        name: {"value": v, "sigma": s} for name, v, s in (("F1", 100, 0), ("F2", 60, 1), ("F3", 40, 1))
    }
    assert plantrec.design(splitter(sensors=sensors), figures="F1", drop=True).drop == ["F2", "F3"]


def test_a_percentage_under_a_pattern_asks_only_that_a_zero_flow_be_known():
    sensors = {"F1": {"value": 100, "sigma": 0.5}, "F3": {"value": 0, "sigma": 0}}
    found = plantrec.design(splitter(sensors=sensors), targets={"F*": {"sigma": "1%"}})
    assert found.optimal and found.targets.kind.tolist() == ["sigma", "sigma", "observable"]
