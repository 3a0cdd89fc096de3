"""The series engine: readings go in, in order and in batches of any size, and a record a period comes out.

    stepper = Stepper(engine, settings_of(plant), state)          # state: None, or an earlier stepper's
    history = read_history(source, plant.tags, plant.spec.tables, extra=stepper.columns)
    for period in stepper.push(history):
        ...
    state = stepper.state()                                       # JSON

How the readings are cut into batches, and any restart between two batches, changes no result beyond the
solver's rounding. The newest periods wait for later readings: `look_ahead` of them for the conditions, and
those that a spike filter or an averaging window needs. `push(history, final=True)` ends the history and
releases them.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from plantrec.errors import SolveError, listing
from plantrec.models.inventory import PERIOD_VARIABLE
from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.readings.filters import Drop
from plantrec.readings.periods import History
from plantrec.solver.engine import Engine
from plantrec.solver.snapshot import Snapshot, snapshot_at
from plantrec.solver.solution import Solution
from plantrec.studies.faults import Diagnosis, diagnose
from plantrec.studies.series.carried import CarriedErrors, Link
from plantrec.studies.series.conditions import WORDS, YES, condition_columns, equations_off
from plantrec.studies.series.inventories import Inventories
from plantrec.studies.series.timeline import Block, Timeline, filter_settings, inventory_sensors

STATE_FORMAT = 1


class Status(StrEnum):
    SOLVED = "solved"
    FAILED = "failed"  # no solution
    UNSTEADY = "unsteady"  # left out by the steady-state filter
    EMPTY = "empty"  # no sensor has a reading


@dataclass(frozen=True, eq=False)
class Period:
    """One period. Arrays run over the case's sensors and are in their units."""

    time: str  # ISO 8601 for a stamp, with its offset if the zone is known
    # From 1970 for a stamp (UTC if the zone is known); None if the history has no times.
    seconds: float | None
    duration: float  # seconds; NaN if unknown
    follows: bool  # False at the start and after a hole in the history
    status: Status
    readings: np.ndarray  # after the filters, and before any gross-error handling; NaN where missing
    reasons: Mapping[str, str]  # why a tag has no reading
    held: np.ndarray  # readings that only repeat an earlier sample, and so are no new evidence
    unsteady: tuple[str, ...]  # tags that were moving
    conditions: Mapping[str, str]  # "yes", "no" or "doubtful"
    diagnosis: Diagnosis | None  # None unless solved
    message: str = ""  # why it is not solved
    restarted: tuple[str, ...] = ()  # inventories that the readings kept contradicting, and that start afresh
    widened: np.ndarray | None = None
    link: Link | None = None

    @property
    def sigmas(self) -> np.ndarray:
        """By entry: the solution's, widened by the biases that the inventories carry. Empty unless solved."""
        if self.diagnosis is None:
            return np.zeros(0)
        return self.diagnosis.solution.sigmas if self.widened is None else self.widened

    @property
    def reconciled_sigmas(self) -> np.ndarray:
        """The same by sensor."""
        if self.diagnosis is None:
            return np.zeros(0)
        model = self.diagnosis.solution.model
        return np.abs(model.sensor_scales) * self.sigmas[model.sensor_entries]


class Stepper:
    """`columns` are those to read beside the tags. A state made for other sensors, filters, conditions or
    inventories is not used, and `restored` says whether it was."""

    def __init__(
        self, engine: Engine, settings: GrossErrorSpec, state: Mapping[str, Any] | None = None
    ) -> None:
        plant = engine.plant
        self._identity = [
            STATE_FORMAT,
            [[sensor.tag, sensor.unit] for sensor in plant.sensors],
            filter_settings(plant).model_dump_json(),
            [[name, spec.model_dump_json()] for name, spec in plant.spec.conditions.items()],
            [[name, plant.builder.variables[name].unit] for name in plant.builder.inventories],
        ]
        self.restored = bool(state and state.get("identity") == self._identity)
        state = state if state and self.restored else {}
        self._timeline = Timeline(engine.model, state.get("timeline"))
        self._solver = PeriodSolver(engine, settings, state.get("inventories"))
        self._busy = False
        self.columns = condition_columns(plant)
        self.look_ahead = self._timeline.conditions.look_ahead

    @property
    def dropped(self) -> tuple[Drop, ...]:
        """The readings that the filters took out in the last push."""
        return self._timeline.dropped

    @property
    def late(self) -> int:
        """How many rows were ignored for being no later than one taken before."""
        return self._timeline.lengths.late

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._timeline.warnings)

    def push(self, history: History, final: bool = False) -> Iterator[Period]:
        """The periods that these readings complete, each solved as it is asked for. Take them all."""
        self._check_idle()
        block, self._busy = self._timeline.push(history, final), True
        return self._solved(block)

    def state(self) -> dict[str, Any]:
        """All that a later stepper needs to go on from the end of the last push."""
        self._check_idle()
        return {
            "identity": self._identity,
            "timeline": self._timeline.state(),
            "inventories": self._solver.state(),
        }

    def _solved(self, block: Block) -> Iterator[Period]:
        yield from self._solver.periods(block)
        self._busy = False

    def _check_idle(self) -> None:
        if self._busy:
            raise RuntimeError("The periods of the last push have not all been taken.")


class PeriodSolver:
    """Solves periods one after another, each from the solution and the inventories of the one before."""

    def __init__(
        self, engine: Engine, settings: GrossErrorSpec, state: Mapping[str, Any] | None = None
    ) -> None:
        self.engine, self.settings, plant = engine, settings, engine.plant
        self.inventories = Inventories(engine.model, state)
        carries = bool(plant.builder.inventories)
        self._errors = (
            CarriedErrors(engine.model, state.get("errors") if state else None) if carries else None
        )
        self.warm: Solution | None = None
        self.skips_unsteady = filter_settings(plant).unsteady == "skip"
        self._levels = inventory_sensors(engine.model)
        self._idle = {sensor.tag: "out of service" for sensor in plant.sensors if not sensor.in_service}
        self._off: dict[bytes, frozenset[str]] = {}

    def state(self) -> dict[str, Any]:
        return {**self.inventories.state(), "errors": self._errors and self._errors.state()}

    def periods(self, block: Block) -> Iterator[Period]:
        history, plant = block.history, self.engine.plant
        seconds = history.seconds
        for row, time in enumerate(history.labels()):
            if not block.follows[row]:
                self.inventories.forget()
            snapshot = self.snapshot(block, row)
            moving = tuple(plant.tags[i] for i in np.flatnonzero(block.unsteady[row]))
            status, diagnosis, message = self._solve(snapshot, moving)
            restarted: tuple[str, ...] = ()
            widened = link = None
            if diagnosis is None:
                self.inventories.forget()
            else:
                self.warm = diagnosis.first
                restarted = self.inventories.carry(diagnosis.first, diagnosis.solution)
                if self._errors is not None:
                    widened, link = self._errors.step(diagnosis.first, diagnosis.solution)
            states = zip(plant.spec.conditions, block.conditions[row].tolist(), strict=True)
            yield Period(
                time, None if seconds is None else float(seconds[row]), float(block.durations[row]),
                bool(block.follows[row]), status, snapshot.values, snapshot.reasons, block.held[row], moving,
                {name: WORDS[state] for name, state in states}, diagnosis, message, restarted, widened, link,
            )  # fmt: skip

    def snapshot(self, block: Block, row: int) -> Snapshot:
        plant, values = self.engine.plant, block.history.values[row]
        reasons = block.history.missing_in(row) | self._idle
        if (repeated := block.held[row] & self._levels).any():
            # A held level would claim that the tank stood still, and be counted again in every period.
            values = np.where(repeated, np.nan, values)
            reasons |= {plant.tags[i]: "no new reading" for i in np.flatnonzero(repeated)}
        states = dict(zip(plant.spec.conditions, block.conditions[row].tolist(), strict=True))
        duration = float(block.durations[row])
        timed = PERIOD_VARIABLE in plant.builder.variables and math.isfinite(duration)
        snapshot = dataclasses.replace(
            snapshot_at(self.engine.model, values),
            reasons=reasons,
            conditions={name: state == YES for name, state in states.items()},
            off=self.off(block.conditions[row]),
            fixed={PERIOD_VARIABLE: duration} if timed else {},
        )
        return self.inventories.given_to(snapshot)

    def off(self, states: np.ndarray) -> frozenset[str]:
        """The equations left out under these verdicts on the conditions."""
        if (key := states.tobytes()) not in self._off:
            plant = self.engine.plant
            self._off[key] = equations_off(
                plant, dict(zip(plant.spec.conditions, states.tolist(), strict=True))
            )
        return self._off[key]

    def _solve(self, snapshot: Snapshot, moving: tuple[str, ...]) -> tuple[Status, Diagnosis | None, str]:
        if np.isnan(snapshot.values).all():
            return Status.EMPTY, None, "No sensor has a reading."
        if moving and self.skips_unsteady:
            return Status.UNSTEADY, None, f"Not steady: {listing(moving)}."
        try:
            return Status.SOLVED, diagnose(self.engine, snapshot, self.settings, self.warm), ""
        except SolveError as error:
            return Status.FAILED, None, str(error)
