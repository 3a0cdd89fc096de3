import csv
import json
import subprocess
import sys
import tomllib

import pytest
from pytest import approx

import plantrec
from plantrec.api.new import shipped_cases


@pytest.mark.parametrize("name", shipped_cases())
def test_every_shipped_case_is_copied_checked_and_reported_in_80_columns(cli, tmp_path, name):
    assert cli("new", tmp_path / "x", "--from", name).code == 0
    before = sorted(tmp_path.rglob("*"))
    for command in ("check", "run"):
        run = cli(command, tmp_path / "x", "--all")
        assert run.code == 0, run.err
        assert [line for line in run.out.splitlines() if len(line) > 80] == []
    assert sorted(tmp_path.rglob("*")) == before


def test_new_overwrites_nothing(cli, tmp_path):
    (tmp_path / "case.toml").write_text("mine")
    assert cli("new", tmp_path).code == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("case.toml", "mine")]


def test_json_has_the_documented_keys_and_equals_the_python_result(cli, cases):
    found = cli("run", cases / "lvd", "--json").json
    assert found == plantrec.reconcile(plantrec.load(cases / "lvd")).to_dict()
    assert (found["format"], found["status"]) == (1, "solved")
    assert found["global_test"] == approx(
        {
            "passed": False,
            "critical": 9.488,
            "p_value": 1.45e-5,
            "confidence": 0.95,
            "quality": 27.676 / 9.488,
        },
        rel=1e-3,
    )
    assert found["variables"]["V1"]["contributions"][0] == approx(
        {"tag": "V1", "share": 0.465, "d_value": 0.465, "d_sigma": 0.930}, abs=1e-3
    )
    assert found["sensors"]["V1"].keys() >= {
        "measures",
        "measured",
        "sigma",
        "reconciled",
        "reconciled_sigma",
        "z",
        "state",
        "fault_probability",
    }


def test_verdict_comes_first_and_strict_sets_the_exit_code(cli, cases):
    run = cli("run", cases / "lvd", "--strict")
    assert run.out.startswith(
        "The readings do not fit the model (27.7 against a limit of 9.5; 4 redundancies)."
    )
    assert (run.code, cli("run", cases / "lvd").code, cli("run", cases / "vdi2048", "--strict").code) == (
        3,
        0,
        0,
    )


def test_out_writes_json_and_tables_that_agree(cli, cases, tmp_path):
    cli("run", cases / "separator", "--out", tmp_path)
    names = {path.name for path in tmp_path.iterdir()}
    assert names >= {
        "result.json",
        "variables.csv",
        "sensors.csv",
        "contributions.csv",
        "results.csv",
        "report.html",
        "report.xlsx",
    }
    with (tmp_path / "variables.csv").open() as file:
        table = {row["variable"]: float(row["value"]) for row in csv.DictReader(file)}
    assert table == {
        name: v["value"]
        for name, v in json.loads((tmp_path / "result.json").read_text())["variables"].items()
    }


def test_out_never_replaces_an_input(cli, tmp_path):
    (tmp_path / "sensors.csv").write_text("tag,value,sigma\nA,1,1\n")
    (tmp_path / "case.toml").write_text('sensors = "sensors.csv"\n')
    run = cli("run", tmp_path, "--out", tmp_path)
    assert run.code == 2 and "sensors.csv" in run.err
    assert (tmp_path / "sensors.csv").read_text() == "tag,value,sigma\nA,1,1\n"


def test_data_replace_all_the_readings(cli, cases, tmp_path):
    (tmp_path / "now.csv").write_text("tag,value\nFI-101,50\nFI-103,10\n")
    found = cli("run", cases / "separator", "--data", tmp_path / "now.csv", "--json").json
    assert found["variables"]["F3"]["value"] == approx(40)
    assert found["sensors"]["FI-103"]["sigma"] == approx(0.5 / 1.96)
    assert found["sensors"]["c1"]["state"] == "missing"


def test_a_mapping_of_readings_is_laid_over_the_cases_own_and_says_so(cases):
    result = plantrec.reconcile(plantrec.load(cases / "separator"), readings={"FI-101": 99, "FI-102": None})
    assert result.sensors["state"].tolist() == ["used", "missing"] + ["used"] * 5
    assert "FI-103" in result.warnings[0]


def test_explain_gives_both_of_heyens_reports(cli, cases):
    text = cli("explain", cases / "lvd", "V1").out
    assert "V1 rests on" in text and "What rests on V1" in text and "46.5 %" in text
    assert "cannot be estimated" in cli("explain", cases / "lvd", "V20").out
    assert 'Did you mean "recovery"' in cli("explain", cases / "separator", "recovry").err


def test_check_needs_no_readings(cli, tmp_path):
    (tmp_path / "case.toml").write_text(
        '[variables]\nb = {}\nC = {}\nD = {}\n[equations]\ntotal = "F = A + B"\nsalt = "F*f = A*a + B*b"\n'
        'split = "A = C + D"\n'
        "[sensors]\n" + "".join(f'{tag} = {{ sigma = "2%" }}\n' for tag in "FABfa")
    )
    found = cli("check", tmp_path, "--json").json
    expected = (
        dict.fromkeys("FAB", "redundant")
        | dict.fromkeys("fa", "nonredundant")
        | dict.fromkeys("CD", "unobservable")
    )
    assert {name: v["class"] for name, v in found["variables"].items()} == expected | {"b": "observable"}
    assert found["redundancy"] == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ["--set", "x"],
        ["--solver", "nowhere"],
        ["--gross-errors", "drop"],
        ["--confidence", "95"],
        ["--data", "absent.csv"],
        ["--time-limit", "0"],
        ["--monte-carlo", "-5"],
        ["--decimal", "x"],
    ],
)
def test_bad_options_exit_with_2_and_one_message(cli, cases, arguments):
    run = cli("run", cases / "separator", *arguments)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(("name", "redundancy"), [("flotation", 16), ("ammonia", 17), ("steam-plant", 20)])
def test_check_of_a_flowsheet_needs_no_readings(cases, name, redundancy):
    sections = tomllib.loads((cases / name / "case.toml").read_text(encoding="utf-8"))
    for sensor in sections["sensors"].values():
        del sensor["value"]
    assert plantrec.check(plantrec.Case(**sections)).to_dict()["redundancy"] == redundancy


def test_help_imports_no_numerics():
    script = (
        "import sys, plantrec.cli\n"
        "try: plantrec.cli.main(['--help'])\n"
        "except SystemExit: print(sorted({'pyomo', 'pandas', 'casadi', 'numpy', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith(
        "[]\n"
    )


def test_json_of_a_real_process_is_all_that_it_prints(cases):
    done = subprocess.run(
        [sys.executable, "-m", "plantrec", "run", cases / "separator", "--json"], capture_output=True
    )
    assert (json.loads(done.stdout)["status"], done.stderr) == ("solved", b"")
