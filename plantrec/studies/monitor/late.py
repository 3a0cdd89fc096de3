"""Rows that are no later than one taken before. Most are old ones, read again. What is new in them is
kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from plantrec.readings.periods import History
from plantrec.studies.monitor import inbox
from plantrec.studies.monitor.alarms import Event
from plantrec.studies.monitor.ledger import Ledger, Lines
from plantrec.studies.series.stepper import Stepper
from plantrec.studies.store.records import record_of, stored_time
from plantrec.studies.store.writer import Writer

ALONE = "It came late, and was reconciled on its own."


class Latecomers:
    """A new period is reconciled on its own. A reading that is too late for its period becomes a sample."""

    def __init__(
        self, writer: Writer, ledger: Ledger, new_stepper: Callable[[], Stepper], averages: bool
    ) -> None:
        self._writer, self._ledger, self._new_stepper, self._averages = writer, ledger, new_stepper, averages
        self.added = 0

    def take(self, rows: History, compare: bool) -> Iterator[Lines]:
        """Without `compare`, the rows of stored periods are taken to be unchanged."""
        writer, times = self._writer, [stored_time(label) for label in rows.labels()]
        with writer.database.transaction() as connection:
            known = set(times) if self._averages else self._ledger.stored(connection, times)
            is_new = np.array([time not in known for time in times])
            old = rows.rows(~is_new & compare)
            stored = self._ledger.readings(connection, [stored_time(label) for label in old.labels()])
            samples = inbox.samples(old, "came late")
            unused = [s for s in samples if (stored_time(s.time), s.tag, s.value) not in stored]
            writer.add_samples(connection, unused)
        for row in np.flatnonzero(is_new).tolist():
            alone = self._new_stepper()
            for period in alone.push(rows.rows(slice(row, row + 1)), final=True):
                record = record_of(writer.plant, period)
                record.run["message"] = record.run["message"] or ALONE
                with writer.database.transaction(durable=False) as connection:
                    writer.add_samples(connection, alone.dropped)
                    self.added += writer.add(connection, record)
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
            events = [Event("notice", times[-1], text=note) for note in notes]
            with writer.database.transaction() as connection:
                lines = self._ledger.add_events(connection, events)
            yield lines
