"""From the source to the store, so that a stop at any moment neither loses a period nor stores it twice.

A few rows at a time go into the store first, in one transaction with the source's position and the state of
the series engine before them (the "feed"). Each period that they complete is then one transaction with the
state of the alarms (the "watch"). A restart solves those rows again, and passes over the periods that the
watch has counted.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa

from plantrec.errors import InputError
from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.readings.periods import History
from plantrec.readings.sources import Batch, Source
from plantrec.solver.engine import Engine
from plantrec.solver.snapshot import in_sensor_units
from plantrec.studies.monitor import inbox
from plantrec.studies.monitor.alarms import Event
from plantrec.studies.monitor.late import Latecomers
from plantrec.studies.monitor.ledger import Ledger, Lines
from plantrec.studies.monitor.watch import Watch
from plantrec.studies.series.stepper import Period, Stepper
from plantrec.studies.series.timeline import filter_settings
from plantrec.studies.store.records import Record, record_of, stored_time
from plantrec.studies.store.writer import Writer

FORMAT = 1
SLICE_ROWS, SLICE_CELLS = 64, 4000
AVERAGED = "averaged"
STRAYS, FAR_AHEAD = 3, 7 * 86_400  # so many rows, so many seconds ahead of the rest, have wrong stamps


class Intake:
    """Made afresh from the store after any failure. Its generators yield the events of each transaction that
    they have committed, and may be dropped at any yield."""

    def __init__(
        self, engine: Engine, settings: GrossErrorSpec, source: Source, writer: Writer, ledger: Ledger
    ) -> None:
        self._engine, self._settings, self._writer, self._ledger = engine, settings, writer, ledger
        self._transaction, self._plant = writer.database.transaction, engine.plant
        self._averages = bool(filter_settings(engine.plant).average)
        with self._transaction() as connection:
            writer.register(connection)
            feed, seen = ledger.load(connection, "feed"), ledger.load(connection, "watch")
        if max(feed.get("format", FORMAT), seen.get("format", FORMAT)) > FORMAT:
            raise InputError(
                f"A newer plantrec has monitored this case in {writer.database.name}. Upgrade plantrec."
            )
        self.watch, self._added = Watch(engine, seen.get("watch")), 0
        self.provisional: int = feed.get("provisional", 0)
        self._count: int = seen.get("count", 0)  # periods through the watch
        self._last: float = seen.get("last", -math.inf)  # the seconds of the newest of them
        self._stepper = Stepper(engine, settings, feed.get("stepper"))
        self._rows = inbox.from_json(feed["rows"]) if feed else None
        same_source = feed.get("source") == source.key
        self.position = feed["position"] if same_source else {}
        self._source, self._made = source, feed.get("count", 0)  # periods out of the series engine
        self._taken: int = feed["taken"] if same_source else 0  # rows of the batch at `position`
        self._strays: list[float] = feed.get("strays", [])  # the seconds of rows from far ahead
        self._latecomers = Latecomers(writer, ledger, self._new_stepper, self._averages)
        self._waiting: list[float] = feed.get("waiting", [])  # the seconds of rows that are not yet periods
        self._newest: float = feed.get("newest", -math.inf)
        self._rereading: bool = feed.get("rereading", False)
        self._unfinished = self._rows is not None and len(self._rows) > 0
        if self._rows is not None and not self._stepper.restored:
            self._start_again(self._rows)

    @property
    def added(self) -> int:
        return self._added + self._latecomers.added

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._stepper.warnings

    def resume(self) -> Iterator[Lines]:
        if self._rows is not None and self._unfinished:
            yield from self._solve(self._rows)

    def take(self, batch: Batch) -> Iterator[Lines]:
        history = self._prepared(batch.history)
        if (seconds := history.seconds) is None:
            history = history.rows(slice(self._taken, None))
        else:
            history = history.rows(~np.isin(seconds, self._waiting + self._strays))
            if len(late := self._up_to_newest(history)):
                yield from self._step_back(late)
            if len(late := self._up_to_newest(history)) and not self._rereading:
                # A batch that a restart broke off has been compared with the store already.
                yield from self._latecomers.take(late, compare=not self._taken)
            history = history.rows(slice(len(late), None))
        size = max(1, min(SLICE_ROWS, SLICE_CELLS // len(history.tags))) * (16 if self._averages else 1)
        for start in range(0, len(history), size):
            rows = history.rows(slice(start, start + size))
            self._taken, self._rereading = self._taken + len(rows), False
            if start + size >= len(history):
                self.position, self._taken = batch.position, 0
            if rows.seconds is not None:
                self._newest = float(rows.seconds[-1])
                self._waiting += [] if self._averages else rows.seconds.tolist()
            self._save_feed(rows)
            yield from self._solve(rows)
        self._unfinished |= self.position != batch.position and self._rows is not None
        self.position, self._taken = batch.position, 0

    def settle(self) -> bool:
        """When the source has nothing more: store the periods that wait for later readings, as provisional.

        They are solved as if the history ended here, raise no alarm, and are replaced when those readings
        come. Returns whether anything has changed since the last call.
        """
        if self._rows is None or not self._unfinished:
            return False
        nothing = self._rows.rows(slice(0))
        ending = Stepper(self._engine, self._settings, self._stepper.state())
        self.provisional = 0
        for period in ending.push(nothing, final=True):
            self.provisional += 1
            with self._transaction(durable=False) as connection:
                record = self._record(connection, period, self._count + self.provisional)
                self._added += self._writer.add(connection, record, provisional=True)
        self._save_feed(nothing)
        self._unfinished = False
        return True

    def _start_again(self, rows: History) -> None:
        """The sensors, filters or conditions have changed, so the rows that were waiting are read again."""
        self._rows = inbox.with_columns(rows, self._plant.tags, list(rows.extra))
        if rows.seconds is not None and self._source.keeps_history:
            self._rows, self._unfinished, self._waiting = self._rows.rows(slice(0)), False, []
            self.position, self._taken, self._newest, self._rereading = {}, 0, self._last, True

    def _prepared(self, history: History) -> History:
        """In the sensors' units, and with the columns of the rows before."""
        before = self._rows
        if before is not None and len(history) and _clock(history) != _clock(before):
            raise InputError(
                f'The store has the case "{self._writer.name}" with {_clock(before)}, but '
                f"{self._source.name} has {_clock(history)}. Give this record another --name, or set "
                "--timezone as before."
            )
        had = list(before.extra) if before is not None else []
        extra = [name for name in self._stepper.columns if name in history.extra or name in had]
        if before is not None and extra != had:
            self.settle()
            self._stepper = self._new_stepper()  # the rows that wait cannot gain a column
        values = in_sensor_units(self._engine.model, history.values, history.units)
        return inbox.with_columns(dataclasses.replace(history, values=values, units={}), history.tags, extra)

    def _new_stepper(self) -> Stepper:
        return Stepper(self._engine, self._settings)

    def _up_to_newest(self, history: History) -> History:
        assert history.seconds is not None
        return history.rows(history.seconds <= self._newest)

    def _feed(self, rows: History) -> dict[str, Any]:
        self._waiting = [seconds for seconds in self._waiting if seconds > self._last]
        return {
            "format": FORMAT,
            "source": self._source.key,
            "position": self.position,
            "taken": self._taken,
            "newest": self._newest,
            "waiting": self._waiting,
            "strays": self._strays,
            "rereading": self._rereading,
            "count": self._made,
            "provisional": self.provisional,
            "stepper": self._stepper.state(),
            "rows": inbox.to_json(rows),
        }

    def _save_watch(self, connection: sa.Connection) -> None:
        seen = {"format": FORMAT, "count": self._count, "last": self._last, "watch": self.watch.state()}
        self._ledger.save(connection, "watch", seen)

    def _save_feed(self, rows: History) -> None:
        with self._transaction() as connection:
            self._ledger.save(connection, "feed", self._feed(rows))
            self._ledger.update_alarms(connection, self.watch.open_alarms)
            if self._averages:
                self._writer.add_samples(connection, inbox.samples(rows, AVERAGED))
        self._rows, self._unfinished = rows, True

    def _solve(self, rows: History, final: bool = False) -> Iterator[Lines]:
        periods = self._stepper.push(rows, final)
        if self._stepper.dropped:
            with self._transaction(durable=False) as connection:
                self._writer.add_samples(connection, self._stepper.dropped)
        for period in periods:
            self._made += 1
            if self._made <= self._count if period.seconds is None else period.seconds <= self._last:
                continue
            self._count, self._last = self._count + 1, -math.inf if period.seconds is None else period.seconds
            with self._transaction(durable=False) as connection:
                record = self._record(connection, period, self._count)
                outcome = self.watch.step(period, record.run["time"])
                self._save_watch(connection)
                tests = [
                    {"name": name, "z": z, "cumulative": share}
                    for name, (z, share) in outcome.residuals.items()
                ]
                added = self._writer.add(connection, record, tests)
                lines = self._ledger.add_events(connection, outcome.events)
            self._added += added
            yield lines

    def _record(self, connection: sa.Connection, period: Period, number: int) -> Record:
        """Without times, only a period's number tells it from an earlier one with the same label."""
        record = record_of(self._plant, period)
        assert self._rows is not None
        if self._rows.kind == "row":
            record.run["time"] = str(number)
        elif self._rows.kind == "label" and self._ledger.stored(connection, [period.time]):
            record.run["time"] = f"{period.time} ({number})"
        return record

    def _step_back(self, late: History) -> Iterator[Lines]:
        """One stamp with a wrong year would make every later row late, and so hide it from the alarms."""
        assert self._rows is not None and late.seconds is not None
        seconds = float(late.seconds[-1])
        if late.kind != "stamp" or self._newest - seconds < FAR_AHEAD:
            return
        with self._transaction() as connection:
            before, after = self._ledger.around(connection, seconds, STRAYS + len(self._strays) + 1)
        strays = {*after, self._newest, *(s for s in self._waiting if s > seconds)}.difference(self._strays)
        if before == seconds or len(strays) > STRAYS:
            return
        yield from self._solve(self._rows.rows(slice(0)), final=True)
        self._strays += sorted(strays)
        self._stepper, self._waiting = self._new_stepper(), []
        self._newest = self._last = before
        time = stored_time(late.labels()[-1])
        text = f"The times have gone back by over a week, to {time}. The monitor goes on from there."
        with self._transaction() as connection:
            self._save_watch(connection)
            self._ledger.save(connection, "feed", self._feed(self._rows.rows(slice(0))))
            lines = self._ledger.add_events(connection, [Event("notice", time, text=text)])
        yield lines


def _clock(history: History) -> str:
    if history.kind == "stamp":
        return f"time stamps {'in' if history.timezone else 'without'} a time zone"
    return {"number": "numbers as times", "label": "labels in place of times", "row": "no times"}[
        history.kind
    ]
