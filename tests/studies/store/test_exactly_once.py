"""Whatever stops a monitor, the store ends as if nothing had."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
import sqlalchemy as sa

import plantrec
from cases.caustic.simulate import Fault, simulate
from tests.fixtures.servers import until
from tests.fixtures.splitter import append, count, monitoring, query, readings

VALUES = "SELECT time, name, value, sigma FROM runs JOIN estimates ON id = run_id ORDER BY time, name"
EVENTS = "SELECT time, event, alarm FROM events ORDER BY id"


def assert_same_record(ask, expected):
    ours, theirs = ask(VALUES), query(expected, VALUES)
    assert sorted(row[:2] for row in ours) == [row[:2] for row in theirs]
    numbers = [np.array([row[2:] for row in sorted(rows)], dtype=float) for rows in (ours, theirs)]
    np.testing.assert_allclose(*numbers, rtol=1e-6)
    assert ask(EVENTS) == query(expected, EVENTS)
    for table in ("runs", "readings", "residuals", "alarms"):
        assert ask(f"SELECT count(*) FROM {table}")[0][0] == count(expected, table)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_repeated_kills_leave_every_period_and_event_once(kind, case, tmp_path, request):
    data, expected, out = tmp_path / "data.csv", tmp_path / "expected.db", tmp_path / "out"
    append(data, readings(300, A2=(6, 60, 150)))
    plantrec.monitor(plantrec.load(case), data, expected, once=True)
    server = request.getfixturevalue("postgres") if kind == "postgres" else None
    store = server.new_database() if server else tmp_path / "store.db"

    def ask(text):
        return server.query(store, text) if server else query(store, text)

    def stored():
        made = ask("SELECT to_regclass('runs')")[0][0] if server else count(store)
        return ask("SELECT count(*) FROM runs")[0][0] if made else 0

    command = [
        sys.executable,
        "-m",
        "plantrec",
        "monitor",
        case,
        "--data",
        data,
        "--store",
        store,
        "--out",
        out,
    ]
    stops = []
    for target, delay in zip((1, 62, 130), np.random.default_rng(0).uniform(0, 0.01, 3), strict=True):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                until(lambda: stored() >= max([target, *(n + 1 for n in stops if n < 300)]))  # noqa: B023
                time.sleep(delay)
            finally:
                process.kill()
        stops.append(stored())
    assert 0 < stops[0] < 300
    plantrec.monitor(plantrec.load(case), data, store, once=True, out=out)
    assert_same_record(ask, expected)
    lines = [json.loads(line) for line in (out / "alarms.jsonl").read_text().splitlines()]
    assert [(line["time"], line["event"], line["alarm"]) for line in lines] == ask(EVENTS)
    assert [line["event"] for line in lines if line["event"] != "update"] == ["open", "close"]


class Crash(BaseException):
    pass


def test_a_crash_before_any_commit_changes_nothing_for_a_tank(cases, tmp_path):
    case, data = plantrec.load(cases / "caustic"), tmp_path / "data.csv"
    append(data, simulate(150, 3, [Fault("F5", slope=2, start=40, end=90)]))
    plantrec.monitor(case, data, tmp_path / "expected.db", once=True)
    random, commits_left, crashes = np.random.default_rng(0), [0], 0

    def crash(_):
        commits_left[0] -= 1
        if commits_left[0] == 0:
            raise Crash

    sa.event.listen(sa.Engine, "commit", crash)
    try:
        while True:
            commits_left[0] = min(1 + 3 * crashes, random.integers(10, 50))
            try:
                plantrec.monitor(case, data, tmp_path / "store.db", once=True)
                break
            except Crash:
                crashes += 1
    finally:
        sa.event.remove(sa.Engine, "commit", crash)
    assert crashes > 8
    assert_same_record(lambda text: query(tmp_path / "store.db", text), tmp_path / "expected.db")


def test_a_scheduler_gets_the_record_of_one_long_run(cases, tmp_path):
    case, table = (
        plantrec.load(cases / "caustic"),
        simulate(120, 1, [Fault("P3", offset=8, start=40)], reorder=61.5),
    )
    append(tmp_path / "whole.csv", table)
    plantrec.monitor(case, tmp_path / "whole.csv", tmp_path / "expected.db", once=True)
    store = tmp_path / "store.db"
    for start, end in ((0, 1), (1, 30), (30, 58), (58, 120)):
        append(tmp_path / "data.csv", table[start:end])
        summary = plantrec.monitor(case, tmp_path / "data.csv", store, once=True).to_dict()
        assert count(store) == end
        assert summary["provisional"] == count(store, "runs WHERE provisional") == min(end, 16)
    assert_same_record(lambda text: query(store, text), tmp_path / "expected.db")


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_second_monitor_is_refused_but_another_case_is_not(kind, case, tmp_path, request, cli):
    store = (
        request.getfixturevalue("postgres").new_database() if kind == "postgres" else tmp_path / "store.db"
    )
    append(tmp_path / "data.csv", readings(30, A2=(9, 20, 30)))
    arguments = "monitor", case, "--data", tmp_path / "data.csv", "--store", store, "--once"
    with monitoring(case, tmp_path / "data.csv", store) as events:
        until(lambda: events)
        second = cli(*arguments)
        assert second.code == 2 and "Another monitor is running" in second.err
        assert cli(*arguments, "--name", "other").code == 0
    assert cli(*arguments).code == 0
    assert plantrec.report(store, "splitter").to_dict()["periods"] == 30


def test_a_monitor_that_gets_past_the_lock_is_harmless(case, tmp_path, monkeypatch):
    monkeypatch.setattr("plantrec.studies.store.database.Database._locked", lambda *_: True)
    data, store = tmp_path / "data.csv", tmp_path / "store.db"
    append(data, readings(90, A2=(6, 30, 60)))
    plantrec.monitor(plantrec.load(case), data, tmp_path / "expected.db", once=True)
    with monitoring(case, data, store), monitoring(case, data, store):
        until(lambda: count(store) == 90)
    assert_same_record(lambda text: query(store, text), tmp_path / "expected.db")


def test_a_database_that_crashes_is_waited_for_and_caught_up(case, tmp_path, postgres):
    data, store, table = tmp_path / "data.csv", postgres.new_database(), readings(90, A2=(6, 50, 90))
    append(data, table[:30])
    with monitoring(case, data, store, out=tmp_path / "out") as events:
        until((tmp_path / "out" / "status.html").exists)
        postgres.crash()
        append(data, table[30:])
        try:
            until(lambda: "Nothing is being checked" in (tmp_path / "out" / "status.html").read_text("utf-8"))
        finally:
            postgres.start()
        until(lambda: postgres.query(store, "SELECT count(*) FROM runs") == [(90,)])
    assert {"outage", "recovery", "open"} <= {event["event"] for event in events}
    plantrec.monitor(plantrec.load(case), data, tmp_path / "expected.db", once=True)
    assert_same_record(lambda text: postgres.query(store, text), tmp_path / "expected.db")


def test_a_file_that_goes_away_is_retried_with_growing_pauses(case, tmp_path, monkeypatch):
    pauses, data, store, table = [], tmp_path / "data.csv", tmp_path / "store.db", readings(20)
    monkeypatch.setattr(
        "plantrec.studies.monitor.loop.Loop._sleep", lambda _, s: (pauses.append(s), time.sleep(0.005))
    )
    append(data, table[:10])
    with monitoring(case, data, store) as events:
        until(lambda: count(store) == 10)
        data.rename(tmp_path / "away.csv")
        until(lambda: 60 in pauses)
        append(tmp_path / "away.csv", table[10:])
        (tmp_path / "away.csv").rename(data)
        until(lambda: count(store) == 20)
    assert [pause for pause in pauses if pause > 0.02][:9] == [0.25, 0.5, 1, 2, 4, 8, 16, 32, 60]
    assert [event["event"] for event in events] == ["outage", "recovery"]
