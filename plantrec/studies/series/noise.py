"""The sensors' errors over time: a part that stays, and a part that is new in every period."""

from __future__ import annotations

import numpy as np

from plantrec.models.case import Plant
from plantrec.solver.solution import Solution
from plantrec.studies.series.timeline import filter_settings


class Noise:
    """A *gain* is the change of an estimate with one sigma of each sensor; the sensors are its last axis."""

    def __init__(self, plant: Plant) -> None:
        self._roots = [(group.sensors, np.linalg.cholesky(group.matrix)) for group in plant.correlations]
        filters = filter_settings(plant)
        # A held sample repeats its error, so none of that is counted on to average out.
        shares = np.array([1.0 if filters.for_tag(s.tag).hold else s.systematic for s in plant.sensors])
        self.lasting, self.fresh = np.sqrt(shares), np.sqrt(1 - shares)

    def mixed(self, gains: np.ndarray) -> np.ndarray:
        """Gains for independent errors, so that a variance is a sum of squares."""
        gains = gains.copy() if self._roots else gains
        for members, root in self._roots:
            gains[..., members] = gains[..., members] @ root
        return gains

    def correlated(self, errors: np.ndarray) -> np.ndarray:
        """The sensors' errors that independent ones give; the sensors are the last axis but one."""
        errors = errors.copy() if self._roots else errors
        for members, root in self._roots:
            errors[..., members, :] = root @ errors[..., members, :]
        return errors


def gains_of(solution: Solution, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The change of these entries with one sigma of each sensor, and with each of the prior's means.

    Both are 0 for an unobservable entry.
    """
    problem = solution.problem
    gains = np.where(np.isnan(solution.values[entries, None]), 0.0, solution.gains(entries))
    return solution.by_sensor(gains * problem.sigmas, 0.0), gains[:, problem.used.size :]
