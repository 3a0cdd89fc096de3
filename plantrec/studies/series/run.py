"""A whole history: cut into blocks, solved here or by workers, and summed up as the blocks pass."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from plantrec.errors import SolveError
from plantrec.models.case import Plant
from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.readings.filters import Drop
from plantrec.readings.history import HistoryStream
from plantrec.solver.engine import Engine, SolverSettings, engine_of
from plantrec.solver.snapshot import Snapshot, snapshot_at
from plantrec.solver.solution import Solution
from plantrec.studies.series.chain import Chain
from plantrec.studies.series.linear import LinearBatch, is_batchable
from plantrec.studies.series.noise import Noise, gains_of
from plantrec.studies.series.outcomes import Outcomes
from plantrec.studies.series.ranking import Occasional, correlations_in
from plantrec.studies.series.stepper import Period, PeriodSolver
from plantrec.studies.series.summary import Findings, Summary
from plantrec.studies.series.timeline import Block, Timeline
from plantrec.studies.series.totals import Ledger, Sums, Total, sums_by_day
from plantrec.studies.series.windows import GAIN_CELLS, Calendar, Totalled, totalled
from plantrec.studies.workers import in_order

BATCH_CELLS = 1_500_000
BATCH_ROWS, ENGINE_ROWS = 8192, 64

Recorder = Callable[[Plant, Period], Any]


class Step(NamedTuple):
    """What has become final since the step before."""

    outcomes: Outcomes | None
    totals: list[Total]
    dropped: list[Drop]
    done: float  # the share of the history


@dataclass(eq=False)
class Job:
    """Solves a block of periods that carry nothing over.

    Each block starts warm from the same solution, so that no digit depends on which process solves it.
    """

    plant: Plant
    solver: SolverSettings
    settings: GrossErrorSpec
    totalled: Totalled
    calendar: Calendar
    start: Block
    batched: bool
    recorder: Recorder | None

    def __call__(self, block: Block) -> tuple[Outcomes, list[tuple[np.datetime64, Sums]]]:
        solver, engine, anchor, batch, noise = self._tools
        solver.engine = copy.copy(engine)  # what it remembers of this block must not reach another
        model, entries = solver.engine.model, self.totalled.entries
        out, solver.warm = Outcomes.empty(model, block), anchor
        gains = np.zeros((len(block), entries.size, model.sensor_columns.size))
        if batch is not None:
            batch.solve(out, entries, gains)
        rows = np.flatnonzero(out.status < 0)
        for row, period in zip(rows.tolist(), solver.periods(block.rows(rows)), strict=True):
            out.record(row, period)
            out.records += [self.recorder(self.plant, period)] if self.recorder else []
            if period.diagnosis is not None and entries.size:
                gains[row] = gains_of(period.diagnosis.solution, entries)[0]
        values = out.values[:, np.searchsorted(model.visible, entries)]
        days, weights = self.calendar.days(block.history), self.totalled.weights(block)
        return out, list(sums_by_day(noise, days, block.durations, weights, values, gains))

    @functools.cached_property
    def _tools(self) -> tuple[PeriodSolver, Engine, Solution | None, LinearBatch | None, Noise]:
        engine = Engine(engine_of(self.plant, self.solver).model, self.solver)
        solver, anchor, model = PeriodSolver(engine, self.settings), None, engine.model
        if not np.isnan(self.start.history.values).all():
            with contextlib.suppress(SolveError):
                anchor = engine.solve(solver.snapshot(self.start, 0))
        reference = np.clip(0.0, model.lower, model.upper) if anchor is None else anchor.x
        return (
            solver,
            engine,
            anchor,
            LinearBatch(solver, reference) if self.batched else None,
            Noise(self.plant),
        )


class Run:
    """Go through `steps`, and then ask for the `findings`. A `recorder` makes `Outcomes.records`."""

    def __init__(
        self,
        engine: Engine,
        settings: GrossErrorSpec,
        stream: HistoryStream,
        recorder: Recorder | None = None,
    ) -> None:
        self.engine, self.settings, self._stream, model = engine, settings, stream, engine.model
        self._batched = recorder is None and is_batchable(model)
        self._recorder = recorder
        self._timeline = Timeline(model)
        self.totalled, self._calendar = totalled(model), Calendar(model, stream.outline)
        self._ledger = Ledger(self.totalled, self._calendar, model.sensor_columns.size)
        self._summary = Summary(model, settings, self._calendar)
        self._chain = Chain(model, self._ledger) if model.plant.builder.inventories else None
        self._digest = hashlib.sha256()
        self._dropped: list[Drop] = []
        self._read = self._cut = 0  # rows of the table, and periods made of them
        self._seconds = 0.0
        self._fullest: tuple[float, Snapshot | None] = (0, None)  # a period with the most redundancy
        filters = self._timeline.filters.settings
        self.tests_steadiness = any(rules.steady for rules in (filters, *filters.tags.values()))
        self.warnings = [*engine.plant.builder.warnings, *stream.outline.warnings]

    def steps(self, workers: int | None = None, scheduler: Any = None) -> Generator[Step]:
        if self._chain is not None:
            if scheduler is not None or workers not in (None, 1):
                self.warnings.append(
                    "Each period needs the inventories of the one before, so one process solved them all."
                )
            solved = self._chained(self._chain)
        else:
            solved = self._independent(workers, scheduler)
        with contextlib.closing(solved):
            for out in solved:
                self._summary.add(out)
                done = self._summary.periods / self._cut * self._read / self._stream.rows
                dropped, self._dropped = self._dropped, []
                yield Step(out, self._ledger.closed(), dropped, done)
        self._ledger.finish(self._seconds + self._timeline.lengths.holes, self._summary.periods)
        self.warnings += self._timeline.warnings
        yield Step(None, self._ledger.closed(), self._dropped, 1.0)

    def findings(self) -> Findings:
        if self._chain is not None:
            return self._summary.findings(self._chain.correlations)
        count, typical = len(self.engine.plant.sensors), self._typical(0.5)
        usual = np.zeros(count, dtype=bool) if typical is None else typical.checked
        if (self._summary.was_checked & ~usual).any() and (full := self._typical(0.0)) is not None:
            rare = Occasional(full, full.checked & ~usual)
            return self._summary.findings(rare.beside(correlations_in(typical, count)), rare)
        return self._summary.findings(correlations_in(typical, count))

    def _typical(self, share: float) -> Solution | None:
        """At the median readings of the sensors that have one over this share of the time, or in the fullest period."""
        if (fullest := self._fullest[1]) is None:
            return None
        usual = snapshot_at(self.engine.model, self._summary.typical_readings(least_share=share))
        for snapshot in (dataclasses.replace(fullest, values=usual.values, sigmas=usual.sigmas), fullest):
            with contextlib.suppress(SolveError):
                return Engine(self.engine.model, self.engine.settings).solve(snapshot)
        return None

    @property
    def digest(self) -> bytes:
        """Of the times and the readings."""
        return self._digest.digest()

    @property
    def dropped(self) -> dict[tuple[str, str], int]:
        return dict(self._timeline.filters.counts)

    def _independent(self, workers: int | None, scheduler: Any) -> Generator[Outcomes]:
        blocks, engine = self._blocks(), self.engine
        first = next(blocks)
        start = first.rows([int(np.argmin(np.isnan(first.history.values).sum(axis=1)))])
        job = Job(
            engine.plant,
            engine.settings,
            self.settings,
            self.totalled,
            self._calendar,
            start,
            self._batched,
            self._recorder,
        )
        solver = PeriodSolver(engine, self.settings)
        with in_order(job, itertools.chain([first], blocks), workers, scheduler) as results:
            for out, days in results:
                for day, sums in days:
                    self._ledger.add(day, sums)
                row = int(np.argmax(np.nan_to_num(out.first_redundancy)))
                if out.first_redundancy[row] > self._fullest[0]:
                    self._fullest = out.first_redundancy[row], solver.snapshot(out.block, row)
                yield out

    def _chained(self, chain: Chain) -> Generator[Outcomes]:
        solver = PeriodSolver(self.engine, self.settings)
        for block in self._blocks():
            out = Outcomes.empty(self.engine.model, block)
            days, weights = self._calendar.days(block.history), self.totalled.weights(block)
            for row, period in enumerate(solver.periods(block)):
                out.record(row, period)
                out.records += [self._recorder(self.engine.plant, period)] if self._recorder else []
                chain.add(out, row, period, days[row], weights[row])
            yield out

    def _blocks(self) -> Iterator[Block]:
        """Blocks of a size that depends on the model alone."""
        model, waiting = self.engine.model, None
        sensors = max(model.sensor_columns.size, 1)
        if self._batched:
            size = min(BATCH_ROWS, BATCH_CELLS // (max(len(model.names), sensors) * sensors))
        else:
            size = min(ENGINE_ROWS, GAIN_CELLS // max(self.totalled.entries.size * sensors, 100 * model.size))
        size = max(size, 1)
        for block, final in self._filtered():
            waiting = block if waiting is None else waiting.then(block)
            while len(waiting) > size or (final and len(waiting)):
                self._measure(waiting, min(size, len(waiting)))
                yield waiting.rows(np.arange(min(size, len(waiting))))
                waiting = waiting.rows(slice(size, None))

    def _filtered(self) -> Iterator[tuple[Block, bool]]:
        for chunk in self._stream:
            self._read += len(chunk)
            times = "\n".join(chunk.labels()).encode() if chunk.kind == "label" else chunk.times.tobytes()
            self._digest.update(times)
            for array in (chunk.values, *chunk.extra.values()):
                self._digest.update(np.where(np.isnan(array), np.inf, array).tobytes())
            final = self._read == self._stream.rows
            block = self._timeline.push(chunk, final)
            self._dropped += self._timeline.dropped
            self._cut += len(block)
            yield block, final

    def _measure(self, block: Block, count: int) -> None:
        """Add up the periods' lengths. The very first is as long as those after it."""
        if self._seconds == 0 and np.isnan(block.durations[0]) and len(block) > 1:
            block.durations[0] = np.quantile(block.durations[1:4], 0.5, method="lower")
        self._seconds += float(block.durations[:count].sum())
