import pytest

import plantrec


def unit(kind, ins="A", outs="B", **keys):
    return {"type": kind, "in": ins, "out": outs, **keys}


def reactor(text, **keys):
    return {"units": {"R": unit("reactor", reactions=text, **keys)}, "components": ["N2", "H2", "NH3"]}


HEATER = {"H": unit("heater")}
FAULTS = [
    (
        {"units": {**HEATER, "G": unit("heater", "A", "C")}},
        'stream "A" is connected twice: it enters both "H" and "G"',
    ),
    (
        {"units": {**HEATER, "G": unit("heater", "C", "B")}},
        'stream "B" is connected twice: it leaves both "H" and "G"',
    ),
    ({"units": {"M": unit("mixer", ["A", "A"])}}, 'stream "A" is connected twice'),
    ({"units": {"H": unit("heater", "A", "A")}}, 'both leaves and enters "H"'),
    ({"units": {"F": unit("flash")}}, 'unit "F": this flash lacks its liquid'),
    ({"units": {"H": {"type": "heater", "in": "A"}}}, 'unit "H": this heater lacks its outlet'),
    ({"units": {"H": unit("heater", "A", ["B", "C"])}}, '"C" has no port'),
    ({"units": {"F": unit("flash", "A", {"gas": "V"})}}, 'no port "gas"'),
    ({"units": {"F": unit("flash", vapor="V")}}, '"vapor" is a port. Write out = '),
    ({"units": {"H": unit("heatr")}}, 'Did you mean "heater"'),
    ({"units": {"H": {"in": "A", "out": "B"}}}, '"type" is missing'),
    ({"units": {"H": "heater"}}, "expected a table"),
    ({"units": {"H": unit("heater", 1.5)}}, "expected names of streams"),
    ({"units": {"H": unit("heater", dutty=1)}}, 'unknown key "dutty". Did you mean "duty"'),
    ({"units": {"H": unit("heater", duty=1)}}, '"duty" needs an energy balance'),
    (
        {"units": {"H": unit("heater", duty="3 kg")}, "flowsheet": {"cp": 1}},
        "H.duty: kg cannot be converted to W",
    ),
    ({"units": {"H": unit("heater", balances="energy")}}, "needs a thermo model"),
    ({"units": {"A": unit("heater")}}, "names both a unit and a stream"),
    ({"units": {"S": unit("splitter", "A", ["B1", "B2"], split={"B3": 0.5})}}, 'unknown entry "B3"'),
    ({"units": {"T": unit("tank", level="free")}}, "a level needs the area"),
    ({"units": {"T": unit("tank", area=3)}}, "needs the density"),
    ({"units": {"F": unit("flash", "A", ["V", "L"])}, "flowsheet": {"cp": 1}}, "Use a separator"),
    ({"units": {"K": unit("compressor")}, "flowsheet": {"cp": 1}}, "needs a gas or steam model"),
    ({"units": HEATER, "streams": {"AA": {}}}, 'no unit is connected to the stream "AA". Did you mean "A"'),
    ({"units": HEATER, "streams": {"A": {"T": 300}}}, 'it has no "T"'),
    (
        {"units": HEATER, "streams": {"A": {"T": 40}}, "flowsheet": {"thermo": "water"}},
        "A bare number is in SI",
    ),
    ({"units": HEATER, "streams": {"A": {"phase": "steem"}}}, 'Did you mean "steam"'),
    ({"units": HEATER, "streams": {"A": {"fluid": "watr"}}}, 'Did you mean "water"'),
    ({"units": HEATER, "streams": {"A": {"fluid": "water"}, "B": {"fluid": "main"}}}, "need one fluid"),
    (
        {"units": HEATER, "streams": {"A": {"x": {"N2": 0.7, "O2": 0.2}}}, "components": ["N2", "O2"]},
        "add up to 0.9",
    ),
    (
        {"units": HEATER, "streams": {"A": {"absent": ["O3"]}}, "components": ["N2", "O2"]},
        'unknown component "O3"',
    ),
    ({"units": HEATER, "flowsheet": {"thermo": "peng-robinsen"}}, 'Did you mean "peng-robinson"'),
    ({"units": HEATER, "flowsheet": {"thermo": "raoult"}}, "needs components"),
    ({"units": HEATER, "components": ["N2", "N2"]}, "listed twice"),
    ({"units": HEATER, "components": {"A1": {"molar_mass": 28}}}, 'Write "28 g/mol"'),
    (
        {"units": HEATER, "components": {"goo": {"molar_mass": 0.1, "cp": 1}}, "flowsheet": {"thermo": "pr"}},
        "its Tc is not known",
    ),
    (
        {
            "units": HEATER,
            "components": ["N2", "H2"],
            "flowsheet": {"thermo": "pr", "kij": {"N2": {"He": 0.1}}},
        },
        'unknown component "He"',
    ),
    (reactor("N2 + 2 H2 = 2 NH3"), "H does not balance: 4 on the left and 6 on the right"),
    (reactor("N2 + 3 H2 = 2 NH4"), 'Did you mean "NH3"'),
    (reactor("N2 + 3 H2"), 'write it with one "="'),
    (reactor(None), "give its reactions"),
    (reactor("N2 + 3 H2 = 2 NH3", equilibrium=True), "chemical equilibrium needs"),
    (reactor("1/2 N2 + 1.5H2 = NH3", conversion={"NH3": 0.5}), 'unknown entry "NH3"'),
    ({"flowsheet": {"assays": ["Cu"]}}, "has no unit"),
]


@pytest.mark.parametrize(("sections", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_named(sections, message):
    with pytest.raises(plantrec.InputError, match=message):
        plantrec.Case(**sections)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,,N1\nA,N1,", 'the stream "A" is listed twice'),
        ("A,,N1\nB,N1,N2\nC,N22,", 'unit "N2": this node lacks its outlet.*spelling'),
        ("A,,", "neither a from nor a to"),
    ],
)
def test_a_fault_in_a_table_of_streams_is_named(tmp_path, rows, message):
    (tmp_path / "streams.csv").write_text(f"name,from,to\n{rows}\n")
    with pytest.raises(plantrec.InputError, match=message):
        plantrec.Case(streams=str(tmp_path / "streams.csv"))


def test_a_formula_that_isomers_share_is_said(solve):
    found = solve(HEATER, {"A.mass_flow": (1, 0.1)}, components=["C2H6O"])
    assert "C2H6O is read as dimethyl ether" in found.warnings


def test_a_percentage_without_its_unit_is_said(solve):
    found = solve(HEATER, {"A.mass_flow": (1, 0.1), "A.w.Cu": (8, 0.1)}, flowsheet={"assays": ["Cu"]})
    assert 'Give its sensor unit = "%"' in found.warnings
