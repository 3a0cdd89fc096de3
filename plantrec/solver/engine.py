"""The engine: a model compiled once, which reconciles any number of snapshots."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import threading
from dataclasses import dataclass

import numpy as np

from plantrec.errors import InputError, SolveError
from plantrec.models.case import Plant
from plantrec.solver.collapse import pins_against_collapse
from plantrec.solver.compiled import CompiledModel
from plantrec.solver.faint import without_faint_directions
from plantrec.solver.ipopt import EmbeddedIpopt
from plantrec.solver.kkt import Singular
from plantrec.solver.linearisation import Linearisation
from plantrec.solver.newton import Point, refine
from plantrec.solver.nlp import Backend
from plantrec.solver.problem import Problem, problem_of
from plantrec.solver.scaling import scales_at
from plantrec.solver.search import Search
from plantrec.solver.snapshot import Snapshot
from plantrec.solver.solution import Solution
from plantrec.solver.structure import TOLERANCE, Structure, structure_at

NEGLIGIBLE = 1e-9  # in sigmas: a value this near to zero is zero
RETRIES = 4  # solves that a model may ask for, as when a stream turns out to be in another phase
FAINT_ROUNDS = 4  # each finds one direction in a corner
KEPT = 15  # structures, for the sets of missing sensors that came last
SENSITIVITIES = ("linearised", "full")


@dataclass(frozen=True)
class SolverSettings:
    solver: str = "embedded"  # or "idaes", or an executable
    time_limit: float = 300.0  # seconds for one solve
    sensitivities: str = "linearised"

    def __post_init__(self) -> None:
        if not (isinstance(self.time_limit, int | float) and 0 < self.time_limit < math.inf):
            raise InputError(f"The time limit is {self.time_limit!r}. Give a number of seconds above 0.")
        if self.sensitivities not in SENSITIVITIES:
            raise InputError(f'Sensitivities are "linearised" or "full", not "{self.sensitivities}".')


class Engine:
    def __init__(self, model: CompiledModel, settings: SolverSettings) -> None:
        self.model, self.plant, self.settings = model, model.plant, settings
        self._structures: dict[bytes, Structure] = {}
        self._backend: Backend
        if settings.solver == "embedded":
            self._backend = EmbeddedIpopt(model, settings.time_limit)
        else:
            from plantrec.solver.ampl import AmplExecutable

            self._backend = AmplExecutable(settings.solver, settings.time_limit)

    @property
    def solver(self) -> str:
        return self._backend.name

    def solve(self, snapshot: Snapshot, warm: Solution | None = None, *, physical: bool = True) -> Solution:
        """Raises SolveError if there is no solution. `warm` is a solution for similar readings.

        Without `physical`, a state that the model's own checks reject is returned all the same.
        """
        # A trial point may be anywhere, and what is not finite is checked for.
        with np.errstate(all="ignore"):
            solution = self._solve(snapshot, warm, physical)
        if physical:
            solution.require_physical()
        return solution

    def _solve(self, snapshot: Snapshot, warm: Solution | None, physical: bool) -> Solution:
        if warm is not None:
            problem = problem_of(self.model, snapshot, warm=True)
            point = _from_warm(problem, warm) if warm.point.exact and not warm.point.adrift else None
            if point and not pins_against_collapse(problem, warm.x, point.x).size:
                with contextlib.suppress(SolveError):
                    solution = self.analyse(problem, point)
                    if not physical or not any(
                        finding.fatal or finding.retry for finding in solution.findings
                    ):
                        return solution
        hints: dict[str, float] = {}
        for _ in range(RETRIES + 1):
            problem = problem_of(self.model, snapshot, hints=hints)
            solution = self.analyse(problem, Search(problem, self._backend, self.settings.time_limit).run())
            new = hints | {
                key: value for finding in solution.findings for key, value in (finding.retry or {}).items()
            }
            if new == hints:
                break
            hints = new
        return solution

    def analyse(self, problem: Problem, point: Point) -> Solution:
        """Classify and linearise at a point that satisfies the equations."""
        jacobian = problem.evaluate(point.x)[1]
        scales = scales_at(problem, point.x, jacobian)
        x = _zeroed(problem, point.x, scales.variables, scales.equations)
        if x is not point.x:
            point, jacobian = dataclasses.replace(point, x=x), problem.evaluate(x)[1]
            scales = scales_at(problem, x, jacobian)
        hessian = (
            self.model.equations.hessian(x, point.multipliers)
            if self.settings.sensitivities == "full"
            else None
        )
        masks = (problem.free, problem.unmeasured, problem.on, jacobian != 0, np.array(problem.columns.size))
        key = b"".join(mask.tobytes() for mask in masks)
        if point.exact and (known := self._structures.get(key)):
            with contextlib.suppress(Singular):
                linearisation = Linearisation(problem, scales, jacobian, known, hessian)
                if self.model.equations.is_linear or linearisation.confirms_structure():
                    return Solution(point, linearisation, self.solver)
        for tolerance in (TOLERANCE, 1e-8, 1e-6) if point.exact else (1e-6, 1e-4):
            structure = structure_at(problem, x, scales.of_entries(problem), scales.variables, tolerance)
            with contextlib.suppress(Singular):
                solution = Solution(
                    point, Linearisation(problem, scales, jacobian, structure, hessian), self.solver
                )
                self._structures = {**dict(list(self._structures.items())[-KEPT:]), key: structure}
                return solution
        with contextlib.suppress(Singular):
            for _ in range(FAINT_ROUNDS):
                structure = without_faint_directions(problem, scales, jacobian, structure)
                with contextlib.suppress(Singular):
                    linearisation = Linearisation(problem, scales, jacobian, structure, hessian)
                    return Solution(point, linearisation, self.solver)
        raise SolveError(
            "The equations are met, but they are so nearly singular there that no sigma can be trusted. Look for "
            "equations that almost repeat others, or for sigmas that differ by many powers of ten."
        )


def _from_warm(problem: Problem, warm: Solution) -> Point | None:
    """The kept factorisation predicts the new state, and Newton's method corrects it."""
    ahead = None if problem.model.equations.is_linear else warm.linearisation.prediction(warm.x, problem)
    return (refine(problem, ahead) if ahead else None) or refine(problem, warm.point)


def _zeroed(problem: Problem, x: np.ndarray, scales: np.ndarray, row_scales: np.ndarray) -> np.ndarray:
    """A flow of 1e-15 is a closed valve, and the rank must see it as one."""
    tiny = (x != 0) & (np.abs(x) < NEGLIGIBLE * scales) & (problem.lower <= 0) & (problem.upper >= 0)
    # A reading that was kept is real.
    tiny &= ~(np.abs(x) > 1e-3 * np.abs(problem.known)) | (problem.known == 0)
    if not tiny.any():
        return x
    zeroed = np.where(tiny, 0.0, x)
    values, entries = problem.evaluate(zeroed)
    change = np.abs(values - problem.evaluate(x)[0]) * row_scales
    pattern = problem.model.equations.pattern
    spoilt = ~(change < 100 * NEGLIGIBLE) | (pattern.row_sums(~np.isfinite(entries)) > 0)
    return np.where(pattern.column_sums(spoilt[pattern.rows]) > 0, x, zeroed)


def engine_of(plant: Plant, settings: SolverSettings | None = None) -> Engine:
    """The plant's engine. Each thread has its own, because compiled functions keep their work in one place."""
    settings = settings or SolverSettings()
    plant.engine = plant.engine or threading.local()
    if not hasattr(plant.engine, "model"):
        plant.engine.model, plant.engine.engines = CompiledModel(plant), {}
    if settings not in plant.engine.engines:
        plant.engine.engines[settings] = Engine(plant.engine.model, settings)
    return plant.engine.engines[settings]
