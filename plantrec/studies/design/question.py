"""A choice among some sensors of a study, and how the figures and the goals stand under it."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from plantrec.errors import InputError
from plantrec.studies.design.estimate import Estimate
from plantrec.studies.design.network import Network, backups, network_of
from plantrec.studies.design.requirements import ROUNDING, Need, Requirements
from plantrec.studies.design.study import Goal, Study

MOST_ROWS = 8000  # a network is dense


def meets(goal: Goal, reached: float) -> bool:
    """`reached` is as `Question.reached` gives it."""
    if goal.kind in ("sigma", "bias"):
        return reached <= goal.limit * (1 + ROUNDING)
    return reached >= goal.limit


class Question:
    """A *choice* is a mask over `items`. The installed sensors that are not items are always there."""

    def __init__(self, study: Study, items: np.ndarray, sigmas: np.ndarray | None = None) -> None:
        self.study, self.items = study, items
        state, installed = study.state, study.catalogue.installed
        watched = np.intersect1d([i for goal in study.goals for i in goal.sensors], installed)
        watched = np.setdiff1d(watched, items).astype(np.int64)
        self._entries = np.array([figure.entry for figure in study.figures], dtype=np.int64)
        self._scales = np.array([abs(figure.to_unit.scale) for figure in study.figures])
        self._sigmas = np.append(state.sigmas[items] if sigmas is None else sigmas, state.sigmas[watched])
        self.network = self._network(np.append(items, watched), self._sigmas)
        self.installed = np.isin(items, installed)

    def _network(self, sensors: np.ndarray, sigmas: np.ndarray) -> Network:
        if sensors.size + self._entries.size > MOST_ROWS:
            raise InputError(
                f"The question involves {sensors.size:,} sensors and {self._entries.size:,} figures at "
                "once, and the "
                f"limit is {MOST_ROWS:,} together. Narrow the targets, or design one part of the plant at "
                "a time."
            )
        return network_of(self.study.state, self.study.catalogue.installed, sensors, self._entries, sigmas)

    @functools.cached_property
    def _guard(self) -> Network:
        """The network, and the installed sensors whose failure can matter."""
        study, own = self.study, self.network.sensors
        goals = [goal for goal in study.goals if goal.kind == "survives"]
        if not goals:
            return self.network
        entries = np.append(
            self._entries[[g.figure for g in goals]], study.state.engine.model.sensor_entries[own]
        )
        lasting = np.setdiff1d(study.catalogue.installed, own)
        more = backups(study.state, lasting, entries, int(max(goal.limit for goal in goals)))
        if not more.size:
            return self.network
        sensors = np.append(own, more)
        return self._network(
            sensors, np.append(self._sigmas, study.state.sigmas[sensors[self._sigmas.size :]])
        )

    @functools.cached_property
    def exclusive(self) -> list[np.ndarray]:
        """Each installed sensor that can be upgraded, followed by its upgrades."""
        position = {sensor: k for k, sensor in enumerate(self.items.tolist())}
        groups: dict[int, list[int]] = {}
        for new, old in self.study.catalogue.replaces.items():
            if new in position:
                groups.setdefault(old, [position[old]]).append(position[new])
        return [np.array(group) for group in groups.values()]

    def requirements(self, goals: Sequence[Goal]) -> Requirements:
        needs, watched = [], []
        for goal in goals:
            row = int(self.network.figures[goal.figure])
            if goal.kind == "bias":
                rows, sizes = self._bias_rows(goal)
                watched.append(rows)
                # (bias / score)^2 = the sensor's variance + that of the others' estimate of its reading
                room = np.sqrt(
                    np.fmax((goal.limit / sizes) ** 2 * (1 + 1e-12) - ~self.network.exact[rows], 0.0)
                )
                needs += [Need(int(r), float(sigma)) for r, sigma in zip(rows, room, strict=True)]
            elif goal.kind == "sigma":
                needs.append(Need(row, goal.limit / self._scales[goal.figure]))
            else:
                needs.append(Need(row, survives=int(goal.limit)))
        guard = self._guard if any(need.survives for need in needs) else None
        return Requirements(self.network, self.items.size, needs, guard, self.exclusive, watched)

    def sigmas(self, choice: np.ndarray) -> np.ndarray:
        """Of the figures, in their units. Infinite for one that is not known."""
        return Estimate(self.network, self.network.filled(choice)).sigmas(self.network.figures) * self._scales

    def resolutions(self, choice: np.ndarray) -> np.ndarray:
        """For a figure that exact sensors settle, a sigma that the search cannot tell from 0."""
        roots = Estimate(self.network, self.network.filled(choice)).roots(self.network.figures)
        return 100 * np.linalg.norm(roots, axis=0) * self._scales

    def reached(self, choice: np.ndarray, goals: Sequence[Goal]) -> list[float]:
        """For each goal: the sigma, the least bias that shows, or the failures survived (-1 if unknown)."""
        estimate = Estimate(self.network, self.network.filled(choice))
        sigmas = estimate.sigmas(self.network.figures) * self._scales
        guard, counts = self._guard, np.zeros(0)
        if any(goal.kind == "survives" for goal in goals):
            present = np.flatnonzero(guard.filled(choice))
            moved = guard.tableau.measuring(present).entries.real != 0
            counts = np.where(moved[guard.figures], moved[present].sum(axis=0), np.inf).min(
                axis=1, initial=np.inf
            )
        found = []
        for goal in goals:
            if goal.kind == "bias":
                rows, sizes = self._bias_rows(goal)
                biases = sizes * np.hypot(~self.network.exact[rows], estimate.sigmas(rows))
                found.append(float(max(biases[estimate.weights[rows] > 0], default=math.inf)))
            elif goal.kind == "survives":
                failures = min(goal.limit, counts[goal.figure] - 1)
                while failures > 1 and not self._survives(choice, goal, int(failures)):
                    failures -= 1
                found.append(float(failures))
            else:
                sigma = float(sigmas[goal.figure])
                found.append(sigma if goal.kind == "sigma" else -float(math.isinf(sigma)))
        return found

    def _survives(self, choice: np.ndarray, goal: Goal, failures: int) -> bool:
        need = Need(int(self._guard.figures[goal.figure]), survives=failures)
        return not Requirements(self._guard, self.items.size, [need]).missed(choice)

    def _bias_rows(self, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the goal's sensors, and the least bias that each would show if the truth were known."""
        network, model = self.network, self.study.state.engine.model
        rows = np.flatnonzero(np.isin(network.sensors, goal.sensors))
        to_figure = self._scales[goal.figure] / np.abs(model.sensor_scales[network.sensors[rows]])
        return rows, self.study.detectable * network.sigmas[rows] * to_figure
