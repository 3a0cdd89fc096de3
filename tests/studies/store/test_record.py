"""What the store holds, and what comes back out of it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plantrec
from plantrec.studies.store import schema
from tests.fixtures import splitter
from tests.fixtures.servers import PASSWORD, free_port
from tests.fixtures.splitter import append, count, query, readings

FIXTURE = Path(splitter.__file__).with_name("schema-1.db")


@pytest.fixture
def run(cli, case, tmp_path):
    """Adds rows to the file, and catches up."""

    def catch_up(table=None, *more, store=tmp_path / "store.db"):
        if table is not None:
            append(tmp_path / "data.csv", table)
        return cli("monitor", case, "--data", tmp_path / "data.csv", "--store", store, "--once", *more)

    return catch_up


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store.db"


def feed_in_closed_form(table):
    return (table.A + table.A2 + (table.B + table.C) / 2) / 2.5


def test_raw_and_reconciled_values_tests_and_the_case_are_kept(run, case, store):
    table = readings(5).astype({"C": object})
    table.loc[4, "C"] = "I/O Timeout"
    assert run(table, store=f"sqlite:///{store}").code == 0
    assert [row[0] for row in query(store, "SELECT time FROM runs ORDER BY time")] == list(table.time)
    report = plantrec.report(store)
    np.testing.assert_allclose(report.reconciled.A[:4], feed_in_closed_form(table[:4]).astype(float))
    np.testing.assert_allclose(report.sigma.A, [2.5**-0.5] * 4 + [2**-0.5])
    assert list(report.measured.A2) == list(table.A2)
    assert list(report.status.redundancy) == [2, 2, 2, 2, 1]
    assert report.status.objective.iloc[4] == pytest.approx((table.A[4] - table.A2[4]) ** 2 / 2)
    assert "I/O Timeout" in query(store, "SELECT reason FROM readings WHERE state = 'missing'")[0][0]
    assert query(store, "SELECT text FROM cases") == [(case.read_text(),)]
    split = query(store, "SELECT z FROM residuals WHERE name = 'split' ORDER BY run_id")[0][0]
    assert split == pytest.approx((table.A[0] - table.B[0] - table.C[0]) / 3**0.5)


def test_the_stored_database_of_the_first_schema_opens_and_is_carried_on(case, store, tmp_path, run):
    shutil.copy(FIXTURE, store)
    report, table = plantrec.report(store), readings(100, A2=(8, 25, 60))
    np.testing.assert_allclose(report.reconciled.A, feed_in_closed_form(table[:40]))
    assert list(report.alarms.suspects) == [["A2"]] and report.alarms.closed.isna().all()
    assert run(table).code == 0
    assert count(store) == 100
    assert query(store, "SELECT min(started), count(*) - count(closed) FROM alarms") == [
        ("2025-01-01T00:25:00", 0)
    ]


def test_the_schema_is_that_of_the_fixture_and_is_documented(store, cases):
    shutil.copy(FIXTURE, store)
    page = (cases.parent / "docs" / "store.md").read_text(encoding="utf-8")
    for name, table in schema.metadata.tables.items():
        assert [row[1] for row in query(store, f"PRAGMA table_info({name})")] == table.columns.keys()
        assert all(f"`{word}`" in page for word in [name, *table.columns.keys()] if name != "monitors")


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda s: s.write_text("time,A\n" * 200), "not a database"),
        (lambda s: query(s, "CREATE TABLE runs (x)"), "its own table runs"),
        (
            lambda s: (shutil.copy(FIXTURE, s), query(s, "UPDATE plantrec_schema SET version = 2")),
            "Upgrade plantrec",
        ),
    ],
)
def test_a_file_that_is_not_our_store_is_refused_and_left_alone(prepare, message, run, store):
    prepare(store)
    before, result = store.read_bytes(), run(readings(3))
    assert result.code == 2 and message in result.err
    assert store.read_bytes() == before


def test_a_report_covers_any_span_with_its_alarms(run, store, cli, tmp_path, case):
    table = readings(120, A2=(8, 30, 50))
    run(table)
    span = "--from", "2025-01-01 00:40", "--to", "2025-01-01T00:59"
    result = cli("report", case, "--store", store, *span, "--json", "--out", tmp_path / "out").json
    assert (result["periods"], result["alarms"][0]["suspects"]) == (20, ["A2"])
    assert result["variables"]["A"]["mean"] == pytest.approx(feed_in_closed_form(table[40:60]).mean())
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out" / "reconciled.csv").A, feed_in_closed_form(table[40:60])
    )
    assert "A2 read" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert plantrec.report(store, start="2025-01-01 01:30").alarms.empty
    assert plantrec.report(store, end="2025-01-01").to_dict()["periods"] == 120
    for arguments, message in (
        (["--from", "2026-01-01"], "no period"),
        (["--to", "May"], "not a time"),
        (["split"], "splitter"),
    ):
        result = cli("report", "--store", store, *arguments)
        assert result.code == 2 and message in result.err
    assert cli("report", "--store", tmp_path / "typo.db").code == 2 and not (tmp_path / "typo.db").exists()


def test_run_and_series_store_too_and_never_overwrite(cli, case, store, tmp_path):
    append(tmp_path / "data.csv", readings(6))
    series = "series", case, "--data", tmp_path / "data.csv", "--out", tmp_path / "out", "--store", store
    assert cli(*series).code == cli(*series).code == 0
    (tmp_path / "one.csv").write_text("tag,value\nA,101\nA2,99\nB,60\nC,40\n")
    single = "run", case, "--data", tmp_path / "one.csv", "--store", store, "--time", "2025-01-02T06:00"
    assert (cli(*single).code, cli(*single).code) == (0, 2)
    assert query(store, "SELECT origin, count(*) FROM runs GROUP BY 1 ORDER BY 1") == [
        ("run", 1),
        ("series", 6),
    ]
    assert plantrec.report(store, start="2025-01-02").reconciled.A.tolist() == [pytest.approx(100)]


def test_late_rows_and_changed_readings_are_kept_and_told(run, store, tmp_path):
    table = readings(10)
    run(table.drop(index=4))
    assert "came after later ones: 1," in run(table[4:5]).err
    np.testing.assert_allclose(plantrec.report(store).reconciled.A, feed_in_closed_form(table))
    (tmp_path / "data.csv").unlink()
    table.loc[2, "B"] = 12.5
    assert "B at 2025-01-01T00:02:00" in " ".join(run(table).err.split())
    assert query(store, "SELECT tag, value FROM samples") == [("B", 12.5)]
    assert count(store) == 10 and run().err == ""


def test_a_stamp_with_the_wrong_year_does_not_hide_later_rows_from_the_alarms(run, store):
    table = readings(60, A2=(8, 40, 60))
    table.loc[29, "time"] = "2052-01-01T00:29:00"
    run(table[:30])
    assert "gone back" in run(table[30:35]).err
    assert run(table[35:], "--json").json["open_alarms"][0]["suspects"] == ["A2"]
    assert count(store) == 60


def test_a_workbook_that_is_saved_again_gives_its_new_rows(case, store, tmp_path):
    for periods in (3, 7, 7):
        readings(periods).to_excel(tmp_path / "data.xlsx", index=False)
        summary = plantrec.monitor(plantrec.load(case), tmp_path / "data.xlsx", store, once=True).to_dict()
        assert count(store) == periods and not summary["events"]


def test_averaged_and_filtered_readings_are_kept_as_they_came(run, store, tmp_path):
    splitter.write_case(tmp_path, '[filters]\naverage = "10 min"\nmax = 500\n')
    table = readings(30, B=(900, 3, 4))
    run(table[:15])
    run(table[15:])
    assert count(store, "samples WHERE reason = 'averaged'") == 120
    assert query(store, "SELECT value FROM samples WHERE reason LIKE 'above%'") == [(table.B[3],)]
    np.testing.assert_allclose(plantrec.report(store).measured.A, table.A.groupby(table.index // 10).mean())


def test_the_hour_that_comes_twice_is_stored_twice(run, store):
    table = readings(6).assign(
        time=[f"2025-10-26 0{t}" for t in ("1:30", "2:00", "2:30", "2:00", "2:30", "3:00")]
    )
    run(table[:3], "--timezone", "Europe/Berlin")
    run(table[3:], "--timezone", "Europe/Berlin")
    expected = pd.date_range("2025-10-25 23:30", periods=6, freq="30min", tz="UTC")
    assert list(plantrec.report(store).status.index) == list(expected)
    assert plantrec.report(store, start="2025-10-26").to_dict()["periods"] == 6


@pytest.mark.parametrize("times", [None, ["day", "night"] * 3, [0.5, 1, 1.5, 2, 2.5, 3]])
def test_periods_need_no_stamps(times, run, store, tmp_path):
    table = readings(6).drop(columns="time")
    if times:
        table.insert(0, "shift" if times[0] == "day" else "hours", times)
    for part in (table[:3], table[3:], None):
        assert run(part, "--out", tmp_path / "out").code == 0
    report = plantrec.report(store)
    assert list(report.measured.A) == list(table.A)
    assert list(plantrec.report(store, start=report.status.index[2]).measured.A) == list(table.A[2:])


def test_a_changed_case_is_a_new_version_and_closes_its_alarms(run, store, case):
    table = readings(60, A2=(8, 25, 60))
    run(table[:40])
    case.write_text(case.read_text().replace('measures = "A", sigma = 1,', 'measures = "A", sigma = 9,'))
    assert "The case has changed" in " ".join(run(table[40:]).out.split())
    assert query(store, "SELECT count(*) FROM runs GROUP BY case_id ORDER BY case_id") == [(40,), (20,)]
    assert count(store, "alarms WHERE closed IS NULL") == 0


def test_the_status_page_shows_open_alarms_and_keeps_users_text_as_text(run, case, tmp_path):
    tag = "<img src=x>'; DROP TABLE runs"
    case.write_text(case.read_text().replace("A2 =", f'"{tag}" ='))
    result = run(
        readings(40, A2=(8, 25, 40)).rename(columns={"A2": tag}), "--out", tmp_path / "out", "--json"
    )
    page = (tmp_path / "out" / "status.html").read_text(encoding="utf-8")
    assert (
        "1 alarm is open" in page and "Global test" in page and 'class="band' in page and "<img" not in page
    )
    assert result.json["open_alarms"][0]["suspects"] == [tag]
    assert json.loads((tmp_path / "out" / "alarms.jsonl").read_text()) == result.json["events"][0]


def test_credentials_appear_in_no_output_file_or_table(case, postgres, cli, tmp_path, monkeypatch):
    source, store = postgres.new_database(), postgres.new_database()
    postgres.query(
        source, 'CREATE TABLE plant (time timestamptz, "A" real, "A2" numeric, "B" float8, "C" int)'
    )
    arguments = (
        "monitor",
        case,
        "--data",
        source.replace("plant@", "plant:${SECRET}@"),
        "--once",
        "--out",
        tmp_path,
    )
    monkeypatch.setenv("SECRET", PASSWORD)
    results = []
    for minute in (1, 2):
        postgres.query(source, f"INSERT INTO plant VALUES ('2025-01-01 00:0{minute}+02', 100, 100.5, 60, 40)")
        results.append(cli(*arguments, "--store", store.replace("plant@", f"plant:{PASSWORD}@"), "--json"))
    results.append(cli("report", "--store", store, "--out", tmp_path))
    results.append(cli(*arguments, "--store", store.replace("plant@", "plant:wrong-w0rd@")))
    results.append(
        cli(*arguments, "--store", f"postgresql://plant:w0rd@127.0.0.1:{free_port()}/x", "--patience", 0)
    )
    results.append(cli(*arguments, "--store", "postgresql://plant:w0rd@127.0.0.1:port/x"))
    assert [result.code for result in results] == [0, 0, 0, 2, 1, 2]
    assert postgres.query(store, "SELECT max(time), count(*) FROM runs") == [("2024-12-31T22:02:00+00:00", 2)]
    texts = [result.out + result.err for result in results] + [
        p.read_text("utf-8") for p in tmp_path.iterdir()
    ]
    texts += [str(postgres.query(store, f"SELECT * FROM {table}")) for table in schema.metadata.tables]
    assert not any("w0rd" in text for text in texts)
