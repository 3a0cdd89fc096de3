"""The back end for executables that speak the AMPL protocol: the NLP as a Pyomo model, through Pyomo."""

from __future__ import annotations

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.visitor import replace_expressions

from plantrec.errors import InputError
from plantrec.solver.compiled import sides
from plantrec.solver.newton import Point
from plantrec.solver.nlp import Nlp, Outcome


def find_executable(solver: str) -> Path:
    if solver == "idaes":
        home = (
            Path(os.environ.get("LOCALAPPDATA", Path.home())) / "idaes"
            if sys.platform == "win32"
            else Path.home() / ".idaes"
        )
        folder = Path(os.environ.get("IDAES_DATA", home)) / "bin"
        if found := shutil.which("ipopt", path=folder):
            return Path(found)
        raise InputError(
            f'The IDAES Ipopt is not in {folder}. Install it with "pip install idaes-pse" and '
            '"idaes get-extensions", or leave out --solver to use the embedded Ipopt.'
        )
    if found := shutil.which(solver) or shutil.which(solver, path=Path(sys.executable).parent):
        return Path(found).absolute()
    raise InputError(
        f'The solver "{solver}" is not an executable. Give "embedded", "idaes" or the path of one.'
    )


class AmplExecutable:
    def __init__(self, solver: str, time_limit: float) -> None:
        self._path = find_executable(solver)
        self._time_limit = time_limit
        self.name = f"{self._path.name} (AMPL protocol)"

    def solve(self, nlp: Nlp) -> Outcome:
        model = pyomo_nlp(nlp)
        point = Point(nlp.start, np.zeros(nlp.rows.size))
        if not nlp.problem.free.any():
            return Outcome(point, True, "nothing to solve")
        try:
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                solver = pyo.SolverFactory("asl", executable=str(self._path), solver=self._path.stem)
                results = solver.solve(model, load_solutions=False, timelimit=self._time_limit)
                status = str(results.solver.termination_condition)
                if len(results.solution) == 0 or results.solver.status == pyo.SolverStatus.error:
                    return Outcome(point, False, status)
                model.solutions.load_from(results)
        except subprocess.TimeoutExpired:
            return Outcome(point, False, "maximum walltime exceeded")
        except (ApplicationError, OSError, ValueError) as error:
            raise InputError(
                f"The solver {self._path} gave no answer ({str(error).splitlines()[0]}). "
                "Check that it speaks the AMPL protocol."
            ) from None
        z = np.array([model.z[j].value for j in range(nlp.start.size)])
        multipliers = np.zeros(nlp.rows.size)
        for row, constraint in model.equations.items():
            multipliers[row] = -model.dual.get(constraint, 0.0) * nlp.scales.equations[row]
        return Outcome(Point(nlp.unscaled(z), multipliers), pyo.check_optimal_termination(results), status)


def pyomo_nlp(nlp: Nlp) -> Any:
    """The plant's constraints, scaled, under the weighted least-squares objective."""
    problem, builder = nlp.problem, nlp.problem.model.plant.builder
    lower, upper = (bound.tolist() for bound in nlp.bounds)
    model = pyo.ConcreteModel()
    model.z = pyo.Var(range(nlp.start.size), initialize=0.0, bounds=lambda _, j: (lower[j], upper[j]))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    scaled = zip(nlp.start.tolist(), nlp.scales.variables.tolist(), strict=True)
    x = [start + scale * model.z[j] if scale else start for j, (start, scale) in enumerate(scaled)]
    substitutes = {id(variable.var): x[j] for j, variable in enumerate(builder.variables.values())}
    slacks = {row: x[column] for column, row in problem.model.slacks.items()}

    observe = problem.observe
    squares = [anchor * model.z[j] ** 2 for j, anchor in enumerate(nlp.anchor.tolist()) if anchor]
    for i, target in enumerate(problem.target.tolist()):
        span = slice(observe.indptr[i], observe.indptr[i + 1])
        terms = zip(observe.indices[span].tolist(), observe.data[span].tolist(), strict=True)
        squares.append(nlp.weight * (sum(weight * x[j] for j, weight in terms) - target) ** 2)
    model.equations = pyo.Constraint(pyo.Any)
    for row, equation in enumerate(builder.equations.values()):
        if nlp.rows[row]:
            body = sum(weight * part for part, weight in sides(equation.constraint)[0])
            body = float(nlp.scales.equations[row]) * (
                replace_expressions(body, substitutes) - slacks.get(row, 0)
            )
            if nlp.penalty:
                squares.append(nlp.penalty * body**2)
            elif not isinstance(body, float):
                model.equations[row] = body == 0
    model.objective = pyo.Objective(expr=pyo.quicksum(squares) / 2)
    return model
