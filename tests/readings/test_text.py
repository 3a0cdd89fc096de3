import pydantic
import pytest

from plantrec.errors import InputError
from plantrec.readings import text
from plantrec.readings.options import TableOptions
from plantrec.readings.text import read_text

CASE = 'title = "Kühler, 25 °C"\nformat = 1\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_case_file_reads_the_same_however_it_was_saved(saved, encoding, line_end):
    assert read_text(saved(CASE.replace("\n", line_end), encoding=encoding)) == CASE


def test_one_windows_byte_among_utf8_is_read(saved):
    assert read_text(saved("Kühler 25 ".encode() + b"\xb0C")) == "Kühler 25 °C"


def test_an_unnamed_code_page_is_refused_unless_only_comments_use_it(saved):
    with pytest.raises(InputError, match="line 2.*UTF-8"):
        read_text(saved('format = 1\ntitle = "Сепаратор"\n', encoding="cp1251"))
    assert read_text(saved("format = 1  # Сепаратор\n", encoding="cp1251")).startswith("format = 1")


def test_a_missing_file_a_folder_and_a_huge_file_are_named(saved, tmp_path, monkeypatch):
    path = saved("format = 1\n" * 10, "case.toml")
    with pytest.raises(InputError, match='no such file. Did you mean "case.toml"'):
        read_text(tmp_path / "case.tml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 50)
    with pytest.raises(InputError, match="over the limit"):
        read_text(path)


def test_options_take_the_text_of_a_command_line():
    options = TableOptions(
        decimal="comma", delimiter="tab", timezone="europe/berlin", missing_values="-999, 9999"
    )
    assert (options.decimal, options.delimiter, options.timezone) == (",", "\t", "Europe/Berlin")
    assert options.missing_values == (-999, 9999)


@pytest.mark.parametrize(
    "wrong",
    [
        {"encoding": "hex"},
        {"timezone": "Europe/Berln"},
        {"delimiter": ";;"},
        {"shet": "a"},
        {"time_format": "x"},
    ],
)
def test_wrong_options_are_refused(wrong):
    with pytest.raises(pydantic.ValidationError):
        TableOptions(**wrong)
