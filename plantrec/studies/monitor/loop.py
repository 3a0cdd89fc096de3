"""The monitor's loop: read, reconcile, store, wait; and try again when the source or the store is away."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from plantrec.errors import InputError
from plantrec.readings.sources import Batch, Source, Unavailable
from plantrec.studies.monitor.intake import Intake
from plantrec.studies.monitor.ledger import Lines

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 60.0  # seconds
NOTES_KEPT = 1000


class Listener(Protocol):
    def stored(self, events: Lines) -> None:
        """After each transaction, with its events."""

    def caught_up(self, changed: bool) -> None:
        """The source has nothing more for now."""

    def note(self, text: str) -> None:
        """Something about the data, said once."""

    def outage(self, text: str | None) -> None:
        """The source or the store has gone away, or (None) is back."""


class _SourceAway(Unavailable):
    """The store is as it was, so the intake can go on."""


class Loop:
    def __init__(
        self, source: Source, new_intake: Callable[[], Intake], listener: Listener, stop: threading.Event
    ) -> None:
        self._source, self._new_intake, self._listener, self._stop = source, new_intake, listener, stop
        self._intake: Intake | None = None
        self._added, self._has_read = 0, False
        self._noted: set[str] = set()
        self._away_since: float | None = None
        self._pause, self._trouble = FIRST_PAUSE, ""

    def progress(self) -> dict[str, Any]:
        """`stored` counts the periods that this run has added, or replaced for having been provisional."""
        intake = self._intake
        return {
            "stored": self._added + (intake.added if intake else 0),
            "provisional": intake.provisional if intake else 0,
            "tested": intake.watch.periods if intake else 0,
            "open_alarms": intake.watch.open_alarms if intake else [],
        }

    def run(self, once: bool, poll: float, patience: float) -> None:
        """With `once`, it returns when it has caught up, and gives up on an outage after `patience`
        seconds."""
        while not self._stop.is_set():
            try:
                self._catch_up(once)
            except Unavailable as error:
                if not isinstance(error, _SourceAway):
                    # Only the store knows what it has.
                    self._added, self._intake = (
                        self.progress()["stored"],
                        None,
                    )
                self._wait_for(error, patience if once else None)
                continue
            if once:
                if waiting := self._source.waiting():
                    self._listener.note(waiting)
                return
            self._sleep(poll)

    def _catch_up(self, once: bool) -> None:
        if self._intake is None:
            self._intake = self._new_intake()
            self._pass_on(self._intake.resume())
        intake = self._intake
        try:
            while not self._stop.is_set() and (batch := self._read(intake, once)):
                self._note(batch.history.warnings)
                self._pass_on(intake.take(batch))
                self._note(intake.warnings)
                self._recovered()
                # It would never run dry if it samples faster than we solve.
                if not self._source.keeps_history:
                    break
        except _SourceAway:
            self._listener.caught_up(intake.settle())
            raise
        if not self._stop.is_set():
            self._listener.caught_up(intake.settle())
            self._recovered()

    def _read(self, intake: Intake, once: bool) -> Batch | None:
        try:
            batch = self._source.read(intake.position)
        except Unavailable as error:
            raise _SourceAway(str(error)) from None
        except InputError as error:
            if once or not self._has_read:
                raise
            raise _SourceAway(
                str(error)
            ) from None  # it was readable before, and may be caught being rewritten
        self._has_read = True
        return batch

    def _pass_on(self, transactions: Iterator[Lines]) -> None:
        for events in transactions:
            self._recovered()
            self._listener.stored(events)
            if self._stop.is_set():
                return

    def _note(self, texts: tuple[str, ...]) -> None:
        for text in texts:
            if text not in self._noted:
                self._noted = {text, *self._noted} if len(self._noted) < NOTES_KEPT else {text}
                self._listener.note(text)

    def _wait_for(self, error: Unavailable, patience: float | None) -> None:
        now = time.monotonic()
        self._away_since = now if self._away_since is None else self._away_since
        left = LONGEST_PAUSE if patience is None else self._away_since + patience - now
        if left <= 0:
            raise Unavailable(
                f"{error} Gave up after {patience:g} s; the next run goes on from here."
            ) from None
        if str(error) != self._trouble:
            self._trouble = str(error)
            self._listener.outage(self._trouble)
        self._sleep(min(self._pause, left))
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def _recovered(self) -> None:
        if self._away_since is not None:
            self._away_since, self._pause, self._trouble = None, FIRST_PAUSE, ""
            self._listener.outage(None)

    def _sleep(self, seconds: float) -> None:
        # On Windows, Ctrl-C does not end a wait.
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0 and not self._stop.wait(min(left, 0.5)):
            pass
