"""Files that are too big, damaged or random end in a message, never in a traceback."""

import contextlib
import io
import random
import re
import zipfile

import pandas as pd
import pytest
import xlsxwriter

from plantrec.errors import InputError
from plantrec.readings import delimited, snapshot, table, xlsx_scan
from plantrec.readings.history import read_history
from plantrec.readings.numbers import meanings
from plantrec.readings.options import TableOptions
from plantrec.readings.records import read_records
from plantrec.readings.snapshot import read_readings

TAGS = ["F1", "F2"]
SHEET = "xl/worksheets/sheet1.xml"
SEEDS = [
    "tag,value,sigma,unit,quality\nF1,1.5,2%,t/h,Good\nF2,Bad,1,,192\n",
    "Title\ntime;F1;F2 [t/h]\n;kg/s;\n13.03.2026 08:00;1.200,5;<0,1\n13.03.2026 09:00;2;3\n",
    "date,time,tag,value\n3/13/2026,8:00 AM,F1,1\n3/13/2026,9:00 AM,F2,2\n",
    "time\tF1\tF1 quality\tF2\n2026-03-13T08:00+01:00\t1\tGood\t2\n2026-03-13T09:00Z\t1\tBad\t2\n",
    "tag,1,2\nF1,1,2\nF2,3,4\n",
    "time,F1,time,F2\n1773388800,1,1773388860,2\n",
]
PIECES = [
    *',;\t\n\r" .-:/%<([)]#\0',
    "F1",
    "F2",
    "time",
    "value",
    "1e999",
    "1,234",
    "9" * 30,
    "°",
    "²",
    "٣",
    "\ufeff",
]


def read_every_way(path):
    for read in (
        lambda: read_readings(path, TAGS),
        lambda: read_history(path, TAGS).labels(),
        lambda: read_records(path, ["tag"], ["value", "sigma", "unit"], ["value", "sigma"]),
    ):
        with contextlib.suppress(InputError):
            yield read()


def mutated(text, dice):
    for _ in range(dice.randint(1, 5)):
        at = dice.randrange(len(text) + 1)
        text = text[:at] + dice.choice([*PIECES, "", ""]) + text[at + dice.choice([0, 0, 1, 3, 12]) :]
    return text


def repacked(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    change(parts)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return path


def test_mutated_text_is_read_or_refused(saved):
    dice, read = random.Random(0), 0
    for _ in range(300):
        text = mutated(dice.choice(SEEDS), dice)
        read += len(
            list(read_every_way(saved(text.encode(dice.choice(["utf-8", "utf-16", "cp1252"]), "replace"))))
        )
    assert 150 < read < 750


def test_mutated_workbooks_are_read_or_refused(workbook):
    dice, read = random.Random(1), 0

    def damage(parts):
        name = dice.choice([SHEET, SHEET, *parts])
        parts[name] = mutated(parts[name].decode(), dice).encode()

    for _ in range(40):
        path = workbook(data=[["tag", "value"], ["F1", (0.5, "0%")], ["F2", "#N/A"]])
        read += len(list(read_every_way(repacked(path, damage))))
    assert 0 < read < 80


def test_damaged_binary_files_are_read_or_refused(saved, workbook):
    dice, buffer = random.Random(2), io.BytesIO()
    pd.DataFrame({"time": pd.to_datetime(["2026-01-01"]), "F1": [1.0], "F2": ["Bad"]}).to_parquet(buffer)
    for whole in (buffer.getvalue(), workbook(data=[["F1", 1]]).read_bytes()):
        assert not list(read_every_way(saved(whole[: len(whole) // 2])))
        for _ in range(30):
            at = dice.randrange(len(whole))
            list(read_every_way(saved(whole[:at] + dice.randbytes(2) + whole[at + 2 :])))
    assert not list(read_every_way(saved(dice.randbytes(5000))))


def test_a_workbook_that_unpacks_to_gigabytes_is_refused_unopened(workbook):
    path = workbook(data=[["F1", 1]])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/worksheets/sheet2.xml", " ")
        archive.getinfo("xl/worksheets/sheet2.xml").file_size = 3 * 2**30
    with pytest.raises(InputError, match="unpacks to 3,072 MB"):
        read_readings(path, TAGS)


def test_a_workbook_that_understates_its_size_is_refused(workbook):
    path = repacked(workbook(data=[["F1", 1]]), lambda parts: parts.pop("xl/sharedStrings.xml"))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 10**7)
        archive.getinfo("xl/sharedStrings.xml").file_size = 100
    with pytest.raises(InputError, match="damaged"):
        read_readings(path, TAGS)


def test_a_stray_cell_in_the_far_corner_is_refused_but_a_mere_format_is_not(tmp_path):
    def with_corner(value):
        with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["F1", 1])
            sheet.write(5000, 16_383, value, book.add_format({"bold": True}))
        return tmp_path / "data.xlsx"

    assert read_readings(with_corner(None), TAGS).values == {"F1": 1}
    with pytest.raises(InputError, match=f"limit of {xlsx_scan.MAX_CELLS:,} cells"):
        read_readings(with_corner(1), TAGS)


def test_a_long_text_repeated_in_every_row_is_refused(workbook):
    with pytest.raises(InputError, match="MB of text"):
        read_readings(workbook(data=[["x" * 32_000]] * 5000), TAGS)


def test_cells_written_without_references_keep_their_place(workbook):
    def strip(parts):
        parts[SHEET] = re.sub(rb' r="\w+"', b"", parts[SHEET])

    readings = read_readings(repacked(workbook(data=[["F1", (0.5, "0%")], ["F2", "#N/A"]]), strip), TAGS)
    assert (readings.values, readings.reasons) == ({"F1": 50}, {"F2": "#N/A"})


def test_a_small_parquet_file_of_endless_rows_is_not_a_list(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_LIST_CELLS", 1000)
    pd.DataFrame({"tag": "F1", "value": [1.0] * 5000}).to_parquet(tmp_path / "data.parquet")
    with pytest.raises(InputError, match="limit of 100 rows"):
        read_readings(tmp_path / "data.parquet", TAGS)


@pytest.mark.parametrize(("mark", "proof"), [(".", "0.5"), (",", "0,5")])
def test_a_column_reads_each_cell_as_a_single_reading_would(saved, mark, proof):
    dice = random.Random(3)
    pieces = [*"0123456789..,,-+eE 'x", "123", "000", "inf", "\u00a0"]
    cells = [["".join(dice.choices(pieces, k=dice.randint(1, 5))) for _ in range(600)] for _ in range(2)]
    tags = [f"F{number}" for number in range(601)]
    for row in cells:
        row = [proof] + [
            cell if len(meanings(cell.strip("+- '\u00a0"))) != 1 or mark in meanings(cell) else "1"
            for cell in row
        ]
        path = saved(";".join(tags) + "\n" + ";".join(row) + "\n")
        options = TableOptions(decimal=mark)
        single, whole = read_readings(path, tags, options).values, read_history(path, tags, options).values[0]
        assert {tag: value for tag, value in zip(tags, whole, strict=True) if value == value} == single
        assert 100 < len(single) < 550


def test_a_huge_list_and_an_endless_line_are_refused(saved, monkeypatch):
    monkeypatch.setattr(snapshot, "MAX_LIST_BYTES", 1000)
    monkeypatch.setattr(delimited, "MAX_LINE", 1000)
    path = saved("time,F1\n1," + "1," * 1000)
    with pytest.raises(InputError, match="over the limit"):
        read_readings(path, TAGS)
    with pytest.raises(InputError, match="line 2 is longer"):
        read_history(path, TAGS)
