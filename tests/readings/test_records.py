import pytest

from plantrec.errors import InputError
from plantrec.readings.options import TableOptions
from plantrec.readings.records import read_records


def instruments(path, **options):
    numeric = ["value", "sigma", "sigma_min", "span"]
    return read_records(path, ["tag"], [*numeric, "unit", "description"], numeric, TableOptions(**options))


def test_an_instrument_list_from_a_german_spreadsheet(saved):
    text = "Liste\n\nTAG;Value;Sigma;Sigma min;Span;Unit\n"
    text += "101;1.234;2,5 %;0,5;0-150,5;°C\nF2;Bad;1% of span;;[0,150];\n"
    first, second = instruments(saved(text, "sensors.csv", "cp1252"))
    assert first.place == "sensors.csv, line 4"
    assert first.cells == {
        "tag": "101",
        "value": 1234,
        "sigma": "2.5 %",
        "sigma_min": 0.5,
        "span": "0-150.5",
        "unit": "°C",
    }
    assert (second.cells, second.reasons) == (
        {"tag": "F2", "sigma": "1% of span", "span": "[0,150]"},
        {"value": "Bad"},
    )


@pytest.mark.parametrize("span", ["0..150", "0, 150", "[0, 150.5]", "-10 to 20", "0 150"])
def test_a_span_is_left_for_the_case_to_read(saved, span):
    assert instruments(saved(f'tag,span\nF1,"{span}"\n'))[0].cells["span"] == span


def test_a_sigma_typed_as_a_percentage_in_excel_stays_a_percentage(workbook):
    rows = [["tag", "sigma"], [101, (0.025, "0.0%")], ["F2", 0.025], ["F3", (2, '0"%"')]]
    assert [tuple(record.cells.values()) for record in instruments(workbook(list=rows))] == [
        ("101", "2.5%"),
        ("F2", 0.025),
        ("F3", 2),
    ]


@pytest.mark.parametrize(
    "text", ["tag,value [t/h],sigma (%)\nF1,5,2\n", "tag,value,sigma\n-,t/h,%\nF1,5,2\n"]
)
def test_units_above_a_column_reach_its_cells(saved, text):
    assert instruments(saved(text))[0].cells == {"tag": "F1", "value": 5, "unit": "t/h", "sigma": "2 %"}


def test_bad_quality_removes_the_value(saved):
    (record,) = instruments(saved("tag,value,quality\nF1,5,Bad\n"))
    assert (record.cells, record.reasons) == ({"tag": "F1"}, {"value": "quality Bad"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tag,sigam\nF1,1\n", 'unknown column "sigam". Did you mean "sigma"'),
        ("value,sigma\n1,1\n", 'lacks the column "tag"'),
        ("tag,sigma,Sigma\nF1,1,2\n", "the same column"),
        ("tag,sigma\n,2\n", 'line 2: "tag" is empty'),
        ("tag,,sigma\nF1,3,2\n", "without a heading"),
        ("tag,value,unit\nF1,3 kg/s,t/h\n", 'in "kg/s", but the unit is "t/h"'),
        ("tag;sigma\nF1;1,500 %\n", "--decimal"),
    ],
)
def test_a_list_that_could_be_misread_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        instruments(saved(text))


def test_a_code_page_that_nothing_settles_must_be_named(saved):
    path = saved("tag;sigma\nРасход;1\n", encoding="cp1251")
    with pytest.raises(InputError, match="line 2.*--encoding"):
        instruments(path)
    assert instruments(path, encoding="windows-1251")[0].cells["tag"] == "Расход"


def test_remarks_may_be_there_in_any_code_page(saved):
    assert instruments(saved("tag;Remarks\nF1;Расход\n", encoding="cp1251"))[0].cells == {"tag": "F1"}


def test_a_decimal_mark_meant_for_another_file_does_not_spoil_this_one(saved):
    records = instruments(saved("tag,value,sigma\nF1,1.234,0.5\n"), decimal=",")
    assert records[0].cells["value"] == 1.234


def test_each_list_finds_its_own_sheet(workbook):
    path = workbook(
        correlations=[["tag1", "tag2", "r"], ["A", "B", 0.2]], sensors=[["tag", "sigma"], ["A", 1]]
    )
    assert instruments(path, sheet="Monday")[0].cells == {"tag": "A", "sigma": 1}
    assert read_records(path, ["tag1", "tag2", "r"], numeric=["r"])[0].cells["r"] == 0.2
