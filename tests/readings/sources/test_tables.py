"""Growing files and SQL tables."""

import contextlib
import errno
import io
import json
import sqlite3

import numpy as np
import pytest

from plantrec.errors import InputError
from plantrec.readings.growing import GrowingTable
from plantrec.readings.sources import Unavailable, Wanted, open_source, sql
from tests.fixtures.splitter import query, readings

WANTED = Wanted(("A", "A2", "B", "C"))


class Reader:
    """Reads with a new source each time, as after a restart."""

    def __init__(self, data, **options):
        self.data, self.options, self.position = data, options, {}

    def __call__(self):
        rows = []
        with contextlib.closing(open_source(self.data, WANTED, **self.options)) as source:
            while batch := source.read(self.position):
                self.position = json.loads(json.dumps(batch.position))
                rows += zip(batch.history.labels(), batch.history.values.tolist(), strict=True)
        return rows


def insert(path, table, name="plant"):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        table.to_sql(name, connection, index=False, if_exists="append")


def long(table):
    return table.melt("time", var_name="tag").sort_values("time", kind="stable")


def rows_of(table):
    return list(zip(table.time, table.drop(columns="time").to_numpy().tolist(), strict=True))


@pytest.mark.parametrize("shape", [lambda table: table, long])
def test_a_file_cut_anywhere_gives_each_period_whole_and_once(shape, tmp_path):
    table, path = readings(12), tmp_path / "data.csv"
    text, read, rows = shape(table).to_csv(index=False), Reader(path), []
    for end in [*np.sort(np.random.default_rng(1).integers(0, len(text), 25)), len(text)]:
        path.write_bytes(text[:end].encode())
        rows += read()
    assert rows == rows_of(table)


@pytest.mark.parametrize("shape", [lambda table: table, long])
def test_a_sql_table_gives_each_period_whole_and_once(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(sql, "PAGE_CELLS", 303)
    monkeypatch.setattr(sql, "LOOK_BACK", 20)
    table, read, rows = readings(130), Reader(f"sqlite:///{tmp_path / 'plant.db'}"), []
    stored = shape(table)
    for start, end in ((0, 2), (2, 7), (7, 9), (9, 122), (122, None)):
        insert(tmp_path / "plant.db", stored[start:end])
        rows += read()
    assert rows == rows_of(table)


@pytest.mark.parametrize("returns", [False, True])
def test_a_file_that_goes_in_the_middle_of_a_read_is_an_outage(tmp_path, monkeypatch, returns):
    path, read = tmp_path / "data.csv", GrowingTable.read
    readings(3).to_csv(path, index=False)

    def read_while_away(table):
        away = path.rename(tmp_path / "away.csv")
        try:
            return read(table)
        finally:
            if returns:
                away.rename(path)

    monkeypatch.setattr(GrowingTable, "read", read_while_away)
    with pytest.raises(Unavailable, match="Cannot read"):
        Reader(path)()


def test_a_full_temporary_folder_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    readings(3).to_csv(tmp_path / "data.csv", index=False)
    monkeypatch.setattr("tempfile.SpooledTemporaryFile", lambda *args, **kwargs: Full())
    with pytest.raises(InputError, match="Free some space"):
        Reader(tmp_path / "data.csv")()


def test_a_row_inserted_behind_the_newest_is_found(tmp_path):
    table, read = readings(8), Reader(tmp_path / "plant.db", query="plant")
    insert(tmp_path / "plant.db", table.drop(index=3))
    read()
    insert(tmp_path / "plant.db", table[3:4])
    assert rows_of(table)[3] in read()
    assert read() == []


def test_a_query_may_rename_and_filter_and_its_quality_is_honoured(tmp_path):
    insert(tmp_path / "plant.db", long(readings(2)).assign(q=["Good"] * 7 + ["Bad"]))
    text = "SELECT tag, value, q AS quality, time AS timestamp FROM plant WHERE time > '2025-01-01T00:00:30';"
    ((time, values),) = Reader(f"sqlite:///{tmp_path / 'plant.db'}", query=text)()
    assert time == "2025-01-01T00:01:00" and np.isnan(values).tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "needs --query"),
        ("plnat", 'Did you mean "plant"'),
        ("SELECT nothing_here FROM plant", "no such column"),
        ("SELECT A, B FROM plant", 'no column "time"'),
        ("SELECT '31/01/2025 00:00' AS time, A FROM plant", "does not sort"),
    ],
)
def test_a_wrong_query_is_bad_input(text, message, tmp_path):
    insert(tmp_path / "plant.db", readings(2))
    query(tmp_path / "plant.db", "CREATE TABLE other (x)")
    with pytest.raises(InputError, match=message):
        Reader(f"sqlite:///{tmp_path / 'plant.db'}", query=text)()


def test_a_database_that_is_away_is_not_created(tmp_path):
    with pytest.raises(Unavailable):
        Reader(f"sqlite:///{tmp_path / 'plant.db'}")()
    assert not list(tmp_path.iterdir())
