import math
import random

import pytest

from plantrec import InputError
from plantrec.models.parser import parse_expression, parse_relation
from plantrec.models.scope import ParameterScope

SCOPE = ParameterScope({"a": 2, "b": 3.5, "débit": 4, "FI-1": 5})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a**2", -4),
        ("a^3^2", 512),
        ("a**-1", 0.5),
        ("8/a/a", 2),
        ("8 - a - 1", 5),
        ("1e-3*1E3 + .5", 1.5),
        ("débit × `FI-1` − 1", 19),
        ("ln(exp(b))", 3.5),
        ("log10(100)*sqrt(4)", 4),
        ("cos(pi)", -1),
        ("abs(a - b)", 1.5),
    ],
)
def test_arithmetic_follows_the_usual_rules(text, value):
    assert parse_expression(text, SCOPE, "here") == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a = 2 b", '"*"'),
        ("a = (b", '")"'),
        ("a + b", '"="'),
        ("a = b = 1", "more than one"),
        ("a < b", '"<="'),
        ("a = 1,5", "decimal point"),
        ("a = lgo(b)", '"log"'),
        ("a = 1/0", "divides by zero"),
        ("a = ", "the end"),
        ("a = 9**9**9**9", "too large"),
        ("a = (-8)**0.5", "undefined"),
        ("a = 1e999", "too large"),
        ("a = __import__('os')", "unknown function"),
        ("a = " + "(" * 10**5, "nested"),
        ("a = " + "-" * 10**5, "nested"),
        ("a = " + "a*" * 10**4 + "a", "factors"),
        ("a = " + "1+" * 3 * 10**6, "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named_with_their_place(text, said):
    with pytest.raises(InputError) as error:
        parse_relation(text, SCOPE, "here")
    assert str(error.value).startswith("here: ") and said in str(error.value)


def test_random_tokens_give_pythons_value_or_a_clear_error():
    generator, parsed = random.Random(1), 0
    pieces = [
        "a",
        "b",
        "2.",
        "0.",
        "1e3",
        "+",
        "-",
        "*",
        "/",
        "**",
        "(",
        ")",
        "exp(",
        "a",
        "b",
        "+",
        "\0",
        "`",
        '"',
        "²",
        ".",
    ]
    for _ in range(20000):
        text = " ".join(generator.choices(pieces, k=generator.randint(1, 7)))
        try:
            value = parse_expression(text, SCOPE, "here")
        except InputError:
            continue
        parsed += 1
        assert value == pytest.approx(eval(text, {"a": 2.0, "b": 3.5, "exp": math.exp}))
    assert parsed > 1000
