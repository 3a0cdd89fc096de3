import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plantrec.errors import InputError
from plantrec.readings import delimited
from plantrec.readings.history import read_history, stream_history
from plantrec.readings.options import TableOptions

TAGS = ["F1", "F2"]
TIMES = ["2026-03-13T08:00:00", "2026-03-13T13:30:00"]
VALUES = [[1.5, 1200.25], [2.5, np.nan]]
GRID = Path(__file__).parents[3] / "shared" / "real-data" / "grid-96h" / "readings.csv"


@pytest.fixture
def read(saved):
    return lambda text, extra=(), **options: read_history(saved(text), TAGS, TableOptions(**options), extra)


def stamped(*stamps):
    return "time;F1;F2\n" + "".join(f"{stamp};{row};0\n" for row, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "text",
    [
        "time,F1,F2\n2026-03-13T08:00,1.5,1200.25\n2026-03-13 13:30:00,2.5,\n",
        "Export\n\nZeit;f2;f1\n;t/h;t/h\n13.03.2026 08:00;1.200,25;1,5\n\n13.03.2026 13:30;Bad;2,5\n",
        'F1,F2,when\n1.5,"1,200.25",3/13/2026 8:00:00 AM\n2.5,#N/A,3/13/2026 1:30:00 PM\n',
        "Date\tTime\tF1\tF2\n13-Mar-26\t08:00\t1,5\t1\u00a0200,25\n13-Mar-26\t13:30\t2,5\tShutdown\n",
        "time,F1,F2\n2026-03-13 13:30,2.5,\n2026-03-13 08:00,1.5,1200.25\nTotal,4,1200.25\n",
        "time, F1, F2,\n2026/03/13 08:00, 1.5, 1200.25,\ntime, F1, F2,\n2026/03/13 13:30, 2.5, ,\n",
        "period,timestamp,time,F1,F2\n1,2026-03-13 08:00,08:00,1.5,1200.25\n2,2026-03-13 13:30,13:30,2.5,\n",
        "date,F1,F2\n46094.333333,1.5,1200.25\n46094.5625,2.5,\n",
        "time,F1,F2\n202603130800,1.5,1200.25\n202603131330,2.5,\n",
        "tag,time,value\nF1,2026-03-13 08:00,1.5\nF1,2026-03-13 13:30,2.5\nF2,2026-03-13 08:00,1200.25\n",
        "2026-03-13 08:00,F1,1.5,Good\n2026-03-13 08:00,F2,1200.25,Good\n2026-03-13 13:30,F1,2.5,Good\n"
        "2026-03-13 13:30,F2,7,Bad\n",
        "time,F1,time,F2\n2026-03-13 13:30,2.5,2026-03-13 08:00,1200.25\n2026-03-13 08:00,1.5,,\n",
        "tag,unit,2026-03-13 08:00,2026-03-13 13:30\nF1,t/h,1.5,2.5\nF2,t/h,1200.25,\n",
        "time,F1.Value,F1.Quality,F2.Value,F2.Quality\n2026-03-13 08:00,1.5,192,1200.25,192\n"
        "2026-03-13 13:30,2.5,192,9,0\n",
        "time,F1,F2\n2026-03-13 08:00,1.5,\n2026-03-13 08:00,,1200.25\n2026-03-13 13:30,2.5,\n",
    ],
)
def test_every_layout_gives_the_same_history(read, text):
    history = read(text)
    assert history.labels() == TIMES
    assert_array_equal(history.values, VALUES)
    assert list(history.missing_in(1)) == ["F2"]


def test_typed_tables_give_the_same_history(tmp_path, workbook):
    frame = pd.DataFrame(VALUES, pd.to_datetime(TIMES), TAGS)
    frame.to_parquet(tmp_path / "data.parquet")
    cells = [[(dt.datetime.fromisoformat(time), "yyyy-mm-dd hh:mm")] for time in TIMES]
    sheet = workbook(log=[["time", *TAGS], cells[0] + VALUES[0], cells[1] + [2.5, "#N/A"]])
    long = frame.rename_axis("time").reset_index().melt("time", var_name="tag").astype({"tag": "category"})
    for source in (
        frame,
        frame.astype(object),
        frame.astype("Float64"),
        long,
        tmp_path / "data.parquet",
        sheet,
    ):
        history = read_history(source, TAGS)
        assert history.labels() == TIMES
        assert_array_equal(history.values, VALUES)
    zoned = read_history(frame.tz_localize("Asia/Kolkata"), TAGS)
    assert zoned.labels() == [time + "+05:30" for time in TIMES]


def test_reasons_and_units_are_kept(read):
    history = read("time,F1 [t/h],F2\n1,I/O Timeout,3 kg/s\n2,,4 kg/s\n3,I/O Timeout,<1\n")
    assert history.units == {"F1": "t/h", "F2": "kg/s"}
    assert history.missing_counts() == {
        ("F1", "I/O Timeout"): 2,
        ("F1", "empty cell"): 1,
        ("F2", "below the limit: <1"): 1,
    }
    assert "line 4, F2" in history.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (stamped("03/04/2026", "04/04/2026"), 'line 2: "03/04/2026" can have.*--date-order dmy'),
        (stamped("13/04/2026", "04/14/2026"), "line 3.*--date-order mdy"),
        (stamped("2026-01-01 00:00Z", "2026-01-01 01:00"), "line 3.*--timezone"),
        ("time;F1\n1;1,234\n2;2,345\n", "line 2, F1.*--decimal"),
        ("time,F1\n1,3\n2,4 kg/s\n", "some cells of F1"),
        ("time,tag,value,unit\n1,F1,3,t/h\n2,F1,4,kg/s\n", 'changes from "t/h" to "kg/s"'),
        ("time,F1,F2\n1,2,3\n2,2,5,3\n", "line 3 has more cells"),
        ("time,tag,avg,max\n2026-01-01,F1,1,2\n", '"avg" and "max".*value_column'),
        ("time,F1,F2\n1,1,2\ntime,F2,F1\n2,2,1\n", "line 3 is a new header"),
        ("F1,F2\n1,2\nF2,F1\n2,1\n", "line 3 is a new header"),
        ("tag,value\nF1,1\n", "no column of times"),
        ("time,F1,F2\n", "no readings"),
    ],
)
def test_a_history_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_end_of_a_file_settles_what_its_start_leaves_open(read, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE_BYTES", 4000)
    times = pd.date_range("2026-03-01", periods=300, freq="h")
    lines = [f"{time:%d/%m/%Y %H:%M};1.234;{'2,5' if time == times[-1] else 2}\n" for time in times]
    history = read("time;F1;F2\n" + "".join(lines))
    assert list(history.index()) == list(times)
    assert set(history.column("F1")) == {1234}


def test_options_settle_dates(read):
    assert read(stamped("03/04/2026"), date_order="mdy").labels() == ["2026-03-04T00:00:00"]
    assert read(stamped("2026|063 0800"), time_format="%Y|%j %H%M").labels() == ["2026-03-04T08:00:00"]


@pytest.mark.parametrize("factor", [1, 1000])
def test_unix_times_are_utc(read, factor):
    assert read(stamped(1_773_388_800 * factor)).labels() == [TIMES[0] + "+00:00"]


@pytest.mark.parametrize("step", ["1h", "20min"])
@pytest.mark.parametrize("form", ["wide", "newest first", "long", "by tag", "offsets"])
@pytest.mark.parametrize("night", ["2026-03-28 22:00", "2026-10-24 21:00"])
def test_the_clock_changes_lose_no_reading(saved, step, form, night):
    times = pd.date_range(night, periods=18, freq=step, tz="UTC").tz_convert("Europe/Berlin")
    frame = pd.DataFrame(
        {"time": times if form == "offsets" else times.tz_localize(None), "F1": range(18), "F2": 0}
    )
    if form in ("long", "by tag"):
        frame = frame.melt("time", var_name="tag", ignore_index=False)
        frame = frame.sort_index(kind="stable") if form == "long" else frame
    text = (frame[::-1] if form == "newest first" else frame).to_csv(index=False)
    history = read_history(saved(text), TAGS, TableOptions(timezone="Europe/Berlin"))
    assert history.labels() == [time.isoformat() for time in times]
    assert list(history.column("F1")) == list(range(18))


def test_a_skipped_hour_shows_that_the_zone_is_wrong(read):
    with pytest.raises(InputError, match="line 2.*does not exist in Europe/Berlin"):
        read(stamped("2026-03-29 02:30"), timezone="Europe/Berlin")


def test_a_repeated_stamp_is_never_taken_silently(read):
    text = stamped("2026-10-25 02:00", "2026-10-25 02:00")
    history = read(text)
    assert history.missing_in(0) == {"F1": "repeated with different values"} and history.values[0, 1] == 0
    assert "--timezone" in history.warnings[-1] and "repeats=mean" in history.warnings[-1]
    assert [read(text, repeats=rule).values[0, 0] for rule in ("first", "last", "mean")] == [0, 1, 0.5]


def test_a_row_without_a_time_is_reported(read):
    history = read(stamped(TIMES[0], "2026-02-30 08:00", TIMES[1]))
    assert history.labels() == TIMES
    assert history.warnings == (
        'data.csv, line 3: "2026-02-30 08:00" is not a time, so the row is left out.',
    )


def test_periods_may_be_numbers_labels_or_just_rows(read):
    numbered = read("time [min];F1;F2\n1,5;1;2\n0;3;4\n")
    assert (numbered.labels(), list(numbered.seconds)) == (["0", "1.5"], [0, 90])
    assert list(read("time,F1,F2\nh,t/h,t/h\n0,1,2\n2,1,2\n").seconds) == [0, 7200]
    assert read("run,F1,F2\nB,1,2\nA,3,4\nA,5,6\n").labels() == ["B", "A", "A"]
    assert read("F1,F2\n1,2\n\n1,2\n").labels() == ["1", "2"]


def test_extra_columns_may_hold_switches_and_names(read):
    history = read("time,F1,F2,pump,grade\n1,1,2,ON,A\n2,1,2,false,B\n", extra=["pump", "grade", "valve"])
    assert list(history.extra) == ["pump", "grade"] and history.warnings == ()
    assert (list(history.extra["pump"]), history.words("grade")) == ([1, 0], ["A", "B"])
    assert read("grade,F1,F2\nA,1,2\n", extra=["grade"]).words("grade") == ["A"]


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("marks", [",.", ";,"])
def test_a_shuffled_file_streams_in_order_as_pandas_sorts_it(saved, monkeypatch, long, marks):
    monkeypatch.setattr(delimited, "PIECE_BYTES", 3000)
    random = np.random.default_rng(1)
    times = pd.Timestamp("2026-01-01") + pd.to_timedelta(np.cumsum(random.integers(1, 900, 400)), "s")
    frame = pd.DataFrame(random.normal(0, 1000, (400, 2)), times.rename("time"), TAGS)
    frame = frame.mask(random.random(frame.shape) < 0.1)
    table = frame.reset_index().melt("time", var_name="tag") if long else frame.reset_index()
    text = table.sample(frac=1, random_state=2).to_csv(
        index=False, sep=marks[0], decimal=marks[1], na_rep="Bad"
    )
    with stream_history(saved(text), TAGS, chunk_rows=37) as stream:
        chunks = list(stream)
    assert stream.rows == 400 and max(map(len, chunks)) == 37
    assert_array_equal(np.concatenate([chunk.times for chunk in chunks]), times)
    assert_array_equal(np.vstack([chunk.values for chunk in chunks]), frame)


@pytest.mark.skipif(not GRID.exists(), reason="the real grid data are not here")
def test_real_grid_data_read_as_pandas_reads_them():
    frame = pd.read_csv(GRID, index_col=0)
    history = read_history(GRID, frame.columns)
    assert_array_equal(history.values, frame)
    assert set(np.diff(history.seconds)) == {3600} and history.warnings == ()
