import openpyxl
import pytest

from plantrec.errors import InputError
from plantrec.models.case import Case, plant_of
from plantrec.readings.snapshot import read_readings
from plantrec.reports.excel.template import write_template

MODEL = {
    "variables": {name: {"unit": "t/h"} for name in ("F1", "F2", "F3")},
    "equations": {"total": "F1 = F2 + F3"},
}
SENSORS = {
    "=1+1": {
        "measures": "F1",
        "value": 27.5,
        "unit": "kg/s",
        "sigma": "1.125%",
        "description": "<b>Zulauf</b>",
    },
    "007": {"measures": "F2", "value": 22.125, "u95": "5%", "sigma_min": 0.1, "trusted": True},
    "F3": {"sigma": "1% of span", "span": [-10, 150], "in_service": False},
}


@pytest.fixture
def template(tmp_path):
    path = tmp_path / "sensors.xlsx"
    write_template(Case(**MODEL, sensors=SENSORS, correlations=[{"tags": list(SENSORS), "r": 0.2}]), path)
    return path


def test_the_template_reads_back_as_the_same_case(template):
    original = plant_of(Case(**MODEL, sensors=SENSORS))
    again = plant_of(Case(**MODEL, sensors=str(template), correlations=str(template)))
    assert again.spec.sensors == original.spec.sensors
    assert again.correlations[0].matrix.tolist() == [[1, 0.2, 0.2], [0.2, 1, 0.2], [0.2, 0.2, 1]]


def test_a_case_without_correlations_reads_back(tmp_path):
    path = tmp_path / "sensors.xlsx"
    write_template(Case(**MODEL, sensors=SENSORS), path)
    assert plant_of(Case(**MODEL, sensors=str(path), correlations=str(path))).correlations == []


def test_tags_stay_text_and_a_row_typed_in_is_read(template):
    book = openpyxl.load_workbook(template)
    sheet = book["sensors"]
    assert (sheet["A2"].value, sheet["A2"].data_type, sheet.freeze_panes) == ("=1+1", "s", "B2")
    sheet.append(["FI-4", "F3", 74, None, 0.02])
    sheet["E5"].number_format = "0%"
    book.save(template)
    sensor = plant_of(Case(**MODEL, sensors=str(template))).sensors[-1]
    assert (sensor.tag, sensor.accuracy.sigma(sensor.value)) == ("FI-4", pytest.approx(1.48))


def test_the_template_serves_as_readings_too(template):
    assert read_readings(template, SENSORS).values == {"=1+1": 27.5, "007": 22.125}


def test_a_path_that_cannot_be_written_is_named(template):
    with pytest.raises(InputError, match="Cannot write"):
        write_template(Case(**MODEL, sensors=SENSORS), template / "inside.xlsx")
