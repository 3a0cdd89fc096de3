import contextlib
import logging

import pytest

from plantrec.errors import InputError
from plantrec.readings.sources import Wanted, open_source
from tests.fixtures.servers import PASSWORD, OpcUa, until
from tests.fixtures.splitter import count, monitoring, query, write_case

VALUES = {"A": 100, "A2": 101, "B": 60, "C": 40}


def test_status_codes_and_source_timestamps_are_honoured_across_a_restart(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PLANTREC_SOURCE_USER", "operator")
    monkeypatch.setenv("PLANTREC_SOURCE_PASSWORD", PASSWORD)
    caplog.set_level(logging.DEBUG, "plantrec")
    case, store = (
        write_case(tmp_path, '[monitor]\nmax_age = 90\nnodes = { B = "ns=2;s=B" }\n'),
        tmp_path / "store.db",
    )
    server = OpcUa(VALUES, password=PASSWORD)
    scans = [
        (60, VALUES, {"B": "BadSensorFailure"}),
        (120, VALUES, {"C": "UncertainLastUsableValue"}),
        (180, VALUES, None),
        (300, {"A": 99, "A2": 98, "B": 58}, None),
    ]
    with monitoring(case, server.url, store) as events:
        with contextlib.closing(server):
            until(lambda: count(store) == 1)
            for number, scan in enumerate(scans, 2):
                server.write(*scan)
                until(lambda: count(store) == number)  # noqa: B023
        until(lambda: events)
        with contextlib.closing(OpcUa(VALUES, server.port, PASSWORD, second=600)):
            until(lambda: count(store) == 6)
    times = [time for (time,) in query(store, "SELECT time FROM runs ORDER BY time")]
    assert times == [f"2025-01-01T00:{minute:02}:00+00:00" for minute in (0, 1, 2, 3, 5, 10)]
    missing = query(store, "SELECT tag, reason FROM readings WHERE measured IS NULL ORDER BY run_id")
    assert [(tag, reason.split(":")[0]) for tag, reason in missing] == [
        ("B", "status BadSensorFailure"),
        ("C", "status UncertainLastUsableValue"),
        ("C", "stale"),
    ]
    assert events[0]["event"] == "outage" and "recovery" in [event["event"] for event in events]
    assert PASSWORD not in str(events) + caplog.text and PASSWORD.encode() not in store.read_bytes()


def test_wrong_logins_and_names_are_bad_input_and_one_read_is_one_period(monkeypatch):
    def read(tags, **options):
        with contextlib.closing(open_source(server.url, Wanted(tags), **options)) as source:
            batch = source.read({})
            assert source.read(batch.position) is None
            return batch.history

    with contextlib.closing(OpcUa(VALUES, password=PASSWORD)) as server:
        with pytest.raises(InputError, match="refuses the login"):
            read(("A",))
        monkeypatch.setenv("PLANTREC_SOURCE_USER", "operator")
        monkeypatch.setenv("PLANTREC_SOURCE_PASSWORD", PASSWORD)
        with pytest.raises(InputError, match="no variable named like a sensor"):
            read(("X",))
        with pytest.raises(InputError, match="not a node id"):
            read(("X",), nodes={"X": "FI101"})
        history = read(("a", "X", "Y", "Z"), nodes={"X": "ns=2;s=B", "Y": "ns=2;s=typo"})
    assert history.values[0, :2].tolist() == [100, 60]
    assert history.missing_in(0) == {"Y": "status BadNodeIdUnknown", "Z": "not on the server"}
