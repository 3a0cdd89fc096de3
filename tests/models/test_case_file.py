import copy
import math
import pickle
import random
import tomllib

import pytest
from pytest import approx

import plantrec
from plantrec import InputError, PlantrecError
from plantrec.models import conversion as units
from plantrec.models.conversion import conversion

NODE = {
    "equations": {"node": "F = A + B"},
    "sensors": {t: {"value": v, "sigma": 1} for t, v in zip("FAB", (100, 41, 62), strict=True)},
}


def one_sensor(variables=None, **keys):
    case = plantrec.Case(variables=variables or {}, sensors={"S": keys})
    return plantrec.reconcile(case).to_dict()


@pytest.mark.parametrize(
    ("keys", "sigma"),
    [
        ({"sigma": 2}, 2),
        ({"sigma": "3%"}, 1.5),
        ({"sigma": "3 % of reading"}, 1.5),
        ({"u95": 1.96}, 1),
        ({"u95": "5%"}, 2.5 / 1.96),
        ({"sigma": "1%", "sigma_min": 0.8}, 0.8),
        ({"sigma": "1% of span", "span": [-100, 50]}, 1.5),
    ],
)
def test_every_form_of_accuracy(keys, sigma):
    assert one_sensor(value=-50, **keys)["variables"]["S"]["sigma"] == approx(sigma)


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (3.6, "t/h", "kg/s", 1),
        (212, "°F", "degC", 100),
        (25, "C", "K", 298.15),
        (0, "psig", "kPa", 101.325),
        (2, "bar(g)", "bara", 3.01325),
        (1, "kg/cm2g", "Pa", 199391.5),
        (5, "mol%", "mol/mol", 0.05),
        (300, "ppmw", "wt%", 0.03),
        (22.41397, "Nm3/h", "kmol/h", 1),
        (60, "L/min", "m3/h", 3.6),
        (9, "degF", "delta_K", 5),
    ],
)
def test_units_of_the_plant(value, source, target, expected):
    assert conversion(source, target)(value) == approx(expected)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("mol%", "kg/kg"),
        ("Nm3/h", "m3/h"),
        ("ton/h", "kg/s"),
        ("mt/h", "kg/s"),
        ("m**9**9**9", "m"),
        ("furlongs!", "m"),
        ("kg/(", "kg"),
    ],
)
def test_units_that_could_be_misread_are_refused(source, target):
    with pytest.raises(InputError):
        conversion(source, target)


@pytest.mark.parametrize("unit", [unit for sizes in units._COMMON.values() for unit in sizes])
def test_units_known_without_pint_agree_with_it(unit):
    (ours, kind), (pints, pints_kind) = units._common(unit), units._from_pint(unit, unit)
    assert (ours.scale, ours.offset, kind) == (
        approx(pints.scale, rel=1e-12),
        approx(pints.offset),
        pints_kind,
    )


def test_wrong_kind_of_unit_names_the_sensor_and_the_kind():
    with pytest.raises(InputError, match='sensor "S" is in kg/h, but T is a temperature'):
        one_sensor({"T": {"unit": "K"}}, measures="T", unit="kg/h", value=1, sigma=1)


@pytest.mark.parametrize(
    ("unit", "fixed", "keys", "expected"),
    [
        ("t/h", 10, {"measures": "X + Y", "unit": "kg/s", "value": 10}, 26),
        ("K", 300, {"measures": "X - Y", "unit": "degF", "value": 18}, 310),
        ("K", 300, {"measures": "(X + Y)/2", "unit": "degC", "value": 36.85}, 320),
        ("t/h", 10, {"measures": "X/Y", "unit": "%", "value": 50}, 5),
        ("t/h", 10, {"measures": "2*X", "unit": "kg/s", "expression_unit": "t/h", "value": 10}, 18),
    ],
)
def test_sensor_on_an_expression_is_converted(unit, fixed, keys, expected):
    found = one_sensor({"X": {"unit": unit}, "Y": {"unit": unit, "fixed": fixed}}, sigma=1, **keys)
    assert (found["variables"]["X"]["value"], found["warnings"]) == (approx(expected), [])


def test_a_factor_that_may_be_a_conversion_is_not_converted_again():
    found = one_sensor({"X": {"unit": "kg/s"}}, measures="3.6*X", unit="t/h", value=36, sigma=1)
    assert found["variables"]["X"]["value"] == approx(10)
    assert "expression_unit" in found["warnings"][0]


def test_missing_sensor_on_an_expression_is_estimated():
    sensors = NODE["sensors"] | {"ratio": {"measures": "A/B", "sigma": 0.1}}
    found = plantrec.reconcile(plantrec.Case(**NODE | {"sensors": sensors})).sensors.loc["ratio"]
    assert (found["state"], found["reconciled"]) == ("missing", approx(40 / 61))


def test_limit_gives_the_probability_that_it_holds():
    limit = 40 + 1.6448536 * (2 / 3) ** 0.5
    result = plantrec.reconcile(
        plantrec.Case(**NODE, results={"a": {"expression": "A", "max": limit}, "B": "B"})
    )
    assert result.to_dict()["results"]["a"]["probability"] == approx(0.95)
    assert list(result.to_dict()["results"]) == ["a", "B"]


def test_sensor_on_a_misspelt_variable_is_pointed_out():
    case = plantrec.Case(
        equations={"pipe": "feed = product"},
        variables={"feed": {}, "product": {}},
        sensors={
            "FI-1": {"measures": "feed", "value": 1, "sigma": 1},
            "FI-2": {"measures": "prodcut", "value": 1, "sigma": 1},
        },
    )
    assert 'Did you mean "product"' in plantrec.reconcile(case).warnings[0]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"sensor": {}}, 'unknown key "sensor". Did you mean "sensors"?'),
        (
            {"sensors": {"F": {"value": 1, "sigam": 1}}},
            'sensors.F: unknown key "sigam". Did you mean "sigma"?',
        ),
        ({"sensors": NODE["sensors"] | {"F": {"value": 1}}}, "no accuracy"),
        ({"sensors": NODE["sensors"] | {"F": {"value": 1, "sigma": -1}}}, "not negative"),
        ({"sensors": NODE["sensors"] | {"F": {"value": 1, "sigma": "1% of span"}}}, "span = [low, high]"),
        (
            {"sensors": NODE["sensors"] | {"F": {"value": True, "sigma": 1}}},
            "sensors.F.value: expected a number",
        ),
        ({"sensors": NODE["sensors"] | {"F": {"value": math.inf, "sigma": 1}}}, "infinite"),
        ({"variables": {"F": {"lower": 2, "upper": 1}}}, "above upper"),
        ({"parameters": {"F": 1}}, "is a parameter"),
        ({"correlations": [{"tags": ["F", "a"], "r": 0.1}]}, 'Did you mean "A"?'),
        ({"correlations": [{"tags": ["F", "A"], "r": 1}]}, "totally correlated"),
        ({"variables": {"F": {}}, "results": {"F": "A + B + 1"}}, "same name"),
        ({"format": 2}, "Upgrade plantrec"),
    ],
)
def test_bad_input_names_its_place_and_cause(change, said):
    with pytest.raises(InputError) as error:
        plantrec.Case(**NODE | change)
    assert said in str(error.value)


def test_instrument_list_and_parameters(tmp_path):
    (tmp_path / "list.csv").write_text(
        "tag,measures,value,sigma,span\nFI-1,A,100,1% of span,0..200\nFI-2,B,Bad,2%,\n"
    )
    (tmp_path / "case.toml").write_text(
        'sensors = "list.csv"\n[parameters]\nk = 2\n[equations]\nratio = "B = k*A"\n'
    )
    found = plantrec.reconcile(plantrec.load(tmp_path, k=3)).sensors.loc["FI-2"]
    assert (found["reconciled"], found["reconciled_sigma"], found["reason"]) == (
        approx(300),
        approx(6),
        "Bad",
    )
    with pytest.raises(InputError, match='no parameter "K". Did you mean "k"'):
        plantrec.load(tmp_path, K=3)


def test_case_pickles_with_its_tables(cases):
    case = plantrec.load(cases / "vdi2048")
    assert (
        plantrec.reconcile(case).to_dict() == plantrec.reconcile(pickle.loads(pickle.dumps(case))).to_dict()
    )


def test_sum_of_100_000_terms_solves():
    names = [f"x{i}" for i in range(100_000)]
    sensors = {name: {"value": 1.0, "sigma": 1.0} for name in names} | {
        "total": {"value": 100_100.0, "sigma": 1.0}
    }
    result = plantrec.reconcile(
        plantrec.Case(equations={"sum": "total = " + " + ".join(names)}, sensors=sensors)
    )
    assert result.objective == approx(100**2 / 100_001)
    assert result.variables.loc["total", "sigma"] == approx((100_000 / 100_001) ** 0.5)


def test_damaged_case_files_load_or_are_refused_clearly(cases, tmp_path):
    generator, text, refused = random.Random(2), (cases / "separator" / "case.toml").read_bytes(), 0
    for _ in range(400):
        damaged = bytearray(text)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(damaged))
            damaged[at : at + generator.randint(0, 4)] = generator.choice(
                [b"", b"[", b'"', b"=", b"\n", b"-", b"e9", b"\xff", b"\0", b"."]
            )
        (tmp_path / "case.toml").write_bytes(damaged)
        try:
            plantrec.load(tmp_path)
        except InputError as error:
            assert "case.toml" in str(error)
            refused += 1
    assert 100 < refused < 400


def test_values_of_the_wrong_type_or_size_never_crash(cases):
    generator, sections, solved = (
        random.Random(3),
        tomllib.loads((cases / "separator" / "case.toml").read_text()),
        0,
    )
    junk = [
        0,
        -1,
        1e308,
        1e-320,
        1e30,
        1e-30,
        math.nan,
        math.inf,
        10**400,
        True,
        "",
        "x",
        "5%",
        "F1",
        "1/0",
        [],
        [1, 2],
        {},
        {"a": 1},
    ]
    for _ in range(300):
        table = damaged = copy.deepcopy(sections)
        key = generator.choice(list(table))
        while isinstance(table[key], dict) and generator.random() < 0.9:
            table = table[key]
            key = generator.choice(list(table))
        table[key] = generator.choice(junk)
        try:
            result = plantrec.reconcile(plantrec.Case(**damaged))
            assert result.to_text() and result.to_dict()["status"] == "solved"
            solved += 1
        except PlantrecError:
            pass
    assert 10 < solved < 300
