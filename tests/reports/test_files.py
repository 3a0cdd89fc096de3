import csv

import pytest

from plantrec import InputError
from plantrec.reports import files


def test_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), files.atomic(tmp_path / "a.txt") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


def test_folder_that_cannot_be_made_is_a_clear_error(tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="Cannot write"):
        files.write_text(tmp_path / "file" / "a.txt", "")


def test_formulas_stay_text_and_negative_numbers_stay_numbers(tmp_path):
    files.write_csv(tmp_path / "a.csv", [{"=tag": "=1+1", "value": -1.5}, {"=tag": "@x", "value": None}])
    with (tmp_path / "a.csv").open() as file:
        assert list(csv.reader(file)) == [["'=tag", "value"], ["'=1+1", "-1.5"], ["'@x", ""]]
