import openpyxl
import pytest

import plantrec


def saved(result, folder):
    result.save(folder)
    return openpyxl.load_workbook(folder / "report.xlsx")


def records(sheet):
    header, *rows = sheet.iter_rows()
    return {row[0].value: {h.value: cell for h, cell in zip(header, row, strict=True)} for row in rows}


@pytest.fixture(scope="module")
def lvd(cases, tmp_path_factory):
    result = plantrec.reconcile(plantrec.load(cases / "lvd"))
    return result, saved(result, tmp_path_factory.mktemp("lvd"))


def test_each_table_has_a_sheet_with_frozen_headings(lvd):
    _, book = lvd
    assert {"Summary", "Sensors", "Variables", "Contributions", "Suspects", "Balances"} <= set(
        book.sheetnames
    )
    assert {sheet.freeze_panes for sheet in book.worksheets[1:]} == {"B2"}


def test_numbers_keep_every_digit_and_unknown_ones_are_empty(lvd):
    result, book = lvd
    variables = records(book["Variables"])
    assert variables["V1"]["value"].value == pytest.approx(result.variables.value["V1"], rel=1e-15)
    assert variables["V1"]["value"].number_format == "0.00"  # its sigma is 0.73
    assert variables["V1"]["95 % to"].value == pytest.approx(36.859 + 1.96 * 0.732, abs=2e-3)
    assert (variables["V20"]["value"].value, variables["V20"]["class"].value) == (None, "unobservable")


def test_suspects_are_marked_in_colour_and_in_a_column(lvd):
    sensors = records(lvd[1]["Sensors"])
    assert {tag for tag, row in sensors.items() if row["suspect"].value == "yes"} == {"V31", "V39"}
    assert {tag for tag, row in sensors.items() if row["tag"].fill.fill_type} == {"V31", "V39"}


def test_the_page_and_the_workbook_record_what_made_them(lvd):
    result, book = lvd
    made = result.to_dict()["provenance"]
    summary = " ".join(str(cell) for row in book["Summary"].values for cell in row)
    for report in (summary, result.to_html()):
        for fact in (
            made["version"],
            made["solver"],
            made["inputs_sha256"],
            "confidence = 0.95",
            "do not fit",
        ):
            assert fact in report


def test_the_stream_table_is_in_the_sensors_units_and_a_pressure_drop_is_never_gauge(tmp_path):
    sensors = {
        "FI": {"measures": "A.mass_flow", "value": 36, "sigma": 1, "unit": "t/h"},
        "TI": {"measures": "A.T", "value": 122, "sigma": 1.8, "unit": "degF"},
        "PI-1": {"measures": "A.P", "value": 9, "sigma": 0.3, "unit": "barg"},
        "PI-2": {"measures": "B.P", "value": 4, "sigma": 0.4, "unit": "barg"},
    }
    units = {"V": {"type": "valve", "in": "A", "out": "B"}}
    case = plantrec.Case(
        flowsheet={"thermo": "water"}, units=units, sensors=sensors, results={"dP": "V.pressure_drop"}
    )
    book = saved(plantrec.reconcile(case), tmp_path)
    streams, drop = records(book["Streams"]), records(book["Variables"])["V.pressure_drop"]
    wanted = {
        "mass flow (t/h)": 36,
        "temperature (degF)": 122,
        "temperature sigma (degF)": 1.8,
        "pressure (barg)": 9,
    }
    assert {key: streams["A"][key].value for key in wanted} == pytest.approx(wanted)
    assert (streams["B"]["from"].value, streams["B"]["mass flow (t/h)"].value) == ("V", pytest.approx(36))
    assert [drop[key].value for key in ("value", "sigma", "unit")] == [
        pytest.approx(5),
        pytest.approx(0.5),
        "bar",
    ]
    gains = {row[:2]: row[3] for row in book["Contributions"].values}
    assert gains["B.mass_flow", "FI"] == pytest.approx(1)


def test_tags_like_formulas_links_numbers_or_xml_stay_text(tmp_path):
    tags = ["=1+1", "{=1+1}", "@SUM(A1)", "mailto:a", "0012", "<img src=x>", "<r><t>a&b</r>", "温度"]
    sensors = {tag: {"measures": "F", "value": 10, "sigma": 1} for tag in tags}
    book = saved(plantrec.reconcile(plantrec.Case(title="=2+2", sensors=sensors)), tmp_path)
    assert list(records(book["Sensors"])) == tags
    assert book["Summary"]["A1"].value == "=2+2"
    assert not [
        c for sheet in book for row in sheet.iter_rows() for c in row if c.data_type == "f" or c.hyperlink
    ]
