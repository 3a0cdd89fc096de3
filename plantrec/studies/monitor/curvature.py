"""Gross faults in nonlinear equations.

Such a fault drags the solution far from the true state, where the slopes of the equations are others. So the
residuals are linearised at a solution without the culprits, and the sizes of other suspects are checked by a
solve.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from plantrec.errors import SolveError
from plantrec.solver.engine import Engine
from plantrec.solver.solution import Solution
from plantrec.studies.monitor.track import Track
from plantrec.studies.monitor.view import Aside

CHECKED = 4  # suspects whose size gets a solve of its own


class Curvature:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._matters = engine, not engine.model.equations.is_linear
        self._warm: tuple[Aside, Solution | None] = Aside(), None

    def point(self, first: Solution, tracks: list[Track], aside: Aside) -> np.ndarray:
        """Where to linearise. `aside` is what to do without besides the tracks' suspects."""
        if not self._matters:
            return first.x
        for track in tracks:
            aside |= track.leave_out()
        if aside == Aside():
            return first.x
        solution = self._without(first, aside, self._warm[1] if self._warm[0] == aside else None)
        self._warm = aside, solution
        return first.x if solution is None else solution.x

    def check_sizes(self, first: Solution, track: Track, aside: Aside) -> None:
        """The point suits one suspect. For another, the size is its reading less what the rest make of it."""
        if not (self._matters and track.is_gross):
            return
        given = first.snapshot
        for sensor in [c for c in track.suspects if c < given.values.size][:CHECKED]:
            if sensor != track.facts["left_out"]:
                size = sigma = math.nan
                if solution := self._without(first, aside | Aside(frozenset([sensor])), None):
                    size = given.values[sensor] - solution.reconciled[sensor]
                    sigma = math.hypot(given.sigmas[sensor], solution.reconciled_sigmas[sensor])
                track.correct_size(sensor, float(size), sigma)

    def _without(self, first: Solution, aside: Aside, warm: Solution | None) -> Solution | None:
        snapshot = first.snapshot.without(sorted(aside.sensors))
        off = snapshot.off | {first.model.equation_names[row] for row in aside.equations}
        try:
            return self._engine.solve(dataclasses.replace(snapshot, off=off, prior=None), warm or first)
        except SolveError:
            return None
