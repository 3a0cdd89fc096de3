import pyomo.environ as pyo
import pytest
from pytest import approx

import plantrec
from plantrec import InputError

SENSORS = {
    f"FI-{i}": {"measures": f"flow[{s}]", "value": v, "sigma": 1}
    for i, (s, v) in enumerate([("in", 100), ("out", 47)])
}


def plant():
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(["in", "out"], within=pyo.NonNegativeReals)
    model.share = pyo.Param(initialize=0.5, mutable=True)
    model.drum = pyo.Block()
    model.drum.drain = pyo.Var(initialize=2)
    model.drum.drain.fix()
    model.drum.net = pyo.Expression(expr=model.flow["in"] - model.drum.drain)
    model.drum.balance = pyo.Constraint(expr=model.share * model.drum.net == model.flow["out"])
    model.range = pyo.Constraint(expr=(0, model.flow["in"], 500))
    model.unused = pyo.Constraint(expr=model.flow["in"] == 1)
    model.unused.deactivate()
    return model


def state_of(model):
    return (
        [component.name for component in model.component_objects()],
        [(var.value, var.bounds, var.fixed) for var in model.component_data_objects(pyo.Var)],
        [(str(c.expr), c.active) for c in model.component_data_objects(pyo.Constraint)],
    )


@pytest.mark.parametrize("solver", ["embedded", "pounce"])
def test_blocks_indices_parameters_and_expressions_and_the_model_is_left_as_it_was(solver):
    model = plant()
    before = state_of(model)
    case = plantrec.Case(model=model, sensors=SENSORS, results={"twice": "flow['out']/share"})
    found = plantrec.reconcile(case, solver=solver).variables
    # The imbalance is 2, and its variance 0.5^2 + 1.
    assert found["value"].to_dict() == approx(
        {"flow[in]": 99.2, "flow[out]": 48.6, "drum.drain": 2, "drum.net": 97.2, "twice": 97.2}
    )
    assert found.loc["drum.net", "sigma"] == approx(0.8**0.5)
    assert found.loc["drum.drain", "class"] == "fixed"
    assert state_of(model) == before


def test_model_file_takes_parameters(cli, tmp_path):
    (tmp_path / "plant.py").write_text(
        "import pyomo.environ as pyo\n"
        "def build(stages=2):\n"
        "    print('building')\n"
        "    m = pyo.ConcreteModel()\n"
        "    m.F = pyo.Var(range(stages + 1))\n"
        "    m.halve = pyo.Constraint(range(stages), rule=lambda m, i: m.F[i + 1] == m.F[i] / 2)\n"
        "    return m\n"
    )
    (tmp_path / "case.toml").write_text(
        'model = "plant.py"\n[sensors]\nFI = { measures = "F[0]", value = 64, sigma = 1 }\n'
    )
    assert cli("run", tmp_path, "--set", "stages=3", "--json").json["variables"]["F[3]"]["value"] == approx(8)
    failed = cli("run", tmp_path, "--set", "stages=many")
    assert failed.code == 2 and "plant.py, line 5: TypeError" in failed.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.toml", "plant.py"]


def test_shared_subexpressions_stay_shared():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    term = pyo.sin(model.x)
    for _ in range(60):  # written out, this would have 2^60 terms
        term = pyo.sqrt(term * term)
    model.equation = pyo.Constraint(expr=model.y == term)
    case = plantrec.Case(model=model, sensors={"x": {"value": 1, "sigma": 0.1}})
    assert plantrec.reconcile(case).variables.loc["y", ["value", "sigma"]].tolist() == approx(
        [0.84147098, 0.05403023]
    )


@pytest.mark.parametrize(
    "component",
    [
        lambda m: pyo.Var(within=pyo.Binary),
        lambda m: pyo.SOSConstraint(var=m.flow, sos=1),
        lambda m: pyo.BooleanVar(),
        lambda m: pyo.ExternalFunction(abs),
    ],
)
def test_unsupported_component_is_refused_by_name(component):
    model = plant()
    model.oddity = component(model)
    with pytest.raises(InputError, match='"oddity"'):
        plantrec.Case(model=model, sensors=SENSORS)


def test_sensor_on_a_name_that_the_model_lacks_is_refused():
    with pytest.raises(InputError, match=r'Did you mean "flow\[out\]"'):
        plantrec.Case(model=plant(), sensors={"FI": {"measures": "flow[otu]", "value": 1, "sigma": 1}})
