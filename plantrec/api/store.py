"""How `run` and `series` keep their results in a store."""

from __future__ import annotations

import contextlib
import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import Any

from plantrec.errors import InputError
from plantrec.models.case import Plant
from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.readings.filters import Drop
from plantrec.readings.zones import zone
from plantrec.studies.faults import Diagnosis
from plantrec.studies.store.database import Database
from plantrec.studies.store.records import Record, record_at, record_of
from plantrec.studies.store.writer import Writer

__all__ = ["Recorder", "record_of", "recording", "store_diagnosis"]


class Recorder:
    """`added` counts the periods stored, and `kept` those that the store had already, which stay as they
    were."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self.store = writer, writer.database.name
        self.added = self.kept = 0

    def add(self, record: Record) -> None:
        """One transaction. `record_of(plant, period)` makes the record."""
        with self._writer.database.transaction(durable=False) as connection:
            added = self._writer.add(connection, record)
        self.added, self.kept = self.added + added, self.kept + (not added)

    def add_dropped(self, dropped: Iterable[Drop]) -> None:
        with self._writer.database.transaction(durable=False) as connection:
            self._writer.add_samples(connection, dropped)

    def warnings(self) -> list[str]:
        note = (
            f"The store {self.store} already held {self.kept:,} of these periods under the name "
            f'"{self._writer.name}", '
            "and keeps them as they were. To store them again, give the case another name under [monitor]."
        )
        return [note] if self.kept else []


def settings_record(settings: GrossErrorSpec, solver: str) -> Mapping[str, Any]:
    return {"solver": solver, "gross_errors": settings.model_dump(mode="json")}


@contextlib.contextmanager
def recording(
    plant: Plant, store: str | PathLike[str], settings: GrossErrorSpec, solver: str, origin: str = "series"
) -> Iterator[Recorder]:
    """A bad store is refused on entry, before any work is done."""
    with contextlib.closing(Database(store, writing=True)) as database:
        writer = Writer(database, plant, origin, settings_record(settings, solver))
        with database.transaction() as connection:
            writer.register(connection)
        yield Recorder(writer)


def store_diagnosis(
    diagnosis: Diagnosis, store: str | PathLike[str], time: str | dt.datetime | None = None
) -> str:
    """Store one reconciliation under `time`, which is now by default. Returns the time as stored."""
    solution = diagnosis.solution
    plant = solution.model.plant
    try:
        stamp = dt.datetime.now(dt.UTC) if time is None else dt.datetime.fromisoformat(str(time))
    except ValueError:
        raise InputError(f'"{time}" is not a time. Write it like 2025-03-01T06:00.') from None
    if stamp.tzinfo is None and plant.spec.tables.timezone:
        stamp = stamp.replace(tzinfo=zone(plant.spec.tables.timezone))
    record = record_at(diagnosis, stamp.isoformat(), stamp.replace(tzinfo=stamp.tzinfo or dt.UTC).timestamp())
    with recording(plant, store, diagnosis.settings, solution.solver, "run") as recorder:
        recorder.add(record)
    if recorder.kept:
        raise InputError(
            f"The store {recorder.store} already has this case at {record.run['time']}, and a record is "
            "never overwritten. Give another time."
        )
    return record.run["time"]
