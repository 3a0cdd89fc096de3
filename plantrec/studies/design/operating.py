"""The state at which a design is linearised: the readings decide what they can, and the guesses the rest."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from plantrec.errors import SolveError
from plantrec.solver.engine import Engine
from plantrec.solver.problem import problem_of
from plantrec.solver.snapshot import Prior, Snapshot
from plantrec.solver.solution import Solution
from plantrec.solver.start import start_values

GUESS_SIGMA = 0.01  # of each guess: where they disagree, all give way by like percentages


@dataclass(frozen=True)
class Operating:
    engine: Engine
    snapshot: Snapshot  # the real readings
    reconciled: Solution | None  # from those alone; None if there are none
    anchored: Solution  # with the guesses as well
    guessed: np.ndarray  # by variable: its value comes from a guess
    arbitrary: np.ndarray  # by entry: neither readings nor guesses settle its value
    free: np.ndarray  # by variable: only sensors can tell it

    @functools.cached_property
    def values(self) -> np.ndarray:
        """By entry."""
        model = self.engine.model
        values = np.append(self.anchored.x, model.quantities.evaluate(self.anchored.x)[0])
        defined = np.isfinite(values[model.sensor_entries])
        values[model.sensor_columns[defined]] = values[model.sensor_entries[defined]]
        return values

    @functools.cached_property
    def readings(self) -> np.ndarray:
        """What every sensor and candidate would read, with no error."""
        model = self.engine.model
        return model.sensor_scales * self.values[model.sensor_entries] + model.sensor_offsets

    @functools.cached_property
    def sigmas(self) -> np.ndarray:
        """A percentage is of the sensor's reading where there is one, as in a reconciliation."""
        assumed = self.engine.model.sigmas_for(self.readings)
        return np.where(np.isnan(self.snapshot.values), assumed, self.snapshot.sigmas)

    def solution(self, sensors: np.ndarray) -> Solution:
        """The solver's own analysis of the whole model with just these sensors. It moves no value."""
        model = self.engine.model
        values = np.full(self.readings.size, np.nan)
        values[sensors] = self.readings[sensors]
        exact = sensors[self.sigmas[sensors] == 0]
        soft = values.copy()
        soft[exact] = np.nan
        problem = problem_of(
            model, Snapshot(soft, self.sigmas, conditions=self.snapshot.conditions), warm=True
        )
        x = self.values[: model.size]
        free = self.free.copy()
        free[model.sensor_columns[exact]] = False
        problem = dataclasses.replace(
            problem,
            snapshot=dataclasses.replace(problem.snapshot, values=values),
            free=free,
            on=self.equations_on(sensors),
            lower=np.where(free, model.lower, x),
            upper=np.where(free, model.upper, x),
        )
        return self.engine.analyse(problem, dataclasses.replace(self.anchored.point, x=x))

    def equations_on(self, sensors: np.ndarray) -> np.ndarray:
        model = self.engine.model
        on = self.anchored.problem.on.copy()
        on[model.stand_in_rows] = np.isin(model.stand_in_columns, model.sensor_columns[sensors])
        return on

    @functools.cached_property
    def elsewhere(self) -> Operating | None:
        """Another state that fits as well: arbitrary values moved far, and guesses by a hair.

        A figure that differs there rests on a made-up value, or on a coincidence such as two equal guesses.
        None if there is no other, or it cannot be found.
        """
        model, x = self.engine.model, self.anchored.x
        loose = self.anchored.linearisation.structure.loose & ~model.hidden[: model.size]
        if not loose.any() and (model.equations.is_linear or not self.guessed.any()):
            return None
        shifts = np.where(loose, 0.2 * model.noise + np.copysign(0.1, model.noise), 1e-3 * model.noise)
        for share in (1.0, 0.2):
            wanted = np.where(loose | self.guessed, x * (1 + share * shifts), np.nan)
            with contextlib.suppress(SolveError):
                moved = _pulled(self.engine, self.snapshot, self.reconciled, wanted, self.anchored)
                return dataclasses.replace(self, anchored=moved)
        return None


def operating_state(engine: Engine, snapshot: Snapshot) -> Operating:
    model = engine.model
    shown = ~model.hidden[: model.size]
    guesses = np.where(shown & np.isnan(model.fixed) & (model.lower < model.upper), model.guesses, np.nan)
    if model.plant.builder.links:  # a flowsheet's own start values say nothing of this plant
        stated = {name for name, spec in model.plant.spec.variables.items() if spec.guess is not None}
        guesses[[name not in stated for name in model.names[: model.size]]] = np.nan
    reconciled = engine.solve(snapshot) if np.isfinite(snapshot.values).any() else None
    if reconciled is not None:
        guesses[~reconciled.linearisation.structure.unobservable] = np.nan
    guessed = np.isfinite(guesses)
    if guessed.any() or reconciled is None:
        anchored = _pulled(engine, snapshot, reconciled, guesses)
        if not model.equations.is_linear and anchored.objective > 1e-6:
            # Guesses that miss the equations are rough and often all alike, and equal assays tell nothing.
            guesses = guesses * (1 + 0.02 * model.noise)
            anchored = _pulled(engine, snapshot, reconciled, guesses, anchored)
    else:
        anchored = reconciled
    open_ = anchored.linearisation.structure.unobservable & shown
    arbitrary = np.isnan(anchored.values)
    if (open_ & (anchored.at_bound[: model.size] | (anchored.x == 0))).any():
        # A flow that the solver happened to leave at 0 would look like a closed valve.
        wanted = np.where(open_, start_values(anchored.problem), np.where(guessed, anchored.x, np.nan))
        with contextlib.suppress(SolveError):
            anchored = _pulled(engine, snapshot, reconciled, wanted)
    free = anchored.problem.free.copy()
    free[[model.entries[name] for name in anchored.snapshot.fixed]] = True
    exact = model.sensor_columns[np.isfinite(snapshot.values) & (snapshot.sigmas == 0)]
    free[exact] = (np.isnan(model.fixed) & (model.lower < model.upper))[exact]
    return Operating(engine, snapshot, reconciled, anchored, guessed, arbitrary, free)


def _pulled(
    engine: Engine,
    snapshot: Snapshot,
    reconciled: Solution | None,
    wanted: np.ndarray,
    warm: Solution | None = None,
) -> Solution:
    """The state nearest to `wanted` (NaN where anything will do) that keeps what the readings gave."""
    model = engine.model
    if reconciled is not None:
        used = reconciled.problem.used
        values = snapshot.values.copy()
        values[used] = np.where(np.isnan(reconciled.reconciled), values, reconciled.reconciled)[used]
        x, free = reconciled.x, reconciled.problem.free
        # A flow held at exactly 0 would shut its stream down.
        held = {model.names[j]: float(x[j]) for j in model.sensor_columns[used] if free[j] and x[j] != 0}
        snapshot = dataclasses.replace(snapshot, values=values, fixed=held)
    columns = np.flatnonzero(np.isfinite(wanted))
    if columns.size:
        sizes = np.where(wanted == 0, np.nan_to_num(model.nominal, nan=1.0), wanted)[columns]
        prior = Prior(tuple(model.names[j] for j in columns), wanted[columns], (GUESS_SIGMA * sizes) ** 2)
        snapshot = dataclasses.replace(snapshot, prior=prior)
    return engine.solve(snapshot, warm)
