"""Plants with much unmeasured, where a few corners are barely observable."""

import numpy as np
import pytest

import plantrec
from benchmarks import plants
from plantrec.models.case import plant_of
from plantrec.solver.engine import engine_of
from plantrec.solver.faint import without_faint_directions
from plantrec.solver.problem import problem_of
from plantrec.solver.scaling import scales_at
from plantrec.solver.snapshot import snapshot_of
from plantrec.solver.start import start_values
from plantrec.solver.structure import TOLERANCE, structure_at


def problem_for(case):
    model = engine_of(plant_of(case)).model
    return problem_of(model, snapshot_of(model))


def test_flows_and_assays_start_positive():
    case = plantrec.Case(**plants.chain(1000, 0.6, 0.6).sections())
    assert start_values(problem_for(case)).min() > 0


@pytest.mark.parametrize("seed", [1, 2])
def test_the_sigmas_not_in_doubt_cover_the_simulated_truth(seed):
    plant = plants.chain(3600, 0.6, 0.6, seed)
    found = plantrec.reconcile(plantrec.Case(**plant.sections())).variables.loc[plant.names]
    errors = ((found.value - plant.truth) / found.sigma)[~found.sigma_in_doubt].dropna().abs()
    assert errors.size > 0.7 * len(found)
    assert (errors < 1.96).mean() == pytest.approx(0.95, abs=0.02)


def test_a_direction_seen_too_faintly_becomes_unobservable():
    """Only the ninth digit tells u from v, so a and b are two readings of their sum."""
    case = plantrec.Case(
        variables={name: {} for name in "uvw"},
        equations={"1": "a = u + v", "2": "b = u + 1.000000004*v", "3": "w = 2*c"},
        sensors={tag: {"value": 10, "sigma": 1} for tag in "abc"},
    )
    problem = problem_for(case)
    x = np.where(problem.unmeasured, 5.0, 10.0)
    jacobian = problem.evaluate(x)[1]
    scales = scales_at(problem, x, jacobian)
    before = structure_at(problem, x, scales.of_entries(problem), scales.variables, TOLERANCE)
    after = without_faint_directions(problem, scales, jacobian, before)
    assert (before.redundancy, after.redundancy) == (0, 1)
    assert [problem.model.names[j] for j in np.flatnonzero(after.unobservable)] == ["u", "v"]


@pytest.mark.parametrize(("declared", "warned"), [({}, True), ({"guess": -20}, False)])
def test_a_negative_flow_is_pointed_out_unless_it_is_expected(declared, warned):
    readings = {"F": 100, "A": 120, "f": 5, "a": 6}
    result = plantrec.reconcile(
        plantrec.Case(
            variables={"B": declared, "b": {}},
            equations={"total": "F = A + B", "metal": "F*f = A*a + B*b"},
            sensors={tag: {"value": value, "sigma": "0.5%"} for tag, value in readings.items()},
        )
    )
    assert result.variables.value["B"] == pytest.approx(-20)
    assert any(warning.startswith("B: clearly negative") for warning in result.warnings) == warned
    assert result.variables.sigma_in_doubt["b"] == warned
    assert ("sigma in doubt" in result.to_text()) == warned


def test_a_negative_difference_is_no_flow():
    sensors = {tag: {"value": value, "sigma": 1} for tag, value in {"F": 40, "T1": 80, "T2": 40}.items()}
    equations = {"rise": "dT = T2 - T1", "duty": "Q = 4.2*F*dT"}
    case = plantrec.Case(variables={"dT": {}, "Q": {}}, equations=equations, sensors=sensors)
    assert plantrec.reconcile(case).warnings == []
