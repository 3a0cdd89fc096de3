"""Ragot, Maquin and Darouach (1991), section 6, and Heyen, Marechal and Kalitventzeff (1996)."""

import tomllib

import pytest

import plantrec

MEASURED = ["X_1", "X_5", "X_9", "Y1_1", "Y1_5", "Y1_8", "Y2_2", "Y3_1", "Y3_4"]
ADDED = ["X_4", "Y1_3", "Y1_6", "Y2_3", "Y2_6", "Y3_3", "Y3_6"]
UNUSED = ["X_6", "X_7", "Y2_9", "Y3_8"]
DEDUCED = ["X_2", "X_3", "X_6", "X_7", "X_8", "Y1_4", "Y2_9", "Y3_5", "Y3_8"]


def ragot(cases, candidates, guesses=True):
    """The flotation circuit with the paper's nine sensors. Also each tag's variable."""
    sections = tomllib.loads((cases / "flotation" / "case.toml").read_text(encoding="utf-8"))
    every = sections["sensors"]
    state = plantrec.reconcile(plantrec.Case(**sections)).variables.value
    names = {tag: sensor["measures"] for tag, sensor in every.items()}
    kept = {key: sections[key] for key in ("flowsheet", "units")}
    case = plantrec.Case(
        **kept,
        variables={name: {"guess": float(state[name])} for name in names.values() if guesses},
        sensors={tag: every[tag] for tag in MEASURED},
        candidates={tag: {k: v for k, v in every[tag].items() if k != "value"} for tag in candidates},
        targets={names[tag]: {"observable": True} for tag in DEDUCED},
    )
    return case, names


@pytest.mark.parametrize("guesses", [True, False])
def test_ragots_seven_sensors_give_exactly_the_deduced_set(cases, guesses):
    case, names = ragot(cases, ADDED, guesses)
    sigmas = plantrec.what_if(case, add=ADDED).figures.sigma_after
    known = {tag for tag, name in names.items() if sigmas.notna()[name]}
    assert known - {*MEASURED, *ADDED} == set(DEDUCED)


@pytest.mark.parametrize("guesses", [True, False])
def test_six_sensors_make_ragots_deduced_set_known(cases, guesses):
    found = plantrec.design(ragot(cases, ADDED + UNUSED, guesses)[0])
    assert (found.cost, found.optimal) == (6, True)
    assert "Y2_9" in found.add


def test_ragots_seven_are_all_needed_if_nothing_deduced_may_be_metered(cases):
    found = plantrec.design(ragot(cases, ADDED)[0])
    assert (found.add, found.optimal) == (ADDED, True)


@pytest.fixture(scope="module")
def ammonia(cases):
    return plantrec.load(cases / "ammonia")


@pytest.fixture(scope="module")
def advice(ammonia):
    return plantrec.design(ammonia, targets={}, candidates={})


def test_the_condensate_analyses_add_little(ammonia, advice):
    loss = advice.to_dict()["worth"]["analyses"][0]
    assert (loss["stream"], len(loss["tags"])) == ("FL", 5)
    assert "The 5 analyses of FL add little" in advice.to_text()
    # Heyen's own check: reconcile again without them.
    before = plantrec.reconcile(ammonia).variables.sigma
    after = plantrec.reconcile(ammonia, dict.fromkeys(loss["tags"])).variables.sigma
    rises = (after / before - 1)[["extent", *(name for name in before.index if name.endswith(".mass_flow"))]]
    assert rises.max() < 0.02
    assert loss["flow_rise"] == pytest.approx(rises.drop("extent").max(), abs=0.005)


def test_the_compressor_power_rests_on_its_own_meter(advice):
    (power,) = (found for found in advice.to_dict()["worth"]["reliances"] if found["tag"] == "W3_POWER")
    assert power["own"] and power["share"] == pytest.approx(0.9682, abs=0.01)
    assert "W3.power rests on its own meter" in advice.to_text()


def test_the_condensate_analyses_can_be_dropped_and_the_power_meter_cannot(ammonia):
    keep = ["*_T", "*_MASSF", "FV_*", "RCTIN_*"]
    found = plantrec.design(ammonia, targets={}, figures=["*.mass_flow", "W3.power"], drop=True, keep=keep)
    assert found.drop == [f"FL_MF{name}" for name in ("H2", "N2", "AR", "CH4", "NH3")]
    assert (found.figures.sigma_after <= 1.05 * found.figures.sigma_before * (1 + 1e-9)).all()
