import pytest

from plantrec.reports.layout import table
from plantrec.reports.rounding import chance, plus_minus


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (36.859132, 0.732115, "36.86 ± 0.73"),
        (501325, 10000, "501000 ± 10000"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (2.01e-9, 7.07e-12, "2.0100e-9 ± 7.1e-12"),
        (1.5, 0, "1.5 ± 0"),
        (None, None, "- ± -"),
    ],
)
def test_numbers_are_rounded_by_their_uncertainty(value, sigma, text):
    assert plus_minus(value, sigma) == text


def test_probability_is_never_rounded_to_certainty():
    assert [chance(p) for p in (0.99996, 0.996, 0.5, 1e-9)] == [
        "over 99.9 %",
        "99.6 %",
        "50 %",
        "under 0.1 %",
    ]


def test_long_names_are_kept_whole_and_control_characters_are_shown():
    text = table("", ["tag", ">value"], [["x" * 76, "12345.6"], ["\x1b[2J", "1"]])
    assert "x" * 76 in text and "\x1b" not in text
    assert max(map(len, text.splitlines())) <= 80
