import json

import pytest

import plantrec


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"suspects": ["b"]}, 'no sensor named "b". Did you mean "B"'),
        ({"suspects": ["B", "B"]}, "listed twice"),
        ({"suspects": []}, "nothing to fit"),
        ({"parameters": ["k"]}, 'no parameter or fixed variable named "k"'),
        ({"parameters": ["spare"]}, 'no equation holds "spare"'),
        ({"balances": ["totl"]}, 'Did you mean "total"'),
        ({"method": "best"}, "'gls' or 'ols'"),
        ({"confidence": 95}, "less than 1"),
    ],
)
def test_bad_options_are_named(bench, options, message):
    with pytest.raises(plantrec.InputError, match=message):
        plantrec.calibrate(bench.splitter(parameters={"spare": 1}), bench.read(bench.flows(50)), **options)


def test_a_history_that_nothing_checks_is_refused(bench):
    data = bench.read(bench.flows(50))
    with pytest.raises(plantrec.InputError, match="no readings of C"):
        plantrec.calibrate(bench.splitter(), data.drop(columns="C"))
    with pytest.raises(plantrec.InputError, match="too few rows"):
        plantrec.calibrate(bench.splitter(), data[:1])


def test_the_command_writes_its_reports_and_keeps_names_as_text(bench, cli, tmp_path):
    (tmp_path / "case.toml").write_text(
        'title = "<b>Split</b>"\n[equations]\ntotal = "A = B + C"\n[sensors]\nA = { sigma = 2 }\n'
        '"=B<i>" = { measures = "B", sigma = 1.5 }\nC = { sigma = 1 }\n'
    )
    data, out = tmp_path / "history.csv", tmp_path / "out"
    bench.read(bench.flows(500), B=(1.3, 0)).rename(columns={"B": "=B<i>"}).to_csv(data, index=False)
    run = cli("calibrate", tmp_path, "--data", data, "--suspects", "=B<i>", "--out", out, "--json")
    assert run.json["sensors"]["=B<i>"]["slope"] == pytest.approx(1.3, abs=0.08)
    assert run.json == json.loads((out / "calibration.json").read_text())
    page = (out / "calibration.html").read_text(encoding="utf-8")
    assert "=B&lt;i&gt; is out of calibration" in page and "<b>Split" not in page and "Misclosures" in page
    assert "'=B<i>,faulty" in (out / "calibration-sensors.csv").read_text()
    assert "is out of calibration" in plantrec.calibrate(plantrec.load(tmp_path), data)._repr_html_()
