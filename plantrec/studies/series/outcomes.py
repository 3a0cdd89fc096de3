"""The results of consecutive periods as plain arrays, which pickle, and from which every report is made."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plantrec.solver.compiled import CompiledModel
from plantrec.solver.solution import Solution
from plantrec.studies.faults.evidence import limit_for
from plantrec.studies.series.stepper import Period, Status
from plantrec.studies.series.timeline import Block

STATUSES = tuple(Status)
SOLVED = STATUSES.index(Status.SOLVED)
VAGUE = (0.05, 0.5)  # the range in which a sigma, as a share of its value, bears on the curvature
GROWN = 1.5


@dataclass(eq=False)
class Outcomes:
    """A row a period. NaN stands wherever a figure does not exist.

    The tests of the sensors are those of the readings as given, before any gross-error handling: a sensor
    that is eliminated every time must still lead the ranking.
    """

    block: Block
    status: np.ndarray  # positions in STATUSES
    objective: np.ndarray
    redundancy: np.ndarray
    first_objective: np.ndarray  # before the gross-error handling
    first_redundancy: np.ndarray
    at_bound: np.ndarray  # how many variables are
    limits: np.ndarray  # on the sensors' scores; NaN where none comes near
    # A column a visible variable:
    values: np.ndarray
    sigmas: np.ndarray
    # A column a sensor, in its unit:
    reconciled: np.ndarray
    reconciled_sigmas: np.ndarray
    z: np.ndarray
    scores: np.ndarray  # the estimated bias over its sigma
    lasting_scores: np.ndarray  # the same for a bias that has also been in the carried inventories
    lengths: np.ndarray  # the lasting score that a bias of one unit causes
    handled: np.ndarray  # eliminated or relaxed
    messages: dict[int, tuple[str, ...]] = field(default_factory=dict)  # by row: a failure, or warnings
    records: list[Any] = field(default_factory=list)  # for a store
    _cleared: np.ndarray | None = None

    @classmethod
    def empty(cls, model: CompiledModel, block: Block) -> Outcomes:
        rows, sensors = len(block), model.sensor_columns.size
        shapes = [(rows,)] * 6 + [(rows, model.visible.size)] * 2 + [(rows, sensors)] * 6
        figures: list[Any] = [np.full(shape, np.nan) for shape in shapes]
        figures.append(np.zeros((rows, sensors), dtype=bool))
        return cls(block, np.full(rows, -1, np.int8), *figures)

    def __len__(self) -> int:
        return len(self.block)

    def record(self, row: int, period: Period) -> None:
        self.status[row] = STATUSES.index(period.status)
        if (diagnosis := period.diagnosis) is None:
            self.messages[row] = (period.message,)
            return
        first, solution = diagnosis.first, diagnosis.solution
        model = solution.model
        self.objective[row], self.redundancy[row] = solution.objective, solution.redundancy
        self.first_objective[row], self.first_redundancy[row] = first.objective, first.redundancy
        self.at_bound[row] = np.count_nonzero((solution.at_bound & ~np.isnan(solution.values))[model.visible])
        self.values[row], self.sigmas[row] = solution.values[model.visible], period.sigmas[model.visible]
        self.reconciled[row], self.reconciled_sigmas[row] = solution.reconciled, period.reconciled_sigmas
        self.z[row], self.scores[row] = first.z, first.scores
        self.lasting_scores[row] = self.scores[row]
        self.lengths[row] = np.sqrt(np.where(first.checked, first.information, np.nan))
        if (np.abs(self.scores[row]) > limit_for(1, diagnosis.settings)).any():
            self.limits[row] = diagnosis.evidence.limit
        if solution is not first:
            self.handled[row] = [state in ("eliminated", "relaxed") for state in diagnosis.states]
        messages = self._warnings(solution)
        messages += diagnosis.notes if diagnosis.settings.method != "report" else ()
        messages += [
            f"The readings kept contradicting the carried {name}, so it starts afresh."
            for name in period.restarted
        ]
        self.messages.pop(row, None)
        if messages:
            self.messages[row] = tuple(messages)

    def _warnings(self, solution: Solution) -> list[str]:
        """The check for curvature costs half a solve. Once passed, it waits for a sigma to grow."""
        with np.errstate(all="ignore"):
            vague = np.clip(np.nan_to_num(solution.sigmas / np.abs(solution.values)), *VAGUE)
        plain = solution.point.exact and not solution.at_bound.any()
        if plain and self._cleared is not None and (vague <= GROWN * self._cleared).all():
            return [
                *solution.problem.warnings,
                *(found.message for found in solution.findings if found.message),
            ]
        messages = [text for text in solution.warnings if text not in solution.model.plant.builder.warnings]
        self._cleared = None if messages else vague
        return messages
