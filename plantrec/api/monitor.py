"""Online monitoring."""

from __future__ import annotations

import contextlib
import copy
import functools
import threading
import time
from collections.abc import Callable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from plantrec.api.result import Report
from plantrec.api.store import settings_record
from plantrec.errors import InputError
from plantrec.models.case import Case, plant_of
from plantrec.models.schema import validate
from plantrec.models.sections.monitor import MonitorSpec
from plantrec.readings.sources import Wanted, open_source
from plantrec.reports import files
from plantrec.reports.monitor import folder as status_folder
from plantrec.reports.monitor import stored
from plantrec.reports.monitor.alarms import FORMAT, alarm_document, event_document, summary_text
from plantrec.solver.engine import SolverSettings, engine_of
from plantrec.studies.faults import settings_of
from plantrec.studies.monitor.intake import Intake
from plantrec.studies.monitor.ledger import Ledger, Lines, Wording
from plantrec.studies.monitor.loop import Loop
from plantrec.studies.series.conditions import condition_columns
from plantrec.studies.store.database import Database
from plantrec.studies.store.reader import Extract, extract
from plantrec.studies.store.records import now
from plantrec.studies.store.writer import Writer

PAGE_PERIODS, PAGE_CELLS = 1440, 60_000  # the most that the status page shows
EVENTS_KEPT = 1000
BUSY_PAGE, IDLE_PAGE = 10.0, 60.0  # seconds between pages while catching up, and while nothing comes


def monitor(
    case: Case,
    data: str | PathLike[str],
    store: str | PathLike[str],
    *,
    once: bool = False,
    out: str | PathLike[str] | None = None,
    query: str | None = None,
    name: str | None = None,
    poll: float | None = None,
    patience: float = 15.0,
    gross_errors: str | Mapping[str, Any] | None = None,
    confidence: float | None = None,
    solver: str | PathLike[str] = "embedded",
    time_limit: float = 300.0,
    on_event: Callable[[dict[str, Any]], None] | None = None,
    stop: threading.Event | None = None,
) -> Report:
    """Reconcile new readings as they come, raise alarms, and keep everything in `store`.

    `data` is a growing text table, a SQL URL (with `query`) or an opc.tcp:// URL. It runs until `stop` is
    set; with `once`, until it has caught up, and an outage of over `patience` seconds raises PlantrecError.
    `on_event` gets each alarm's events once they are stored, and notes on the data and on outages. `out` is a
    folder for status.html and alarms.jsonl.
    """
    plant = plant_of(case)
    if not plant.sensors:
        raise InputError(
            f"{plant.source.place} has no sensors, so there is nothing to monitor. Add [sensors]."
        )
    given = {
        key: value for key, value in {"query": query, "name": name, "poll": poll}.items() if value is not None
    }
    spec = validate(MonitorSpec, plant.spec.monitor.model_dump() | given, "monitor")
    if not (isinstance(patience, int | float) and patience >= 0):
        raise InputError(f"The patience is {patience!r}. Give a number of seconds, or 0 to give up at once.")
    engine = engine_of(plant, SolverSettings(fspath(solver), time_limit))
    settings = settings_of(plant, gross_errors, confidence=confidence)
    wanted = Wanted(tuple(plant.tags), tuple(condition_columns(plant)), plant.spec.tables)
    source = open_source(
        data, wanted, query=spec.query, nodes=spec.nodes, poll=spec.poll, max_age=spec.max_age
    )
    with contextlib.closing(source), contextlib.closing(Database(store, writing=True)) as database:
        if once:
            source.check_exists()
        writer = Writer(database, plant, "monitor", settings_record(settings, engine.solver), spec.name)
        timezone = plant.spec.tables.timezone
        ledger = Ledger(
            writer,
            Wording(
                functools.partial(alarm_document, timezone=timezone),
                functools.partial(event_document, case=writer.name, timezone=timezone),
            ),
        )
        database.claim(writer.name)
        outputs = _Outputs(writer, ledger, None if out is None else Path(out), on_event, once)
        loop = Loop(
            source,
            lambda: Intake(engine, settings, source, writer, ledger),
            outputs,
            stop or threading.Event(),
        )
        loop.run(once, spec.poll, patience)
        document: dict[str, Any] = {
            "format": FORMAT,
            "case": writer.name,
            "source": source.name,
            "store": database.name,
            "timezone": timezone,
        }
        document |= loop.progress() | {"events": outputs.events, "warnings": outputs.notes}
    document["open_alarms"] = [alarm_document(alarm, timezone) for alarm in document["open_alarms"]]
    return Report(document, lambda _: summary_text(document))


class _Outputs:
    """Passes events on, and keeps the folder up to date. A file that cannot be written never stops the
    record."""

    def __init__(
        self,
        writer: Writer,
        ledger: Ledger,
        folder: Path | None,
        on_event: Callable[[dict[str, Any]], None] | None,
        once: bool,
    ) -> None:
        self._writer, self._ledger, self._folder, self._on_event, self._once = (
            writer,
            ledger,
            folder,
            on_event,
            once,
        )
        self.events: Lines = []
        self.notes: list[str] = []
        self._shown: Extract | None = None
        self._trouble: str | None = None
        self._page_at, self._page_cost = time.monotonic() - BUSY_PAGE + 2, 0.0
        self._page_stale = self._lines_stale = True
        self._failure = ""
        if folder is not None and folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder for the status page and the alarms.")

    def stored(self, events: Lines) -> None:
        self.events = [*self.events, *events][-EVENTS_KEPT:] if events else self.events
        for event in events:
            self._tell(event)
        self._page_stale, self._lines_stale = True, self._lines_stale or bool(events)
        self._write(page=time.monotonic() - self._page_at > max(BUSY_PAGE, 20 * self._page_cost))

    def caught_up(self, changed: bool) -> None:
        self._page_stale |= changed
        age = time.monotonic() - self._page_at
        self._write(page=self._once or age > (3 * self._page_cost if self._page_stale else IDLE_PAGE))

    def note(self, text: str) -> None:
        self.notes = [*self.notes, text][-EVENTS_KEPT:]
        self._tell(
            {"format": FORMAT, "case": self._writer.name, "event": "warning", "time": now(), "message": text}
        )

    def outage(self, text: str | None) -> None:
        message = (
            f"{text} Trying again, at growing intervals."
            if text
            else "The source and the store answer again."
        )
        event = "outage" if text else "recovery"
        self._tell(
            {"format": FORMAT, "case": self._writer.name, "event": event, "time": now(), "message": message}
        )
        self._trouble, self._page_stale, self._lines_stale = text, True, True
        if text and self._shown:
            with contextlib.suppress(InputError):
                self._write_page(self._shown)

    def _tell(self, event: dict[str, Any]) -> None:
        if self._on_event:
            self._on_event(copy.deepcopy(event))

    def _write(self, page: bool) -> None:
        if self._folder is None or not (page or self._lines_stale):
            return
        database, plant, began = self._writer.database, self._writer.plant, time.monotonic()
        with database.transaction(durable=False, reading=True) as connection:
            lines = self._ledger.lines(connection) if self._lines_stale else None
        if page:
            periods = min(
                max(PAGE_CELLS // (len(plant.sensors) + len(plant.builder.variables)), 24), PAGE_PERIODS
            )
            self._shown = extract(database, self._writer.name, latest=periods)
        try:
            if lines is not None:
                status_folder.mirror_lines(self._folder, lines)
                self._lines_stale = False
            if page and self._shown:
                self._write_page(self._shown)
                self._page_stale = False
        except InputError as error:
            if str(error) != self._failure:
                self._failure = str(error)
                self.note(self._failure)
        if page:
            self._page_at = time.monotonic()
            self._page_cost = self._page_at - began

    def _write_page(self, shown: Extract) -> None:
        from plantrec.reports.monitor.page import status_page

        assert self._folder
        page = status_page(shown, stored.stored_document(shown), now(), self._trouble)
        files.write_text(self._folder / status_folder.STATUS, page)
