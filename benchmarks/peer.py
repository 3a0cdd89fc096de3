"""The same problems for the fastest peer that gives sigmas: Pyomo with pyomo-pounce.

`python -m benchmarks.peer VARIABLES OUT` solves the chain plant in a process of its own.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce

from benchmarks import plants


def sigmas(model: Any, variables: list[Any]) -> list[float]:
    """Solve, and take the sigmas from the kept KKT factorisation."""
    pyomo_pounce.sens_retain_kkt(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model))
    errors = pyomo_pounce.sens_covariance(model, sigma_sq=1.0, of=variables).std_err
    return [float(errors[variable]) for variable in variables]


def chain(size: int) -> dict[str, list[float]]:
    plant = plants.chain(size)
    streams = len(plant.ends)
    model = pyo.ConcreteModel()
    # The peer starts its unmeasured variables within 2 % of the truth. plantrec gets no start values.
    model.x = pyo.Var(range(len(plant.names)), initialize=dict(enumerate(plant.readings.tolist())))

    def carried(stream: int, assay: int) -> Any:
        return model.x[stream] * model.x[assay * streams + stream] if assay else model.x[stream]

    model.balances = pyo.ConstraintList()
    for into, out, assay in plant.balances().values():
        model.balances.add(sum(carried(s, assay) for s in into) == sum(carried(s, assay) for s in out))
    terms = zip(plant.measured, model.x.values(), plant.readings.tolist(), plant.sigmas.tolist(), strict=True)
    model.objective = pyo.Objective(expr=sum(((x - y) / s) ** 2 for measured, x, y, s in terms if measured))
    found = sigmas(model, list(model.x.values()))
    return {
        name: [x.value, sigma] for name, x, sigma in zip(plant.names, model.x.values(), found, strict=True)
    }


class Series:
    """One Pyomo model with mutable readings, solved again and again from its last solution.

    It takes its equations, its first start and its scales from plantrec's solution of the case.
    """

    def __init__(self, solution: Any) -> None:
        from plantrec.solver.ampl import pyomo_nlp
        from plantrec.solver.nlp import nlp_from

        compiled, self.nlp = solution.model, nlp_from(solution.problem, solution.x)
        self.model = model = pyomo_nlp(self.nlp)
        model.del_component(model.objective)
        model.del_component(model.dual)
        self.columns = np.flatnonzero(solution.problem.free & ~compiled.hidden[: compiled.size])
        sensors = range(len(compiled.plant.sensors))
        model.reading = pyo.Param(sensors, mutable=True, initialize=0.0)
        model.sigma = pyo.Param(sensors, mutable=True, initialize=1.0)
        start, scales = self.nlp.start.tolist(), self.nlp.scales.variables.tolist()
        model.objective = pyo.Objective(
            expr=sum(
                ((sensor.to_reading(start[j] + scales[j] * model.z[j]) - model.reading[i]) / model.sigma[i])
                ** 2
                for i, sensor, j in zip(
                    sensors, compiled.plant.sensors, compiled.sensor_columns.tolist(), strict=True
                )
            )
        )

    def solve(self, readings: np.ndarray, reading_sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and sigmas of the variables in `columns`."""
        self.model.reading.store_values(dict(enumerate(readings.tolist())))
        self.model.sigma.store_values(dict(enumerate(reading_sigmas.tolist())))
        variables = [self.model.z[j] for j in self.columns.tolist()]
        found, scales = sigmas(self.model, variables), self.nlp.scales.variables[self.columns]
        return self.nlp.start[self.columns] + scales * [z.value for z in variables], scales * found


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(chain(int(sys.argv[1]))))
