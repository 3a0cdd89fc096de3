"""What a back end is asked to solve, in scaled variables z with x = start + scales.variables * z:

minimise  |residuals(x)|^2 / 2  +  sum(anchor * z^2) / 2  +  penalty * |scaled g(x)|^2 / 2

With a penalty of 0 the equations in `rows` are constraints. The weak anchor keeps unobservable variables
from running away; Newton's method removes its effect afterwards.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from plantrec.solver.newton import Point
from plantrec.solver.problem import Problem
from plantrec.solver.scaling import Scales, scales_at


@dataclass(frozen=True)
class Nlp:
    problem: Problem
    start: np.ndarray
    scales: Scales
    rows: np.ndarray
    anchor: np.ndarray
    penalty: float = 0.0
    weight: float = 1.0  # of the readings
    iterations: int = 500

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        scales = np.where(self.problem.free, self.scales.variables, 1.0)
        return (self.problem.lower - self.start) / scales, (self.problem.upper - self.start) / scales

    def unscaled(self, z: np.ndarray) -> np.ndarray:
        return np.clip(self.start + self.scales.variables * z, self.problem.lower, self.problem.upper)


@dataclass(frozen=True)
class Outcome:
    point: Point
    converged: bool
    status: str


class Backend(Protocol):
    name: str

    def solve(self, nlp: Nlp) -> Outcome: ...


def nlp_from(problem: Problem, start: np.ndarray, penalty: float = 0.0, weight: float = 1.0) -> Nlp:
    scales = scales_at(problem, start, problem.evaluate(start)[1])
    reach = np.abs(start) / np.where(problem.free, scales.variables, 1.0)
    anchor = problem.unmeasured * weight * 1e-5 / np.maximum(reach, 100.0) ** 2
    return Nlp(problem, start, scales, problem.on, anchor, penalty, weight)
