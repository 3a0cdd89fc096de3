import json

import pytest

import plantrec

PLANT = """
title = "Splitter <b>"
[variables]
F3 = {}
[equations]
split = "F1 = F2 + F3"
[sensors]
F1 = { value = 100, sigma = 4, cost = 300 }
FI-2 = { measures = "F2", value = 60, sigma = 3, cost = 200 }
"""
WISHES = """
[candidates]
"=FT-*" = { each = "F*", exclude = "F1", sigma = "5%", cost = 1500 }
[targets]
F3 = { sigma = 2.5 }
"""


@pytest.fixture
def write(tmp_path):
    def case(tail=WISHES):
        (tmp_path / "case.toml").write_text(PLANT + tail, encoding="utf-8")
        return tmp_path

    return case


def test_the_json_has_the_set_its_cost_and_the_proof(cli, write):
    run = cli("design", write(), "--json")
    assert run.code == 0
    assert (run.json["add"], run.json["cost"], run.json["optimal"]) == (["=FT-3"], 1500, True)
    assert run.json["figures"]["F3"]["sigma_after"] == pytest.approx((1 / 25 + 1 / 4) ** -0.5)
    assert run.json == plantrec.design(plantrec.load(write())).to_dict()


def test_the_text_leads_with_what_to_buy(cli, write):
    assert cli("design", write()).out.startswith(
        "Buy =FT-3 for 1,500 to meet every target. No cheaper set does."
    )


def test_a_target_out_of_reach_exits_with_1_and_gives_the_best(cli, write):
    run = cli("design", write(WISHES.replace("2.5", "0.1")))
    assert run.code == 1
    assert "With all the candidates, F3 reaches a sigma of 1.83" in run.out


def test_a_budget_without_targets_buys_the_most_accurate_set(cli, write):
    run = cli("design", write(WISHES.split("[targets]")[0]), "--budget", 2000, "--figure", "F3", "--json")
    assert (run.json["add"], run.json["optimal"]) == (["=FT-3"], True)


def test_drop_gives_the_saving(cli, write):
    run = cli("design", write("[targets]\nF2 = {}"), "--drop", "--json")
    assert (run.json["drop"], run.json["saving"], run.json["optimal"]) == (["F1"], 300, True)


def test_saved_reports_plot_the_curve_and_keep_text_as_text(cli, write, tmp_path):
    assert cli("design", write(), "--out", tmp_path / "out").code == 0
    page = (tmp_path / "out" / "design.html").read_text(encoding="utf-8")
    assert "Sigma of F3" in page and "<svg" in page and "Splitter &lt;b&gt;" in page
    assert "'=FT-3" in (tmp_path / "out" / "design-sensors.csv").read_text(encoding="utf-8")
    saved = json.loads((tmp_path / "out" / "design.json").read_text(encoding="utf-8"))
    assert saved["format"] == 1 and len(saved["provenance"]["inputs_sha256"]) == 64


def test_what_if_shows_the_sigmas_before_and_after(cli, write, tmp_path):
    run = cli("what-if", write(), "--add", "F3=2", "--improve", "FI-2=2%", "--remove", "F1", "--json")
    assert run.json["figures"]["F1"]["sigma_before"] == pytest.approx(4)
    assert run.json["figures"]["F1"]["sigma_after"] == pytest.approx((1.2**2 + 2**2) ** 0.5)
    run = cli("what-if", write(), "--remove", "FI-*", "--out", tmp_path / "out")
    assert run.out.startswith("F3 and F2 can no longer be estimated.")
    assert (tmp_path / "out" / "what-if.html").exists()


def test_results_hand_out_tables_and_a_card(write):
    case = plantrec.load(write())
    found = plantrec.design(case)
    assert found.sensors.cost["=FT-3"] == 1500 and found.next_best.index[0] == "=FT-3"
    assert found.curve.cost.tolist() == [0, 1500, 3000] and len(found.worth) == 2
    assert plantrec.design(case, drop=True).next_best.empty
    assert "Now met" in plantrec.what_if(case, add="=FT-3")._repr_html_()


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ('[candidates]\nX = { measures = "F33", sigma = 1 }', 'no "F33". Did you mean "F3"?'),
        ("[candidates]\nFI-9 = { sigma = 1 }", 'candidate "FI-9": the model has no "FI-9"'),
        ('[candidates]\nX = { measures = "F3 + G", sigma = 1 }', 'candidate "X": unknown name "G"'),
        ("[candidates]\nF1 = { sigma = 1 }", 'the tag "F1" is taken'),
        ("[candidates]\nF3 = { cost = 1 }", 'candidate "F3": it has no accuracy'),
        ("[candidates]\nF3 = { sigma = 1, cost = -1 }", "candidates.F3.cost"),
        ('[candidates]\nX = { each = "G*", sigma = 1 }', 'no variable matches "G*"'),
        ('[candidates]\nX = { replaces = "FI2", sigma = 1 }', 'Did you mean "FI-2"?'),
        ("[targets]\nF33 = {}", 'target "F33": unknown name "F33"'),
        ("[targets]\nF3 = { sigma = 0 }", "no usable limit"),
        ('[targets]\nF3 = { bias = "big" }', "bias is 'big'"),
        ("[targets]\nF3 = { survive = 1 }", 'Did you mean "survives"?'),
    ],
)
def test_a_mistake_in_the_tables_is_named(cli, write, tail, message):
    run = cli("design", write(tail))
    assert run.code == 2 and message in run.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["design", "--budget", "-1"], "The budget is -1"),
        (["design", "--keep", "F1"], "Add --drop"),
        (["design", "--time-limit", "0"], "The time limit"),
        (["what-if"], "no change to try"),
        (["what-if", "--remove", "FI-3"], 'Did you mean "FI-2"?'),
        (["what-if", "--remove", "F1", "--improve", "F1=1"], "F1 is removed, improved or replaced twice"),
        (["what-if", "--improve", "F1=fine"], "The new sigma of F1"),
    ],
)
def test_a_mistake_in_the_options_is_named(cli, write, arguments, message):
    run = cli(arguments[0], write(), *arguments[1:])
    assert run.code == 2 and message in run.err


def test_a_pyomo_model_that_prints_leaves_the_json_clean(cli, tmp_path):
    model = """
import pyomo.environ as pyo
def build():
    print("building")
    m = pyo.ConcreteModel()
    m.F = pyo.Var([1, 2, 3], initialize={1: 100, 2: 60, 3: 40})
    m.split = pyo.Constraint(expr=m.F[1] == m.F[2] + m.F[3])
    return m
"""
    case = """
model = "plant.py"
candidates."FT-*" = { each = "F[*]", exclude = "F[1]", sigma = "5%" }
targets."F[1]" = {}
"""
    (tmp_path / "plant.py").write_text(model, encoding="utf-8")
    (tmp_path / "case.toml").write_text(case, encoding="utf-8")
    found = cli("design", tmp_path, "--json").json
    assert found["add"] == ["FT-2", "FT-3"]
    assert found["figures"]["F[1]"]["sigma_after"] == pytest.approx(13**0.5)
