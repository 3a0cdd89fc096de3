import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from plantrec.errors import InputError
from plantrec.readings.options import TableOptions
from plantrec.readings.snapshot import read_readings, readings_from

TAGS = ["FI-101", "T1"]
VALUES = {"FI-101": 1234.5, "T1": -20.25}


@pytest.fixture
def read(saved):
    return lambda text, **options: read_readings(saved(text), TAGS, TableOptions(**options))


@pytest.mark.parametrize(
    "text",
    [
        "tag,value\nFI-101,1234.5\nT1,-20.25\n",
        "FI-101,1234.5\nT1,-20.25",
        "FI-101;1234,5\r\nT1;-20,25\r\n",
        " TAG ; Value \n fi-101 ; 1.234,5\n\n;\nt1;−20,25\n",
        "sep=|\ntag|value\nFI-101|1 234,5\nT1|20,25-\n",
        'tag,value\nFI\u2011101,"1,234.5"\nT1,(20.25)\n',
        "tag\tvalue\rFI-101\t1'234.5\rT1\t-2.025E+01\r",
        "Shift report, unit 4\nExported, 2026\n\nMessstelle;Wert\nFI-101;1234,5\nT1;-20,25\n",
        'value,description,tag\n1234.5,"feed,\nraw",FI-101\n-20.25,6" line,T1\n',
        "# a comment\ntag value\nFI-101   1234.5\nT1  -20.25\n",
        "FI-101,T1\n1234.5,-20.25\n",
        "Tags:,T1,FI-101\nFrom,2026-01-01\n\nFI-101,T1\n1234.5,-20.25\n",
        "time,T1,FI-101,\n2026-03-04 08:00,-20.25,1234.5,\n,,,\n",
        "time,FI-101,T1\n,-,-\n2026-03-04,1234.5,-20.25\n",
        ",FI-101,T1\n0,1234.5,-20.25\n",
        "Plant\nFI-101;T1\nFeed flow;Cold end\n1234,5;-20,25\n",
        "time,tag,value,quality\n2026-03-04,FI-101,1234.5,Good\n2026-03-04,T1,-20.25,192\n",
    ],
)
def test_every_dialect_gives_the_same_readings(read, text):
    readings = read(text)
    assert (readings.values, readings.units, readings.warnings) == (VALUES, {}, ())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1251", "gbk"])
def test_the_tags_settle_the_encoding(saved, encoding):
    path = saved("tag\tvalue\nРасход\t2\nT1\t3\n", encoding=encoding)
    assert read_readings(path, ["Расход", "T1"]).values == {"Расход": 2, "T1": 3}


@pytest.mark.parametrize(
    "text",
    [
        "tag,value,unit\nFI-101,1234.5,t/h\nT1,-20.25,°C\n",
        "FI-101,1234.5,t/h\nT1,-20.25,°C\n",
        "tag,value\nFI-101,1234.5 t/h\nT1,-20.25°C\n",
        "FI-101 [t/h],T1 (°C)\n1234.5,-20.25\n",
        "time,FI-101,T1\n,[t/h],°C\n2026-01-01,1234.5,-20.25\n",
        "Unit,t/h,°C\ntime,FI-101,T1\n2026-01-01,1234.5,-20.25\n",
    ],
)
def test_stated_units_are_handed_on(read, text):
    readings = read(text)
    assert (readings.values, readings.units) == (VALUES, {"FI-101": "t/h", "T1": "°C"})


@pytest.mark.parametrize("word", ["Bad", "I/O Timeout", "#N/A", "Shutdown", "NaN", "---"])
def test_a_historians_word_is_the_reason_for_a_missing_reading(read, word):
    for text in (f"tag,value\nFI-101,{word}\nT1,3\n", f"FI-101,T1\n{word},3\n"):
        readings = read(text)
        assert (readings.values, readings.reasons, readings.warnings) == ({"T1": 3}, {"FI-101": word}, ())


@pytest.mark.parametrize(
    "cell", ["approx 12", "1.2.3", "12-14", "1_000", "10²", "2026-01-03", "<0.01", "1O0", "12k"]
)
def test_what_is_not_quite_a_number_is_missing_with_a_warning(read, cell):
    readings = read(f"tag,value\nFI-101,{cell}\nT1,3\n")
    assert readings.values == {"T1": 3}
    assert "line 2" in readings.warnings[0] and cell in readings.warnings[0]


def test_codes_for_no_value_are_missing(read):
    assert read("FI-101,T1\n3.4028235E+38,-9999\n", missing_values=[-9999]).values == {}


@pytest.mark.parametrize(("rule", "value"), [("half", 0.005), ("limit", 0.01), ("zero", 0)])
def test_a_detection_limit_is_used_only_on_request(read, rule, value):
    readings = read("FI-101;T1\n<0,01;3\n", below_limit=rule)
    assert readings.values["FI-101"] == value and "is taken as" in readings.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "tag,value,quality\nFI-101,5,Uncertain\nT1,3,Good\n",
        "tag,value,quality\nFI-101,5,0\nT1,3,192\n",
        "tag,value,questionable\nFI-101,5,TRUE\nT1,3,FALSE\n",
        "FI-101,5,Bad\nT1,3,Good\n",
        "FI-101,FI-101.Quality,T1,T1 quality\n5,Bad,3,Good\n",
        "FI-101,Status,T1,Status\n5,Bad,3,Good\n",
    ],
)
def test_bad_quality_makes_a_reading_missing(read, text):
    readings = read(text)
    assert readings.values == {"T1": 3} and "FI-101" in readings.reasons


def test_quality_zero_is_not_guessed(read):
    text = "tag,value,status\nFI-101,5,1\nT1,3,0\n"
    with pytest.raises(InputError, match="good_quality"):
        read(text)
    assert read(text, good_quality="0").values == {"T1": 3}


@pytest.mark.parametrize(
    "text", ['tag,value\nT1,"1,234"\n', "tag;value\nT1;1,234\n", "tag\tvalue\nT1\t1,234\n"]
)
def test_an_ambiguous_number_names_the_option_that_settles_it(read, text):
    with pytest.raises(InputError, match=r'line 2, T1: "1,234" can mean 1234 or 1.234.*--decimal'):
        read(text)
    assert read(text, decimal=",").values == {"T1": 1.234}
    assert read(text, decimal=".").values == {"T1": 1234}


def test_another_number_settles_the_decimal_mark(read):
    assert read("FI-101;T1\n1.234;2,5\n").values["FI-101"] == 1234
    assert read("FI-101;other\n1,234;0,5\n").values["FI-101"] == 1.234
    assert read("FI-101;T1\n1.234;0.250\n").values["FI-101"] == 1.234
    with pytest.raises(InputError, match="--decimal"):
        read("FI-101;T1\n1.234;25\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tag,value\nFI-101,12,5\nT1,3\n", "line 2 has more cells.*decimal comma"),
        ("tag,value,\nFI-101,12,5\nT1,3,\n", "line 2 has more cells.*decimal comma"),
        ("FI-101,12,5\nT1,3,5\n", "decimal commas"),
        ("tag,value,unit\nFI-101,12,5\n", "decimal comma"),
        ("tag,value\nT1,1\nt1,2\n", "line 3: T1 is given again.*repeats=first"),
        ("T1,FI-101,T1\n1,2,3\n", "T1 is given again"),
        ("FI-101,T1\n1,2\n3,4\n", "second row.*plantrec series"),
        ("tag,Monday,Tuesday\nFI-101,1,2\nT1,3,4\n", "value_column"),
        ("tag,value\nFI101,1\n", 'none of the case\'s tags.*nearest: "FI101"'),
        ("tag,value\n", "no readings"),
        ("tag,sigma\nT1,2\n", "no column of values"),
        ("tag,value,remarks\nT1,12,5\n", "12,5 looks like one number"),
        ("", "is empty"),
        ('tag,value\nFI-101,"1\nT1,3\n', "line 2: a quote"),
        ("<html><table></table></html>", "HTML"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(("rule", "value"), [("first", 1), ("last", 5), ("mean", 3), ("missing", None)])
def test_repeats_follow_the_option_and_are_reported(read, rule, value):
    readings = read("tag,value\nFI-101,7\nT1,1\nT1,5\n", repeats=rule)
    assert readings.values.get("T1") == value and "2 times" in readings.warnings[0]


def test_unknown_and_lacking_tags_come_with_the_nearest_match(read):
    readings = read("tag,value\nFI-1O1,7\nT1,1\n")
    assert readings.absent == ("FI-101",)
    assert '"FI-1O1" (nearest: "FI-101")' in readings.warnings[0]
    assert '"FI-101" (nearest: "FI-1O1")' in readings.warnings[1]


def test_a_misspelt_first_column_and_a_guessed_value_column_are_reported(read):
    assert '"FI-1O1" (nearest: "FI-101")' in read("FI-1O1,T1\n7,1\n").warnings[0]
    assert '"Zahl" is taken as the values' in read("Stelle;Zahl\nT1;1\n").warnings[0]


def test_tags_that_differ_only_in_case_stay_apart(saved):
    assert read_readings(saved("t1,T1\n1,2\n"), ["T1", "t1"]).values == {"t1": 1, "T1": 2}


def test_tags_named_like_headings_are_tags(saved):
    tags = ["T", "value", "ID", "sum"]
    expected = {"T": 1, "value": 2, "ID": 3, "sum": 4}
    assert read_readings(saved("T,value,ID,sum\n1,2,3,4\n"), tags).values == expected
    assert read_readings(saved("tag,value\nT,1\nvalue,2\nID,3\nsum,4\n"), tags).values == expected
    assert read_readings(saved("t,T\n0,1\n"), ["T"]).values == {"T": 1}


def test_a_workbook_keeps_errors_and_percentages(workbook):
    path = workbook(
        notes=[["Read me"]],
        shift=[[], ["", "Tag", "Value"], ["", "FI-101", "#N/A"], ["", "T1", (0.85, "0%")]],
    )
    readings = read_readings(path, TAGS)
    assert (readings.values, readings.units, readings.reasons) == (
        {"T1": 85},
        {"T1": "%"},
        {"FI-101": "#N/A"},
    )


def test_two_fitting_sheets_need_a_choice(workbook):
    path = workbook(Monday=[["T1", 1]], Tuesday=[["T1", 2]])
    with pytest.raises(InputError, match="--sheet"):
        read_readings(path, TAGS)
    with pytest.raises(InputError, match='Did you mean "Tuesday"'):
        read_readings(path, TAGS, TableOptions(sheet="Tusday"))
    assert read_readings(path, TAGS, TableOptions(sheet="tuesday")).values == {"T1": 2}


def test_parquet_and_data_frames_are_tables_too(tmp_path):
    frame = pd.DataFrame({"tag": TAGS, "value": list(VALUES.values())})
    frame.to_parquet(tmp_path / "data.parquet")
    assert read_readings(tmp_path / "data.parquet", TAGS).values == VALUES
    assert read_readings(frame.set_index("tag"), TAGS).values == VALUES


def test_readings_from_python():
    assert readings_from(pd.Series(VALUES), TAGS).values == VALUES
    for nothing in (None, np.nan, pd.NA, "Bad", np.inf, True):
        assert readings_from({"t1": nothing, "FI-101": np.float32(2)}, TAGS).values == {"FI-101": 2}
    with pytest.raises(InputError, match='Did you mean "FI-101"'):
        readings_from({"FI101": 1}, TAGS)


def test_a_small_file_needs_no_heavy_library(saved):
    code = (
        "import sys; from plantrec.readings.snapshot import read_readings;"
        "read_readings(sys.argv[1], ['T1']);"
        "assert not {'pandas', 'pyarrow', 'numpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, saved("T1,1\n")], check=True)
