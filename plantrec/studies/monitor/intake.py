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
from plantrec.studies.monitor.ledger import Ledger
from plantrec.studies.monitor.watch import Watch
from plantrec.studies.series.stepper import Period, Stepper
from plantrec.studies.series.timeline import filter_settings
from plantrec.studies.store.records import Record, record_of, stored_time
from plantrec.studies.store.writer import Writer

FORMAT = 1
SLICE_ROWS, SLICE_CELLS = 64, 4000
AVERAGED = "averaged"

Lines = list[dict[str, Any]]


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
        self.watch, self.added = Watch(engine, seen.get("watch")), 0
        self.provisional: int = feed.get("provisional", 0)
        self._count: int = seen.get("count", 0)  # periods through the watch
        self._last: float = seen.get("last", -math.inf)  # the seconds of the newest of them
        self._stepper = Stepper(engine, settings, feed.get("stepper"))
        self._rows = inbox.from_json(feed["rows"]) if feed else None
        self.position = feed["position"] if feed.get("source") == source.key else {}
        self._source, self._made = source, feed.get("count", 0)  # periods out of the series engine
        self._taken: int = (
            feed["taken"] if feed.get("source") == source.key else 0
        )  # rows of the batch at `position`
        self._waiting: list[float] = feed.get("waiting", [])  # the seconds of rows that are not yet periods
        self._newest: float = feed.get("newest", -math.inf)
        self._rereading: bool = feed.get("rereading", False)
        self._unfinished = self._rows is not None and len(self._rows) > 0
        if self._rows is not None and not self._stepper.restored:
            self._start_again(self._rows)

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
            if not self._rereading:
                yield from self._take_late(
                    history.rows((seconds <= self._newest) & ~np.isin(seconds, self._waiting))
                )
            history = history.rows(seconds > self._newest)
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
        """When the source has nothing more: store the periods that still wait for later readings, as
        provisional.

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
                self.added += self._writer.add(connection, record, provisional=True)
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
            self._stepper = Stepper(self._engine, self._settings)  # the rows that wait cannot gain a column
        values = in_sensor_units(self._engine.model, history.values, history.units)
        return inbox.with_columns(dataclasses.replace(history, values=values, units={}), history.tags, extra)

    def _save_feed(self, rows: History) -> None:
        self._waiting = [seconds for seconds in self._waiting if seconds > self._last]
        feed = {
            "format": FORMAT,
            "source": self._source.key,
            "position": self.position,
            "taken": self._taken,
            "newest": self._newest,
            "waiting": self._waiting,
            "rereading": self._rereading,
            "count": self._made,
            "provisional": self.provisional,
            "stepper": self._stepper.state(),
            "rows": inbox.to_json(rows),
        }
        with self._transaction() as connection:
            self._ledger.save(connection, "feed", feed)
            self._ledger.update_alarms(connection, self.watch.open_alarms)
            if self._averages:
                self._writer.add_samples(connection, inbox.samples(rows, AVERAGED))
        self._rows, self._unfinished = rows, True

    def _solve(self, rows: History) -> Iterator[Lines]:
        periods = self._stepper.push(rows)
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
                seen = {
                    "format": FORMAT,
                    "count": self._count,
                    "last": self._last,
                    "watch": self.watch.state(),
                }
                self._ledger.save(connection, "watch", seen)
                tests = [
                    {"name": name, "z": z, "cumulative": share}
                    for name, (z, share) in outcome.residuals.items()
                ]
                added = self._writer.add(connection, record, tests)
                lines = self._ledger.add_events(connection, outcome.events)
            self.added += added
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

    def _take_late(self, rows: History) -> Iterator[Lines]:
        """Rows no later than one taken before. Most are old ones read again. Whatever is new in them is
        kept."""
        if not len(rows):
            return
        times = [stored_time(label) for label in rows.labels()]
        with self._transaction() as connection:
            known = self._ledger.stored(connection, times, as_samples=self._averages)
            is_new = np.array([time not in known and not self._averages for time in times])
            # A batch that a restart broke off has been through this already.
            old = rows.rows(~is_new & (not self._taken))
            stored = self._ledger.readings(connection, [stored_time(label) for label in old.labels()])
            unused = [
                s
                for s in inbox.samples(old, "came late")
                if (stored_time(s.time), s.tag, s.value) not in stored
            ]
            self._writer.add_samples(connection, unused)
        for row in np.flatnonzero(is_new).tolist():
            alone = Stepper(self._engine, self._settings)
            for period in alone.push(rows.rows(slice(row, row + 1)), final=True):
                record = record_of(self._plant, period)
                record.run["message"] = (
                    record.run["message"] or "It came late, and was reconciled on its own."
                )
                with self._transaction(durable=False) as connection:
                    self._writer.add_samples(connection, alone.dropped)
                    self.added += self._writer.add(connection, record)
                yield []
        notes = []
        if is_new.any():
            notes.append(
                f"Periods came after later ones: {is_new.sum():,}, from {times[is_new.argmax()]}. They are "
                "reconciled on their own and stored, but the alarms have not seen them."
            )
        if unused:
            notes.append(
                f"Readings came or changed after their period was stored: {len(unused):,}, from "
                f'{unused[0].tag} at {unused[0].time}. They are kept in the table "samples", and the '
                "periods stand as they were."
            )
        if notes:
            with self._transaction() as connection:
                lines = self._ledger.add_events(
                    connection, [Event("notice", times[-1], text=note) for note in notes]
                )
            yield lines


def _clock(history: History) -> str:
    if history.kind == "stamp":
        return f"time stamps {'in' if history.timezone else 'without'} a time zone"
    return {"number": "numbers as times", "label": "labels in place of times", "row": "no times"}[
        history.kind
    ]
