import json
import sqlite3
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import plantrec
from plantrec.studies.series import run

SPLITTER = """
[variables]
A = { unit = "t/h", lower = 0, upper = 500 }
[equations]
split = "A = B + C"
[sensors]
A = { sigma = 2 }
B = { sigma = 1 }
C = { sigma = 1 }
"""


@pytest.fixture
def series(cli, tmp_path):
    def call(rows, *options, case=SPLITTER):
        (tmp_path / "case.toml").write_text(case, encoding="utf-8")
        (tmp_path / "history.csv").write_text(rows, encoding="utf-8")
        return cli(
            "series", tmp_path, "--data", tmp_path / "history.csv", "--out", tmp_path / "out", *options
        )

    return call


def read(tmp_path, name):
    return pd.read_csv(tmp_path / "out" / f"{name}.csv", index_col=0)


def minutes(*rows):
    return "time,A,B,C\n" + "".join(f"2025-01-01 00:{k:02},{row}\n" for k, row in enumerate(rows))


def test_each_period_is_reconciled_with_the_tags_that_it_has(series, tmp_path):
    assert series(minutes("106,60,40", "100,,40", "100,,", ",,")).code == 0
    values, sigmas, status = (read(tmp_path, name) for name in ("reconciled", "sigma", "status"))
    nan = np.nan
    np.testing.assert_allclose(values, [[102, 61, 41], [100, 60, 40], [100, nan, nan], [nan] * 3])
    np.testing.assert_allclose(sigmas.iloc[:2] ** 2, [[4 / 3, 5 / 6, 5 / 6], [4, 5, 1]])
    assert (values.index.name, list(values)) == ("time", ["A", "B", "C"])
    assert status.status.tolist() == ["solved"] * 3 + ["empty"]
    assert (status.objective.iloc[0], status.suspect.iloc[0]) == (pytest.approx(6), "A, B or C")
    assert status.missing.tolist() == [0, 1, 2, 3]


def test_a_period_without_a_solution_is_marked_and_the_run_goes_on(series, tmp_path):
    case, rows = SPLITTER.replace("sigma = 2", "sigma = 0"), minutes("100,60,40", "900,60,40", "100,60,40")
    assert series(rows, case=case).code == 0
    status = read(tmp_path, "status")
    assert status.status.tolist() == ["solved", "failed", "solved"]
    assert "outside its bounds" in status.message.iloc[1]
    assert read(tmp_path, "reconciled").iloc[1].isna().all()
    assert series(rows, "--strict", case=case).code == 1
    assert series(minutes("900,60,40"), case=case).code == 1


def test_strict_fails_a_history_that_chance_does_not_explain(series):
    assert series(minutes(*["100,60,40"] * 9, "110,60,40"), "--strict").code == 0
    done = series(minutes(*["110,60,40"] * 10), "--strict", "--json")
    assert (done.code, done.json["global_test"]["failed"]) == (3, 10)


def test_one_wild_period_among_many_good_ones_is_pointed_out(series):
    done = series(minutes(*["100,60,40"] * 30, "200,60,40", *["100,60,40"] * 20), "--strict")
    assert done.code == 0
    assert "worst at 2025-01-01T00:30:00" in " ".join(done.out.split())


def test_a_long_unsorted_table_across_the_change_of_the_clocks(series, tmp_path):
    stamps = ["2025-10-26T01:00Z", "2025-10-26T00:00Z", "2025-10-25T23:00Z"]
    rows = "".join(f"{t},{tag},{k + v}\n" for k, t in enumerate(stamps) for tag, v in (("A", 100), ("B", 60)))
    assert series("time,tag,value\n" + rows, "--timezone", "Europe/Berlin").code == 0
    assert read(tmp_path, "reconciled").A.to_dict() == pytest.approx(
        {"2025-10-26T01:00:00+02:00": 102, "2025-10-26T02:00:00+02:00": 101, "2025-10-26T02:00:00+01:00": 100}
    )


def test_what_a_filter_drops_is_recorded_and_moving_periods_are_left_out(series, tmp_path):
    case = SPLITTER + "[filters]\nsteady_window = 2\n[filters.tags]\nB = { max = 99 }\nA = { steady = 5 }"
    assert series(minutes("100,60,40", "100,999,40", "150,90,60"), case=case).code == 0
    assert read(tmp_path, "dropped").to_numpy().tolist() == [["B", 999, "above the range (max 99)"]]
    assert read(tmp_path, "status").status.tolist() == ["solved", "solved", "unsteady"]


def test_users_text_stays_text(series, tmp_path):
    case = SPLITTER.replace("C = { sigma", '"=<b>C°" = { measures = "C", sigma')
    assert series('batch,A,B,=<b>C°\n=cmd(),130,60,40\n"a,b",130,60,40\n', case=case).code == 0
    assert read(tmp_path, "reconciled").index.tolist() == ["'=cmd()", "a,b"]
    assert list(read(tmp_path, "z"))[-1] == "'=<b>C°"
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;C°" in page
    assert "<b>C" not in page


def test_bad_input_is_refused_before_anything_is_written(series, tmp_path):
    rows = minutes("100,60,40")
    for done, words in (
        (series("time,X\n2025-01-01,1\n"), "none of the case's tags"),
        (series(rows, "--workers", "0"), "whole number"),
        (series(rows, case=SPLITTER + '[series]\ntotals = { AA = "per h" }'), 'no variable "AA"'),
        (series(rows, case=SPLITTER + '[series]\nperiod = "soon"'), "not a length of time"),
        (series(rows, case=SPLITTER + '[conditions]\nfill = { rises = "L" }'), 'tag "L"'),
        (series("A,B,C\n1,1,1\n2,1,1\n", case=SPLITTER.replace('"A =', '"change(A)/dt =')), "no times"),
    ):
        assert (done.code, words in done.err) == (2, True), done.err
    assert not (tmp_path / "out").exists()


def test_a_table_of_the_users_own_is_not_replaced(series, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "totals.csv").write_text("mine")
    assert series(minutes("100,60,40")).code == 2
    assert (tmp_path / "out" / "totals.csv").read_text() == "mine"


def test_an_interrupted_save_leaves_the_earlier_results_whole(series, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    series(minutes("100,60,40"))
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    monkeypatch.setattr("plantrec.api.series.SeriesResult.to_html", interrupt)
    assert series(minutes("200,120,80")).code == 130
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_every_period_can_be_kept_in_a_store(series, tmp_path):
    assert series(minutes("100,60,40", ",,"), "--store", tmp_path / "plant.db").code == 0
    connection = sqlite3.connect(tmp_path / "plant.db")
    assert connection.execute("select status from runs order by time").fetchall() == [("solved",), ("empty",)]
    connection.close()


@pytest.fixture
def separator(cases, tmp_path, monkeypatch):
    """Runs a nonlinear history with gaps and faults, in several blocks, and gives the files that it wrote."""
    monkeypatch.setattr(run, "ENGINE_ROWS", 8)
    case, random = plantrec.load(cases / "separator"), np.random.default_rng(0)
    state = plantrec.reconcile(case).sensors
    errors = random.normal(size=(30, len(state))) + 8 * (random.random((30, len(state))) < 0.03)
    readings = state.reconciled.to_numpy() + errors * state.sigma.to_numpy()
    readings[random.random(readings.shape) < 0.05] = np.nan
    frame = pd.DataFrame(readings, pd.date_range("2025-01-01", periods=30, freq="h"), state.index)

    def files(**options):
        plantrec.series(case, frame, "eliminate", out=tmp_path / "out", **options)
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    return files


def test_workers_change_no_digit(separator):
    shares = []
    assert separator(workers=2) == separator(progress=shares.append)
    assert shares == pytest.approx([8 / 30, 16 / 30, 24 / 30, 1, 1])


def test_a_dask_cluster_changes_no_digit(separator, tmp_path):
    pytest.importorskip("distributed")
    where = tmp_path / "scheduler.json"
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        where,
    ]
    commands = [
        ["scheduler", "--port", "0"],
        *[["worker", "--no-nanny", "--nthreads", "2", "--local-directory", tmp_path]] * 2,
    ]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *command, *shared], stderr=subprocess.DEVNULL)
        for command in commands
    ]
    try:
        alone, deadline = separator(), time.monotonic() + 60
        while (
            not (where.exists() and where.read_text().rstrip().endswith("}")) and time.monotonic() < deadline
        ):
            time.sleep(0.1)
        assert separator(scheduler=json.loads(where.read_text())["address"]) == alone
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_raw_grid_gives_96_solved_hours_and_its_worst_tags(cli, real_data, tmp_path):
    folder = real_data / "grid-96h"
    done = cli("series", folder, "--data", folder / "readings.csv", "--out", tmp_path / "out")
    assert (read(tmp_path, "status").status == "solved").sum() == 96
    # Both ends report this tie line, and what one sends the other should receive.
    readings, worst = pd.read_csv(folder / "readings.csv"), read(tmp_path, "ranking").iloc[0]
    mismatch = (readings["E_BPAT-GRID_ID"] + readings["E_GRID-BPAT_ID"]).mean()
    assert (worst.name, worst.bias) == ("E_BPAT-GRID_ID", pytest.approx(mismatch, rel=0.1))
    assert "E_BPAT-GRID_ID reads about" in done.out
